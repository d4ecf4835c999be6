"""Dask data gives the answers, the notes and the errors that it gives in memory."""

import os
import signal
import sys

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from test_round_trips import as_durations, as_long, as_rows_at_risk, as_spells, histories

import mjplit as mj
from mjplit.data.tables.partitions import Partitions

RATES = [[[-1, 0.9, 0.1], [0.5, -0.6, 0.1], [0, 0, 0]], [[-4, 4, 0], [3, -3.2, 0.2], [0, 0, 0]]]
TRUTH = mj.MarkovMixture([0.6, 0.4, 0], [[0.7, 0.3], [0.4, 0.6], [1, 0]], RATES, ["a", "b", "dead"])


def parts(table, n):
    return dd.from_pandas(table.reset_index(drop=True), npartitions=n, sort=False)


def assert_same_fit(there, here):
    assert there.loglik == pytest.approx(here.loglik, rel=0, abs=1e-8)
    assert (there.n_params, there.n_subjects, there.converged) == (
        here.n_params,
        here.n_subjects,
        True,
    )
    for cov in ("observed", "huber"):
        pd.testing.assert_frame_equal(
            there.summary(cov=cov), here.summary(cov=cov), rtol=1e-8, atol=1e-14
        )


@pytest.fixture(scope="module")
def table():
    spells = TRUTH.simulate(1500, 3, rng=0).to_frame()
    return spells.assign(n=1 + spells["id"] % 3, id=spells["id"].map("p{:04}".format))


@pytest.fixture(scope="module")
def folders(table, tmp_path_factory):
    """Parquet folders in which subjects straddle the files, and are scattered over them."""
    root = tmp_path_factory.mktemp("parquet")
    parts(table, 4).to_parquet(root / "sorted")
    parts(table.sort_values("start", kind="stable"), 4).to_parquet(root / "scattered")
    return root


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "processes": True}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def cluster(client):
    import dask

    with dask.config.set(scheduler=client), client.as_current():
        yield client


@pytest.mark.parametrize("order", ["sorted", "scattered"])
def test_a_cluster_gives_the_fits_of_memory(cluster, table, folders, order):
    here = mj.read_histories(table, weights="n")
    there = mj.read_histories(dd.read_parquet(folders / order), weights="n")
    assert (
        len(there) == 1500
        and there.notes[1:] == here.notes
        and ("shuffled" in repr(there)) == (order == "scattered")
    )
    assert all(cluster.has_what().values())
    for kind in ("general", "restricted", "mover-stayer")[: 3 if order == "sorted" else 1]:
        fits = [mj.fit_mixture(h, 2, kind=kind, progress=False) for h in (there, here)]
        assert_same_fit(*fits)
    lazy = fits[0].posterior()
    assert isinstance(lazy, dd.DataFrame)
    pd.testing.assert_frame_equal(
        lazy.compute().sort_index(),
        fits[1].posterior(),
        rtol=0,
        atol=1e-8,
        check_index_type=False,
        check_column_type=False,
    )


@pytest.mark.skipif(sys.platform == "win32", reason="it sends a POSIX signal")
@pytest.mark.parametrize("order", ["sorted", "scattered"])
def test_a_worker_dies_in_the_middle(cluster, table, folders, monkeypatch, order):
    cluster.wait_for_workers(2)
    there = mj.read_histories(dd.read_parquet(folders / order))
    each, calls, killed = Partitions.each, [], []

    def faulty(shards, function):
        calls.append(function)
        if len(calls) == 9:
            held = cluster.has_what()
            worker = max(held, key=lambda address: len(held[address]))
            killed.append(cluster.run(os.getpid, workers=[worker])[worker])
            os.kill(killed[0], signal.SIGKILL)
        return each(shards, function)

    monkeypatch.setattr(Partitions, "each", faulty)
    fit = mj.fit_mixture(there, 2, n_starts=2, progress=False)
    assert killed and len(calls) > 12 and killed[0] not in cluster.run(os.getpid).values()
    assert_same_fit(fit, mj.fit_mixture(mj.read_histories(table), 2, n_starts=2))


def test_selection_tests_and_intervals(table):
    there, here = (
        mj.select_mixture(mj.read_histories(x), [1, 2], progress=False)
        for x in (parts(table, 3), table)
    )
    columns = ["loglik", "aic", "bic", "entropy"]
    assert_allclose(there.table[columns], here.table[columns], rtol=1e-8)
    assert_allclose(
        *(x.best.interval(lambda m: m.absorption_cdf(2.0)) for x in (there, here)), rtol=1e-7
    )
    restricted = [
        mj.fit_mixture(x.best.histories, 2, kind="restricted", progress=False)
        for x in (there, here)
    ]
    tests = [
        mj.likelihood_ratio_test(null, x.best)
        for null, x in zip(restricted, (there, here), strict=True)
    ]
    assert tests[0].statistic == pytest.approx(tests[1].statistic, abs=1e-8) and "Shares" in repr(
        there.best
    )


def test_large_data_is_screened_and_ends_at_the_maximum_of_all_of_it():
    table = TRUTH.simulate(45_000, 3, rng=1).to_frame()
    h = mj.read_histories(table)
    unscreened = mj.fit_mixture(h, 2, n_starts=4, progress=False)
    for source in (h, mj.read_histories(parts(table, 3))):
        fit = mj.fit_mixture(source, 2, progress=False)
        assert set(fit.starts["origin"]) == {"screened"}
        assert_same_fit(fit, unscreened)


