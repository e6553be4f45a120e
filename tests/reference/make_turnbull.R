# Records Turnbull's estimate from survival::survfit, on simulated visits. Run it in this folder.
suppressMessages({library(survival); library(jsonlite)})

set.seed(1)
time <- rweibull(150, 1.3, 4)
visits <- t(apply(matrix(sample(1:3, 600, TRUE), 150), 1, cumsum))
left <- apply(visits * (visits < time), 1, max)
right <- apply(ifelse(visits >= time, visits, Inf), 1, min)
right[is.infinite(right)] <- NA
fit <- survfit(Surv(ifelse(left == 0, NA, left), right, type = "interval2") ~ 1)
write_json(
  list(left = left, right = right, times = 1:9, survival = summary(fit, 1:9, extend = TRUE)$surv),
  "turnbull.json", digits = 10, na = "null"
)
