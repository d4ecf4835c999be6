"""What each kind of row and label means to the reader, and how faults are named."""

import io
import re

import numpy as np
import pandas as pd
import pytest

import mjplit as mj

GOOD = "id,start,stop,from,to\nA,0,2,well,censored\nB,0,3,well,ill\nB,3,8,ill,dead\n"
FAULTS = {
    "overlap": (GOOD.replace("B,3,8", "B,2.5,8"), {}, r"'B'.*overlap.*2\.5.*Correct"),
    "gap": (GOOD.replace("B,3,8", "B,4.5,8"), {}, r"'B'.*gap.*4\.5.*Add"),
    "backwards": (GOOD.replace("B,3,8", "B,3,1.5"), {}, r"'B'.*ends at 1\.5, before.*Correct"),
    "absorbing": (GOOD, {"absorbing": "ill"}, r"'B'.*absorbing state 'ill'.*Correct"),
    "broken chain": (GOOD.replace("8,ill", "8,well"), {}, r"'B'.*'ill'.*'well'.*Correct"),
    "no id": (GOOD.replace("A,", ","), {}, r"Row 1.*missing.*'id'.*Fill"),
    "no start": (GOOD.replace("B,3,", "B,NA,"), {}, r"'B'.*missing.*'start'.*fill"),
    "no stop": (GOOD.replace(",8,", ",,"), {}, r"'B'.*missing.*'stop'.*fill"),
    "no from": (GOOD.replace("8,ill", "8,"), {}, r"'B'.*missing.*'from'.*Fill"),
    "no to": (GOOD.replace("well,ill", "well,"), {}, r"'B'.*no `to` state.*Correct"),
    "no state": ("id,time,state\nB,0,a\nB,1,\n", {}, r"'B'.*missing.*'state'.*Fill"),
    "text": (GOOD.replace(",8,", ",eight,"), {}, r"'B'.*'eight'.*numbers"),
    "infinite": (GOOD.replace(",8,", ",inf,"), {}, r"'B'.*inf.*finite"),
    "no such date": ("id,time,state\nB,2020-02-30,a\n", {}, r"'B'.*'2020-02-30'.*correct"),
    "no column": (GOOD.replace("stop", "until"), {}, r"no 'stop' column.*'until'.*stop="),
    "no weights": (GOOD, {"weights": "n"}, r"no column 'n' for weights="),
    "bad weight": ("id,time,state,n\nB,0,a,-1\n", {"weights": "n"}, r"'B'.*has -1.*positive"),
    "unknown state": (GOOD, {"states": ["well", "ill"]}, r"'B'.*'dead'.*states="),
    "no rows": ("id,start,stop,from,to\n", {}, r"empty.*Check"),
    "no header": ("", {}, r"empty.*header"),
    "ragged": (GOOD.replace(",8,", ",8,5,"), {}, r"line 4.*decimals with a point"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_names_the_subject_the_value_and_the_remedy(tmp_path, fault):
    text, options, message = FAULTS[fault]
    (tmp_path / "table.csv").write_text(text)
    with pytest.raises(mj.DataError, match=message):
        mj.read_histories(tmp_path / "table.csv", **options)


def test_an_empty_dataframe():
    for table in (pd.DataFrame(), pd.DataFrame(columns=["id", "time", "state"])):
        with pytest.raises(mj.DataError, match="empty"):
            mj.read_histories(table)


def test_whole_numbers_are_one_state_however_they_are_spelled(tmp_path):
    table = pd.DataFrame(
        {"id": [1, 1], "start": [0, 1], "stop": [1, 3], "from": [1, 2], "to": [2, np.nan]}
    )
    table.to_csv(tmp_path / "table.csv", index=False)
    for source in (table, tmp_path / "table.csv", table.assign(to=["2", "CENS"])):
        h = mj.read_histories(source)
        assert [(state, type(state)) for state in h.states] == [(1, int), (2, int)]
        assert h.exposure().tolist() == [1, 2]


def test_unused_columns_are_not_checked_and_the_table_is_not_changed():
    table = pd.DataFrame(
        {"id": 1, "time": [2, 0], "state": "a", "weight": [None, -70]}, index=[5, 5]
    )
    before = table.copy()
    h = mj.read_histories(table.astype({"state": "category"}))
    assert h.exposure()["a"] == 2 and h.weights.tolist() == [1] and table.equals(before)
    assert "Columns not used: 'weight'." in h.notes


def test_subjects_are_kept_whatever_they_contribute():
    rows = [(1, 0, "a"), (1, 2, "dead"), (2, 0, "dead"), (3, 5, "a"), (4, 1, "a"), (4, 4, "a")]
    h = mj.read_histories(pd.DataFrame(rows, columns=["id", "time", "state"]))
    assert len(h) == 4 and h.absorbing == ["dead"]
    initial = 3 * np.log(3 / 4) + np.log(1 / 4)
    assert mj.fit_mixture(h, 1).loglik == pytest.approx(initial + np.log(1 / 5) - 1)


def test_visits_read_as_exact_draw_a_warning(data):
    with pytest.warns(mj.DataWarning, match="visits"):
        mj.read_histories(data / "cav.csv")


def read(text, **options):
    """Read rows that are separated by slashes with spaces around them."""
    return mj.read_histories(io.StringIO(text.replace(" / ", "\n")), **options)


def spells(h):
    table = h.to_frame()[["id", "start", "stop", "from", "to"]].astype(object)
    return [tuple(row) for row in table.where(table.notna(), None).to_numpy()]


def noted(h, text):
    return any(text in note for note in h.notes) and text.split()[0] in repr(h)


PAIR = [(1, 0, 2, "well", "ill"), (1, 2, 5, "ill", "dead"), (2, 0, 4, "well", None)]
LONG = "1,0,well / 1,2,ill / 1,5,dead / 2,0,well / 2,4,well"


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("sep=; / id;time;state / " + LONG.replace(",", ";"), "semicolons"),
        ("Stays / By patient, 2020 /  / id,time,state / " + LONG, "header is on line 4"),
        (
            ",,, / , ID , Time,STATE  / ,,, / ," + LONG.replace("/ ", "/ ,") + " / ,,,",
            "2 empty rows",
        ),
        ("id,time,state / " + LONG.replace("2,0,", "id,time,state / 2,0,"), "1 repeated header"),
        ("id,time,state / " + LONG + " / " + LONG, "only repeat another: 5"),
        ("id,time,state / " + LONG.replace("2,4,well", "2,4,Censor"), "long rows"),
        (
            "id,tstart,tstop,event,istate / 1,0,2,ill,well / 1,2,5,dead,ill / 2,0,4,censor,well",
            "istate",
        ),
        (
            "id,tstart,tstop,event,istate / 1,0,2,ill,well / 1,2,5,dead,ill / 2,0,4,0,well",
            "mean censored",
        ),
        ("id,start,stop,from,to / 1,0,2,well,ill / 1,2,5,ill,dead / 2,0,4,well,NA", "as missing"),
        ("id,start,stop,state / 1,0,2,well / 1,2,5,ill / 1,5,,dead / 2,0,4,well", "stays"),
        ("id,state,duration / 1,well,2 / 2,well,4 / 1,ill,3 / 1,dead,0", "durations"),
        ("id,from,to,duration / 1,well,ill,2 / 1,ill,dead,3 / 2,well,,4", "durations"),
        (
            "id,time,state / 1,0 days,well / 1,48h,ill / 1,5 days,dead / 2,0s,well / 2,4 days,well",
            "to days",
        ),
    ],
)
def test_each_decision_gives_the_clean_histories_and_a_note(text, note):
    h = read(text)
    assert spells(h) == PAIR and noted(h, note)


