"""Work that is out of all proportion is refused before memory is taken."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

import mjplit as mj

FLIP = mj.MarkovMixture([1, 0], [[1], [1]], [[[-1, 1], [1, -1]]])
LEAK = mj.MarkovMixture([1, 0, 0], [[1]] * 3, [[[-1, 1, 0], [1, -1 - 1e-12, 1e-12], [0, 0, 0]]])
CHAIN = mj.SemiMarkovChain([1, 0], [[[0, 0], [0.5, 0.5]], [[0.5, 0.5], [0, 0]]])
TIMES = np.arange(1.0, 301)


def log(n_states, rows=100_000):
    states = np.random.default_rng(0).integers(0, n_states, rows)
    return pd.DataFrame({"id": np.arange(rows) // 5, "time": np.arange(rows) % 5, "state": states})


CASES = {
    "ids as states": (
        lambda h: mj.read_histories(log(3), id="state", state="id"),
        "at most 500 states",
    ),
    "kinds of jump": (lambda h: repr(mj.read_histories(log(450))), "limit is 4 GB"),
    "regimes": (lambda h: mj.fit_mixture(h, 10**6), "at most 100"),
    "selection": (lambda h: mj.select_mixture(h, range(1, 10**10)), "at most 100"),
    "starts": (lambda h: mj.fit_mixture(h, n_starts=10**9), "at most 100,000"),
    "replicates": (
        lambda h: mj.bootstrap(mj.fit_mixture(h, 1), lambda m: m.shares, 10**12),
        "at most",
    ),
    "paths": (lambda h: FLIP.simulate(10**10, 1), "at most"),
    "one long path": (lambda h: FLIP.simulate(1, 1e12), "1e.12 jumps"),
    "many long paths": (lambda h: FLIP.simulate(10**5, 1e5), "1e.10 jumps"),
    "never absorbed": (lambda h: FLIP.simulate(1, np.inf), "would not end"),
    "hardly absorbed": (lambda h: LEAK.simulate(1, np.inf), "2e.12 jumps"),
    "a study of them": (lambda h: mj.simulation_study(FLIP, 100, 1e12, 10), "jumps"),
    "a long chain": (lambda h: CHAIN.simulate(1, 10**12), "6.7e.11 jumps"),
    "a far step": (lambda h: CHAIN.occupancy(10**10), "GB"),
    "visits": (lambda h: h.thin(1e-6), "too many"),
    "draws": (lambda h: mj.PhaseType([1], [[-1]]).rvs(10**11), "GB"),
    "breaks": (lambda h: mj.fit_phase_type(TIMES, 2, breaks=10**10), "at most 10,000"),
    "rates": (lambda h: mj.fit_phase_type(TIMES, 100, breaks=50, trend="free"), "50,000"),
    "intervals": (lambda h: mj.fit_piecewise_markov(h, np.arange(1, 5000)), "1,000 free"),
    "covariance": (
        lambda h: mj.fit_piecewise_markov(mj.read_histories(log(60, 20_000)), [1, 2]).interval(
            lambda m: m.initial
        ),
        "limit is 5,000",
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_refused_before_memory_is_taken(liver, case):
    call, message = CASES[case]
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=message):
            call(liver)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 300e6
