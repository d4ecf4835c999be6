"""Widgets, driven through their own controls. tests/site drives them in a browser."""

import gc
import json
import re
from html import unescape

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from exhibits import MAKERS, TESTED, exhibit
from ipywidgets import Stack
from ipywidgets.embed import dependency_state
from ipywidgets.widgets.widget import _instances
from numpy.testing import assert_allclose

import mjplit as mj
from mjplit.interface.plotting.style import Tile
from mjplit.interface.widgets.explorer import Explorer
from mjplit.interface.widgets.views import Choice, Picture, View, magnitude


def page_of(widget):
    return widget._pages[widget.view]


def shown(widget):
    return "".join(picture.value for picture in page_of(widget).pictures)


def captions(widget):
    return unescape(" ".join(re.findall("<figcaption>(.*?)</figcaption>", shown(widget))))


def panel_axes(widget, k):
    """Draw one of the widget's pictures again, on axes that can be inspected."""
    ax = Tile().add_subplot()
    page_of(widget).view.panels[k].draw(widget.model, ax, widget.settings)
    return ax


@pytest.mark.parametrize("name", MAKERS)
def test_every_view_draws_and_follows_its_first_controls(name):
    settings, before = dict(matplotlib.rcParams), set(_instances)
    widget = mj.explore(exhibit(name))
    for view in widget.views:
        page = page_of(widget.show(view))
        assert widget.message == "" and shown(widget).count("<img") == len(page.pictures)
        for given in list(page.inputs.values())[: 1 if "large" in name else 2]:
            old, part = shown(widget), given.parts[0]
            if isinstance(given.control, Choice):
                part.value = 1 if part.value == 0 else 0
            else:
                part.value = part.min if part.value > part.min else part.max
            idle = name == "fit without effects" and given.control.name == "covariate age"
            assert (shown(widget) == old) == idle, (view, given.control.name)
            widget.show(view, page.view.defaults)
            assert shown(widget) == old
    state = dependency_state(widget, drop_defaults=False).values()
    markup = [w["state"]["value"] for w in state if w["model_name"] == "HTMLModel"]
    assert not re.search("<[biu]>", "".join(markup))
    assert {w["state"].get("description") for w in state} <= {
        None,
        "",
        "Reset",
    }  # Jupyter sets it as TeX
    widget.close()
    assert set(_instances) == before and dict(matplotlib.rcParams) == settings
    assert plt.get_fignums() == []


def test_every_public_model_and_fit_is_among_the_exhibits():
    drawable = {
        name
        for name in mj.__all__
        if re.search("Fit$|Regression$|PhaseType$|Mixture$|Markov$|Chain$", name)
    }
    assert drawable <= {type(exhibit(name)).__name__ for name in MAKERS | TESTED}


def test_no_figure_outlives_its_update():
    widget = mj.explore(exhibit("phase type"))
    widget.show(settings={"break 1": 0.5})
    gc.collect()
    assert not [thing for thing in gc.get_objects() if type(thing) is Tile]


def test_an_edited_mixture_is_read_back_and_is_what_is_drawn():
    model = mj.MarkovMixture([1, 0], [[0.5, 0.5]] * 2, [[[-1, 1], [0, 0]], [[-3, 3], [0, 0]]])
    widget = mj.explore(model)
    assert widget.model is model
    inputs = page_of(widget).inputs
    inputs["1 → 2, regime 2"].parts[1].value = 7
    inputs["horizon"].parts[1].value = 2
    page_of(widget)._groups.label = "mixing"
    inputs["regime 1 if first in 1"].parts[0].value = 20  # of 100
    widget.show(settings={"paths": 30, "seed": 4})

    t, alive = panel_axes(widget, 1).lines[0].get_data()
    assert t[-1] == 2
    assert_allclose(alive, 0.2 * np.exp(-t) + 0.8 * np.exp(-7 * t))
    stays, simulated = panel_axes(widget, 0).collections[0], widget.model.simulate(30, 2, rng=4)
    assert_allclose(
        [segment[1, 0] for segment in stays.get_segments()], simulated.to_frame()["stop"]
    )
    colours = [matplotlib.colors.to_hex(colour) for colour in stays.get_colors()]
    assert colours == [{1: "#0072b2", 2: "#d55e00"}[m] for m in simulated.regimes]


