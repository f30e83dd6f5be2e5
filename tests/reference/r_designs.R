# Writes r_designs.json, the values that test_r_designs.py holds. Run it in this folder.
suppressMessages({library(survey); library(mitools); library(jsonlite)})
options(survey.replicates.mse = TRUE)
d <- read.csv("made_up.csv", stringsAsFactors = TRUE)
both <- function(x) list(value = unname(coef(x)), se = unname(c(unlist(SE(x)))))
design <- function(data, ids = ~psu, strata = ~stratum, ...) svydesign(ids = ids, strata = strata, weights = ~w, nest = TRUE, data = data, ...)

# Stratum 0 keeps one PSU. The domain "near" lies in strata 0 to 2, and "far" in strata 2 and 3.
one <- d[d$stratum > 0 | d$psu == 0, ]
one$side <- ifelse(one$stratum < 2 | (one$stratum == 2 & one$sex == "f"), "near", "far")
# At the second stage, the first unit of each PSU of stratum 1 is a stratum of its own.
d$inner <- ifelse(d$stratum == 1 & d$id %% 20 == 0, 0, 1 + d$id %% 2)
lonely <- function(rule) {
  options(survey.lonely.psu = rule)
  s <- design(one, fpc = ~psus)
  two <- design(d, ~psu + id, ~stratum + inner, fpc = ~psus + persons)
  list(
    total = both(svyby(~y, ~side, s, svytotal)),
    mean = both(svyby(~y, ~side, s, svymean)),
    fit = both(svyglm(y ~ x, subset(s, side == "near"))),
    two_stages = both(svyby(~y, ~g, two, svytotal)),
    poststratified = both(svymean(~y, subset(postStratify(s, ~g, data.frame(g = c("a", "b", "c"), Freq = 700)), side == "far")))
  )
}
lonely <- sapply(c("certainty", "adjust", "average"), lonely, simplify = FALSE)
options(survey.lonely.psu = "fail")

zone <- d$id %/% 40
half <- d$id %/% 20 %% 2
factors <- do.call(cbind, lapply(0:5, function(z) sapply(0:1, function(h) ifelse(zone == z, 2 * (half == h), 1))))
zoned <- function(data) svrepdesign(data = data, weights = ~w, repweights = factors, combined.weights = FALSE, type = "other", scale = 0.5, rscales = 1)

copies <- lapply(1:3, function(k) {
  moved <- d$id %% 4 == 0
  transform(d, y = y + moved * (k - 2) * (id %% 7) / 3, sex = factor(ifelse(moved & id %% 3 == k - 1, "f", as.character(sex))))
})
pool <- function(results, df) {
  pooled <- MIcombine(results)
  q <- matrix(sapply(results, coef), ncol = 3)
  u <- matrix(sapply(results, function(x) diag(as.matrix(vcov(x)))), ncol = 3)
  each <- lapply(seq_len(nrow(q)), function(j) mice::pool.scalar(q[j, ], u[j, ], n = df + 1, k = 1))
  list(value = unname(coef(pooled)), se = unname(sqrt(diag(vcov(pooled)))), df = sapply(each, `[[`, "df"))
}
designs <- lapply(copies, design)
by_sex <- lapply(designs, function(s) svyby(~y, ~sex, s, svymean, covmat = TRUE))

# A second phase, stratified by g, from a simple and from a clustered first phase.
phases <- transform(d, second = responded == 1, cluster = id %/% 4, N = 1000, endless = 1e9)
two_phase <- function(first, ...) both(svymean(~y, twophase(list(first, ~id), list(NULL, ~g), subset = ~second, data = phases, ...)))

values <- list(
  version = as.character(packageVersion("survey")),
  lonely = lonely,
  beside_a_lonely_stratum = both(svymean(~y, subset(design(one, fpc = ~psus), side == "far"))),
  two_phase = list(simple = two_phase(~id), fpc = two_phase(~id, fpc = list(~N, NULL)), clustered = two_phase(~cluster, fpc = list(~endless, NULL))),
  crossed = both(svytotal(~y, design(d, strata = ~interaction(stratum, sex)))),
  zones = both(svyby(~y, ~g, zoned(d), svymean)),
  implicates = pool(by_sex, 8),
  difference = pool(lapply(by_sex, svycontrast, list(gap = c(-1, 1))), 8),
  regression = pool(lapply(designs, function(s) svyglm(y ~ x + sex, s)), 6),
  plausible_values = pool(lapply(copies, function(x) svymean(~y, zoned(x))), 6)
)
write_json(values, "r_designs.json", digits = NA, pretty = TRUE)
