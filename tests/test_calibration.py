"""Estimates and standard errors are right, judged on one large sample of each design.

Counting the intervals that cover takes hundreds of samples to notice an error of 15 %. Three facts
of likelihood theory notice it in one:

- the subjects' scores have the observed information as their variance, so that Huber's sandwich
  equals the default covariance;
- the Wald distance of the estimate from the truth is chi-square;
- that distance equals the likelihood ratio statistic, which needs no derivative.
"""

from dataclasses import dataclass, field
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import eigvalsh
from scipy.stats import chi2

import mjplit as mj

N_SUBJECTS = 30_000
TOLERANCE = 0.06  # of a standard error
STATES = ["well", "ill", "dead"]
JUMPS = [("well", "ill"), ("ill", "well"), ("ill", "dead")]
RATES = {1: [0.2, 0.7, 0.1], 2: [0.9, 0.2, 0.15]}


def mixture(speed=1.0):
    """Everybody starts well, so that the first state adds nothing to the likelihood."""
    generators = [
        [[-onset, onset, 0], [recovery, -recovery - death, death], [0, 0, 0]]
        for onset, recovery, death in speed * np.array([RATES[1], RATES[2]])
    ]
    return mj.MarkovMixture([1, 0, 0], [[0.65, 0.35]] * 3, generators, STATES)


TRUE_VALUES = pd.Series(
    {"mixing[1] well": 0.65, "mixing[1]: treated": 0.5, "rate well -> ill: treated": -0.4}
    | {
        f"rate[{regime}] {source} -> {target}": rate
        for regime, rates in RATES.items()
        for (source, target), rate in zip(JUMPS, rates, strict=True)
    }
)


@dataclass
class Study:
    truth: object
    histories: mj.Histories
    options: dict = field(default_factory=dict)

    def fit(self, n_regimes=2):
        start = self.truth if n_regimes == 2 else None
        return mj.fit_mixture(
            self.histories, n_regimes, allowed=JUMPS, init=start, progress=False, **self.options
        )


def exact_paths(speed=1.0):
    return Study(mixture(), mixture(speed).simulate(N_SUBJECTS, 10, rng=0))


def covariates():
    truth = mj.MixtureRegression(
        mixture(), rates={("well", "ill"): {"treated": -0.4}}, membership={"treated": 0.5}
    )
    arms = pd.DataFrame({"treated": np.arange(N_SUBJECTS) % 2})
    histories = truth.simulate(N_SUBJECTS, 10, rng=1, covariates=arms)
    return Study(truth, histories, {"rates": {("well", "ill"): "treated"}, "membership": "treated"})


def panel():
    paths = mixture().simulate(N_SUBJECTS, 10, rng=2)
    return Study(mixture(), paths.thin(1, exact_entry="dead"))


each_design = pytest.mark.parametrize("design", [exact_paths, covariates, panel])


@cache
def fitted(design):
    study = design()
    return study, study.fit()


def sandwich_error(cov, huber):
    """Return the largest relative gap between the two standard errors of any linear combination."""
    return np.abs(np.sqrt(eigvalsh(huber, cov)) - 1).max()


def wald_distance(fit, cov):
    error = fit.params - TRUE_VALUES[fit.params.index]
    return error @ np.linalg.solve(cov, error)


def curvature_error(study, fit, cov):
    """Return the relative error of the standard errors, in the direction of the truth."""
    likelihood_ratio = 2 * (fit.loglik - study.truth.loglik(study.histories))
    return abs(np.sqrt(likelihood_ratio / wald_distance(fit, cov)) - 1)


def wald_pvalue(fit):
    return chi2.sf(wald_distance(fit, fit.cov()), len(fit.params))


@each_design
def test_the_variance_of_the_scores_is_the_information(design):
    _, fit = fitted(design)
    assert sandwich_error(fit.cov(), fit.cov("huber")) < TOLERANCE


@each_design
def test_the_distance_from_the_truth_is_chi_square(design):
    study, fit = fitted(design)
    assert 0.005 < wald_pvalue(fit) < 0.995
    assert curvature_error(study, fit, fit.cov()) < TOLERANCE


@each_design
def test_the_summary_shows_those_standard_errors(design):
    _, fit = fitted(design)
    table = fit.summary().query("parameter == 'rate' or regime == 1")
    np.testing.assert_allclose(np.sort(table["se"]), np.sort(np.sqrt(np.diag(fit.cov()))))


@each_design
@pytest.mark.parametrize("factor", [0.85, 1.15])
def test_standard_errors_that_are_15_per_cent_off_would_fail(design, factor):
    study, fit = fitted(design)
    assert curvature_error(study, fit, factor**2 * fit.cov()) > TOLERANCE
    for parameter in fit.params.index:  # even if only one of them is
        scale = np.where(fit.params.index == parameter, factor, 1)
        assert sandwich_error(fit.cov() * np.outer(scale, scale), fit.cov("huber")) > TOLERANCE


@each_design
def test_a_model_without_the_regimes_would_fail(design):
    study, _ = fitted(design)
    markov = study.fit(n_regimes=1)
    assert sandwich_error(markov.cov(), markov.cov("huber")) > 2 * TOLERANCE


def test_rates_that_are_3_per_cent_off_would_fail():
    assert wald_pvalue(exact_paths(speed=1.03).fit()) < 0.005
