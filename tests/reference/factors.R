# lm and glm with a dummy for every level of every factor. The data are simulated here, and stored.
source("common.R")
suppressMessages(library(clubSandwich))

set.seed(1)
n <- 420
d <- data.frame(u = sample(6, n, TRUE), g = sample(rep(1:42, 10)), h = sample(3, n, TRUE),
                w = sample(3, n, TRUE), patient = sample(15, n, TRUE))
d$x <- round(rnorm(n) + d$u / 5, 2)
signal <- 0.4 * d$x + sin(d$u) / 3 + cos(d$g) / 4 + d$h / 10 - 0.5
d$gaussian <- round(signal + rnorm(n) * (1 + d$u %% 2), 2)
d$binomial <- rbinom(n, 1, plogis(signal))
d$binomial[!duplicated(d$g)] <- 1
d$binomial[!duplicated(d$g, fromLast = TRUE)] <- 0
d$poisson <- rpois(n, exp(signal + 0.5))

# With the other columns centred, the units' coefficients are their effects on the link scale.
X <- model.matrix(~ factor(g) + x + factor(h), d)[, -1]
X <- sweep(X, 2, colSums(X * d$w) / sum(d$w))
describe <- function(fit) {
  list(coefficients = unname(coef(fit)), se = unname(sqrt(diag(vcov(fit)))),
       cov_effects = unname(vcov(fit)[1:6, 1:6]), leverage = unname(hatvalues(fit)),
       fitted = unname(fitted(fit)), df = fit$df.residual)
}
result <- list(data = d, gaussian = describe(lm(gaussian ~ 0 + factor(u) + X, d, weights = w)))
for (family in c("binomial", "poisson")) {
  fit <- function(start) glm(d[[family]] ~ 0 + factor(u) + X, family, d, weights = w, start = start,
                             control = list(epsilon = 1e-14))
  # glm keeps the weights of its last step but one, so it is started again at the maximum.
  result[[family]] <- describe(fit(coef(fit(NULL))))
}

X <- sweep(X, 2, colMeans(X))
plain <- lm(gaussian ~ 0 + factor(u) + X, d)
for (kind in c("HC2", "CR2")) {
  pieces <- if (kind == "HC2") seq_len(n) else paste(d$u, d$patient)
  test <- coef_test(plain, "CR2", cluster = pieces)
  result[[kind]] <- list(se = test$SE, df = test$df_Satt)
}
store(result, "factors")
