source("common.R")
medpar <- real_data("medpar")
medpar$u <- factor(medpar$provnum)

answer <- function(data, terms, family) {
  data$u <- droplevels(data$u)
  tight <- glm.control(epsilon = 1e-14, maxit = 100)
  fit <- glm(as.formula(paste(terms, "+ 0 + u")), family, data, control = tight)
  units <- grep("^u", names(coef(fit)))
  # Direct standardisation: send every case to one unit. Errors by the delta method.
  direct <- sapply(levels(data$u), function(unit) {
    moved <- transform(data, u = factor(unit, levels(u)))
    X <- model.matrix(delete.response(terms(fit)), moved)
    eta <- predict(fit, moved)
    gradient <- colMeans(X * fit$family$mu.eta(eta))
    c(mean(fit$family$linkinv(eta)), sqrt(gradient %*% vcov(fit) %*% gradient))
  })
  list(params = unname(coef(fit))[-units], bse = unname(sqrt(diag(vcov(fit))))[-units],
       rates = unname(direct[1, ]), se = unname(direct[2, ]), fitted = unname(fitted(fit)),
       leverage = unname(hatvalues(fit)), dispersion = summary(fit)$dispersion)
}

# Dummies written out, so that the units are the only factor and get a column each.
mixed <- medpar[ave(medpar$died, medpar$u) > 0 & ave(medpar$died, medpar$u) < 1, ]
store(list(
  binomial = answer(mixed, "died ~ age80 + type2 + type3", binomial),
  poisson = answer(medpar, "los ~ age80 + type2 + type3 + offset(log(w))", poisson),
  quasi = answer(medpar, "los ~ age80 + type2 + type3 + offset(log(w))", quasipoisson)
), "glm")
