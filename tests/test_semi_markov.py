"""Semi-Markov chains as a user meets them: reference values, invariances and bad input."""

import gzip
import os
from itertools import groupby, pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mjplit as mj
import mjplit.semimarkov.fit as fitting

SEQUENCES = Path(os.environ.get("MJPLIT_DATA", "")) / "sequences.txt"
each_seed = pytest.mark.parametrize("seed", range(12))


def random_rows(seed):
    rng = np.random.default_rng(seed)
    sizes = rng.integers(3, 9, 12)
    return [np.repeat(rng.choice(list("abc"), n), rng.integers(1, 5, n)).tolist() for n in sizes]


def fit_of(source, **options):
    return mj.fit_semi_markov(mj.read_sequences(source, **options))


@pytest.mark.skipif(not SEQUENCES.is_file(), reason="needs sequences.txt in MJPLIT_DATA")
def test_reference_kernel():
    kernel = fit_of(SEQUENCES).model.kernel
    expected = [
        [0.17829457, 0.26061008, 0.18125981, 0.06607731],
        [0.00178891, 0.02607460, 0.07163946, 0.12769482],
    ]
    assert_allclose(kernel[[0, 2], [1, 0], :4], expected, atol=1e-8, rtol=0)


@each_seed
def test_loglik_is_the_probability_of_the_sequences(seed):
    rows = random_rows(seed)
    fit, total = fit_of(rows), 0
    for row in rows:
        runs = [("abc".index(state), len(list(steps))) for state, steps in groupby(row)]
        chance = fit.model.initial[runs[0][0]]
        for (i, k), (j, _) in pairwise(runs):
            chance *= fit.model.kernel[i, j, k - 1]
        total += np.log(chance * (1 - fit.model.kernel[runs[-1][0], :, : runs[-1][1] - 1].sum()))
    assert_allclose(fit.loglik, total)
    assert mj.fit_semi_markov(fit.histories, "empirical").loglik < fit.loglik


@each_seed
def test_weights_are_copies_and_order_is_nothing(seed):
    rows, weights = random_rows(seed), np.random.default_rng(seed).integers(1, 4, 12)
    copied = [row for row, n in zip(rows, weights, strict=True) for _ in range(n)][::-1]
    weighted, plain = fit_of(rows, weights=weights), fit_of(copied)
    pd.testing.assert_frame_equal(weighted.summary(), plain.summary())
    pd.testing.assert_frame_equal(weighted.sojourn_cdf(), plain.sojourn_cdf())
    assert_allclose(weighted.bic, plain.bic)


@each_seed
def test_intervals_hold_their_estimates_within_zero_and_one(seed):
    fit = fit_of(random_rows(seed))
    for table in (fit.summary(), fit.sojourn_cdf(), fit.sojourn_hazard(pooled=seed % 2)):
        limits = table[["lower", "estimate", "upper"]].dropna().to_numpy()
        assert len(limits) and (np.diff(limits, prepend=0, append=1) >= 0).all()


@each_seed
def test_a_chain_is_rebuilt_from_its_public_parts(seed):
    model = fit_of([*random_rows(seed), list("add")]).model
    for copy in (
        mj.SemiMarkovChain(model.initial, model.kernel, model.states, known=model.known),
        mj.SemiMarkovChain.from_hazards(model.initial, model.hazards, model.states),
    ):
        assert copy.known.equals(model.known)
        for bound in ("lower", "upper"):
            assert_allclose(
                *(x.transition_matrix(9, bound=bound) for x in (copy, model)), atol=1e-13
            )


@each_seed
def test_split_and_shifted_spells_give_the_same_fit(seed):
    h = mj.read_sequences(random_rows(seed))
    spells = h.to_frame()
    middle = (spells["start"] + spells["stop"]) / 2
    halves = pd.concat([spells.assign(stop=middle, to=None), spells.assign(start=middle)])
    halves[["start", "stop"]] += 0.1
    wanted = mj.fit_semi_markov(h).summary()
    for same in (mj.read_histories(halves.sort_index(kind="stable")), h.on_grid(1)):
        pd.testing.assert_frame_equal(mj.fit_semi_markov(same).summary(), wanted)


@pytest.mark.parametrize("sep", [" ", ",", "\t", ";", "", ", "])
def test_files_read_like_lists(sep, tmp_path):
    rows = random_rows(0)
    text = "\r\n".join(sep.join(row) + sep * 2 for row in rows)
    (tmp_path / "a.txt.gz").write_bytes(gzip.compress(text.encode()))
    assert (
        mj.read_sequences(tmp_path / "a.txt.gz")
        .to_frame()
        .equals(mj.read_sequences(rows).to_frame())
    )


