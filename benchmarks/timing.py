"""Time several tasks against each other."""

import statistics
import time
from collections.abc import Callable
from typing import Any

REPEATS = 9


def side_by_side(*tasks: Callable[[], Any]) -> list[tuple[float, Any]]:
    """Run the tasks in turn, again and again; return each one's median time and its result."""
    results = [task() for task in tasks]
    seconds: list[list[float]] = [[] for _ in tasks]
    for _ in range(REPEATS):
        for task, record in zip(tasks, seconds, strict=True):
            began = time.perf_counter()
            task()
            record.append(time.perf_counter() - began)
    return list(zip(map(statistics.median, seconds), results, strict=True))
