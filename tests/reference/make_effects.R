# Records riskRegression::ate on rotterdam. Run it in this folder.
suppressMessages({library(survival); library(prodlim); library(riskRegression); library(jsonlite)})

d <- with(rotterdam, data.frame(time = ifelse(recur == 1, rtime, dtime), status = ifelse(recur == 1, 1, 2 * death),
                                hormon = factor(hormon), age, nodes, size, grade, chemo))
# With tied times, riskRegression's influences on Cox coefficients differ from survival's dfbeta
# residuals. So the errors are taken with the ties broken.
untied <- transform(d, time = time - seq_along(time) / 1e4)
one <- function(...) list(tied = on(d, ...), untied = on(untied, ...))
on <- function(d, formula, treatment, cause) {
  model <- eval(bquote(CSC(.(formula), d, ties = "breslow", method = "breslow", eps = 1e-11)))
  found <- ate(model, data = d, treatment = treatment, times = c(730, 1826, 3652), cause = cause, verbose = FALSE)
  sapply(found[c("meanRisk", "diffRisk", "ratioRisk")], function(table) as.data.frame(table)[c("time", "estimate", "se")],
         simplify = FALSE)
}
full <- Hist(time, status) ~ hormon + age + nodes + size + grade + chemo
write_json(list(plain = one(full, "hormon", 1), three = one(full, "size", 2),
                strata = one(Hist(time, status) ~ strata(hormon) + age + nodes, "hormon", 1)),
           "effects.json", digits = I(13), dataframe = "columns")
