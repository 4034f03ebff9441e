library(clubSandwich)
wagepan <- dataset("wagepan")
wagepan <- wagepan[wagepan$nr < 1300 & (wagepan$nr + wagepan$year) %% 7 > 0, ]
cr2 <- function(fit) {
  v <- vcovCR(fit, cluster = wagepan$educ, type = "CR2")
  both <- c("union", "married")
  table <- coef_test(fit, v, coefs = both)[both, ]
  joint <- Wald_test(fit, constrain_zero(both), v, test = "HTZ")
  list(bse = table$SE, df = table$df_Satt, pvalues = table$p_Satt,
       f = joint$Fstat, f_df = joint$df_denom)
}
plain <- lwage ~ union + married + exper
people <- lwage ~ union + married + factor(nr)
both <- lwage ~ union + married + factor(nr) + factor(year)
reference <- list(
  ols = cr2(lm(plain, wagepan)),
  wls = cr2(lm(plain, wagepan, weights = hours / 2000)),
  people = cr2(lm(people, wagepan)),
  years = cr2(lm(lwage ~ union + married + factor(year), wagepan)),
  both = cr2(lm(both, wagepan)),
  both_weighted = cr2(lm(both, wagepan, weights = hours / 2000)),
  iv = cr2(AER::ivreg(lwage ~ married + union | married + manuf + trad + pub, data = wagepan))
)
