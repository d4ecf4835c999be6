"""Sequences as users bring them: tables with ids, gaps, marks and dashes, and steps in fits."""

import io
import warnings
from collections import Counter
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mjplit as mj

pytestmark = pytest.mark.filterwarnings("error::mjplit.DataWarning")
each_seed = pytest.mark.parametrize("seed", range(10))

ROWS = [[1, 2, 2, 1], [3, 3, 1, 1], [2, 2, 2, 3]]
STEPS = ["w1", "w2", "w3", "w4"]


def waves(**others):
    return pd.concat([pd.DataFrame(others), pd.DataFrame(ROWS, columns=STEPS)], axis=1)


def read_text(text, **options):
    return mj.read_sequences(io.StringIO(text), **options)


def spells(h):
    return h.to_frame()[["start", "stop", "from", "to"]].astype(str).to_numpy().tolist()


WANTED = spells(mj.read_sequences(ROWS))


def step_counts(h):
    """Return how many steps go from each state to each."""
    jumps = h.transition_counts()
    table = jumps + np.diag(h.exposure() - jumps.sum(axis=1))
    return {pair: number for pair, number in table.stack().items() if number}


@pytest.mark.parametrize("name", ["pid", "ID", "idhous", "firm_id", "caseid", "Unnamed: 0"])
def test_ids_that_look_like_states_are_no_step(name):
    table = waves(**{name: [1, 2, 3]})
    for source in (table, io.StringIO(table.to_csv(index=False))):
        h = mj.read_sequences(source)
        assert spells(h) == WANTED and h.ids.tolist() == [1, 2, 3]


def test_a_column_named_unlike_the_steps_draws_a_warning():
    table = waves(unit=[1, 2, 3])
    with pytest.warns(mj.DataWarning, match=r"'unit'.*slice\('w1', 'w4'\)"):
        mj.read_sequences(table)
    for options in ({"columns": slice("w1", "w4")}, {"columns": STEPS}, {"id": "unit"}):
        assert spells(mj.read_sequences(table, **options)) == WANTED


def test_ids_with_no_telling_name_draw_a_warning_in_any_column():
    table = pd.DataFrame({"before": list("aab"), "after": list("abb"), "firm": list("xyz")})
    with pytest.warns(mj.DataWarning, match="step 3 .* nowhere else"):
        mj.read_sequences(table)
    assert mj.read_sequences(table, id="firm").states == ["a", "b"]


def test_row_numbers_with_no_header_draw_a_warning():
    text = waves(pid=[1, 2, 3]).to_csv(index=False, header=False)
    for source in (io.StringIO(text), pd.read_csv(io.StringIO(text), header=None)):
        with pytest.warns(mj.DataWarning, match="look like ids"):
            mj.read_sequences(source)
    assert len(mj.read_sequences(waves().assign(w1=[1, 2, 3]), columns=iter(STEPS))) == 3


def test_states_with_their_lengths_draw_a_warning():
    with pytest.warns(mj.DataWarning, match="lengths of stays"):
        read_text("a/3-b/2-a/1\nb/2-a/3-b/2")


