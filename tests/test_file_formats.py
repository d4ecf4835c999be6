"""Files of statistical packages, columnar files, and frames that are not pandas'."""

import io
import struct
import subprocess
import sys

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyreadstat
import pytest
import rdata

import mjplit as mj
from mjplit.data.readers.lifetimes import read_lifetimes
from mjplit.data.tables.files import load_file
from mjplit.data.tables.frames import to_pandas
from mjplit.data.tables.table import typed_frame

SPELLS = pd.DataFrame(
    {
        "id": [1, 1, 2, 3, 3],
        "start": [0.0, 2, 0, 0, 1],
        "stop": [2.0, 5, 4, 1, 3],
        "from": ["well", "ill", "well", "well", "ill"],
        "to": ["ill", "dead", "censored", "ill", "censored"],
        "age": [61.0, 61, 45, 70, 70],
    }
)
LABELS = {0: "censored", 1: "well", 2: "ill", 3: "dead"}
CODES = {label: code for code, label in LABELS.items()}
CODED = SPELLS.assign(**{name: SPELLS[name].map(CODES) for name in ("from", "to")})
FOR_R = SPELLS.astype({"from": object, "to": object})  # as rdata can write it
STATES = {"from": LABELS, "to": LABELS}


def check(source, **options):
    h = mj.read_histories(source, covariates="age", **options)
    assert h.exposure().to_dict() == {"well": 7, "ill": 5, "dead": 0}
    assert h.transition_counts().to_numpy().sum() == 3
    assert h.to_frame()["age"].dtype.kind in "if"
    return h


def stata(frame, labels=None, dates=None):
    file = io.BytesIO()
    frame.to_stata(file, write_index=False, value_labels=labels, convert_dates=dates, version=118)
    return io.BytesIO(file.getvalue())


@pytest.fixture
def path(tmp_path):
    """A file whose name says nothing of its format."""
    return tmp_path / "table"


# Frames


@pytest.mark.parametrize(
    "convert",
    [
        pl.from_pandas,
        lambda frame: pl.from_pandas(frame).lazy(),
        lambda frame: pl.from_pandas(frame).with_columns(pl.col("to").cast(pl.Categorical)),
        lambda frame: pl.from_pandas(frame).with_columns(pl.col("to").cast(pl.Binary)),
        lambda frame: pl.from_pandas(frame).with_columns(pl.col("age").cast(pl.Decimal(5, 1))),
        pa.Table.from_pandas,
        pa.RecordBatch.from_pandas,
        lambda frame: pa.Table.from_pandas(frame).to_reader(),
        lambda frame: pa.Table.from_pandas(frame.set_index("id")),
    ],
)
def test_frames_of_other_libraries(convert):
    check(convert(SPELLS))


def test_polars_needs_no_pyarrow():
    program = """
import sys
sys.modules["pyarrow"] = None
import datetime, mjplit, polars
days = [datetime.date(2020, 1, 1), datetime.date(2020, 1, 11)]
rows = polars.LazyFrame({"id": [1, 1], "time": days, "state": ["well", "dead"]})
assert mjplit.read_histories(rows).exposure()["well"] == 10
"""
    subprocess.run([sys.executable, "-c", program], check=True)


def test_long_ids_with_blanks_keep_their_digits(path):
    ids = pl.DataFrame({"id": [2**60 + 1, 2**60 + 2, None]})
    ids.write_parquet(path)
    sources = (ids, ids.to_arrow(), ids.cast(pl.Decimal(38, 0)), typed_frame(load_file(path)))
    for frame in map(to_pandas, sources):
        assert frame["id"].tolist()[:2] == [2**60 + 1, 2**60 + 2]


@pytest.mark.parametrize("kind", [object, "category", "S8", pd.ArrowDtype(pa.binary())])
def test_bytes_are_text(kind):
    check(SPELLS.assign(to=SPELLS["to"].map(str.encode).astype(kind)))


def test_bytes_in_a_named_encoding():
    rows = pd.DataFrame({"id": 1, "time": [0, 1], "state": ["a", "zmarł".encode("cp1250")]})
    assert mj.read_histories(rows, encoding="cp1250").states == ["a", "zmarł"]


# Every format


