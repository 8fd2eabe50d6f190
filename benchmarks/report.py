"""Markdown tables for the pages under docs/."""

from collections.abc import Iterable
from typing import Any

import numpy as np


def print_table(header: Iterable[str], lines: Iterable[Iterable[Any]]) -> None:
    header = list(header)
    print("|", " | ".join(header), "|\n|" + " --- |" * len(header))
    for line in lines:
        print("|", " | ".join(map(str, line)), "|", flush=True)
    print()


def percent(values: Any, digits: int = 1) -> str:
    """The mean, in percent."""
    return f"{100 * np.mean(values):.{digits}f}"