@pytest.mark.parametrize(
    ("text", "options", "total"),
    [
        ('id,time,state / 1,0,a / 1,"1,234.5",a', {}, 1234.5),
        ('id,time,state / 1,0,a / 1,"1,234",a', {}, 1234),
        ("id;time;state / 1;0;a / 1;1.234,5;a", {}, 1234.5),
        ("id;time;state / 1;0;a / 1;1,234;a", {}, 1.234),
        ("id;time;state / 1;0;a / 1;1 234,5;a", {}, 1234.5),
        ("id;time;state;kg / 1;0;a;70,5 / 1;1.234;a;70,5", {}, 1234),
        ("id;time;state / 1;0;a / 1;1.234;a", {"decimal": ","}, 1234),
        ("id;time;state / 1;0;a / 1;1.234;a", {"decimal": "."}, 1.234),
        ('id,time,state / 1,0,a / 1,"1,234",a', {"decimal": ","}, 1.234),
        ("id,time,state / 1,01/02/2021,a / 1,13/02/2021,a", {}, 12),
        ("id,time,state / 1,01/02/2021,a / 1,01/13/2021,a", {}, 11),
        ("id,time,state / 1,01/02/2021,a / 1,01/03/2021,a", {"dayfirst": True}, 28),
        ("id,time,state / 1,01/02/2021,a / 1,01/03/2021,a", {"dayfirst": False}, 1),
        ("id,start,stop,from,to / 1,01/02/2021,13/02/2021,a,", {"time_unit": "weeks"}, 12 / 7),
        ("id,time,state / 1,20201231,a / 1,20210102,a", {}, 2),
        (
            "id,time,state / 1,2021-03-27 12:00+01:00,a / 1,2021-03-28 12:00+02:00,a",
            {"time_unit": "hours"},
            23,
        ),
        (
            "id,time,state / 1,2021-10-30 12:00,a / 1,2021-10-31 12:00,a",
            {"time_unit": "hours", "timezone": "Europe/Paris"},
            25,
        ),
        ("id,time,state / 1,2000-01-01,a / 1,2004-01-01,a", {"time_unit": "years"}, 4),
    ],
)
def test_numbers_and_dates(text, options, total):
    assert read(text, **options).exposure()["a"] == total


