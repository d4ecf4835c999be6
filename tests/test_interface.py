"""The command line and the plots, as a user meets them."""

import json
import subprocess
import sys

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest

import mjplit as mj
from mjplit.interface.cli import main


@pytest.fixture
def folder(tmp_path, liver, monkeypatch):
    liver.to_frame().to_csv(tmp_path / "liver.csv", index=False)
    (tmp_path / "gap.csv").write_text("id,start,stop,from,to\n7,0,1,a,b\n7,2,3,b,c\n")
    (tmp_path / "still.csv").write_text("id,time,state\n1,0,a\n1,1,a\n")
    (tmp_path / "binary.csv").write_bytes(bytes(range(128, 256)))
    (tmp_path / "plain.csv.gz").write_text("id,time,state\n")
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_fit_prints_and_draws(folder, capsys):
    assert main(["fit", "liver.csv", "--regimes", "1-2", "--plot", "fit.png"]) == 0
    output, errors = capsys.readouterr()
    assert "AIC prefers 2 regimes" in output and "low -> dead" in output and errors == ""
    assert (folder / "fit.png").read_bytes().startswith(b"\x89PNG")


def test_json_is_the_librarys_answer(folder, capsys):
    assert main(["fit", "liver.csv", "--regimes", "3", "--json", "--plot", "fit.svg"]) == 0
    document = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)
    fit = mj.fit_mixture(mj.read_histories("liver.csv"), 3)
    assert document["loglik"] == fit.loglik
    errors = np.array([row["se"] for row in document["summary"]], dtype=float)
    np.testing.assert_array_equal(errors, fit.summary()["se"])


def test_flags_reach_the_reader_and_warnings_go_to_stderr(folder):
    (folder / "odd.csv").write_text(
        "who,when,grade,n\nx,0,1,3\nx,5,9,3\ny,4,2,1\ny,0,1,1\ny,6,3,1\n"
    )
    flags = "--id who --time when --state grade --weights n --censored 9 --absorbing 3 --regimes 1"
    command = [sys.executable, "-m", "mjplit", "fit", "odd.csv", "--json", *flags.split()]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    rates = {
        (row["from"], row["to"]): row["estimate"] for row in json.loads(result.stdout)["summary"]
    }
    assert rates == pytest.approx({(1, 2): 1 / 19, (2, 3): 1 / 2})
    assert result.stderr.startswith("mjplit: warning: ") and result.stderr.count("\n") == 1


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ("", 2, "COMMAND"),
        ("fit", 2, "FILE"),
        ("fit liver.csv --regimes 4-1", 2, "such as 2, 1-4"),
        ("fit liver.csv --seed -1", 2, "0 or more"),
        ("fit liver.csv --reg 2", 2, "unrecognized"),
        ("fit missing.csv", 1, "no file 'missing.csv'"),
        ("fit .", 1, "no file"),
        ("fit gap.csv", 1, "Subject 7 has a gap"),
        ("fit still.csv", 1, "Nobody ever changes state"),
        ("fit binary.csv", 1, "not UTF-8"),
        ("fit plain.csv.gz", 1, "plain.csv.gz"),
        ("fit liver.csv --from-state x", 1, "no column 'x' for --from-state."),
        ("fit liver.csv --starts 0", 1, "1 or more"),
        ("fit liver.csv --plot nowhere/fit.png", 1, "no folder 'nowhere'"),
        ("demo --plot fit.txt", 1, "must end in .png"),
    ],
)
def test_bad_input_gets_one_line(folder, capsys, arguments, status, message):
    with pytest.raises(SystemExit) as caught:
        sys.exit(main(arguments.split()))
    output, errors = capsys.readouterr()
    assert caught.value.code == status and output == ""
    assert errors.startswith("mjplit: error: ") and errors.count("\n") == 1 and message in errors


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
