"""Time a semi-Markov fit beside the least that any fit must do."""

import tracemalloc
from functools import partial

import numpy as np
import pandas as pd

import mjplit as mj

from .timing import side_by_side

STEPS = 1_000_000


def sequence() -> np.ndarray:
    """Return a sequence of three states, with stays of four steps on average."""
    rng = np.random.default_rng(0)
    return np.repeat(rng.integers(1, 3, STEPS).cumsum() % 3, 1 + rng.poisson(3, STEPS))[:STEPS]


def runs(symbols: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the state and length of each run."""
    codes = pd.factorize(symbols)[0]
    starts = np.flatnonzero(np.append(True, codes[1:] != codes[:-1]))
    return codes[starts], np.diff(starts, append=len(codes))


def fit(symbols: np.ndarray) -> pd.DataFrame:
    """Read, fit, and compute the standard errors."""
    return mj.fit_semi_markov(mj.read_sequences(symbols)).summary()


def main() -> None:
    numbers = sequence()
    print(f"One sequence of {STEPS:,} steps, read and fitted with standard errors")
    for name, symbols in {"integers": numbers, "letters": np.array(list("abc"))[numbers]}.items():
        (floor, _), (ours, _) = side_by_side(partial(runs, symbols), partial(fit, symbols))
        print(
            f"{name}: factorize and runs {1e3 * floor:.1f} ms, mjplit {1e3 * ours:.1f} ms, "
            f"ratio {ours / floor:.2f}"
        )
    for longest in (10_000, 100_000):
        symbols = np.repeat([0, 1, 0, 1], [longest, 2, 5, 3])
        tracemalloc.start()
        fit(symbols)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(f"peak memory with a stay of {longest:,} steps: {peak / 1e6:.1f} MB")
