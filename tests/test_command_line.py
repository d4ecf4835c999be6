"""The command line, as a user meets it."""

import json
import subprocess
import sys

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
    assert "AIC prefers 2 regimes" in output and "low -> dead" in output
    assert errors.startswith("mjplit: note: Read as spells") and "Read as" not in output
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
    assert result.stderr.startswith("mjplit: warning: ") and result.stderr.count("warning") == 1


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
        ("fit binary.csv", 1, "--encoding"),
        ("fit plain.csv.gz", 1, "no rows"),
        ("fit liver.csv --from-state x", 1, "no column 'x' for --from-state."),
        ("fit liver.csv --starts 0", 1, "1 or more"),
        ("fit liver.csv --plot nowhere/fit.png", 1, "no folder"),
        ("fit liver.csv --save liver.csv", 1, "overwrite"),
        ("fit liver.csv --wide a", 2, "ill=onset"),
        ("fit liver.csv --end soon", 1, "--end is 'soon'"),
        ("fit-phase-type liver.csv", 2, "--phases"),
        ("fit-phase-type liver.csv --phases 2", 1, "name one with --time."),
        ("fit-semi-markov liver.csv", 1, "--step"),
        ("fit-semi-markov liver.csv --sequences --end 3", 1, "--end is for tables"),
        ("show liver.csv", 1, "not written by mjplit"),
        ("demo --plot fit.txt", 1, "must end in .png"),
    ],
)
def test_bad_input_gets_one_line(folder, capsys, arguments, status, message):
    with pytest.raises(SystemExit) as caught:
        sys.exit(main(arguments.split()))
    output, errors = capsys.readouterr()
    assert caught.value.code == status and output == ""
    (line,) = (line for line in errors.splitlines() if not line.startswith("mjplit: note: "))
    assert line.startswith("mjplit: error: ") and message in line


def answer(capsys, command):
    assert main([*command.split(), "--json"]) == 0
    output, errors = capsys.readouterr()
    assert all(line.startswith("mjplit: note: ") for line in errors.splitlines())
    return json.loads(output, parse_constant=pytest.fail)


def test_the_readers_options_are_flags(folder, capsys):
    rows = "Nr;Entry;Onset;Last;Died\n"
    rows += "1;01/02/2021;03/02/2021;06/02/2021;1\n2;01/03/2021;;09/03/2021;0\n"
    (folder / "wide.txt").write_text(rows, encoding="cp1250")
    flags = (
        "--id nr --wide ill=onset,dead=last:died --initial well --origin entry --end 4.5 --dayfirst"
    )
    document = answer(
        capsys, f"fit wide.txt --regimes 1 {flags} --time-unit days --sep ; --encoding cp1250"
    )
    assert document["states"] == ["well", "ill", "dead"]
    assert [row["estimate"] for row in document["summary"]] == pytest.approx([1 / 6.5])


def test_each_family_is_fitted_saved_and_shown(folder, capsys, liver):
    times = np.random.default_rng(0).gamma(3, size=80).round(4)
    rows = "".join(f"{min(t, 5)};{int(t < 5)}\n".replace(".", ",") for t in times)
    (folder / "lives.csv").write_text("Duration;Status\n" + rows)
    (folder / "steps.txt").write_text("a a b a b b\nb a a a b\n")
    commands = {
        "fit liver.csv --regimes 2": mj.fit_mixture(mj.read_histories("liver.csv"), 2),
        "fit-phase-type lives.csv --phases 2 --starts 1": mj.fit_phase_type(
            np.minimum(times, 5), 2, event=times < 5, n_starts=1
        ),
        "fit-semi-markov steps.txt --sequences": mj.fit_semi_markov(mj.read_sequences("steps.txt")),
        "fit-semi-markov liver.csv --step 365": mj.fit_semi_markov(
            mj.read_histories("liver.csv").on_grid(365)
        ),
    }
    for command, fit in commands.items():
        document = answer(capsys, f"{command} --save fit.json")
        assert document["loglik"] == fit.loglik == mj.load("fit.json").loglik
        assert answer(capsys, "show fit.json").items() <= document.items()
        assert main(["show", "fit.json", "--plot", "fit.png"]) == 0
        assert repr(fit) in capsys.readouterr().out


def test_every_saved_kind_can_be_shown(root, capsys):
    for path in sorted((root / "tests/saved").glob("*/*.json")):
        assert main(["show", str(path), "--json"]) == 0
        assert len(json.loads(capsys.readouterr().out, parse_constant=pytest.fail)) > 1
        assert main(["show", str(path)]) == 0 and capsys.readouterr().out


def test_standard_input(folder):
    command = [sys.executable, "-m", "mjplit", "fit", "-", "--regimes", "1", "--json"]
    result = subprocess.run(
        command, input=(folder / "liver.csv").read_bytes(), capture_output=True, check=True
    )
    assert json.loads(result.stdout)["n_subjects"] == 488


def test_panel_data_and_covariates(folder, liver, capsys):
    visits = liver.thin(365, exact_entry="dead")
    visits.to_frame().replace("censored", "alive").to_csv("visits.csv", index=False)
    flags = "fit visits.csv --observation panel --exact-entry dead --state-sets alive=normal:low"
    flags += " --covariates treat --rates treat --regimes 1 --json --save fit.json"
    assert main(flags.split()) == 1 and "needs --allowed, the list" in capsys.readouterr().err
    assert main([*flags.split(), "--allowed", "normal:low,normal:dead,low:normal,low:dead"]) == 0
    document = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)
    allowed = [(i, j) for i in ("normal", "low") for j in liver.states if i != j]
    fit = mj.fit_mixture(visits, 1, allowed=allowed, rates="treat")
    assert document["loglik"] == pytest.approx(fit.loglik)
    assert document["effects"] == pytest.approx(fit.model.effects.to_dict(), rel=1e-4)
    mj.save(mj.load("fit.json").histories, "visits.json")
    assert main(["show", "visits.json", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["summary"][0]["alive"] == 51