def test_an_edited_lifetime_is_read_back_and_is_what_is_drawn():
    widget = mj.explore(mj.PhaseType([1], [[[-1]], [[-2]]], [1], ("gompertz", 0.1)))
    widget.show(settings={"break 1": 0.5, "phase 1 → exit, interval 2": 3, "tail b": 0.4})
    t, hazard = panel_axes(widget, 1).lines[0].get_data()
    assert_allclose(hazard, np.where(t <= 0.5, 1, 3 * np.exp(0.4 * (t - 0.5))))
    assert widget.model.breaks.tolist() == [0.5] and widget.model.tail == ("gompertz", 0.4)


def test_the_search_gives_the_model_of_its_step():
    fit = exhibit("mixture fit")
    widget = mj.explore(fit).show("Search")
    start = fit.starts["init"][widget.settings["start"]]
    assert_allclose(widget.model.loglik(fit.histories), start.loglik(fit.histories))
    widget.show(settings={"step": 20})
    assert f"{widget.model.loglik(fit.histories):.3f} after step 20" in captions(widget)
    widget.show(settings={"step": page_of(widget).inputs["step"].control.options[-1]})
    assert_allclose(widget.model.generators, fit.model.generators, rtol=0.1)


def test_half_a_history_gives_the_answers_of_that_half_read_afresh():
    rows = pd.DataFrame({"id": "x", "time": [100, 400, 700, 2100], "state": [1, 2, 1, 1]})
    others = mj.MarkovMixture(
        [1, 0], [[0.5, 0.5]] * 2, np.multiply.outer([1e-3, 1e-2], [[-1, 1], [1, -1]])
    )
    table = others.simulate(100, 1000, rng=0).to_frame().astype({"id": str})
    h = mj.read_histories(pd.concat([table, mj.read_histories(rows).to_frame()]))
    fit, half = mj.fit_mixture(h, 2), mj.read_histories(rows.replace({"time": {2100: 1100}}))
    widget = mj.explore(fit).show(
        "Subject", {"subject": "x", "history seen": 50, "forecast ahead": 90}
    )
    assert f"At 1000: regime 1 {100 * fit.model.posterior(half).iloc[0, 0]:.1f} %" in captions(
        widget
    )
    assert f"At 1090: 1 {100 * fit.model.forecast(half, 90).iloc[0, 0]:.1f} %" in captions(widget)


@pytest.mark.parametrize(
    ("name", "view"), [("covariate fit", "Covariates"), ("covariate model", "Model")]
)
def test_every_covariate_has_a_control_in_sight_and_sets_the_model(name, view):
    widget, subject = mj.explore(exhibit(name)).show(view), {"age": 71, "arm": "<i>", "flag": 1}
    assert {f"covariate {key}" for key in subject} <= set(page_of(widget).inputs)
    widget.show(settings={f"covariate {key}": value for key, value in subject.items()})
    theirs = exhibit("covariate model").at(subject)
    assert (widget.model.generators == theirs.generators).all() and (
        widget.model.mixing == theirs.mixing
    ).all()
    t, dead = panel_axes(widget, 1).lines[2].get_data()
    assert_allclose(dead, theirs.occupancy(t)["<b>"])


def test_a_whole_history_with_covariates_or_visits_gives_the_fits_own_answers():
    for fit in (exhibit("covariate fit"), exhibit("panel fit")):
        widget = mj.explore(fit).show("Subject", {"history seen": 100, "forecast ahead": 365})
        subject = widget.settings["subject"]
        assert f"regime 1 {100 * fit.posterior().loc[subject, 1]:.1f} %" in captions(widget)
        assert f"<b> {100 * fit.forecast(365).loc[subject, '<b>']:.1f} %" in captions(widget)


