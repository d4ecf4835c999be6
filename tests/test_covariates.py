"""Covariates on the rates and on membership."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mjplit as mj
from mjplit.core.generators import with_diagonal
from mjplit.mixture.analysis.fitting import finish, searching
from mjplit.mixture.estimation.general.objective import general_objective
from mjplit.mixture.estimation.search import find_maximum

RATES = [[[0, 0.2, 0.05], [0.7, 0, 0.1], [0, 0, 0]], [[0, 1.2, 0.15], [0.3, 0, 0.4], [0, 0, 0]]]
BASELINE = mj.MarkovMixture([0.5, 0.5, 0], [[0.6, 0.4]] * 3, with_diagonal(np.array(RATES)))
TRUTH = mj.MixtureRegression(BASELINE, {(1, 2): {"x": 0.4}, (2, 3): {"x": -0.3}}, {"x": 0.6})
ALLOWED = [(1, 2), (1, 3), (2, 1), (2, 3)]


def sample(seed, n=400):
    rng = np.random.default_rng(seed)
    people = pd.DataFrame({"x": rng.integers(-2, 4, n), "group": rng.choice(list("abc"), n)})
    return TRUTH.simulate(n, 8, rng, covariates=people)


def reread(table, **arguments):
    return mj.read_histories(table, covariates=["x", "group"], **arguments)


@pytest.fixture(scope="module")
def h():
    return sample(0)


@pytest.fixture(scope="module")
def fit(h):
    return mj.fit_mixture(h, 2, rates="x", membership="x", init=TRUTH)


def test_one_regime_is_the_poisson_regression(icu):
    fit = mj.fit_mixture(icu, 1, rates="age + sex")
    assert_allclose(fit.loglik + 517.668, -4286.448, atol=1e-3, rtol=0)
    rows = fit.summary().query("`from` == 'on' and to == 'off'").dropna(subset="term")
    expected = [[-0.0105476, 0.0032746], [-0.144926, 0.114614]]
    assert_allclose(rows[["estimate", "se"]], expected, rtol=5e-5)
    assert_allclose(rows["ratio"], np.exp(rows["estimate"]))


def test_defaults_reach_the_best_membership_fit(icu):
    fit = mj.fit_mixture(icu, 2, membership="age + sex", progress=False)
    assert_allclose(fit.loglik, -4787.225, atol=1e-3, rtol=0)
    assert fit.n_params == 17 and fit.summary()["boundary"].sum() == 1


@pytest.mark.parametrize("kind", ["general", "restricted", "mover-stayer"])
def test_without_terms_the_two_routes_agree(liver, kind):
    plain = mj.fit_mixture(liver, 2, kind=kind)
    spec = replace(plain._estimates.spec)
    vars(spec)["objective"] = general_objective(spec)
    with searching(spec, "auto", 1e-8, 1000, progress=False) as options:
        search = find_maximum(spec.objective, 2, options, np.random.default_rng(0), n_starts=4)
    other = finish(spec, search, 4)
    assert_allclose(other.loglik, plain.loglik, atol=1e-6, rtol=0)
    assert other.n_params == plain.n_params
    for cov in ("observed", "huber", "complete"):
        pd.testing.assert_frame_equal(other.summary(cov=cov), plain.summary(cov=cov), rtol=1e-3)


def from_params(params, fit):
    """Build a model from the free parameters of a fit, by their names alone."""
    size, rates = fit.n_regimes, np.zeros((fit.n_regimes, 3, 3))
    mixing, speeds, effects = np.full((3, size), 1 / size), np.ones((size, 3, 1)), {}
    for m in range(size):
        for i in (1, 2):
            mixing[i - 1, m] = params.get(f"mixing[{m + 1}] {i}", 0)
            speeds[m, i - 1] = params.get(f"speed[{m + 1}] {i}", 1)
        for i, j in ALLOWED:
            rates[m, i - 1, j - 1] = params.get(f"rate[{m + 1}] {i} -> {j}", 0)
            own = params.get(f"rate[{m + 1}] {i} -> {j}: x", params.get(f"rate {i} -> {j}: x", 0))
            effects.setdefault((i, j), {"x": []})["x"].append(own)
    mixing[:, -1] = 1 - mixing[:, :-1].sum(1)
    rates = speeds * rates[-1] if fit.kind == "restricted" else rates
    baseline = mj.MarkovMixture(fit.model.baseline.initial, mixing, with_diagonal(rates))
    return mj.MixtureRegression(baseline, effects, {"x": params["mixing[1]: x"]})


@pytest.mark.parametrize(
    ("kind", "effects", "panel"),
    [
        ("general", "by-regime", False),
        ("restricted", "shared", False),
        ("mover-stayer", "by-regime", False),
        ("general", "shared", True),
    ],
)
def test_information_in_the_users_units_matches_finite_differences(h, kind, effects, panel):
    data = h.thin(0.5, exact_entry=3).split([2.2]) if panel else h
    if kind == "mover-stayer":
        still = pd.DataFrame({"id": -np.arange(40), "start": 0, "stop": 8, "group": "a"})
        still = still.assign(x=still["id"] % 5, **{"from": 1 + still["id"] % 2})
        data = reread(pd.concat([h.to_frame(), still]))
    formulas = {"rates": {(1, 2): "x", (2, 3): "x"}, "membership": "x", "effects": effects}
    fit = mj.fit_mixture(data, 2, kind=kind, allowed=ALLOWED, init=TRUTH, **formulas)
    assert len(fit.params) + 1 == fit.n_params
    assert_allclose(from_params(fit.params, fit).loglik(data), fit.loglik, rtol=1e-12)
    information, errors = fit.information().to_numpy(), np.sqrt(np.diag(fit.cov()))
    assert_allclose(fit.cov() @ information, np.eye(len(errors)), atol=1e-7)
    for step in 3e-3 * errors * np.random.default_rng(0).normal(size=(5, len(errors))):
        up, down = (from_params(fit.params + s * step, fit).loglik(data) for s in (1, -1))
        assert_allclose(2 * fit.loglik - up - down, step @ information @ step, rtol=1e-3)
        assert abs(up - down) < 1e-6


def test_units_of_time_and_of_covariates_change_nothing_else(h, fit):
    table = h.to_frame().eval("start = start * 1e4\nstop = stop * 1e4\nx = 2e6 + x * 1e3")
    with pytest.warns(mj.ConvergenceWarning, match="Centre the terms"):
        other = mj.fit_mixture(reread(table[::-1]), 2, rates="x", membership="x", n_starts=4)
    assert "at its mean" in repr(other.model)
    jumps = h.transition_counts().to_numpy().sum()
    assert_allclose(other.loglik + jumps * np.log(1e4), fit.loglik, rtol=1e-10)
    ours, theirs = (f.summary().dropna(subset="term")[["estimate", "se"]] for f in (fit, other))
    assert_allclose(theirs * 1e3, ours, rtol=1e-4)
    moved = other.model.at({"x": 2e6 + 1e3}).generators * 1e4
    assert_allclose(moved, fit.model.at({"x": 1}).generators, rtol=1e-4)


@pytest.mark.filterwarnings("ignore:With every term at 0")
def test_nearly_collinear_terms_fit_as_well_as_centred_ones(h):
    def fitted(formula):
        rates = {(1, 2): formula, (2, 3): "group"}
        return mj.fit_mixture(h, 2, rates=rates, membership=formula, init=BASELINE)

    near, far = fitted("x + I(x ** 2)"), fitted("I(x + 2000) + I((x + 2000) ** 2)")
    assert_allclose(far.loglik, near.loglik, rtol=1e-9)
    ours, theirs = (f.summary().dropna(subset="term")[["estimate", "se"]] for f in (near, far))
    assert_allclose(theirs.iloc[[1, 3, 4, 5]], ours.iloc[[1, 3, 4, 5]], rtol=1e-3)
    spec, values = far._estimates.spec, far._estimates.values
    assert_allclose(spec.values_of(spec.model(values)), values, rtol=1e-6)


def test_weights_are_copies_and_splitting_changes_nothing(h, fit):
    table = h.to_frame()
    arguments = {"rates": "x", "membership": "x", "init": TRUTH}
    copied = pd.concat([table, table[table["id"] % 2 == 1].eval("id = -id")])
    weighted = reread(table.assign(n=1 + table["id"] % 2), weights="n")
    tiny = reread(table.assign(n=1e-4), weights="n")
    a, b, c, d = (
        mj.fit_mixture(x, 2, **arguments) for x in (reread(copied), weighted, h.split([1, 3]), tiny)
    )
    pd.testing.assert_frame_equal(a.summary(), b.summary(), rtol=1e-5)
    pd.testing.assert_frame_equal(c.summary(), fit.summary(), rtol=1e-5)
    assert_allclose(d.summary().se, 100 * fit.summary().se, rtol=1e-4)


def test_delta_method_bootstraps_and_summary_agree(fit):
    def effect(model):
        return model.effects["rate 1 -> 2: x"]

    se = np.sqrt(fit.cov().loc["rate 1 -> 2: x", "rate 1 -> 2: x"])
    assert_allclose(fit.interval(effect).se, se, rtol=1e-5)
    for method, kind in [("subjects", "huber"), ("parametric", "observed")]:
        found = mj.bootstrap(fit, effect, 30, method=method, progress=False)
        expected = np.sqrt(fit.cov(kind).loc["rate 1 -> 2: x", "rate 1 -> 2: x"])
        assert found.n_failed == 0 and 0.6 < found.table.se[0] / expected < 1.5
    with ThreadPoolExecutor(2) as pool:
        shared = mj.bootstrap(pickle.loads(pickle.dumps(fit)), effect, 3, executor=pool)
    assert_allclose(shared.replicates, mj.bootstrap(fit, effect, 3).replicates)


def test_selection_replay_and_plain_em(h, fit):
    formulas = {"rates": "x", "membership": "x"}
    selection = mj.select_mixture(h, [1, 2], "bic", n_starts=4, **formulas)
    assert selection.best.n_regimes == 2 and "prefers 2" in repr(selection)
    assert_allclose(selection.best.loglik, fit.loglik)
    assert_allclose(selection.fits[1].loglik, mj.fit_mixture(h, 1, rates="x").loglik)
    start = selection.best.starts.query("best")["init"].iloc[0]
    replay = mj.fit_mixture(h, 2, init=start, method="em", tol=1e-5, **formulas)
    assert replay.trace["loglik"].is_monotonic_increasing
    assert_allclose(replay.loglik, fit.loglik, atol=1e-2, rtol=0)
    assert_allclose(fit.posterior().mean(), fit.shares, atol=1e-6)
    with pytest.raises(ValueError, match="'auto' or 'em'"):
        mj.fit_mixture(h, 2, method="em-gradient", **formulas)


def test_a_reference_category_without_events_is_named(h):
    table = h.to_frame()
    dead = table["id"].isin(table.query("`from` == 1 and to == 3")["id"])
    table["group"] = table["group"].mask(dead & (table["group"] == "a"), "b")
    with pytest.warns(mj.ConvergenceWarning, match="Nobody with group = 'a' jumps from 1 to 3"):
        fit = mj.fit_mixture(reread(table), 1, rates="group")
    summary = fit.summary()
    assert summary["boundary"].equals((summary["from"] == 1) & (summary["to"] == 3))
    contrast = fit.interval(lambda model: model.effects.filter(like="1 -> 3").diff().iloc[-1])
    deaths = table.query("`from` == 1 and to == 3")["group"].value_counts()
    assert_allclose(contrast.se, np.sqrt((1 / deaths).sum()), rtol=1e-4)


def test_a_covariate_that_separates_the_regimes_is_named(h):
    data = reread(h.to_frame().assign(x=lambda t: t["id"].map(h.regimes)))
    with pytest.warns(mj.ConvergenceWarning, match=r"infinite.*mixing\[1\]: x"):
        fit = mj.fit_mixture(data, 2, labels=h.regimes, membership="x")
    assert fit.summary()["boundary"].equals(fit.summary()["parameter"] == "mixing")


def test_a_transition_that_never_happens_has_no_effects(h):
    data = h[~h.ids.isin(h.to_frame().query("`from` == 1 and to == 3")["id"])]
    fit = mj.fit_mixture(data, 1, allowed=ALLOWED, rates="x")
    rows = fit.summary().query("`from` == 1 and to == 3")
    assert_allclose(rows["estimate"], [0, np.nan])
    assert fit.summary()["boundary"].sum() == 2
    assert_allclose(fit.loglik, mj.fit_mixture(data, 1, rates="x").loglik)


def test_identical_regimes_get_no_standard_errors(h):
    one = mj.fit_mixture(h, 1).model
    twins = mj.MarkovMixture(one.initial, [[0.5, 0.5]] * 3, one.generators[[0, 0]])
    with pytest.warns(mj.ConvergenceWarning, match="same rates"):
        fit = mj.fit_mixture(h, 2, rates="x", init=twins, method="em")
    assert fit.summary().query("term.isna()")["boundary"].all()


def test_missing_covariates_are_counted(h, fit):
    table = h.to_frame()
    table["x"] = table["x"].mask(table.index.isin([3, 4, 9]))
    with pytest.raises(mj.DataError, match=r"3 such rows.*Fill"):
        reread(table)
    with pytest.raises(mj.DataError, match="needs the covariate 'x'"):
        fit.model.posterior(BASELINE.simulate(3, 1, rng=0))
