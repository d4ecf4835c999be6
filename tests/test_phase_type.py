"""Phase-type distributions and fits: reference values, invariances and random cases."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

import mjplit as mj

TAILS = [None, "pareto", "weibull", "gompertz"]


@pytest.fixture(scope="module")
def durations(data):
    return pd.read_csv(data / "durations.csv")["time"]


@pytest.mark.parametrize(("n_phases", "target"), [(5, -16612.6), (10, -16606.8)])
def test_durations(durations, n_phases, target):
    fit = mj.fit_phase_type(durations, n_phases, progress=False)
    assert fit.converged and fit.loglik >= target and fit.n_params == 2 * n_phases - 1
    assert fit.loglik == pytest.approx(fit.model.logpdf(durations).sum(), abs=1e-8)
    assert fit.model.mean() == pytest.approx(durations.mean(), rel=1e-4)  # true at any maximum


@pytest.mark.parametrize(
    ("parts", "end", "n_phases", "breaks", "error"),
    [
        ({2: 1.0}, 4, 2, np.linspace(0.1, 4, 40), 0.005),
        ({2: 0.55, 4: 0.45}, 6, 10, [1, 1.8, 2.8, 3.8, 4.5], 0.01),
    ],
)
def test_normal_densities(parts, end, n_phases, breaks, error):
    def target(method, x):
        return sum(share * getattr(norm(mean, 0.5), method)(x) for mean, share in parts.items())

    grid, x = np.linspace(0.05, end, 20 * end), np.linspace(0, end, 2001)
    weights = target("pdf", grid) / target("pdf", grid).sum()
    fit = mj.fit_phase_type(
        grid, n_phases, breaks=breaks, weights=weights, continuous=True, progress=False
    )
    assert np.abs(fit.model.cdf(x) - target("cdf", x)).max() < error
    assert np.ptp(fit.model.exit_rates, axis=0).max() == 0


def random_model(rng, tail):
    """Sparse rates that span four orders of magnitude, with up to three breaks."""
    p, size = rng.integers(1, 5), rng.integers(1, 5)
    rates = 10 ** rng.uniform(-1.5, 2.5, (size, p, p + 1)) * (rng.random((size, p, p + 1)) < 0.6)
    rates[-1] += 0.3 * np.eye(p, p + 1, 1)
    rates *= 1 - np.eye(p, p + 1)
    matrices = rates[..., :p] - np.eye(p) * rates.sum(2, keepdims=True)
    b = {None: None, "pareto": 80.0, "weibull": rng.uniform(0.7, 2), "gompertz": 0.3}[tail]
    breaks = rng.uniform(0.05, 0.5, size - 1).cumsum()
    return mj.PhaseType(rng.dirichlet(np.ones(p)), matrices, breaks, tail and (tail, b))


@pytest.mark.parametrize("seed", range(24))
def test_properties_of_a_distribution(seed):
    model = random_model(np.random.default_rng(seed), TAILS[seed % 4])
    q = np.array([1e-6, 0.1, 0.5, 0.9, 1 - 1e-6])
    x = model.ppf(q)
    assert_allclose(model.cdf(x), q, rtol=1e-7)
    assert_allclose(model.cdf(x) + model.sf(x), 1, atol=1e-13)
    assert_allclose(model.hazard(x) * model.sf(x), model.pdf(x))
    assert_allclose(model.occupancy(x).sum(axis=1), 1)

    ends = np.union1d(np.geomspace(1e-12, model.isf(1e-25), 60), model.breaks)
    ends = np.union1d([0, *ends], np.add.outer(model.breaks, np.geomspace(1e-4, 1, 20)))
    nodes, weights = np.polynomial.legendre.leggauss(30)
    half = np.diff(ends)[:, None] / 2
    u = ends[:-1, None] + half * (1 + nodes)
    mass = half * weights * model.pdf(u)
    assert_allclose(
        [(mass * u**r).sum() for r in range(3)], [1, model.mean(), model.moment(2)], rtol=1e-7
    )


def random_sample(seed):
    """Any mixture of censoring, intervals, late entry, weights, covariates, breaks and a tail."""
    rng, n = np.random.default_rng(seed), 120
    z = pd.DataFrame({"age": rng.normal(60, 10, n), "arm": rng.choice(["a", "b", "c"], n)})
    times = rng.gamma(rng.uniform(0.7, 4), 1, n) * np.exp(0.02 * (z["age"].to_numpy() - 60))
    end, use = rng.uniform(1, 10, n), rng.random(6) < 0.5
    options = {"n_phases": int(rng.integers(1, 4)), "tail": TAILS[seed % 4], "progress": False}
    options |= {"structure": ["general", "coxian"][seed % 2], "continuous": bool(seed % 3)}
    options |= {"breaks": 3, "trend": ["loglinear", "free"][seed % 5 == 0]} if use[0] else {}
    options |= {"covariates": z} if use[1] else {}
    options |= {"weights": rng.integers(1, 4, n)} if use[2] else {}
    event = (times < end) | ~use[3]
    times = np.where(event, times, end)
    upper = np.where(event & use[4] & (rng.random(n) < 0.5), times + rng.uniform(0.1, 1, n), np.nan)
    entry = times * rng.random(n) * (rng.random(n) < 0.4) * use[5]
    return options | {"times": times, "event": event, "upper": upper, "entry": entry}


def loglik_by_rows(model, options):
    times, event, upper, entry = (options[name] for name in ("times", "event", "upper", "entry"))
    total = 0
    for k in range(len(times)) if "covariates" in options else [slice(None)]:
        one = model.at(options["covariates"].iloc[k]) if "covariates" in options else model
        within = np.log(one.sf(times[k]) - one.sf(upper[k]))
        rows = np.select(
            [~event[k], np.isnan(upper[k])], [one.logsf(times[k]), one.logpdf(times[k])], within
        )
        total += np.sum(
            options.get("weights", np.ones(len(times)))[k] * (rows - one.logsf(entry[k]))
        )
    return total


# Some of these samples lack the tail that they are fitted with.
LACKS_A_TAIL = pytest.mark.filterwarnings("ignore:The tail's b heads for")


@LACKS_A_TAIL
@pytest.mark.parametrize("seed", range(12))
def test_properties_of_a_fit(seed):
    options = random_sample(seed)
    fit = mj.fit_phase_type(**options, n_starts=1, tol=0.01)
    assert fit.converged and fit.loglik == pytest.approx(
        loglik_by_rows(fit.model, options), abs=1e-6
    )
    assert (
        fit.trace["loglik"].is_monotonic_increasing and fit.trace["loglik"].iloc[-1] == fit.loglik
    )
    assert "Converged" in repr(fit) and pickle.loads(pickle.dumps(fit)).loglik == fit.loglik

    with pytest.warns(mj.ConvergenceWarning):
        plain = mj.fit_phase_type(**options, method="em", tol=0, max_iter=1)
    again = mj.fit_phase_type(**options, method="em", init=plain.model, tol=0.05)
    assert plain.trace["loglik"].iloc[0] < plain.loglik <= again.loglik + 1e-6
    assert again.trace["loglik"].iloc[0] == pytest.approx(plain.loglik, abs=1e-5)
    assert again.trace["loglik"].is_monotonic_increasing


@LACKS_A_TAIL
@pytest.mark.parametrize("seed", [0, 1, 2, 7])
@pytest.mark.parametrize("factor", [86_400, 1e-7])
def test_the_unit_of_time_and_the_order_of_rows_change_nothing(seed, factor):
    options = random_sample(seed) | {"n_starts": 2, "tol": 0.01}
    other = {
        name: x[::-1] if isinstance(x, np.ndarray | pd.DataFrame) else x
        for name, x in options.items()
    }
    other |= {name: other[name] * factor for name in ("times", "upper", "entry")}
    fit, scaled = mj.fit_phase_type(**options), mj.fit_phase_type(**other)
    exact = np.sum(options.get("weights", 1) * (options["event"] & np.isnan(options["upper"])))
    assert scaled.loglik == pytest.approx(fit.loglik - exact * np.log(factor), abs=1e-6)
    one, two = (getattr(model, "baseline", model) for model in (fit.model, scaled.model))
    assert_allclose(two.sf(factor * np.array([0.5, 2, 5])), one.sf([0.5, 2, 5]), rtol=1e-7)


def test_weight_three_is_three_copies():
    times = np.random.default_rng(0).lognormal(size=200)
    weighted, copied = (
        mj.fit_phase_type(times, 2, weights=np.full(200, 3)),
        mj.fit_phase_type(times.repeat(3), 2),
    )
    assert (weighted.loglik, weighted.bic) == (copied.loglik, copied.bic)
    pd.testing.assert_frame_equal(weighted.summary(), copied.summary())
    fractions = mj.fit_phase_type(times, 2, weights=np.full(200, 0.01)).summary()
    assert_allclose(fractions["se"], weighted.summary()["se"] * np.sqrt(300), rtol=0.01)


def test_a_design_matrix_is_followed():
    times, breaks = np.random.default_rng(0).gamma(3, 1, 500), np.arange(1.0, 7)
    left = np.append(0, breaks)
    fits = [
        mj.fit_phase_type(times, 1, breaks=breaks, trend=np.vander(left, d)) for d in (1, 2, 3, 7)
    ]
    assert np.all(np.diff([fit.loglik for fit in fits]) > 0) and [fit.n_params for fit in fits] == [
        1,
        2,
        3,
        7,
    ]
    assert fits[1].loglik == pytest.approx(
        mj.fit_phase_type(times, 1, breaks=breaks).loglik, abs=1e-4
    )
    assert_allclose(np.diff(np.log(fits[2].model.exit_rates[:, 0]), 3), 0, atol=1e-8)


def test_an_outlier_whose_density_underflows():
    times = np.append(np.random.default_rng(0).exponential(size=3000), 1e5)
    assert mj.fit_phase_type(times, 1).loglik == pytest.approx(-3001 * (1 + np.log(times.mean())))
    assert mj.fit_phase_type(times, 2, progress=False).model.mean() == pytest.approx(
        times.mean(), rel=0.05
    )


@LACKS_A_TAIL
def test_a_bootstrap_with_everything():
    options = random_sample(3) | {"n_phases": 1, "upper": None, "tail": "gompertz", "breaks": 2}
    options["covariates"] = pd.DataFrame({"z": np.random.default_rng(0).normal(size=120)})
    fit = mj.fit_phase_type(**options)
    for method in ("subjects", "parametric"):
        found = mj.bootstrap(fit, lambda model: model.effects, 30, method=method, progress=False)
        assert_allclose(found.table["se"], fit.summary()["se"][:1], rtol=0.5)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"times": [1, -1, 2]}, mj.DataError, "Row 2"),
        ({"times": [1, 0, 2]}, mj.DataError, "unbounded"),
        ({"event": [False] * 3}, mj.DataError, "censored"),
        ({"weights": [1, 1]}, mj.DataError, "a value for each time"),
        ({"covariates": pd.DataFrame({"z": [1, 2]})}, mj.DataError, "2 rows for 3 times"),
        ({"covariates": pd.DataFrame({"z": [1, 1, 1]})}, mj.DataError, "'z' is constant"),
        ({"breaks": [2, 1]}, ValueError, "increasing"),
        ({"breaks": [5]}, mj.DataError, "past the last break"),
        ({"breaks": 9}, mj.DataError, "Ask for fewer"),
        ({"n_phases": 0}, ValueError, "n_phases"),
        ({"n_phases": 10**6}, ValueError, "at most 100"),
        ({"tail": "cauchy"}, ValueError, "tail"),
        ({"structure": "canonical"}, ValueError, "structure"),
        ({"trend": "linear"}, ValueError, "trend"),
        ({"init": mj.PhaseType([1], [[-1]])}, ValueError, "init has 1 phase"),
    ],
)
def test_bad_input_is_named(options, error, message):
    with pytest.raises(error, match=message):
        mj.fit_phase_type(**{"times": [1, 2, 3], "n_phases": 2} | options)


@LACKS_A_TAIL
@pytest.mark.parametrize("seed", [1, 4, 6])
def test_every_plot_draws(seed):
    fit = mj.fit_phase_type(**random_sample(seed), n_starts=1, tol=0.1)
    model = getattr(fit.model, "baseline", fit.model)
    kinds = ["density", "survival", "hazard", "rates"]
    for obj, kind in [(fit, "qq"), *((obj, kind) for obj in (fit, model) for kind in kinds)]:
        ax = mj.plot(obj, kind)
        ax.figure.canvas.draw()
        assert np.isfinite(ax.lines[-1].get_ydata()).any()
        plt.close(ax.figure)
