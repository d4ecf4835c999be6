"""Time tasks against each other, and lay the results out as rows of one table."""

import statistics
import subprocess
import time
import tracemalloc
from collections.abc import Callable
from dataclasses import dataclass
from math import isnan, nan
from shutil import which
from typing import Any

REPEATS = 9


class Skipped(Exception):
    """A benchmark lacks its peer or its data. The message says which."""


@dataclass(frozen=True)
class Side:
    """What one side of a comparison took and reached. Memory is in bytes."""

    seconds: float
    result: Any = None
    memory: float = nan


@dataclass(frozen=True)
class Row:
    """A comparison. Its results are log-likelihoods, or None.

    The target, if any, is to take `within` times their time at most, or be `faster` times as fast.
    """

    work: str
    against: str
    theirs: Side
    ours: Side
    within: float | None = None
    faster: float | None = None

    def cells(self) -> dict[str, str]:
        """Return the row as text."""
        ratio = self.ours.seconds / self.theirs.seconds
        limit = self.within or 1 / (self.faster or nan)
        target = f"{self.faster:g}x" if self.faster else f"{self.within or nan:g}"
        sides = {"theirs": self.theirs, "ours": self.ours}
        return {
            "work": self.work,
            "against": self.against,
            **{name: f"{side.seconds:.3g} s" for name, side in sides.items()},
            "ratio": f"{1 / ratio:.3g}x as fast" if self.faster else f"{ratio:.2f}",
            "target": "-" if isnan(limit) else target,
            "met": "-" if isnan(limit) else "yes" if ratio <= limit else "NO",
            "log-likelihoods": " / ".join(
                "-" if side.result is None else f"{side.result:.3f}" for side in sides.values()
            ),
            "peak MB": " / ".join(
                f"{float(f'{side.memory / 1e6:.3g}'):g}".replace("nan", "-")
                for side in sides.values()
            ),
        }


def peak_memory(task: Callable[[], Any]) -> int:
    """Return the most bytes that Python and NumPy hold for a task, beyond its input."""
    tracemalloc.start()
    try:
        task()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def side_by_side(*tasks: Callable[[], Any], repeats: int = REPEATS) -> list[Side]:
    """Run the tasks in turn, again and again; return each one's median time."""
    results = [task() for task in tasks]
    seconds: list[list[float]] = [[] for _ in tasks]
    for _ in range(repeats):
        for task, record in zip(tasks, seconds, strict=True):
            began = time.perf_counter()
            task()
            record.append(time.perf_counter() - began)
    return [
        Side(statistics.median(times), result, peak_memory(task))
        for times, result, task in zip(seconds, results, tasks, strict=True)
    ]


# R prints what follows its own clock: seconds, the log-likelihood, and its peak in bytes.
_R_REPORT = """
invisible(gc(reset = TRUE)); before <- sum(gc()[, 2])
seconds <- system.time(loglik <- work())[["elapsed"]]
cat(seconds, format(loglik, digits = 12), (sum(gc()[, 6]) - before) * 2^20)
"""


def require_r(package: str) -> None:
    """Skip unless R and one of its packages are installed."""
    command = ["Rscript", "-e", f"library({package})"]
    if not which("Rscript") or subprocess.run(command, capture_output=True, check=False).returncode:
        raise Skipped(f"R's {package} is not installed (Debian's r-cran-{package})")


def beside_r(
    script: str, arguments: list[str], task: Callable[[], Any], repeats: int
) -> tuple[Side, Side]:
    """Alternate between an R script, which defines `work()`, and a task of ours."""
    theirs, ours = [], []
    for _ in range(repeats):
        command = ["Rscript", "-e", script + _R_REPORT, *arguments]
        printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
        theirs.append(Side(*map(float, printed.split())))
        ours += side_by_side(task, repeats=3)
    peer, own = (
        sorted(sides, key=lambda side: side.seconds)[repeats // 2] for sides in (theirs, ours)
    )
    return peer, own
