"""What is saved answers as the original did, and files of earlier releases still open."""

import datetime
import gzip
import json
import os
import pickle
import re
from dataclasses import replace
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mjplit as mj
from mjplit.inference.blocks import ParameterBlock
from mjplit.inference.keys import Key
from mjplit.interface.saving.format1 import FORMAT_1_KINDS
from mjplit.interface.saving.schema import FORMAT, KINDS, SHARED_KINDS
from mjplit.mixture.analysis.regime_check import new_regime_check
from mjplit.mixture.analysis.selection import new_selection
from mjplit.mixture.models.extensions import Extension
from mjplit.mixture.models.methods import parts_of
from mjplit.mixture.models.regression import model_of

SAVED = Path(__file__).parent / "saved"
FIXTURES = sorted(SAVED.glob("*/*.json"))
SCHEMAS = {1: FORMAT_1_KINDS, 2: KINDS}

# Every fit is asked the same questions, and some answers are constant, as one regime's share is.
pytestmark = pytest.mark.filterwarnings("ignore::mjplit.InferenceWarning")


def examples():
    """One small object of each kind, with awkward labels. The fixtures were saved from these."""
    rates = [[[-1, 0.8, 0.2], [0.5, -0.6, 0.1], [0, 0, 0]], [[-8, 8, 0], [6, -7, 1], [0, 0, 0]]]
    truth = mj.MarkovMixture([0.6, 0.4, 0], np.full((3, 2), 0.5), rates, ["<b>", 2, "None"])
    table = truth.simulate(24, 2, rng=1).to_frame()
    extras = {
        "n": 1 + table["id"] % 2,
        "band": pd.cut(table["id"], [0, 12, 24]),
        "id": table["id"].map("{:03}".format),
    }
    h = mj.read_histories(table.assign(**extras), weights="n", covariates="band", time_unit="years")
    rng = np.random.default_rng(0)
    times, make = (
        rng.gamma(2, size=30),
        pd.DataFrame({"make": ["A", "B"] * 15, "load": rng.random(30)}),
    )
    lives = mj.fit_phase_type(np.minimum(times, 4), 2, event=times < 4, covariates=make, n_starts=1)
    pieces = mj.PhaseType([0.3, 0.7], [[[-2, 1], [0, -1]], [[-3, 1], [1, -2]]], breaks=[1.0])
    stays = mj.fit_semi_markov(mj.read_sequences({1: "aabbbaabccc", 2**70: "bbaaab"}))
    piecewise = mj.fit_piecewise_markov(h, [1, 5])
    people = pd.DataFrame({"age": rng.uniform(40, 80, 60).round(), "ward": [7, 8, 9] * 20})
    sick = mj.MarkovMixture(
        [1, 0], [[0.5, 0.5]] * 2, [[[-0.3, 0.3], [1, -1]], [[-2, 2], [0.4, -0.4]]]
    )
    paths = mj.MixtureRegression(sick, {(1, 2): {"age": 0.001}}).simulate(
        60, 3.2, rng, covariates=people
    )
    seen = paths.thin(0.25).to_frame()
    seen["state"] = (
        seen["state"].astype(object).mask((seen["time"] == 1) & (seen["id"] < 9), "either")
    )
    visits = mj.read_histories(
        seen, observation="panel", state_sets={"either": [1, 2]}, covariates=["age", "ward"]
    )
    swap = [(1, 2), (2, 1)]
    formulas = {
        "rates": {(1, 2): "cr(age, df=2, constraints='center') + C(ward)", (2, 1): "poly(age, 2)"},
        "membership": "center(age)",
    }
    regression = mj.fit_mixture(
        visits, 2, allowed=swap, labels=paths.regimes[::2], init=sick, **formulas
    )
    shapes = {"trend": {(1, 2): "gompertz", (2, 1): "spline"}, "sojourn": {1: "weibull"}}
    shaped = mj.fit_mixture(paths, 2, **shapes, frailty="gamma", init=sick)
    steps = {"breaks": [1.5], "effects": "by-regime"}
    return {
        "Histories": h,
        "MarkovMixture": truth,
        "MixtureFit": mj.fit_mixture(h, 2, labels={"001": 1}, n_starts=2),
        "MixtureSelection": mj.select_mixture(h, [1, 2], kind="restricted", n_starts=2),
        "Histories-panel": visits.split([1.1]),
        "MixtureFit-panel": mj.fit_mixture(visits, 1, allowed=swap),
        "MixtureRegression": regression.model,
        "MixtureRegressionFit": regression,
        "MixtureSelection-covariates": mj.select_mixture(paths, [1, 2], rates="age", n_starts=2),
        "MultiStateMixture": shaped.model,
        "MixtureFit-shapes": shaped,
        "MixtureRegressionFit-breaks": mj.fit_mixture(paths, 2, rates="age", **steps, init=sick),
        "MixtureFit-coxian": mj.fit_mixture(paths, 1, sojourn={2: mj.Coxian(2)}, n_starts=2),
        "RegimeCheck": new_regime_check(
            {
                ("frailty", 1): mj.fit_mixture(paths, 1, frailty="gamma"),
                ("Markov", 2): mj.fit_mixture(paths, 2, init=sick),
            }
        ),
        "PhaseType": mj.PhaseType(pieces.initial, pieces.subintensity, [1.0], ("pareto", 0.2)),
        "ErlangMixture": pieces.to_homogeneous(),
        "PhaseTypeRegression": lives.model,
        "PhaseTypeFit": lives,
        "PiecewiseMarkov": piecewise.model,
        "PiecewiseMarkovFit": piecewise,
        "SemiMarkovChain": stays.model,
        "SemiMarkovFit": stays,
    }


