"""Timing that the speed benchmarks share."""

import time
from collections.abc import Callable
from typing import Any

Row = tuple[str, str, str, str]
"""The work, what it is measured against, the result, and the target."""


def best_seconds(*jobs: Callable[[], object], repeats: int = 5) -> list[float]:
    """Each job's least wall-clock time. They take turns, so that a busy spell hits all alike."""
    best = [float("inf")] * len(jobs)
    for _ in range(repeats):
        for i, job in enumerate(jobs):
            start = time.perf_counter()
            job()
            best[i] = min(best[i], time.perf_counter() - start)
    return best


def timed(job: Callable[[], Any], repeats: int = 3) -> tuple[float, Any]:
    """The least time of several runs, and the last result."""
    results: list[Any] = []
    return best_seconds(lambda: results.append(job()), repeats=repeats)[0], results[-1]
