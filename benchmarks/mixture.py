"""Time mixture fits beside the textbook EM, the bare reduction, pandas and R's flexmix."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

import mjplit as mj

from .baselines import bare_reduction, textbook_em
from .designs import DESIGN_2018, DESIGN_2022, data_file, long_table
from .timing import Row, beside_r, require_r, side_by_side

PATHS, HORIZON = 100_000, 100

# Given the first state, the jumps of each kind are Poisson counts with the time at risk as offset.
# The last line turns their likelihood into that of the paths.
FLEXMIX = """
suppressMessages(library(flexmix))
rows <- read.csv(commandArgs(trailingOnly = TRUE)[1])
rows$kind <- factor(rows$kind); rows$first <- factor(rows$first)
starters <- table(rows$first[!duplicated(rows$id)])
work <- function() {
  fit <- flexmix(
    jumps ~ 0 + kind | id, data = rows, cluster = cbind(rows$share, 1 - rows$share),
    model = FLXMRglm(family = "poisson", offset = log(rows$time)),
    concomitant = FLXPmultinom(~first), control = list(tolerance = 1e-9, iter.max = 1000)
  )
  fit@logLik + with(rows, sum(lfactorial(jumps) - jumps * log(time))) +
    sum(starters * log(starters / sum(starters)))
}
"""


class Counted:
    """Histories as the arrays of the textbook EM."""

    def __init__(self, h: mj.Histories) -> None:
        first, jumps, exposure = h.sufficient_statistics()
        self.states, self.first = h.states, pd.get_dummies(first)
        self.source, self.target = (
            exposure.columns.get_indexer(jumps.columns.get_level_values(end)) for end in (0, 1)
        )
        self.arrays = [
            np.ascontiguousarray(table, dtype=float)
            for table in (self.first, jumps, exposure.iloc[:, self.source])
        ]

    def values(self, model: mj.MarkovMixture) -> tuple[np.ndarray, np.ndarray]:
        """Return a model's mixing probabilities and rates as the textbook EM takes them."""
        starts = [self.states.index(state) for state in self.first.columns]
        return model.mixing[starts], model.generators[:, self.source, self.target].T

    def random_start(self, seed: int) -> mj.MarkovMixture:
        """Return two regimes scattered around the pooled rates."""
        w, pooled = len(self.states), self.arrays[1].sum(0) / self.arrays[2].sum(0)
        rates = pooled[:, None] * np.random.default_rng(seed).lognormal(0, 0.3, (len(pooled), 2))
        generators = np.zeros((2, w, w))
        generators[:, self.source, self.target] = rates.T
        generators -= np.eye(w) * generators.sum(2, keepdims=True)
        return mj.MarkovMixture(np.full(w, 1 / w), np.full((w, 2), 0.5), generators, self.states)


def from_start(h: mj.Histories, start: mj.MarkovMixture) -> float:
    """Fit two regimes from one start."""
    return mj.fit_mixture(h, 2, init=start).loglik


def with_errors(source: pd.DataFrame | Path) -> float:
    """Read, fit two regimes with the defaults, and compute the standard errors."""
    fit = mj.fit_mixture(mj.read_histories(source), 2)
    fit.summary()
    return fit.loglik


def one_start() -> Iterator[Row]:
    """Give both sides the counts and the same start. Of three starts, report the worst."""
    counted = Counted(h := DESIGN_2018.simulate(PATHS, HORIZON, rng=0))
    rows, (first, jumps, time) = [], counted.arrays
    for start in map(counted.random_start, range(3)):
        theirs, ours = side_by_side(
            partial(textbook_em, first, jumps, time, *counted.values(start)),
            partial(from_start, h, start),
        )
        rows.append(
            Row(
                "100,000 paths, one start",
                "textbook EM",
                replace(theirs, result=theirs.result[0]),
                ours,
                within=0.5,
            )
        )
    yield max(rows, key=lambda row: row.ours.seconds / row.theirs.seconds)


def from_csv(
    work: str, table: pd.DataFrame, form: dict[str, Any], hints: dict[str, Any], repeats: int
) -> Row:
    """Write a table in some `form`, and fit it beside pandas reading it with `hints`."""
    with TemporaryDirectory() as folder:
        table.to_csv(path := Path(folder, "long.csv"), index=False, **form)
        theirs, ours = side_by_side(
            partial(pd.read_csv, path, **form, **hints), partial(with_errors, path), repeats=repeats
        )
    return Row(work, "pandas.read_csv", replace(theirs, result=None), ours)


def from_rows() -> Iterator[Row]:
    """Go from seven million rows to standard errors."""
    table = long_table(DESIGN_2018.simulate(PATHS, HORIZON, rng=0))
    theirs, ours = side_by_side(partial(bare_reduction, table), partial(with_errors, table))
    yield Row(
        f"{len(table) / 1e6:.1f} million rows to errors",
        "bare reduction",
        replace(theirs, result=None),
        ours,
        within=3,
    )
    yield replace(from_csv("the same from CSV", table, {}, {}, repeats=5), within=1.5)


