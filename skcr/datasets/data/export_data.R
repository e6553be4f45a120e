# Writes the bundled tables from R's survival and msm packages. Run it in skcr/datasets/data.
library(survival)
save <- function(frame, name) write.csv(frame, name, row.names = FALSE, na = "", quote = FALSE)

save(mgus2, "mgus2.csv")
save(rotterdam, "rotterdam.csv")
save(pbcseq[c("id", "futime", "status", "trt", "age", "sex", "day", "ascites", "edema",
              "bili", "albumin", "protime")], "pbcseq.csv")

# colon has a row for each of a patient's two events.
recurrence <- colon[colon$etype == 1, ]
death <- colon[colon$etype == 2, ]
save(cbind(death[c("id", "rx", "sex", "age", "obstruct", "perfor", "adhere", "nodes", "differ",
                   "extent", "surg")],
           recurrence = ifelse(recurrence$status == 1, recurrence$time, NA),
           death = ifelse(death$status == 1, death$time, NA), last_seen = death$time), "colon.csv")

us <- expand.grid(dimnames(survexp.us))
us$rate <- signif(as.vector(survexp.us) * 365.241, 10)
save(us, "us_life_table.csv")

save(transform(msm::cav, years = round(years, 10), age = round(age, 10))[c("PTNUM", "years", "age",
     "dage", "sex", "pdiag", "state")], "cav.csv")
