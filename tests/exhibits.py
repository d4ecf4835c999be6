"""One object of every kind that can be plotted or explored, each made when first asked for."""

from functools import cache

import numpy as np
import pandas as pd

import mjplit as mj
from mjplit.mixture.analysis.regime_check import new_regime_check

AWKWARD = {"normal": "$5 to $10", "low": "_low", "dead": "<b>"}


ALLOWED = [(i, j) for i in ("$5 to $10", "_low") for j in AWKWARD.values() if i != j]


def twelve_states():
    """Six regimes on eleven grades and death."""
    rng = np.random.default_rng(0)
    rates = np.diag([0.5] * 11, 1) + np.diag([0.3] * 10 + [0], -1)
    rates[:10, -1] = 0.02
    rates = rates * np.exp(rng.normal(0, 0.8, (6, 12, 12)))
    generators = rates - rates.sum(2, keepdims=True) * np.eye(12)
    states = [*(f"grade {k}" for k in range(1, 12)), "dead"]
    return mj.MarkovMixture([0.5, 0.3, 0.2] + [0] * 9, np.full((12, 6), 1 / 6), generators, states)


def awkward_histories():
    table = mj.datasets.liver().to_frame().replace({"from": AWKWARD, "to": AWKWARD})
    table["id"] = table["id"].map("<i>${0}$".format)
    return mj.read_histories(table, time_unit="<u>$days$")


def regression_fit():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"$age$": rng.uniform(40, 80, 200), "<b>": rng.choice(["_a", "<i>"], 200)})
    times = rng.gamma(2, 1, 200) * np.exp(-0.03 * (table["$age$"] - 60))
    return mj.fit_phase_type(times, 2, structure="coxian", covariates=table, progress=False)


def fire_fit():
    excess = mj.datasets.fire_losses() - 1
    upper = np.where(excess == 0, 0.005, excess)
    return mj.fit_phase_type(
        excess, 2, upper=upper, tail="pareto", structure="coxian", progress=False
    )


def covariate_histories():
    """A number, a category with awkward levels and a flag, on the awkward histories."""
    table, rng = exhibit("histories").to_frame(), np.random.default_rng(0)
    subject = pd.factorize(table["id"])[0]
    table["age"] = rng.uniform(40, 80, 488)[subject]
    table["arm"] = rng.choice(["<i>", "$1 or $2"], 488)[subject]
    table["flag"] = (rng.random(488) < 0.5)[subject]
    return mj.read_histories(table, covariates=["age", "arm", "flag"])


def smooth_fit():
    times = np.random.default_rng(0).weibull(2, 100)
    return mj.fit_smooth_phase_type(
        times, [1], lambda t, theta: [[-np.exp(theta[0]) * t - 0.01]], [0.0], progress=False
    )


def shaped_fit():
    """Two regimes with a trend on one rate, for few subjects."""
    h = exhibit("histories")
    trend = {ALLOWED[0]: "gompertz"}
    return mj.fit_mixture(
        h[np.arange(len(h)) < 150], 2, trend=trend, init=exhibit("mixture"), progress=False
    )


MAKERS = {
    "histories": awkward_histories,
    "selection": lambda: mj.select_mixture(exhibit("histories"), [1, 2, 3], "bic"),
    "markov fit": lambda: exhibit("selection").fits[1],
    "mixture fit": lambda: exhibit("selection").fits[2],
    "mixture": lambda: exhibit("mixture fit").model,
    "mover-stayer fit": lambda: mj.fit_mixture(exhibit("histories"), 2, kind="mover-stayer"),
    "covariate fit": lambda: mj.fit_mixture(
        covariate_histories(),
        2,
        rates="arm + I(age / 10)",
        membership="flag",
        init=exhibit("mixture"),
        progress=False,
    ),
    "covariate model": lambda: exhibit("covariate fit").model,
    "fit without effects": lambda: exhibit("covariate selection").fits[1],
    "covariate selection": lambda: mj.select_mixture(
        covariate_histories(), [1, 2], membership="age", n_starts=2, progress=False
    ),
    "shaped fit": shaped_fit,
    "shaped mixture": lambda: exhibit("shaped fit").model,
    "check": lambda: new_regime_check(
        {("$Markov$", size): fit for size, fit in exhibit("selection").fits.items()}
        | {("<b>", 2): exhibit("mover-stayer fit")}
    ),
    "panel": lambda: exhibit("histories").thin(365, exact_entry="<b>"),
    "panel fit": lambda: mj.fit_mixture(
        exhibit("panel"), 2, allowed=ALLOWED, init=exhibit("mixture"), progress=False
    ),
    "large mixture": twelve_states,
    "large histories": lambda: exhibit("large mixture").simulate(1500, 20, rng=0),
    "large fit": lambda: mj.fit_mixture(
        exhibit("large histories"), 6, init=exhibit("large mixture"), progress=False
    ),
    "phase type": lambda: mj.PhaseType([1, 0], [[[-2, 2], [0, -1]], [[-2, 2], [0, -3]]], [1]),
    "phase-type fit": fire_fit,
    "regression fit": regression_fit,
    "regression": lambda: exhibit("regression fit").model,
    "erlang": lambda: exhibit("phase type").to_homogeneous(20),
    "conditional": lambda: exhibit("phase type").conditional(2),
    "smooth fit": smooth_fit,
    "smooth": lambda: exhibit("smooth fit").model,
    "piecewise fit": lambda: mj.fit_piecewise_markov(exhibit("histories"), [365, 1000]),
    "piecewise": lambda: exhibit("piecewise fit").model,
    "chain fit": lambda: mj.fit_semi_markov(exhibit("histories").on_grid(30)),
    "chain": lambda: exhibit("chain fit").model,
    "large chain fit": lambda: mj.fit_semi_markov(exhibit("large histories").on_grid(0.5)),
}

# These have pictures, and no widget.
TESTED = {
    "goodness of fit": lambda: exhibit("markov fit").goodness_of_fit(3, progress=False),
}


@cache
def exhibit(name):
    return (MAKERS | TESTED)[name]()
