# CPU seconds to refit a study, afresh and (for glmer) by refit(). Run by benchmarks/speed_glmm.py.
# Arguments: a CSV file whose columns y1, y2, ... are simulated readings; a formula; a family; the
# number of quadrature nodes.
suppressMessages(library(lme4))
arguments <- commandArgs(trailingOnly = TRUE)
data <- transform(read.csv(arguments[1]), subject = factor(subject), observer = factor(observer))
if (!is.null(data$condition)) data$condition <- factor(data$condition)
formula <- as.formula(arguments[2])
family <- arguments[3]
nodes <- as.integer(arguments[4])
studies <- data[grep("^y[0-9]", names(data))]
# A fit that fails, as clmm sometimes does, counts the time that it took.
quietly <- function(code) try(suppressWarnings(suppressMessages(code)), silent = TRUE)
seconds <- function(code) sum(system.time(code)[c("user.self", "sys.self")]) / ncol(studies)

fit <- function(y) {
  data$y <- if (family == "ordinal") factor(y) else y
  switch(family,
    ordinal = ordinal::clmm(formula, data, nAGQ = nodes, Hess = FALSE),
    negative_binomial = glmmTMB::glmmTMB(formula, data, glmmTMB::nbinom2, se = FALSE),
    glmer(formula, data, family, nAGQ = nodes, control = glmerControl(calc.derivs = FALSE))
  )
}
model <- if (family != "ordinal") quietly(fit(data$y))
cat(seconds(for (y in studies) quietly(fit(y))), "\n")
if (inherits(model, "merMod")) {
  control <- glmerControl(calc.derivs = FALSE)
  cat(seconds(for (y in studies) quietly(refit(model, y, control = control))), "\n")
}
