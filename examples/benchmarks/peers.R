# Times one job in R. Usage: Rscript peers.R JOB DATA.csv [LIFE_TABLE.csv]
# Prints the seconds, and then the answer as numbers. Exits with 3 if a package is missing.
args <- commandArgs(TRUE)
need <- function(...) for (name in c(...))
  if (!suppressMessages(require(name, character.only = TRUE, quietly = TRUE))) quit(status = 3)
d <- read.csv(args[2])
X <- as.matrix(d[grep("^x", names(d))])
times <- c(0.25, 0.5, 1, 1.5, 2)
scale <- 1

job <- switch(args[1],
  crr = {
    need("cmprsk")
    function() { fit <- crr(d$time, d$status, X); c(fit$coef, sqrt(diag(fit$var))) }
  },
  cifreg = {
    need("mets")
    formula <- reformulate(colnames(X), "Event(time, status)")
    function() { fit <- cifreg(formula, d, cause = 1, propodds = NULL); c(fit$coef, fit$se.coef) }
  },
  cuminc = {
    need("cmprsk")
    function() {
      fit <- cuminc(d$time, d$status, d$group)
      c(fit$Tests[, 1], timepoints(fit, 1)$est, timepoints(fit, 1)$var)
    }
  },
  jackknife = {
    need("prodlim")
    function() unclass(jackknife(prodlim(Hist(time, status) ~ 1, d), times, cause = 1))[1:20, ]
  },
  Score = {
    need("riskRegression", "prodlim", "survival")
    function() {
      s <- Score(list(m = X), Hist(time, status) ~ 1, d, times = times, cause = 1,
                 se.fit = FALSE, null.model = FALSE)
      c(s$Brier$score$Brier, s$AUC$score$AUC)
    }
  },
  contrasts = {
    need("riskRegression", "prodlim", "survival")
    function() {
      s <- Score(list(a = X[, 1:5], b = X[, 6:10]), Hist(time, status) ~ 1, d, times = times,
                 cause = 1, null.model = FALSE)
      c(s$Brier$contrasts$delta.Brier, s$AUC$contrasts$delta.AUC, s$Brier$contrasts$se,
        s$AUC$contrasts$se)
    }
  },
  cmp.rel = {
    need("relsurv")
    table <- read.csv(args[3])
    rates <- function(sex) exp(-xtabs(rate ~ age + year, table[table$sex == sex, ]))
    years <- range(table$year)
    population <- transrate(unclass(rates(1)), unclass(rates(2)), years)
    d$days <- d$time * 365.241
    d$age <- d$age * 365.241
    d$year <- as.Date(d$date)
    crude <- function(rows) {
      fit <- cmp.rel(Surv(days, dead) ~ 1, d[rows, ], ratetable = population, tau = 3652.41)
      summary(fit, times = 4.8)$est[1]
    }
    # Twenty of the n + 1 calls are timed, and the time is scaled up.
    n <- nrow(d)
    scale <- (n + 1) / 20
    function() n * crude(1:n) - (n - 1) * sapply(-(1:19), crude)
  }
)

seconds <- c()
while (sum(seconds) < 3 && length(seconds) < 10)
  seconds <- c(seconds, system.time(answer <- job())[["elapsed"]])
cat("\n", format(c(min(seconds) * scale, answer), digits = 15), "\n")
