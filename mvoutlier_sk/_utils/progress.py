"""Progress of long work on standard error: a tqdm bar when installed, plain lines otherwise."""

from __future__ import annotations

import sys
import time
from collections.abc import Iterable, Iterator
from datetime import timedelta
from typing import TypeVar

Item = TypeVar("Item")

_SECONDS_BETWEEN_LINES = 5.0


def report(verbose: int, stage: str) -> None:
    if verbose:
        print(stage, file=sys.stderr, flush=True)


def with_progress(items: Iterable[Item], total: int, description: str) -> Iterator[Item]:
    """Yield ``items`` while showing how many of ``total`` are done and the time left."""
    try:
        from tqdm.auto import tqdm
    except ImportError:
        yield from _with_plain_lines(items, total, description)
        return
    with tqdm(total=total, desc=description, unit="task") as bar:
        for item in items:
            bar.update()
            yield item


def _with_plain_lines(items: Iterable[Item], total: int, description: str) -> Iterator[Item]:
    started = time.monotonic()
    next_line = started
    for done, item in enumerate(items, start=1):
        now = time.monotonic()
        if now >= next_line or done == total:
            left = timedelta(seconds=round((now - started) * (total - done) / done))
            print(f"{description}: {done}/{total} tasks, {left} left", file=sys.stderr, flush=True)
            next_line = now + _SECONDS_BETWEEN_LINES
        yield item