def answers(obj):
    """Return many things that an object can be asked, as tables and arrays."""
    if isinstance(obj, mj.Histories):
        totals = obj.summary() if obj.observation == "exact" else obj.visit_counts()
        return [obj.to_frame(), totals, obj.covariates, obj.weights, obj.regimes]
    if isinstance(obj, mj.MixtureSelection):
        return [obj.table, *(x for fit in obj.fits.values() for x in answers(fit))]
    if isinstance(obj, mj.RegimeCheck):
        return [obj.table, obj.agreement, obj.verdict, *answers(obj.best)]
    if isinstance(obj, mj.MultiStateMixture):
        return [obj.shares, obj.occupancy([1, 2]), obj.simulate(3, 1, rng=0).to_frame()]
    if isinstance(obj, mj.MarkovMixture):
        return [
            obj.generators,
            obj.occupancy([1, 2]),
            obj.absorption_probabilities() if not obj.generators[:, -1].any() else obj.jump_chain(),
            obj.simulate(3, 1, rng=0).to_frame(),
        ]
    if isinstance(obj, mj.MixtureRegression):
        return [obj.effects, *answers(obj.at({"age": 51, "ward": 9}))]
    if isinstance(obj, mj.PhaseTypeRegression):
        return [obj.effects, *answers(obj.at({"make": "B", "load": 0.3}))]
    if isinstance(obj, mj.PhaseType | mj.ErlangMixture):
        return [obj.logpdf([0.5, 3]), obj.ppf([0.1, 0.9]), obj.mean()]
    if isinstance(obj, mj.PiecewiseMarkov):
        return [obj.generators, obj.transition_matrix(0.5, 1.5)]
    if isinstance(obj, mj.SemiMarkovChain):
        return [obj.kernel, obj.hazards, obj.known, obj.occupancy(2)]
    found = [obj.loglik, obj.bic, obj.summary(), *answers(obj.model)]
    if isinstance(obj, mj.MixtureFit):
        found += [
            obj.cov("huber"),
            obj.posterior(),
            obj.forecast(1),
            obj.interval(lambda m: getattr(m, "baseline", m).shares),
        ]
    if hasattr(obj, "starts"):
        found += [
            obj.trace,
            obj.starts.drop(columns="init"),
            *answers(obj.starts["init"].iloc[-1])[:1],
        ]
    return found + (answers(obj.histories) if hasattr(obj, "histories") else [])


