# Prints the seconds that multcomp takes, at its defaults, for Exam's simultaneous bounds.
source("../reference/common.R")
suppressMessages(library(multcomp))
exam <- real_data("Exam")
seconds <- system.time({
  fit <- dummy_fit(exam, normexam ~ standLRT + sex, "school")$fit
  bounds <- confint(glht(fit, cbind(diag(65), 0, 0)))$confint
})[["elapsed"]]
cat(seconds, attr(bounds, "calpha"))
