source("common.R")

rows <- function(fit) list(residuals = unname(resid(fit)), leverage = unname(hatvalues(fit)))

unit_level <- function(name, formula, weighted) {
  data <- real_data(name)
  if (!weighted) data$w <- 1
  fit <- lm(as.formula(formula), data, weights = w)
  c(list(data = name, formula = formula, weighted = weighted, params = unname(coef(fit)),
         bse = unname(sqrt(diag(vcov(fit)))), conf_int = unname(confint(fit, level = 0.9)),
         studentized = unname(rstudent(fit)), rsquared = summary(fit)$r.squared), rows(fit))
}

case_level <- function(name, formula, unit, weighted) {
  data <- real_data(name)
  if (!weighted) data$w <- 1
  model <- dummy_fit(data, as.formula(formula), unit, data$w)
  fit <- model$fit; units <- model$units; se <- unname(sqrt(diag(vcov(fit))))
  c(list(data = name, formula = formula, unit = unit, weighted = weighted,
         params = unname(coef(fit))[-units], bse = se[-units], df_resid = fit$df.residual,
         effects = unname(coef(fit))[units], se = se[units],
         bounds = unname(confint(fit))[units, ], first_covariances = unname(vcov(fit))[1, units]),
    rows(fit))
}

both <- function(fit, ...) list(fit(..., weighted = FALSE), fit(..., weighted = TRUE))
store(list(
  unit_level = c(both(unit_level, "CASchools", "read ~ log(income) + english + lunch"),
                 both(unit_level, "CASchools", "math ~ income + factor(county)")),
  case_level = c(both(case_level, "Exam", "normexam ~ standLRT + sex", "school"),
                 both(case_level, "medpar", "log(los) ~ age80 + hmo + factor(type)", "provnum"),
                 both(case_level, "CASchools", "read ~ income + english", "county"))
), "least_squares")
