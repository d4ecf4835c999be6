"""Time mixture fits beside the textbook EM, and print ratios."""

from functools import partial

import numpy as np
import pandas as pd

import mjplit as mj

from .baselines import textbook_em
from .timing import side_by_side

# Frydman and Surya (2018), section 5.
DESIGN_2018 = mj.MarkovMixture(
    initial=[0.1, 0.2, 0.3, 0.4],
    mixing=[[0.4, 0.6], [0.5, 0.5], [0.6, 0.4], [0.7, 0.3]],
    generators=[
        [
            [-0.9632, 0.3312, 0.3127, 0.3193],
            [0.3758, -0.9101, 0.3660, 0.1683],
            [0.4107, 0.4378, -0.9994, 0.1509],
            [0.2675, 0.1543, 0.2010, -0.6228],
        ],
        [
            [-0.9519, 0.4795, 0.3039, 0.1685],
            [0.0746, -0.5499, 0.2335, 0.2418],
            [0.1913, 0.0667, -0.2752, 0.0172],
            [0.1627, 0.1663, 0.2614, -0.5904],
        ],
    ],
)


def one_start(h: mj.Histories, seed: int) -> dict[str, float]:
    """Fit two regimes from one start, which both sides are given, along with the counts."""
    first, jumps, exposure = h.sufficient_statistics()
    source, target = (jumps.columns.get_level_values(end).to_numpy() - 1 for end in (0, 1))
    starts, events, at_risk = (
        np.ascontiguousarray(table, dtype=float)
        for table in (pd.get_dummies(first), jumps, exposure.iloc[:, source])
    )
    pooled = events.sum(0) / at_risk.sum(0)
    rates = pooled[:, None] * np.random.default_rng(seed).lognormal(0, 0.3, (len(pooled), 2))
    mixing, generators = np.full((4, 2), 0.5), np.zeros((2, 4, 4))
    generators[:, source, target] = rates.T
    generators -= np.eye(4) * generators.sum(2, keepdims=True)
    start = mj.MarkovMixture(DESIGN_2018.initial, mixing, generators)

    (theirs, (loglik, _)), (ours, fit) = side_by_side(
        partial(textbook_em, starts, events, at_risk, mixing, rates),
        partial(mj.fit_mixture, h, 2, init=start),
    )
    return {
        "textbook (s)": theirs,
        "mjplit (s)": ours,
        "ratio": ours / theirs,
        "loglik gained": fit.loglik - loglik,
    }


def defaults(h: mj.Histories) -> dict[str, float]:
    """Time the default search, as a guide."""
    (fit, _), (selection, _) = side_by_side(
        lambda: mj.fit_mixture(h, 2).summary(), partial(mj.select_mixture, h, progress=False)
    )
    return {"2 regimes, with errors (s)": fit, "1 to 6 regimes (s)": selection}


def main() -> None:
    h = DESIGN_2018.simulate(100_000, horizon=100, rng=0)
    table = pd.DataFrame([one_start(h, seed) for seed in range(3)]).rename_axis("start")
    print("2018 design, 100,000 paths, two regimes, one start, from counts")
    print(table.to_string(float_format="{:.3g}".format))

    real = {"liver": mj.datasets.liver()}
    try:
        real["ICU"] = mj.datasets.icu()
    except mj.DataError as error:
        print(f"\nSkipping the ICU data. {error}")
    print("\nThe default search on real data")
    print(pd.DataFrame({name: defaults(h) for name, h in real.items()}).T.round(3).to_string())
