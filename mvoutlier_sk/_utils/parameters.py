"""Checks of parameters, each with an error that says what is allowed."""

import importlib
import math
from collections.abc import Collection
from numbers import Integral, Real
from types import ModuleType
from typing import Any

import numpy as np


def require(holds: Any, name: str, expected: str, value: Any) -> None:
    if not holds:
        raise ValueError(f"{name} must be {expected}; got {value!r}.")


def check_choice(name: str, value: Any, options: Collection[str]) -> None:
    is_option = isinstance(value, str) and value in options
    require(is_option, name, f"one of {', '.join(map(repr, options))}", value)


def check_flag(name: str, value: Any) -> None:
    require(isinstance(value, bool | np.bool_), name, "True or False", value)


def check_integer(name: str, value: Any, minimum: int) -> None:
    is_large_enough = _is(value, Integral) and value >= minimum
    require(is_large_enough, name, f"an integer of at least {minimum}", value)


def check_verbose(value: Any) -> None:
    if not isinstance(value, bool):
        check_integer("verbose", value, 0)


def check_between(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> None:
    """A finite number strictly between the bounds."""
    bounds = [f"above {low}"] * (low > -math.inf) + [f"below {high}"] * (high < math.inf)
    wanted = f"a finite number {' and '.join(bounds)}".rstrip()
    require(_is(value, Real) and low < value < high, name, wanted, value)


def check_probability(name: str, value: Any) -> None:
    check_between(name, value, 0, 1)


def check_n_jobs(value: Any) -> None:
    if value is not None and (not _is(value, Integral) or value == 0):
        raise ValueError(f"n_jobs must be None or a nonzero integer (-1 for all); got {value!r}.")


def check_seed(value: Any) -> None:
    is_seed = _is(value, Integral) and 0 <= value < 2**32
    if not (is_seed or value is None or isinstance(value, np.random.RandomState)):
        raise ValueError(
            "random_state must be None, an integer from 0 to 2**32 - 1, or a "
            f"numpy.random.RandomState; got {value!r}."
        )


def read_numbers(name: str, value: Any) -> tuple[float, ...]:
    items = [] if value is None else value
    is_list = np.iterable(items) and not isinstance(items, str)
    holds = is_list and all(_is(item, Real) and math.isfinite(item) for item in items)
    require(holds, name, "None or a list of numbers", value)
    return tuple(map(float, items))


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"{purpose} needs {package}. Install {package}, or this package with its "
            f"'{extra}' extra: mvoutlier_sk[{extra}]."
        ) from error


def _is(value: Any, kind: type) -> bool:
    return isinstance(value, kind) and not isinstance(value, bool)
