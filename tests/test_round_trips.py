"""Random histories, written in every layout and file form, read back the same."""

import csv
import gzip
import io
from collections import Counter

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mjplit as mj

STATE_SETS = [[1, 2, 10], ["None", "NR", "dead"], ["a b", "a,b;c", "<é>"], ["01", 1, "x"]]
ID_SETS = [[3, 20, 100], ["007", "7", "x"], [2**53, 2**53 + 1, 2**70], [99999, 100000, 100001]]
EPOCH = pd.Timestamp("2021-03-20")


@st.composite
def histories(draw, *, progressive=False):
    """Spells as tuples, with ties and zero lengths. The last of the three states is absorbing."""
    states, spells = draw(st.sampled_from(STATE_SETS)), []
    for subject in draw(st.sampled_from(ID_SETS)):
        now, state = draw(st.integers(-3, 3)), draw(st.sampled_from(states[:2]))
        for length in draw(st.lists(st.sampled_from([0, 0.25, 1, 7, 1234.5]), max_size=5)):
            later = states[states.index(state) + 1 :]
            target = draw(
                st.sampled_from(later if progressive else [x for x in states if x != state])
            )
            spells.append((subject, now, now + length, state, target))
            now, state = now + length, target
            if state == states[2]:
                break
        else:
            spells.append((subject, now, now + draw(st.sampled_from([0.5, 2])), state, None))
    return states, spells


def table(rows, columns):
    return pd.DataFrame(rows, columns=columns.split(), dtype=object)


def as_spells(states, spells):
    return table(spells, "id start stop from to"), {}


def as_survival(states, spells):
    rows = [(k, a, b, "censor" if to is None else to, state) for k, a, b, state, to in spells]
    return table(rows, "id tstart tstop event istate"), {}


def as_long(states, spells):
    rows = []
    for subject, start, stop, source, target in spells:
        if not rows or rows[-1][0] != subject:
            rows.append((subject, start, source))
        rows.append((subject, stop, source if target is None else target))
    return table(rows, "id time state"), {}


def as_rows_at_risk(states, spells):
    rows = [
        (*spell[:4], to, int(to == spell[4])) for spell in spells for to in states if to != spell[3]
    ]
    return table(rows, "id Tstart Tstop from to status"), {}


def as_stays(states, spells):
    rows = []
    for subject, start, stop, source, target in spells:
        rows += [(subject, start, stop, source), (subject, stop, None, target)][
            : 1 + (target == states[2])
        ]
    return table(rows, "id start stop state"), {}


def as_durations(states, spells):
    stays = as_stays(states, spells)[0].to_numpy()
    return table(
        [(k, state, None if b is None else b - a) for k, a, b, state in stays], "id state duration"
    ), {}


def as_wide(states, spells):
    rows = {}
    for subject, start, stop, source, target in spells:
        row = rows.setdefault(subject, [subject, None, None, None, None])
        row[1 + states.index(source)], row[4] = start, stop
        if target is not None:
            row[1 + states.index(target)] = stop
    wide = dict(zip(states, ["t1", "t2", "t3"], strict=True))
    return table(list(rows.values()), "id t1 t2 t3 last"), {
        "wide": wide,
        "prevalent": False,
        "end": "last",
        "initial": states[0],
        "absorbing": states[2],
    }


def times_of(frame):
    return [
        c
        for c in frame
        if c.lower() not in ("id", "from", "to", "state", "event", "istate", "status")
    ]


def written(frame, form):
    """Return the table with its times written by `form`, and its blanks empty."""
    cells = {c: [None if x is None else form(x) for x in frame[c]] for c in times_of(frame)}
    return frame.assign(**{c: pd.Series(x, dtype=object) for c, x in cells.items()})


def typed(frame):
    """Return the table with one type in each column, as Parquet and Stata need."""
    times = times_of(frame)
    return pd.DataFrame(
        {
            c: frame[c].astype(float)
            if c in times
            else frame[c].map(lambda x: "" if x is None else str(x))
            for c in frame
        }
    )


def binary(write):
    write(file := io.BytesIO())
    return io.BytesIO(file.getvalue())


def german(frame):
    marks = str.maketrans(",.", ".,")
    text = written(frame, lambda x: f"{x:,.2f}".translate(marks)).to_csv(
        sep=";", index=False, lineterminator="\r\n"
    )
    return io.BytesIO(("sep=;\r\nVerläufe;;\r\n;;\r\n" + text + ";;\r\n").encode("cp1252"))


def from_r(frame):
    text = frame.set_axis([str(k + 1) for k in range(len(frame))]).to_csv(
        sep=" ", index_label=False, na_rep="NA", quoting=csv.QUOTE_NONNUMERIC
    )
    return io.StringIO(text.replace('"NA"', "NA").replace(" 100000 ", " 1e+05 "))


