source("common.R")
suppressMessages({library(metafor); library(sandwich)})

# A table as one would publish it: each school's mean score with its standard error.
exam <- real_data("Exam")
by_school <- function(values, f) as.vector(tapply(values, exam$school, f))
schools <- data.frame(
  score = by_school(exam$normexam, mean),
  se = by_school(exam$normexam, function(y) sd(y) / sqrt(length(y))),
  intake = by_school(exam$standLRT, mean),
  gender = by_school(exam$schgend, function(kind) kind[1])
)
pooled <- function(mods) {
  fit <- rma(score, sei = se, mods = mods, data = schools, control = list(threshold = 1e-12))
  shrunk <- blup(fit)
  list(tau = unname(confint(fit, control = list(tol = 1e-13))$random["tau", ]), statistic = fit$QE,
       log_p_value = log(fit$QEp), expected = unname(fitted(fit)), shrunk = shrunk$pred,
       se = shrunk$se)
}

districts <- real_data("CASchools")
robust <- function(fit) {
  sapply(paste0("HC", 0:3), function(type) unname(vcovHC(fit, type = type)), simplify = FALSE)
}
store(list(
  "1" = pooled(~ 1), "intake + gender" = pooled(~ intake + gender),
  unweighted = robust(lm(read ~ income + lunch + grades, districts)),
  weighted = robust(lm(read ~ income + lunch + grades, districts, weights = w))
), "estimates")
