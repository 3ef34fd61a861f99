# Freezes lme4's REML fits of random observers, nested factors and clustered ICCs, all unbalanced.
# Run from the project's folder: Rscript tests/reference/crossed_reference.R
suppressMessages({library(lme4); library(jsonlite)})
set.seed(2020)

effect <- function(sd, ...) {
  group <- interaction(..., drop = TRUE)
  rnorm(nlevels(group), 0, sd)[group]
}
thin <- function(d, share) d[runif(nrow(d)) < share, ]
frozen <- function(formula, d) {
  control <- lmerControl(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-9))
  fit <- suppressMessages(lmer(as.formula(formula), d, control = control))
  v <- as.data.frame(VarCorr(fit))
  list(formula = formula, data = as.list(d), llf = c(logLik(fit)), fixed = unname(fixef(fit)),
       se = unname(sqrt(diag(as.matrix(vcov(fit))))), fitted = unname(head(fitted(fit), 10)),
       variances = as.list(setNames(v$vcov, sub("Residual", "residual", v$grp))))
}
crossed <- function(n, J, K, sd) {
  d <- expand.grid(replicate = 1:K, observer = 1:J, subject = 1:n)
  d$age <- round(50 + effect(10, d$subject))
  d$senior <- d$observer %% 2
  d$hour <- round(runif(nrow(d), 8, 17), 1)
  d$y <- round(0.1 * d$age + 0.3 * d$hour + effect(sd[1], d$subject) + effect(sd[2], d$observer) +
    effect(sd[3], d$subject, d$observer) + rnorm(nrow(d)), 2)
  d
}
main <- "(1 | subject) + (1 | observer)"
both <- paste(main, "+ (1 | subject:observer)")
sparse <- crossed(60, 70, 1, c(3, 1, 0))
sparse <- sparse[ave(runif(nrow(sparse)), sparse$subject, FUN = rank) <= 3, ]

nested <- expand.grid(replicate = 1:3, run = 1:2, day = 1:5, site = 1:3)
nested$y <- round(100 + with(nested, effect(2, site) + effect(1.5, site, day) +
  effect(1, site, day, run)) + rnorm(nrow(nested)), 2)
flat <- expand.grid(replicate = 1:2, run = 1:2, day = 1:12)
flat$y <- round(50 + effect(2, flat$day) + (-1)^flat$replicate + rnorm(nrow(flat), 0, 0.5), 2)

eyes <- expand.grid(observer = 1:3, eye = 1:2, patient = 1:25)
eyes$y <- round(with(eyes, effect(3, patient) + effect(1.5, patient, eye) + effect(1, observer)) +
  rnorm(nrow(eyes)), 2)
eyes <- eyes[eyes$eye == 1 | eyes$patient > 8, ]
clustered <- "y ~ (1 | patient) + (1 | patient:eye) + (1 | observer)"

write_json(list(
  lme4 = format(packageVersion("lme4")),
  crossed = list(
    replicates = frozen(paste("y ~", both), thin(crossed(12, 5, 3, c(3, 1, 1)), 0.6)),
    covariates = frozen(paste("y ~ age + senior + hour +", both),
                        thin(crossed(14, 6, 2, c(3, 2, 1)), 0.7)),
    no_interaction = frozen(paste("y ~ hour +", both), thin(crossed(10, 4, 2, c(2, 0, 0)), 0.8)),
    sparse = frozen(paste("y ~ age + hour +", main), sparse)
  ),
  nested = list(
    three = frozen("y ~ (1 | site) + (1 | site:day) + (1 | site:day:run)", thin(nested, 0.7)),
    boundary = frozen("y ~ (1 | day) + (1 | day:run)", thin(flat, 0.9))
  ),
  eyes = list(complete = frozen(clustered, eyes), gaps = frozen(clustered, thin(eyes, 0.85)))
), "tests/reference/crossed_reference.json", digits = 10, auto_unbox = TRUE)
