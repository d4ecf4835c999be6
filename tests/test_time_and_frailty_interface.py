"""Shapes, frailty and the check of regimes: in saved files, on the command line and in pictures."""

import json
from functools import reduce
from operator import getitem
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mjplit as mj
from mjplit.interface.catalogue import pictures_of
from mjplit.interface.cli import main

SAVED = Path(__file__).parent / "saved/2"
TREND = "model.extensions.0"
SPLINE = "model.extensions.1.shapes.0"
STAYS = "model.extensions.2"
FRAILTY = "model.extensions.3"


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def damaged(tmp_path, name, place, value):
    document = json.loads((SAVED / f"{name}.json").read_text())
    *parents, last = (int(key) if key.isdigit() else key for key in place.split("."))
    node = reduce(getitem, parents, document["content"])
    node[last] = value(node[last]) if callable(value) else value
    (tmp_path / "a.json").write_text(json.dumps(document))
    return tmp_path / "a.json"


@pytest.mark.parametrize(
    ("place", "value", "message"),
    [
        (f"{TREND}.type", "Other", "it is not a TimeDependence"),
        (f"{TREND}.argument", "other", "argument must be"),
        (f"{TREND}.argument", "breaks", "does not go with breaks"),
        (f"{TREND}.argument", "sojourn", "loglik is"),
        (f"{TREND}.shared", False, "n_params is"),
        (f"{TREND}.shapes", [], "not of one family"),
        (f"{TREND}.shapes", lambda shapes: shapes * 2, "a parameter twice"),
        (f"{TREND}.shapes.0.target", -1, "not on a jump"),
        (f"{TREND}.shapes.0.centre", 9.0, "loglik is"),
        (f"{TREND}.shapes.0.slope.values.0", 3.0, "differ between the regimes"),
        (f"{SPLINE}.knots.values", lambda knots: knots[::-1], "four increasing knots"),
        (f"{STAYS}.shapes.0.unit", 0, "not a positive time"),
        (f"{FRAILTY}.log_variance.values.0", "NaN", "not a usable number"),
        (f"{FRAILTY}.log_variance", {"shape": [1], "values": [0]}, "for each regime"),
        ("model.extensions", lambda saved: saved * 2, "an extension twice"),
        ("model.extensions", [], "no extensions"),
        ("start_models.extensions", None, "do not have the extensions"),
    ],
)
def test_a_damaged_extension_is_refused(tmp_path, place, value, message):
    with pytest.raises(mj.DataError, match=message):
        mj.load(damaged(tmp_path, "MixtureFit-shapes", place, value))


@pytest.mark.parametrize(
    ("place", "value", "message"),
    [
        ("fits", lambda fits: fits[:1], "lacks one side"),
        ("fits.1.0", "Markov", "not listed by explanation"),
        ("fits.1.0.tuple.1", 3, "fit of 3 regimes has 2"),
        ("fits.0.1.loglik", 0, "loglik is"),
    ],
)
def test_a_damaged_check_is_refused(tmp_path, place, value, message):
    with pytest.raises(mj.DataError, match=message):
        mj.load(damaged(tmp_path, "RegimeCheck", place, value))


@pytest.mark.parametrize(
    ("place", "value", "message"),
    [
        ("states", [], "no state with phases"),
        ("states", lambda states: states * 2, "a parameter twice"),
        ("states.0.state", 5, "not on jumps"),
        ("states.0.log_advance.values.0", 3.0, "loglik is"),
        ("least", 0, "not positive"),
    ],
)
def test_damaged_phases_are_refused(tmp_path, place, value, message):
    with pytest.raises(mj.DataError, match=message):
        mj.load(damaged(tmp_path, "MixtureFit-coxian", f"model.extensions.0.{place}", value))


def test_the_starts_of_a_loaded_fit_keep_their_shapes(tmp_path):
    h = mj.load(SAVED / "MixtureFit-shapes.json").histories
    fit = mj.fit_mixture(h, 2, sojourn="weibull", frailty="gamma", n_starts=2)
    mj.save(fit, tmp_path / "a.json")
    starts = fit.starts["init"], mj.load(tmp_path / "a.json").starts["init"]
    assert_allclose(*([model.loglik(h) for model in models] for models in starts), rtol=1e-12)


@pytest.fixture
def run(tmp_path, liver, monkeypatch, capsys):
    liver.to_frame().to_csv(tmp_path / "liver.csv", index=False)
    monkeypatch.chdir(tmp_path)

    def printed(arguments):
        assert main(arguments.split()) == 0
        return capsys.readouterr().out

    return printed