def assert_identical(these, those):
    for this, that in zip(these, those, strict=True):
        if isinstance(this, pd.DataFrame | pd.Series):
            pd.testing.assert_frame_equal(
                pd.DataFrame(this), pd.DataFrame(that), check_exact=True, check_index_type=True
            )
        else:
            np.testing.assert_array_equal(this, that, strict=True)


def reloaded(obj, path):
    mj.save(obj, path)
    return mj.load(path)


@pytest.fixture(scope="module")
def objects():
    return examples()


@pytest.mark.parametrize("name", [path.stem for path in FIXTURES if path.parent.name == "2"])
def test_a_loaded_object_answers_to_the_last_bit(objects, tmp_path, name):
    again = reloaded(obj := objects[name], tmp_path / "a.json")
    assert type(again) is type(obj) and repr(again) == repr(obj)
    assert_identical(answers(again), answers(obj))
    mj.save(again, tmp_path / "b.json.gz")
    assert (
        gzip.decompress((tmp_path / "b.json.gz").read_bytes()) == (tmp_path / "a.json").read_bytes()
    )
    assert repr(mj.load(tmp_path / "b.json.gz")) == repr(obj)


@pytest.mark.filterwarnings("ignore::mjplit.ConvergenceWarning")
@pytest.mark.parametrize(
    "name",
    ["MixtureFit", "MixtureRegressionFit", "PhaseTypeFit", "PiecewiseMarkovFit", "SemiMarkovFit"],
)
def test_a_loaded_fit_is_bootstrapped_alike(objects, tmp_path, name):
    fits = objects[name], reloaded(objects[name], tmp_path / "a.json")
    tables = [
        mj.bootstrap(fit, lambda m: getattr(m, "baseline", m).initial, 3).replicates for fit in fits
    ]
    assert_identical(tables[:1], tables[1:])


@pytest.mark.parametrize(
    ("n_regimes", "kind"), [(1, "general"), (3, "general"), (2, "restricted"), (2, "mover-stayer")]
)
def test_liver_fits_to_the_last_bit(liver, tmp_path, n_regimes, kind):
    fit = mj.fit_mixture(liver, n_regimes, kind=kind)
    assert_identical(answers(reloaded(fit, tmp_path / "a.json")), answers(fit))


def test_loaded_fits_can_be_compared(liver, liver_fit, tmp_path):
    fits = mj.fit_mixture(liver, 2, kind="restricted"), liver_fit
    again = [reloaded(fit, tmp_path / "a.json") for fit in fits]
    assert mj.likelihood_ratio_test(*again).pvalue == mj.likelihood_ratio_test(*fits).pvalue


LABELS = st.one_of(
    st.integers(),
    st.floats(allow_nan=False),
    st.text(),
    st.booleans(),
    st.dates(),
    st.tuples(st.integers(), st.text()),
)


@settings(max_examples=40)
@given(states=st.lists(LABELS, min_size=2, max_size=2, unique=True))
def test_labels_keep_their_types(tmp_path_factory, states):
    model = mj.MarkovMixture([1, 0], [[1], [1]], [[[-1, 1], [0, 0]]], states)
    assert repr(reloaded(model, tmp_path_factory.getbasetemp() / "labels.json").states) == repr(
        states
    )


@pytest.mark.parametrize(
    "ids",
    [
        [2**53, 2**53 + 1],
        [7, "007"],
        [0.5, 1.5],
        [datetime.date(2020, 1, k) for k in (1, 2)],
        pd.to_datetime(["2020-01-01", "2020-01-02"]),
    ],
)
def test_ids_keep_their_types(tmp_path, ids):
    h = mj.read_histories(
        pd.DataFrame({"id": ids, "start": 0, "stop": 1, "from": 1, "to": [2, None]})
    )
    assert_identical(answers(reloaded(h, tmp_path / "a.json")), answers(h))


