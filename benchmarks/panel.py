"""Time fits to the heart transplant panel data beside R's msm."""

import os
import shutil
import statistics
import subprocess
import time
from functools import partial
from pathlib import Path

import pandas as pd

import mjplit as mj

ALLOWED = [(1, 2), (1, 4), (2, 1), (2, 3), (2, 4), (3, 2), (3, 4)]
REPEATS = 5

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
seconds <- system.time(result <- fit(covariates))[["elapsed"]]
stopifnot(result$foundse)
cat(seconds, format(-result$minus2loglik / 2, digits = 12))
"""


def has_msm() -> bool:
    """Say whether R and its msm package are installed."""
    command = ["Rscript", "-e", "library(msm)"]
    return (
        bool(shutil.which("Rscript"))
        and subprocess.run(command, capture_output=True, check=False).returncode == 0
    )


def theirs(path: Path, rates: str | None) -> tuple[float, float]:
    """Return the seconds that msm takes to fit with standard errors, and its log-likelihood."""
    command = ["Rscript", "-e", MSM, str(path), *([rates] if rates else [])]
    seconds, loglik = subprocess.run(
        command, capture_output=True, text=True, check=True
    ).stdout.split()
    return float(seconds), float(loglik)


def ours(table: pd.DataFrame, rates: str | None) -> tuple[float, float]:
    """Return the same for mjplit, which also starts from a table in memory."""
    began = time.perf_counter()
    visits = mj.read_histories(
        table, id="PTNUM", time="years", covariates="dage", observation="panel", exact_entry=4
    )
    fit = mj.fit_mixture(visits, 1, allowed=ALLOWED, rates=rates, progress=False)
    fit.summary()
    return time.perf_counter() - began, fit.loglik


def main() -> None:
    print("cav, one regime with exact deaths, fitted with standard errors")
    path = Path(os.environ.get("MJPLIT_DATA", "")) / "cav.csv"
    if not path.is_file():
        print("skipped: set MJPLIT_DATA to the folder with cav.csv")
        return
    if not has_msm():
        print("skipped: R's msm is not installed (Debian's r-cran-msm)")
        return
    table = pd.read_csv(path)
    for name, rates in {"no covariate": None, "rates ~ dage": "dage"}.items():
        tasks = partial(theirs, path, rates), partial(ours, table, rates)
        tasks[1]()
        rounds = [[task() for task in tasks] for _ in range(REPEATS)]
        peer, own = (statistics.median(run[k][0] for run in rounds) for k in (0, 1))
        (_, peer_loglik), (_, own_loglik) = rounds[-1]
        print(
            f"{name}, medians of {REPEATS}: msm {peer:.2f} s ({peer_loglik:.4f}), mjplit "
            f"{own:.3f} s ({own_loglik:.4f}), {peer / own:.1f} times as fast"
        )


if __name__ == "__main__":
    main()
