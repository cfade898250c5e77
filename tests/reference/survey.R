source("common.R")
suppressMessages(library(survey))

schools <- real_data("CASchools")
design <- svydesign(ids = ~1, weights = ~students, data = schools)
fit <- svyglm(read ~ log(income) + english + grades, design)
table <- coef(summary(fit))

store(list(params = unname(table[, 1]), bse = unname(table[, 2]), pvalues = unname(table[, 4]),
           covariance = unname(vcov(fit)), conf_int = unname(confint(fit))), "survey")
