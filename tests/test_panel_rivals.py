"""Steps, trends and frailty on panel data."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.stats import gamma

import mjplit as mj
from mjplit.core.generators import with_diagonal
from mjplit.mixture.likelihood.frailty_quadrature import GammaFrailtyQuadrature
from mjplit.mixture.likelihood.histories import likelihood_of
from mjplit.mixture.likelihood.shaped_visits import ShapedVisits
from mjplit.mixture.likelihood.shapes import Factor, Gompertz, Step

CAV = [(1, 2), (1, 4), (2, 1), (2, 3), (2, 4), (3, 2), (3, 4)]
ILLNESS = [(1, 2), (2, 1), (2, 3)]
OPTIONS = {"allowed": ILLNESS, "progress": False}


def read(table, **more):
    return mj.read_histories(table, observation="panel", exact_entry=3, states=[1, 2, 3], **more)


@pytest.fixture(scope="module")
def table():
    rates = np.array([[0, 0.3, 0], [0.4, 0, 0.2], [0, 0, 0]])
    truth = mj.MarkovMixture(
        [1, 0, 0], [[0.5, 0.5]] * 3, with_diagonal(np.array([rates / 3, rates * 2]))
    )
    return truth.simulate(100, 4, rng=0).thin(1, exact_entry=3).to_frame()


def test_msm_with_a_break(data):
    names = {"id": "PTNUM", "time": "years"}
    h = mj.read_histories(data / "cav.csv", observation="panel", exact_entry=4, **names)
    fit = mj.fit_mixture(h, 1, allowed=CAV, breaks=[5])
    assert_allclose(fit.loglik, -1959.9980, atol=1e-4, rtol=0)
    assert fit.n_params == 14
    first = fit.summary().query("`from` == 1 and to == 2").estimate.to_numpy()
    assert_allclose([first[0], first[0] * np.exp(first[1])], [0.104165, 0.22896], rtol=2e-4)


def test_everything_at_once_is_a_product_of_solutions():
    """An uncertain visit, a death on the break, a step, a trend, two patterns and a frailty."""
    rows = {
        "id": [1, 1, 1, 1, 2, 2, 2],
        "time": [0, 1, 2.5, 3.2, 0.5, 1.2, 2],
        "state": [1, "alive", 2, "alive", 2, 1, 3],
    }
    h = read(pd.DataFrame(rows), state_sets={"alive": [1, 2]})
    allowed = np.array([[0, 1, 0], [1, 0, 1], [0, 0, 0]], dtype=bool)
    pattern = np.array([0, 1, 1, 0, 0])
    plain = likelihood_of(h, np.arange(3), allowed, pattern)
    steps = ShapedVisits(plain, [Factor(1, 2, Step(2, np.inf), "time", slice(0, 1))])
    shaped = ShapedVisits(steps, [Factor(0, 1, Gompertz(0, 1), "time", slice(1, 2))])
    rates = np.array([[0.5, 0.7, 0.2], [0.9, 0.3, 0.4]])

    def generator(u, t, slope):
        q = np.zeros((3, 3))
        q[allowed] = rates[u] * [np.exp(slope * t), 1, np.exp(0.8 * (t > 2))]
        return with_diagonal(q)

    vector = expm(generator(0, 0, 0))[0] * [1, 1, 0]
    vector = vector @ expm(generator(1, 0, 0)) @ expm(generator(1, 3, 0) / 2) * [0, 1, 0]
    exact = (vector @ expm(generator(1, 3, 0) * 0.7))[:2].sum()
    assert_allclose(steps(np.log([rates]), np.array([[0.8]]))[0][0, 0], np.log(exact))

    x = np.linspace(-9, 3, 50)
    z = np.exp(x)[:, None]

    def carry(vectors, u, start, stop):
        def forward(t, p):
            t = max(t, start + 1e-12)
            return (z * p.reshape(-1, 3) @ generator(u, t, -0.4)).ravel()

        solution = solve_ivp(forward, (start, stop), vectors.ravel(), rtol=1e-8, atol=1e-11)
        return solution.y[:, -1].reshape(-1, 3)

    weights = gamma.pdf(z, 2, scale=0.5) * z * (x[1] - x[0])
    first = carry(weights * [1, 0, 0], 0, 0, 1) * [1, 1, 0]
    first = carry(carry(first, 1, 1, 2), 1, 2, 2.5) * [0, 1, 0]
    first = carry(first, 1, 2.5, 3.2).sum(0) * [1, 1, 0]
    second = carry(carry(weights * [0, 1, 0], 0, 0.5, 1.2) * [1, 0, 0], 0, 1.2, 2)
    second = (z * second @ generator(0, 2, -0.4))[:, 2].sum()

    frail = GammaFrailtyQuadrature(shaped)
    at = np.log([rates]), np.array([[0.8, -0.4, np.log(0.5)]])
    assert_allclose(frail(*at)[0][0], np.log([first.sum(), second]), atol=2e-5, rtol=0)
    assert_allclose(frail.last_state(*at)[0], [first / first.sum(), [0, 0, 1]], atol=2e-5)


@pytest.mark.parametrize("trend", ["gompertz", "weibull"])
def test_a_trend_ignores_the_unit_and_the_order(table, trend):
    fit = mj.fit_mixture(read(table), 1, trend=trend, **OPTIONS)
    days = table.assign(time=table["time"] * 365.25).sort_values(
        "id", ascending=False, kind="stable"
    )
    other = mj.fit_mixture(read(days), 1, trend=trend, **OPTIONS)
    assert_allclose(fit.loglik - other.loglik, (table["state"] == 3).sum() * np.log(365.25))
    assert_allclose(fit.model.loglik(fit.histories), fit.loglik)


def test_a_gompertz_trend_ignores_the_origin(table):
    fits = [
        mj.fit_mixture(
            read(table.assign(time=table["time"] + origin)), 1, trend="gompertz", **OPTIONS
        )
        for origin in (0, 1000)
    ]
    assert_allclose(fits[0].loglik, fits[1].loglik)


def test_weights_are_copies(table):
    chosen = {"breaks": [2.5], "frailty": "gamma", "rates": {(1, 2): "x"}, **OPTIONS}
    table = table.assign(x=table["id"] % 2, copies=1 + (table["id"] % 3 == 0))
    again = table[table["copies"] == 2].eval("id = id + 1000")
    weighted = mj.fit_mixture(read(table, covariates="x", weights="copies"), 1, **chosen)
    copied = mj.fit_mixture(read(pd.concat([table, again]), covariates="x"), 1, **chosen)
    assert_allclose(weighted.loglik, copied.loglik)
    columns = ["estimate", "se"]
    assert_allclose(weighted.summary()[columns], copied.summary()[columns], rtol=1e-3)


@pytest.mark.parametrize("kind", ["restricted", "mover-stayer"])
def test_steps_with_regimes_are_periods(table, kind):
    h, options = read(table), {"kind": kind, "n_starts": 2, **OPTIONS}
    steps = mj.fit_mixture(h, 2, breaks=[2.5], **options)
    periods = mj.fit_mixture(h.split([2.5]), 2, rates="period", **options)
    assert_allclose(steps.loglik, periods.loglik)
