source("common.R")
library(survival)

# Observed and expected events, with the units' gamma frailties in Breslow's baseline.
counts <- function(data, response, strata = "") {
  data <- data[rep(seq_len(nrow(data)), data$weight), ]
  frail <- function(theta) coxph(
    as.formula(paste(response, "~ offset(risk) + frailty(unit, theta =", theta, ", sparse = FALSE)",
                     strata)),
    data, ties = "breslow", control = coxph.control(eps = 1e-12, toler.chol = 1e-14, iter.max = 200))
  best <- optimize(function(x) frail(exp(x))$history[[1]]$c.loglik, c(-12, 2), maximum = TRUE,
                   tol = 1e-8)$maximum
  data$own <- if (best < -11) 0 else coef(frail(exp(best)))[data$unit]
  pooled <- coxph(as.formula(paste(response, "~ offset(risk + own)", strata)), data,
                  ties = "breslow")
  status <- pooled$y[, "status"]
  expected <- c(tapply((status - resid(pooled)) / exp(data$own), data$unit, sum))
  list(observed = unname(c(tapply(status, data$unit, sum))),
       expected = unname(expected * sum(status) / sum(expected)))
}

# The two stages, the residuals, the tests of proportional hazards, and the adjusted curves.
stages <- function(data, response, terms, unit, times = NULL, mix = data, ...) {
  data$unit <- factor(data[[unit]])
  formula <- as.formula(paste(response, "~", terms, "+ strata(unit)"))
  control <- coxph.control(eps = 1e-13, toler.chol = 1e-14, iter.max = 100)
  fit <- eval(substitute(coxph(formula, data, control = control, model = TRUE, ...)))
  data$risk <- c(model.matrix(fit) %*% coef(fit))
  if (!is.null(model.offset(fit$model))) data$risk <- data$risk + model.offset(fit$model)
  data$weight <- if (is.null(fit$weights)) 1 else fit$weights
  result <- list(
    params = unname(coef(fit)), bse = unname(sqrt(diag(vcov(fit)))),
    resid = unname(head(resid(fit), 40)),
    zph = unname(head(cox.zph(fit, terms = FALSE)$table[, "chisq"], -1))
  )
  result <- c(result, counts(data, response))
  if (length(times)) result$survival <- t(sapply(levels(data$unit), function(level) {
    mix$unit <- factor(level, levels(data$unit))
    curves <- summary(survfit(fit, mix, se.fit = FALSE), times, extend = TRUE)$surv
    ifelse(times > max(fit$y[data$unit == level, ncol(fit$y) - 1]), NA,
           rowMeans(matrix(curves, length(times))))
  }))
  result
}

# The tests make up the same columns.
lung <- cancer[complete.cases(cancer[c("inst", "ph.ecog")]), ]
lung$month <- ceiling(lung$time / 30)
lung$n <- 1 + seq_len(nrow(lung)) %% 4 * 15
lung$w <- 0.5 + seq_len(nrow(lung)) %% 7 / 2
lung$family <- paste(lung$inst, seq_len(nrow(lung)) %% 5)
heart$centre <- heart$id %% 6
terms <- "age + sex + ph.ecog"
waiting <- "age + year + surgery + transplant"

design <- survey::svydesign(~1, weights = ~w, data = lung)
survey <- survey::svycoxph(Surv(month, status) ~ age + sex + ph.ecog + strata(inst), design,
                           control = coxph.control(eps = 1e-13, toler.chol = 1e-14))
raw <- survdiff(Surv(time, status) ~ inst, lung)
plain <- transform(lung, unit = factor(inst), risk = 0, weight = n)

# With strata(sex), each centre has a baseline for each sex, and its curve is the mean over both.
by_sex <- function(data) {
  fit <- coxph(Surv(month, status) ~ age + ph.ecog + strata(inst, sex), data, weights = weight,
               control = coxph.control(eps = 1e-13, toler.chol = 1e-14), model = TRUE)
  data$risk <- c(model.matrix(fit) %*% coef(fit))
  curve <- function(centre, level, time) {
    own <- data[data$inst == centre & data$sex == level, ]
    if (!nrow(own) || max(own$month) < time) return(NA)
    mix <- transform(data[data$sex == level, ], inst = centre)
    sum(mix$weight * summary(survfit(fit, mix, se.fit = FALSE), time, extend = TRUE)$surv)
  }
  survival <- sapply(sort(unique(data$inst)), function(centre)
    (curve(centre, 1, 12) + curve(centre, 2, 12)) / sum(data$weight))
  c(list(params = unname(coef(fit)), bse = unname(sqrt(diag(vcov(fit)))), survival = survival,
         resid = unname(head(resid(fit), 40)), llf = fit$loglik[2],
         zph = unname(head(cox.zph(fit, terms = FALSE)$table[, "chisq"], -1))),
    counts(data, "Surv(month, status)", "+ strata(sex)"))
}
both <- coxph(Surv(month, status) ~ age + strata(inst) + strata(sex) + cluster(family), lung,
              control = coxph.control(eps = 1e-13, toler.chol = 1e-14))

store(list(
  strata = by_sex(plain),
  both = list(params = I(unname(coef(both))), bse = I(unname(sqrt(diag(vcov(both)))))),
  days = stages(lung, "Surv(time, status)", terms, "inst", c(100, 365, 800)),
  months = stages(lung, "Surv(month, status)", terms, "inst", c(3, 12, 27)),
  offset = stages(lung, "Surv(month, status)", "age + sex + offset(ph.ecog / 2)", "inst"),
  weights = stages(lung, "Surv(month, status)", terms, "inst", weights = n),
  repeated = stages(lung[rep(seq_len(nrow(lung)), lung$n), ], "Surv(month, status)", terms, "inst"),
  families = stages(lung, "Surv(month, status)", terms, "inst", cluster = family),
  heart = stages(heart, "Surv(start, stop, event)", waiting, "centre", c(30, 300),
                 heart[heart$start == 0, c("age", "year", "surgery", "transplant")]),
  patients = stages(heart, "Surv(start, stop, event)", waiting, "centre", cluster = id),
  survey = list(params = unname(coef(survey)), bse = unname(sqrt(diag(vcov(survey))))),
  unadjusted = counts(plain, "Surv(month, status)"),
  log_rank = raw$obs / raw$exp
), "survival")