@pytest.mark.parametrize(
    ("text", "keyword"),
    [
        ("id;time;state / 1;0;a / 1;1.234;a", "decimal="),
        ("id\ttime\tstate / 1\t0\ta / 1\t1,234\ta", "decimal="),
        ("id,time,state / 1,01/02/2021,a / 1,01/03/2021,a", "dayfirst="),
        ("id,start,stop,from,to / 1,2021-01-01,5,a,", "origin="),
        ("id,time,state / 1,2021-03-27 12:00,a / 1,2021-03-28 12:00Z,a", "timezone="),
        ("id,days,years,state / 1,0,0,a", "time="),
    ],
)
def test_what_is_ambiguous_names_the_argument_that_settles_it(text, keyword):
    with pytest.raises(mj.DataError, match=keyword):
        read(text)


def test_clocks_start_at_the_first_record_or_at_the_origin():
    text = "id,date,state,born / 1,2020-01-11,a,2020-01-01 / 1,2020-01-21,a,2020-01-01"
    assert spells(read(text)) == [(1, 0, 10, "a", None)]
    assert spells(late := read(text, origin="born")) == [(1, 10, 20, "a", None)]
    assert spells(read(text, origin="2020-01-06")) == [(1, 5, 15, "a", None)]
    assert noted(late, "enter after time 0") and late.time_unit == "days"
    assert mj.aalen_johansen(late, 3)["a"] == 1


def test_ids_and_states_keep_their_identity():
    rows = [
        f"{k},{t},{s}"
        for k in (100000, 100001, 2**53, 2**53 + 1)
        for t, s in [(0, "None"), (1, "NR"), (2, "NR")]
    ]
    h = read(" / ".join(["id,time,state", *rows]).replace("100000", "1e+05"))
    assert h.ids.tolist() == [100000, 100001, 2**53, 2**53 + 1] and h.states == ["NR", "None"]
    assert "9007199254740993" in str(h.to_frame()) and "100000" in str(h.to_frame())
    assert read("id,time,state / 007,0,a / 007,1,a / 7,0,a / 7,1,a").ids.tolist() == ["007", "7"]
    listed = read("id,start,stop,from,to / 1,0,1,EU,NA", states=["EU", "NA"])
    assert listed.transition_counts().loc["EU", "NA"] == 1


