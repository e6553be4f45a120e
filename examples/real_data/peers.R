# Writes real data sets from R's packages, and R's answers on them. Usage: Rscript peers.R FOLDER
suppressMessages({
  library(survival); library(cmprsk); library(prodlim); library(relsurv); library(jsonlite)
})
folder <- commandArgs(TRUE)[1]
take <- function(name, package) { data(list = name, package = package); as.data.frame(get(name)) }
first_of <- function(a, b) ifelse(a == 1, 1, 2 * b)

sets <- list(
  mgus2 = with(mgus2, data.frame(time = ptime, status = first_of(pstat, death), male = sex == "M", age)),
  mgus2_by_age = with(mgus2, data.frame(time = age + ptime / 12, entry = age,
                                        status = first_of(pstat, death), male = sex == "M")),
  rotterdam = with(rotterdam, data.frame(time = ifelse(recur == 1, rtime, dtime),
                                         status = first_of(recur, death), hormon, age, nodes, grade)),
  flchain = with(flchain, data.frame(time = futime, status = first_of(chapter %in% "Circulatory", death),
                                     male = sex == "M", age, kappa)),
  transplant = with(subset(transplant, !is.na(age)), data.frame(
    time = futime, status = match(event, c("ltx", "death", "withdraw"), 0), male = sex == "m", age)),
  pbc = with(pbc, data.frame(time, status = c(0, 2, 1)[status + 1], male = sex == "m", age, log(bili))),
  colon = with(merge(subset(colon, etype == 1), subset(colon, etype == 2), by = "id"), data.frame(
    time = time.x, status = first_of(status.x, status.y), node4 = node4.x, age = age.x)),
  melanoma = with(take("Melanoma", "MASS"), data.frame(time, status = c(1, 0, 2)[status], ulcer, age, thickness)),
  bmt = with(take("bmt", "timereg"), data.frame(time, status = cause, platelet, age, tcell)),
  trace = with(take("TRACE", "timereg"), data.frame(time, status = first_of(status == 9, status > 0), chf, age, wmi)),
  paquid = with(take("Paquid", "riskRegression"), data.frame(time, status, low = MMSE < 26, DSST)),
  four_d = with(take("fourD", "etm"), data.frame(time, status, male = sex == "Male", age)),
  abortion = with(take("abortion", "etm"), data.frame(time = exit, entry, status = cause, group)),
  channing = with(subset(take("channing", "KMsurv"), age > ageentry), data.frame(
    time = age, entry = ageentry, status = death, male = gender == 1))
)

answer <- function(d) {
  X <- as.matrix(d[setdiff(names(d), c("time", "status", "entry"))])
  times <- quantile(d$time[d$status > 0], c(0.25, 0.5, 0.75), type = 1, names = FALSE)
  state <- factor(d$status, 0:max(d$status))
  late <- !is.null(d$entry)
  response <- function(event) if (late) Surv(d$entry, d$time, event) else Surv(d$time, event)
  id <- seq_len(nrow(d))
  curve <- summary(survfit(response(state) ~ 1, id = id), times = times)
  cox <- function(ties) {
    fit <- coxph(response(d$status == 1) ~ X, ties = ties, cluster = id, eps = 1e-11)
    c(coef(fit), sqrt(diag(fit$var)))
  }
  found <- list(times = times, curve = curve$pstate[, 2], cox = cox("breslow"), efron = cox("efron"))
  if (late) {
    found$curve_error <- curve$std.err[, 2]
  } else {
    fit <- cuminc(d$time, d$status)
    found$curve_error <- sqrt(timepoints(fit, times)$var[1, ])
    found$gray <- cuminc(d$time, d$status, X[, 1])$Tests[, 1]
    fit <- crr(d$time, d$status, X, gtol = 1e-12, maxiter = 100)
    found$fine_gray <- c(fit$coef, sqrt(diag(fit$var)))
    sorted <- order(d$time, d$status == 0)
    values <- jackknife(prodlim(Hist(time, status) ~ 1, d[sorted, ]), times[2], cause = 1)
    found$pseudo <- coef(lm(as.vector(values) ~ X[sorted, ]))[-1]
  }
  if (max(d$status) > 1 && min(d$time) > 0) {
    frame <- data.frame(X, id)
    long <- finegray(response(state) ~ ., frame, id = id)
    formula <- reformulate(names(frame)[-ncol(frame)], "Surv(fgstart, fgstop, fgstatus)")
    found$fine_gray_efron <- coef(coxph(formula, long, weights = fgwt, eps = 1e-11))
  }
  lapply(found, function(values) I(unname(values)))
}

for (name in names(sets)) {
  d <- as.data.frame(lapply(sets[[name]], as.numeric))
  write_json(list(data = d, answers = answer(d)), file.path(folder, paste0(name, ".json")),
             digits = I(17), dataframe = "columns")
}

for (name in c("colrec", "rdata")) {
  d <- take(name, "relsurv")
  if (name == "rdata") d <- transform(d, stat = cens, diag = year, age = age * 365.241)
  fit <- cmp.rel(Surv(time, stat) ~ 1, d, ratetable = slopop, rmap = list(age = age, year = diag))
  crude <- summary(fit, times = c(1, 5, 10))
  table <- expand.grid(dimnames(slopop), stringsAsFactors = FALSE)
  table$rate <- as.vector(unclass(slopop)) * 365.241
  d <- with(d, data.frame(time = time / 365.241, dead = stat, age = age / 365.241,
                          date = format(as.Date("1960-01-01") + as.integer(diag)),
                          sex = c("male", "female")[sex]))
  write_json(list(data = d, table = table, answers = list(
    crude = as.vector(t(crude$est)), crude_error = sqrt(as.vector(t(crude$var))))),
    file.path(folder, paste0(name, ".json")), digits = I(17), dataframe = "columns")
}
