# Net survival of relsurv::colrec, by relsurv and popEpi. Usage: Rscript net_survival.R FILE.json
suppressMessages({library(relsurv); library(popEpi); library(Epi); library(jsonlite)})
year <- 365.241
d <- with(colrec[colrec$age >= 15 * year, ], data.frame(
  time = time / year, dead = stat, age = age / year, date = 1960 + as.numeric(diag) / year,
  sex = c("male", "female")[sex], days = time, age_days = age, diag, code = sex))
table <- expand.grid(dimnames(slopop), stringsAsFactors = FALSE)
table <- transform(table, age = as.numeric(age), year = as.numeric(year), rate = as.vector(unclass(slopop)) * 365.241)
times <- c(1, 5, 10)

fit <- summary(rs.surv(Surv(days, dead) ~ 1, d, ratetable = slopop, add.times = times * year,
                       rmap = list(age = age_days, year = diag, sex = code)), times = times * year)
hazards <- with(table, data.frame(sex, per = year, years = age, haz = rate))
d$band <- cut(d$age, c(15, 45, 55, 65, 75, Inf), right = FALSE)
lexis <- Lexis(entry = list(fot = 0, years = age, per = date), duration = time, exit.status = dead,
               data = d[c("time", "dead", "age", "date", "sex", "band")], notes = FALSE)
fine <- function(formula, ..., breaks = list()) {
  s <- survtab(formula, lexis, surv.type = "surv.rel", relsurv.method = "pp", pophaz = hazards,
               breaks = c(list(fot = seq(0, 10, 1 / 48)), breaks), ...)
  as.data.frame(s)[times * 48, grep("^(SE.)?r.pp(.as)?$", names(s))]
}
answers <- list(
  cohort = list(fit$surv, fit$std.err),
  standardised = unname(as.list(fine(fot ~ adjust(band), weights = list(band = c(7, 12, 23, 29, 29))))),
  period = unname(as.list(fine(fot ~ 1, breaks = list(per = c(2000, 2006))))))
write_json(list(data = d[1:5], table = table, answers = answers), commandArgs(TRUE)[1], digits = I(15),
           dataframe = "columns")
