# Writes the files beside it: LANG=C.UTF-8 Rscript make.R
stays <- data.frame(
  town = c("Ems", "Köln", NA),
  beds = c(7L, NA, 3L),
  cost = c(1.5, NA, NaN),
  open = c(TRUE, NA, FALSE),
  result = factor(c("died", NA, "survived"), c("survived", "died"), ordered = TRUE),
  day = as.Date(c("2024-02-25", NA, "9999-12-31")),
  at = as.POSIXct(c("2024-02-25 10:00", NA, "2024-07-01 00:30"), tz = "Europe/Berlin"),
  stay = as.difftime(c(26, NA, 1), units = "hours"),
  count = 1:3
)
stays$scaled <- scale(1:3)
stays$answer <- structure(
  c(10, 20, 99), labels = c(no = 10, yes = 20, refused = 99),
  class = c("haven_labelled", "vctrs_vctr", "double")
)
saveRDS(stays, "stays.rds")

towns <- data.frame(y = c(1.5, 2), row.names = c("Ems", iconv("Köln", "UTF-8", "latin1")))
towns$pair <- matrix(1:4, 2)
twice <- function(x) 2 * x
save(twice, towns, file = "one.RData", compress = "xz")
save(towns, stays, file = "two.RData", compress = "bzip2")
saveRDS(1:3, "vector.rds", compress = FALSE)
