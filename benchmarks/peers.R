# Rscript peers.R rows.csv method: prints seconds, then estimates, then robust standard errors.
arguments <- commandArgs(TRUE)
rows <- read.csv(arguments[1])
method <- arguments[2]
suppressPackageStartupMessages({
  library(survival)
  if (method == "phreg") library(mets)
  if (method == "timereg") library(timereg)
})
additive <- function(flag) {
  rows$flag <- rows[[flag]]
  fit <- aalen(Surv(start, time, flag) ~ const(x) + const(z), data = rows, clusters = rows$id,
               max.clust = NULL, max.time = max(rows$time), n.sim = 0)
  cbind(as.vector(fit$gamma), sqrt(diag(fit$robvar.gamma)))
}
response <- if (all(rows$start == 0)) "Surv(time, event)" else "Surv(start, time, event)"
formula <- as.formula(paste(response, "~ x + z + cluster(id)"))
seconds <- system.time(result <- switch(method,
  coxph = {
    fit <- coxph(formula, data = rows, ties = "breslow", control = coxph.control(timefix = FALSE))
    cbind(coef(fit), sqrt(diag(vcov(fit))))
  },
  phreg = {
    fit <- phreg(formula, data = rows)
    cbind(coef(fit), sqrt(diag(vcov(fit))))
  },
  timereg = rbind(additive("event"), additive("terminal"))
))[["elapsed"]]
cat(format(c(seconds, result), digits = 15), "\n")
