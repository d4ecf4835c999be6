"""Predictions with steps, trends, shaped stays and frailty, against independent answers."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad, solve_ivp
from scipy.linalg import expm
from scipy.special import gamma

import mjplit as mj
from mjplit.core.generators import with_diagonal
from mjplit.mixture.likelihood.shapes import Gompertz, Spline, Step, Weibull
from mjplit.mixture.models.design_simulation import simulate_design
from mjplit.mixture.models.frailty import GammaFrailty
from mjplit.mixture.models.methods import parts_of
from mjplit.mixture.models.time_dependence import ShapedRate, TimeDependence

STATES = ["well", "ill", "dead"]
Q = np.array([[-1.2, 1.0, 0.2], [0.5, -1.3, 0.8], [0, 0, 0]])
LIFETIME = np.array([[-1.0, 0, 1], [0, -1, 1], [0, 0, 0]])
WEIBULL = Weibull(1.0, 1e-3)
GOMPERTZ = Gompertz(0.0, 1.0)
SPLINE = Spline((0.2, 0.6, 1.2, 2.5))


def model(generators=(Q,), variance=None, **shapes):
    """Return a model with a shape and its predictors for each argument, on every rate."""
    n = len(generators)
    plain = mj.MarkovMixture([1, 0, 0], np.full((3, n), 1 / n), generators, STATES)
    pairs = np.argwhere(generators[0] > 0).tolist()
    extensions = {}
    for argument, (shape, predictors) in shapes.items():
        extension = TimeDependence(argument, tuple(ShapedRate(*x, shape) for x in pairs), True)
        extensions[extension] = np.tile(np.resize(predictors, len(pairs) * shape.size), (n, 1))
    if variance:
        extensions[GammaFrailty()] = np.full((n, 1), np.log(variance))
    return mj.MultiStateMixture(replace(parts_of(plain), extensions=extensions))


def frail_expm(generator, variance):
    """Return the mean of exp(z generator) over a gamma frailty."""
    values, vectors = np.linalg.eig(generator)
    return vectors * (1 - variance * values) ** (-1 / variance) @ np.linalg.inv(vectors)


def states_at(h, t):
    spells = h.to_frame()
    moved = spells[(spells["stop"] <= t) & spells["to"].notna()].groupby("id")["to"].last()
    return moved.reindex(h.ids).fillna(spells.groupby("id")["from"].first())


def shares_at(h, t):
    return states_at(h, t).value_counts(normalize=True).reindex(STATES).to_numpy()


@pytest.mark.parametrize(("k", "variance"), [(0.4, None), (0.7, 2.0), (2.5, 0.3)])
def test_a_common_trend_changes_the_clock(k, variance):
    times = np.array([0, 1e-3, 0.4, 1.7, 5])
    exact = [frail_expm(Q * t**k, variance)[0] if variance else expm(Q * t**k)[0] for t in times]
    found = model(variance=variance, trend=(WEIBULL, np.log(k))).occupancy(times)
    assert_allclose(found, exact, atol=3e-5)


def test_steps_are_exact():
    stepped = model(breaks=(Step(1.0, np.inf), np.log([2, 3, 0.5, 1])))
    later = with_diagonal(Q * [[0, 2, 3], [0.5, 0, 1], [0, 0, 0]])
    assert_allclose(stepped.transition_matrix(2.5), expm(Q) @ expm(1.5 * later), atol=1e-12)
    assert_allclose(stepped.absorption_pdf(1.0), (expm(Q) @ Q)[0, 2], rtol=1e-4)
    assert_allclose(stepped.absorption_pdf(0.0), 0.2)


def test_separate_trends_solve_the_forward_equation():
    slopes = np.array([[0, 0.4, -0.5], [-0.3, 0, 0.2], [0, 0, 0]])

    def forward(t, y):
        return np.append(y[:3] @ with_diagonal(Q * np.exp(slopes * t)), y[:3])

    end = solve_ivp(forward, (0, 4), np.eye(6)[0], rtol=1e-10, atol=1e-12).y[:, -1]
    trends = model(trend=(GOMPERTZ, slopes[Q > 0]))
    assert_allclose(trends.occupancy(4), end[:3], atol=1e-5)
    assert_allclose(trends.expected_time(4).loc["well"], end[3:], rtol=1e-5)
    assert_allclose(trends.absorption_pdf(4), forward(4, end)[2], rtol=1e-4)


def test_weibull_stays_agree_with_their_laplace_transform():
    k, s = 0.7, 1.5
    leaving = -np.diag(Q)[:2]
    survival = np.array([quad(lambda t, q=q: np.exp(-s * t - q * t**k), 0, 50)[0] for q in leaving])
    kernel = (Q[:2, :2] / leaving[:, None] + np.eye(2)) * (1 - s * survival[:, None])
    exact = np.linalg.inv(np.eye(2) - kernel)[0] * survival

    stays = model(sojourn=(WEIBULL, np.log(k)))
    roots, weights = np.polynomial.legendre.leggauss(40)
    root = (roots + 1) * 1.1
    transform = 1.1 * weights * 3 * root**2 * np.exp(-s * root**3) @ stays.occupancy(root**3)
    assert_allclose(transform[:2], exact, atol=1e-5)

    means = gamma(1 + 1 / k) * leaving ** (-1 / k)
    visits = np.linalg.inv(-Q[:2, :2]) * leaving
    assert_allclose(stays.mean_sojourn(), means, rtol=1e-5)
    assert_allclose(stays.expected_time(), visits * means, rtol=1e-4)
    assert_allclose(stays.mean_absorption_time()["dead"], visits @ means, rtol=1e-4)
    markov = mj.MarkovMixture([1, 0, 0], np.ones((3, 1)), [Q], STATES)
    assert_allclose(stays.jump_chain(steps=30), markov.jump_chain(steps=30), atol=1e-6)


def test_everything_at_once_agrees_with_simulation():
    everything = model(
        (Q, Q / 3),
        variance=0.4,
        breaks=(Step(1.0, np.inf), [0.7, -0.5]),
        trend=(SPLINE, [0.3, -0.2, 0.1]),
        sojourn=(WEIBULL, np.log([0.7, 1.5, 1.2, 0.8])),
    )
    h = everything.simulate(10_000, 2.0, rng=0)
    assert_allclose(everything.occupancy([0.5, 2]), [shares_at(h, t) for t in (0.5, 2)], atol=0.013)


def test_the_jumps_under_a_trend_are_counted_on_one_clock():
    trends = model(trend=(GOMPERTZ, [0.0, 1.0, 0.5, -0.5]))
    spells = trends.simulate(10_000, np.inf, rng=0).to_frame()
    second = spells.groupby("id").head(2).groupby("id")["to"].last()
    assert_allclose(trends.jump_chain(steps=2).loc["well", "well"], (second == "well").mean(), 0.06)


def test_a_falling_hazard_leaves_survivors_and_no_mean():
    falling = model((LIFETIME,), trend=(GOMPERTZ, -0.5))
    assert_allclose(falling.absorption_probabilities()["dead"], 1 - np.exp(-2), atol=1e-6)
    assert_allclose(falling.jump_chain().loc["well", "well"], np.exp(-2), atol=1e-6)
    assert np.isinf(falling.mean_sojourn()).all()
    assert falling.expected_time().loc["well"].tolist() == [np.inf, 0]
    moment = quad(lambda t: t * np.exp(-t / 2 + 2 * np.expm1(-t / 2)), 0, 100)[0]
    assert_allclose(falling.mean_absorption_time()["dead"], moment / (1 - np.exp(-2)), rtol=1e-4)
    with pytest.raises(ValueError, match="may never be absorbed"):
        falling.simulate(3, np.inf)


@pytest.mark.parametrize(("variance", "mean"), [(0.5, 2), (0.8, 5), (1.0, np.inf), (1.5, np.inf)])
def test_a_heavy_tail_is_summed_or_infinite(variance, mean):
    for shapes in ({}, {"breaks": (Step(1.0, np.inf), 0.0)}):
        frail = model((LIFETIME,), variance, **shapes)
        assert_allclose(frail.mean_sojourn(), mean, rtol=1e-4)
        assert_allclose(frail.mean_absorption_time(), mean, rtol=1e-4)
        assert_allclose(frail.absorption_probabilities(), 1, rtol=1e-5)


def test_too_many_jumps_are_refused():
    swaps = np.array([[-1.0, 1, 0], [3, -3, 0], [0, 0, 0]])
    with pytest.raises(ValueError, match="cannot be computed to within"):
        model((swaps,), trend=(GOMPERTZ, 1.0)).transition_matrix(25)


def test_a_prediction_is_smooth_in_the_parameters():
    shapes = np.linspace(0.6, 0.9, 7)
    found = [model(trend=(WEIBULL, np.log(k))).occupancy(3)["ill"] for k in shapes]
    exact = [expm(Q * 3**k)[0, 1] for k in shapes]
    assert_allclose(np.diff(found), np.diff(exact), rtol=1e-3)


def test_a_forecast_uses_the_age_the_clock_and_the_posterior_frailty():
    rows = {"id": [1, 1, 2, 2], "time": [1, 3, 0, 0.5], "state": ["well", "well", "well", "dead"]}
    h = mj.read_histories(pd.DataFrame(rows), states=STATES, absorbing="dead")
    lifetimes = model((LIFETIME,), 0.5, trend=(GOMPERTZ, 0.3), sojourn=(WEIBULL, np.log(0.7)))
    then, now = (quad(lambda a: 0.7 * a**-0.3 * np.exp(0.3 * (1 + a)), 0, x)[0] for x in (2, 3.5))
    alive = ((1 + 0.5 * now) / (1 + 0.5 * then)) ** -2
    assert_allclose(lifetimes.forecast(h, 1.5), [[alive, 0, 1 - alive], [0, 0, 1]], atol=1e-5)
    assert_allclose(lifetimes.forecast(h, 0), np.eye(3)[[0, 2]])


def test_a_forecast_learns_the_frailty_from_the_jumps():
    rows = pd.DataFrame({"id": 1, "time": [0, 0.2, 1], "state": ["well", "ill", "ill"]})
    h = mj.read_histories(rows, states=STATES, absorbing="dead")
    shape, rate = 2 + 1, 2 + 1.2 * 0.2 + 1.3 * 0.8
    exact = frail_expm(Q * shape / rate, 1 / shape)[1]
    for shapes in ({}, {"sojourn": (WEIBULL, 0.0)}):
        assert_allclose(model(variance=0.5, **shapes).forecast(h, 1).iloc[0], exact, atol=1e-5)


@pytest.mark.parametrize("shapes", [{}, {"breaks": (Step(1.5, np.inf), [0.7, -0.5])}])
def test_a_panel_forecast_is_a_ratio_of_likelihoods(shapes):
    frail = model((Q, Q / 3), 0.6, **shapes)

    def visits(*states):
        rows = pd.DataFrame({"id": 1, "time": [0, 0.5, 1, 2.2][: len(states)], "state": states})
        known = {"states": STATES, "absorbing": "dead", "censored": {"alive": ["well", "ill"]}}
        return mj.read_histories(rows, observation="panel", **known)

    seen = ("well", "ill", "alive")
    ratios = [np.exp(frail.loglik(visits(*seen, j)) - frail.loglik(visits(*seen))) for j in STATES]
    assert_allclose(frail.forecast(visits(*seen), 1.2).iloc[0], ratios, atol=1e-5)


def test_twins_keep_their_clock_and_their_age_across_covariate_changes():
    rows = pd.DataFrame({"id": 1, "time": [1, 1.5, 3], "state": "well", "drug": [0, 1, 1]})
    h = mj.read_histories(rows, states=STATES, absorbing="dead", covariates="drug")
    baseline = model((LIFETIME,), trend=(GOMPERTZ, -0.3), sojourn=(WEIBULL, np.log(2)))
    treated = mj.MixtureRegression(baseline, {("well", "dead"): {"drug": np.log(0.5)}})
    rng = np.random.default_rng(0)
    twins, _ = simulate_design(h, parts_of(treated), np.zeros(10_000, dtype=int), rng)

    def cumulative(start, stop):
        return quad(lambda t: 2 * (t - 1) * np.exp(-0.3 * t), start, stop)[0]

    alive = np.exp(-cumulative(1, 1.5) - cumulative(1.5, 3) / 2)
    assert_allclose((states_at(twins, 3) == "well").mean(), alive, atol=0.013)
    spells = twins.to_frame()
    assert (spells["drug"] == (spells["start"] >= 1.5)).all()
    assert_allclose(treated.forecast(h, 1)["well"], np.exp(-cumulative(3, 4) / 2), atol=1e-5)


def test_the_hazard_table_has_both_clocks():
    shaped = model((Q, Q / 2), 0.5, trend=(GOMPERTZ, 0.3), sojourn=(WEIBULL, np.log(0.5)))
    table = shaped.hazard([1, 2], age=[4, 0], regime=2)
    assert_allclose(table[2, "well", "ill"], [0.5 * np.exp(0.3) / 4, np.inf])
    assert_allclose(model(variance=0.5).hazard(3), [Q[Q > 0]])
    with pytest.raises(ValueError, match="age must be one time, or 2"):
        shaped.hazard([1, 2], age=[1, 2, 3])
