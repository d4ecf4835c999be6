"""A saved fit whose parts contradict each other is refused, and a sound one opens in silence."""

import json
from functools import reduce
from itertools import zip_longest
from operator import getitem
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mjplit as mj

SAVED = Path(__file__).parent / "saved"
MIXTURES = ["MixtureFit", "MixtureFit-panel", "MixtureRegressionFit"]
SEARCHED = [*MIXTURES, "PhaseTypeFit"]
FITS = [*SEARCHED, "PiecewiseMarkovFit", "SemiMarkovFit"]


def changed(tmp_path, name, edits):
    """Return a copy of a saved file, with a function applied at each dotted path."""
    document = json.loads((SAVED / f"{name}.json").read_text())
    for place, change in edits.items():
        *parents, last = (int(key) if key.isdigit() else key for key in place.split("."))
        node = reduce(getitem, parents, document)
        node[last] = change(node[last])
    (tmp_path / "changed.json").write_text(json.dumps(document))
    return tmp_path / "changed.json"


def scaled(factor):
    return lambda array: (
        array | {"values": [x if isinstance(x, str) else x * factor for x in array["values"]]}
    )


def nudged(*steps):
    """Move the first values of a list by too little for the log-likelihood to tell."""
    return lambda values: [x + step for x, step in zip_longest(values, steps, fillvalue=0)]


def plus_one(x):
    return x + 1


def backwards(items):
    return items[::-1]


def first_row_only(table):
    columns = [column | {"values": column["values"][:1]} for column in table["columns"]]
    return table | {"columns": columns}