@pytest.mark.parametrize(
    "write",
    [
        SPELLS.to_feather,
        pl.from_pandas(SPELLS).write_ipc,
        pl.from_pandas(SPELLS).write_ipc_stream,
        pl.from_pandas(SPELLS).write_parquet,
        lambda path: SPELLS.to_parquet(path, partition_cols=["age", "id"]),
        lambda path: pyreadstat.write_xport(SPELLS, path, file_format_version=5),
        lambda path: pyreadstat.write_xport(SPELLS, path, file_format_version=8),
        lambda path: pyreadstat.write_sav(SPELLS.rename(columns={"to": "to_state"}), path),
        lambda path: rdata.write_rds(path, FOR_R),
        lambda path: rdata.write_rds(path, FOR_R, file_format="ascii", compression=None),
        lambda path: rdata.write_rda(path, {"trial": FOR_R, "seed": 1}, compression="xz"),
    ],
)
def test_formats_are_known_by_their_content(write, path):
    write(path)
    check(path)


def test_spss_portable_file(path):
    pyreadstat.write_por(SPELLS.rename(columns={"to": "next"}), path)
    check(path, to_state="next")


@pytest.mark.parametrize(
    "write",
    [
        SPELLS.to_feather,
        SPELLS.to_parquet,
        lambda path: path.write_bytes(stata(SPELLS[["id"]].sample(900, replace=True)).read()),
        lambda path: pyreadstat.write_xport(SPELLS, path),
        lambda path: pyreadstat.write_sav(SPELLS[["id", "age"]], path),
        lambda path: rdata.write_rds(path, FOR_R, compression=None),
    ],
)
def test_files_cut_short_are_refused(write, path):
    write(path)
    whole = path.read_bytes()
    with pytest.raises(mj.DataError, match=r"cannot be read as|cut short"):
        mj.read_histories(io.BytesIO(whole[: -(len(whole) // 20) - 1]))


@pytest.mark.parametrize(
    ("module", "write", "extra"),
    [
        ("pyreadstat", lambda path: pyreadstat.write_xport(SPELLS, path), "formats"),
        ("rdata", lambda path: rdata.write_rds(path, FOR_R), "formats"),
        ("pyarrow.ipc", SPELLS.to_feather, "parquet"),
    ],
)
def test_a_missing_reader_names_its_extra(module, write, extra, path, monkeypatch):
    write(path)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=rf"mjplit\[{extra}\]"):
        mj.read_histories(path)
    check(stata(SPELLS))


# Parquet folders


def test_parts_are_read_in_the_order_of_their_numbers(tmp_path):
    for k in range(12):
        row = pd.DataFrame({"id": [1], "state": [k], "duration": [1.0]})
        row.to_parquet(tmp_path / f"part.{k}.parquet")
    for name in ("_SUCCESS", ".part.0.parquet.crc", "README"):
        (tmp_path / name).write_text("")
    assert typed_frame(tmp_path)["state"].tolist() == list(range(12))


def test_partition_keys_keep_their_meaning(path):
    rows = pd.DataFrame(
        {"id": ["007", "7"], "dose": [0.5, None], "site": ["a/b", "c d"], "time": [1, 2]}
    )
    pl.from_pandas(rows).write_parquet(path, partition_by=["id", "dose", "site"])
    pd.testing.assert_frame_equal(typed_frame(path)[rows.columns], rows, check_dtype=False)


def test_parts_must_agree_on_types(tmp_path):
    SPELLS[:2].to_parquet(tmp_path / "a.parquet")
    SPELLS[2:].astype({"id": str}).to_parquet(tmp_path / "b.parquet")
    with pytest.raises(mj.DataError, match="one type for each column"):
        mj.read_histories(tmp_path)
    SPELLS[2:].to_parquet(tmp_path / "b.parquet")
    check(tmp_path)
    (tmp_path / "_delta_log").mkdir()
    with pytest.warns(mj.DataWarning, match="table with versions"):
        check(tmp_path)


def test_periods_survive_parquet_in_a_new_process(path):
    pd.DataFrame({"time": pd.period_range("2020-01", periods=2, freq="M")}).to_parquet(path)
    program = f"""
from mjplit.data.tables.table import open_table
columns, _ = open_table({str(path)!r}, []).read([], ["time"])
assert columns["time"].dtype == "period[M]", columns
"""
    subprocess.run([sys.executable, "-c", program], check=True)


# Value labels


def test_labels_that_no_row_has_leave_a_number():
    check(stata(CODED, STATES | {"age": {-9: "refused"}}))


def test_repeated_labels_in_an_unused_column():
    junk = {"junk": {8: "missing", 9: "missing"}}
    check(stata(CODED.assign(junk=[8, 9, 8, 9, 1]), STATES | junk))


def test_two_people_of_one_name_stay_two():
    names = {"id": {1: "Smith", 2: "Smith", 3: "Jones"}}
    with pytest.warns(mj.DataWarning, match="share a label"):
        h = check(stata(CODED, STATES | names))
    assert sorted(h.ids) == ["Jones", "Smith (1)", "Smith (2)"]


def test_partly_labelled_columns():
    h = mj.read_histories(stata(CODED, {"to": {0: "censored"}}))
    assert h.exposure().to_dict() == {1: 7, 2: 5, 3: 0}
    with pytest.warns(mj.DataWarning, match="'age' was read as 3 categories"):
        mj.read_histories(stata(CODED, STATES | {"age": {70: "70 and over"}}), covariates="age")
    with pytest.raises(mj.DataError, match="'unknown' in column 'stop'"):
        mj.read_histories(stata(CODED, STATES | {"stop": {5: "unknown"}}))


@pytest.mark.parametrize(
    ("labels", "events"),
    [({0: "alive", 1: "dead"}, [False, True]), ({0: "yes", 1: "no"}, [True, False])],
)
def test_labelled_event_indicator(labels, events):
    file = stata(pd.DataFrame({"time": [1.0, 2], "event": [0, 1]}), {"event": labels})
    assert read_lifetimes(file, {})[0]["event"].tolist() == events


def test_an_indicator_of_censoring_is_not_read_as_events():
    labels = {"event": {0: "dead", 1: "censored"}}
    with pytest.raises(mj.DataError, match="An event is 1"):
        read_lifetimes(stata(pd.DataFrame({"time": [1.0, 2], "event": [0, 1]}), labels), {})


def test_spss_labels_and_missing_codes(path):
    rows = CODED.rename(columns={"to": "to_state"})
    options = {
        "variable_value_labels": {"from": LABELS, "to_state": LABELS, "age": {99: "unknown"}},
        "missing_ranges": {"age": [{"lo": 97, "hi": 99}], "to_state": [0]},
    }
    pyreadstat.write_sav(rows, path, **options)
    assert any("2 values that the file declares missing" in note for note in check(path).notes)
    pyreadstat.write_sav(rows.replace({"age": {45: 99}}), path, **options)
    with pytest.raises(mj.DataError, match="missing value in column 'age'"):
        check(path)


# Dates


@pytest.mark.parametrize(
    ("form", "stored", "expected"),
    [
        ("%tm", 721, pd.Period("2020-02")),
        ("%tmCCYY-NN", -1, pd.Period("1959-12")),
        ("%tq", 241, pd.Period("2020Q2")),
        ("%th", 121, pd.Period("2020Q3")),
        ("%ty", 2020, pd.Period("2020")),
        ("%td", 366, pd.Timestamp("1961-01-01")),
        ("%-tdDD/NN/CCYY", 366, pd.Timestamp("1961-01-01")),
        ("%tc", 1500, pd.Timestamp("1960-01-01 00:00:01.5")),
        ("%tC", 1500, pd.Timestamp("1960-01-01 00:00:01.5")),
        ("%9.0g", 721, 721),
    ],
)
def test_stata_dates(form, stored, expected, path):
    pyreadstat.write_dta(pd.DataFrame({"t": [stored, np.nan]}), path, variable_format={"t": form})
    column = typed_frame(load_file(path))["t"]
    assert column[0] == expected and pd.isna(column[1])


def test_stata_weeks_are_whole_across_new_year():
    days = pd.to_datetime(["2016-12-23", "2017-01-01", "2021-01-01"])
    rows = pd.DataFrame({"id": 1, "time": days, "state": ["a", "b", "c"]})
    h = mj.read_histories(stata(rows, dates={"time": "tw"}), time_unit="weeks")
    assert h.exposure().to_dict() == {"a": 1, "b": 4 * 52, "c": 0}
    beside = typed_frame(load_file(stata(rows.assign(day=days), dates={"time": "tw", "day": "td"})))
    assert beside["time"].tolist() == beside["day"].tolist() == days.tolist()


SPSS_2020 = 13_797_216_000  # seconds from 14 October 1582 to 1 January 2020


@pytest.mark.parametrize(
    ("write", "form", "stored", "expected"),
    [
        (pyreadstat.write_sav, "EDATE10", SPSS_2020, pd.Timestamp("2020-01-01")),
        (pyreadstat.write_sav, "DATETIME20", SPSS_2020 + 60, pd.Timestamp("2020-01-01 00:01")),
        (pyreadstat.write_sav, "MOYR8", SPSS_2020, pd.Period("2020-01")),
        (pyreadstat.write_sav, "DTIME11", 52 * 3600, pd.Timedelta(hours=52)),
        (pyreadstat.write_xport, "DATE9.", 366, pd.Timestamp("1961-01-01")),
        (pyreadstat.write_xport, "E8601DA10.", 366, pd.Timestamp("1961-01-01")),
        (pyreadstat.write_xport, "DATETIME20.", 60, pd.Timestamp("1960-01-01 00:01")),
        (pyreadstat.write_xport, "MONYY7.", 366, pd.Period("1961-01")),
        (pyreadstat.write_xport, "MONYY7.", 367, pd.Timestamp("1961-01-02")),
        (pyreadstat.write_xport, "TIME8.", 52 * 3600, pd.Timedelta(hours=52)),
        (pyreadstat.write_xport, "BEST12.", 366, 366),
    ],
)
def test_spss_and_sas_dates(write, form, stored, expected, path):
    write(pd.DataFrame({"t": [stored, np.nan]}), path, variable_format={"t": form})
    column = typed_frame(load_file(path))["t"]
    assert column[0] == expected and pd.isna(column[1])


# SAS


@pytest.mark.filterwarnings("ignore:The default value of 'encoding'")
def test_what_pandas_makes_of_a_transport_file(path):
    pyreadstat.write_xport(SPELLS, path, file_format_version=5)
    assert check(pd.read_sas(path, format="xport")).to_frame()["start"].min() == 0


def test_transport_file_in_a_code_page(path):
    pyreadstat.write_xport(SPELLS, path)
    path.write_bytes(path.read_bytes().replace(b"dead", b"d\xe8ad"))
    assert "dèad" in mj.read_histories(path).states
    assert "dčad" in mj.read_histories(path, encoding="cp1250").states


def test_transport_file_with_two_data_sets(path):
    pyreadstat.write_xport(SPELLS, path, file_format_version=5)
    path.write_bytes(path.read_bytes() + path.read_bytes()[240:])
    with pytest.raises(mj.DataError, match="several SAS data sets"):
        mj.read_histories(path)


# R


def r_vector(values, **attributes):
    """Return doubles, strings or serialised vectors as one vector in R's XDR format."""

    def text(word):
        return struct.pack(">ii", 0x8009, len(word.encode())) + word.encode()

    if isinstance(values[0], str):
        kind, cells = 16, map(text, values)
    elif isinstance(values[0], bytes):
        kind, cells = 19, values
    else:
        kind, cells = 14, (struct.pack(">d", x) for x in values)
    flags = kind | 0x200 * bool(attributes) | 0x100 * ("class_" in attributes)
    data = struct.pack(">ii", flags, len(values)) + b"".join(cells)
    for name, value in attributes.items():
        data += struct.pack(">ii", 0x402, 1) + text(name.rstrip("_"))
        data += value if isinstance(value, bytes) else r_vector(value)
    return data + struct.pack(">i", 254) * bool(attributes)


def r_column(vector):
    table = r_vector([vector], names=["x"], class_=["tbl_df", "data.frame"])
    header = b"X\n" + struct.pack(">iii", 2, 0x40000, 0x20300)
    return typed_frame(load_file(io.BytesIO(header + table)))["x"]


@pytest.mark.parametrize(
    ("vector", "expected"),
    [
        (r_vector([18262], class_=["IDate", "Date"]), pd.Timestamp("2020-01-01")),
        (
            r_vector([60], class_=["POSIXct", "POSIXt"], tzone=["Europe/Copenhagen"]),
            pd.Timestamp("1970-01-01 01:01", tz="Europe/Copenhagen"),
        ),
        (r_vector([60], class_=["POSIXct"], tzone=[""]), pd.Timestamp("1970-01-01 00:01Z")),
        (
            r_vector(
                [r_vector([x]) for x in (5, 30, 14, 25, 3, 121)],
                names=["sec", "min", "hour", "mday", "mon", "year"],
                class_=["POSIXlt", "POSIXt"],
            ),
            pd.Timestamp("2021-04-25 14:30:05"),
        ),
        (r_vector([2], class_=["difftime"], units=["weeks"]), pd.Timedelta(days=14)),
        (r_vector([2020 + 1 / 12], class_=["yearmon"]), pd.Period("2020-02")),
        (r_vector([2020.25], class_=["yearqtr"]), pd.Period("2020Q2")),
        (r_vector([2], class_=["ordered", "factor"], levels=["well", "ill"]), "ill"),
        (r_vector([2], class_=["haven_labelled"], labels=r_vector([2], names=["ill"])), "ill"),
        (
            r_vector(struct.unpack(">d", struct.pack(">q", 2**60 + 1)), class_=["integer64"]),
            2**60 + 1,
        ),
    ],
    ids=lambda x: "" if isinstance(x, bytes) else str(x),
)
def test_r_classes(vector, expected):
    assert r_column(vector).tolist() == [expected]


def test_r_file_with_several_tables(path):
    rdata.write_rda(path, {"pilot": FOR_R[:2], "trial": FOR_R})
    with pytest.raises(mj.DataError, match=r"'pilot', 'trial'. Choose one with sheet="):
        check(path)
    check(path, sheet="trial")


# Workbooks


def test_hidden_sheets(path):
    book = openpyxl.Workbook()
    for title, years in {"old": 1, "north": 2, "south": 3}.items():
        sheet = book.create_sheet(title)
        for row in (["id", "time", "state"], [1, 0, "well"], [1, years, "dead"]):
            sheet.append(row)
    book["old"].sheet_state = "hidden"
    book.save(path)

    def years(sheet):
        return mj.read_histories(path, sheet=sheet).exposure()["well"]

    with pytest.warns(mj.DataWarning, match="read as 'south'.*pandas would read 'north'"):
        assert years(2) == 3
    assert [years(sheet) for sheet in ("old", "north", "south", 3)] == [1, 2, 3, 3]


# Remedies, followed


@pytest.mark.parametrize(
    ("rows", "advice", "mended", "options"),
    [
        (b"id,time,state\n1,0,a\n1,1,5,b\n", "with a point", b"1,0,a\n1,1.5,b\n", {}),
        (b"id,time,state\n1,0,a\n1,1.5,b, c\n", "Put quotes", b'1,0,a\n1,1.5,"b, c"\n', {}),
        (b'id,time,state\n1,0,"a\n1,1.5,b\n', "Close it", b'1,0,"a"\n1,1.5,b\n', {}),
        (b"id\ttime\tstate\n1\t0\ta\n1\t1,500\tb\n", "decimal=", None, {"decimal": ","}),
        (
            "id,time,state\n1,0,a\n1,1.5,умер\n".encode("cp1251"),
            "encoding=",
            None,
            {"encoding": "cp1251"},
        ),
    ],
)
def test_remedies_for_text(rows, advice, mended, options):
    with pytest.raises(mj.DataError, match=advice):
        mj.read_histories(io.BytesIO(rows))
    rows = rows if mended is None else b"id,time,state\n" + mended
    assert mj.read_histories(io.BytesIO(rows), **options).exposure()["a"] == 1.5


def test_naming_one_of_two_encodings_is_no_remedy():
    rows = "id,time,state\n1,0,a\n1,1,décès\n".encode() + "2,0,a\n2,1,décès\n".encode("cp1252")
    with pytest.raises(mj.DataError, match="Save each part as UTF-8"):
        mj.read_histories(io.BytesIO(rows))
    with pytest.warns(mj.DataWarning, match="Save each part as UTF-8"):
        mj.read_histories(io.BytesIO(rows), encoding="cp1252")


@pytest.mark.parametrize(
    ("rows", "advice", "mended", "named", "expected"),
    [
        ("time,upper\n,2\n1,3\n", "write 0", "time,upper\n0,2\n1,3\n", {}, {"times": [0, 1]}),
        ("time,status\n1,1\n2,2\n", "subtract 1", "time,status\n1,0\n2,1\n", {}, {"event": [0, 1]}),
        ("a,b\n1,2\n", "entry=", None, {"time": "b", "entry": "a"}, {"times": [2], "entry": [1]}),
        ("time,b\n2020-01-03,2020-01-01\n", "origin=", None, {"origin": "b"}, {"times": [2]}),
    ],
)
def test_remedies_for_lifetimes(rows, advice, mended, named, expected):
    with pytest.raises(mj.DataError, match=advice):
        read_lifetimes(io.StringIO(rows), {})
    found, _ = read_lifetimes(io.StringIO(mended or rows), named)
    assert {name: found[name].tolist() for name in expected} == expected


def test_an_unused_indicator_of_death_is_reported():
    with pytest.warns(mj.DataWarning, match="'died' was not used"):
        read_lifetimes(io.StringIO("time,died\n1,0\n2,1\n"), {})


def test_stata_months_are_whole():
    months = pd.to_datetime(["2021-01-01", "2021-02-01", "2021-03-01"])
    rows = pd.DataFrame({"id": 1, "time": months, "state": ["a", "b", "c"]})
    h = mj.read_histories(stata(rows, dates={"time": "tm"}), time_unit="months")
    assert h.exposure().to_dict() == {"a": 1, "b": 1, "c": 0}


def test_lifetimes_between_months_written_as_digits():
    rows = io.StringIO("born,time\n202011,202102\n")
    found, _ = read_lifetimes(rows, {"origin": "born"}, date_format="yyyymm", time_unit="months")
    assert found["times"].tolist() == [3]
