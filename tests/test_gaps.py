"""Gaps in follow-up, count tables, weights of 0, and work that is too large."""

import io
import warnings

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy.linalg import logm

import mjplit as mj
from mjplit.core import limits
from mjplit.data.histories.resampling import with_gaps_of
from mjplit.interface.plotting.excerpts import stopped_at
from mjplit.interface.plotting.pictures import draw_sample_paths

pytestmark = pytest.mark.filterwarnings("error::mjplit.DataWarning")
RATES = [[-0.7, 0.6, 0.1], [0.5, -0.8, 0.3], [0, 0, 0]]
TRUTH = mj.MarkovMixture([0.5, 0.5, 0], [[1]] * 3, [RATES], ["a", "b", "dead"])


def long(**paths):
    """Return long rows from paths such as x="0 a, 2 NR"."""
    rows = [(k, *step.split()) for k, path in paths.items() for step in path.split(",")]
    return pd.DataFrame(rows, columns=["id", "time", "state"]).astype({"time": float})


def spells(*rows):
    return pd.DataFrame(rows, columns=["id", "start", "stop", "from", "to"])


def parts(table, n):
    return dd.from_pandas(table, npartitions=n, sort=False)


ROWS = long(
    v="0 NR, 9 NR",
    w="0 a, 1 b, 3 NR, 4 NR, 6 a, 8 dead",
    x="0 NR, 2 b, 7 b",
    y="0 a, 4 NR, 5 a, 6 b, 9 NR",
)


@pytest.fixture
def h():
    return mj.read_histories(ROWS, censored="NR")


def test_a_gap_adds_no_time_and_no_jump(h):
    assert h.ids.tolist() == ["w", "x", "y"]
    assert h.exposure().to_dict() == {"a": 8, "b": 10, "dead": 0}
    assert h.transition_counts().to_numpy().tolist() == [[0, 2, 1], [0, 0, 0], [0, 0, 0]]
    assert h.gaps().to_numpy().tolist() == [["w", 3, 6], ["y", 4, 5]]
    assert_allclose(mj.fit_mixture(h, 1).model.generators[0, 0], [-3 / 8, 2 / 8, 1 / 8])
    assert h.until_first_gap().exposure().tolist() == [5, 7, 0]


def test_weights_and_ends_skip_a_subject_who_is_never_seen():
    table = ROWS.assign(n=ROWS["id"].map({"v": 9, "w": 1, "x": 2, "y": 3}))
    table["last"] = table["id"].map({"v": 1, "w": 7, "x": 3, "y": 4.5})
    h = mj.read_histories(table, censored="NR", weights="n", end="last")
    assert h.exposure().tolist() == [2 + 3 * 4, 2 + 2 * 1, 0]


def test_every_layout_gives_the_same_gaps(h, tmp_path):
    frame = h.to_frame()
    with pytest.raises(mj.DataError, match=r"has a gap.*gaps=True"):
        mj.read_histories(frame)
    stays = ROWS.rename(columns={"time": "start"})
    stays["stop"] = stays.groupby("id")["start"].shift(-1).fillna(stays["start"])
    mj.save(h, tmp_path / "h.json")
    for again in [
        mj.read_histories(frame, gaps=True),
        mj.read_histories(stays, censored="NR"),
        mj.read_histories(stays[stays["state"] != "NR"], gaps=True),
        mj.load(tmp_path / "h.json"),
    ]:
        pd.testing.assert_frame_equal(again.to_frame(), frame)


def test_cut_split_and_merge(h):
    assert h.cut(4.5).exposure().tolist() == [5, 4.5, 0]
    assert h.cut(6).to_frame().query("id == 'w'")["from"].tolist() == ["a", "b", "a"]
    assert stopped_at(h, 6).to_frame().query("id == 'w'")["stop"].tolist() == [1, 3, 6]
    split = h.split([2, 4.5, 7])
    assert split.gaps().equals(h.gaps()) and split.summary().equals(h.summary())
    merged = h.merge_states({"alive": ["a", "b"]})
    assert merged.gaps().equals(h.gaps()) and merged.exposure()["alive"] == 18
    with pytest.raises(mj.DataError, match="subjects leave"):
        h.merge_states({"out": ["b", "dead"]})


