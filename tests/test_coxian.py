"""Coxian stays, against matrix exponentials written out from the summary of a fit."""

from collections import defaultdict

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm
from scipy.special import gamma, roots_genlaguerre

import mjplit as mj

TWO = mj.Coxian(2)


def generator(fit, factors=None):
    """The generator on (normal 1, normal 2, low 1, low 2, dead), with `factors` on the exits."""
    first = {"normal": 0, "low": 2, "dead": 4}
    rates = np.zeros((5, 5))
    for row in fit.summary().itertuples():
        source, target = row[3:5]
        if row.parameter == "exit":
            factor = 1 if factors is None else factors[source, target]
            rates[first[source] + int(row.term[-1]) - 1, first[target]] = row.estimate * factor
        elif row.term == "advance from phase 1":
            rates[first[source], first[source] + 1] = row.estimate
    return rates - np.diag(rates.sum(1))


def by_state(shares):
    return np.add.reduceat(shares, [0, 2, 4], axis=-1)


def ratios(fit, term):
    rows = fit.summary().query("term == @term")
    return dict(zip(zip(rows["from"], rows["to"], strict=True), rows["ratio"], strict=True))


@pytest.fixture(scope="module")
def fit(liver):
    return mj.fit_mixture(liver, 1, sojourn=TWO)


@pytest.fixture(scope="module")
def stepped(liver, fit):
    return mj.fit_mixture(liver, 1, sojourn=TWO, breaks=[365], rates="treat", init=fit.model)


def test_the_icu_reaches_the_reference(icu):
    fit = mj.fit_mixture(icu, 1, sojourn=TWO)
    assert_allclose(fit.loglik, -4753.946, atol=0.01, rtol=0)
    assert fit.n_params == 15


def test_an_exit_rate_of_zero_is_on_the_boundary(fit):
    flagged = fit.summary().query("boundary")
    assert flagged["term"].tolist() == ["phase 2 / phase 1", "phase 1"]
    assert set(flagged["to"]) == {"normal"}


def test_exit_rates_have_the_errors_of_the_delta_method(fit):
    exits = fit.summary().query("parameter == 'exit' and to == 'dead' and term == 'phase 2'")
    for state, se in zip(exits["from"], exits["se"], strict=True):
        names = [f"rate[1] {state} -> dead", f"shape[1] {state} -> dead: phase 2 / phase 1"]
        rate, ratio = fit.params[names]
        slope = 2 * np.array([ratio / (1 + ratio), rate / (1 + ratio) ** 2])
        assert_allclose(se**2, slope @ fit.cov().loc[names, names] @ slope, rtol=1e-5)


def test_the_unit_of_time_and_weights_only_rescale(liver, fit):
    rows = liver.to_frame().assign(copies=2)
    rows[["start", "stop"]] /= 365
    other = mj.fit_mixture(mj.read_histories(rows, weights="copies"), 1, sojourn=TWO)
    assert_allclose(other.loglik / 2, fit.loglik + rows["to"].notna().sum() * np.log(365))
    assert_allclose(generator(other), 365 * generator(fit), atol=1e-4)


def test_one_phase_is_the_markov_model(liver):
    assert mj.fit_mixture(liver, 1, sojourn=mj.Coxian(1)).loglik == mj.fit_mixture(liver, 1).loglik


def test_predictions_begin_in_the_first_phase(fit):
    expected = by_state(expm(500 * generator(fit))[[0, 2, 4]])
    assert_allclose(fit.model.transition_matrix(500), expected, atol=1e-12)


def test_steps_and_covariates_act_on_the_exit_rates(stepped):
    (term,) = (x for x in stepped.summary()["term"].dropna().unique() if "treat" in x)
    treated, later = ratios(stepped, term), ratios(stepped, "over 365")
    early = generator(stepped, factors=treated)
    late = generator(stepped, factors={pair: treated[pair] * later[pair] for pair in later})
    expected = by_state((expm(365 * early) @ expm(635 * late))[[0, 2, 4]])
    model = stepped.model.at({"treat": "Prednisone"})
    assert_allclose(model.transition_matrix(1000), expected, atol=1e-10)
    paths = model.simulate(20_000, 1000, rng=0).to_frame()
    last = paths["to"].fillna(paths["from"]).groupby(paths["id"]).last()
    shares = last.value_counts(normalize=True)[model.states]
    assert_allclose(shares, model.occupancy(1000), atol=0.012)


def one_stay(**more):
    """A subject who has been low from day 100 to day 130."""
    rows = {"id": [1], "start": 100, "stop": 130, "from": "low", "to": None} | more
    return mj.read_histories(
        pd.DataFrame(rows),
        states=["normal", "low", "dead"],
        absorbing=["dead"],
        covariates=list(more),
    )


