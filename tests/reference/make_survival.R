# Records survfit, survdiff, tmerge and survSplit on the bundled data. Run it in this folder.
suppressMessages({library(survival); library(jsonlite)})
read <- function(name) read.csv(file.path("../../skcr/datasets/data", name))

colon <- transform(read("colon.csv"), time = pmin(recurrence, death, last_seen, na.rm = TRUE), entry = 0)
colon$status <- with(colon, ifelse(!is.na(recurrence), 1, 2 * !is.na(death)))
colon$group <- factor(colon$rx, c("Obs", "Lev", "Lev+5FU"))
colon$stratum <- colon$extent
# With age in months as the time scale, from the age of 60.
mgus <- with(read("mgus2.csv"), data.frame(entry = pmax(12 * age, 720), time = 12 * age + ptime,
  status = ifelse(pstat == 1, 1, 2 * death), group = sex, stratum = dxyr > 1985, age))
mgus <- mgus[mgus$time > 720, ]

curves <- function(d, times, weighted) {
  weights <- if (weighted) 1 + d$age %% 3 / 2
  fit <- function(event) survfit(Surv(entry, time, event) ~ group, d, weights = weights, id = seq_len(nrow(d)),
                                 robust = weighted, conf.type = "log-log")
  medians <- function(event) sapply(quantile(fit(event), 0.5), c)
  list(table = with(summary(fit(d$status > 0), times), cbind(n.risk, surv, lower, upper)),
       median = medians(d$status > 0), follow_up = medians(d$status == 0))
}
events <- function(d) list(d$status > 0, d$status == 1, d$status == 2)
tests <- function(rho) sapply(events(colon), function(event) c(
  survdiff(Surv(time, event) ~ group, colon, rho = rho)$chisq,
  survdiff(Surv(time, event) ~ group + strata(stratum), colon, rho = rho)$chisq))
# survdiff takes no entry, but without ties Cox's score test is the same test.
untied <- transform(mgus, time = time - seq_along(time) / 1e4)
late <- sapply(events(untied), function(event) c(
  coxph(Surv(entry, time, event) ~ group, untied, iter.max = 0, timefix = FALSE)$score,
  coxph(Surv(entry, time, event) ~ group + strata(stratum), untied, iter.max = 0, timefix = FALSE)$score))

visits <- read("pbcseq.csv")
visits <- visits[visits$id <= 25, ]
base <- visits[!duplicated(visits$id), c("id", "futime", "status")]
base$fluid <- with(visits[which(visits$ascites == 1), ], day[match(base$id, id)])
pieces <- tmerge(base[c("id", "futime")], base, id = id, cause = event(futime, status), wet = tdc(fluid))
pieces <- tmerge(pieces, visits, id = id, bili = tdc(day, bili), ascites = tdc(day, ascites))
pieces <- survSplit(Surv(tstart, tstop, factor(cause, 0:2)) ~ ., pieces, cut = c(365, 1826), episode = "period",
                    event = "cause")
pieces$cause <- as.integer(pieces$cause) - 1

write_json(list(
  colon = lapply(c(FALSE, TRUE), curves, d = colon, times = c(100, 365, 1826, 2800)),
  mgus = lapply(c(FALSE, TRUE), curves, d = mgus, times = c(780, 900, 1080)),
  logrank = lapply(c(0, 1, -0.5), tests), late = late,
  pieces = as.matrix(pieces[c("id", "tstart", "tstop", "cause", "wet", "bili", "ascites", "period")], rownames.force = FALSE)
), "survival.json", digits = I(11), na = "null")
