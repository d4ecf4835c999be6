"""Run the benchmarks: `make bench`, or `make bench BENCH="ratios growth cluster"`."""

import os
import platform
import sys

import numpy as np
import pandas as pd

from . import cluster, growth, mixture, panel, phasetype, semimarkov, startup
from .timing import Skipped

COMPARISONS = [
    mixture.one_start,
    mixture.from_rows,
    mixture.other_files,
    mixture.simulation,
    mixture.flexmix,
    mixture.bootstrap,
    mixture.regime_check,
    phasetype.phasedist,
    semimarkov.one_sequence,
    panel.msm,
    startup.importing,
]


def ratios(names: list[str]) -> None:
    """Print one table of all the comparisons, or of those named."""
    rows, skipped = [], []
    for compare in (x for x in COMPARISONS if x.__name__ in names or "ratios" in names):
        try:
            rows += [row.cells() for row in compare()]
        except Skipped as reason:
            skipped.append(f"Skipped {compare.__name__}: {reason}.")
    print(*[pd.DataFrame(rows).to_string(index=False)] * bool(rows), *skipped, sep="\n", flush=True)


def main(names: list[str]) -> None:
    known = ["ratios", "growth", "cluster", *(compare.__name__ for compare in COMPARISONS)]
    if unknown := set(names) - set(known):
        sys.exit(f"There is no benchmark {min(unknown)!r}. Choose from: {' '.join(known)}")
    versions = f"NumPy {np.__version__}, pandas {pd.__version__}"
    print(f"Python {platform.python_version()}, {versions}, {os.cpu_count()} cores")
    ratios(names)
    for name, run in {"growth": growth.main, "cluster": cluster.main}.items():
        if name in names:
            run()


if __name__ == "__main__":
    main(sys.argv[1:] or ["ratios"])
