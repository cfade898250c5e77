source("common.R")
suppressMessages({library(multcomp); library(sandwich); library(clubSandwich); library(metafor)})
set.seed(1)

exam <- real_data("Exam")
model <- dummy_fit(exam, normexam ~ standLRT + sex, "school")
fit <- model$fit; m <- length(model$units)

joint <- function(contrasts, p_values = FALSE) {
  test <- glht(fit, cbind(contrasts, 0, 0))
  precise <- GenzBretz(maxpts = 2e5, abseps = 3e-4)
  bounds <- confint(test, calpha = adjusted_calpha(algorithm = precise))$confint
  list(critical = attr(bounds, "calpha"), difference = unname(coef(test)),
       se = unname(sqrt(diag(vcov(test)))),
       p_values = if (p_values) as.numeric(summary(test)$test$pvalues) else NA)
}
pairs <- t(combn(10, 2))
multcomp <- list(
  effects = joint(diag(m)),
  average = joint(diag(m) - matrix(model$shares, m, m, byrow = TRUE)),
  dunnett = joint(cbind(-1, diag(m - 1))),
  tukey_first_ten = joint(diag(m)[pairs[, 1], ] - diag(m)[pairs[, 2], ], TRUE))

robust <- function(w) {
  fit <- dummy_fit(exam, normexam ~ standLRT + sex, "school", w)$fit
  types <- c("HC0", "HC1", "HC2", "HC3")
  sapply(types, simplify = FALSE, function(type) {
    V <- unname(vcovHC(fit, type))
    list(se = sqrt(diag(V)), first_covariances = V[1, 1:m])
  })
}

# With each case as its own cluster, CR0, CR2 and CR3 are HC0, HC2 and HC3.
few <- exam[exam$school <= 12 & seq_len(nrow(exam)) %% 4 == 0, ]
small <- dummy_fit(few, normexam ~ standLRT + sex, "school")$fit
degrees <- sapply(c(HC0 = "CR0", HC2 = "CR2", HC3 = "CR3"), simplify = FALSE, function(type) {
  coef_test(small, vcov = type, cluster = seq_len(nrow(few)))$df_Satt
})

pooled <- rma(unname(coef(fit))[1:m], unname(diag(vcov(fit)))[1:m], method = "REML",
              control = list(threshold = 1e-12))
shrunk <- blup(pooled)
store(list(multcomp = multcomp, sandwich = robust(rep(1, nrow(exam))),
           weighted_sandwich = robust(exam$w), degrees = degrees,
           metafor = list(between = pooled$tau2, shrunk = shrunk$pred, se = shrunk$se)),
      "inference")
