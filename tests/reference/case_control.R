source("common.R")
library(survey)

# All events are kept, and one in ten of the rest; in the seventh unit, one in two.
events <- c(150, 140, 165, 130, 171, 149, 30, 400)
others <- c(235, 240, 228, 250, 221, 233, 90, 99)
data <- data.frame(u = factor(rep(rep(0:7, 2), c(events, others))),
                   y = rep(1:0, c(sum(events), sum(others))))
data$w <- ifelse(data$y == 1, 1, ifelse(data$u == 6, 2, 10))
fit <- svyglm(y ~ 0 + u, svydesign(~1, weights = ~w, data = data), family = quasibinomial(),
              control = glm.control(epsilon = 1e-14))
rate <- unname(plogis(coef(fit)))
bounds <- unname(plogis(confint(fit)))

store(list(estimate = rate, se = unname(SE(fit)) * rate * (1 - rate),
           lower = bounds[, 1], upper = bounds[, 2]), "case_control")