def still_low(rates):
    """The probability of each phase after those 30 days, without a jump."""
    return np.pad(expm(30 * rates[2:4, 2:4])[0], (2, 1))


def test_a_forecast_begins_in_the_posterior_phase(fit, stepped):
    phase = still_low(generator(fit))
    expected = by_state(phase @ expm(50 * generator(fit))) / phase.sum()
    assert_allclose(fit.model.forecast(one_stay(), 50).iloc[0], expected)

    early, late = generator(stepped), generator(stepped, factors=ratios(stepped, "over 365"))
    phase = still_low(early)
    expected = by_state(phase @ expm(235 * early) @ expm(65 * late)) / phase.sum()
    assert_allclose(stepped.model.forecast(one_stay(treat="Placebo"), 300).iloc[0], expected)


def test_a_frailty_is_integrated_out_together_with_the_phase(liver, fit):
    with pytest.warns(mj.ConvergenceWarning):  # any values will do
        frail = mj.fit_mixture(liver, 1, sojourn=TWO, frailty="gamma", init=fit.model, max_iter=1)
    variance = frail.params["frailty[1]"]
    assert variance > 0.01
    advances = generator(frail, factors=defaultdict(float))
    exits = generator(frail) - advances
    joint = 0.0
    for z, weight in zip(*roots_genlaguerre(30, 1 / variance - 1), strict=True):
        rates = advances + z * variance * exits
        joint += weight / gamma(1 / variance) * by_state(still_low(rates) @ expm(50 * rates))
    assert_allclose(frail.model.forecast(one_stay(), 50).iloc[0], joint / joint.sum(), atol=1e-7)
    initial = frail.model.occupancy(0)["low"]
    assert_allclose(frail.model.loglik(one_stay()), np.log(initial * joint.sum()), atol=1e-6)


def test_states_may_have_stays_of_different_families(liver):
    def fitted(**sojourn):
        return mj.fit_mixture(liver, 1, sojourn=sojourn)

    both, phased = fitted(low=TWO, normal="weibull"), fitted(low=TWO)
    smooth = fitted(normal="weibull")
    assert_allclose(both.loglik, phased.loglik + smooth.loglik - fitted().loglik)
    means = [smooth.model.mean_sojourn()["normal"], phased.model.mean_sojourn()["low"]]
    assert_allclose(both.model.mean_sojourn(), means, rtol=1e-3)
    paths = both.model.simulate(20_000, 1000, rng=0).to_frame()
    last = paths["to"].fillna(paths["from"]).groupby(paths["id"]).last()
    shares = last.value_counts(normalize=True)[both.model.states]
    assert_allclose(shares, both.model.occupancy(1000), atol=0.012)


def test_phases_with_a_trend(liver, fit, tmp_path):
    both = mj.fit_mixture(liver, 1, sojourn=TWO, trend="gompertz", init=fit.model)
    assert both.converged and both.n_params == fit.n_params + 4 and both.loglik > fit.loglik
    rows = both.summary().query("term == 'trend'")
    slopes = dict(zip(zip(rows["from"], rows["to"], strict=True), rows["estimate"], strict=True))
    phases = np.zeros(5)
    phases[[0, 2]] = both.model.occupancy(0)[:2]
    constant = generator(both)
    ends = {"normal": slice(0, 2), "low": slice(2, 4), "dead": slice(4, 5)}
    for day in np.arange(0.5, 1000):
        rates = constant - np.diag(np.diag(constant))
        for (source, target), slope in slopes.items():
            rates[ends[source], ends[target]] *= np.exp(slope * day)
        phases = phases @ expm(rates - np.diag(rates.sum(1)))
    assert_allclose(both.model.occupancy(1000), by_state(phases), atol=2e-4)
    assert_allclose(both.model.forecast(liver, 365).sum(axis=1), 1)
    mj.save(both, tmp_path / "both.mjplit")
    assert_allclose(mj.load(tmp_path / "both.mjplit").model.loglik(liver), both.loglik)


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        ({"sojourn": {"dead": TWO}}, "the states that are left"),
        ({"sojourn": TWO, "method": "em"}, "method must be 'auto'"),
    ],
)
def test_what_does_not_combine_is_refused(liver, choices, message):
    with pytest.raises(ValueError, match=message):
        mj.fit_mixture(liver, 1, **choices)


@pytest.mark.parametrize("n_phases", [0, 2.5, "2", 11])
def test_the_number_of_phases_is_checked(n_phases):
    with pytest.raises((TypeError, ValueError), match="n_phases"):
        mj.Coxian(n_phases)
