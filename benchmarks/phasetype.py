"""Time phase-type fits beside the phasedist package, on durations.csv."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from importlib.util import find_spec

import numpy as np
import pandas as pd

import mjplit as mj

from .designs import data_file
from .timing import Row, Skipped, side_by_side

STEPS = 500
STIFF_STEPS = 20


def random_start(fastest: float = 0.0) -> mj.PhaseType:
    """Return five phases with rates below 1, and one of `fastest` more."""
    rates = np.random.default_rng(0).random((5, 6)) * (1 - np.eye(5, 6))
    rates[0, 1] += fastest
    return mj.PhaseType(np.full(5, 0.2), rates[:, :5] - np.diag(rates.sum(1)))


def our_steps(times: np.ndarray, start: mj.PhaseType, steps: int) -> mj.PhaseTypeFit:
    """Take EM steps through the public function, so that its checks and set-up are timed too."""
    with warnings.catch_warnings(action="ignore", category=mj.ConvergenceWarning):
        return mj.fit_phase_type(
            times, 5, init=start, method="em", tol=0, max_iter=steps, progress=False
        )


def their_step(times: np.ndarray, start: mj.PhaseType) -> float:
    """Take one of phasedist's EM steps; return the log-likelihood at the start."""
    from phasedist.ecph import ecph
    from phasedist.mcph import mcph

    expectation = ecph(nphases=5)
    initial, matrix, exits = (
        x.copy() for x in (start.initial, start.subintensity, start.exit_rates)
    )
    bi, zi, ni, nij = expectation.run(
        obs=times, initdist=initial, phgen=matrix, exitrates=exits, censoring=None
    )
    mcph(nphases=5, nobs=len(times)).run(bi=bi, zi=zi, ni=ni, nij=nij)
    return float(expectation.loglikelihood)


def phasedist() -> Iterator[Row]:
    """Fit five phases to 10,000 lifetimes."""
    if not find_spec("phasedist"):
        raise Skipped("the phasedist package is not installed")
    times, start = pd.read_csv(data_file("durations.csv"))["time"].to_numpy(), random_start()
    theirs, *stepping, whole = side_by_side(
        partial(their_step, times, start),
        partial(our_steps, times, start, STEPS),
        partial(our_steps, times, random_start(1e11), STIFF_STEPS),
        partial(mj.fit_phase_type, times, 5, progress=False),
    )
    ours, stiff = (
        replace(
            side, seconds=side.seconds / side.result.n_iter, result=side.result.trace["loglik"][0]
        )
        for side in stepping
    )
    yield Row("phase-type, one EM step", "phasedist", theirs, ours, faster=200)
    yield Row("the same with a rate of 1e11", "an ordinary step", ours, stiff, within=20)
    yield Row(
        "phase-type, the whole fit",
        "one phasedist step",
        theirs,
        replace(whole, result=whole.result.loglik),
        within=10,
    )