def other_files() -> Iterator[Row]:
    """Read the same rows as other programs write them. pandas is told how, and we are not."""
    table = long_table(DESIGN_2018.simulate(PATHS, HORIZON, rng=0))
    words = table.assign(id="P" + table["id"].astype(str), state="s" + table["state"].astype(str))
    stamps = pd.Timestamp("2020-01-01") + pd.to_timedelta(table["time"], "D").dt.floor("us")
    files: dict[str, tuple[pd.DataFrame, dict[str, Any], dict[str, Any]]] = {
        "text labels": (words, {}, {}),
        "decimal commas": (table, {"sep": ";", "decimal": ","}, {}),
        "timestamps": (table.assign(time=stamps), {}, {"parse_dates": ["time"]}),
    }
    for name, (rows, form, hints) in files.items():
        yield from_csv(f"CSV with {name}", rows, form, hints, repeats=3)


def simulation() -> Iterator[Row]:
    """Simulate the paths, beside drawing a wait and a target for each spell."""
    spells = len(DESIGN_2018.simulate(PATHS, HORIZON, rng=0).to_frame())

    def draw() -> None:
        rng = np.random.default_rng(0)
        rng.standard_exponential(spells), rng.random(spells)

    theirs, ours = side_by_side(draw, partial(DESIGN_2018.simulate, PATHS, HORIZON, rng=0))
    yield Row(
        "simulating those paths",
        "the random numbers",
        theirs,
        replace(ours, result=None),
        within=20,
    )


def flexmix() -> Iterator[Row]:
    """Start flexmix at the posterior that our start gives."""
    require_r("flexmix")
    counted = Counted(h := DESIGN_2022.simulate(2000, 30, rng=0))
    start, (first, jumps, time) = counted.random_start(0), counted.arrays
    subject, kind = np.nonzero(time)
    columns = {
        "id": subject,
        "kind": kind,
        "jumps": jumps[subject, kind],
        "time": time[subject, kind],
    }
    rows = pd.DataFrame(
        columns
        | {"first": first.argmax(1)[subject], "share": start.posterior(h).to_numpy()[subject, 0]}
    )
    with TemporaryDirectory() as folder:
        rows.to_csv(path := Path(folder, "counts.csv"), index=False)
        sides = beside_r(FLEXMIX, [str(path)], partial(from_start, h, start), repeats=3)
    yield Row("2000 paths, one start", "flexmix", *sides, faster=500)


def bootstrap() -> Iterator[Row]:
    """Refit 200 resamples. The textbook EM is handed them ready made; results are means."""
    data_file("sir.cont.txt.gz")
    fit = mj.fit_mixture(h := mj.datasets.icu(), 2)
    counted, n = Counted(h), len(h)
    seeds = np.random.default_rng(0).integers(2**63, size=200)  # as `bootstrap` draws them
    drawn = [
        np.repeat(np.arange(n), np.random.default_rng(seed).multinomial(n, np.full(n, 1 / n)))
        for seed in seeds
    ]
    samples = [[array[rows] for array in counted.arrays] for rows in drawn]
    mixing, rates = counted.values(fit.model)

    def looped() -> float:
        # Both sides lift the start off the boundary by a hundredth of a jump.
        return float(
            np.mean(
                [
                    textbook_em(first, jumps, time, mixing, rates + 0.01 / time.sum(0)[:, None])[0]
                    for first, jumps, time in samples
                ]
            )
        )

    theirs, ours = side_by_side(
        looped, partial(mj.bootstrap, fit, lambda model: model.generators, 200), repeats=5
    )
    models: list[mj.MarkovMixture] = []
    mj.bootstrap(fit, lambda model: models.append(model) or model.initial[0], 200)  # type: ignore[func-returns-value]
    table, logliks = h.to_frame(), []
    for model, rows in zip(models[1:], drawn, strict=True):
        copies = table["id"].map(pd.Series(np.bincount(rows, minlength=n), h.ids))
        logliks.append(
            model.loglik(
                mj.read_histories(table.assign(copies=copies)[copies > 0], weights="copies")
            )
        )
    yield Row(
        "200 ICU bootstrap refits",
        "textbook EM",
        theirs,
        replace(ours, result=np.mean(logliks)),
        faster=10,
    )


def regime_check() -> Iterator[Row]:
    """Run the default check of the liver trial, beside the choice among Markov regimes alone."""
    liver = mj.datasets.liver()

    def select() -> float:
        return mj.select_mixture(liver, [1, 2, 3], "bic", progress=False).best.loglik

    def check() -> float:
        return mj.check_regimes(liver, progress=False).best.loglik

    theirs, ours = side_by_side(select, check, repeats=3)
    yield Row("check_regimes, liver", "select_mixture", theirs, ours)
