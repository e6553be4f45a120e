# Records smcfcs on survival's pbc (LGPL-2.0-or-later), and mice's and mitml's pooling. Run it in this folder.
suppressMessages({library(survival); library(smcfcs); library(mice); library(mitml); library(jsonlite)})

raw <- with(pbc, data.frame(time, status = c(0, 2, 1)[status + 1], age, bili, albumin, copper, chol, ast))
logs <- transform(raw, age = age / 10, bili = log(bili), copper = log(copper), chol = log(chol), ast = log(ast))
models <- paste0("Surv(time, status == ", 1:2, ") ~ age + bili + albumin + copper + chol + ast")
set.seed(1)
invisible(capture.output(made <- smcfcs(logs, "compet", models, method = rep(c("", "norm"), c(5, 3)), m = 50)))
fits <- lapply(made$impDatasets, function(d) coxph(as.formula(models[1]), d))
q <- sapply(fits, coef)
u <- simplify2array(lapply(fits, vcov))

one <- lapply(1:6, function(k) pool.scalar(q[k, ], u[k, k, ], n = 418, k = 6))
test <- function(method, m) {
  testConstraints(qhat = q[, 1:m], uhat = u[, , 1:m], constraints = c("copper", "chol", "ast"), method = method)$test[c(1, 4)]
}
write_json(list(
  data = raw, estimates = t(q), covariances = aperm(u, c(3, 1, 2)),
  variance = sapply(one, `[[`, "t"), df = sapply(one, `[[`, "df"), fmi = sapply(one, `[[`, "fmi"),
  D1 = lapply(c(2, 5, 50), test, method = "D1"), D2 = lapply(c(2, 5, 50), test, method = "D2")
), "imputation.json", digits = 10, dataframe = "columns", na = "null")