IN_BOTH_FORMATS = [
    *((name, "content.loglik", plus_one, "loglik is") for name in FITS),
    *((name, "content.loglik", lambda _: "NaN", "loglik is") for name in FITS),
    *((name, "content.n_params", plus_one, "n_params is") for name in FITS),
    *((name, "content.n_subjects", plus_one, "n_subjects is") for name in FITS),
    *((name, "content.converged", lambda x: not x, "converged is") for name in SEARCHED),
    *((name, "data.0.spells.states", backwards, "different states") for name in MIXTURES),
    ("MixtureFit", "content.trace", first_row_only, "trace ends"),
    ("MixtureFit", "content.starts", first_row_only, "record of its search"),
    ("MixtureFit", "content.model.generators", scaled(1.1), "model and data give"),
    ("MixtureFit", "content.model.initial.values", lambda _: [0.3, 0.3, 0.4], "model and data"),
    ("MixtureFit", "data.0.weights", scaled(2), "n_subjects is"),
    ("MixtureFit", "data.0.absorbing.values", backwards, "absorbing state"),
    ("MixtureRegressionFit", "content.model.effects.rates", scaled(1.1), "model and data give"),
    ("MixtureRegressionFit", "data.0.covariates.columns.0.values", backwards, "model and data"),
    ("MixtureSelection", "content.fits.0.1.loglik", plus_one, "in fit 1, loglik is"),
    ("MixtureSelection", "content.fits.0.0", lambda _: 3, "numbers of regimes"),
    ("MixtureSelection", "content.fits", lambda fits: [[2, fits[0][1]]], "2 regimes has 1"),
    ("MixtureSelection", "content.fits", lambda _: [], "numbers of regimes"),
    ("MixtureSelection-covariates", "content.fits.1.1.n_params", plus_one, "in fit 2, n_params"),
    ("PiecewiseMarkovFit", "content.model.generators", scaled(1.01), "model and data give"),
    ("PiecewiseMarkovFit", "content.model.breaks", scaled(0.5), "data and breaks"),
    ("PiecewiseMarkovFit", "content.model.states", backwards, "different states"),
    ("PiecewiseMarkovFit", "content.exposure", scaled(2), "exposures"),
    ("SemiMarkovFit", "content.counts.jumps", scaled(2), "counts of stays"),
    ("SemiMarkovFit", "content.method", lambda _: "empirical", "its kernel"),
    ("SemiMarkovFit", "content.model.initial.values", backwards, "first states"),
    ("MarkovMixture", "content.generators.values.0", lambda x: 2 * x, "sum"),
    ("PhaseType", "content.tail.start", plus_one, "last break"),
    ("PhaseType", "content.breaks", scaled(-1), "positive"),
    ("ErlangMixture", "content.rate", lambda _: 0.1, "below that of a phase"),
    ("PhaseTypeRegression", "content.coding.levels", lambda x: x[1:], "its terms"),
    ("PiecewiseMarkov", "content.generators.values.0", lambda x: 2 * x, "sum to 0"),
    ("SemiMarkovChain", "content.kernel.q", scaled(0.5), "known, missing"),
    ("Histories", "content.spells.states", lambda x: [x[0], *x[:-1]], "twice"),
]
IN_FORMAT_1 = [
    *((name, "content.estimates.working", scaled(1.01), "its estimate") for name in MIXTURES),
    ("MixtureFit", "content.estimates.spec.kind", lambda _: "restricted", "n_params is"),
    ("MixtureFit", "content.estimates.spec.labels.values.0", plus_one, "model and data give"),
    ("MixtureFit", "content.estimates.spec.labels", scaled(5), "known regimes"),
    ("PhaseTypeFit", "content.point", scaled(1.01), "its estimate"),
    ("PhaseTypeFit", "content.model.baseline.rates", scaled(1.01), "its estimate"),
    ("PhaseTypeFit", "content.model.effects", scaled(1.01), "its estimate"),
    ("PhaseTypeFit", "content.setting.sample.times", scaled(1.1), "out of order"),
    ("PhaseTypeFit", "content.setting.sample.times", scaled(0.9), "fitted to"),
    ("PhaseTypeFit", "content.setting.sample.covariates", scaled(2), "fitted to"),
    (
        "PhaseTypeFit",
        "content.setting.sample.upper.values",
        lambda values: ["Infinity", *values[1:]],
        "model and data give",
    ),
]
IN_FORMAT_2 = [
    ("MixtureFit", "content.kind", lambda _: "restricted", "n_params is"),
    ("MixtureFit", "content.kind", lambda _: "other", "kind must be"),
    ("MixtureFit", "content.labels.values.0", plus_one, "model and data give"),
    ("MixtureFit", "content.labels", scaled(5), "known regimes"),
    ("MixtureFit", "content.allowed.values.1", lambda _: False, "not allowed"),
    ("MixtureFit", "content.start_models.rates", scaled(-1), "starts is not a mixture"),
    ("MixtureFit", "content.start_models.mixing", scaled(2), "starts is not a mixture"),
    ("MixtureFit", "content.model.mixing.values", lambda x: [*x[:4], 1, 0], "overall shares"),
    ("MixtureFit", "content.model.initial.values", nudged(1e-4, -1e-4), "first states"),
    ("MixtureRegressionFit", "content.model.effects.rates.values", nudged(1e-3), "no formula"),
    ("MixtureRegressionFit", "content.model.effects.rates.values", nudged(0, 1e-4), "are shared"),
    ("MixtureRegressionFit", "content.model.effects.rate_centre.values", nudged(1e-5), "centred"),
    (
        "MixtureSelection",
        "content.fits.1.1.model.generators.values",
        nudged(0, 1e-5, -1e-5),
        "jump chains",
    ),
    ("PhaseTypeFit", "content.model.baseline.rates", scaled(1.1), "model and data give"),
    ("PhaseTypeFit", "content.model.effects", scaled(2), "model and data give"),
    ("PhaseTypeFit", "content.structure", lambda _: "coxian", "its structure"),
    ("PhaseTypeFit", "content.structure", lambda _: "other", "structure must be"),
    ("PhaseTypeFit", "content.start_models.rates", scaled(-1), "starts is not a distribution"),
    ("PhaseTypeFit", "content.starts.columns", lambda x: x[1:], "record of its search"),
    ("PhaseTypeFit", "content.lifetimes.times", scaled(1.1), "out of order"),
    ("PhaseTypeFit", "content.lifetimes.times", scaled(0.9), "model and data give"),
    ("PhaseTypeFit", "content.lifetimes.covariates", scaled(2), "fitted to"),
    ("PhaseTypeFit", "content.lifetimes.upper.values.0", lambda _: "Infinity", "model and data"),
]
CASES = [
    *((f"1/{name}", *edit) for name, *edit in IN_BOTH_FORMATS + IN_FORMAT_1),
    *((f"2/{name}", *edit) for name, *edit in IN_BOTH_FORMATS + IN_FORMAT_2),
]


@pytest.mark.parametrize(("name", "place", "change", "message"), CASES)
def test_a_contradiction_is_named(tmp_path, name, place, change, message):
    with pytest.raises(mj.DataError, match=f"cannot be loaded.*({message})"):
        mj.load(changed(tmp_path, name, {place: change}))


@pytest.mark.parametrize("name", [*MIXTURES, "PiecewiseMarkovFit", "SemiMarkovFit"])
@pytest.mark.parametrize("version", [1, 2])
def test_other_data_are_refused(tmp_path, name, version):
    edits = {"data.0.spells.start": scaled(2), "data.0.spells.stop": scaled(2)}
    with pytest.raises(mj.DataError, match="contradict each other"):
        mj.load(changed(tmp_path, f"{version}/{name}", edits))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "path", sorted(SAVED.glob("*/*.json")), ids=lambda path: f"{path.parent.name}/{path.stem}"
)
def test_rounding_is_no_contradiction(tmp_path, path):
    document = json.loads(path.read_text(), parse_float=lambda text: float(f"{float(text):.12g}"))
    (tmp_path / "rounded.json").write_text(json.dumps(document))
    assert type(mj.load(tmp_path / "rounded.json")) is type(mj.load(path))


