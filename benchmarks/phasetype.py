"""Time phase-type fits beside the phasedist package, on durations.csv."""

import os
import warnings
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd

import mjplit as mj

from .timing import side_by_side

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


def main() -> None:
    path = Path(os.environ.get("MJPLIT_DATA", "")) / "durations.csv"
    if not path.is_file() or not find_spec("phasedist"):
        print("Skipping phase-type fits: they need phasedist, and durations.csv in MJPLIT_DATA.")
        return
    times, start = pd.read_csv(path)["time"].to_numpy(), random_start()
    (theirs, loglik), (ours, steps), (stiff, stiff_steps), (whole, fit) = side_by_side(
        partial(their_step, times, start),
        partial(our_steps, times, start, STEPS),
        partial(our_steps, times, random_start(1e11), STIFF_STEPS),
        partial(mj.fit_phase_type, times, 5, progress=False),
    )
    ours, stiff = ours / steps.n_iter, stiff / stiff_steps.n_iter
    print(f"durations.csv, {len(times):,} lifetimes, 5 phases")
    first = steps.trace["loglik"][0]
    print(f"log-likelihood at the start: phasedist {loglik:.6f}, mjplit {first:.6f}")
    print(
        f"one EM step: phasedist {1e3 * theirs:.0f} ms, mjplit {1e3 * ours:.2f} ms, "
        f"{theirs / ours:.0f} times as fast"
    )
    print(f"with a rate of 1e11: {1e3 * stiff:.1f} ms, {stiff / ours:.1f} ordinary steps")
    print(
        f"the whole fit: {whole:.2f} s, {whole / theirs:.1f} of phasedist's steps, "
        f"reaching {fit.loglik:.3f}"
    )
