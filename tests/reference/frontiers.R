source("common.R")
suppressMessages({library(quantreg); library(lpSolve)})

schools <- real_data("CASchools")
quantile_fit <- function(formula, q) {
  fit <- suppressWarnings(rq(as.formula(formula), q, schools))
  list(formula = formula, q = q, loss = fit$rho, params = unname(coef(fit)))
}
plain <- lapply(c(0.1, 0.5, 0.9), quantile_fit, formula = "read ~ log(income) + english + lunch")
tied <- lapply(c(0.25, 0.5), quantile_fit, formula = "math ~ income + factor(county)")

sites <- real_data("schooldata")
X <- as.matrix(sites[c("education", "occupation", "visit", "counseling", "teacher")])
Y <- as.matrix(sites[c("reading", "mathematics", "selfesteem")])

# The textbook programme for one site, over all sites. The first variable is the radial score.
efficiency <- function(i, returns, orientation) {
  by_input <- orientation == "input"
  score <- if (by_input) c(-X[i, ], 0 * Y[i, ]) else c(0 * X[i, ], -Y[i, ])
  limits <- if (by_input) c(0 * X[i, ], Y[i, ]) else c(X[i, ], 0 * Y[i, ])
  A <- cbind(score, rbind(t(X), t(Y)))
  sides <- rep(c("<=", ">="), c(ncol(X), ncol(Y)))
  if (returns == "vrs") {
    A <- rbind(A, c(0, rep(1, nrow(X)))); sides <- c(sides, "="); limits <- c(limits, 1)
  }
  best <- lp(if (by_input) "min" else "max", c(1, rep(0, nrow(X))), A, sides, limits)
  stopifnot(best$status == 0)
  if (by_input) best$objval else 1 / best$objval
}
envelopment <- list()
for (returns in c("crs", "vrs")) for (orientation in c("input", "output"))
  envelopment[[paste(returns, orientation)]] <- sapply(seq_len(nrow(X)), efficiency, returns, orientation)

store(list(quantile = plain, tied_quantile = tied, dea = envelopment), "frontiers")