def test_a_regime_that_a_sample_cannot_show_is_sought_in_all_the_data():
    rates = [[[-1, 1], [1, -1]], [[-1.3, 1.3], [1.3, -1.3]]]
    h = mj.MarkovMixture([1, 0], np.full((2, 2), 0.5), rates).simulate(35_000, 3, rng=0)
    assert "screened" not in set(mj.fit_mixture(h, 2, progress=False).starts["origin"])


def test_semi_markov_counts(table):
    there, here = (
        mj.fit_semi_markov(mj.read_histories(x, weights="n").on_grid(0.25))
        for x in (parts(table, 4), table)
    )
    assert there.loglik == pytest.approx(here.loglik, abs=1e-8) and there.summary().equals(
        here.summary()
    )
    assert_allclose(*(x.interval(lambda chain: chain.initial) for x in (there, here)))


@pytest.mark.parametrize("layout", [as_spells, as_long, as_rows_at_risk, as_durations])
@settings(max_examples=12)
@given(
    case=histories(), n=st.integers(1, 6), mixed=st.booleans(), end=st.sampled_from([None, 3, 9])
)
def test_any_partitioning_reads_alike(layout, case, n, mixed, end):
    states = ["a", "b", "c"]
    rename = dict(zip(case[0], states, strict=True)) | {None: None}
    spells = [(str(k), a, b, rename[i], rename[j]) for k, a, b, i, j in case[1]]
    table = layout(states, spells)[0].infer_objects()
    table = table.astype(dict.fromkeys({"duration"} & set(table), float))
    if mixed:  # deal out each subject's rows in turn
        table = table.iloc[np.argsort(table.groupby("id").cumcount(), kind="stable")]
    options = {} if end is None else {"end": end, "extend": "open"}
    there, here = (mj.read_histories(x, **options) for x in (parts(table, n), table))
    assert there.summary().equals(here.summary()) and there.absorbing == here.absorbing
    assert there.transition_counts().equals(here.transition_counts())
    assert sorted(there.notes[1:]) == sorted(here.notes)


ROWS = pd.DataFrame(
    [
        (1, 0, 2, "a", "b"),
        (2, 0, 3, "a", "b"),
        (2, 3, 4, "b", "c"),
        (3, 0, 1, "a", None),
        (1, 2, 5, "b", None),
    ],
    columns=["id", "start", "stop", "from", "to"],
)
FAULTS = {
    "gap": (ROWS.assign(start=[0, 0, 3, 0, 2.5]), {}),
    "no time": (ROWS.assign(stop=[2, 3, 4, np.nan, 5]), {}),
    "no id": (ROWS.assign(id=[1, 2, 2, np.nan, 1]), {}),
    "unknown state": (ROWS, {"states": ["a", "b"]}),
    "out of absorbing": (ROWS, {"absorbing": "b"}),
    "two weights": (ROWS.assign(n=[1, 1, 1, 1, 2]), {"weights": "n"}),
    "no column": (ROWS.drop(columns="stop"), {}),
    "no rows": (ROWS[:0], {}),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_the_same_errors(fault):
    table, options = FAULTS[fault]
    with pytest.raises(mj.DataError) as here:
        mj.read_histories(table, **options)
    with pytest.raises(mj.DataError) as there:
        mj.read_histories(parts(table, 3), **options)
    assert str(there.value) == str(here.value)


def test_warnings_are_about_the_whole_table():
    with pytest.warns(mj.DataWarning, match="Every history ends") as caught:
        mj.read_histories(parts(ROWS.assign(to=["b", "b", "a", "b", "a"]), 3))
    assert len(caught) == 1
    with pytest.warns(mj.DataWarning, match="merged"):
        h = mj.read_histories(
            parts(ROWS.assign(**{"from": ["a", "a", "b", "A", "b"]}).sort_values("id"), 5)
        )
    assert len(h.states) == 3


def test_what_is_not_supported_says_so(table, tmp_path):
    frame = parts(table, 2)
    fit = mj.fit_mixture(h := mj.read_histories(frame), 1)
    for call in [
        lambda: mj.read_histories(frame, covariates="n"),
        lambda: mj.read_histories(frame, wide={"a": "start"}),
        lambda: mj.read_histories(frame, observation="panel"),
        lambda: mj.fit_mixture(h, 2, labels={"p0001": 1}),
        lambda: mj.fit_mixture(h, 2, membership="n"),
        lambda: mj.fit_mixture(h, 2, rates="n"),
        lambda: mj.fit_piecewise_markov(h, [1]),
        lambda: mj.aalen_johansen(h, 1),
        lambda: mj.bootstrap(fit, lambda model: model.shares),
        lambda: mj.bootstrap(mj.fit_semi_markov(h.on_grid(1)), lambda model: model.initial),
        lambda: mj.save(fit, tmp_path / "fit.json"),
        lambda: mj.save(h, tmp_path / "h.json"),
        lambda: mj.plot(h),
        lambda: fit.forecast(1),
        lambda: fit.model.loglik(h),
        fit.prevalence,
        lambda: h.to_frame(),
        lambda: h[:5],
    ]:
        with pytest.raises((mj.DataError, TypeError), match="not supported on Dask"):
            call()
    with pytest.raises(mj.DataError, match="to_datetime"):
        mj.read_histories(frame.astype({"stop": str}))
    with pytest.raises(mj.DataError, match="not in allowed="):
        mj.fit_mixture(h, 1, allowed=[("a", "b")])
