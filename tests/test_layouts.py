"""Layouts that the field uses, the warnings on tables in doubt, and their remedies."""

import io

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import mjplit as mj


def source(text):
    return io.StringIO(text.replace(" / ", "\n"))


def read(text, **options):
    """Read rows that are separated by slashes with spaces around them."""
    return mj.read_histories(source(text), **options)


def doubted(message, text, **options):
    with pytest.warns(mj.DataWarning, match=message):
        return read(text, **options)


def refused(message, text, **options):
    with pytest.raises(mj.DataError, match=message):
        read(text, **options)


def totals(h):
    """Return the jumps and the time at risk that are not zero."""
    counts, exposure = h.transition_counts().stack(), h.exposure()
    return counts[counts > 0].to_dict(), exposure[exposure > 0].to_dict()


# Jump times, and durations

ETM = "id,from,to,time / 1,a,b,2 / 1,b,a,7 / 1,a,out,8 / 2,a,b,1 / 2,b,cens,5 / 3,a,out,4"
ETM_TOTALS = {("a", "b"): 2, ("a", "out"): 2, ("b", "a"): 1}, {"a": 8, "b": 9}


def test_etms_layout():
    assert totals(read(ETM)) == totals(read(ETM + " / 1,b,a,7")) == ETM_TOTALS


def test_jump_times_in_partitions():
    frame = pytest.importorskip("dask.dataframe").from_pandas(pd.read_csv(source(ETM)), 3)
    assert totals(mj.read_histories(frame)) == ETM_TOTALS


def test_jump_times_taken_for_durations():
    doubted("give time='time'", ETM, duration="time")
    assert totals(read(ETM, time="time")) == ETM_TOTALS
    rows = [f"{k},a,b,2 / {k},b,out,5" for k in range(9)]
    one_odd = " / ".join(["id,from,to,t", *rows, "9,a,b,4 / 9,b,out,3"])
    doubted("9 of the 10 subjects", one_odd, duration="t")
    doubted("rises", " / ".join(["id,from,to,duration", *rows]))


def test_durations_taken_for_jump_times():
    text = "id,from,to,time / 1,a,b,5 / 1,b,a,3 / 2,a,cens,4 / 3,b,cens,1"
    refused("duration='time'", text)
    assert totals(read(text, duration="time"))[1] == {"a": 9, "b": 4}


def test_jump_times_that_are_dates_need_an_origin():
    text = "id,from,to,date / 1,a,b,2020-01-04 / 1,b,cens,2020-01-09"
    refused("origin=", text)
    assert totals(read(text, origin="2020-01-01"))[1] == {"a": 3, "b": 5}


def test_jump_times_never_ignore_a_start_or_a_status():
    text = "id,entry,time,from,to / 1,2,5,a,b / 2,1,3,a,cens"
    refused("stop=", text)
    refused("stop='time'", text, time="time")
    assert totals(read(text, stop="time"))[1] == {"a": 5}
    refused("'status' may say", "id,time,from,to,status / 1,5,a,b,0", time="time")


# Competing risks, and codes for censoring

CAUSES = {"time": "time", "to_state": "cause", "initial": "well"}
RISKS = "id,time,cause / 1,3,relapse / 2,6,censored / 3,1,death / 4,2,relapse"
RISK_TOTALS = {("well", "relapse"): 2, ("well", "death"): 1}, {"well": 12}


def test_competing_risks():
    assert totals(read(RISKS, **CAUSES)) == RISK_TOTALS
    assert totals(read(RISKS.replace("censored", ""), **CAUSES)) == RISK_TOTALS
    assert totals(read(RISKS.replace("censored", "0"), **CAUSES)) == RISK_TOTALS
    assert totals(read(RISKS.replace("id", "row"), **CAUSES)) == RISK_TOTALS
    assert totals(read(RISKS.replace("cause", "event"), initial="well")) == RISK_TOTALS
    assert totals(read(RISKS, **CAUSES, end=2.5))[1] == {"well": 8}


def test_the_way_to_competing_risks_is_shown():
    refused("to_state=.*initial=", RISKS)
    doubted("to_state= in place of state=", RISKS.replace("censored", "well"), state="cause")


def test_competing_risks_with_a_status_beside_the_cause():
    text = "id,time,cause,status / 1,3,relapse,1 / 2,6,death,0 / 3,1,death,1 / 4,2,relapse,1"
    doubted("status='status'", text, **CAUSES)
    assert totals(read(text, **CAUSES, status="status")) == RISK_TOTALS


def test_events_of_one_subject_under_an_unusual_id():
    text = "patnr,time,cause / 1,3,ill / 1,5,death / 2,6,censored"
    doubted("id='patnr'", text, **CAUSES)
    assert totals(read(text, **CAUSES, id="patnr"))[1] == {"well": 9, "ill": 2}


