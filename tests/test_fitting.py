"""What holds for every fit, on random models, and what happens in the awkward cases."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mjplit as mj

KINDS = ["general", "restricted", "mover-stayer"]


def generators(rates):
    rates = np.array(rates, dtype=float) * (1 - np.eye(np.shape(rates)[-1]))
    return rates - np.eye(rates.shape[-1]) * rates.sum(-1, keepdims=True)


def lifetimes(times):
    table = pd.DataFrame({"id": range(len(times)), "start": 0, "stop": times})
    return mj.read_histories(table.assign(**{"from": "alive", "to": "dead"}))


def random_histories(seed):
    """Sparse rates of any magnitude, traps, few subjects or many, and times rounded or not."""
    rng = np.random.default_rng(seed)
    w, size, unit = rng.integers(2, 6), rng.integers(1, 4), 10.0 ** rng.integers(-4, 5)
    rates = rng.lognormal(0, 1, (size, w, w)) * (rng.random((size, w, w)) < 0.7)
    rates[:, 0, 1] += 0.2
    rates[:, -1] *= rng.integers(2)
    model = mj.MarkovMixture(
        rng.dirichlet(np.ones(w)), rng.dirichlet(np.ones(size), w), generators(rates)
    )
    table = model.simulate(rng.choice([25, 100, 400]), rng.choice([1, 5, 20]), rng).to_frame()
    table[["start", "stop"]] = table[["start", "stop"]].round(rng.choice([1, 12])) * unit
    return mj.read_histories(table)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(20))
def test_properties_of_a_fit(seed, kind):
    h = random_histories(seed)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Regimes .* have the same rates", mj.ConvergenceWarning)
        _, jumps, exposure = h.sufficient_statistics()
        if any(((jumps[pair] > 0) & (exposure[pair[0]] == 0)).any() for pair in jumps):
            warnings.filterwarnings("ignore", "There is no fit.*ran away", mj.ConvergenceWarning)
        selection = mj.select_mixture(h, [1, 2, 3], kind=kind, progress=False)
    assert (selection.table["loglik"].dropna().diff()[1:] > -1e-6).all()
    for fit in selection.fits.values():
        assert fit.converged and fit.loglik == pytest.approx(fit.model.loglik(h), abs=1e-6)
        assert fit.trace["loglik"].is_monotonic_increasing
        assert fit.trace["loglik"].iloc[-1] == fit.loglik
        assert fit.starts["loglik"].max() < fit.loglik + 1e-5 and fit.starts["best"].sum() == 1
        assert len(fit.params) + np.count_nonzero(fit.model.initial) - 1 == fit.n_params
        assert (np.diff(fit.model.shares[int(kind == "mover-stayer") :]) < 1e-9).all()
        assert_allclose(fit.posterior().mean(), fit.model.shares, atol=1e-5)
        assert_allclose(fit.forecast(h.exposure().mean() / len(h)).sum(axis=1), 1)
        summary = fit.summary()
        inside = summary[~summary["boundary"]]
        assert summary["se"].isna().equals(summary["boundary"]) and (inside["se"] > 0).all()
        assert ((inside["lower"] >= 0) & (inside["lower"] < inside["estimate"])).all()
        assert (inside["estimate"] < inside["upper"]).all()
        assert fit.cov().index.equals(fit.information().index) and "Rates" in repr(fit)


@pytest.mark.parametrize("seed", range(10))
def test_the_score_vanishes(seed):
    """No rate can be changed a little, or lifted off zero, with any gain."""
    h = random_histories(seed)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Regimes .* have the same rates", mj.ConvergenceWarning)
        fit = mj.fit_mixture(h)
    model, seen = fit.model, h.transition_counts().to_numpy() > 0
    for m, i, j in np.argwhere([seen, seen]):
        for step in np.array([-1e-3, 1e-3]) / h.exposure().iloc[i]:
            rates = model.generators.copy()
            rates[m, i, j] = max(rates[m, i, j] + step, 0)
            moved = mj.MarkovMixture(model.initial, model.mixing, generators(rates), model.states)
            assert moved.loglik(h) < fit.loglik + 1e-8


@pytest.mark.parametrize("method", ["auto", "em", "em-gradient"])
def test_collapsed_starts_are_recorded_and_never_win(liver, method):
    _, jumps, exposure = liver.sufficient_statistics()
    instant = (jumps["low", "dead"] > 0) & (exposure["low"] == 0)
    table = liver[instant | (np.arange(len(liver)) < 120)].to_frame()
    table["n"] = np.where(table["id"].map(instant), 4, 1)  # makes the spike easy to find
    h = mj.read_histories(table, weights="n")
    fit = mj.fit_mixture(h, 3, method=method, n_starts=80, progress=False)
    starts = fit.starts
    collapsed = starts[starts["outcome"] == "collapsed"]
    assert len(starts) == 80 and "a rate ran away" in set(collapsed["reason"])
    assert collapsed["loglik"].isna().all() and not collapsed["best"].any()
    assert fit.model.generators.max() < 10 and f"{len(collapsed)} collapsed" in repr(fit)
    with pytest.raises(mj.FitError, match="collapsed"):
        mj.fit_mixture(h, 3, method=method, init=collapsed["init"].iloc[0])


def test_the_winning_start_replays(liver, liver_fit):
    (init,) = liver_fit.starts.query("best")["init"]
    replay = mj.fit_mixture(liver, init=init)
    assert_allclose(replay.trace["loglik"][:5], liver_fit.trace["loglik"][:5], rtol=1e-12)
    assert replay.loglik == pytest.approx(liver_fit.loglik, abs=1e-8)


def test_plain_em_takes_the_papers_step(liver, liver_fit):
    init = liver_fit.starts["init"][0]
    with pytest.warns(mj.ConvergenceWarning, match="not converged"):
        fit = mj.fit_mixture(liver, init=init, method="em", max_iter=1)
    _, jumps, exposure = liver.sufficient_statistics()
    posterior = init.posterior(liver)
    expected = (jumps["low", "dead"] @ posterior) / (exposure["low"] @ posterior)
    assert_allclose(sorted(fit.model.generators[:, 1, 2]), sorted(expected))
    assert not fit.converged and "NOT CONVERGED" in repr(fit)
    assert_allclose(fit.trace["loglik"], [init.loglik(liver), fit.model.loglik(liver)])


def test_a_start_at_a_saddle_or_on_the_wrong_boundary_is_left(liver, liver_fit):
    markov = mj.fit_mixture(liver, 1).model
    twins = np.repeat(markov.generators, 2, axis=0)
    zeroed = liver_fit.model.generators * [[[1, 1, 1]], [[1, 1, 0]]]
    for mixing, rates in [(np.full((3, 2), 0.5), twins), (liver_fit.model.mixing, zeroed)]:
        init = mj.MarkovMixture(markov.initial, mixing, generators(rates), liver.states)
        assert mj.fit_mixture(liver, init=init).loglik == pytest.approx(liver_fit.loglik, abs=1e-6)


def test_data_without_a_second_regime_say_so():
    h = lifetimes(np.linspace(1, 2, 50))  # less spread out than any mixture of exponentials
    with pytest.warns(mj.ConvergenceWarning, match="same rates"):
        fit = mj.fit_mixture(h)
    assert fit.loglik == pytest.approx(mj.fit_mixture(h, 1).loglik)
    assert fit.summary()["boundary"].all() and "not identified" in repr(fit)
    mean = fit.interval(lambda model: {"all": model.mean_sojourn().iloc[0], "one": model.shares[1]})
    assert_allclose(mean["se"], [1.5 / np.sqrt(50), np.nan], rtol=1e-3)


def test_a_regime_that_never_visits_a_state_does_not_poison_the_rest():
    rates = [[[0, 1, 0], [1, 0, 0], [0, 0, 0]], [[0, 0, 3], [0, 0, 0], [2, 0, 0]]]
    h = mj.MarkovMixture([1, 0, 0], [[0.6, 0.4]] * 3, generators(rates)).simulate(200, 50, rng=0)
    fit, known = mj.fit_mixture(h), mj.fit_mixture(h, labels=h.regimes)
    assert fit.summary()["boundary"].sum() == 4 and repr(fit).count("not identified") == 2
    assert_allclose(fit.summary()["se"], known.summary()["se"], rtol=1e-6)
    assert_allclose(fit.interval(lambda m: m.mean_sojourn(1))["se"].isna(), [False, False, True])


def test_very_long_histories_do_not_underflow():
    rates = np.array([[0, 1], [1, 0]]) * np.array([1, 1.2, 30])[:, None, None]
    h = mj.MarkovMixture([1, 0], [[0.5, 0.3, 0.2]] * 2, generators(rates)).simulate(40, 1000, rng=0)
    fit, known = mj.fit_mixture(h, 3), mj.fit_mixture(h, 3, labels=h.regimes)
    assert fit.loglik == pytest.approx(known.loglik, abs=0.5) and fit.entropy > 0.98


def test_an_allowed_transition_that_never_happens(liver):
    h = liver[liver.sufficient_statistics().jumps["normal", "dead"] == 0]
    pairs = [("normal", "low"), ("normal", "dead"), ("low", "normal"), ("low", "dead")]
    for kind, extra in zip(KINDS, [2, 1, 1], strict=True):
        seen, wider = mj.fit_mixture(h, kind=kind), mj.fit_mixture(h, kind=kind, allowed=pairs)
        assert wider.loglik == seen.loglik and wider.n_params == seen.n_params + extra
        summary = wider.summary()
        unseen = (summary["from"] == "normal") & (summary["to"] == "dead")
        assert (summary.loc[unseen, "estimate"] == 0).all() and summary.loc[
            unseen, "boundary"
        ].all()
        assert_allclose(summary.loc[~unseen, "se"], seen.summary()["se"])


def test_labels_for_some_maximise_their_own_likelihood(liver, liver_fit):
    labels = liver_fit.posterior().idxmax(axis=1)[::7]
    fit = mj.fit_mixture(liver, labels=labels)

    def loglik(model):
        chosen = model.posterior(liver).loc[labels.index].to_numpy()[range(len(labels)), labels - 1]
        return model.loglik(liver) + np.log(chosen).sum()

    assert fit.loglik == pytest.approx(loglik(fit.model)) and fit.loglik > loglik(liver_fit.model)
    model, rng = fit.model, np.random.default_rng(0)
    for _ in range(20):
        rates = generators(model.generators * rng.lognormal(0, 1e-3, (2, 3, 3)))
        assert (
            loglik(mj.MarkovMixture(model.initial, model.mixing, rates, model.states)) < fit.loglik
        )
    assert fit.posterior().loc[labels.index].max(axis=1).eq(1).all()
    assert mj.bootstrap(fit, lambda model: model.shares, 5, method="parametric").n_failed == 0


def test_the_mixing_row_of_an_unused_state_holds_the_shares(liver_fit):
    assert_allclose(liver_fit.model.mixing[2], liver_fit.model.shares)


def test_no_fit_exists():
    still = mj.read_histories(pd.DataFrame({"id": 1, "time": [0, 1], "state": "a"}))
    cases = [
        (still, 1, "Nobody ever"),
        (lifetimes([0, 0]), 1, "infinite"),
        (lifetimes([1]), 2, "told apart"),
    ]
    for h, n_regimes, reason in cases:
        with pytest.raises(mj.FitError, match=reason):
            mj.fit_mixture(h, n_regimes)
    with pytest.raises(mj.FitError, match="emptied"):
        mj.fit_mixture(lifetimes([1, 2, 3]), labels={0: 1, 1: 1, 2: 1})


@pytest.mark.parametrize(
    "options",
    [
        {"n_regimes": 0},
        {"n_regimes": 2.5},
        {"n_starts": 0},
        {"method": "newton"},
        {"kind": "full"},
        {"tol": -1},
        {"tol": np.nan},
        {"max_iter": 0},
        {"init": "random"},
    ],
)
def test_a_bad_argument_is_named(liver, options):
    with pytest.raises((ValueError, TypeError), match=next(iter(options))):
        mj.fit_mixture(liver, **options)


def test_bootstrap_of_the_liver_trial_meets_no_spike(liver_fit):
    found = mj.bootstrap(liver_fit, lambda model: model.generators.max(), 100, progress=False)
    assert found.n_failed == 0 and found.replicates.max(axis=None) < 1