def test_a_model_holds_no_subjects_data(objects, tmp_path):
    mj.save(objects["MixtureFit"], tmp_path / "fit.json")
    assert '"017"' in (tmp_path / "fit.json").read_text()
    for obj in objects.values():
        if hasattr(obj, "model"):
            mj.save(obj.model, tmp_path / "model.json")
            text = (tmp_path / "model.json").read_text()
            assert (
                '"017"' not in text and "Lifetimes" not in text and json.loads(text)["data"] == []
            )


@pytest.mark.parametrize("version", SCHEMAS)
def test_every_kind_has_a_fixture(version):
    assert {path.stem.split("-")[0] for path in SAVED.glob(f"{version}/*.json")} == {
        name for name, kind in SCHEMAS[version].items() if kind.public
    }
    models = [
        x
        for x in (getattr(mj, name) for name in mj.__all__)
        if isinstance(x, type)
        and (hasattr(x, "aic") or hasattr(x, "simulate") or hasattr(x, "pdf"))
    ]
    assert {x.__name__ for x in models} - set(KINDS) == {"SmoothPhaseType", "SmoothPhaseTypeFit"}


def numbers(obj):
    """Return a few answers that later releases must reproduce."""
    if isinstance(obj, mj.MixtureSelection | mj.RegimeCheck):
        return numbers(obj.best)
    tables = [obj.summary()[["estimate", "se"]]] if hasattr(obj, "aic") else answers(obj)[:2]
    return [
        x
        for table in tables
        for x in pd.DataFrame(np.ravel(table) if isinstance(table, np.ndarray) else table)
        .select_dtypes("number")
        .to_numpy(float)
        .ravel()[:12]
        .tolist()
    ]


@pytest.mark.parametrize("path", FIXTURES, ids=lambda p: f"{p.parent.name}/{p.stem}")
def test_a_file_of_an_earlier_release_opens_whole(path):
    obj = mj.load(path)
    assert type(obj).__name__ == path.stem.split("-")[0] and answers(obj) and obj._repr_html_()
    found, saved = numbers(obj), np.loadtxt(path.with_suffix(".txt")).tolist()
    if path == SAVED / "1/PhaseTypeFit.json":
        # Its stored errors came from the outer product of scores. test_phase_type_errors.py
        # checks those from the observed information.
        found, saved = found[::2], saved[::2]
    assert found == pytest.approx(saved, rel=1e-4, abs=1e-12, nan_ok=True)


def parameters(model):
    """Return all the numbers of a model. The first release gave those in saved/migration."""
    if isinstance(model, mj.MixtureRegression | mj.PhaseTypeRegression):
        subject = {"age": 61.0, "age2": 61.01, "sex": "f"}
        return [*model.effects, *parameters(model.at(subject))]
    if isinstance(model, mj.PhaseType):
        tail = [] if model.tail is None else [model.tail[1]]
        return [*model.initial, *model.subintensity.ravel(), *model.exit_rates.ravel(), *tail]
    return [*model.initial, *model.mixing.ravel(), *model.generators.ravel()]


@pytest.mark.parametrize("path", sorted(SAVED.glob("migration/*.gz")), ids=lambda path: path.stem)
def test_a_migrated_fit_has_the_starts_that_the_first_release_gave_it(path):
    found = [parameters(model) for model in mj.load(path).starts["init"]]
    saved = np.loadtxt(path.with_suffix("").with_suffix(".txt"), ndmin=2)
    np.testing.assert_allclose(found, saved, rtol=1e-7, atol=1e-12)


@pytest.mark.parametrize("path", sorted(SAVED.glob("1/*Fit*.json")), ids=lambda path: path.stem)
def test_a_fit_of_format_1_loses_nothing_when_saved_again(tmp_path, path):
    again = reloaded(fit := mj.load(path), tmp_path / "a.json")
    assert json.loads((tmp_path / "a.json").read_text())["version"] == 2
    assert_identical(answers(again), answers(fit))


