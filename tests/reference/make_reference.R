# Simulates small data sets and records what R's packages make of them.
# Run it in this folder. The tests read the JSON files, and need no R.
suppressMessages({
  library(survival); library(cmprsk); library(prodlim); library(riskRegression)
  library(pec); library(geepack); library(jsonlite)
})

# riskRegression changes its arguments in place.
copy <- data.table::copy

simulate <- function(n, causes, tied, seed) {
  set.seed(seed)
  d <- data.frame(a = round(rnorm(n), 3), b = rbinom(n, 1, 0.4), c = round(runif(n), 3))
  event <- rexp(n, exp(0.4 * d$a - 0.5 * d$b))
  end <- rexp(n, 0.4)
  d$time <- pmin(event, end) + 0.05
  d$time <- if (tied) ceiling(d$time * 8) / 8 else round(d$time, 7)
  d$status <- ifelse(event <= end, sample(causes, n, TRUE), 0)
  d$group <- sample(3, n, TRUE)
  d$stratum <- sample(2, n, TRUE)
  d$weight <- round(runif(n, 0.5, 3), 2)
  d$cluster <- sample(30, n, TRUE)
  entry <- pmin(d$time, 1) * runif(n) * rbinom(n, 1, 0.5)
  d$entry <- if (tied) floor(entry * 8) / 8 else round(entry, 7)
  d
}

times <- c(0.25, 0.5, 1, 1.5)
new <- data.frame(a = c(0.5, -1), b = c(1, 0), c = c(0.2, 0.7), stratum = c(1, 2))

curves <- function(d) {
  plain <- function(fit) {
    s <- summary(fit, times = times)
    list(estimate = s$pstate[, -1], std_error = s$std.err[, -1])
  }
  d$state <- factor(d$status)
  d$id <- seq_len(nrow(d))
  list(
    cuminc = timepoints(cuminc(d$time, d$status, d$group), times),
    gray = lapply(list(0, 1, -1, 0.5), function(rho) list(
      rho = rho,
      plain = cuminc(d$time, d$status, d$group, rho = rho)$Tests,
      stratified = cuminc(d$time, d$status, d$group, d$stratum, rho = rho)$Tests
    )),
    survfit = list(
      plain = plain(survfit(Surv(time, state) ~ 1, d)),
      weight = plain(survfit(Surv(time, state) ~ 1, d, weights = weight)),
      entry = plain(survfit(Surv(entry, time, state) ~ 1, d, id = id)),
      weight_entry = plain(survfit(Surv(entry, time, state) ~ 1, d, id = id, weights = weight))
    )
  )
}

fine_gray <- function(d) {
  X <- as.matrix(d[c("a", "b", "c")])
  one <- function(fixed = TRUE, terms = FALSE, groups = FALSE, cause = 1, censored = 0,
                  init = NULL) {
    args <- list(d$time, d$status, failcode = cause, cencode = censored, gtol = 1e-12,
                 maxiter = if (is.null(init)) 100 else 0)
    rows <- list(cov1 = as.matrix(new[1:3]))
    if (fixed) args$cov1 <- X
    if (terms) {
      args$cov2 <- X[, 1:2]; rows$cov2 <- as.matrix(new[1:2])
      args$tf <- function(t) cbind(log(t), t)
    }
    if (groups) args$cengroup <- d$group
    args$init <- init
    fit <- do.call(crr, args)
    # predict.crr fails without a fixed part, so there the curve is built from crr's jumps.
    predicted <- if (fixed) unclass(do.call(predict, c(list(fit), rows)))[, -1] else
      1 - exp(-apply(exp(fit$tfs %*% (t(rows$cov2) * fit$coef)) * fit$bfitj, 2, cumsum))
    c(list(options = list(fixed = fixed, terms = terms, groups = groups, cause = cause,
                          censored = censored, init = init),
           predicted = t(predicted)),
      fit[c("coef", "var", "loglik", "loglik.null", "score", "inf", "res", "bfitj", "uftime")])
  }
  list(one(), one(cause = 2), one(cause = 0, censored = 2), one(terms = TRUE),
       one(fixed = FALSE, terms = TRUE), one(groups = TRUE), one(init = c(0.2, -0.1, 0.3)),
       one(terms = TRUE, groups = TRUE, cause = 2),
       one(terms = TRUE, groups = TRUE, cause = 2, init = c(0.2, -0.1, 0.3, 0.1, -0.1)))
}

expanded <- function(d) {
  d$state <- factor(d$status)
  d$id <- seq_len(nrow(d))
  fit <- function(long, strata) {
    formula <- Surv(fgstart, fgstop, fgstatus) ~ a + b + c
    if (strata) formula <- update(formula, . ~ . + strata(stratum))
    coef(coxph(formula, long, weights = fgwt, ties = "breslow", eps = 1e-11))
  }
  # finegray leaves weights out of the censoring curve, so whole weights become rows.
  copies <- d[rep(d$id, ceiling(d$weight)), ]
  list(
    strata = fit(finegray(Surv(time, state) ~ a + b + c + stratum + strata(stratum), d), TRUE),
    pooled_strata = fit(finegray(Surv(time, state) ~ a + b + c + stratum, d), TRUE),
    entry = fit(finegray(Surv(entry, time, state) ~ a + b + c, d, id = id), FALSE),
    weight = fit(finegray(Surv(time, state) ~ a + b + c, copies), FALSE)
  )
}

