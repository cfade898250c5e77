source("common.R")
suppressMessages(library(metafor))

model <- dummy_fit(real_data("Exam"), normexam ~ standLRT + sex, "school")
pooled <- rma(coef(model$fit)[model$units], diag(vcov(model$fit))[model$units],
              control = list(threshold = 1e-12))
tau <- function(level) confint(pooled, level = level, control = list(tol = 1e-13))$random["tau", ]
store(list(tau = unname(tau(95)), tau_80 = unname(tau(80)), statistic = pooled$QE,
           log_p_value = log(pooled$QEp)), "spread")
