"""Dates, durations and calendar periods are read as they are meant, or the reader says why not."""

import io
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mjplit import DataError, DataWarning, read_histories


def rows(times, **columns):
    """One subject, who changes state at each of the times but the last."""
    states = [*("ab" * len(times))[: len(times) - 1], "censored"]
    return pd.DataFrame({"id": 1, "time": times, "state": states, **columns})


def as_file(table):
    return io.StringIO(table.to_csv(index=False))


def stays(source, **options):
    spells = read_histories(source, **options).to_frame()
    return (spells["stop"] - spells["start"]).tolist()


MONTHS = pd.PeriodIndex(["2019-11", "2020-01", "2020-02", "2020-10", "2021-03"], freq="M")
STAYS = [2, 1, 8, 5]
FIRSTS = MONTHS.to_timestamp()
MONTHLY = {
    "periods": MONTHS,
    "periods as objects": MONTHS.astype(object),
    "periods as categories": pd.Categorical(MONTHS),
    "firsts": FIRSTS,
    "fifteenths": FIRSTS + pd.Timedelta(days=14),
    "month ends": FIRSTS + pd.offsets.MonthEnd(),
    "last seconds": FIRSTS + pd.offsets.MonthEnd() + pd.Timedelta(seconds=86_399),
    "last weekdays": FIRSTS + pd.offsets.BMonthEnd(),
    "zoned": FIRSTS.tz_localize("Europe/London"),
    "zoned by dateutil": FIRSTS.tz_localize("dateutil/Europe/Paris"),
    "offsets": FIRSTS.tz_localize("Europe/London").astype(str),
    "month ends with offsets": (FIRSTS + pd.offsets.MonthEnd()).tz_localize("CET").astype(str),
    "yyyymm": FIRSTS.strftime("%Y%m").astype(int),
    "yyyymmdd": FIRSTS.strftime("%Y%m%d").astype(int),
    "stata": [f"{x.year}m{x.month}" for x in MONTHS],
} | {
    form: FIRSTS.strftime(form)
    for form in ("%Y-%m", "%Y/%m", "%m/%Y", "%b %Y", "%B-%Y", "%b%Y", "%YM%m", "%d%b%Y:%H:%M:%S")
}


@pytest.mark.parametrize("form", MONTHLY)
def test_monthly_data_count_whole_months(form):
    table = rows(MONTHLY[form])
    assert stays(table, time_unit="months") == STAYS
    assert stays(as_file(table), time_unit="months") == STAYS
    assert stays(table, time_unit="years") == pytest.approx(np.divide(STAYS, 12), abs=1e-12)
    h = read_histories(table, time_unit="months")
    assert any("on the calendar" in note for note in h.notes)
    assert h.on_grid(1).to_frame()["stop"].tolist() == np.cumsum(STAYS).tolist()


@pytest.mark.parametrize(
    ("times", "unit"),
    [
        (["2019Q4", "2020Q1", "2021Q1"], "quarters"),
        (["Q4 2019", "2020-Q1", "2021q1"], "quarters"),
        ([20194, 20201, 20211], "quarters"),
        (["2019-12-31", "2020-03-31", "2021-03-31"], "quarters"),
        (pd.PeriodIndex(["2019Q4", "2020Q1", "2021Q1"], freq="Q-MAR"), "quarters"),
        (pd.PeriodIndex(["2019", "2020", "2024"], freq="Y"), "years"),
        (["2019-06-30", "2020-06-30", "2024-06-30"], "years"),
        (["2020-W52", "2020-W53", "2021-W04"], "weeks"),
        (pd.period_range("2020-01-01", periods=6, freq="W")[[0, 1, 5]], "weeks"),
        (["20210425T1430", "20210425T153000", "20210425T1930"], "hours"),
    ],
)
def test_other_periods(times, unit):
    assert stays(rows(times), time_unit=unit) == [1, 4]


def test_days_and_dates_that_are_not_monthly_keep_their_length():
    assert stays(rows(MONTHS)) == [61, 31, 243, 151]
    fixed = np.array([61, 31, 243, 151]) / 30.4375
    assert stays(rows(MONTHS), time_unit="months", calendar=False) == pytest.approx(fixed)
    irregular = rows(["2020-01-01", "2020-02-11", "2020-12-31"])
    assert stays(irregular, time_unit="months") == pytest.approx([41 / 30.4375, 324 / 30.4375])


def test_a_common_start_and_end_do_not_make_data_monthly():
    ends = ["2021-01-01"] * 38 + ["2020-03-17", "2020-08-05"]
    table = pd.DataFrame({"id": range(40), "start": "2020-01-01", "stop": ends, "state": "a"})
    assert stays(table, time_unit="years")[0] == 366 / 365.25