@pytest.mark.parametrize("code", ["alive", "Event-free", 0])
def test_a_code_for_censoring_that_became_a_state(code):
    text = RISKS.replace("censored", str(code)).replace("cause", "how")
    options = CAUSES | {"to_state": "how"}
    doubted(f"censored={code!r}", text, **options)
    assert totals(read(text, **options, censored=code)) == RISK_TOTALS
    assert code in read(text, **options, absorbing=[code, "relapse", "death"]).states


def test_a_status_of_one_and_two():
    text, options = "time,status / 3,2 / 4,1 / 5,2", {"to_state": "status", "initial": "alive"}
    doubted("censored=1", text, **options)
    assert totals(read(text, **options, censored=1)) == ({("alive", 2): 2}, {"alive": 12})


@pytest.mark.parametrize("name", ["event", "status", "Cause"])
def test_zero_is_censoring_under_the_usual_names(name):
    h = read(f"id,tstart,tstop,{name} / 1,0,4,1 / 1,4,6,0 / 2,0,5,0", to_state=name)
    assert totals(h) == ({("(s0)", 1): 1}, {"(s0)": 9, 1: 2})


def test_zero_stays_a_state_where_the_table_or_the_user_says_so():
    text = "id,start,stop,from,status / 1,0,4,1,0 / 2,0,5,1,1"
    assert totals(read(text, to_state="status", absorbing=0))[0] == {(1, 0): 1}
    assert totals(read(text + " / 1,4,6,0,0", to_state="status"))[0] == {(1, 0): 1}
    text = "id,tstart,tstop,istate,event / 1,0,4,0,1 / 1,4,6,1,0 / 2,0,5,0,0"
    refused("censored=0", text)
    assert totals(read(text, censored=0)) == ({(0, 1): 1}, {0: 9, 1: 2})


@pytest.mark.parametrize("name", ["event", "status"])
def test_one_censored_row_does_not_settle_what_zero_means(name):
    rows = [f"{k},0,2,1 / {k},2,5,0" for k in range(6)]
    text = " / ".join([f"id,tstart,tstop,{name}", *rows, "9,0,3,censor"])
    options = {"to_state": name, "initial": 0}
    with pytest.warns(mj.DataWarning) as caught:
        read(text, **options)
    assert "censored=0" in str(caught[0].message)
    assert totals(read(text, **options, censored=0)) == ({(0, 1): 6}, {0: 15, 1: 18})


@pytest.mark.parametrize("last", ["", " / 2,0,3,", " / 2,0,3,0"])
def test_recurrences_are_noticed_however_censoring_is_written(last):
    doubted("recurrence", "id,tstart,tstop,event / 1,0,4,1 / 1,4,6,1" + last)


# The end of follow-up

AFFIRMED = "id,time,state / 1,0,a / 1,2,a / 2,0,a / 3,0,b / 3,1,a / 3,5,a / 4,0,a / 4,3,censored"


def test_last_rows_that_repeat_the_state():
    assert doubted("for 2 subjects.*extend='all'", AFFIRMED, end=8).exposure()["a"] == 17
    assert read(AFFIRMED, end=8, extend="open").exposure()["a"] == 17
    h = read(AFFIRMED, end=8, extend="all")
    assert totals(h) == ({("b", "a"): 1}, {"a": 26, "b": 1})
    assert not any("one instant" in note for note in h.notes)
    assert any("one instant" in note for note in read(AFFIRMED).notes)
    spells = "id,start,stop,from,to / 1,0,2,a,a / 2,0,3,a,censored / 3,0,1,a,"
    assert read(spells, end=8, extend="all").exposure()["a"] == 12


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (AFFIRMED, {"extend": "all"}),
        (AFFIRMED, {"extend": "some", "end": 8}),
        ("id,start,stop,state / 1,0,2,a", {"extend": "all", "end": 8}),
        (AFFIRMED, {"inclusive": True}),
        (AFFIRMED, {"prevalent": True}),
    ],
)
def test_an_argument_without_meaning_is_refused(text, options):
    with pytest.raises(ValueError, match=next(iter(options))):
        read(text, **options)


LOG = "id,time,state,last / 1,0,a, / 1,2,b, / 2,0,b, / 2,1,a, / 3,0,a, / 3,4,b,"


def test_one_odd_subject_does_not_silence_the_missing_end():
    doubted("Of 4 histories that could go on, 3", LOG + " / 4,0,a, / 4,1,a,")
    doubted("too high", LOG + " / 4,0,a,9", end="last")
    deaths = "".join(f" / {k},0,a, / {k},1,dead," for k in range(10, 30))
    doubted("too high", LOG + deaths + " / 4,0,a, / 4,1,a,")
    read(LOG + "".join(f" / {k},0,a, / {k},1,a," for k in range(10, 14)))