def test_labels_keep_their_types_and_fasta_its_names(tmp_path):
    (tmp_path / "a.txt").write_text("10 2 2\n2 10 10")
    assert mj.read_sequences(tmp_path / "a.txt").states == [2, 10]
    (tmp_path / "a.fa").write_text(">z first\nAAC\nC\n>007\nCA\n")
    spells = mj.read_sequences(tmp_path / "a.fa").to_frame()
    assert spells.groupby("id")["stop"].max().to_dict() == {"007": 1, "z": 3}
    assert mj.read_sequences(list("+--+"), states=["+", "-"]).exposure().tolist() == [1, 2]


@pytest.mark.parametrize("stop", [0, 1.5])
def test_other_times_point_to_the_grid(stop):
    table = pd.DataFrame(
        {"id": 7, "start": [0, stop], "stop": [stop, 4], "from": [1, 2], "to": [2, None]}
    )
    h = mj.read_histories(table)
    with pytest.raises(mj.DataError, match=r"Subject 7 .*on_grid"):
        mj.fit_semi_markov(h)
    assert mj.fit_semi_markov(h.on_grid(1)).histories.exposure().sum() == 4


def test_absorption_ends_a_sequence_and_a_simulation():
    rows = [list("aabddd"), list("abbbad"), list("ddd"), list("bd")]
    model = fit_of(rows, absorbing="d").model
    assert not model.missing_mass.any()
    assert_allclose(model.limiting_distribution(), [0, 0, 1])
    lives = model.simulate(20_000, np.inf, rng=0).to_frame().groupby("id")["stop"].max()
    assert_allclose(lives.mean(), model.mean_time_to_failure(["a", "b"]), rtol=0.03)


def test_one_trajectory_has_a_parametric_bootstrap():
    kernel = [[[0, 0, 0], [0.2, 0.5, 0.3]], [[0.6, 0.1, 0.3], [0, 0, 0]]]
    fit = mj.fit_semi_markov(mj.SemiMarkovChain([1, 0], kernel).simulate(1, 1500, rng=0))
    share = mj.SemiMarkovChain.limiting_distribution
    table = mj.bootstrap(fit, share, 300, method="parametric", progress=False).table
    assert_allclose(table["se"], fit.interval(share)["se"], rtol=0.15)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.cov(state="z"), "somebody left"),
        (lambda fit: fit.summary(95), "level"),
        (lambda fit: fit.model.occupancy(1.5), "whole number"),
        (lambda fit: fit.model.reliability(1, ["z"]), "states are"),
        (lambda fit: fit.model.availability(1, list("abc")), "not all"),
        (lambda fit: fit.model.jump_chain(bound="both"), "bound"),
        (lambda fit: fit.model.simulate(3, [1, 2]), "horizon"),
        (lambda fit: fit.histories.on_grid(0), "step"),
        (lambda fit: mj.fit_semi_markov(fit.histories, "em"), "method"),
        (lambda fit: mj.SemiMarkovChain([1, 0], fit.model.kernel), "shape"),
        (lambda fit: mj.SemiMarkovChain.from_hazards([1, 0, 0], fit.model.kernel), "sum to 1"),
    ],
)
def test_bad_arguments_are_explained(call, message):
    with pytest.raises(ValueError, match=message):
        call(fit_of(random_rows(0)))


def with_blanks(rows, rng, share=0.12):
    return [[None if rng.random() < share else state for state in row] for row in rows]


@each_seed
def test_loglik_with_gaps_is_a_product_over_steps_of_known_age(seed):
    rows = with_blanks(random_rows(seed), np.random.default_rng(seed))
    fit, total = fit_of(rows, states=list("abc")), 0
    for row in rows:
        codes = [None if state is None else "abc".index(state) for state in row]
        codes = codes[next(k for k, code in enumerate(codes) if code is not None) :]
        total += np.log(fit.model.initial[codes[0]])
        age = 0
        for i, j in pairwise(codes):
            if i is None or j is None:
                age = None
                continue
            if age is not None:
                total += np.log(fit.model.hazards[i, j, age])
                age += 1
            age = age if i == j else 0
    assert_allclose(fit.loglik, total)
    assert "hidden by a gap" in str(fit)


def test_gaps_leave_the_kernel_unbiased_and_the_bootstraps_right():
    rng = np.random.default_rng(0)
    kernel = np.array([[[0, 0, 0], [0.1, 0.2, 0.7]], [[0.2, 0.7, 0.1], [0, 0, 0]]])
    stays = mj.SemiMarkovChain([1, 0], kernel).simulate(600, 24, rng).to_frame()
    steps = (stays["stop"] - stays["start"] + stays["to"].isna()).astype(int)
    table = np.repeat(stays["from"], steps).to_numpy(float).reshape(600, 25).copy()
    table[:, 1:][rng.random((600, 24)) < 0.25] = np.nan
    fit = fit_of(table)
    summary = fit.summary()
    assert (abs(summary["estimate"] - kernel[kernel > 0]) < 3 * summary["se"]).all()
    mean = mj.SemiMarkovChain.mean_sojourn
    for method in ("subjects", "parametric"):
        errors = mj.bootstrap(fit, mean, 200, method=method, progress=False).table["se"]
        assert_allclose(errors, fit.interval(mean)["se"], rtol=0.15)


