"""No fit, forecast or interval of a mixture gives a wrong number in silence."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm

import mjplit as mj
from mjplit.mixture.estimation import search


@pytest.fixture(scope="module")
def by_period(liver):
    return mj.fit_mixture(liver.split([365]), 1, rates="period")


def test_forecast_follows_the_period(liver, by_period):
    last = liver.to_frame().groupby("id").last(skipna=False)
    early = last[(last["stop"] < 365) & (last["to"] != "dead")]
    piecewise = mj.fit_piecewise_markov(liver, [365]).model
    state = early["to"].fillna(early["from"])
    right = [
        piecewise.transition_matrix(s, s + 3000).loc[state[k]] for k, s in early["stop"].items()
    ]
    forecast = by_period.forecast(3000).loc[early.index]
    assert_allclose(forecast, right, atol=1e-7)
    assert round(forecast["dead"].mean(), 3) == 0.669
    held = by_period.forecast(3000, {"period": "up to 365"}).loc[early.index]
    assert round(held["dead"].mean(), 3) == 0.808


def test_forecast_follows_the_period_of_a_table_read_again(by_period):
    again = mj.read_histories(by_period.histories.to_frame(), covariates="period")
    assert_allclose(by_period.model.forecast(again, 3000), by_period.forecast(3000), atol=1e-12)


@pytest.mark.parametrize("panel", [False, True])
def test_forecast_and_prevalence_follow_age_bands_and_periods_together(liver, panel):
    h = liver[liver.ids.to_series() % 2 == 0] if panel else liver
    h = h.thin(200, exact_entry="dead") if panel else h
    age = pd.Series(np.random.default_rng(0).uniform(55, 65, len(h)), h.ids)
    h = h.split([62], "band", start=age, unit=365).split([1000])
    fit = mj.fit_mixture(h, 1, allowed="all", rates={("low", "dead"): "band + period"})

    def by_steps(subject, start, stop):
        edges = np.unique(np.clip([start, (62 - age[subject]) * 365, 1000, stop], start, stop))
        matrix = np.eye(3)
        for time, length in zip(edges[:-1] + 1e-6, np.diff(edges), strict=True):
            band = "over 62" if age[subject] + time / 365 > 62 else "up to 62"
            period = "over 1000" if time > 1000 else "up to 1000"
            matrix = matrix @ expm(rates[band, period] * length)
        return matrix

    rates = {
        (band, period): fit.model.at({"band": band, "period": period}).generators[0]
        for band in ("up to 62", "over 62")
        for period in ("up to 1000", "over 1000")
    }
    rows = h.to_frame().groupby("id")
    ends, now = rows["time" if panel else "stop"].last(), fit.forecast(0)
    right = [now.loc[k].to_numpy() @ by_steps(k, ends[k], ends[k] + 2000) for k in h.ids]
    assert_allclose(fit.forecast(2000), right, atol=1e-10)
    first = rows["state" if panel else "from"].first()
    right = np.mean([by_steps(k, 0, 1500)[h.states.index(first[k])] for k in h.ids], 0)
    assert_allclose(fit.prevalence(1500)["expected"].iloc[0], right, atol=1e-10)


def test_parametric_bootstrap_follows_the_period():
    """Nearly all die in the first period, whose rate must not follow their twins into the next."""
    rng = np.random.default_rng(0)
    life = rng.exponential(1 / 1.5, 1000)
    life = np.where(life > 1, 1 + rng.exponential(10, 1000), life)
    spells = pd.DataFrame(
        {"id": range(1000), "start": 0, "stop": life.clip(max=5), "from": "alive"}
    )
    h = mj.read_histories(spells.assign(to=np.where(life < 5, "dead", None))).split([1])
    fit = mj.fit_mixture(h, 1, rates="period")
    boot = mj.bootstrap(fit, lambda model: model.effects, 50, method="parametric", progress=False)
    assert_allclose(boot.table.se, fit.summary().se.iloc[-1], rtol=0.2)


@pytest.mark.parametrize(
    "function",
    [
        lambda m: np.arange(0, 6000, 250)[
            (m.absorption_cdf(np.arange(0, 6000, 250))["dead"] >= 0.5).argmax()
        ],
        lambda m: m.occupancy(1000).round(1),
        lambda m: m.occupancy(1000).round(3),
        lambda m: m.occupancy(1000).round(6),
        lambda m: int(m.mean_sojourn()["low"]),
    ],
)
def test_a_function_that_moves_in_steps_gets_no_standard_error(liver_fit, function):
    with pytest.warns(mj.InferenceWarning, match="moves in steps"):
        table = liver_fit.interval(function)
    assert not (table["se"] == 0).any() and table["se"].isna().any()


def test_constants_among_smooth_entries_draw_no_warning(liver_fit):
    table = liver_fit.interval(lambda m: m.transition_matrix(365))
    assert (table.loc["dead", "se"] == 0).all() and (table.loc["low", "se"] > 0).all()
    mj.bootstrap(liver_fit, lambda m: m.transition_matrix(365), 20, progress=False)


@pytest.mark.parametrize("method", ["subjects", "parametric"])
def test_a_rate_with_no_events_gets_no_interval_of_zero_width(method):
    truth = mj.MarkovMixture([1, 0, 0], [[1]] * 3, [[[-1, 1, 0], [0, -1, 1], [0, 0, 0]]])
    h = truth.simulate(50, 3, rng=0)
    fit = mj.fit_mixture(h, 1, allowed="all")

    def rates(model):
        return {"seen": model.generators[0, 0, 1], "unseen": model.generators[0, 0, 2]}

    with pytest.warns(mj.InferenceWarning, match="'unseen'.*never seen"):
        table = mj.bootstrap(fit, rates, 30, method=method, progress=False).table
    assert table["upper"].isna().tolist() == [False, True]
    assert fit.interval(rates)["se"].isna().tolist() == [False, True]
    with pytest.warns(mj.InferenceWarning, match="transitions that the fit allows"):
        mj.bootstrap(mj.fit_mixture(h, 1), lambda m: rates(m)["unseen"], 30, method=method)


def test_a_rare_category_whose_rates_run_to_infinity_stops_and_is_named():
    rates = [[-0.25, 0.2, 0.05], [0.2, -0.3, 0.1], [0, 0, 0]]
    truth = mj.MarkovMixture([1, 0, 0], [[1]] * 3, [rates])
    common = truth.simulate(150, 6, rng=0).thin(1, exact_entry=3).to_frame().assign(cause="common")
    flips = {"id": 999, "time": [0, 0.9, 2.1, 3, 4.2, 5], "state": [1, 2, 1, 2, 2, 1]}
    table = pd.concat([common, pd.DataFrame(flips).assign(cause="rare")])
    h = mj.read_histories(table, observation="panel", exact_entry=3, covariates="cause")
    with pytest.warns(mj.ConvergenceWarning, match="infinite.*With cause = 'rare'"):
        fit = mj.fit_mixture(h, 1, allowed="all", rates="cause")
    assert fit.converged and fit.n_iter < 60
    alone = mj.fit_mixture(h[h.covariates["cause"] == "common"], 1, allowed="all")
    columns = ["estimate", "se"]
    assert_allclose(fit.summary()[columns][:4], alone.summary()[columns], rtol=1e-3)
    assert_allclose(fit.loglik - alone.loglik, 3 * np.log(0.6) + 2 * np.log(0.4), atol=2e-3)
    assert fit.summary()["boundary"][4:].all()


def test_a_start_that_its_model_does_not_bear_out_never_wins(liver, liver_fit, monkeypatch):
    honest = search.maximise

    def flattering(problem, starts, settings):
        runs = honest(problem, starts, settings)
        runs.loglik[np.flatnonzero(runs.outcome == "converged")[:1]] += 100
        return runs

    monkeypatch.setattr(search, "maximise", flattering)
    fit = mj.fit_mixture(liver, 2, n_starts=10)
    assert_allclose(fit.loglik, liver_fit.loglik)
    assert (fit.starts["reason"] == "its model gives another log-likelihood").sum() == 1
    with pytest.raises(mj.FitError, match="another log-likelihood"):
        mj.fit_mixture(liver, 2, n_starts=1)


def test_all_jumps_can_be_allowed(liver):
    assert mj.fit_mixture(liver, 1, allowed="all").loglik == mj.fit_mixture(liver, 1).loglik
    with pytest.raises(ValueError, match="'all' or a list"):
        mj.fit_mixture(liver, 1, allowed="every")


def test_panel_data_with_very_many_states_is_refused_before_memory_is_taken():
    states = np.column_stack([np.arange(399), np.arange(1, 400)]).ravel()
    rows = pd.DataFrame({"id": np.arange(798) // 2, "time": np.arange(798) % 2, "state": states})
    h = mj.read_histories(rows, observation="panel")
    with pytest.raises(mj.FitError, match="limit for panel data is 250"):
        mj.fit_mixture(h, 1, allowed=[(k, k + 1) for k in range(399)])


def test_twins_keep_the_gaps_in_follow_up():
    """Most of the time is in gaps, so twins without them would give too small an error."""
    rates = [[-1, 1], [1, -1]]
    h = mj.MarkovMixture([0.5, 0.5], [[1]] * 2, [rates]).simulate(200, 2, rng=0)
    first = h.to_frame()
    second = h.to_frame().assign(start=lambda t: t.start + 8, stop=lambda t: t.stop + 8)
    table = pd.concat([first, second]).assign(x=lambda t: t.id % 2)
    gapped = mj.read_histories(table, covariates="x", gaps=True)

    def rate(model):
        return getattr(model, "baseline", model).generators[0, 0, 1]

    for formula in (None, "x"):
        fit = mj.fit_mixture(gapped, 1, rates=formula)
        boot = mj.bootstrap(fit, rate, 100, method="parametric", progress=False)
        assert_allclose(boot.table.se, fit.summary().se[0], rtol=0.2)
