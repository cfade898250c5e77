source("common.R")
library(splines)

# Simulated. The last rows are predicted, and some of them lie outside the fitted range of x.
set.seed(1)
n <- 84
data <- data.frame(
  x = round(c(runif(n - 2, 1, 9), 0.6, 9.7), 3), z = round(rnorm(n), 3), k = sample(1:6, n, TRUE),
  IQ.verb = round(rnorm(n, 12, 2), 1), g = rep(c("a", "b", "c"), length.out = n),
  h = rep(c("no", "no", "yes", "yes"), length.out = n), flag = runif(n) < 0.5,
  `bed days` = sample(20:90, n, TRUE), `Größe` = round(runif(n), 2), `年齢` = sample(20:80, n, TRUE),
  check.names = FALSE)
data$y <- round(exp(1 + 0.1 * data$x + 0.2 * data$z + 0.3 * (data$g == "b") + rnorm(n, 0, 0.3)), 3)
old <- data[1:72, ]; new <- data[73:n, ]

answer <- function(formula) {
  fit <- lm(as.formula(formula), old)
  list(formula = formula, rank = fit$rank, fitted = unname(fitted(fit)),
       params = I(unname(coef(fit)[!is.na(coef(fit))])),
       predicted = unname(suppressWarnings(predict(fit, new))))
}
formulas <- readLines("formulas.txt", encoding = "UTF-8")
store(list(old = as.list(old), new = as.list(new), fits = lapply(formulas, answer)), "formulas")
