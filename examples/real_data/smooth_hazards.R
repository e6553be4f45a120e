# Writes data sets of survival, and two registries' first ten years with rsadd's fits.
# Usage: Rscript smooth_hazards.R FOLDER [NAME ...]
suppressMessages({library(survival); library(relsurv); library(popEpi)})
args <- commandArgs(TRUE)
save <- function(table, name) write.csv(table, file.path(args[1], paste0(name, ".csv")), row.names = FALSE)
for (name in args[-1]) save(get(name), name)

registry <- function(name, d, table, formula) {
  d <- transform(d[d$days > 0, ], dead = 1 * (dead & days < 3653), days = pmin(days, 3653))
  steps <- c(0, 0.05, 0.1, 0.25, 0.5, 0.75, 1, 1.5, 2, 3, 4, 5, 6, 8, 10)
  fit <- do.call(rsadd, list(formula, d, table, int = steps, method = "max.lik",
                             rmap = quote(list(age = age * 365.241, year = date, sex = sex))))
  terms <- summary(fit)$coefficients[, 1:2]
  save(head(terms, 1 - length(steps)), paste0(name, "_rsadd"))
  cells <- as.data.frame.table(unclass(table)[, , ], responseName = "rate")
  save(cells, paste0(name, "_table"))
  save(d, name)
}
finland <- lapply(0:1, function(own) {
  with(subset(popmort, sex == own), exp(-tapply(haz, list(agegroup, year), sum)))
})
registry(
  "sire",
  with(sire, data.frame(days = as.numeric(ex_date - dg_date), dead = status > 0, age = dg_age,
                        date = as.Date(dg_date), sex = "female")),
  transrate(finland[[1]], finland[[2]], range(popmort$year)), Surv(days, dead) ~ I(age / 10)
)
registry(
  "colrec",
  with(colrec, data.frame(days = time, dead = stat > 0, age = age / 365.241, stage,
                          date = as.Date(as.numeric(diag), origin = "1960-01-01"),
                          sex = c("male", "female")[sex])),
  slopop, Surv(days, dead) ~ I(age / 10) + factor(stage)
)
