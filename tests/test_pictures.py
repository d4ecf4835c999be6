"""Every plot of every object: it draws, shows labels as text, and keeps to one look."""

from itertools import combinations

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
from exhibits import AWKWARD, MAKERS, TESTED, exhibit
from matplotlib.colors import to_hex
from matplotlib.text import Text

import mjplit as mj
from mjplit.interface.catalogue import pictures_of
from mjplit.interface.plotting.style import regime_colour, state_colour

NEED_COVARIATES = ["regression"]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def drawn(name, kind):
    ax = mj.plot(exhibit(name), kind)
    ax.figure.canvas.draw()
    return ax


def legend_colours(ax):
    legend = ax.get_legend()
    names = [text.get_text().replace(r"\$", "$") for text in legend.get_texts()]
    return dict(
        zip(names, (to_hex(line.get_color()) for line in legend.legend_handles), strict=True)
    )


@pytest.mark.parametrize("name", [n for n in MAKERS | TESTED if n not in NEED_COVARIATES])
def test_every_kind_draws_labels_as_text_and_leaves_the_settings_alone(name):
    settings = dict(matplotlib.rcParams)
    for kind in set(pictures_of(exhibit(name))) - ({"mixing"} if name == "markov fit" else set()):
        ax = drawn(name, kind)
        texts = [text.get_text() for text in ax.figure.findobj(Text)]
        assert [text for text in texts if "$" in text.replace(r"\$", "")] == [], kind
        assert ax.lines or ax.collections or ax.patches or ax.child_axes
        plt.close(ax.figure)
    assert dict(matplotlib.rcParams) == settings and plt.get_fignums() == []


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        *(("histories", "paths"), ("histories", "occupancy"), ("mixture", "occupancy")),
        *(("mixture fit", "occupancy"), ("chain", "occupancy"), ("chain", "paths")),
        *(("chain fit", "sojourns"), ("chain fit", "hazard"), ("piecewise", "paths")),
    ],
)
def test_a_state_keeps_its_name_and_colour(name, kind):
    colours, states = legend_colours(drawn(name, kind)), exhibit("histories").states
    for state in (AWKWARD["normal"], AWKWARD["low"]):
        assert colours[state] == state_colour(states.index(state)).lower()


@pytest.mark.parametrize(
    ("name", "kind"),
    [("large mixture", "rates"), ("large mixture", "paths"), ("large fit", "mixing")],
)
def test_a_regime_keeps_its_colour(name, kind):
    colours = legend_colours(drawn(name, kind))
    assert [colours[f"regime {m}"] for m in range(1, 7)] == [
        regime_colour(m).lower() for m in range(1, 7)
    ]


def test_rates_of_a_covariate_fit_say_whose_they_are_and_leave_out_the_effects():
    ax, fit = drawn("covariate fit", "rates"), exhibit("covariate fit")
    assert "Numbers at 0" in ax.get_title()
    np.testing.assert_allclose(
        ax.lines[0].get_xdata(), fit.model.baseline.generators[0, [0, 0, 1, 1], [1, 2, 0, 2]]
    )


def test_axes_carry_the_unit():
    assert r"<u>\$days\$" in drawn("histories", "occupancy").get_xlabel()
    assert r"<u>\$days\$" in drawn("mixture fit", "rates").get_xlabel()
    assert r"<u>\$days\$" in drawn("mixture fit", "diagram").child_axes[0].get_title()
    assert r"<u>\$days\$" in drawn("chain fit", "hazard").get_xlabel()


def apart(texts):
    return not any(
        a.overlaps(b) for a, b in combinations([t.get_window_extent() for t in texts], 2)
    )


def test_twelve_states_and_six_regimes_stay_legible():
    assert apart(drawn("large fit", "rates").get_yticklabels())
    colours = legend_colours(drawn("large mixture", "occupancy"))
    assert len(set(colours.values())) == 12

    diagrams, model = drawn("large mixture", "diagram").child_axes, exhibit("large mixture")
    assert apart([text for ax in diagrams for text in (*ax.texts, ax.title)])
    for ax, generator in zip(diagrams, model.generators, strict=True):
        written = {
            tuple(map(int, t.get_gid().split())): t.get_text() for t in ax.texts if t.get_gid()
        }
        assert (
            written == {pair: f"{generator[pair]:.3g}" for pair in written} and len(written) >= 29
        )


def test_a_crowded_diagram_says_what_it_left_out():
    rates = np.random.default_rng(0).uniform(0.1, 1, (12, 12))
    model = mj.MarkovMixture(np.eye(12)[0], np.ones((12, 1)), [rates - np.diag(rates.sum(1))])
    ax = mj.plot(model, "diagram")
    ax.figure.canvas.draw()
    labelled = sum(bool(text.get_gid()) for text in ax.texts)
    assert apart(ax.texts) and ax.texts[-1].get_text() == f"{labelled} of 132 jumps are labelled"


def test_the_rates_of_a_process_with_breaks_are_those_of_its_summary():
    ax, table = drawn("piecewise fit", "rates"), exhibit("piecewise fit").summary()
    steps = np.concatenate([patch.get_data().values for patch in ax.patches])
    np.testing.assert_allclose(steps, table["estimate"])


@pytest.mark.parametrize(
    ("name", "kind", "error", "message"),
    [
        *((name, None, TypeError, r"plot\(model.at") for name in NEED_COVARIATES),
        ("panel", "paths", ValueError, "'visits' or"),
        ("covariate model", "occupancy", ValueError, "must be 'effects'"),
        ("markov fit", "mixing", ValueError, "one regime"),
        ("mixture", "qq", ValueError, "'rates' or 'occupancy' or 'diagram' or 'paths'"),
    ],
)
def test_what_cannot_be_drawn_is_refused_and_leaves_no_figure(name, kind, error, message):
    with pytest.raises(error, match=message):
        mj.plot(exhibit(name), kind)
    assert plt.get_fignums() == []
