"""Inference for Markov jump processes: hidden regimes, phase-type lifetimes and semi-Markov chains.

The names in `__all__` are the public interface. The modules behind them are exported from the
notebooks in nbs/, and their layout is private.
"""

import sys as _sys
from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING
from typing import Any as _Any

from .core.bootstrap import Bootstrap, bootstrap
from .core.errors import ConvergenceWarning, DataError, DataWarning, FitError, InferenceWarning
from .core.incomplete import IncompleteInformation, incomplete_information
from .data import datasets
from .data.count_tables import read_counts
from .data.histories import Histories, SufficientStatistics
from .data.occupancy import aalen_johansen
from .data.partitioned import PartitionedHistories
from .data.read import read_histories
from .data.sequences import read_sequences

if _TYPE_CHECKING:
    from .interface.explore import explore
    from .interface.plots import plot
    from .interface.saving import load, save
    from .mixture.fit import MixtureFit, MixtureRegressionFit
    from .mixture.fitting import fit_mixture
    from .mixture.model import MarkovMixture
    from .mixture.regression import MixtureRegression
    from .mixture.selection import MixtureSelection, select_mixture
    from .mixture.study import simulation_study
    from .mixture.testing import LikelihoodRatioTest, likelihood_ratio_test
    from .phasetype.approximation import ErlangMixture
    from .phasetype.covariates import PhaseTypeRegression
    from .phasetype.distribution import PhaseType
    from .phasetype.fit import PhaseTypeFit
    from .phasetype.fitting import fit_phase_type, fit_phase_type_density
    from .phasetype.paths import PiecewiseMarkov, PiecewiseMarkovFit, fit_piecewise_markov
    from .phasetype.process import ConditionalProcess
    from .phasetype.smooth import SmoothPhaseType
    from .phasetype.smooth_fit import SmoothPhaseTypeFit, fit_smooth_phase_type
    from .semimarkov.chain import SemiMarkovChain
    from .semimarkov.fit import SemiMarkovFit, fit_semi_markov
    from .semimarkov.geometric import GeometricTest

# Each family loads when it is first used, so that nobody waits for those they do not need.
_ON_DEMAND = {
    "interface.explore": "explore",
    "interface.plots": "plot",
    "interface.saving": "load save",
    "mixture.fit": "MixtureFit MixtureRegressionFit",
    "mixture.fitting": "fit_mixture",
    "mixture.model": "MarkovMixture",
    "mixture.regression": "MixtureRegression",
    "mixture.selection": "MixtureSelection select_mixture",
    "mixture.study": "simulation_study",
    "mixture.testing": "LikelihoodRatioTest likelihood_ratio_test",
    "phasetype.approximation": "ErlangMixture",
    "phasetype.covariates": "PhaseTypeRegression",
    "phasetype.distribution": "PhaseType",
    "phasetype.fit": "PhaseTypeFit",
    "phasetype.fitting": "fit_phase_type fit_phase_type_density",
    "phasetype.paths": "PiecewiseMarkov PiecewiseMarkovFit fit_piecewise_markov",
    "phasetype.process": "ConditionalProcess",
    "phasetype.smooth": "SmoothPhaseType",
    "phasetype.smooth_fit": "SmoothPhaseTypeFit fit_smooth_phase_type",
    "semimarkov.chain": "SemiMarkovChain",
    "semimarkov.fit": "SemiMarkovFit fit_semi_markov",
    "semimarkov.geometric": "GeometricTest",
}

__all__ = [
    "Bootstrap",
    "ConditionalProcess",
    "ConvergenceWarning",
    "DataError",
    "DataWarning",
    "ErlangMixture",
    "FitError",
    "GeometricTest",
    "Histories",
    "IncompleteInformation",
    "InferenceWarning",
    "LikelihoodRatioTest",
    "MarkovMixture",
    "MixtureFit",
    "MixtureRegression",
    "MixtureRegressionFit",
    "MixtureSelection",
    "PartitionedHistories",
    "PhaseType",
    "PhaseTypeFit",
    "PhaseTypeRegression",
    "PiecewiseMarkov",
    "PiecewiseMarkovFit",
    "SemiMarkovChain",
    "SemiMarkovFit",
    "SmoothPhaseType",
    "SmoothPhaseTypeFit",
    "SufficientStatistics",
    "aalen_johansen",
    "bootstrap",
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
