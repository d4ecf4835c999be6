"""Fixtures shared by the tests."""

import gc
import os
from pathlib import Path

import matplotlib
import pytest
from hypothesis import settings

import mjplit as mj

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


def pytest_collection_finish():
    """Spare each garbage collection a walk through every module and every collected test."""
    gc.collect()
    gc.freeze()


@pytest.fixture(scope="session")
def root():
    return Path(__file__).resolve().parent.parent


@pytest.fixture(scope="session")
def data():
    """The folder of reference data, which is not part of the project."""
    if not os.environ.get("MJPLIT_DATA"):
        pytest.skip("set MJPLIT_DATA to the folder with icu.csv, prothr.csv and the mvna files")
    return Path(os.environ["MJPLIT_DATA"]).resolve()


@pytest.fixture(scope="session")
def icu(data):
    return mj.datasets.icu()


@pytest.fixture(scope="session")
def liver():
    return mj.datasets.liver()


@pytest.fixture(scope="session")
def liver_fit(liver):
    return mj.fit_mixture(liver, 2)
