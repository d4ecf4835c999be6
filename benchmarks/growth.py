"""Measure how time and memory grow with the data and the model."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

import mjplit as mj
from mjplit.mixture.analysis.rival_design import simulate_truth

from . import mixture, panel, semimarkov
from .designs import DESIGN_2018, DESIGN_2022, long_table
from .timing import side_by_side

Task = Callable[[], Any]


def ring(n_states: int, n_regimes: int = 2) -> mj.MarkovMixture:
    """Return regimes of different speeds, in which each state leads to its two neighbours."""
    step = np.roll(np.eye(n_states), 1, axis=1)
    generator = 0.7 * step + 0.3 * step.T - np.eye(n_states)
    speeds = np.geomspace(1, 4, n_regimes)[:, None, None]
    return mj.MarkovMixture(
        np.full(n_states, 1 / n_states),
        np.full((n_states, n_regimes), 1 / n_regimes),
        speeds * generator,
    )


def ten_steps(fit: Callable[..., Any], *arguments: Any, **options: Any) -> None:
    """Take ten EM steps, set-up included."""
    with warnings.catch_warnings(action="ignore", category=mj.ConvergenceWarning):
        fit(*arguments, method="em", tol=0, max_iter=10, progress=False, **options)


def one_start(n: int, folder: Path) -> Task:
    h = DESIGN_2018.simulate(n, 100, rng=0)
    return partial(mixture.from_start, h, mixture.Counted(h).random_start(0))


def from_rows(n: int, folder: Path) -> Task:
    return partial(mixture.with_errors, long_table(DESIGN_2018.simulate(n, 100, rng=0)))


def from_csv(n: int, folder: Path) -> Task:
    long_table(DESIGN_2018.simulate(n, 100, rng=0)).to_csv(folder / f"{n}.csv", index=False)
    return partial(mixture.with_errors, folder / f"{n}.csv")


def simulation(n: int, folder: Path) -> Task:
    return lambda: len(DESIGN_2018.simulate(n, 100, rng=0))


def bootstrap(n: int, folder: Path) -> Task:
    fit = mj.fit_mixture(DESIGN_2022.simulate(n, 30, rng=0), 2)
    return partial(mj.bootstrap, fit, lambda model: model.mixing, 200, progress=False)


def lifetimes(n: int, folder: Path) -> Task:
    return partial(ten_steps, mj.fit_phase_type, np.random.default_rng(0).gamma(3, size=n), 5)


def sequence(n: int, folder: Path) -> Task:
    return partial(semimarkov.fit, np.resize(semimarkov.sequence(), n))


def visits(n: int, folder: Path) -> Task:
    rates = [[-0.17, 0.13, 0, 0.04], [0.22, -0.6, 0.34, 0.04], [0, 0.13, -0.44, 0.31], [0, 0, 0, 0]]
    h = mj.MarkovMixture([1, 0, 0, 0], np.ones((4, 1)), np.array([rates])).simulate(n, 6, rng=0)
    table = h.thin(1.0, exact_entry=4).to_frame().set_axis(["PTNUM", "years", "state"], axis=1)
    return partial(panel.fit, table.assign(dage=0), None)


def regime_check(n: int, folder: Path) -> Task:
    h = simulate_truth("two Markov regimes", n, np.random.default_rng(0))
    return lambda: mj.check_regimes(h, progress=False).verdict


def states(w: int, folder: Path) -> Task:
    return partial(ten_steps, mj.fit_mixture, ring(w).simulate(20_000, 10, rng=0), init=ring(w))


def states_with_errors(w: int, folder: Path) -> Task:
    h = ring(w).simulate(20_000, 10, rng=0)
    return lambda: mj.fit_mixture(h, init=ring(w), progress=False).summary()


def states_simulated(w: int, folder: Path) -> Task:
    return partial(ring(w).simulate, 20_000, 10, rng=0)


def regimes(m: int, folder: Path) -> Task:
    return partial(
        ten_steps, mj.fit_mixture, ring(4).simulate(20_000, 10, rng=0), m, init=ring(4, m)
    )


def phases(p: int, folder: Path) -> Task:
    return partial(ten_steps, mj.fit_phase_type, np.random.default_rng(0).gamma(3, size=10_000), p)


CASES: list[tuple[str, Callable[[int, Path], Task], int, int]] = [
    ("paths: one start", one_start, 100_000, 1_000_000),
    ("paths: rows to errors", from_rows, 100_000, 1_000_000),
    ("paths: CSV to errors", from_csv, 10_000, 100_000),
    ("paths: simulation", simulation, 100_000, 1_000_000),
    ("paths: 200 bootstrap refits", bootstrap, 750, 7500),
    ("lifetimes: ten EM steps", lifetimes, 10_000, 100_000),
    ("steps: semi-Markov fit", sequence, 1_000_000, 10_000_000),
    ("subjects: panel fit", visits, 600, 6000),
    ("subjects: check of regimes", regime_check, 500, 5000),
    ("states: ten EM steps", states, 4, 100),
    ("states: one start to errors", states_with_errors, 4, 100),
    ("states: simulation", states_simulated, 4, 100),
    ("regimes: ten EM steps", regimes, 2, 20),
    ("phases: ten EM steps", phases, 3, 30),
]


def rows(only: str = "") -> Iterator[dict[str, str]]:
    """Yield, for each case, the factors by which time and peak memory grow."""
    for name, make, small, large in (case for case in CASES if only in case[0]):
        with TemporaryDirectory() as folder:
            first, second = side_by_side(
                make(small, Path(folder)), make(large, Path(folder)), repeats=3
            )
        yield {
            "growing": name,
            "from": f"{small:,}",
            "to": f"{large:,}",
            "seconds": f"{first.seconds:.3g} to {second.seconds:.3g}",
            "size": f"{large / small:.0f}x",
            "time": f"{second.seconds / first.seconds:.1f}x",
            "memory": f"{second.memory / first.memory:.1f}x",
        }


def main() -> None:
    print(pd.DataFrame(rows()).to_string(index=False))
