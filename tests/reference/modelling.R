source("common.R")
library(MASS)
library(survival)

tight <- glm.control(epsilon = 1e-13, maxit = 200)
named <- function(table) c(list(term = rownames(table)), as.list(as.data.frame(table)))
criteria <- function(fit) list(llf = c(logLik(fit)), aic = AIC(fit), bic = BIC(fit))
tidied <- function(fit) list(
  glance = as.list(broom::glance(fit)),
  augment = as.list(head(broom::augment(fit)[c(".fitted", ".resid", ".hat", ".sigma", ".cooksd",
                                               ".std.resid")], 25))
)
wald <- function(fit, rows, covariance = vcov(fit)) {
  L <- t(sapply(rows, function(row) replace(0 * coef(fit), names(row), row)))
  gaps <- L %*% coef(fit)
  c(t(gaps) %*% solve(L %*% covariance %*% t(L), gaps))
}
linear <- function(fit, smaller) c(criteria(fit), tidied(fit), list(
  drop_f = named(drop1(fit, test = "F")), drop_lr = named(drop1(fit, test = "Chisq")),
  anova = named(anova(fit)), nested = named(anova(smaller, fit))
))
generalised <- function(fit, smaller) c(criteria(fit), tidied(fit), list(
  drop_lr = named(drop1(fit, test = "Chisq")), anova = named(anova(fit, test = "Chisq")),
  nested = named(anova(smaller, fit, test = "Chisq"))
))

# The tests make up the same columns.
Exam <- real_data("Exam")
Exam$school <- factor(Exam$school)
Exam$seat <- factor(seq_len(nrow(Exam)) %% 45)
Exam$row <- seq_len(nrow(Exam)) %% 45 %/% 9
Exam$twice <- 2 * Exam$standLRT - (Exam$sex == "M")
Exam$gappy <- ifelse(seq_len(nrow(Exam)) %% 10 == 0, NA, Exam$standLRT^2)
whole <- Exam[!is.na(Exam$gappy), ]
medpar <- real_data("medpar")
medpar$provnum <- factor(medpar$provnum)
medpar <- medpar[ave(medpar$died, medpar$provnum) %% 1 > 0, ]
CASchools <- real_data("CASchools")
lung <- real_data("cancer")
lung <- lung[complete.cases(lung[c("inst", "ph.ecog", "wt.loss")]) & lung$ph.ecog < 3, ]

exam <- lm(normexam ~ school + standLRT * sex + intake + gappy, Exam)
deaths <- glm(died ~ provnum + age80 + factor(type) + white, binomial, medpar, control = tight)
stays <- los ~ provnum + age80 + factor(type) + died
short <- los ~ provnum + age80
negbin <- glm.nb(stays, medpar, control = tight)
districts <- lm(read ~ income * grades + english + lunch, CASchools, weights = w)
control <- coxph.control(eps = 1e-13, toler.chol = 1e-14)
cox <- coxph(Surv(time, status) ~ age + sex + factor(ph.ecog) + wt.loss + strata(inst), lung,
             control = control)
types <- list(c("factor(type)2" = 1), c("factor(type)3" = 1))

Exam$class <- paste(Exam$school, seq_len(nrow(Exam)) %% 4)
few <- droplevels(Exam[as.integer(Exam$school) <= 8, ])
banded <- lm(normexam ~ school + standLRT + intake, few)
hotelling <- clubSandwich::Wald_test(banded, clubSandwich::constrain_zero("intake", reg_ex = TRUE),
                                     clubSandwich::vcovCR(banded, few$class, "CR2"), test = "HTZ")

store(list(
  hotelling = list(statistic = hotelling$Fstat, denominator = hotelling$df_denom),
  gaussian = c(linear(exam, lm(normexam ~ school + standLRT, whole)), list(
    within = 1 - deviance(exam) / deviance(lm(normexam ~ school, whole)),
    wald = wald(exam, list(c(standLRT = 1, gappy = -2), c(sexM = 1))) / 2
  )),
  weighted = linear(lm(normexam ~ school + standLRT + intake, Exam, weights = w),
                    lm(normexam ~ school + standLRT, Exam, weights = w)),
  aliased = linear(lm(normexam ~ school + seat + standLRT + sex + twice + schavg + row + intake, Exam),
                   lm(normexam ~ school + standLRT, Exam)),
  spline = named(anova(lm(normexam ~ school + standLRT, Exam),
                       lm(normexam ~ school + splines::ns(standLRT, 4), Exam))),
  binomial = c(generalised(deaths, update(deaths, . ~ provnum + age80)),
               list(wald = wald(deaths, types))),
  poisson = generalised(glm(update(stays, ~ . + offset(log(w))), poisson, medpar, control = tight),
                        glm(update(short, ~ . + offset(log(w))), poisson, medpar, control = tight)),
  gamma = generalised(glm(stays, Gamma("log"), medpar, control = tight),
                      glm(short, Gamma("log"), medpar, control = tight)),
  negbin = c(criteria(negbin), list(
    drop_lr = named(drop1(negbin, test = "Chisq")),
    anova = named(suppressWarnings(anova(negbin))),
    nested = anova(glm.nb(short, medpar, control = tight), negbin)[["LR stat."]][2]
  )),
  cox = c(criteria(cox), list(
    drop_lr = named(drop1(cox, test = "Chisq")), anova = named(anova(cox)),
    nested = named(anova(update(cox, . ~ age + strata(inst)), cox)),
    fitted = unname(head(predict(cox), 25)), resid = unname(head(resid(cox), 25)),
    tidy = as.list(broom::tidy(cox, conf.int = TRUE, exponentiate = TRUE))
  )),
  districts = c(linear(districts, lm(read ~ income, CASchools, weights = w)),
                list(tidy = as.list(broom::tidy(districts, conf.int = TRUE, conf.level = 0.9))))
), "modelling")
