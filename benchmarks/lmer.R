# CPU seconds for one lmer fit, or for each bootMer refit. Arguments: CSV file, formula, resamples.
suppressMessages(library(lme4))
arguments <- commandArgs(trailingOnly = TRUE)
study <- read.csv(arguments[1], stringsAsFactors = TRUE)
for (name in intersect(c("patient", "subject", "observer", "condition"), names(study))) study[[name]] <- factor(study[[name]])
model <- as.formula(arguments[2])
resamples <- as.integer(arguments[3])
cpu <- function(job) sum(system.time(suppressWarnings(suppressMessages(job())))[1:2])

if (resamples == 0) {
  cat(min(replicate(2, cpu(function() lmer(model, study)))))
} else {
  fit <- suppressMessages(lmer(model, study))
  variances <- function(refit) c(unlist(VarCorr(refit)), sigma(refit)^2)
  invisible(cpu(function() bootMer(fit, variances, nsim = 3)))
  cat(cpu(function() bootMer(fit, variances, nsim = resamples, seed = 1)) / resamples)
}
