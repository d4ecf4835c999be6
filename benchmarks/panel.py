"""Time fits to the heart transplant panel data beside R's msm."""

from collections.abc import Iterator
from functools import partial

import pandas as pd

import mjplit as mj

from .designs import data_file
from .timing import Row, beside_r, require_r

ALLOWED = [(1, 2), (1, 4), (2, 1), (2, 3), (2, 4), (3, 2), (3, 4)]

# The starting rates are those of msm's manual. R's default optimiser overflows with the covariate
# unless the objective is scaled, as the manual advises; both fits get that help. R times the fit
# alone, after a first one has loaded everything.
MSM = """
suppressMessages(library(msm))
arguments <- commandArgs(trailingOnly = TRUE)
visits <- read.csv(arguments[1])
start <- rbind(c(0, .25, 0, .25), c(.166, 0, .166, .166), c(0, .25, 0, .25), c(0, 0, 0, 0))
fit <- function(covariates, ...) msm(
  state ~ years, PTNUM, data = visits, qmatrix = start, deathexact = 4, covariates = covariates,
  control = list(fnscale = 4000, maxit = 1000), ...
)
warm <- fit(NULL, fixedpars = TRUE)
covariates <- if (length(arguments) > 1) reformulate(arguments[2])
work <- function() {
  result <- fit(covariates)
  stopifnot(result$foundse)
  -result$minus2loglik / 2
}
"""


def fit(table: pd.DataFrame, rates: str | None) -> float:
    """Read a table in memory, as msm does, and fit it with standard errors."""
    visits = mj.read_histories(
        table, id="PTNUM", time="years", covariates="dage", observation="panel", exact_entry=4
    )
    fitted = mj.fit_mixture(visits, 1, allowed=ALLOWED, rates=rates, progress=False)
    fitted.summary()
    return fitted.loglik


def msm() -> Iterator[Row]:
    """Fit one regime with exact deaths, without and with a covariate."""
    path = data_file("cav.csv")
    require_r("msm")
    for name, rates in {"cav panel data": None, "cav with a covariate": "dage"}.items():
        arguments = [str(path), *([rates] if rates else [])]
        sides = beside_r(MSM, arguments, partial(fit, pd.read_csv(path), rates), repeats=5)
        yield Row(name, "msm", *sides, faster=10)