def test_a_state_that_is_left_in_a_gap_is_not_absorbing():
    table = spells((1, 0, 1, "a", "b"), (1, 3, 5, "a", None))
    h = mj.read_histories(table, gaps=True)
    assert h.absorbing == [] and h.summary()["subjects"].tolist() == [1, 1]
    with pytest.raises(mj.DataError, match="comes back in 'a' at 3"):
        mj.read_histories(table, gaps=True, absorbing="b")


def test_censored_rows_that_hide_most_jumps_draw_a_warning():
    table = long(x="0 a, 1 censored, 2 b, 3 b", y="0 a, 1 censored, 4 b, 5 b", z="0 a, 1 b, 2 b")
    with pytest.warns(mj.DataWarning, match="starts a gap"):
        mj.read_histories(table)


def test_visits_in_a_gap_are_missed(h):
    with pytest.warns(mj.DataWarning, match="until_first_gap"):
        visits = h.thin(1, exact_entry="dead").to_frame().query("id == 'w'")
    assert visits["time"].tolist() == [0, 1, 2, 3, 6, 7, 8]
    assert visits["state"].tolist() == ["a", "b", "b", "b", "a", "a", "dead"]
    assert len(h.until_first_gap().thin(1)) == 3
    late = mj.read_histories(long(x="0 a, 1 b, 2 censored, 5 dead", y="0 a, 1 dead"))
    with pytest.raises(mj.DataError, match="no exact time"):
        late.thin(1, exact_entry="dead")


def test_a_picture_leaves_gaps_blank(h):
    ax = Figure().subplots()
    draw_sample_paths(h, ax)
    assert sum(np.ptp(line[:, 0]) for line in ax.collections[0].get_segments()) == 18
    assert sorted(ax.lines[-1].get_xdata()) == [3, 4, 5, 9]


def test_estimates_from_simulated_gaps_find_the_truth():
    design = long(x="0 a, 1 b, 4 b", y="0 a, 0.5 censored, 1.5 a, 2 censored, 3 a, 4 a")
    subjects = np.arange(20_000) % 2
    full = TRUTH.simulate(len(subjects), 4, rng=0)
    seen = with_gaps_of(full, mj.read_histories(design), subjects)

    table = full.to_frame()
    away = subjects[table["id"] - 1] == 1
    hidden = sum(table["stop"].clip(*x) - table["start"].clip(*x) for x in [(0.5, 1.5), (2, 3)])
    time = (table["stop"] - table["start"] - hidden * away).groupby(table["from"]).sum()
    assert_allclose(seen.exposure()[["a", "b"]], time)
    assert_allclose(mj.fit_mixture(seen, 1).model.generators[0], RATES, rtol=0.06)
    times = [1, 2.5, 3.5]
    assert_allclose(mj.aalen_johansen(seen, times), TRUTH.occupancy(times), atol=0.015)


def test_twins_on_a_grid_are_seen_at_both_ends_of_a_gap():
    table = spells((1, 0, 1, "a", None), (1, 3, 3, "a", None), (1, 5, 6, "a", None))
    twin = mj.read_histories(long(x="0 a, 1 b, 3 a, 4 b, 5 b"))
    seen = with_gaps_of(twin, mj.read_histories(table, gaps=True), np.array([0])).to_frame()
    assert seen[["start", "stop", "from"]].to_numpy().tolist() == [
        [0, 1, "a"],
        [3, 3, "a"],
        [5, 5, "b"],
    ]
    assert seen["to"].notna().tolist() == [True, False, False]


@pytest.mark.parametrize("unit", [None, "days", "years"])
def test_inclusive_ends_are_named(unit):
    rows = [(1, 1, 3, "a"), (1, 4, 4, "b"), (1, 5, 9, "a"), (2, 1, 2, "a"), (2, 3, 6, "b")]
    table = pd.DataFrame(rows, columns=["id", "start", "stop", "state"])
    if unit:
        for name in ("start", "stop"):
            table[name] = pd.Timestamp("2020-03-01") + pd.to_timedelta(table[name], "D")
    with pytest.raises(mj.DataError, match=r"look inclusive.*inclusive=True"):
        mj.read_histories(table, time_unit=unit)
    with pytest.warns(mj.DataWarning, match="look inclusive"):
        mj.read_histories(table, time_unit=unit, gaps=True)
    exposure = mj.read_histories(table, time_unit=unit, inclusive=True).exposure()
    assert_allclose(exposure * (365.25 if unit == "years" else 1), [10, 5])