@pytest.mark.parametrize("name", ["format1", "format1_lifetimes", "format1_mixtures"])
def test_the_migration_imports_no_family_of_models(root, name):
    source = (root / f"mjplit/interface/saving/{name}.py").read_text(encoding="utf-8")
    assert not re.search(r"^(from|import) \S*\.(mixture|phasetype|semimarkov)\b", source, re.M)


@pytest.mark.parametrize("version", SCHEMAS)
def test_the_manual_has_the_whole_schema(root, version):
    text = (root / "docs/saving.md").read_text(encoding="utf-8")
    sections = {section.split("\n")[0]: section for section in text.split("\n## ")}
    for name, kind in SCHEMAS[version].items():
        section = sections[f"Format {FORMAT if name in SHARED_KINDS else version}"]
        rows = dict(re.findall(r"^\| `(\w+)` \| (.*) \|$", section, re.M))
        fields = ", ".join(f"`{key}: {spec}`" for key, spec in kind.types.items())
        assert rows[name].replace("\\|", "|") == fields


@pytest.mark.parametrize("failing", ["fsync", "replace"])
def test_a_failed_write_leaves_the_old_file_whole(objects, tmp_path, monkeypatch, failing):
    mj.save(objects["PhaseType"], path := tmp_path / "a.json")
    before = path.read_bytes()

    def full(*_):
        raise OSError("No space left on device")

    monkeypatch.setattr(os, failing, full)
    with pytest.raises(OSError, match="No space"):
        mj.save(objects["MixtureFit"], path)
    assert path.read_bytes() == before and list(tmp_path.iterdir()) == [path]


def test_what_cannot_be_saved_says_why(objects, tmp_path):
    strange = mj.MarkovMixture([1], [[1]], [[[0]]], [frozenset()])
    for obj, message in [
        (mj.SmoothPhaseType([1], lambda t: [[-1]]), "Python function"),
        ("a.json", "got str"),
        (strange, "frozenset"),
    ]:
        with pytest.raises(TypeError, match=message):
            mj.save(obj, tmp_path / "a.json")
    for path in (tmp_path, tmp_path / "no" / "a.json"):
        with pytest.raises(OSError, match=r"folder|ordinary file"):
            mj.save(objects["PhaseType"], path)
    assert list(tmp_path.iterdir()) == []


def test_further_parameters_are_never_dropped(objects, tmp_path):
    class Frailty(Extension):
        block = ParameterBlock(
            name="frailty sd", keys=[Key("frailty sd")], scale="log", sharing="all", start=0.5
        )
        likelihood = dynamics = None

    def extended(model):
        extensions = {Frailty(): np.zeros((model.n_regimes, 1))}
        return model_of(replace(parts_of(model), extensions=extensions))

    for name in ("MixtureFit", "MixtureRegressionFit"):
        fit = replace(objects[name], model=extended(objects[name].model))
        for obj in (fit.model, fit, new_selection("aic", [2], {2: fit})):
            with pytest.raises(TypeError, match="'frailty sd' cannot be saved yet"):
                mj.save(obj, tmp_path / "a.json")
    assert list(tmp_path.iterdir()) == []


def test_truncated_foreign_and_newer_files(tmp_path):
    class Trap:
        def __reduce__(self):
            return Path.touch, (tmp_path / "ran",)

    whole, path = (SAVED / "1/MixtureFit.json").read_bytes().strip(), tmp_path / "a.json"
    cases = [
        (whole[:size], "cut short")
        for size in (0, 1, 3, *range(50, len(whole), 997), len(whole) - 1)
    ]
    cases += [
        (content, "not written by")
        for content in (b"[]", b"{}", b"id,time\n", b"[" * 100_000, pickle.dumps(Trap()))
    ]
    cases += [(whole.replace(b'"version":1', b'"version":3'), "format 3.*Upgrade")]
    cases += [(whole.replace(b'"MarkovMixture"', b'"os.system"'), "at content.model, it is not a")]
    cases += [(whole.replace(b'"loglik":', b'"later":0,"loglik":'), "does not know: 'later'")]
    for content, message in cases:
        path.write_bytes(content)
        with pytest.raises(mj.DataError, match=message):
            mj.load(path)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    "code",
    [
        "I(open('{}', 'w').close())",
        "center(age) + np.save('{}', age)",
        'center(age, ddof=\'") or open("{}", "w") or ("\')',
    ],
)
@pytest.mark.parametrize("version", SCHEMAS)
def test_a_formula_in_a_file_runs_no_code(tmp_path, code, version):
    document = json.loads((SAVED / f"{version}/MixtureRegression.json").read_text())
    formula = document["content"]["effects"]["formulas"]["membership"]
    formula["formula"] = code.format((tmp_path / "ran").as_posix())
    (tmp_path / "a.json").write_text(json.dumps(document))
    with pytest.raises(
        mj.DataError, match=r"at content\.effects\.formulas\.membership, The formula"
    ):
        mj.load(tmp_path / "a.json")
    assert [path.name for path in tmp_path.iterdir()] == ["a.json"]