def test_one_busy_subject_does_not_silence_the_visits():
    visits = [f"{k},{t},a" for k in range(3) for t in range(3)]
    busy = [f"9,{t},{'ab'[t % 2]}" for t in range(40)]
    doubted("visits", " / ".join(["id,time,state", *visits, *busy]))


def test_one_repeated_spell_does_not_silence_the_doubt_about_status():
    rows = [f"{k},0,3,a,b,{k % 2}" for k in range(6)]
    with pytest.warns(mj.DataWarning) as caught:
        read(" / ".join(["id,start,stop,from,to,status", *rows, "0,0,3,a,c,0"]))
    assert any("status='status'" in str(warning.message) for warning in caught)


def test_one_odd_subject_does_not_silence_the_doubt_about_the_start():
    rows = [f"{k},{k + 1},20,0" for k in range(9)]
    text = " / ".join(["id,joined,last,died", *rows, "9,,20,1"])
    doubted("initial='well'", text, wide={"well": "joined", "dead": ("last", "died")})


# Prevalent cases, and endpoints

WIDE = {"wide": {"ill": "onset", "dead": ("last", "died")}, "initial": "well"}
COHORT = "id,onset,last,died / 1,{},5,1 / 2,3,7,0 / 3,,9,0 / 4,,0,1"
INCIDENT = {("well", "ill"): 1, ("well", "dead"): 1, ("ill", "dead"): 1}, {"well": 12, "ill": 9}


def test_onset_at_the_start():
    text = COHORT.format(0)
    assert totals(doubted("prevalent=True", text, **WIDE))[0]["well", "ill"] == 2
    assert totals(read(text, **WIDE, prevalent=False))[0]["well", "ill"] == 2
    assert totals(read(text, **WIDE, prevalent=True)) == INCIDENT


def test_onset_before_the_start():
    text = COHORT.format(-4)
    assert totals(doubted("taken to start in it", text, **WIDE)) == INCIDENT
    assert totals(read(text, **WIDE, prevalent=True)) == INCIDENT
    refused("prevalent=True", text, **WIDE, prevalent=False)
    refused("code for 'never'", COHORT.format(-99), **WIDE)
    refused("over before it starts", COHORT.format(1) + " / 5,,-1,1", **WIDE, prevalent=True)


def test_onset_before_a_date_of_recruitment():
    text = (
        "id,joined,onset,last,died / 1,2020-01-10,2019-05-01,2020-01-15,1"
        " / 2,2020-02-01,2020-02-04,2020-02-08,0 / 3,2020-01-01,,2020-01-10,0"
        " / 4,2020-01-01,,2020-01-01,1"
    )
    assert totals(read(text, **WIDE, origin="joined", prevalent=True)) == INCIDENT
    wide = {"well": "joined"} | WIDE["wide"]
    doubted("initial='well' and prevalent=True", text, wide=wide)
    assert totals(read(text, wide=wide, initial="well", prevalent=True)) == INCIDENT


def test_onset_on_the_day_of_recruitment():
    options = {"wide": {"well": "joined"} | WIDE["wide"], "initial": "well"}
    rows = ["id,joined,onset,last,died", *(f"{k},{k},{k},9,0" for k in range(4))]
    doubted("4 subjects.*prevalent=True", " / ".join(rows), **options)
    assert totals(read(" / ".join(rows[:2]), **options))[0] == {("well", "ill"): 1}


def test_a_prevalent_case_starts_in_the_last_state_entered():
    wide = {"severe": "t2", "mild": "t1"}
    options = {"initial": "well", "end": 4, "absorbing": [], "prevalent": True}
    h = read("id,t1,t2 / 1,-5,-2 / 2,-1,3", wide=wide, **options)
    assert totals(h) == ({("mild", "severe"): 1}, {"mild": 3, "severe": 5})


AFTER = "id,t1,s1,t2,s2 / 1,2,1,6,1 / 2,30,0,4,1 / 3,7,0,7,0"


def test_no_time_is_at_risk_after_death():
    h = read(AFTER, wide={"better": ("t1", "s1"), "dead": ("t2", "s2")}, initial="ill")
    assert totals(h)[1] == {"ill": 13, "better": 4} and h.absorbing == ["dead"]
    options = {"wide": {"better": ("t1", "s1"), "gone": ("t2", "s2")}, "initial": "ill"}
    doubted("'gone' ends a history.*absorbing=", AFTER, **options)
    assert totals(read(AFTER, **options, absorbing="gone"))[1] == {"ill": 13, "better": 4}


def test_a_jump_after_death_is_noticed():
    wide = {"better": ("t1", "s1"), "dead": ("t2", "s2")}
    doubted("jumps out of 'dead'", AFTER + " / 4,9,1,8,1 / 5,7,0,7,0", wide=wide, initial="ill")


