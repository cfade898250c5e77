# Each script takes the folder into which `python -m tests.reference` has exported the data.
invisible(Sys.setlocale("LC_CTYPE", "C.UTF-8"))
invisible(Sys.setlocale("LC_COLLATE", "C"))

real_data <- function(name) read.csv(file.path(commandArgs(TRUE)[1], paste0(name, ".csv")))

store <- function(result, script) {
  result$version <- R.version.string
  jsonlite::write_json(result, paste0(script, ".json"), digits = I(14), auto_unbox = TRUE,
                       na = "null", dataframe = "columns")
}

# With one dummy for each unit and centred covariates, the dummies' coefficients are the effects.
dummy_fit <- function(data, formula, unit, w = rep(1, nrow(data))) {
  frame <- model.frame(formula, data)
  X <- model.matrix(formula, frame)[, -1, drop = FALSE]
  X <- sweep(X, 2, colSums(X * w) / sum(w))
  y <- model.response(frame)
  u <- factor(data[[unit]])
  fit <- if (all(w == 1)) lm(y ~ 0 + u + X) else lm(y ~ 0 + u + X, weights = w)
  list(fit = fit, units = seq_len(nlevels(u)), shares = tapply(w, u, sum) / sum(w))
}