def test_the_migration_checks_a_formula_before_it_evaluates_it(tmp_path):
    document = json.loads((SAVED / "1/MixtureRegressionFit.json").read_text())
    formula = document["content"]["estimates"]["spec"]["formulas"]["membership"]
    formula["formula"] = f"I(open('{(tmp_path / 'ran').as_posix()}', 'w').close())"
    (tmp_path / "a.json").write_text(json.dumps(document))
    with pytest.raises(mj.DataError, match=r"spec\.formulas\.membership, The formula"):
        mj.load(tmp_path / "a.json")
    assert not (tmp_path / "ran").exists()


def test_a_loaded_model_refuses_an_unseen_category():
    with pytest.raises(mj.DataError, match="fitted categories are 7, 8, 9"):
        mj.load(SAVED / "1/MixtureRegression.json").at({"age": 50, "ward": 1})


@pytest.mark.parametrize(
    "name", ["MixtureFit", "MixtureRegressionFit", "PhaseTypeFit", "SemiMarkovFit"]
)
@pytest.mark.parametrize("version", SCHEMAS)
def test_any_field_that_is_damaged_is_named(tmp_path, name, version):
    document = json.loads((SAVED / f"{version}/{name}.json").read_text())

    def fields(node):
        for key in list(node) if node.get("type") in SCHEMAS[version] else ():
            yield node, key
            yield from fields(node[key]) if isinstance(node[key], dict) else ()

    for node, key in [
        pair for part in (document["content"], *document["data"]) for pair in fields(part)
    ]:
        kept = node[key]
        for node[key] in ({"shape": [1], "values": [None]}, [[[]]]):
            (tmp_path / "a.json").write_text(json.dumps(document))
            with pytest.raises(mj.DataError, match="cannot be loaded: at"):
                mj.load(tmp_path / "a.json")
        node[key] = kept


@pytest.mark.filterwarnings("ignore::mjplit.ConvergenceWarning")
def test_string_ids_and_twelve_states_pass_through_everything(tmp_path):
    ring = np.roll(np.eye(12), 1, axis=1) - np.eye(12)
    truth = mj.MarkovMixture(np.full(12, 1 / 12), np.full((12, 2), 0.5), [ring, 6 * ring])
    table = truth.simulate(150, 6, rng=0).to_frame()
    table.assign(id=table["id"].map("{:04}".format)).to_csv(tmp_path / "ring.csv")
    fit = reloaded(mj.fit_mixture(mj.read_histories(tmp_path / "ring.csv"), 2), tmp_path / "a.json")
    assert fit.model.states == list(range(1, 13)) and fit.posterior().index[6] == "0007"
    table = mj.bootstrap(fit, lambda model: model.occupancy(1.0), 20).table
    assert table.index.tolist() == list(range(1, 13)) and (table["se"] > 0).all()
    for obj, kind in [(fit, "rates"), (fit, "occupancy"), (fit.histories, "paths")]:
        figure = mj.plot(obj, kind).figure
        figure.canvas.draw()
        assert any(re.search(r"\b12\b", text.get_text()) for text in figure.findobj(plt.Text))
        plt.close(figure)
