# Records riskRegression's limits of Cox risks, with the ties broken. Run it in this folder.
suppressMessages({library(survival); library(prodlim); library(riskRegression); library(jsonlite)})

sets <- list(
  rotterdam = with(rotterdam, data.frame(time = ifelse(recur == 1, rtime, dtime), status = ifelse(recur == 1, 1, 2 * death),
                                         hormon, age, nodes)),
  mgus2 = with(mgus2, data.frame(time = ptime, status = ifelse(pstat == 1, 1, 2 * death), sex = 1 * (sex == "M"), age))
)
on <- function(d, formula, times) {
  d$time <- d$time - seq_len(nrow(d)) / 1e4
  rows <- order(d$age)[round(nrow(d) * c(0.02, 0.5, 0.98))]
  model <- eval(bquote(CSC(.(formula), d, eps = 1e-11)))
  found <- lapply(1:2, function(cause) {
    own <- predict(model, d[rows, ], times = times, cause = cause, se = TRUE)
    own <- confint(own, absRisk.transform = "cloglog")
    list(own$absRisk.lower, own$absRisk.upper)
  })
  list(rows = rows - 1, times = times, limits = found)
}
write_json(list(rotterdam = on(sets$rotterdam, Hist(time, status) ~ hormon + age + nodes, c(365, 1826, 4000)),
                strata = on(sets$rotterdam, Hist(time, status) ~ strata(hormon) + age + nodes, c(730, 1826, 3000)),
                mgus2 = on(sets$mgus2, Hist(time, status) ~ sex + age, c(12, 120, 240))),
           "limits.json", digits = I(7))
