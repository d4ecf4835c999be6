"""The command line, as a user meets it."""

import inspect
import json
import os
import re
import shlex
import subprocess
import sys

import numpy as np
import pytest
from scipy.linalg import expm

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
        ("fit-phase-type liver.csv --phases 2", 1, "with --time"),
        ("fit-semi-markov liver.csv", 1, "--step"),
        ("fit-semi-markov liver.csv --sequences --end 3", 1, "--end is for tables"),
        ("fit liver.csv --counts --sequences", 1, "either counts or sequences"),
        ("fit liver.csv --counts --end 3", 1, "does not go with --counts"),
        ("fit liver.csv --interval 2", 1, "--interval goes only with --counts"),
        ("fit liver.csv --missing x", 1, "--missing goes only with --sequences"),
        ("fit liver.csv --max-iter -1", 1, "--max-iter must be"),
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
    assert main(flags.split()) == 1 and "needs --allowed, the" in capsys.readouterr().err
    assert main([*flags.split(), "--allowed", "normal:low,normal:dead,low:normal,low:dead"]) == 0
    document = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)
    allowed = [(i, j) for i in ("normal", "low") for j in liver.states if i != j]
    fit = mj.fit_mixture(visits, 1, allowed=allowed, rates="treat")
    assert document["loglik"] == pytest.approx(fit.loglik)
    assert document["effects"] == pytest.approx(fit.model.effects.to_dict(), rel=1e-4)
    mj.save(mj.load("fit.json").histories, "visits.json")
    assert main(["show", "visits.json", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["summary"][0]["alive"] == 51


@pytest.mark.parametrize("reader", [mj.read_histories, mj.read_sequences, mj.read_counts])
def test_every_argument_of_a_reader_is_a_flag(capsys, reader):
    with pytest.raises(SystemExit):
        main(["fit", "--help"])
    flags = set(re.findall(r"--([\w-]+)", capsys.readouterr().out))
    names = list(inspect.signature(reader).parameters)[1:]
    assert {name.replace("_", "-") for name in names} <= flags


@pytest.mark.skipif(os.name != "posix", reason="arguments are bytes only on POSIX")
def test_accents_in_an_ascii_locale(folder):
    rows = "id,durée,état\n1,0,guéri\n1,2,décès\n2,0,guéri\n2,6,arrêt\n"
    (folder / "données.csv").write_text(rows, encoding="utf-8")
    plain = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0", "PYTHONIOENCODING": ""}

    def run(arguments):
        command = [sys.executable, "-m", "mjplit", *arguments.encode().split()]
        return subprocess.run(command, capture_output=True, env=os.environ | plain, check=False)

    flags = "--time durée --state état --censored arrêt --absorbing décès --regimes 1"
    result = run(f"fit données.csv {flags} --save résultat.json --plot tracé.svg")
    assert result.returncode == 0 and rb"gu\xe9ri -> d\xe9c\xe8s" in result.stdout
    assert mj.load("résultat.json").summary()["estimate"].tolist() == pytest.approx([1 / 8])
    assert (folder / "tracé.svg").exists()
    assert rb"no file 'o\xf9.csv'" in run("fit où.csv").stderr


def rates(document):
    return [row["estimate"] for row in document["summary"]]


@pytest.mark.parametrize(
    ("rows", "flags", "expected"),
    [
        ("id,time,state 1,0,a 1,2,a 2,0,a 2,4,b", "--end 10 --extend all", 1 / 14),
        ("id,start,stop,from,to 1,0,1,a, 1,5,7,a,b", "--gaps", 1 / 3),
        ("id,start,stop,from,to 1,1,3,a, 1,4,5,a,b", "--inclusive", 1 / 5),
        ("id,time,state 1,202011,a 1,202102,b", "--date-format yyyymm --time-unit months", 1 / 3),
        ("from,a,b a,30,10 b,0,5", "--counts --interval 2 --allowed all", -np.log(0.75) / 2),
    ],
)
def test_layouts_have_flags(folder, capsys, rows, flags, expected):
    (folder / "rows.csv").write_text(rows.replace(" ", "\n"))
    assert main(f"fit rows.csv --regimes 1 --absorbing b --json {flags}".split()) == 0
    assert rates(json.loads(capsys.readouterr().out)) == pytest.approx([expected], rel=1e-4)


@pytest.mark.filterwarnings("always::mjplit.DataWarning")
def test_the_remedy_for_a_table_of_sequences_can_be_followed(folder, capsys):
    rows = "pid,w1,w2,w3,w4\n1,a,a,a,b\n2,b,b,b,a\n3,a,a,b,b\n4,b,b,a,a\n"
    (folder / "waves.csv").write_text(rows)
    assert main(["fit", "waves.csv"]) == 1
    flags = re.search(r"--sequences.*(?=\.$)", capsys.readouterr().err.strip())[0]
    command = ["fit", "waves.csv", "--regimes", "1", "--json", *shlex.split(flags)]
    assert main(command) == 0
    flags = re.search(r"mjplit fit (--thin.*all)", capsys.readouterr().err)[1]
    document = answer(capsys, " ".join([*command, flags]))
    assert expm(np.array(document["generators"][0]))[0, 1] == pytest.approx(1 / 3, rel=1e-3)


def test_sequences_with_ids_and_gaps(folder, capsys):
    (folder / "waves.csv").write_text("pid,n,w1,w2,w3,w4,w5\n1,2,a,b,?,b,a\n2,1,b,b,a,a,b\n")
    flags = "--sequences --id pid --columns w1:w5 --missing ? --weights n --save fit.json"
    assert main(f"fit-semi-markov waves.csv {flags}".split()) == 0
    h = mj.load("fit.json").histories
    assert h.states == ["a", "b"] and h.weights.tolist() == [2, 1] and len(h.gaps()) == 1


def test_sandwich_errors(folder, capsys):
    times = np.random.default_rng(0).lognormal(size=60).round(4)
    (folder / "lives.csv").write_text("time\n" + "\n".join(map(str, times)))
    command = "fit-phase-type lives.csv --phases 1 --cov huber"
    document = answer(capsys, f"{command} --save fit.json")
    assert document["cov"] == "huber"
    assert document["summary"][0]["se"] == pytest.approx(times.std() / 60**0.5, rel=1e-2)
    assert main(["show", "fit.json", "--cov", "huber"]) == 0
    assert "huber standard errors" in capsys.readouterr().out
    document = answer(capsys, "fit liver.csv --regimes 1 --cov huber --save fit.json")
    expected = mj.load("fit.json").summary(cov="huber")["se"].tolist()
    assert [row["se"] for row in document["summary"]] == expected


@pytest.mark.filterwarnings("always::mjplit.ConvergenceWarning")
def test_an_unfinished_fit_is_continued_as_its_warning_says(folder, capsys):
    assert main(shlex.split("fit liver.csv --regimes 2 --starts 1 --max-iter 2 --save a.json")) == 0
    assert "Raise --max-iter, or continue with --init" in capsys.readouterr().err
    document = answer(capsys, "fit liver.csv --init a.json")
    assert document["converged"] and document["loglik"] > mj.load("a.json").loglik


@pytest.mark.filterwarnings("always::mjplit.DataWarning")
def test_the_remedy_for_a_blank_upper_limit_works(folder, capsys):
    (folder / "blank.csv").write_text("time,upper,ended\n1,1,1\n2,2,1\n5,,0\n")
    command = ["fit-phase-type", "blank.csv", "--phases", "1"]
    assert main(command) == 0
    assert "give --event with a column that is 0 in those rows." in capsys.readouterr().err
    assert main([*command, "--event", "ended", "--json"]) == 0
    assert rates(json.loads(capsys.readouterr().out))[0] == pytest.approx(4, rel=1e-3)
