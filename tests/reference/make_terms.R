# Records R's fits with factors, splines, time terms and pieces, on real data. Run it in this folder.
suppressMessages({library(survival); library(cmprsk); library(splines); library(jsonlite)})

d <- transform(rotterdam, time = ifelse(recur == 1, rtime, dtime), status = ifelse(recur == 1, 1, 2 * death))
wald <- function(b, V, k) c(b[k] %*% solve(V[k, k], b[k]))
zph <- function(fit) sapply(c("identity", "km"), function(g) cox.zph(fit, g)$table[, "chisq"], simplify = FALSE)
keep <- function(fit) list(coef = coef(fit), se = sqrt(diag(vcov(fit))), loglik = fit$loglik[2])

X <- model.matrix(~ age + size + hormon + size:hormon, d)[, -1]
fit <- crr(d$time, d$status, X, gtol = 1e-12, maxiter = 100)
fine_gray <- list(coef = fit$coef, se = sqrt(diag(fit$var)), size = wald(fit$coef, fit$var, 2:3),
                  interaction = wald(fit$coef, fit$var, 5:6))

cox <- lapply(1:2, function(k) {
  fit <- coxph(Surv(time, status == k) ~ age + relevel(size, "20-50") + factor(grade) + log(nodes + 1) +
                 strata(meno), d, eps = 1e-11)
  events <- d[d$status == k, ]
  risk_set <- with(events[order(events$meno, events$time), ], paste(meno, time))
  c(keep(fit), list(size = wald(coef(fit), vcov(fit), 2:3), zph = zph(fit),
                    squares = colSums(rowsum(resid(fit, "schoenfeld"), risk_set)^2)))
})
splines <- sapply(c(ns = "ns(age, 3)", bs = "bs(age, df = 5)", rcs = "rms::rcs(age, 4)"), function(term)
  coxph(reformulate(c(term, "size"), "Surv(time, status == 1)"), d, eps = 1e-11)$loglik[2], simplify = FALSE)

few <- d[seq(1, nrow(d), 6), ]
varying <- lapply(1:2, function(k) keep(coxph(Surv(time, status == k) ~ age + nodes + tt(nodes), few,
                                              tt = function(x, t, ...) x * log(t), eps = 1e-11)))

p <- transform(pbcseq, stop = ifelse(duplicated(id, fromLast = TRUE), c(day[-1], NA), futime))
p$event <- p$status * !duplicated(p$id, fromLast = TRUE)
pieces <- lapply(1:2, function(k) {
  formula <- Surv(day, stop, event == k) ~ age + log(bili) + albumin
  plain <- coxph(formula, p, eps = 1e-11)
  list(plain = keep(plain), robust = keep(coxph(formula, p, cluster = id, eps = 1e-11)), zph = zph(plain))
})
write_json(list(fine_gray = fine_gray, cox = cox, splines = splines, varying = varying, pieces = pieces),
           "terms.json", digits = I(13), auto_unbox = TRUE)
