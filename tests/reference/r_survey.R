# Writes r_survey.json, the values that test_r_survey.py holds. Run it in this folder.
# made_up.csv is samples.made_up(), with a population count for the second stage.
suppressMessages({library(survey); library(jsonlite)})
options(survey.replicates.mse = TRUE)
d <- read.csv("made_up.csv", stringsAsFactors = TRUE)
design <- function(data = d, ids = ~psu, ...) svydesign(ids = ids, strata = ~stratum, weights = ~w, nest = TRUE, data = data, ...)
plain <- design()
with_fpc <- design(fpc = ~psus)
jackknife <- as.svrepdesign(with_fpc, type = "JKn")
both <- function(x) list(value = unname(coef(x)), se = unname(c(unlist(SE(x)))))
lonely <- function(rule, f) {
  options(survey.lonely.psu = rule)
  both(f(~y, design(d[d$stratum > 0 | d$psu == 0, ])))
}
interval <- function(method) {
  p <- svyciprop(~event, plain, method = method, df = degf(plain))
  list(ci = unname(c(confint(p))))
}
f_test <- function(x) list(statistic = unname(x$statistic), df = unname(x$parameter), p_value = unname(x$p.value))
totals <- c(`(Intercept)` = 2400, sexm = 1100, x = 100)
woodruff <- svyquantile(~y, plain, c(0.25, 0.5), qrule = "math", interval.type = "mean")$y
fit <- svyglm(y ~ g + x, plain)
wald <- regTermTest(fit, ~g)

values <- list(
  version = as.character(packageVersion("survey")),
  mean = c(both(svymean(~y + sex, plain)), list(deff = unname(deff(svymean(~y + sex, plain, deff = "replace"))))),
  total_with_fpc = c(both(svytotal(~y, with_fpc)), list(deff = unname(deff(svytotal(~y, with_fpc, deff = TRUE))))),
  two_stages = both(svytotal(~y, design(ids = ~psu + id, fpc = ~psus + persons))),
  domains = c(both(svyby(~y, ~g, plain, svymean)), list(cov = c(vcov(svyby(~y, ~g, plain, svymean, covmat = TRUE))))),
  dropped = both(svymean(~y_gaps, subset(plain, x > 0), na.rm = TRUE)),
  ratio = both(svyratio(~y, ~size, plain)),
  variance = both(svyvar(~y, plain)),
  quantile = list(value = unname(woodruff[, 1]), se = unname(woodruff[, 4]), ci = c(t(woodruff[, 2:3]))),
  logit = interval("xlogit"),
  korn_graubard = interval("beta"),
  chisq = f_test(svychisq(~g + grade, plain)),
  certainty = lonely("certainty", svytotal),
  average = lonely("average", svytotal),
  adjust = lonely("adjust", svymean),
  jackknife = both(svyratio(~y, ~size, jackknife)),
  gaussian = c(both(fit), list(ci = c(t(confint(fit))))),
  wald = list(statistic = c(wald$Ftest), df = c(wald$df, wald$ddf), p_value = c(wald$p)),
  binomial = both(svyglm(event ~ x * sex, plain, family = quasibinomial(), epsilon = 1e-14, maxit = 100)),
  binomial_jackknife = both(withReplicates(jackknife, function(weights, data) {
    data$weights <- weights
    coef(glm(event ~ x * sex, quasibinomial(), data, weights, epsilon = 1e-14))
  })),
  poisson = both(svyglm(count ~ log(size), plain, family = quasipoisson(), epsilon = 1e-14, maxit = 100)),
  gamma = both(svyglm(size ~ x, plain, family = Gamma(), epsilon = 1e-14, maxit = 100)),
  ordinal = both(svyolr(factor(grade) ~ x, plain, control = list(reltol = 1e-15))),
  calibrated = both(svytotal(~y, calibrate(plain, ~sex + x, totals))),
  raked_jackknife = both(svytotal(~y, calibrate(jackknife, ~sex + x, totals, calfun = "raking", epsilon = 1e-12, compress = FALSE)))
)
write_json(values, "r_survey.json", digits = NA, pretty = TRUE)