@pytest.mark.parametrize(
    ("flags", "loglik"),
    [("--breaks 365", -7358.042), ("--trend gompertz", -7357.683), ("--frailty gamma", -7398.422)],
)
def test_flags_give_the_reference_fits(run, flags, loglik):
    document = json.loads(run(f"fit liver.csv --regimes 1 --json {flags}"))
    assert document["loglik"] == pytest.approx(loglik, abs=0.01)
    assert "generators" not in document
    estimates = [row["estimate"] for row in document["summary"]]
    assert_allclose(list(document["parameters"].values()), estimates)


def test_flags_name_states_and_jumps(run):
    flags = "--sojourn low=weibull --trend normal:low=gompertz --save fit.json --plot fit.png"
    text = run(f"fit liver.csv --regimes 1 {flags}")
    shapes = mj.load("fit.json").summary().query("parameter == 'shape'")
    assert shapes["from"].tolist() == ["normal", "low", "low"]
    assert run("show fit.json") == text
    assert "phase 2 / phase 1" in run("fit liver.csv --regimes 1 --sojourn coxian:2 --starts 1")


def test_check_prints_draws_and_saves_its_verdict(run):
    mj.load(SAVED / "RegimeCheck.json").best.histories.to_frame().to_csv("few.csv", index=False)
    document = json.loads(run("check few.csv --regimes 2 --json --save a.json --plot a.png"))
    check = mj.load("a.json")
    assert (document["verdict"], document["margin"]) == (check.verdict, check.margin)
    assert [row["bic"] for row in document["comparison"]] == check.table["bic"].tolist()
    assert f"Verdict: {check.verdict}" in run("show a.json")
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")
    assert main(["check", "few.csv", "--regimes", "1"]) == 1


def test_rates_and_diagrams_hold_at_the_time_that_they_name(liver):
    fit = mj.fit_mixture(liver, 1, trend="gompertz")
    rate, slope = fit.params.to_numpy().reshape(2, -1)
    for obj in (fit, fit.model):
        ax = mj.plot(obj, "rates")
        expected = rate * np.exp(slope * float(ax.get_title().split("at time ")[1]))
        assert_allclose(ax.lines[0].get_xdata(), expected)
    written = {text.get_text() for text in mj.plot(fit, "diagram").texts if text.get_gid()}
    assert written == {f"{x:.3g}" for x in expected}


def test_the_expected_curve_is_the_prevalence(liver):
    fit = mj.fit_mixture(liver, 1, breaks=[365])
    t, drawn = mj.plot(fit, "occupancy").lines[1].get_data()
    assert_allclose(drawn[::13], fit.prevalence(t[::13])["expected"].iloc[:, 0], atol=1e-5)


def test_the_bands_of_steps_are_the_intervals_of_each_period(liver):
    panel = mj.plot(mj.fit_mixture(liver, 1, breaks=[365]), "hazards").child_axes[0]
    periods = mj.fit_piecewise_markov(liver, [365]).summary()
    periods = periods[periods["from"] + " → " + periods["to"] == panel.get_title()]
    t, drawn = panel.lines[0].get_data()
    assert_allclose(drawn, np.where(t <= 365, *periods["estimate"]), rtol=1e-4)
    edges = panel.collections[0].get_paths()[0].vertices
    late = edges[edges[:, 0] > 365, 1]
    assert_allclose([late.min(), late.max()], periods[["lower", "upper"]].iloc[1], rtol=1e-3)


def test_a_fit_with_covariates_and_steps_has_every_picture_and_view():
    fit = mj.load(SAVED / "MixtureRegressionFit-breaks.json")
    for obj in (fit, fit.model):
        titles = {kind: mj.plot(obj, kind).get_title() for kind in pictures_of(obj)}
        widget = mj.explore(obj)
        assert "Hazards" in widget.views and "Search" not in widget.views
        assert all(widget.show(view).message == "" for view in widget.views)
        widget.close()
        assert obj is not fit or "just before time 1.5" in titles["rates"]


def test_a_factor_in_the_widget_scales_one_hazard():
    model = mj.load(SAVED / "MultiStateMixture.json")
    widget = mj.explore(model).show(settings={"factor on 1 → 2, regime 2": 3})
    before, after = (mj.plot(x, "hazards").child_axes[0].lines for x in (model, widget.model))
    widget.close()
    assert_allclose(after[0].get_ydata(), before[0].get_ydata())
    assert_allclose(after[1].get_ydata(), 3 * before[1].get_ydata())
