# Writes real data sets from R's packages, as raw tables. Usage: Rscript data.R FOLDER
library(survival)
take <- function(name, package) { data(list = name, package = package); as.data.frame(get(name)) }
first_of <- function(a, b) ifelse(a == 1, 1, 2 * b)
raw <- function(d, time, status, columns) data.frame(time, status, d[columns])
recurrence <- subset(colon, etype == 1)
death <- subset(colon, etype == 2)
trace <- take("TRACE", "timereg")
paquid <- take("Paquid", "riskRegression")
bmt <- take("bmt", "timereg")
melanoma <- take("Melanoma", "MASS")

# Calendar years are left out, since they tell when follow-up ended.
sets <- list(
  mgus2 = with(mgus2, raw(mgus2, ptime, first_of(pstat, death), c("age", "sex", "hgb", "creat", "mspike"))),
  rotterdam = with(rotterdam, raw(rotterdam, ifelse(recur == 1, rtime, dtime), first_of(recur, death),
    c("age", "meno", "size", "grade", "nodes", "pgr", "er", "hormon", "chemo"))),
  flchain = with(flchain, raw(flchain, futime,
    ifelse(death == 0, 0, match(chapter, c("Circulatory", "Neoplasms"), 3)),
    c("age", "sex", "kappa", "lambda", "creatinine", "mgus"))),
  transplant = with(transplant, raw(transplant, futime, match(event, c("ltx", "death", "withdraw"), 0),
    c("age", "sex", "abo"))),
  pbc = with(pbc, raw(pbc, time, c(0, 2, 1)[status + 1], setdiff(names(pbc), c("id", "time", "status")))),
  colon = raw(recurrence, recurrence$time, first_of(recurrence$status, death$status),
    c("rx", "sex", "age", "obstruct", "perfor", "adhere", "nodes", "differ", "extent", "surg")),
  trace = with(trace, raw(trace, time, first_of(status == 9, status > 0), c("wmi", "chf", "age", "sex", "diabetes", "vf"))),
  paquid = with(paquid, raw(paquid, time, status, c("DSST", "MMSE"))),
  bmt = with(bmt, raw(bmt, time, cause, c("platelet", "age", "tcell")))
)
for (name in names(sets))
  write.csv(sets[[name]], file.path(commandArgs(TRUE)[1], paste0(name, ".csv")), row.names = FALSE)
