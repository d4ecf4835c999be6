"""Residuals and the test of goodness of fit, for each kind of mixture fit."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm

import mjplit as mj

ALLOWED = [(i, j) for i in ("normal", "low") for j in ("normal", "low", "dead") if i != j]


@cache
def liver():
    return mj.datasets.liver()[::4]


def yearly():
    return liver().thin(365, exact_entry="dead")


def with_gaps():
    table = liver().to_frame()
    inner = table.duplicated("id") & table.duplicated("id", keep="last")
    return mj.read_histories(table[~(inner & (table["id"] % 2 == 0))], gaps=True)


def weighted():
    table = liver().to_frame()
    return mj.read_histories(table.assign(n=1 + table["id"] % 3), weights="n")


def some_labels():
    return pd.Series([1, 2] * 10, liver().ids[:20])


CASES = {
    "restricted": lambda: (liver(), 2, {"kind": "restricted"}),
    "mover-stayer": lambda: (liver(), 2, {"kind": "mover-stayer"}),
    "labels": lambda: (liver(), 2, {"labels": some_labels()}),
    "covariates": lambda: (liver().split(365), 1, {"rates": "treat + period"}),
    "gaps": lambda: (with_gaps(), 1, {}),
    "weights": lambda: (weighted(), 1, {}),
    "breaks and frailty": lambda: (liver(), 1, {"breaks": [365], "frailty": "gamma"}),
    "weibull stays": lambda: (liver(), 1, {"sojourn": "weibull"}),
    "coxian stays": lambda: (liver(), 1, {"sojourn": {"low": mj.Coxian(2)}}),
    "visits, a break": lambda: (liver().thin(365), 1, {"allowed": ALLOWED, "breaks": [730]}),
    "visits, covariates": lambda: (yearly().split(500), 1, {"allowed": ALLOWED, "rates": "period"}),
}


@pytest.mark.parametrize("case", CASES)
def test_every_kind_of_fit_is_checked(case):
    h, n_regimes, options = CASES[case]()
    fit = mj.fit_mixture(h, n_regimes, n_starts=2, progress=False, **options)
    residuals = fit.residuals()
    result = fit.goodness_of_fit(1, progress=False)
    assert np.isfinite(residuals["martingale"]).all() and np.isfinite(result.replicates).all()
    total = (residuals["martingale"] * residuals.get("weight", 1)).sum()
    for part in ("time in state", "time since entry"):
        cells = result.cells[result.cells["part"] == part]
        assert_allclose((cells["observed"] - cells["expected"]).sum(), total, atol=1e-6)
    assert result.resolution == (h.observation == "exact")


def test_a_label_is_part_of_the_past():
    fit = mj.fit_mixture(liver(), 2, labels=some_labels(), n_starts=2, progress=False)
    rows = fit.residuals().join(some_labels().rename("label"), on="id", how="inner")
    state = rows["from"].map(liver().states.index).to_numpy(int)
    exits = -fit.model.generators[rows["label"] - 1, state, state]
    assert_allclose(rows["cox_snell"], exits * (rows["stop"] - rows["start"]), atol=1e-10)


def test_a_set_of_states_is_shared_and_remembered():
    rates = np.array([[-2, 1.5, 0.5], [1, -2, 1], [0.5, 1, -1.5]]) / 3
    model = mj.MarkovMixture([1, 0, 0], np.ones((3, 1)), [rates], ["a", "b", "c"])
    table = model.simulate(150, 3, rng=0).thin(1).to_frame()
    table.loc[(table["time"] == 2) & (table["state"] != "c"), "state"] = "a or b"
    h = mj.read_histories(table, observation="panel", state_sets={"a or b": ["a", "b"]})
    fit = mj.fit_mixture(h, 1, allowed="all", progress=False)
    step = expm(fit.model.generators[0])
    residuals = fit.residuals().set_index(["id", "stop"])

    vague = residuals.xs(2, level="stop").query("`from` == 'a' and to == 'a or b'")
    shares = step[0, :2] / step[0, :2].sum()
    assert len(vague)
    assert_allclose(vague["moved"], shares[1])
    assert_allclose(vague["expected"], 1 - step[0, 0])
    assert_allclose(residuals.xs(3, level="stop")["expected"][vague.index], shares @ step[:2, 2])


def test_fractional_weights_have_residuals_and_no_test():
    h = mj.read_histories(liver().to_frame().assign(n=1.5), weights="n")
    fit = mj.fit_mixture(h, 1, progress=False)
    assert (fit.residuals()["weight"] == 1.5).all()
    with pytest.raises(mj.DataError, match="whole subjects"):
        fit.goodness_of_fit(1, progress=False)
