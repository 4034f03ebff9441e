# Fits the cases that sweep.py has written to a folder, and writes each one's figure of merit.
folder <- commandArgs(TRUE)[1]
cases <- read.csv(file.path(folder, "cases.csv"))

generalised <- function(family, y, x, weights = rep(1, length(y))) {
  fit <- glm.fit(x, y, weights, family = family, control = list(maxit = 100))
  # R keeps a probability off 0 and 1, which understates the deviance of a row that it gets wrong.
  is_clamped <- family$family == "binomial" && any(abs(y - fit$fitted.values) > 1 - 1e-14)
  if (fit$converged && !fit$boundary && !is_clamped) -fit$deviance / 2 else NA
}

merit <- function(kind, link, y, x, limit) {
  slopes <- x[, -1, drop = FALSE]
  switch(kind,
    binomial = , poisson = , gaussian = , Gamma = , inverse.gaussian =
      generalised(get(kind)(link), y, x),
    nb = {
      fit <- MASS::glm.nb(y ~ slopes)
      # Near Poisson's limit its log-gamma functions cancel, and the figure is noise.
      if (fit$converged && fit$theta < 1e5) logLik(fit) else NA
    },
    tobit = logLik(survival::survreg(survival::Surv(y, y > limit, type = "left") ~ slopes,
                                     dist = "gaussian")),
    ordered = logLik(ordinal::clm(factor(y) ~ slopes, link = link)),
    multinomial = logLik(nnet::multinom(factor(y) ~ scale(slopes), trace = FALSE))
  )
}

cases$merit <- sapply(seq_len(nrow(cases)), function(i) {
  case <- cases[i, ]
  values <- readBin(file.path(folder, case$file), "double", case$rows * case$columns)
  table <- matrix(values, case$rows, byrow = TRUE)
  tryCatch(
    suppressWarnings(as.numeric(merit(case$kind, case$link, table[, 1], table[, -1], case$limit))),
    error = function(error) NA
  )
})
write.csv(cases, file.path(folder, "cases.csv"), row.names = FALSE)
