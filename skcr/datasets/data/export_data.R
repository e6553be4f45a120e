# Writes the bundled tables from R's survival package. Run it in skcr/datasets/data.
library(survival)
save <- function(frame, name) write.csv(frame, name, row.names = FALSE, na = "", quote = FALSE)

save(mgus2, "mgus2.csv")
save(rotterdam, "rotterdam.csv")
save(pbcseq[c("id", "futime", "status", "trt", "age", "sex", "day", "ascites", "edema",
              "bili", "albumin", "protime")], "pbcseq.csv")

us <- expand.grid(dimnames(survexp.us))
us$rate <- signif(as.vector(survexp.us) * 365.241, 10)
save(us, "us_life_table.csv")
