"""Time a semi-Markov fit beside the least that any fit must do."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

import mjplit as mj

from .timing import Row, side_by_side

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


def fit(symbols: np.ndarray) -> float:
    """Read, fit, and compute the standard errors."""
    fitted = mj.fit_semi_markov(mj.read_sequences(symbols))
    fitted.summary()
    return fitted.loglik


def one_sequence() -> Iterator[Row]:
    """Fit a million steps, as numbers and as letters."""
    numbers = sequence()
    for name, symbols in {"integers": numbers, "letters": np.array(list("abc"))[numbers]}.items():
        floor, ours = side_by_side(partial(runs, symbols), partial(fit, symbols))
        yield Row(
            f"semi-Markov, a million {name}",
            "factorize and runs",
            replace(floor, result=None),
            ours,
            within=3,
        )
