# Each task returns the call to time, which gives the estimates and then their errors.
quietly <- function(name) suppressMessages(library(name, character.only = TRUE))
both <- function(params, cov) c(params, sqrt(diag(cov)))

bivariate <- function(tight) {
  quietly("VGAM")
  constraints <- list("(Intercept)" = diag(3), x = cbind(c(1, 0, 0)), z = cbind(c(0, 1, 0)))
  order <- c(1, 4:8, 2, 9:13, 3)
  once <- function(family = binom2.or(), ...)
    vglm(cbind(y1, y2) ~ x + z, family, constraints = constraints, ...)
  function() {
    fit <- once()
    if (tight) for (again in 1:3)
      fit <- suppressWarnings(once(binom2.or(tol = 1e-9), coefstart = coef(fit), epsilon = 1e-15, maxit = 3))
    both(coef(fit)[order], vcov(fit)[order, order])
  }
}

ordered_logit <- function(tight) function() {
  control <- if (tight) list(gradTol = 1e-8, relTol = 1e-12) else list()
  fit <- suppressWarnings(ordinal::clm(factor(y) ~ x, control = control))
  gaps <- diff(fit$alpha)
  change <- diag(14)[c(5:14, 1:4), ]
  change[12:14, 1:4] <- diff(diag(4)) / gaps
  both(c(fit$beta, fit$alpha[1], log(gaps)), change %*% vcov(fit) %*% t(change))
}

censored <- function(tight) {
  quietly("AER")
  control <- if (tight) survreg.control(rel.tolerance = 1e-13) else survreg.control()
  function() {
    fit <- tobit(y ~ x, control = control)
    to_sigma <- c(rep(1, length(coef(fit))), fit$scale)
    both(c(coef(fit), fit$scale), vcov(fit) * outer(to_sigma, to_sigma))
  }
}

# Its default optimiser, Nelder-Mead, stops far from the optimum, so it is given BFGS.
# From zeros its CUE diverges, so like fastlogit it starts from the two-step estimate.
updated_gmm <- function(tight) {
  quietly("gmm")
  moments <- function(b, x) cbind(1, x[, -1]) * drop(x[, 1] - exp(cbind(1, x[, 2:6]) %*% b))
  once <- function(start, type = "cue", ...) gmm(moments, x, start, type = type, kernel = "Bartlett",
    bw = function(...) 8, prewhite = 0, centeredVcov = FALSE, method = "BFGS", ...)
  function() {
    fit <- once(coef(once(numeric(6), "twoStep")))
    if (tight) for (again in 1:3)
      fit <- once(coef(fit), control = list(reltol = 1e-18, ndeps = rep(1e-5, 6)))
    both(coef(fit), vcov(fit))
  }
}

conditional <- function(tight) {
  quietly("survival")
  control <- if (tight) coxph.control(eps = 1e-11, toler.chol = 1e-13) else coxph.control()
  function() {
    fit <- clogit(y ~ x + strata(groups), control = control)
    both(coef(fit), vcov(fit))
  }
}

cr2 <- function(tight) function() {
  fit <- estimatr::lm_robust(y ~ x, clusters = groups, se_type = "CR2")
  c(coef(fit), fit$df, fit$std.error, 1 + 0 * fit$df)
}
