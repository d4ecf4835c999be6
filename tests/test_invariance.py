"""Things that must not change an answer: the seed, row order, the unit, copies, names."""

import pickle
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import mjplit as mj

NUMBERS = ["estimate", "se", "lower", "upper"]


@pytest.fixture(params=["icu", "liver"])
def h(request):
    return request.getfixturevalue(request.param)


def reread(h, table, **options):
    return mj.read_histories(table, states=h.states, **options)


def test_twenty_seeds_agree(h):
    first = mj.fit_mixture(h)
    for seed in range(1, 21):
        fit = mj.fit_mixture(h, rng=seed)
        assert fit.loglik == pytest.approx(first.loglik, abs=1e-8)
        assert_frame_equal(fit.summary(), first.summary(), rtol=1e-4, atol=0)


def test_row_order(h):
    shuffled = reread(h, h.to_frame().sample(frac=1, random_state=0))
    assert_frame_equal(
        mj.fit_mixture(shuffled).summary(), mj.fit_mixture(h).summary(), check_exact=True
    )


@pytest.mark.parametrize("kind", ["general", "restricted", "mover-stayer"])
@pytest.mark.parametrize("factor", [86_400, 1 / 365.25, 1e-12, 1e15])
def test_unit_of_time(h, kind, factor):
    table = h.to_frame()
    table[["start", "stop"]] *= factor
    days, other = mj.fit_mixture(h, kind=kind), mj.fit_mixture(reread(h, table), kind=kind)
    jumps = h.transition_counts().to_numpy().sum()
    assert other.loglik == pytest.approx(days.loglik - jumps * np.log(factor), abs=1e-7)
    summary = other.summary()
    summary.loc[summary["parameter"] == "rate", NUMBERS] *= factor
    assert_frame_equal(summary, days.summary(), rtol=1e-4, atol=0)


@pytest.mark.parametrize("cov", ["observed", "huber", "complete", "complete-sandwich"])
def test_weight_three_is_three_copies(h, cov):
    table = h.to_frame()
    table["n"] = np.where(table["id"] % 2 == 0, 3, 1)
    copies = pd.concat(
        [table[table["n"] > k].assign(id=lambda t, k=k: t["id"] * 3 + k) for k in range(3)]
    )
    weighted, copied = (
        mj.fit_mixture(reread(h, table, weights="n")),
        mj.fit_mixture(reread(h, copies)),
    )
    for name in ("loglik", "aic", "bic", "entropy"):
        assert getattr(weighted, name) == pytest.approx(getattr(copied, name), rel=1e-6)
    assert_frame_equal(weighted.summary(cov=cov), copied.summary(cov=cov), rtol=1e-4, atol=0)


@pytest.mark.parametrize("weight", [3, 1e-6, 1e6])
def test_a_common_weight_only_scales_the_errors(h, weight):
    plain = mj.fit_mixture(h).summary()
    weighted = mj.fit_mixture(reread(h, h.to_frame().assign(n=weight), weights="n")).summary()
    assert_allclose(weighted["estimate"], plain["estimate"], rtol=1e-4)
    assert_allclose(weighted["se"] * np.sqrt(weight), plain["se"], rtol=1e-4)


def test_labels_keep_their_types(liver, liver_fit):
    table = liver.to_frame().replace({"normal": 10, "low": 2, "dead": "gone"})
    table["id"] = table["id"].map("{:05d}".format)
    fit = mj.fit_mixture(mj.read_histories(table))
    assert fit.model.states == [2, 10, "gone"] and fit.posterior().index[0] == "00001"
    assert {type(state) for state in fit.summary()["from"]} == {int}
    assert_allclose(fit.posterior(), liver_fit.posterior(), atol=1e-5)


def test_global_random_state_is_untouched(liver):
    before = pickle.dumps(np.random.get_state())  # noqa: NPY002
    fit = mj.fit_mixture(liver)
    fit.model.simulate(5, 100)
    mj.bootstrap(fit, lambda model: model.shares, 2)
    assert pickle.dumps(np.random.get_state()) == before  # noqa: NPY002


def test_results_cannot_be_changed_through_their_tables(liver):
    fit = mj.fit_mixture(liver)
    sources = [
        fit.summary,
        fit.posterior,
        fit.cov,
        liver.to_frame,
        liver.exposure,
        lambda: fit.trace,
        lambda: fit.params,
        lambda: fit.starts.drop(columns="init"),
        lambda: liver.weights,
        lambda: liver.sufficient_statistics().exposure,
    ]
    for source in sources:
        table, before = source(), source().copy()
        table.iloc[0] = table.iloc[-1]
        table.iloc[-1] = before.iloc[0]
        assert source().equals(before)


def test_worker_processes_give_the_same_bootstrap(liver_fit):
    def shares(executor):
        return mj.bootstrap(liver_fit, lambda model: model.shares, 6, executor=executor).replicates

    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        assert_frame_equal(shares(pool), shares(None))