def test_origin_and_end_are_on_the_same_calendar():
    table = pd.DataFrame({"id": 1, "time": ["2020-04-30", "2020-06-30"], "state": ["a", "b"]})
    options = {"time_unit": "months", "absorbing": []}
    for origin, end in [("2020-01-31", "2020-12-31"), ("2020-01-30", "2020-12-30")]:
        spells = read_histories(table, origin=origin, end=end, **options).to_frame()
        assert spells[["start", "stop"]].to_numpy().tolist() == [[3, 5], [5, 11]]
    table["time"] = [202004, 202006]
    for end in (202012, "202012", "Dec 2020", pd.Period("2020-12"), 8):
        assert stays(table, end=end, **options) == [2, 6]
    assert stays(table, end="2020-09-16", **options) == [2, 3.5]
    with pytest.warns(DataWarning, match="so many months"):
        stays(table.assign(time=["2020-04", "2020-06"]), end=2_500, **options)


def test_calendar_years_are_ages_by_birthdays():
    table = rows(["2019-03-17", "2020-08-02", "2021-03-17"], born="1960-03-17")
    spells = read_histories(table, origin="born", time_unit="years", calendar=True).to_frame()
    assert (spells["start"].iloc[0], spells["stop"].iloc[-1]) == (59, 61)


def test_one_odd_date_is_named_and_leaves_the_other_months_whole():
    table = rows(["2020-01-01", "2020-03-01", "2020-04-16", "2020-06-01", "2020-07-01"])
    with pytest.warns(DataWarning, match="2020-04-16 of subject 1"):
        assert stays(table, time_unit="months") == [2, 1.5, 1.5, 1]
    assert stays(table, time_unit="months", calendar=True) == [2, 1.5, 1.5, 1]
    table.loc[4, "time"] = "2020-07-09"
    with pytest.warns(DataWarning, match="30.44 days"):
        assert stays(table, time_unit="months")[0] == 60 / 30.4375


def test_nearly_monthly_dates_do_not_pass_in_silence():
    with pytest.warns(DataWarning, match="2020-02-15 of subject 1"):
        stays(rows(["2020-01-01", "2020-02-01", "2020-02-15"]), time_unit="months")
    stamps = pd.Series(FIRSTS + pd.to_timedelta([3, 1, 4, 2, 5], "h"))
    with pytest.warns(DataWarning, match="normalize"):
        stays(rows(stamps), time_unit="months")
    assert stays(rows(stamps.dt.normalize()), time_unit="months") == STAYS


def test_durations_in_days_still_join_monthly_starts():
    table = pd.DataFrame({"id": 1, "time": ["2021-01-01", "2021-02-01"], "state": ["a", "b"]})
    in_days = table.assign(duration=["31 days", "28 days"])
    options = {"time": "time", "duration": "duration", "time_unit": "months"}
    assert stays(in_days, **options) == pytest.approx([31 / 30.4375, 28 / 30.4375])
    assert stays(table.assign(duration=["P1M", "P1Y"]), **options) == [1, 12]


@given(st.integers(0, 2**32), st.sampled_from([1, 3, 12]), st.booleans())
def test_dates_give_what_their_period_numbers_give(seed, size, shared_day):
    rng = np.random.default_rng(seed)
    days = rng.integers(1, 32, 1 if shared_day else 5)
    subjects = []
    for subject, day in enumerate(np.resize(days, 5)):
        steps = np.cumsum(rng.integers(1, 6, rng.integers(2, 6)))
        january = pd.Timestamp(int(rng.integers(1950, 2030)), 1, int(day))
        dates = [january + pd.DateOffset(months=int(size * step)) for step in steps]
        subjects.append(rows(dates, step=steps - steps[0]).assign(id=subject))
    table = pd.concat(subjects, ignore_index=True)
    unit = {1: "months", 3: "quarters", 12: "years"}[size]
    found = read_histories(table[::-1], time_unit=unit).to_frame()
    pd.testing.assert_frame_equal(found, read_histories(table, time="step").to_frame(), rtol=0)


def test_a_large_monthly_table_with_odd_dates():
    table = pd.DataFrame({"id": np.arange(5000).repeat(5), "time": np.tile(FIRSTS, 5000)})
    table["state"] = np.tile(rows(FIRSTS)["state"], 5000)
    table.loc[4::100, "time"] += pd.Timedelta(days=3)
    with pytest.warns(DataWarning, match="but not 250,"):
        assert stays(table, time_unit="months")[4:8] == STAYS


