source("common.R")
suppressMessages({library(clubSandwich); library(sandwich); library(survey)})

tests <- real_data("egsingle")
tests <- tests[tests$schoolid %in% sort(unique(tests$schoolid))[1:14], ]
dummies <- dummy_fit(tests, math ~ year + female, "schoolid")
kinds <- c(HC0 = "CR0", HC1 = "CR1S", HC2 = "CR2", HC3 = "CR3")
club <- lapply(kinds, function(type) {
  V <- vcovCR(dummies$fit, cluster = tests$childid, type = type)
  list(se = unname(sqrt(diag(V))), first_covariances = unname(V[1, dummies$units]),
       df = coef_test(dummies$fit, vcov = V)$df_Satt)
})

# Sampling weights, with and without clusters. Covariates are centred, so dummies are the effects.
sampled <- function(data, formula, unit, ids, family) {
  X <- model.matrix(formula, data)[, -1, drop = FALSE]
  data$X <- sweep(X, 2, colSums(X * data$w) / sum(data$w))
  data$y <- model.response(model.frame(formula, data))
  data$u <- factor(data[[unit]])
  fit <- svyglm(y ~ 0 + u + X, svydesign(ids = ids, weights = ~w, data = data), family = family,
                control = glm.control(1e-14, 50))
  list(estimate = unname(coef(fit)), se = unname(SE(fit)))
}
tests$high <- as.numeric(tests$math > -0.5)
survey <- list(
  gaussian = sampled(tests, math ~ year + female, "schoolid", ~1, gaussian()),
  clustered = sampled(tests, math ~ year + female, "schoolid", ~childid, gaussian()),
  binomial = sampled(tests, high ~ year + female, "schoolid", ~1, quasibinomial()),
  clustered_binomial = sampled(tests, high ~ year + female, "schoolid", ~childid, quasibinomial())
)
store(list(club = club, survey = survey), "clusters")
