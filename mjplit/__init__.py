"""Inference for Markov jump processes: hidden regimes in event histories.

The names in `__all__` are the public interface. The modules behind them are exported from the
notebooks in nbs/, and their layout is private.
"""

import sys as _sys

from .core.bootstrap import Bootstrap, bootstrap
from .core.errors import ConvergenceWarning, DataError, DataWarning, FitError
from .core.incomplete import IncompleteInformation, incomplete_information
from .data import datasets
from .data.histories import Histories, SufficientStatistics
from .data.occupancy import aalen_johansen
from .data.read import read_histories
from .interface.plots import plot
from .mixture.fit import MixtureFit
from .mixture.fitting import fit_mixture
from .mixture.model import MarkovMixture
from .mixture.selection import MixtureSelection, select_mixture
from .mixture.study import simulation_study
from .mixture.testing import LikelihoodRatioTest, likelihood_ratio_test

__all__ = [
    "Bootstrap",
    "ConvergenceWarning",
    "DataError",
    "DataWarning",
    "FitError",
    "Histories",
    "IncompleteInformation",
    "LikelihoodRatioTest",
    "MarkovMixture",
    "MixtureFit",
    "MixtureSelection",
    "SufficientStatistics",
    "aalen_johansen",
    "bootstrap",
    "datasets",
    "fit_mixture",
    "incomplete_information",
    "likelihood_ratio_test",
    "plot",
    "read_histories",
    "select_mixture",
    "simulation_study",
]

# Lets `from mjplit.datasets import liver` work as well as `mjplit.datasets.liver`.
_sys.modules[f"{__name__}.datasets"] = datasets


def __getattr__(name: str) -> str:
    if name == "__version__":
        from importlib.metadata import version

        return version(__name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
