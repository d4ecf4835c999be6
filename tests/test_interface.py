"""The plots, as a user meets them."""

import matplotlib
import matplotlib.pyplot as plt
import pytest

import mjplit as mj


def test_every_plot_draws_awkward_labels_and_leaves_the_settings_alone(liver):
    table = liver.to_frame().replace({"normal": r"$5 \to $10", "low": "_low", "dead": "<b>"})
    h = mj.read_histories(table)
    selection = mj.select_mixture(h, [1, 3])
    plots = [(h, "paths"), (h, "occupancy"), (selection, None), (selection.best.model, None)]
    plots += [(fit, kind) for fit in selection.fits.values() for kind in ("rates", "occupancy")]
    settings = dict(matplotlib.rcParams)
    for obj, kind in plots:
        ax = mj.plot(obj, kind)
        ax.figure.canvas.draw()
        if kind in ("paths", "occupancy"):
            assert "_low" in [text.get_text() for text in ax.get_legend().get_texts()]
        assert "<b>" not in obj._repr_html_()
        plt.close(ax.figure)
    assert dict(matplotlib.rcParams) == settings and plt.get_fignums() == []


def test_plot_refuses_what_it_cannot_draw(liver):
    with pytest.raises(TypeError, match="got DataFrame"):
        mj.plot(liver.to_frame())
    assert plt.get_fignums() == []