FORMS = {
    "DataFrame": lambda frame: frame,
    "CSV": lambda frame: io.StringIO(frame.to_csv(index=False)),
    "row names, BOM, gzip": lambda frame: io.BytesIO(
        gzip.compress(frame.to_csv().encode("utf-8-sig"))
    ),
    "UTF-16 tabs": lambda frame: io.BytesIO(
        frame.rename(columns=lambda c: f" {c.upper()}")
        .to_csv(sep="\t", index=False, lineterminator="\r")
        .encode("utf-16")
    ),
    "thousands": lambda frame: io.StringIO(written(frame, "{:,}".format).to_csv(index=False)),
    "German": german,
    "write.table": from_r,
    "Excel": lambda frame: binary(
        lambda file: frame.assign(id=frame["id"].map(str)).to_excel(
            file, startrow=2, startcol=1, index=False
        )
    ),
    "Parquet": lambda frame: binary(typed(frame).to_parquet),
    "Stata": lambda frame: binary(lambda file: typed(frame).to_stata(file, version=118)),
}
CLOCKS = {
    "timedeltas": lambda x: pd.Timedelta(days=x + 3),
    "ISO": lambda x: (EPOCH + pd.Timedelta(days=x)).isoformat(),
    "day first": lambda x: f"{EPOCH + pd.Timedelta(days=x):%d.%m.%Y %H:%M}",
    "zoned": lambda x: (EPOCH.tz_localize("UTC") + pd.Timedelta(days=x)).tz_convert(
        "Europe/Copenhagen"
    ),
}
LAYOUTS = [as_spells, as_survival, as_long, as_rows_at_risk, as_stays, as_durations, as_wide]


def check(h, spells, name=lambda label: label):
    first, jumps, exposure = h.sufficient_statistics()
    spells = [(name(k), a, b, name(i), j if j is None else name(j)) for k, a, b, i, j in spells]
    assert first.to_dict() == {spell[0]: spell[3] for spell in reversed(spells)}
    made = Counter((spell[0], *spell[3:]) for spell in spells if spell[4] is not None)
    assert {(k, *pair): n for pair, column in jumps.items() for k, n in column.items() if n} == made
    times = Counter()
    for subject, start, stop, state, _ in spells:
        times[subject, state] += stop - start
    assert {
        (k, state): t for state, column in exposure.items() for k, t in column.items() if t
    } == +times


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("form", FORMS)
@settings(max_examples=15)
@given(data=st.data())
def test_every_layout_in_every_form(layout, form, data):
    states, spells = data.draw(histories(progressive=layout is as_wide))
    frame, options = layout(states, spells)
    if form not in ("Parquet", "Stata"):
        return check(mj.read_histories(FORMS[form](frame), **options), spells)
    if layout is as_wide:
        options |= {"wide": {str(state): column for state, column in options["wide"].items()}}
    check(mj.read_histories(FORMS[form](frame), **options), spells, str)


@pytest.mark.parametrize("layout", [layout for layout in LAYOUTS if layout is not as_durations])
@pytest.mark.parametrize("clock", CLOCKS)
@settings(max_examples=8)
@given(data=st.data())
def test_every_layout_on_every_clock(layout, clock, data):
    states, spells = data.draw(histories(progressive=layout is as_wide))
    frame, options = layout(states, spells)
    frame = written(frame, CLOCKS[clock])
    for source in (frame, frame.infer_objects().astype({"id": object}), FORMS["CSV"](frame)):
        check(mj.read_histories(source, dayfirst=True, **options), spells)


@pytest.mark.parametrize("layout", [as_spells, as_long, as_rows_at_risk, as_wide])
@settings(max_examples=25)
@given(data=st.data())
def test_a_table_exported_twice_counts_once(layout, data):
    states, spells = data.draw(histories(progressive=True))
    frame, options = layout(states, spells)
    check(mj.read_histories(frame.loc[frame.index.repeat(2)], **options), spells)
    if all(stop > start for _, start, stop, _, _ in spells):
        check(mj.read_histories(pd.concat([frame, frame]), **options), spells)


@given(case=histories(), end=st.sampled_from([3, 3.25, 9]))
def test_end_equals_cutting_by_hand(case, end):
    spells = [
        (k, a, min(b, end), i, j if b <= end else None) for k, a, b, i, j in case[1] if a <= end
    ]
    frame = as_long(*case)[0]
    check(mj.read_histories(frame, end=end, extend="open"), spells)
    check(mj.read_histories(frame).cut(end), spells)


@given(case=histories())
def test_to_frame_reads_back(case):
    h = mj.read_histories(as_spells(*case)[0])
    again = mj.read_histories(h.to_frame())
    assert again.states == h.states and again.to_frame().equals(h.to_frame())


@pytest.mark.parametrize("suffix", ["csv", "csv.gz", "tsv", "xlsx", "parquet", "dta"])
def test_a_file_gives_the_same_fit(tmp_path, liver, suffix):
    frame, path = liver.to_frame().fillna({"to": "censored"}), tmp_path / f"liver.{suffix}"
    if suffix == "dta":
        frame.astype({"from": "category", "to": "category"}).to_stata(path)  # value labels
    else:
        writer = {"xlsx": frame.to_excel, "parquet": frame.to_parquet}.get(suffix, frame.to_csv)
        writer(path, **{"sep": "\t"} if suffix == "tsv" else {})
    with path.open("rb") as file:
        for source in (path, file):
            h = mj.read_histories(source, states=liver.states, covariates="treat")
            assert h.covariates["treat"].tolist() == liver.covariates["treat"].tolist()
            assert mj.fit_mixture(h, 1).summary().equals(mj.fit_mixture(liver, 1).summary())
