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
  "crr with time" = {
    need("cmprsk")
    function() {
      fit <- crr(d$time, d$status, X, X[, 1], function(t) cbind(log(t)))
      c(fit$coef, sqrt(diag(fit$var)))
    }
  },
  cifreg = {
    need("mets")
    formula <- reformulate(colnames(X), "Event(time, status)")
    function() { fit <- cifreg(formula, d, cause = 1, propodds = NULL); c(fit$coef, fit$se.coef) }
  },
  msm = {
    need("msm")
    d$state <- match(d$status, c("well", "ill", "dead"))
    allowed <- rbind(c(0, 1, 1), c(0, 0, 1), 0)
    function() {
      fit <- msm(state ~ time, id, d, qmatrix = allowed, gen.inits = TRUE, deathexact = 3,
                 covariates = ~ donor_age)
      log(hazard.msm(fit)$donor_age[, "HR"])
    }
  },
  stpm2 = {
    need("rstpm2")
    formula <- reformulate(colnames(X), "Surv(time, status)")
    function() coef(stpm2(formula, d, df = 4))[colnames(X)]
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
  ate = {
    need("riskRegression", "prodlim", "survival")
    d$hormon <- factor(d$hormon)
    function() {
      model <- CSC(Hist(time, status) ~ hormon + age + nodes + size + grade + chemo, d,
                   ties = "breslow", method = "breslow")
      ate(model, data = d, treatment = "hormon", times = 1826, cause = 1, verbose = FALSE)$meanRisk$estimate
    }
  },
  formula = {
    need("survival", "splines")
    function() sapply(1:2, function(k) {
      fit <- coxph(Surv(time, status == k) ~ ns(x0, 3) + stage * x1, d)
      cox.zph(fit)$table["GLOBAL", "chisq"]
    })
  },
  rs.surv = {
    need("relsurv")
    # The data go back to Python through the two files.
    write.csv(with(colrec, data.frame(time = time / 365.241, dead = stat, age = age / 365.241,
                                      date = 1960 + as.numeric(diag) / 365.241,
                                      sex = c("male", "female")[sex])), args[2], row.names = FALSE)
    write.csv(transform(expand.grid(dimnames(slopop)), rate = as.vector(unclass(slopop)) * 365.241),
              args[3], row.names = FALSE)
    function() summary(rs.surv(Surv(time, stat) ~ 1, colrec, ratetable = slopop,
                               rmap = list(age = age, year = diag)), times = c(1, 5, 10) * 365.241)$surv
  },
  smcfcs = {
    need("survival", "smcfcs")
    # The data go back to Python through the file.
    d <- with(pbc, data.frame(time, status = c(0, 2, 1)[status + 1], age = age / 10, bili = log(bili),
                              albumin, copper = log(copper), chol = log(chol), ast = log(ast)))
    write.csv(d, args[2], row.names = FALSE)
    models <- paste0("Surv(time, status == ", 1:2, ") ~ age + bili + albumin + copper + chol + ast")
    function() {
      set.seed(1)
      capture.output(made <- smcfcs(d, "compet", models, method = rep(c("", "norm"), c(5, 3)), m = 50))
      rowMeans(sapply(made$impDatasets, function(own) coef(coxph(as.formula(models[1]), own))))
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
