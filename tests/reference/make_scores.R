# Records riskRegression::Score on mgus2, for two published-style formulas. Run it in this folder.
suppressMessages({library(survival); library(prodlim); library(riskRegression); library(jsonlite)})

d <- with(mgus2, data.frame(time = ptime, status = ifelse(pstat == 1, 2, death), age, sex = 1 * (sex == "M")))
times <- c(24, 60, 120)
risk <- function(linear) 1 - exp(-outer(exp(linear), times / 170))
models <- list(age = risk((d$age - 70) / 25), both = risk((d$age - 72) / 18 + 0.4 * d$sex))
score <- function(formula, ...) {
  s <- Score(models, formula, data.table::copy(d), times = times, cause = 1, null.model = FALSE, ...)
  list(brier = s$Brier[c("score", "contrasts")], auc = s$AUC[c("score", "contrasts")])
}
write_json(list(plain = score(Hist(time, status) ~ 1),
                cox = score(Hist(time, status) ~ age + sex, cens.model = "cox", se.fit = FALSE)),
           "scores.json", digits = I(13), dataframe = "columns")