@pytest.mark.parametrize("form", ["{}", "stage {}"])
def test_twelve_numbered_states_sort_as_numbers(form):
    names = [form.format(k) for k in range(1, 13)]
    table = pd.DataFrame({"id": 1, "time": range(13), "state": [*names[::-1], names[0]]})
    assert mj.read_histories(table).states == names
    assert list(map(str, read(table.to_csv()).states)) == names


def test_states_that_differ_in_case_or_spaces_are_merged_with_a_warning():
    with pytest.warns(mj.DataWarning, match="merged"):
        h = read("id,time,state / " + LONG.replace("2,4,well", "2,4,Well "))
    assert spells(h) == PAIR


@pytest.mark.parametrize(
    "wide",
    [
        {"ill": "ill", "dead": "dead"},
        {"dead": "dead", "ill": "ill"},
        {"dead": "DEAD", "well": None, "ill": "ill"},
    ],
)
def test_wide_loses_no_jump(wide):
    h = read("id,ill,dead / 1,2,5 / 2,5,5 / 3,,4 / 4,, / 5,3,", wide=wide, initial="well", end=6)
    assert spells(h) == [
        *[(1, 0, 2, "well", "ill"), (1, 2, 5, "ill", "dead")],
        *[(2, 0, 5, "well", "ill"), (2, 5, 5, "ill", "dead")],
        *[(3, 0, 4, "well", "dead"), (4, 0, 6, "well", None)],
        *[(5, 0, 3, "well", "ill"), (5, 3, 6, "ill", None)],
    ]


def test_wide_with_statuses_dates_and_no_ids():
    wide = {"ill": ("onset", "sick"), "dead": ("last", "died")}
    assert (
        spells(read("onset,sick,last,died / 2,1,5,1 / 4,0,4,0", wide=wide, initial="well")) == PAIR
    )
    dated = "id,entry,onset,death / 1,2020-01-01,2020-01-03,2020-01-06 / 2,2020-02-01,,"
    assert (
        spells(
            read(dated, wide={"well": "entry", "ill": "onset", "dead": "death"}, end="2020-02-05")
        )
        == PAIR
    )
    rest = {"wide": {"ill": "onset", "dead": "death"}, "initial": "well", "end": "2020-02-05"}
    assert spells(read(dated, origin="entry", **rest)) == PAIR
    with pytest.raises(mj.DataError, match="origin="):
        read(dated, **rest)
    with pytest.warns(mj.DataWarning, match="end="):
        assert (
            read("id,ill,dead / 1,2,5 / 2,,", wide={"ill": "ill", "dead": "dead"}).states[0]
            == "initial"
        )


LOG = "id,time,state,last / 1,0,a,10 / 1,12,b,10 / 2,0,a,10 / 2,7,b, / 3,0,a,10"
LOG += " / 3,7,lost,10 / 4,0,b,10 / 4,7,a,10 / 4,8,dead,10 / 5,3,a,10 / 6,11,a,10"


@pytest.mark.parametrize("end", [10, "last"])
def test_end_censors_and_extends(end):
    h = read(LOG, end=end, censored="lost")
    assert spells(h) == [
        *[(1, 0, 10, "a", None), (2, 0, 7, "a", "b"), (2, 7, 10, "b", None), (3, 0, 7, "a", None)],
        *[(4, 0, 7, "b", "a"), (4, 7, 8, "a", "dead"), (5, 3, 10, "a", None)],
    ]
    assert noted(h, "start after the cut-off: 1") and noted(h, "not counted: 1")


