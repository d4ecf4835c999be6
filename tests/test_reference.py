"""Real data give values that were computed independently of this project."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mjplit as mj

BEST_KNOWN = [-4817.092, -4790.933, -4782.984, -4777.946, -4774.801, -4773.211]
# (parameter, regime, from, to): (estimate, standard error), for two regimes on the ICU data.
ESTIMATES = {
    ("mixing", 1, "off", None): (0.63336, 0.16643),
    ("mixing", 1, "on", None): (0.55437, 0.13911),
    ("rate", 1, "off", "on"): (0.016574, 0.003671),
    ("rate", 1, "off", "discharged"): (0.144450, 0.010388),
    ("rate", 1, "off", "dead"): (0, np.nan),
    ("rate", 1, "on", "off"): (0.119861, 0.031068),
    ("rate", 1, "on", "discharged"): (0.014087, 0.005509),
    ("rate", 1, "on", "dead"): (0.003655, 0.005262),
    ("rate", 2, "off", "on"): (0.014381, 0.004729),
    ("rate", 2, "off", "discharged"): (0.090635, 0.016116),
    ("rate", 2, "off", "dead"): (0.010613, 0.004221),
    ("rate", 2, "on", "off"): (0.022937, 0.005990),
    ("rate", 2, "on", "discharged"): (0.010907, 0.002870),
    ("rate", 2, "on", "dead"): (0.011471, 0.002488),
}
DEATH = {1: [0.00300, 0.02918], 2: [0.13155, 0.31973]}


@pytest.fixture(params=["datasets", "file"])
def stays(request, icu, data):
    return icu if request.param == "datasets" else mj.read_histories(data / "icu.csv")


def test_icu_one_regime(stays):
    fit = mj.fit_mixture(stays, 1)
    assert fit.loglik == pytest.approx(BEST_KNOWN[0], abs=1e-3)
    assert fit.n_params == 7 and fit.aic == pytest.approx(9648.185, abs=2e-3)


def test_icu_two_regimes(stays):
    fit = mj.fit_mixture(stays)
    assert fit.converged and fit.n_params == 15
    assert fit.loglik == pytest.approx(BEST_KNOWN[1], abs=1e-3)
    assert fit.bic == pytest.approx(15 * np.log(747) - 2 * fit.loglik)
    rows = {tuple(row[:4]): row for row in fit.summary().itertuples(index=False)}
    for key, expected in ESTIMATES.items():
        assert_allclose([rows[key].estimate, rows[key].se], expected, rtol=1e-3, err_msg=str(key))
    assert [key for key, row in rows.items() if row.boundary] == [("rate", 1, "off", "dead")]
    for regime, expected in DEATH.items():
        found = fit.model.absorption_probabilities(regime).loc[["off", "on"], "dead"]
        assert found.round(5).tolist() == expected  # every digit that the reference gives


@pytest.mark.parametrize("method", ["em", "em-gradient"])
def test_the_plain_methods_reach_the_same_maximum(icu, method):
    fit, best = mj.fit_mixture(icu, method=method), mj.fit_mixture(icu)
    assert fit.converged and fit.loglik == pytest.approx(best.loglik, abs=1e-4)
    assert fit.trace["loglik"].is_monotonic_increasing and method in set(fit.trace["kind"])
    assert_allclose(fit.summary()["se"], best.summary()["se"], rtol=5e-3)


def test_the_search_finds_every_best_known_value(icu):
    found = [mj.select_mixture(icu, rng=seed, progress=False).table["loglik"] for seed in range(10)]
    assert (np.abs(np.subtract(found, BEST_KNOWN)) < 0.002).all(1).sum() >= 9
    assert (np.diff(found, axis=1) >= 0).all()
    assert mj.fit_mixture(icu, 4, rng=3).loglik == found[3][4]


def test_aic_prefers_two_regimes(icu):
    assert mj.select_mixture(icu, range(1, 4)).best.n_regimes == 2


def test_restricted_against_general(icu):
    restricted = mj.fit_mixture(icu, kind="restricted")
    assert restricted.loglik == pytest.approx(-4797.914, abs=1e-3) and restricted.n_params == 11
    summary = restricted.summary()
    assert sorted(summary.loc[summary["boundary"], "estimate"]) == [0, 1]
    test = mj.likelihood_ratio_test(restricted, mj.fit_mixture(icu))
    assert (round(test.statistic, 3), test.df, test.method) == (13.961, 4, "chi-square")
    half = test.statistic / 2
    assert test.pvalue == pytest.approx((1 + half) * np.exp(-half))


def test_liver_one_regime(liver):
    assert mj.fit_mixture(liver, 1).loglik == pytest.approx(-7414.656, abs=1e-3)