@pytest.mark.parametrize("method", ["subjects", "parametric"])
def test_a_subject_of_weight_zero_changes_nothing(method):
    rows = random_rows(0)
    plain = fit_of(rows)
    padded = fit_of([*rows, ["a"] * 90 + ["b"]], weights=[1] * len(rows) + [0])
    pd.testing.assert_frame_equal(padded.summary(), plain.summary())
    assert (padded.loglik, padded.bic) == (plain.loglik, plain.bic)
    tables = [
        mj.bootstrap(
            fit, lambda m: m.kernel[..., :2].sum(), 20, method=method, progress=False
        ).table
        for fit in (plain, padded)
    ]
    pd.testing.assert_frame_equal(*tables)


@each_seed
def test_extreme_weights_are_confirmed(seed):
    weights = 10 ** np.random.default_rng(seed).uniform(-9, 9, 13)
    h = mj.read_sequences([*random_rows(seed), list("addd")], weights=weights)
    exact, empirical = (mj.fit_semi_markov(h, method) for method in ("exact", "empirical"))
    assert empirical.loglik <= exact.loglik < 0


@pytest.mark.parametrize("method", ["exact", "empirical"])
def test_a_chain_that_disagrees_with_its_loglik_is_refused(method, monkeypatch):
    build = fitting.kernel_of_hazards
    monkeypatch.setattr(
        fitting, "kernel_of_hazards", lambda hazards, final: build(0.9 * hazards, final)
    )
    with pytest.raises(mj.FitError, match="log-likelihood"):
        mj.fit_semi_markov(mj.read_sequences(list("aababbaab")), method)


@each_seed
@pytest.mark.parametrize("method", ["exact", "empirical"])
def test_params_and_cov_agree_with_the_summary(seed, method):
    fit = mj.fit_semi_markov(mj.read_sequences(random_rows(seed)), method)
    summary = fit.summary()
    covariance = fit.cov()
    assert len(fit.params) == fit.n_params and covariance.index.equals(fit.params.index)
    assert_allclose(fit.params.iloc[-len(summary) :], summary["estimate"])
    assert_allclose(np.sqrt(np.diag(covariance))[-len(summary) :], summary["se"])


def test_cov_is_that_of_the_estimates_in_repeated_samples():
    q = np.array([0.3, 0.2, 0.1, 0.4])
    chain = mj.SemiMarkovChain([0.4, 0.6], [[0 * q, q], [q[::-1], 0 * q]])
    rng = np.random.default_rng(0)
    fits = [mj.fit_semi_markov(chain.simulate(300, 3, rng)) for _ in range(600)]
    observed = np.cov([fit.params for fit in fits], rowvar=False)
    claimed = np.mean([fit.cov() for fit in fits[:50]], axis=0)
    scale = np.sqrt(np.outer(claimed.diagonal(), claimed.diagonal()))
    assert_allclose(observed / scale, claimed / scale, atol=0.17)


def test_params_of_data_with_one_first_state_or_no_jump():
    assert fit_of(list("aababb")).cov().index[0] == "kernel[1] a -> b"
    assert fit_of([list("aa"), list("bb")]).cov().to_numpy().tolist() == [[0.125]]
    assert fit_of([list("aaa")], states=["a", "b"]).cov().empty


def test_the_test_has_both_spellings_of_its_pvalue():
    test = mj.fit_semi_markov(mj.datasets.liver().on_grid(30)).geometric_test()
    assert test.pvalue == test.p_value < 1e-6


def test_stays_of_one_length_get_no_interval_of_zero_width():
    fit = fit_of([list("aabbbaabbbaa"), list("bbbaabb")])
    assert fit.summary()["boundary"].all()
    means = fit.interval(mj.SemiMarkovChain.mean_sojourn)
    for table in (fit.summary(), fit.sojourn_cdf(), means):
        assert table[["se", "lower", "upper"]].isna().all(axis=None)
    hazard = fit.sojourn_hazard()
    assert (hazard["upper"] - hazard["lower"] > 0.3).all()
    with pytest.warns(mj.InferenceWarning):
        mj.bootstrap(fit, mj.SemiMarkovChain.mean_sojourn, 20, method="parametric", progress=False)
