# Alternating regressions for lines between observers, with nlme: the same steps as MethComp's
# AltReg, but not its code. Prints the CPU seconds, the turns taken and the last observer's slope.
suppressMessages(library(nlme))
d <- read.csv(commandArgs(TRUE)[1])
d <- transform(d, subject = factor(subject), replicate = factor(replicate),
               observer = factor(observer, unique(observer)))
start <- proc.time()
true <- ave(d$y, d$subject, d$replicate)
before <- Inf
for (turn in 1:50) {
  lines <- sapply(split(data.frame(y = d$y, true), d$observer), function(s) coef(lm(y ~ true, s)))
  d$z <- (d$y - lines[1, d$observer]) / lines[2, d$observer]
  model <- lme(z ~ subject, data = d, weights = varIdent(form = ~ 1 | observer),
               random = list(subject = pdIdent(~ observer - 1), replicate = ~ 1),
               control = lmeControl(returnObject = TRUE))
  true <- fitted(model)
  slopes <- lines[2, ] / lines[2, 1]
  if (max(abs(slopes - before)) < 1e-3) break
  before <- slopes
}
cat(sum((proc.time() - start)[1:2]), turn, tail(slopes, 1), "\n")
