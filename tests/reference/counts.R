source("common.R")
medpar <- real_data("medpar")
medpar$u <- factor(medpar$provnum)
medpar$k <- seq_len(nrow(medpar)) %% 3 + 1
medpar$group <- factor(seq_len(nrow(medpar)) %% 50)
tight <- glm.control(epsilon = 1e-13, maxit = 200)

answer <- function(fit) {
  shown <- c("age80", "type2", "type3")
  rates <- sapply(levels(medpar$u), function(unit) {
    moved <- transform(medpar, u = factor(unit, levels(u)))
    weighted.mean(predict(fit, moved, type = "response"), fit$prior.weights)
  })
  list(params = unname(coef(fit)[shown]), bse = unname(sqrt(diag(vcov(fit)))[shown]),
       rates = unname(rates), fitted = unname(fitted(fit))[1:50],
       leverage = unname(hatvalues(fit))[1:50], llf = as.numeric(logLik(fit)),
       deviance = deviance(fit), dispersion = summary(fit)$dispersion, theta = fit$theta)
}

formulas <- list(
  plain = los ~ age80 + type2 + type3 + u,
  offset = los ~ age80 + type2 + type3 + offset(log(w)) + u,
  crossed = los ~ age80 + type2 + type3 + u + group
)
negbin <- lapply(formulas, function(f) answer(MASS::glm.nb(f, medpar, control = tight)))
gamma <- lapply(formulas, function(f) answer(glm(f, Gamma("log"), medpar, control = tight)))
negbin$weighted <- answer(MASS::glm.nb(formulas$plain, medpar, weights = k, control = tight))
gamma$weighted <- answer(glm(formulas$plain, Gamma("log"), medpar, weights = k, control = tight))
store(list(negbin = negbin, gamma = gamma), "counts")
