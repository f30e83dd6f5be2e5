# Writes r_tables.json, the values that test_r_tables.py holds. Run it in this folder.
suppressMessages({library(survey); library(jsonlite)})
options(survey.replicates.mse = TRUE)
d <- read.csv("made_up.csv", stringsAsFactors = TRUE)
design <- function(...) svydesign(ids = ~psu, strata = ~stratum, weights = ~w, nest = TRUE, data = d, ...)
designs <- list(plain = design(), jackknife = as.svrepdesign(design(fpc = ~psus), type = "JKn"))
both <- function(x, order = TRUE) list(value = unname(coef(x))[order], se = unname(c(unlist(SE(x))))[order])
f_test <- function(x) list(statistic = c(x$statistic), df = unname(x$parameter), p_value = c(x$p.value))
wald_p <- function(x, contrast, null, df) {
  gap <- contrast %*% (coef(x) - null)
  k <- nrow(contrast)
  pf(c(t(gap) %*% solve(contrast %*% vcov(x) %*% t(contrast), gap)) / k, k, df, lower.tail = FALSE)
}

values <- lapply(designs, function(s) {
  means <- svyby(~y_gaps, ~g, subset(s, !is.na(y_gaps)), svymean, covmat = TRUE)
  list(
    row = both(svyby(~sex, ~g, s, svymean), c(1, 4, 2, 5, 3, 6)),
    column = both(svyby(~g, ~sex, s, svymean)),
    all = both(svymean(~interaction(sex, g), s)),
    totals = both(svytotal(~interaction(sex, g), s)),
    margin = both(svymean(~sex, s)),
    rao_scott = f_test(svychisq(~sex + g, s)),
    wald = f_test(svychisq(~g + grade, s, statistic = "adjWald")),
    shares_p = wald_p(svymean(~g, s), diag(3)[-1, ], c(0.3, 0.3, 0.4), degf(s)),
    mean = both(svymean(~y_gaps, s, na.rm = TRUE)),
    means = both(means),
    means_p = wald_p(means, cbind(-1, diag(2)), 0, degf(s))
  )
})
write_json(values, "r_tables.json", digits = NA, auto_unbox = TRUE, pretty = TRUE)
