"""Panel data: reading visits, and fitting to them."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import expm

import mjplit as mj
from mjplit.core.generators import with_diagonal

CAV = [(1, 2), (1, 4), (2, 1), (2, 3), (2, 4), (3, 2), (3, 4)]
LIVER = [("normal", "low"), ("normal", "dead"), ("low", "normal"), ("low", "dead")]


def read_cav(data, exact_entry=4):
    names = {"id": "PTNUM", "time": "years", "covariates": "dage"}
    return mj.read_histories(
        data / "cav.csv", observation="panel", exact_entry=exact_entry, **names
    )


@pytest.fixture(scope="module")
def yearly(liver):
    return liver.thin(365, exact_entry="dead")


def test_msm_without_exact_deaths(data):
    fit = mj.fit_mixture(read_cav(data, ()), 1, allowed=CAV)
    assert_allclose(fit.loglik, -1993.0435, atol=1e-4, rtol=0)


def test_msm_with_exact_deaths(data):
    fit = mj.fit_mixture(read_cav(data), 1, allowed=CAV)
    assert_allclose(fit.loglik, -1984.3989, atol=1e-4, rtol=0)
    rates = [0.127874, 0.042485, 0.225101, 0.342594, 0.040268, 0.130624, 0.306458]
    assert_allclose(fit.params, rates, atol=1e-5, rtol=0)
    assert_allclose(fit.summary().se[0], 0.009023, atol=1e-6, rtol=0)


def test_msm_with_a_covariate(data):
    fit = mj.fit_mixture(read_cav(data), 1, allowed=CAV, rates="dage")
    assert_allclose(fit.loglik, -1965.4555, atol=1e-4, rtol=0)
    first = fit.summary().dropna(subset="term").iloc[0]
    ratios = first[["ratio", "ratio_lower", "ratio_upper"]].astype(float)
    assert_allclose(ratios, [1.019815, 1.007617, 1.032161], rtol=2e-5)  # msm 1.7's hazard.msm


def test_defaults_reach_the_best_two_regimes(data):
    fit = mj.fit_mixture(read_cav(data), 2, allowed=CAV, progress=False)
    assert_allclose(fit.loglik, -1950.032, atol=1e-3, rtol=0)
    assert_allclose(fit.shares, [0.95, 0.05], atol=0.005)


def literal_loglik(model, table, sets, exact):
    """Multiply matrices along each history, for each regime."""
    total, states = 0.0, model.states
    for _, rows in table.groupby("id"):
        first = states.index(rows["state"].iloc[0])
        density = 0.0
        for share, q in zip(model.mixing[first], model.generators, strict=True):
            vector = np.eye(len(states))[first] * share * model.initial[first]
            for (start, _), (stop, record) in pairwise(
                zip(rows["time"], rows["state"], strict=True)
            ):
                vector = vector @ expm(q * (stop - start))
                vector = vector @ q if record in exact else vector
                vector = vector * [state in sets.get(record, [record]) for state in states]
            density += vector.sum()
        total += np.log(density)
    return total


@settings(max_examples=25)
@given(st.integers(0, 2**32), st.sampled_from([(), (4,), (4, 5)]), st.floats(-3, 3))
def test_loglik_is_the_product_of_matrices(seed, exact, log_unit):
    rng, unit = np.random.default_rng(seed), 10**log_unit
    rates = rng.lognormal(-1, 1, (2, 5, 5)) * (rng.random((2, 5, 5)) < 0.7)
    rates[:, :3, 3:] += 0.02
    rates[:, 3:] = 0
    model = mj.MarkovMixture(
        [0.5, 0.3, 0.2, 0, 0], rng.dirichlet([2, 2], 5), with_diagonal(rates / unit)
    )
    visits = pd.DataFrame({"id": rng.integers(1, 9, 40), "time": rng.uniform(0, 4 * unit, 40)})
    table = model.simulate(8, 3 * unit, rng).thin(visits, exact_entry=exact).to_frame()
    blurred = table["state"].isin([1, 2]) & (table["time"] > 0) & (rng.random(len(table)) < 0.6)
    table["state"] = table["state"].astype(object).mask(blurred, "mild")
    arguments = {"observation": "panel", "exact_entry": exact, "absorbing": [4, 5]}
    h = mj.read_histories(table, states=[5, 3, 1, 2, 4], state_sets={"mild": [1, 2]}, **arguments)
    expected = literal_loglik(model, table, {"mild": [1, 2], "censored": [1, 2, 3]}, exact)
    assert_allclose(model.loglik(h), expected, rtol=1e-9)
    split = h.split(np.sort(rng.uniform(0, 3 * unit, 3)))
    assert_allclose(model.loglik(split), expected, rtol=1e-9)
    assert_allclose(model.forecast(split, unit), model.forecast(h, unit), atol=1e-10)
    again = mj.read_histories(
        split.to_frame(), states=h.states, state_sets=split.state_sets, **arguments
    )
    assert_allclose(model.loglik(again), expected, rtol=1e-9)


def test_the_unit_of_time_only_rescales(yearly):
    table = yearly.to_frame()
    years = mj.read_histories(
        table.eval("time = time / 365"),
        observation="panel",
        exact_entry="dead",
        states=yearly.states,
    )
    a, b = (mj.fit_mixture(h, 2, allowed=LIVER, n_starts=2) for h in (yearly, years))
    assert_allclose(b.loglik - a.loglik, (table["state"] == "dead").sum() * np.log(365))
    assert_allclose(b.model.generators, 365 * a.model.generators, rtol=1e-4)
    assert_allclose(a.model.loglik(yearly), a.loglik)


def test_one_rate_that_runs_to_infinity_spares_the_others():
    """Nobody is ever seen in b, so the data are those of one exponential wait."""
    waits = mj.MarkovMixture([1, 0], [[1], [1]], [[[-0.4, 0.4], [0, 0]]], ["a", "c"])
    table = waits.simulate(300, 4, rng=0).thin(1).to_frame()
    direct = mj.fit_mixture(mj.read_histories(table, observation="panel"), 1, allowed=[("a", "c")])
    h = mj.read_histories(table, observation="panel", states=["a", "b", "c"])
    with pytest.warns(mj.ConvergenceWarning, match=r"run to infinity.*: 'rate\[1\] b -> c'\."):
        fit = mj.fit_mixture(h, 1, allowed=[("a", "b"), ("b", "c")])
    assert fit.converged and fit.summary()["boundary"].tolist() == [False, True]
    assert "boundary" in repr(fit)
    ours, theirs = (f.summary().loc[0, ["estimate", "se"]].astype(float) for f in (fit, direct))
    assert_allclose(ours, theirs, rtol=1e-4)


def test_a_forecast_does_not_depend_on_who_else_is_in_the_table(yearly):
    model = mj.fit_mixture(yearly, 1, allowed=LIVER).model
    rows = [(1, 0, "normal"), (1, 400, "censored"), (2, 0, "normal"), (2, 300, "low")]
    table = pd.DataFrame(rows, columns=["id", "time", "state"])
    alive = model.transition_matrix(400).loc["normal"] * [1, 1, 0]
    for part in (table[:2], table):
        found = model.forecast(mj.read_histories(part, observation="panel"), 0)
        assert_allclose(found.loc[1], alive / alive.sum())


def test_bootstraps_and_tests_take_visits(yearly):
    fit = mj.fit_mixture(yearly, 1, allowed=LIVER)
    for method in ("subjects", "parametric"):
        found = mj.bootstrap(
            fit, lambda m: m.generators[0, 1, 0], 30, method=method, progress=False
        )
        assert 0.6 < found.table.se[0] / fit.summary().se[2] < 1.5
    treated = mj.fit_mixture(yearly, 1, allowed=LIVER, rates="treat")
    test = mj.likelihood_ratio_test(fit, treated, 20, progress=False)
    assert test.df == 4 and 2 < test.replicates.mean() < 6.5
    periods = mj.fit_mixture(yearly.split([500]), 1, allowed=LIVER, rates={LIVER[3]: "period"})
    assert mj.likelihood_ratio_test(fit, periods).df == 1


def test_labels_and_stayers(yearly, liver):
    with pytest.raises(mj.DataError, match="means a stayer"):
        mj.fit_mixture(yearly, 2, kind="mover-stayer", allowed=LIVER, labels={1: 1})
    stayers = mj.fit_mixture(yearly, 2, kind="mover-stayer", allowed=LIVER, n_starts=2)
    assert not stayers.model.generators[0].any()
    assert_allclose(stayers.model.loglik(yearly), stayers.loglik)
    arm = (liver.covariates["treat"] == "Prednisone") + 1
    known = mj.fit_mixture(yearly, 2, allowed=LIVER, labels=arm)
    alone = mj.fit_mixture(yearly[arm == 2], 1, allowed=LIVER).summary()[["estimate", "se"]]
    assert_allclose(known.summary()[["estimate", "se"]][-4:], alone, rtol=1e-4)


@pytest.mark.parametrize(
    "use",
    [
        lambda h: h.transition_counts(),
        lambda h: h.exposure(),
        lambda h: h.sufficient_statistics(),
        lambda h: h.summary(),
        lambda h: h.cut(100),
        lambda h: h.merge_states({"low": "normal"}),
        lambda h: h.on_grid(365),
        lambda h: h.thin(730),
        mj.aalen_johansen,
        mj.fit_semi_markov,
        lambda h: mj.fit_piecewise_markov(h, [365]),
    ],
)
def test_what_needs_exact_paths_refuses_visits(yearly, use):
    with pytest.raises(mj.DataError, match="panel data"):
        use(yearly)


@pytest.mark.parametrize("covariates", [(), "treat"])
def test_visits_read_as_exact_draw_a_warning(yearly, covariates):
    with pytest.warns(mj.DataWarning, match="observation=.panel."):
        mj.read_histories(yearly.to_frame(), covariates=covariates)