def test_follow_up_that_ends_sooner_for_one_endpoint():
    text = "id,t1,s1,t2,s2,cut / 1,2,1,6,1, / 2,3,0,8,0,3"
    options = {"wide": {"ill": ("t1", "s1"), "dead": ("t2", "s2")}, "initial": "well"}
    doubted("only until 3.*blank for the others", text, **options)
    assert totals(read(text, **options, end="cut"))[1] == {"well": 5, "ill": 4}


ENDPOINTS = (
    "id,etype,time,status,arm / 1,death,7,1,x / 1,relapse,2,1,x / 2,death,5,0,y"
    " / 2,relapse,5,0,y / 3,death,3,1,x / 3,relapse,3,0,x / 4,death,4,1,y / 4,relapse,4,1,y"
)


@pytest.mark.parametrize("keyword", ["state", "to_state"])
def test_a_row_for_each_endpoint(keyword):
    h = read(ENDPOINTS, **{keyword: "etype"}, status="status", initial="well", covariates="arm")
    jumps = {("well", "relapse"): 2, ("well", "death"): 1, ("relapse", "death"): 2}
    assert totals(h) == (jumps, {"well": 14, "relapse": 5})
    assert h.covariates["arm"].tolist() == list("xyxy")


def test_endpoints_with_a_flag_for_censoring():
    text = "id,param,time,CNSR / 1,relapse,2,0 / 1,os,7,0 / 2,relapse,4,1 / 2,os,5,1"
    doubted("'CNSR' seems to mark", text, state="param")


def test_endpoints_read_as_long_rows_or_in_conflict():
    with pytest.warns(mj.DataWarning) as caught:
        read(ENDPOINTS, state="etype")
    assert "status='status'" in str(caught[0].message)
    options = {"state": "etype", "status": "status", "initial": "well"}
    refused("second, different row", ENDPOINTS + " / 1,relapse,4,1,x", **options)
    refused("same value", ENDPOINTS.replace("7,1,x", "7,1,y"), **options, covariates="arm")
    read("id,time,state,status / 1,0,a,1 / 1,2,dead,1 / 2,0,a,0 / 2,3,a,0")


# Inclusive ends, and other tables


def test_inclusive_ends():
    years = "id,start,end,state / 1,1990,1993,a / 1,1994,1994,b / 1,1995,1999,a"
    refused("inclusive=True", years)
    assert totals(read(years, inclusive=True)) == ({("a", "b"): 1, ("b", "a"): 1}, {"a": 9, "b": 1})
    days = "id,start,end,state / 1,2021-01-01,2021-01-14,a / 1,2021-01-15,2021-01-21,b"
    refused("inclusive=True", days, time_unit="weeks")
    assert totals(read(days, inclusive=True, time_unit="weeks"))[1] == {"a": 2, "b": 1}


def test_sequences_and_counts_are_sent_to_their_readers():
    refused(r"read_sequences\(source, id='pid'\)", "pid,y1,y2,y3 / 7,1,2,2 / 8,2,2,1")
    refused(r"id='id', columns=\['y1', 'y2', 'y3'\]", "id,sex,y1,y2,y3 / 7,f,1,2,2")
    counts = ",A,B,D / A,8,2,0 / B,1,6,3 / D,0,0,0"
    refused("read_counts", counts)
    refused("read_counts", "from" + counts)
    with pytest.raises(mj.DataError, match="read_counts"):
        mj.read_histories(pd.read_csv(source(counts), index_col=0))


@pytest.mark.parametrize("seed", range(5))
def test_every_layout_of_random_histories_reads_alike_in_any_order(seed):
    rng = np.random.default_rng(seed)
    onset, death, lost = rng.exponential([[1], [2], [2]], size=(3, 60))
    last = np.minimum(death, lost)
    wide = pd.DataFrame(
        {"id": range(60), "onset": np.minimum(onset, last), "ill": onset < last}
        | {"last": last, "dead": death < lost}
    )
    pairs = {"ill": ("onset", "ill"), "dead": ("last", "dead")}
    given = {"states": ["well", "ill", "dead"]}
    spells = mj.read_histories(wide, wide=pairs, initial="well", **given).to_frame()
    assert (spells["stop"] - spells["start"]).sum() == pytest.approx(last.sum())
    stacked = pd.concat(
        pd.DataFrame({"id": wide["id"], "state": state, "time": wide[t], "status": wide[s]})
        for state, (t, s) in pairs.items()
    )
    etm = spells.drop(columns="start").rename(columns={"stop": "time"})
    for table, options in [
        (stacked, {"status": "status", "initial": "well"}),
        (etm, {}),
        (etm.drop(columns="from"), {"to_state": "to", "initial": "well"}),
    ]:
        shuffled = table.sample(frac=1, random_state=seed)
        assert_frame_equal(mj.read_histories(shuffled, **options, **given).to_frame(), spells)
