# Prints the seconds that coxph takes for the slopes, and then the slopes.
library(survival)
arguments <- commandArgs(TRUE)
columns <- strsplit(arguments[2], ",")[[1]]
values <- readBin(arguments[1], "double", file.size(arguments[1]) / 8)
data <- as.data.frame(matrix(values, ncol = length(columns), byrow = TRUE,
                             dimnames = list(NULL, columns)))
formula <- reformulate(c(setdiff(columns, c("time", "status", "unit")), "strata(unit)"),
                       quote(Surv(time, status)))
seconds <- system.time(fit <- coxph(formula, data))[["elapsed"]]
cat(seconds, format(coef(fit), digits = 15))
