# Writes mstate's ebmt3, the Cox fits of its three transitions, and Aalen-Johansen's state curves.
# Usage: Rscript illness_death.R FOLDER
suppressMessages({library(survival); library(mstate)})
save <- function(table, name) write.csv(table, file.path(commandArgs(TRUE), name), row.names = FALSE)
data(ebmt3)
save(ebmt3, "ebmt3.csv")
terms <- c("dissub", "age", "drmatch", "tcd")
long <- msprep(c(NA, "prtime", "rfstime"), c(NA, "prstat", "rfsstat"), ebmt3, trans.illdeath(), keep = terms)
save(do.call(rbind, lapply(1:3, function(k) {
  fit <- coxph(reformulate(terms, "Surv(Tstart, Tstop, status)"), long[long$trans == k, ])
  data.frame(transition = k, term = names(coef(fit)), coef = coef(fit), error = sqrt(diag(vcov(fit))))
})), "cox.csv")

spells <- with(ebmt3, rbind(
  data.frame(id, start = 0, stop = pmin(prtime, rfstime), to = ifelse(prstat == 1, 1, 2 * rfsstat)),
  data.frame(id, start = prtime, stop = rfstime, to = 2 * rfsstat)[prstat == 1, ]
))
curves <- survfit(Surv(start, stop, factor(to, 0:2)) ~ 1, spells, id = id)
times <- c(30, 60, 100, 182, 365, 730, 1096, 1826)
save(data.frame(times, summary(curves, times = times)$pstate), "states.csv")
