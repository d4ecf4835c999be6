"""Fit 100 million rows of Parquet on two workers of 2 GB each."""

import re
import time
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

import mjplit as mj

from .designs import DESIGN_2018, long_table

FILES, PATHS = 100, 14_000  # about a million rows in each


def write(folder: Path, k: int) -> int:
    """Simulate one file, and return its number of rows."""
    table = long_table(DESIGN_2018.simulate(PATHS, 100, rng=k))
    table.assign(id=table["id"] + k * PATHS).to_parquet(folder / f"{k:03}.parquet", index=False)
    return len(table)


def peak() -> float:
    """Return the most memory that this process has held, in MB, if Linux says.

    `getrusage` will not do, since a worker inherits its parent's figure.
    """
    status = Path("/proc/self/status")
    found = re.search(r"VmHWM:\s*(\d+) kB", status.read_text()) if status.exists() else None
    return round(int(found[1]) * 1024 / 1e6) if found else np.nan


def timed(name: str, task: Callable[[], Any]) -> Any:
    began = time.perf_counter()
    result = task()
    print(f"{name}: {time.perf_counter() - began:.1f} s", flush=True)
    return result


def main() -> None:
    import dask.dataframe as dd
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "memory_limit": "2GB"}
    with (
        TemporaryDirectory() as folder,
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        rows = sum(client.gather([client.submit(write, Path(folder), k) for k in range(FILES)]))
        client.restart()
        workers = set(client.scheduler_info()["workers"])
        print(
            f"{rows:,} rows of {FILES * PATHS:,} subjects in {FILES} files, on two workers of 2 GB"
        )
        h = timed("reading", lambda: mj.read_histories(dd.read_parquet(folder)))
        fit = timed("the default fit of two regimes", lambda: mj.fit_mixture(h, 2, progress=False))
        summary = timed("standard errors", fit.summary)
        timed("the posterior's mean", lambda: fit.posterior().mean().compute())
        truth = (
            DESIGN_2018.generators[::-1]
            if fit.model.generators[0, 2, 2] > -0.5
            else DESIGN_2018.generators
        )
        rates = summary.query("parameter == 'rate'")
        errors = (rates["estimate"] - truth[:, ~np.eye(4, dtype=bool)].ravel()) / rates["se"]
        print(
            f"log-likelihood {fit.loglik:.3f}; the 24 rates are within "
            f"{errors.abs().max():.1f} standard errors of the truth"
        )
        print(f"peak MB of the workers: {sorted(client.run(peak).values())}")
        print(
            f"workers that were restarted: {len(workers - set(client.scheduler_info()['workers']))}"
        )
