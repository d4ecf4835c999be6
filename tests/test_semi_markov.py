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


@pytest.mark.parametrize("text", ["a,,b", "a\t\tb", "a NA b", ">x\nA-C", "a;;b", "\ta\tb", "ab.a"])
def test_a_gap_in_a_file_is_an_error(text, tmp_path):
    (tmp_path / "a.txt").write_text(text)
    with pytest.raises(mj.DataError, match="gap"):
        mj.read_sequences(tmp_path / "a.txt")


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
