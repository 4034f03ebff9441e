library(survival)
wagepan <- dataset("wagepan")
fitted <- function(fit) list(params = unname(coef(fit)), bse = errors(vcov(fit)), llf = fit$loglik[2])
exact <- coxph.control(eps = 1e-12, toler.chol = 1e-14)
reference <- list(
  union = fitted(clogit(union ~ married + lwage + exper + strata(nr), wagepan, control = exact)),
  # Groups of 545 rows with over a hundred events each.
  by_year = fitted(clogit(union ~ educ + black + offset(lwage / 2) + strata(year), wagepan, control = exact)),
  infert = fitted(clogit(case ~ spontaneous + induced + strata(stratum), infert, control = exact))
)