@pytest.mark.parametrize("observation", ["exact", "panel"])
def test_a_weight_of_zero_is_as_if_the_subject_were_not_there(observation):
    table = long(x="0 a, 1 dead", y="0 a, 2 a", z="0 dead, 1 a, 2 other")
    table["n"] = table["id"].map({"x": 2, "y": 3, "z": 0})
    h, without = (
        mj.read_histories(x, weights="n", observation=observation) for x in (table, table[:4])
    )
    assert h.states == ["a", "dead"] and h.absorbing == ["dead"]
    assert h.to_frame().equals(without.to_frame())
    assert "Subjects left out, since their weight is 0: 1." in h.notes


COUNTS = pd.DataFrame([[80, 15, 5], [6, 30, 4], [0, 0, 0]], list("xyd"), list("xyd"))


@pytest.mark.parametrize(
    "source",
    [
        COUNTS,
        COUNTS[:2],
        COUNTS[::-1],
        COUNTS.reset_index(),
        COUNTS.reset_index().iloc[[1, 2, 0]],
        COUNTS.to_csv() + ",,,\n",
        COUNTS.rename_axis("from").to_csv(sep=";"),
        COUNTS.assign(All=COUNTS.sum(axis=1)).T.assign(All=lambda x: x.sum(axis=1)).T,
    ],
)
def test_count_tables(source):
    h = mj.read_counts(io.StringIO(source) if isinstance(source, str) else source)
    assert h.states == list("xyd") and h.absorbing == ["d"]
    assert_allclose(h.visit_counts(), COUNTS)


def test_a_count_table_in_parquet_keeps_its_index(tmp_path):
    COUNTS.to_parquet(tmp_path / "counts.parquet")
    assert_allclose(mj.read_counts(tmp_path / "counts.parquet").visit_counts(), COUNTS)


def test_count_tables_with_numbers_for_states():
    numbered = COUNTS.set_axis([1, 2, 3]).set_axis([1, 2, 3], axis=1)
    for source in (numbered, numbered[:2], io.StringIO(numbered.to_csv())):
        h = mj.read_counts(source)
        assert h.states == [1, 2, 3]
        assert_allclose(h.visit_counts(), COUNTS)
    assert mj.read_counts(COUNTS.to_numpy()).absorbing == [2]


def test_a_count_table_gives_the_matrix_logarithm():
    allowed = [("x", "y"), ("x", "d"), ("y", "x"), ("y", "d")]
    fit = mj.fit_mixture(mj.read_counts(COUNTS, interval=2), 1, allowed=allowed)
    shares = [[0.8, 0.15, 0.05], [0.15, 0.75, 0.1], [0, 0, 1]]
    assert_allclose(fit.model.generators[0], logm(shares) / 2, atol=1e-5)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (COUNTS.replace(4, np.nan), "Write 0"),
        (COUNTS.replace(4, -4), "not a count"),
        (COUNTS * 0, "Every count is 0"),
        (COUNTS[:2].div([100, 40], axis=0), "shares"),
        (COUNTS.rename(index={"y": "why"}), "not among the columns"),
        (COUNTS.rename(index={"y": "x"}), "two rows"),
        (COUNTS.assign(Total=1), "not the sum"),
        (COUNTS.assign(censored=1), "does not name a state"),
        (np.ones((2, 3)), "square"),
    ],
)
def test_bad_count_tables(source, message):
    with pytest.raises(mj.DataError, match=message):
        mj.read_counts(source)


def assert_same_on_dask(table, sizes, **options):
    """Dask gives the totals and the kinds of warning that pandas gives."""

    def read(source):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", mj.DataWarning)
            h = mj.read_histories(source, **options)
        said = sorted(str(x.message)[-40:] for x in caught if x.category is mj.DataWarning)
        return h, said

    here, expected = read(table)
    for n in sizes:
        there, said = read(parts(table, n))
        pd.testing.assert_frame_equal(there.summary(), here.summary())
        assert there.transition_counts().equals(here.transition_counts())
        assert said == expected
        assert {x for x in here.notes if "left out" in x or "Gaps" in x} <= set(there.notes)
    return here


