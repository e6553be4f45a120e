# Records Weibull, Poisson and excess hazard fits, and the test of net survival, on simulated data.
# Run it in this folder.
suppressMessages({library(survival); library(relsurv); library(jsonlite)})

set.seed(1)
n <- 300
d <- data.frame(a = round(rnorm(n), 2), b = rbinom(n, 1, 0.4), arm = sample(3, n, TRUE))
event <- rweibull(n, 0.8, 4 * exp(-0.5 * d$a + 0.6 * d$b))
end <- runif(n, 1, 9)
d$time <- round(pmin(event, end), 3) + 0.001
d$status <- 1 * (event < end)
d$left <- ifelse(d$status == 1, round(d$time * pmax(runif(n, -0.4, 0.95), 0), 3), d$time)
d$right <- ifelse(d$status == 1, round(d$time * runif(n, 1, 2), 3) + 0.001, NA)
weibull <- function(fit) {
  turn <- cbind(0, -diag(2), coef(fit)[-1]) / fit$scale
  list(coef = -coef(fit)[-1] / fit$scale, error = sqrt(diag(turn %*% vcov(fit) %*% t(turn))),
       log_likelihood = fit$loglik[2])
}
tight <- survreg.control(rel.tolerance = 1e-13)
exact <- survreg(Surv(time, status) ~ a + b, d, control = tight)
intervals <- survreg(Surv(ifelse(left == 0, NA, left), right, type = "interval2") ~ a + b, d,
                     control = tight)
poisson <- glm(status ~ a + b + offset(log(time)), poisson, d, epsilon = 1e-13)

# The table's yearly rate is 0.01 exp(0.08 (age - 50)), by completed years.
d$age <- round(runif(n, 50, 75), 2)
d$days <- ceiling(d$time * 365.241)
survive <- matrix(exp(-0.01 * exp(0.08 * (0:100 - 50))), 101, 2)
table <- transrate(survive, survive, yearlim = c(1990, 2030), int.length = 40)
d$sex <- 1
d$year <- as.Date("2000-01-01")
test <- function(formula) {
  rs.diff(formula, d, table, precision = 0.05, rmap = list(age = age * 365.241))$test.stat[1]
}
write_json(
  list(data = d[c("a", "b", "arm", "time", "status", "left", "right", "age", "days")],
       exact = weibull(exact), intervals = weibull(intervals),
       poisson = list(coef = coef(poisson)[-1], error = sqrt(diag(vcov(poisson)))[-1]),
       tests = c(test(Surv(days, status) ~ arm), test(Surv(days, status) ~ b + strata(arm)))),
  "hazards.json", digits = 12, na = "null", dataframe = "columns", auto_unbox = TRUE
)