@pytest.mark.filterwarnings("ignore::mjplit.ConvergenceWarning")
@pytest.mark.parametrize("weight", [1e-6, 1e9])
def test_extreme_weights_and_unfinished_searches_load(liver, tmp_path, weight):
    h = mj.read_histories(liver[:40].to_frame().assign(n=weight), weights="n")
    for fit in (
        mj.fit_mixture(h, 3, n_starts=1, max_iter=2),
        mj.fit_mixture(h, 2, kind="mover-stayer", n_starts=1),
        mj.fit_piecewise_markov(h, [10, 365, 9000], "loglinear"),
        mj.fit_semi_markov(h.on_grid(100), "empirical"),
    ):
        mj.save(fit, tmp_path / "fit.json")
        assert mj.load(tmp_path / "fit.json").loglik == fit.loglik


def test_steps_are_remembered_and_other_files_gain_no_field(liver, tmp_path):
    mj.save(liver.on_grid(365), tmp_path / "steps.json")
    assert mj.load(tmp_path / "steps.json")._stepped
    mj.save(liver, tmp_path / "liver.json")
    assert "stepped" not in (tmp_path / "liver.json").read_text()
    assert not mj.load(tmp_path / "liver.json")._stepped


def test_age_bands_are_followed_after_loading(tmp_path):
    rows = pd.DataFrame({"id": list("abcdef"), "start": 0, "stop": [2, 9, 4, 7, 3, 8], "from": 1})
    rows = rows.assign(to=[None, 2, 2, 2, None, 2], age=[55, 56, 50, 58, 59, 41.125])
    h = mj.read_histories(rows, covariates="age").split([60], "band", start="age")[:5]
    mj.save(fit := mj.fit_mixture(h, 1, rates="band"), tmp_path / "fit.json")
    again = mj.load(tmp_path / "fit.json")
    (rule,) = again.histories._bands
    assert rule.offset.to_dict() == {"a": 55, "b": 56, "c": 50, "d": 58, "e": 59}
    pd.testing.assert_frame_equal(again.forecast(10), fit.forecast(10), check_exact=True)
    assert "41.125" not in (tmp_path / "fit.json").read_text()


def test_gaps_zero_weights_and_count_tables_come_back(tmp_path):
    rows = pd.DataFrame(
        [
            (1, 0, 2, "a", "b", 1),
            (1, 5, 6, "a", "b", 1),
            (1, 6, 8, "b", "a", 1),
            (2, 0, 3, "a", "b", 0),
            (3, 0, 4, "a", None, 2),
        ],
        columns=["id", "start", "stop", "from", "to", "n"],
    )
    h = mj.read_histories(rows, weights="n", gaps=True)
    counts = mj.read_counts(np.array([[80, 20], [10, 90]]))
    for fit in (
        mj.fit_mixture(h, 1),
        mj.fit_piecewise_markov(h, [3]),
        mj.fit_semi_markov(h),
        mj.fit_mixture(counts, 1, allowed="all"),
    ):
        mj.save(fit, tmp_path / "fit.json")
        again = mj.load(tmp_path / "fit.json")
        pd.testing.assert_frame_equal(again.histories.to_frame(), fit.histories.to_frame())
        pd.testing.assert_frame_equal(again.summary(), fit.summary(), check_exact=True)
        assert again.histories.notes == fit.histories.notes


def test_a_runaway_fit_of_the_first_release_opens_with_a_remedy_that_works(tmp_path):
    path = SAVED / "runaway-gompertz.json"
    with pytest.warns(mj.ConvergenceWarning, match=r"ran away.*content\.setting\.sample"):
        fit = mj.load(path)
    assert fit.loglik == pytest.approx(1239.935) and fit.model.tail[0] == "gompertz"
    sample = json.loads(path.read_text())["content"]["setting"]["sample"]
    names = ("times", "upper", "entry", "weights")
    data = {name: np.array(sample[name]["values"], dtype=float) for name in names}
    ended = np.isfinite(data.pop("upper"))
    again = mj.fit_phase_type(n_phases=1, event=ended, tail="gompertz", **data)
    time_at_risk = (data["times"] - data["entry"]).sum()
    exponential = ended.sum() * (np.log(ended.sum() / time_at_risk) - 1)
    assert exponential - 1e-2 < again.loglik < 0
    with pytest.raises(mj.DataError, match="best start reached"):
        mj.load(changed(tmp_path, "runaway-gompertz", {"content.loglik": plus_one}))
    mj.save(fit, tmp_path / "again.json")
    with pytest.warns(mj.ConvergenceWarning, match=r"ran away.*content\.lifetimes"):
        assert mj.load(tmp_path / "again.json").loglik == fit.loglik


def test_an_overflowed_trend_of_the_first_release_opens_with_a_warning(tmp_path):
    def overflowed(generators):
        values = np.array(generators["values"], dtype=object).reshape(generators["shape"])
        values[-1, 0, :2] = "-Infinity", "Infinity"
        return generators | {"values": values.ravel().tolist()}

    edits = {"content.loglik": lambda _: "NaN", "content.model.generators": overflowed}
    with pytest.warns(mj.ConvergenceWarning, match="infinite rate"):
        assert np.isnan(mj.load(changed(tmp_path, "1/PiecewiseMarkovFit", edits)).loglik)