def test_a_selection_gives_the_model_of_its_size():
    selection = exhibit("selection")
    assert mj.explore(selection).show(settings={"regimes": 3}).model is selection.fits[3].model


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        (
            "mixture",
            {"_low → <b>, regime 1": -1},
            "'_low → <b>, regime 1' must be a finite number, at least 0",
        ),
        ("mixture", {"horizon": 0}, "above 0"),
        ("mixture", {"horizon": np.nan}, "finite"),
        ("mixture", {"paths": 10**9}, "at most 200"),
        ("mixture", {"seed": -1}, "at least 0"),
        ("large mixture", {"regime 1 if first in grade 1": 0.9}, "more than 1"),
        ("phase type", {"phase 2 → exit, interval 2": 0}, "never absorbed"),
        ("chain", {"pace of _low": 0}, "above 0"),
        ("conditional", {"absorbed at": 0}, "nothing to condition on"),
    ],
)
def test_an_impossible_setting_replaces_the_pictures_by_a_message(name, settings, message):
    widget = mj.explore(exhibit(name))
    first, defaults = shown(widget), widget.settings
    widget.show(settings=settings)
    assert message in widget.message and message in unescape(shown(widget))
    assert "<img" not in shown(widget) and "<b>" not in shown(widget)
    with pytest.raises(ValueError, match=re.escape(message)):
        _ = widget.model
    assert shown(widget.show(settings=defaults)) == first and widget.message == ""


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("mixture", {"$5 to $10 → _low, regime 1": 1e9, "_low → $5 to $10, regime 1": 1e9}),
        ("phase type", {"phase 1 → 2, interval 1": 1e9, "phase 2 → 1, interval 1": 1e9}),
    ],
)
def test_paths_that_would_never_end_are_refused_and_the_curves_remain(name, settings):
    widget = mj.explore(exhibit(name)).show(settings=settings)
    assert "too many to draw" in widget.message and "<img" in shown(widget)


def test_a_fault_of_ours_leaves_no_old_picture():
    view = View("", [magnitude("x", 1)], dict, [Picture(lambda _, ax, s: {1: "fine"}[s["x"]])])
    widget = Explorer({"Only": lambda: view}, static=False)
    with pytest.raises(KeyError):
        widget.show(settings={"x": 2})
    assert "<img" not in shown(widget) and "KeyError" in widget.message


def test_large_data_are_sampled_and_say_so():
    flips = mj.MarkovMixture([1, 0], [[1], [1]], [[[-1, 1], [1, -1]]])
    h = flips.simulate(10_000, 5, rng=0)
    assert "random sample" in captions(mj.explore(h)) and "of the 10,000 subjects" in captions(
        mj.explore(h)
    )
    widget = mj.explore(mj.fit_mixture(h, 1))
    assert "random sample" in captions(widget.show("Check"))
    assert re.search(
        "lists (998|999|1,000) of the 10,000", page_of(widget.show("Subject")).view.hint
    )
    long = mj.read_sequences(np.random.default_rng(0).integers(2, size=100_000))
    assert "Only the time up to" in shown(mj.explore(long))
    assert mj.explore(mj.fit_semi_markov(long)).message == ""


@pytest.mark.parametrize("name", ["mixture fit", "regression fit"])
def test_a_static_widget_is_small_linked_and_shows_what_the_live_one_does(name):
    static, live = mj.explore(exhibit(name), static=True), mj.explore(exhibit(name))
    state = dependency_state(static)
    assert len(json.dumps(state)) < 1_000_000
    links = [w["state"] for w in state.values() if "Link" in w["model_name"]]
    stacks = [key for key, w in state.items() if w["model_name"] == "StackModel"]
    assert len(stacks) > 1 and sorted(
        link["target"][0].removeprefix("IPY_MODEL_") for link in links
    ) == sorted(stacks)
    assert all(
        "index" in state[link["source"][0].removeprefix("IPY_MODEL_")]["state"] for link in links
    )
    for view in static.views:
        last = {control: stops[-1] for control, stops in page_of(static.show(view))._stops.items()}
        pictures = page_of(static.show(view, last)).pictures
        for k, picture in enumerate(pictures):
            while isinstance(picture, Stack):
                picture = picture.children[picture.selected_index]
            assert picture.value == page_of(live.show(view, last)).pictures[k].value
        assert static.settings == live.settings


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda h: mj.explore(h.to_frame()), TypeError, "explore takes .* got DataFrame"),
        (lambda h: mj.explore(h).show("Search"), ValueError, "'Paths' or 'Jumps'"),
        (
            lambda h: mj.explore(h).show(settings={"lane": 3}),
            ValueError,
            "no control 'lane'.*'lanes'",
        ),
        (lambda h: mj.explore(h).show(settings={"lanes": "3"}), ValueError, "whole number"),
        (lambda h: mj.explore(h).show(settings={"first state": 9}), ValueError, "must be one of"),
        (
            lambda h: mj.explore(h[:3], static=True).show(settings={"lanes": 2}),
            ValueError,
            "static",
        ),
    ],
)
def test_a_mistake_in_a_call_is_named(liver, call, error, message):
    with pytest.raises(error, match=message):
        call(liver)
