# Writes r_regression.json, the values that test_r_regression.py holds. Run it in this folder.
suppressMessages({library(survey); library(splines); library(survival); library(jsonlite)})
options(survey.replicates.mse = TRUE)
d <- read.csv("made_up.csv", stringsAsFactors = TRUE)
d$time <- ceiling(d$size)  # many ties
plain <- svydesign(ids = ~psu, strata = ~stratum, weights = ~w, nest = TRUE, data = d)
jackknife <- as.svrepdesign(plain, type = "JKn")
both <- function(x) list(value = unname(coef(x)), se = unname(c(unlist(SE(x)))))
tight <- glm.control(epsilon = 1e-14, maxit = 100)

# The linearized variance of any function of the weights, by central differences in each PSU.
linearized <- function(f) {
  psu <- 3 * d$stratum + d$psu
  z <- sapply(0:11, function(j) (f(d$w * (1 + 1e-4 * (psu == j))) - f(d$w * (1 - 1e-4 * (psu == j)))) / 2e-4)
  z <- matrix(z, ncol = 12)
  list(value = f(d$w), se = apply(z, 1, function(x) sqrt(sum(3 * tapply(x, rep(0:3, each = 3), var)))))
}
refit <- function(formula, family, w) glm(formula, family, cbind(d, v = w), weights = v, control = tight)
at <- function(fit, w, ...) weighted.mean(predict(fit, transform(d, ...), type = "response"), w)
risks <- function(w, ...) {
  fit <- refit(event ~ x * sex + g, quasibinomial(), w)
  sapply(c("a", "b", "c"), function(level) weighted.mean(predict(fit, replace(d, "g", level), type = "response"), w))
}
counts <- count ~ ns(x, 3) + I(x * z) + offset(log(size))
slope <- function(w) {
  fit <- refit(counts, quasipoisson(), w)
  (at(fit, w, x = x + 1e-3) - at(fit, w, x = x - 1e-3)) / 2e-3
}

logistic <- svyglm(event ~ x * sex + g, plain, family = quasibinomial(), control = tight)
poisson <- svyglm(counts, plain, family = quasipoisson(), control = tight)
new <- data.frame(x = c(-1, 5), z = c(0, 1), size = c(2, 1))
cox <- function(design, ...) both(svycoxph(Surv(time, event) ~ x + g, design, ..., control = coxph.control(eps = 1e-12, toler.chol = 1e-13)))

values <- list(
  logistic = c(both(logistic), list(p_value = unname(coef(summary(logistic))[, 4]))),
  odds_ratios = list(value = unname(exp(coef(logistic))), ci = unname(exp(confint(logistic)))),
  poisson = both(poisson),
  predicted = linearized(function(w) unname(predict(refit(counts, quasipoisson(), w), new, type = "response"))),
  svypredmeans = list(value = unname(coef(svypredmeans(svyglm(event ~ x * sex, plain, family = quasibinomial(), control = tight), ~g))[c("a", "b", "c")])),
  margins = linearized(function(w) unname(risks(w))),
  differences = linearized(function(w) unname(risks(w)[2:3] - risks(w)[1])),
  margins_jackknife = both(withReplicates(jackknife, risks)),
  margins_at = linearized(function(w) { fit <- refit(counts, quasipoisson(), w); c(at(fit, w, x = 1), at(fit, w, x = -1)) }),
  slope = linearized(slope),
  efron = cox(plain),
  breslow = cox(plain, method = "breslow")
)
write_json(values, "r_regression.json", digits = NA, pretty = TRUE)
