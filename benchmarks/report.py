"""Running a benchmark's cases, and Markdown tables for the pages under docs/."""

import argparse
import warnings
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from joblib import Parallel, delayed


def print_table(header: Iterable[str], lines: Iterable[Iterable[Any]]) -> None:
    header = list(header)
    print("|", " | ".join(header), "|\n|" + " --- |" * len(header))
    for line in lines:
        print("|", " | ".join(map(str, line)), "|", flush=True)
    print()


def percent(values: Any, digits: int = 1) -> str:
    """The mean, in percent."""
    return f"{100 * np.mean(values):.{digits}f}"


def in_parallel(function: Callable[..., Any], cases: Iterable[Any]) -> Any:
    """An array with a line for each case, which is a tuple of arguments."""

    def quietly(*case: Any) -> Any:
        warnings.simplefilter("ignore")
        return function(*case)

    return np.array(Parallel(-1)(delayed(quietly)(*case) for case in cases), dtype=float)


def run_sections(description: str | None, *functions: Callable[[], None]) -> None:
    sections = {function.__name__: function for function in functions}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(sections)}; default all")
    for name in parser.parse_args().sections or sections:
        print(f"## {name}\n\n{sections[name].__doc__}\n")
        sections[name]()
