# R survey's side of the benchmark: Rscript peers.R JOB FOLDER. The folder holds one file of
# float64 values for each column. It prints the seconds, then the standard errors.
suppressMessages(library(survey))
arguments <- commandArgs(trailingOnly = TRUE)
files <- list.files(arguments[2], full.names = TRUE)
data <- as.data.frame(lapply(setNames(files, basename(files)), function(f) readBin(f, "double", file.size(f) / 8)))
outcomes <- grep("^y[0-9]+$", names(data), value = TRUE)

design <- function(mse = TRUE) {
  if (!"r1" %in% names(data)) {
    return(svydesign(ids = ~psu, strata = ~stratum, weights = ~w, nest = TRUE, data = data))
  }
  svrepdesign(data = data, weights = ~w, repweights = "^r[0-9]+$", type = "bootstrap", mse = mse)
}

table <- function() unlist(SE(svyby(reformulate(outcomes), ~domain, design(), svymean)))

logit <- function() SE(svyglm(reformulate(outcomes, "event"), design(mse = FALSE), family = quasibinomial()))

rake <- function() {
  margins <- grep("^m[0-9]+$", names(data), value = TRUE)
  known <- lapply(margins, function(name) {
    size <- length(unique(data[[name]]))
    totals <- 120 * nrow(data) * seq(0.8, 1.2, length.out = size) / size
    setNames(data.frame(seq_len(size) - 1, totals), c(name, "Freq"))
  })
  SE(svymean(~y1, survey::rake(design(), lapply(margins, reformulate), known)))
}

seconds <- system.time(se <- get(arguments[1])())[["elapsed"]]
cat(seconds, format(se, digits = 15), sep = "\n")