def test_added_time_has_the_last_rows_covariates():
    text = "id,time,state,dose,n / 1,0,a,1,2 / 1,2,b,5,2 / 2,0,b,3,1 / 2,1,a,4,1 / 3,9,a,7,8"
    h = read(text, end=4, covariates="dose", weights="n")
    assert h.to_frame()[["dose", "n"]].to_numpy().tolist() == [[1, 2], [5, 2], [3, 1], [4, 1]]


def test_durations_mistaken_for_times_and_a_forgotten_end_draw_warnings():
    with pytest.warns(mj.DataWarning, match="duration="):
        read("id,time,state / 1,2,a / 1,3,b / 1,1,b / 2,0,a / 2,1,a")
    with pytest.warns(mj.DataWarning, match="too high"):
        read("id,time,state / 1,0,a / 1,3,b / 1,4,a / 2,0,a")
    with pytest.warns(mj.DataWarning, match="durations were added"):
        assert read("id,state,duration / 1,a,2 / 1,a,2").exposure()["a"] == 4


def test_a_state_that_nobody_leaves_has_zero_rates():
    h = read("id,time,state / 1,0,a / 1,2,b / 1,5,b")
    assert h.absorbing == [] and h.exposure()["b"] == 3 and noted(h, "zero rates")
    assert mj.fit_mixture(h, 1).model.generators.tolist() == [[[-0.5, 0.5], [0, 0]]]


def test_cutting_and_merging(liver):
    table = liver.to_frame()
    assert (
        liver.cut(365).exposure().sum() == table.groupby("id")["stop"].max().clip(upper=365).sum()
    )
    alive = liver.merge_states({"alive": ["normal", "low"]})
    assert alive.summary().loc["alive"].tolist() == [488, 488, 292, liver.exposure().sum(), 196]
    assert mj.fit_mixture(alive, 1).params.item() == pytest.approx(292 / liver.exposure().sum())
    stays = mj.fit_semi_markov(mj.read_sequences([list("abbac")]).merge_states({"b": "a"}))
    assert stays.model.kernel[0, 1].tolist() == [0, 0, 0, 1]


def test_transplant_has_every_event_of_the_registry():
    counts = mj.datasets.transplant().transition_counts()
    assert counts.to_numpy().sum() == 785 + 907 + 660 + 370 + 838
    assert counts.loc["transplanted"].tolist() == [0, 785, 907, 0, 95, 160]


def test_sequences_come_from_workbooks_and_open_files(tmp_path):
    pd.DataFrame([list("aab"), ["b", "a", None]]).to_excel(
        tmp_path / "s.xlsx", header=False, index=False
    )
    wanted = spells(mj.read_sequences([list("aab"), list("ba")]))
    assert spells(mj.read_sequences(tmp_path / "s.xlsx")) == wanted
    assert spells(mj.read_sequences(io.BytesIO(b"a a b\r\nb a"))) == wanted


def test_the_manuals_layouts_are_the_same_histories(root):
    tables = re.findall(
        r"```csv\n(.*?)```", (root / "docs/data.md").read_text(encoding="utf-8"), re.S
    )
    options = [
        *[{}] * 4,
        {"time": "time", "to_state": "cause", "initial": "well"},
        *[{}] * 2,
        {"wide": {"ill": "onset", "dead": "death"}, "initial": "well", "end": "last"},
        {"wide": {"ill": "onset", "dead": ("last", "died")}, "initial": "well"},
        {"state": "endpoint", "status": "status", "initial": "well"},
    ]
    more = [
        (3, 0, 1, "well", "ill"),
        (3, 1, 3, "ill", None),
        (4, 0, 6, "well", "ill"),
        (4, 6, 6, "ill", "dead"),
        (5, 0, 2, "well", "dead"),
    ]
    for text, given, extra in zip(tables, options, [0, 2, 2, 2, 2, 0, 0, 5, 5, 2], strict=True):
        assert spells(read(text, **given)) == PAIR + more[:extra]
