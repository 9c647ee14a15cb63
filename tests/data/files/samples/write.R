# Writes the R files in this folder. The SAS file there was written by ReadStat's converter.
visits <- data.frame(
  y = c(0.5, NA, -2, 4.25),
  countdown = 4:1,
  ward = c(100000, 7, NA, 7),
  town = c("Zürich", NA, iconv("Malmö", "UTF-8", "latin1"), "NA"),
  spelt = as.character(c(1L, NA, 3L, 3L)),
  grade = factor(c("high", NA, "low", "high"), c("low", "middle", "high"), ordered = TRUE),
  dose = factor(c(10, 2, 2, 10)),
  ill = c(TRUE, NA, FALSE, TRUE),
  day = as.Date(c("2024-02-29", "9999-12-31", NA, "1600-01-01")),
  moment = as.POSIXct("2024-07-01 12:00", "Europe/London") + 0:3,
  stay = as.difftime(c(1, 25, NA, 0.5), units = "hours")
)
visits$scaled <- scale(c(1, 1, 3, 3), scale = FALSE)
visits$nurses <- list(c(3L, 7L), 4L, integer(0), c(1L, NA))
visits$answer <- structure(c(2, 1, 9, 2), labels = c(yes = 2, no = 1), na_values = 9,
                           class = c("haven_labelled_spss", "haven_labelled"))
visits$long <- structure(c(5e-324, 1e-323, -0, 5e-324), class = "integer64")
visits$pair <- cbind(1:4, 5:8)
saveRDS(visits, "visits.rds")
towns <- data.frame(size = c(3, 5), row.names = c("Bern", "Lund"))
helper <- function(x) x + 1
save(visits, towns, helper, file = "workspace.RData", compress = "xz")
save(towns, file = "old.rda", version = 2, ascii = TRUE, compress = "gzip")
saveRDS(1:3, "vector.rds")
