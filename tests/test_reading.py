"""Any history can be written in any layout and read back; faults are named."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mjplit as mj

STATE_SETS = [[1, 2, 10], ["None", "NR", "dead"], ["a b", "a,b", "<é>"], ["01", 1, "x"]]
ID_SETS = [[3, 20, 100], ["007", "7", "x"], [2**53, 2**53 + 1, 2**70]]


@st.composite
def histories(draw):
    """Spells as tuples, with ties and zero lengths. The last of the three states is absorbing."""
    states, spells = draw(st.sampled_from(STATE_SETS)), []
    for subject in draw(st.sampled_from(ID_SETS)):
        now, state = draw(st.integers(-3, 3)), draw(st.sampled_from(states[:2]))
        for length in draw(st.lists(st.sampled_from([0, 0.25, 1, 7]), max_size=5)):
            target = draw(st.sampled_from([other for other in states if other != state]))
            spells.append((subject, now, now + length, state, target))
            now, state = now + length, target
            if state == states[2]:
                break
        else:
            spells.append((subject, now, now + draw(st.sampled_from([0.5, 2])), state, None))
    return states, spells


def as_spells(states, spells):
    return spells, ["id", "start", "stop", "from", "to"]


def as_long(states, spells):
    rows = []
    for subject, start, stop, source, target in spells:
        if not rows or rows[-1][0] != subject:
            rows.append((subject, start, source))
        rows.append((subject, stop, source if target is None else target))
    return rows, ["id", "time", "state"]


def as_rows_at_risk(states, spells):
    rows = [
        (*spell[:4], to, int(to == spell[4])) for spell in spells for to in states if to != spell[3]
    ]
    return rows, ["id", "Tstart", "Tstop", "from", "to", "status"]


@pytest.mark.parametrize("layout", [as_spells, as_long, as_rows_at_risk])
@pytest.mark.parametrize("suffix", [None, ".csv", ".csv.gz"])
@given(case=histories())
def test_every_layout_reads_back(tmp_path_factory, layout, suffix, case):
    states, spells = case
    rows, columns = layout(states, spells)
    source = pd.DataFrame(rows, columns=columns, dtype=object)
    if suffix:
        source.to_csv(source := tmp_path_factory.getbasetemp() / f"table{suffix}", index=False)
    first, jumps, exposure = mj.read_histories(source).sufficient_statistics()

    assert first.to_dict() == {spell[0]: spell[3] for spell in reversed(spells)}
    made = Counter((spell[0], *spell[3:]) for spell in spells if spell[4] is not None)
    assert {(k, *pair): n for pair, column in jumps.items() for k, n in column.items() if n} == made
    times = Counter()
    for subject, start, stop, state, _ in spells:
        times[subject, state] += stop - start
    assert {
        (k, state): t for state, column in exposure.items() for k, t in column.items() if t
    } == +times


@given(case=histories())
def test_to_frame_reads_back(case):
    rows, columns = as_spells(*case)
    h = mj.read_histories(pd.DataFrame(rows, columns=columns, dtype=object))
    again = mj.read_histories(h.to_frame())
    assert again.states == h.states and again.to_frame().equals(h.to_frame())


GOOD = "id,start,stop,from,to\nA,0,2,well,censored\nB,0,3,well,ill\nB,3,8,ill,dead\n"
FAULTS = {
    "overlap": (GOOD.replace("B,3,8", "B,2.5,8"), {}, r"'B'.*overlap.*2\.5.*Correct"),
    "repeated row": (GOOD + "B,3,8,ill,dead\n", {}, r"'B'.*overlap.*repeated row"),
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
    "date": ("id,time,state\nB,2020-01-01,a\n", {}, r"'B'.*'2020-01-01'.*numbers"),
    "no column": (GOOD.replace("stop", "until"), {}, r"no 'stop' column.*'until'.*stop="),
    "no weights": (GOOD, {"weights": "n"}, r"no column 'n' for weights="),
    "zero weight": ("id,time,state,n\nB,0,a,0\n", {"weights": "n"}, r"'B'.*has 0.*positive"),
    "unknown state": (GOOD, {"states": ["well", "ill"]}, r"'B'.*'dead'.*states="),
    "no rows": ("id,start,stop,from,to\n", {}, r"empty.*Check"),
    "no header": ("", {}, r"empty.*header"),
    "semicolons": (GOOD.replace(",", ";"), {}, r"separated by commas"),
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
