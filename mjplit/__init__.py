"""Inference for Markov jump processes: hidden regimes, phase-type lifetimes and semi-Markov chains.

The names in `__all__` are the public interface. The modules behind them are exported from the
notebooks in nbs/, and their layout is private.
"""

import sys as _sys
from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING
from typing import Any as _Any

from .core.errors import ConvergenceWarning, DataError, DataWarning, FitError, InferenceWarning
from .data import datasets
from .data.histories.histories import Histories, SufficientStatistics
from .data.histories.occupancy import aalen_johansen
from .data.histories.partitioned import PartitionedHistories
from .data.readers.count_tables import read_counts
from .data.readers.read import read_histories
from .data.readers.sequences import read_sequences
from .inference.bootstrap import Bootstrap, bootstrap
from .inference.incomplete import IncompleteInformation, incomplete_information

if _TYPE_CHECKING:
    from .interface.explore import explore
    from .interface.plots import plot
    from .interface.saving.saving import load, save
    from .mixture.analysis.checking import check_regimes
    from .mixture.analysis.fit import MixtureFit, MixtureRegressionFit
    from .mixture.analysis.fitting import fit_mixture
    from .mixture.analysis.goodness import GoodnessOfFit
    from .mixture.analysis.regime_check import RegimeCheck
    from .mixture.analysis.selection import MixtureSelection, select_mixture
    from .mixture.analysis.study import simulation_study
    from .mixture.analysis.testing import LikelihoodRatioTest, likelihood_ratio_test
    from .mixture.models.coxian import Coxian
    from .mixture.models.model import MarkovMixture, MultiStateMixture
    from .mixture.models.regression import MixtureRegression
    from .phasetype.estimation.fit import PhaseTypeFit
    from .phasetype.estimation.fitting import fit_phase_type, fit_phase_type_density
    from .phasetype.estimation.paths import (
        PiecewiseMarkov,
        PiecewiseMarkovFit,
        fit_piecewise_markov,
    )
    from .phasetype.estimation.smooth_fit import SmoothPhaseTypeFit, fit_smooth_phase_type
    from .phasetype.models.approximation import ErlangMixture
    from .phasetype.models.covariates import PhaseTypeRegression
    from .phasetype.models.distribution import PhaseType
    from .phasetype.models.process import ConditionalProcess
    from .phasetype.models.smooth import SmoothPhaseType
    from .semimarkov.chain import SemiMarkovChain
    from .semimarkov.fit import SemiMarkovFit, fit_semi_markov
    from .semimarkov.geometric import GeometricTest

# Each family loads when it is first used, so that nobody waits for those they do not need.
_ON_DEMAND = {
    "mixture.analysis.checking": "check_regimes",
    "mixture.analysis.regime_check": "RegimeCheck",
    "interface.explore": "explore",
    "interface.plots": "plot",
    "interface.saving.saving": "load save",
    "mixture.analysis.fit": "MixtureFit MixtureRegressionFit",
    "mixture.analysis.fitting": "fit_mixture",
    "mixture.models.coxian": "Coxian",
    "mixture.models.model": "MarkovMixture MultiStateMixture",
    "mixture.analysis.goodness": "GoodnessOfFit",
    "mixture.models.regression": "MixtureRegression",
    "mixture.analysis.selection": "MixtureSelection select_mixture",
    "mixture.analysis.study": "simulation_study",
    "mixture.analysis.testing": "LikelihoodRatioTest likelihood_ratio_test",
    "phasetype.models.approximation": "ErlangMixture",
    "phasetype.models.covariates": "PhaseTypeRegression",
    "phasetype.models.distribution": "PhaseType",
    "phasetype.estimation.fit": "PhaseTypeFit",
    "phasetype.estimation.fitting": "fit_phase_type fit_phase_type_density",
    "phasetype.estimation.paths": "PiecewiseMarkov PiecewiseMarkovFit fit_piecewise_markov",
    "phasetype.models.process": "ConditionalProcess",
    "phasetype.models.smooth": "SmoothPhaseType",
    "phasetype.estimation.smooth_fit": "SmoothPhaseTypeFit fit_smooth_phase_type",
    "semimarkov.chain": "SemiMarkovChain",
    "semimarkov.fit": "SemiMarkovFit fit_semi_markov",
    "semimarkov.geometric": "GeometricTest",
}

__all__ = [
    "Bootstrap",
    "ConditionalProcess",
    "ConvergenceWarning",
    "Coxian",
    "DataError",
    "DataWarning",
    "ErlangMixture",
    "FitError",
    "GeometricTest",
    "GoodnessOfFit",
    "Histories",
    "IncompleteInformation",
    "InferenceWarning",
    "LikelihoodRatioTest",
    "MarkovMixture",
    "MixtureFit",
    "MixtureRegression",
    "MixtureRegressionFit",
    "MixtureSelection",
    "MultiStateMixture",
    "PartitionedHistories",
    "PhaseType",
    "PhaseTypeFit",
    "PhaseTypeRegression",
    "PiecewiseMarkov",
    "PiecewiseMarkovFit",
    "RegimeCheck",
    "SemiMarkovChain",
    "SemiMarkovFit",
    "SmoothPhaseType",
    "SmoothPhaseTypeFit",
    "SufficientStatistics",
    "aalen_johansen",
    "bootstrap",
    "check_regimes",
    "datasets",
    "explore",
    "fit_mixture",
    "fit_phase_type",
    "fit_phase_type_density",
    "fit_piecewise_markov",
    "fit_semi_markov",
    "fit_smooth_phase_type",
    "incomplete_information",
    "likelihood_ratio_test",
    "load",
    "plot",
    "read_counts",
    "read_histories",
    "read_sequences",
    "save",
    "select_mixture",
    "simulation_study",
]

# Lets `from mjplit.datasets import liver` work as well as `mjplit.datasets.liver`.
_sys.modules[f"{__name__}.datasets"] = datasets


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


def __getattr__(name: str) -> _Any:
    for module, names in _ON_DEMAND.items():
        if name in names.split():
            globals()[name] = getattr(_import_module(f"{__name__}.{module}"), name)
            return globals()[name]
    if name == "__version__":
        from importlib.metadata import version

        return version(__name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