MOMENTS = pd.to_datetime("2019-11-25 08:30") + pd.to_timedelta(
    np.cumsum(np.random.default_rng(1).integers(140_000, 400_000, 14)), "min"
)
DIGITS = {
    "ddmmyyyy": "%d%m%Y",
    "mmddyyyy": "%m%d%Y",
    "yyyymm": "%Y%m",
    "mmyyyy": "%m%Y",
    "yyyy.mm": "%Y.%m",
    "mm.yyyy": "%m.%Y",
    "yyyyddd": "%Y%j",
    "yyyymmddhh": "%Y%m%d%H",
    "yyyymmddhhmm": "%Y%m%d%H%M",
    "yyyymmddhhmmss": "%Y%m%d%H%M%S",
    "yymmdd": "%y%m%d",
    "ddmmyy": "%d%m%y",
}


@pytest.mark.parametrize("form", DIGITS)
def test_digits_draw_a_warning_whose_remedies_work(form):
    written = MOMENTS.strftime(DIGITS[form])
    table = rows(written)
    with pytest.warns(DataWarning) as caught:
        try:
            read_histories(as_file(table))
        except DataError as error:  # as numbers, some formats put the last row in the middle
            assert "censored" in str(error)
    assert f"date_format={form!r}" in str(caught[0].message)
    days = np.diff(pd.to_datetime(written, format=DIGITS[form])) / np.timedelta64(1, "D")
    assert stays(as_file(table), date_format=form) == pytest.approx(days)
    numbers = np.sort(written.astype(float))
    assert stays(rows(numbers), date_format="numbers") == pytest.approx(np.diff(numbers))


@pytest.mark.parametrize(
    ("times", "form"),
    [
        ([20193, 20194, 20201, 20212], "yyyyq"),
        ([2019.3, 2019.4, 2020.1, 2021.2], "yyyy.q"),
        (np.array([2019.3, 2019.4, 2020.1, 2021.2], np.float32), "yyyy.q"),
    ],
)
def test_quarters_as_digits(times, form):
    with pytest.warns(DataWarning, match=re.escape(form)):
        stays(rows(times))
    assert stays(rows(times), date_format=form, time_unit="quarters") == [1, 1, 5]


def test_one_slip_does_not_turn_dates_into_numbers_in_silence():
    table = rows([20201231, 20210105, 20210231, 20210402])
    with pytest.warns(DataWarning, match="'yyyymmdd'"):
        stays(table)
    with pytest.raises(DataError, match=r"row 3\) has 20210231"):
        stays(table, date_format="yyyymmdd")
    spells = pd.DataFrame({"id": [1, 2, 3], "start": 20201231, "state": "a"})
    with pytest.raises(DataError, match="20210231"):
        stays(spells.assign(stop=[20210105, 20210231, 20210402]))


def test_ordinary_numbers_draw_no_warning():
    rng = np.random.default_rng(0)
    columns = [
        np.arange(1990, 2025),
        np.arange(1990, 2025, 0.25),
        np.arange(2015, 2025, 0.1).round(1),
        (1990 + np.arange(200) / 12).round(2),
        np.arange(0, 300_000, 1000),
        np.arange(20_101, 20_140),
        *(np.unique(rng.integers(10**k, 3 * 10**k, 30)) for k in range(2, 14)),
        *(np.unique(rng.exponential(10**k, 30).round(4)) for k in range(4)),
    ]
    for times in columns:
        assert stays(rows(times)) == pytest.approx(np.diff(times))


def test_bad_arguments():
    with pytest.raises(ValueError, match="one of yyyymmdd"):
        stays(rows(FIRSTS), date_format="%Y%m")
    with pytest.raises(DataError, match="No times are dates written yyyymm"):
        stays(rows([0, 1, 5]), date_format="yyyymm")
    with pytest.raises(ValueError, match="time_unit='months'"):
        stays(rows(FIRSTS), calendar=True)
    with pytest.raises(TypeError, match="True or False"):
        stays(rows(FIRSTS), calendar="months")


def lasting(*texts):
    return pd.DataFrame({"id": range(len(texts)), "state": "a", "duration": texts})


def test_durations():
    hours = {"PT1.5H": 1.5, "P0.5D": 12, "P1M": 730.5, "PT30M": 0.5, "P1Y": 8766, "P2W": 336}
    hours |= {"PT0,25H": 0.25, "P1DT100H": 124, "1h 30m": 1.5, "2 days, 1:30:00": 49.5}
    assert stays(as_file(lasting(*hours)), time_unit="hours") == list(hours.values())


@pytest.mark.parametrize("text", ["1:30", "1M", "90m", "1:75:00", "P1H"])
def test_doubtful_durations_are_refused(text):
    with pytest.raises(DataError, match="hours:minutes:seconds"):
        stays(lasting("2 hours", "3 hours", text))


@pytest.mark.parametrize("text", ["Jul-20", "07/20", "2020w5", "2020Q5"])
def test_doubtful_periods_are_refused(text):
    with pytest.raises(DataError, match="2020-07, 2020Q3"):
        stays(rows([text, text]))