cox <- function(d) {
  causes <- seq_len(max(d$status))
  keep <- function(fit) list(coef = coef(fit), var = fit$var, loglik = fit$loglik[2])
  risk <- function(formula) {
    model <- CSC(formula, copy(d), ties = "breslow", method = "breslow", eps = 1e-11)
    lapply(causes, function(k) predictRisk(model, copy(new), times, cause = k))
  }
  list(
    plain = lapply(causes, function(k) keep(
      coxph(Surv(time, status == k) ~ a + b + c, d, ties = "breslow", eps = 1e-11))),
    full = lapply(causes, function(k) keep(
      coxph(Surv(entry, time, status == k) ~ a + b + c + strata(stratum), d, weights = weight,
            cluster = cluster, ties = "breslow", eps = 1e-11))),
    curves = risk(Hist(time, status) ~ a + b + c),
    stratified_curves = risk(Hist(time, status) ~ a + b + c + strata(stratum))
  )
}

efron <- function(d) {
  causes <- seq_len(max(d$status))
  keep <- function(fit) list(coef = coef(fit), var = fit$var, loglik = fit$loglik[2],
                             baseline = basehaz(fit, centered = FALSE))
  d$state <- factor(d$status)
  d$id <- seq_len(nrow(d))
  fine_gray <- function(long) {
    fit <- coxph(Surv(fgstart, fgstop, fgstatus) ~ a + b + c, long, weights = fgwt, eps = 1e-11)
    list(coef = coef(fit), loglik = fit$loglik[2],
         curves = 1 - t(summary(survfit(fit, new, se.fit = FALSE), times)$surv))
  }
  list(
    plain = lapply(causes, function(k) keep(
      coxph(Surv(time, status == k) ~ a + b + c, d, eps = 1e-11))),
    full = lapply(causes, function(k) keep(
      coxph(Surv(entry, time, status == k) ~ a + b + c + strata(stratum), d, weights = weight,
            cluster = cluster, eps = 1e-11))),
    fine_gray = fine_gray(finegray(Surv(time, state) ~ a + b + c, d))
  )
}

pseudo <- function(d) {
  sorted <- order(d$time, d$status == 0)
  values <- jackknife(prodlim(Hist(time, status) ~ 1, d[sorted, ]), times, cause = 1)
  values <- unname(unclass(values))[order(sorted), ]
  long <- data.frame(d[rep(seq_len(nrow(d)), each = 4), c("a", "b", "c", "cluster")],
                     id = rep(seq_len(nrow(d)), each = 4), at = factor(times),
                     value = as.vector(t(values)))
  gee <- function(link, long) {
    fit <- geese(value ~ 0 + at + a + b + c, id = id, data = long, scale.fix = TRUE,
                 family = gaussian, mean.link = link,
                 control = geese.control(epsilon = 1e-11, maxit = 500, jack = TRUE))
    list(coef = fit$beta, sandwich = fit$vbeta, jackknife = fit$vbeta.ajs)
  }
  links <- c("identity", "log", "logit", "cloglog")
  clustered <- transform(long[order(long$cluster), ], id = cluster)
  list(values = values, gee = sapply(links, gee, long, simplify = FALSE),
       clustered = gee("cloglog", clustered))
}

scores <- function(d) {
  risk <- round(outer(plogis(0.5 * d$a - d$b), 1 - exp(-times)), 2)
  s <- Score(list(model = risk), Hist(time, status) ~ 1, copy(d), times = times, cause = 1,
             se.fit = FALSE, summary = "ipa")
  brier <- s$Brier$score[s$Brier$score$model == "model", ]
  index <- cindex(list(model = risk[, 3, drop = FALSE]), Hist(time, status) ~ 1, d,
                  eval.times = times[3], cause = 1, cens.model = "marginal", verbose = FALSE)
  list(risk = risk, brier = brier$Brier, ipa = brier$IPA, auc = s$AUC$score$AUC,
       concordance = index$AppCindex$model)
}

for (tied in c(FALSE, TRUE)) for (causes in 2:3) {
  d <- simulate(120, causes, tied, 10 * causes + tied)
  answers <- c(list(data = d, times = times, new = new), curves(d),
               list(crr = fine_gray(d), cox = cox(d), efron = efron(d), pseudo = pseudo(d),
                    scores = scores(d)))
  if (!tied) answers$finegray <- expanded(d)
  write_json(answers, sprintf("%s_%d.json", if (tied) "tied" else "untied", causes),
             digits = I(13), dataframe = "columns", auto_unbox = TRUE, null = "null")
}

mgus <- function(...) {
  fit <- with(mgus2, crr(ptime, ifelse(pstat == 1, 1, 2 * death), cbind(age, sex == "M"),
                         gtol = 1e-12, maxiter = 100, ...))
  list(coef = fit$coef, se = sqrt(diag(fit$var)))
}
write_json(list(plain = mgus(), groups = mgus(cengroup = mgus2$sex),
                groups_and_terms = mgus(cengroup = mgus2$sex, cov2 = mgus2$age, tf = log)),
           "mgus2.json", digits = I(13))
