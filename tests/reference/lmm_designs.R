# Freezes nlme (residual variances by condition) and lme4 (clusters, separate groups of observers)
# on simulated, unbalanced studies.
# Run from the project's folder: Rscript tests/reference/lmm_designs.R
suppressMessages({library(lme4); library(nlme); library(jsonlite)})
set.seed(2014)

effect <- function(sd, ...) {
  level <- interaction(..., drop = TRUE)
  rnorm(nlevels(level), 0, sd)[level]
}
thin <- function(d, y, keep = 0.85) cbind(d, y = round(y, 2))[runif(nrow(d)) < keep, ]
studies <- fits <- list()
record <- function(m, study, variances) {
  list(study = study, llf = as.numeric(logLik(m)), variances = as.list(variances),
       fixed = unname(fixef(m)), fixed_se = unname(sqrt(diag(as.matrix(vcov(m))))),
       fitted = unname(head(fitted(m), 20)))
}

# Residual variances by condition ---------------------------------------------------------------

visits <- function(n, observers, visits, replicates) {
  d <- expand.grid(replicate = 1:replicates, observer = factor(LETTERS[1:observers]),
                   visit = factor(paste0("v", 1:visits)), subject = 1:n)
  j <- as.integer(d$observer)
  h <- as.integer(d$visit)
  thin(d, with(d, 20 + j + h * j / 3 + effect(4, subject) + effect(1, subject, observer) +
    effect(1.2, subject, visit) + rnorm(nrow(d), 0, (0.6 + 0.5 * h) * (0.7 + 0.3 * j))))
}
studies$replicated <- visits(24, 2, 2, 3)
studies$single <- visits(40, 3, 3, 1)
for (study in names(studies)) for (residual in c("condition", "observer:condition")) for (method in c("reml", "ml")) {
  d <- studies[[study]]
  d$stratum <- factor(if (residual == "condition") d$visit else paste0(d$observer, ", ", d$visit))
  climb <- function(structure, weights, ...) {
    do.call(lme, list(y ~ observer * visit, d, list(subject = structure), weights = weights,
                      method = toupper(method), control = lmeControl(msMaxIter = 2000, apVar = FALSE, ...)))
  }
  ratio <- function(m, ...) coef(m$modelStruct$varStruct, unconstrained = FALSE, ...)
  m <- climb(pdBlocked(list(pdIdent(~ 1), pdIdent(~ 0 + observer), pdIdent(~ 0 + visit))),
             varIdent(form = ~ 1 | stratum))
  m <- climb(m$modelStruct$reStruct[[1]], varIdent(ratio(m), form = ~ 1 | stratum),
             opt = "optim", msTol = 1e-16, niterEM = 0)
  G <- diag(pdMatrix(m$modelStruct$reStruct[[1]])) * m$sigma^2
  error <- (m$sigma * ratio(m, allCoef = TRUE))^2
  fits[[paste(study, residual, method, sep = "-")]] <- record(m, study, c(
    subject = G[[1]], "subject:observer" = G[[2]], "subject:visit" = G[[length(G)]],
    setNames(error, sprintf("residual[%s]", names(error)))))
}

# Clusters and groups ---------------------------------------------------------------------------

d <- expand.grid(replicate = 1:2, observer = factor(c("A", "B")), eye = factor(c("L", "R")), patient = 1:30)
d$age <- round(runif(30, 20, 80))[d$patient]
d <- d[effect(1, d$patient, d$eye) < 0.9, ]
studies$eyes <- thin(d, with(d, 500 + 2 * (observer == "B") + 0.1 * age + effect(9, patient) +
  effect(2, patient, observer) + effect(5, patient, eye) + effect(2, patient, eye, observer) + rnorm(nrow(d), 0, 1.5)))

d <- expand.grid(observer = factor(LETTERS[1:3]), visit = factor(paste0("v", 1:2)), subject = 1:45)
d$clinic <- sample(5, 45, TRUE, prob = 1:5)[d$subject]
studies$clinics <- thin(d, with(d, 50 + as.integer(observer) + effect(4, clinic) + effect(3, subject) +
  effect(1.2, subject, observer) + effect(1.5, subject, visit) + rnorm(nrow(d))))

d <- expand.grid(replicate = 1:2, seat = 1:2, subject = 1:30)
d$observer <- factor(paste0("R", 2 * (d$subject %% 3) + d$seat))
studies$sites <- thin(d, with(d, 30 * (subject %% 3) + seat / 2 + effect(4, subject) +
  effect(1, subject, observer) + rnorm(nrow(d))), 0.9)

models <- list(
  eyes = list("eyes", y ~ observer + age + (1 | patient/eye/observer)),
  eyes_crossed = list("eyes", y ~ observer + (1 | patient/eye/observer) + (1 | patient:observer)),
  clinics = list("clinics", y ~ observer * visit + (1 | clinic/subject/observer) + (1 | clinic:subject:visit)),
  sites = list("sites", y ~ observer + (1 | subject/observer)))
control <- lmerControl("bobyqa", optCtrl = list(rhoend = 1e-10, maxfun = 1e5), calc.derivs = FALSE)
for (name in names(models)) for (method in c("reml", "ml")) {
  study <- models[[name]][[1]]
  d <- studies[[study]]
  for (column in intersect(c("patient", "clinic", "subject"), names(d))) d[[column]] <- factor(d[[column]])
  m <- lmer(models[[name]][[2]], d, REML = method == "reml", control = control)
  v <- as.data.frame(VarCorr(m))
  fits[[paste(name, "common", method, sep = "-")]] <- c(
    record(m, study, setNames(v$vcov, tolower(v$grp))), formula = deparse1(models[[name]][[2]]))
}

versions <- sapply(c("lme4", "nlme"), function(p) format(packageVersion(p)), simplify = FALSE)
write_json(list(versions = versions, studies = lapply(studies, as.list), fits = fits),
           "tests/reference/lmm_designs.json", digits = I(10), auto_unbox = TRUE)