def test_months_among_days_draw_a_warning():
    with pytest.warns(DataWarning, match="first day"):
        assert stays(rows(["2020-06-20", "Jul 2020", "2020-07-04"])) == [11, 3]


def until(stop, start=("2021-01-01", "2021-02-01")):
    return pd.DataFrame({"id": 1, "start": start, "stop": stop, "state": ["a", "b"]})


NANOSECONDS = pd.to_datetime(["2021-01-01", "2021-02-01"]).as_unit("ns")
OPEN_ENDED = [
    until(["2021-02-01 00:00:00", "9999-12-31 23:59:59"]),
    until(["2021-02-01 00:00:00", "9999-12-31 23:59:59.9999999"]),
    until(["2021-02-01", "2999-12-31"]),
    until(["2021-02-01", "2099-12-31"]),
    until(["01FEB2021", "31DEC9999"], NANOSECONDS),
    until(np.array(["2021-02-01", "9999-12-31"], "datetime64[s]"), NANOSECONDS),
    until([20210201, 99991231], [20210101, 20210201]),
    until(pd.PeriodIndex(["2021-02", "9999-12"], freq="M")),
]


@pytest.mark.parametrize("table", OPEN_ENDED)
@pytest.mark.parametrize("zone", [None, "America/New_York", "Asia/Tokyo"])
def test_far_off_dates_are_cut_off(table, zone):
    assert stays(table, end="2021-03-01", timezone=zone) == [31, 28]
    assert stays(table, end="2021-03-01", timezone=zone, time_unit="months") == [1, 1]
    with pytest.warns(DataWarning, match="end="):
        assert stays(table, timezone=zone)[1] > 28_000


def test_far_off_dates_with_a_zone_of_their_own():
    start = ["2021-01-01 00:00-05:00", "2021-02-01 00:00-05:00"]
    table = until([start[1], "9999-12-31 23:59:59-05:00"], start)
    assert stays(table, end="2021-03-01 00:00-05:00") == [31, 28]
    assert stays(table, end="2021-03-01", timezone="America/New_York") == [31, 28]


def test_codes_that_a_cut_off_does_not_remove():
    with pytest.warns(DataWarning, match="cut-off dates in end="):
        stays(OPEN_ENDED[0].assign(closed="9999-12-31"), end="closed")
    with pytest.warns(DataWarning, match="1900-01-01 is long before"):
        stays(rows(["1900-01-01", "2020-03-04", "2020-05-06"]))


def test_remedies_for_zones():
    table = rows(["2021-11-07 00:30", "2021-11-07 01:30", "2021-11-07 02:30"])
    options = {"timezone": "America/New_York", "time_unit": "hours"}
    with pytest.raises(DataError, match="with its offset"):
        stays(table, **options)
    table.loc[1, "time"] += "-05:00"
    with pytest.raises(DataError, match="timezone="):
        stays(table)
    assert stays(table, **options) == [2, 1]


def test_remedies_for_dates_that_meet_numbers():
    table = pd.DataFrame({"id": [1], "start": "2021-01-01", "stop": 44_228, "state": "a"})
    with pytest.raises(DataError, match="origin="):
        stays(table)
    with pytest.raises(DataError, match="time_unit="):
        stays(table, origin="1899-12-30")
    assert stays(table, origin="1899-12-30", time_unit="days") == [31]


def test_dask_counts_months_as_pandas_does_or_refuses():
    dd = pytest.importorskip("dask.dataframe")

    def exposure(second, **options):
        table = pd.concat([rows(FIRSTS), rows(second).assign(id=2)], ignore_index=True)
        frame = dd.from_pandas(table, npartitions=2).set_index("id", sorted=True)
        there = read_histories(frame, time_unit="months", **options).exposure()
        here = read_histories(table, time_unit="months", **options).exposure()
        assert there.tolist() == pytest.approx(here.tolist())
        return there.tolist()

    assert exposure(MONTHLY["month ends"]) == [20, 12]
    periods = dd.from_pandas(rows(MONTHS), npartitions=2)
    assert read_histories(periods, time_unit="months").exposure().tolist() == [10, 6]
    with pytest.raises(DataError, match="some partitions only"):
        exposure(MOMENTS[:5])
    for calendar in (True, False):
        exposure(MOMENTS[:5], calendar=calendar)


@pytest.mark.parametrize(
    ("start", "stop"),
    [
        (["2020-01", "2020-04"], ["2020-03", "2020-04"]),
        ([202001, 202004], [202003, 202004]),
        (["2020-01-01", "2020-04-01"], ["2020-03-31", "2020-04-30"]),
    ],
)
@pytest.mark.parametrize("zone", [None, "Europe/Copenhagen"])
def test_inclusive_ends_count_their_last_period(start, stop, zone):
    assert stays(until(stop, start), inclusive=True, time_unit="months", timezone=zone) == [3, 1]