WRITERS = {
    "csv": lambda table, path: table.to_csv(path, index=False),
    "csv.gz": lambda table, path: table.to_csv(path, sep=";", decimal=","),
    "xlsx": lambda table, path: table.to_excel(path, index=False),
    "dta": lambda table, path: table.to_stata(path, write_index=False),
    "parquet": lambda table, path: table.to_parquet(path),
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_tables_of_every_format_keep_ids_weights_and_covariates(suffix, tmp_path):
    table = waves(key=[4, 7, 9], age=[30.5, 41, 52], sex=list("fmf"), n=[2, 1, 3])[::-1]
    path = tmp_path / f"waves.{suffix}"
    WRITERS[suffix](table, path)
    for source in (table, path, io.BytesIO(path.read_bytes())):
        h = mj.read_sequences(source, id="key", covariates=["age", "sex"], weights="n")
        assert spells(h) == WANTED and h.weights.to_dict() == {4: 2, 7: 1, 9: 3}
        assert h.covariates.to_numpy().tolist() == [[30.5, "f"], [41, "m"], [52, "f"]]


@pytest.mark.parametrize("library", ["polars", "pyarrow"])
def test_other_frames_are_not_transposed(library):
    module = pytest.importorskip(library)
    make = module.DataFrame if library == "polars" else module.table
    assert spells(mj.read_sequences(make(waves().to_dict("list")))) == WANTED


@pytest.mark.parametrize("header", ['"a15","a16","a17","a18"', "2001,2002,2003,2004"])
def test_a_plain_header_is_recognised(header):
    assert spells(read_text(f"{header}\n{waves().to_csv(index=False, header=False)}")) == WANTED


def test_a_header_in_doubt_draws_a_warning_and_is_read_when_named():
    text = "spring,summer,autumn,winter\n" + waves().to_csv(index=False, header=False)
    with pytest.warns(mj.DataWarning, match="columns="):
        read_text(text)
    assert spells(read_text(text, columns=slice("spring", "winter"))) == WANTED


def test_dashes_separate_steps():
    lines = ["school-job-job", "at home-school-job-at home", "job-school"]
    wanted = spells(mj.read_sequences([line.split("-") for line in lines]))
    table = pd.DataFrame({"id": [1, 2, 3], "career": lines})
    for h in (
        read_text("\n".join(lines)),
        read_text(table.to_csv(index=False), id="id"),
        mj.read_sequences(lines, sep="-"),
        mj.read_sequences(pd.Series(lines), sep="-"),
        mj.read_sequences(dict(enumerate(lines))),
        mj.read_sequences(table),
    ):
        assert spells(h) == wanted
    with pytest.warns(mj.DataWarning, match="sep="):
        mj.read_sequences(lines)
    assert read_text("full-time part-time full-time").states == ["full-time", "part-time"]
    assert read_text("+-+-+", states=["+", "-"]).exposure().tolist() == [2, 2]


def test_void_marks_draw_a_warning_that_ends_well():
    text = "a a b % %\nb * a b b"
    with pytest.warns(mj.DataWarning, match=r"missing=\['%', '\*'\]"):
        read_text(text)
    assert step_counts(read_text(text, missing=["%", "*"])) == {
        ("a", "a"): 1,
        ("a", "b"): 2,
        ("b", "b"): 1,
    }
    assert len(read_text(text, states=list("ab%*")).states) == 4


@pytest.mark.parametrize("text", ["a,,b", "a\t\tb", "a NA b", ">x\na-b", "a;;b", "a.b", "a -9 b"])
def test_a_blank_in_a_file_is_a_gap(text):
    h = read_text(text, missing=["-", ".", -9])
    assert h.gaps()[["start", "stop"]].to_numpy().tolist() == [[0, 2]] and h.states == ["a", "b"]


def test_a_mark_that_may_be_a_state_draws_a_warning():
    with pytest.warns(mj.DataWarning, match="Read as gaps: '-'"):
        mj.read_sequences(list("+--+"))
    assert mj.read_sequences(list("ab--")).exposure().sum() == 1


@each_seed
def test_only_steps_with_both_ends_seen_count(seed):
    rng = np.random.default_rng(seed)
    rows = rng.choice(np.array(["a", "b", "c", None, "NA"]), (15, 6)).tolist()
    rows.append([None] * 6)
    weights = rng.integers(0, 4, len(rows))
    wanted, visits = Counter(), set()
    for k, row in enumerate(rows):
        visits |= {(-k, t, state) for t, state in enumerate(row) if state not in (None, "NA")}
        for pair in pairwise(row):
            wanted[pair] += weights[k] * (set(pair) <= set("abc"))
    table = pd.DataFrame(rows, -np.arange(len(rows))).assign(x=lambda table: table.index)
    h = mj.read_sequences(table, weights=weights, covariates="x")
    assert step_counts(h) == +wanted
    assert h.covariates["x"].tolist() == h.ids.tolist()
    assert set(h.thin(1).to_frame()[["id", "time", "state"]].itertuples(False, None)) == visits


def test_absorption_in_a_gap_is_kept_and_cannot_be_undone():
    h = read_text("a a NA d NA d\na d NA d", absorbing="d")
    assert h.to_frame()[["id", "start", "stop"]].to_numpy().tolist() == [
        [1, 0, 1],
        [1, 3, 3],
        [2, 0, 1],
    ]
    with pytest.raises(mj.DataError, match="absorbing"):
        read_text("a d NA a", absorbing="d")


@each_seed
@pytest.mark.parametrize("step", [1, 2, 3])
def test_a_grid_over_gaps_is_every_so_many_symbols(seed, step):
    table = np.random.default_rng(seed).choice([1, 1, 2, 3, np.nan], (12, 14))
    table[:, 0] = 1
    on_grid = mj.read_sequences(table).on_grid(step)
    assert spells(on_grid) == spells(mj.read_sequences(table[:, ::step]))


@each_seed
def test_a_grid_over_gaps_at_any_times_shows_the_state_at_each_point(seed):
    rng = np.random.default_rng(seed)
    times = np.append(0, rng.exponential(0.8, 60).cumsum())
    path = rng.integers(3, size=61)
    table = pd.DataFrame({"start": times[:-1], "stop": times[1:], "from": path[:-1]})
    table = table.assign(id=1, to=path[1:])[np.append(True, rng.random(59) < 0.7)]
    with warnings.catch_warnings(action="ignore"):  # the one history may end on a jump
        h = mj.read_histories(table, gaps=True, absorbing=())
    points = []
    for t in range(int(times[-1]) + 1):
        holding = table["from"][(table["start"] <= t) & (t < table["stop"])]
        points.append(next(iter(holding), None))
    assert spells(h.on_grid(1)) == spells(mj.read_sequences(points))


def test_a_fit_to_sequences_with_gaps_is_saved_whole(tmp_path):
    fit = mj.fit_semi_markov(read_text("NA a a b b NA a b b a\nb NA a NA a b a a b"))
    mj.save(fit, tmp_path / "fit.mjplit")
    loaded = mj.load(tmp_path / "fit.mjplit")
    assert str(loaded) == str(fit) and loaded.histories.gaps().equals(fit.histories.gaps())
    with pytest.warns(mj.DataWarning, match="whole steps"):
        mj.fit_mixture(loaded.histories, 1)


@pytest.mark.parametrize(
    ("table", "options", "message", "remedy"),
    [
        (waves(weight=[1, 1, 1]), {}, "weights=", {"weights": "weight"}),
        (waves(time=[1, 1, 1]), {}, "columns=", {"columns": STEPS}),
        (waves(hid=[1, 1, 2], pid=[1, 2, 3]), {}, "id=", {"id": "pid", "columns": STEPS}),
        (waves(hid=[1, 1, 2], pid=[1, 2, 3]), {"id": "pid"}, "columns=", {"columns": STEPS}),
        (waves().assign(w5=9), {"states": [1, 2, 3]}, "missing=", {"missing": 9}),
        (waves(id=[1, 2, 3]), {"id": "key"}, "no column", {"id": "id"}),
        (waves(), {"weights": [1, -1, 1]}, "Subject 1 .* -1", {"weights": [1, 0, 1]}),
        (waves(), {"absorbing": 2}, "jumps out", {"absorbing": ()}),
        (waves(), {"columns": ["w1", "w1"]}, "twice", {"columns": STEPS}),
        (
            waves(x=[1, None, 2]),
            {"columns": STEPS, "covariates": "x"},
            "Subject 1 .*covariates=",
            {"covariates": ()},
        ),
    ],
)
def test_each_remedy_ends_in_the_right_histories(table, options, message, remedy):
    with pytest.raises(mj.DataError, match=message):
        mj.read_sequences(table, **options)
    h = mj.read_sequences(table, **options | remedy).to_frame()
    assert h[["start", "stop", "from", "to"]].astype(str).to_numpy().tolist() == WANTED


def test_a_row_for_each_step_is_sent_to_the_other_reader():
    long = pd.DataFrame(ROWS).rename_axis(index="id", columns="time").stack().rename("state")
    long = long.reset_index()
    with pytest.raises(mj.DataError, match="read_histories"):
        mj.read_sequences(long)
    with warnings.catch_warnings(action="ignore"):  # the rows look like visits, as they are
        fit = mj.fit_semi_markov(mj.read_histories(long))
    assert fit.loglik == mj.fit_semi_markov(mj.read_sequences(ROWS)).loglik


def test_a_spreadsheet_error_names_its_subject():
    with pytest.raises(mj.DataError, match=r"Subject 'y' \(row 2\).*#REF!"):
        mj.read_sequences({"x": ["a", "b"], "y": ["a", "#REF!"]})


STEPPED = [list("aaabbaabbbaaaabb"), list("bbbaaabbaaa")]


@pytest.mark.parametrize(
    "fit",
    [
        lambda h: mj.fit_mixture(h, 1),
        lambda h: mj.select_mixture(h, [1], progress=False),
    ],
)
def test_steps_fitted_as_exact_times_draw_one_warning(fit):
    liver = mj.datasets.liver()[:60]
    h = mj.read_sequences(STEPPED)
    simulated = mj.fit_semi_markov(h).model.simulate(5, 20, rng=0)
    for stepped in (h, h[:1].cut(12), liver.on_grid(365), simulated):
        with pytest.warns(mj.DataWarning, match=r"h\.thin\(1\)") as caught:
            fit(stepped)
        assert len(caught) == 1
    fit(liver)  # its times are whole days, but exact


def test_steps_as_visits_give_the_shares_that_were_seen():
    fit = mj.fit_mixture(mj.read_sequences(STEPPED).thin(1), 1, allowed="all")
    assert_allclose(fit.model.transition_matrix(1).loc["a", "b"], 4 / 14, atol=1e-5)


def test_steps_as_visits_bridge_a_gap():
    rows = [*STEPPED, ["a", "a", None, "b", None, None, "b"]]
    fit = mj.fit_mixture(mj.read_sequences(rows).thin(1), 1, allowed="all")
    one_step = fit.model.transition_matrix(1).to_numpy()
    total = np.log([2 / 3, 1 / 3, 2 / 3]).sum()
    for row in rows:
        seen = [(t, "ab".index(state)) for t, state in enumerate(row) if state]
        for (s, i), (t, j) in pairwise(seen):
            total += np.log(np.linalg.matrix_power(one_step, t - s)[i, j])
    assert_allclose(fit.loglik, total)
