# The R side of differential.py. Reads one design a line as JSON, and prints its log-likelihood.

loglik <- function(design) {
  data <- as.data.frame(design$data)
  for (name in c("a", "b", "n")) data[[name]] <- factor(data[[name]])
  formula <- as.formula(sub("y | trials(trials)", "cbind(y, trials - y)", design$formula, fixed = TRUE))
  if (design$family == "gaussian") {
    control <- lme4::lmerControl(
      calc.derivs = FALSE, check.nobs.vs.nRE = "ignore", check.nobs.vs.nlev = "ignore"
    )
    return(logLik(lme4::lmer(formula, data, REML = design$reml, control = control)))
  }
  if (design$family == "ordinal") {
    data$y <- ordered(data$y)
    return(logLik(ordinal::clmm(formula, data = data, link = design$link, Hess = FALSE)))
  }
  family <- switch(design$family,
    binomial = binomial(design$link), poisson = poisson(), negbinomial = glmmTMB::nbinom2()
  )
  fit <- glmmTMB::glmmTMB(formula, data, family, se = FALSE)
  # Rounding inflates glmmTMB's value as the shape runs off, so the limit takes its place.
  if (design$family == "negbinomial" && sigma(fit) > 1e7) {
    fit <- glmmTMB::glmmTMB(formula, data, poisson(), se = FALSE)
  }
  -fit$fit$objective
}

input <- file("stdin", "r")
while (length(line <- readLines(input, 1))) {
  value <- tryCatch(
    suppressWarnings(suppressMessages(loglik(jsonlite::fromJSON(line)))),
    error = function(error) NaN
  )
  cat(sprintf("loglik %.8f\n", if (is.finite(value)) value else NaN))
  flush(stdout())
}