def test_gaps_and_zero_weights_on_dask():
    table = ROWS.assign(n=(ROWS["id"] != "x") * 2)
    assert_same_on_dask(table, [2, 8], censored="NR", weights="n")
    hidden = long(x="0 a, 1 censored, 2 b, 3 b", y="0 a, 1 b, 4 b", z="0 a, 1 b, 2 b")
    assert_same_on_dask(hidden, [3])
    with pytest.raises(mj.DataError, match="Every weight is 0"):
        mj.read_histories(parts(table.assign(n=0), 2), censored="NR", weights="n")


@pytest.mark.parametrize("name", ["event", "status"])
def test_the_meaning_of_zero_is_decided_for_all_partitions(name):
    rows = [(1, 0, 1, "0", "1"), (1, 1, 4, "1", "censor"), (2, 0, 2, "1", "0"), (3, 0, 5, "1", "0")]
    table = spells(*rows).rename(columns={"to": name})
    h = assert_same_on_dask(table, [2], to_state=name)
    assert h.transition_counts().loc["1", "0"] == 2
    table = spells((1, 0, 1, 1, 2), (2, 0, 2, 1, 0), (3, 0, 5, 1, 0)).rename(columns={"to": name})
    assert assert_same_on_dask(table, [3], to_state=name).states == [1, 2]


def test_new_layouts_and_options_on_dask():
    table = long(x="0 a, 1 b, 3 b", y="0 a, 2 b", z="0 b, 4 a, 5 a")
    for extend in (None, "all"):
        assert_same_on_dask(table, [3], end=9, extend=extend)
    jumps = spells((1, 0, 2, "a", "b"), (1, 2, 5, "b", "c"), (2, 0, 3, "a", "cens"))
    assert_same_on_dask(jumps.drop(columns="start").rename(columns={"stop": "time"}), [3])
    assert_same_on_dask(jumps.assign(start=[0, 3, 0]), [2], inclusive=True)
    risks = pd.DataFrame({"id": [1, 2, 3], "time": [2, 3, 4], "cause": [1, 2, 0]})
    options = {"time": "time", "to_state": "cause", "initial": "well"}
    assert_same_on_dask(risks, [3], **options)
    assert_same_on_dask(risks.assign(status=[1, 0, 0]), [1], **options)
    with pytest.raises(mj.DataError, match="not supported on Dask"):
        mj.read_histories(parts(risks.assign(status=1), 2), status="status", **options)


@pytest.mark.parametrize("second", [["2", "2", "x", "x"], ["x", "x", "2", "2"], [2, "2", "x", "x"]])
def test_ids_that_are_numbers_in_one_partition_and_text_in_another(second):
    first = pd.DataFrame({"id": [1, 1, 2], "time": [0, 3, 0], "state": ["a", "a", "a"]})
    rest = pd.DataFrame({"id": second, "time": [1, 5, 1, 5], "state": "b"})
    frame = dd.from_map(lambda part: part, [first, rest], meta=first[:0], enforce_metadata=False)
    with pytest.warns(mj.DataWarning, match="as a number and as text"):
        here = mj.read_histories(pd.concat([first, rest]))
    for h in (here, mj.read_histories(frame)):
        assert len(h) == 3 and h.exposure().tolist() == [4, 8]


def test_one_subject_who_leaves_does_not_silence_the_doubt_about_censoring():
    paths = {f"p{k}": "0 well, 1 dead, 2 dead" for k in range(12)}
    table = long(**paths, odd="0 well, 1 dead, 2 well", lost="0 well, 1 censored")
    with pytest.warns(mj.DataWarning, match="Hardly anybody is seen to leave 'dead'"):
        mj.read_histories(table, observation="panel")


def test_work_beyond_the_memory_is_refused(liver, monkeypatch):
    monkeypatch.setattr(limits, "memory_limit", lambda: 3e9)
    many = np.linspace(0.01, 5000, 400_000)
    with pytest.raises(ValueError, match=r"400,000 cuts.*3.0 GB.*fewer cuts"):
        liver.split(many)
    for visits in (many, 0.01):
        with pytest.raises(ValueError, match=r"visits.*3.0 GB.*further apart"):
            liver.thin(visits)
    assert liver.on_grid(1e-6).exposure().sum() == pytest.approx(liver.exposure().sum() * 1e6)
