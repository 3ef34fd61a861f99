# Writes glmm_reference.json: grades and counts with a covariate and missing readings, fitted by
# clmm and glmer with 25 nodes. Run from this folder: Rscript glmm_reference.R
suppressMessages({
  library(ordinal)
  library(lme4)
  library(glmmTMB)
})
set.seed(18)
n <- 40
data <- expand.grid(replicate = 1:2, observer = c("A", "B", "C"), subject = 1:n)
data$age <- round(rnorm(n), 2)[data$subject]
shared <- rnorm(n)[data$subject]
own <- rnorm(3 * n)[3 * (data$subject - 1) + as.integer(data$observer)]
eta <- c(0, 0.6, -0.3)[data$observer] + 0.5 * data$age
data$grade <- 1 + findInterval(eta + 1.8 * shared + own + rlogis(6 * n), c(-2, 0, 2.5))
data$count <- rpois(6 * n, exp(1 + eta / 2 + 0.7 * shared))
data$cells <- rnbinom(6 * n, size = 25, mu = exp(6 + eta / 2 + 0.7 * shared + 0.2 * own))
data <- data[-sample(6 * n, 30), ]

grades <- clmm(
  factor(grade) ~ observer + age + (1 | subject), data = transform(data, subject = factor(subject)),
  nAGQ = 25, control = clmm.control(method = "nlminb", rel.tol = 1e-13, gradTol = 1e-8)
)
counts <- glmer(
  count ~ observer + age + (1 | subject), data, poisson, nAGQ = 25,
  control = glmerControl("bobyqa", tolPwrss = 1e-12, optCtrl = list(rhoend = 1e-10))
)
# With counts in the hundreds, Laplace's method is nearly exact.
cells <- glmmTMB(cells ~ observer + age + (1 | subject/observer), data, nbinom2)

array <- function(x) {
  text <- if (is.numeric(x)) format(x, digits = 10, trim = TRUE) else sprintf('"%s"', x)
  sprintf("[%s]", paste(text, collapse = ","))
}
object <- function(x) {
  parts <- sapply(x, function(part) if (is.list(part)) object(part) else array(part))
  sprintf("{%s}", paste(sprintf('"%s":%s', names(x), parts), collapse = ","))
}
writeLines(object(list(
  data = as.list(data),
  grade = list(
    fixed = coef(grades), errors = sqrt(diag(vcov(grades)))[1:6],
    variances = VarCorr(grades)$subject[1], llf = grades$logLik, modes = ranef(grades)$subject[, 1]
  ),
  count = list(
    fixed = fixef(counts), errors = sqrt(diag(as.matrix(vcov(counts)))),
    variances = VarCorr(counts)$subject[1], modes = ranef(counts)$subject[, 1],
    # With more than one node, glmer leaves out the saturated model's likelihood.
    llf = as.numeric(logLik(counts)) + sum(dpois(data$count, data$count, log = TRUE))
  ),
  cells = list(
    fixed = fixef(cells)$cond, errors = sqrt(diag(vcov(cells)$cond)),
    variances = c(rev(unlist(VarCorr(cells)$cond)), 1 / sigma(cells)), llf = as.numeric(logLik(cells))
  )
)), "glmm_reference.json")
