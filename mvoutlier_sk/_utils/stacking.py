"""The records of several columns as one record, whose numbers have an entry for each cell.

A call of NumPy costs as much for one cell as for some hundreds. So a formula that broadcasts is
run once for the few cells of many columns, and not once for each column.
"""

from collections.abc import Callable, Sequence
from dataclasses import fields
from functools import cache, cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from .arrays import IntArray

_Record = TypeVar("_Record")
_MARK = "_is_stack"


def stack(records: Sequence[_Record], padding: float = np.nan) -> _Record:
    """Each field and cached property gains a last axis, which runs over the records.

    Shorter arrays are padded at the front: with NaN, or as the class's ``PADDING`` has it by name.
    """
    first: Any = records[0]
    if isinstance(first, list):
        return [stack(items) for items in zip(*records, strict=True)]  # type: ignore[return-value]
    if not hasattr(first, "__dataclass_fields__"):
        return _stack_numbers(records, padding)
    stacked, paddings = object.__new__(type(first)), getattr(first, "PADDING", {})
    for name in _attributes(first.__class__):
        parts = [getattr(one, name) for one in records]
        vars(stacked)[name] = stack(parts, paddings.get(name, np.nan))
    vars(stacked)[_MARK] = True
    return stacked


def is_stack(record: object) -> bool:
    return _MARK in vars(record)


def select(record: _Record, places: IntArray) -> _Record:
    """Some entries of a stack. The record of one column serves any cells as it is."""
    return _select(record, places) if is_stack(record) else record


def entries(number: Any, places: IntArray) -> Any:
    """The same, of a number that may be one for each cell."""
    return number[places] if isinstance(number, np.ndarray) else number


def by_cell(numbers: NDArray[Any]) -> NDArray[Any]:
    """A record's list of numbers, or a stack's, in a shape that broadcasts against the cells."""
    return numbers[:, None] if numbers.ndim == 1 else numbers


def either(condition: Any, yes: Callable[[], Any], no: Callable[[], Any]) -> Any:
    """``np.where``, which computes only a side that some cell needs."""
    if not isinstance(condition, np.ndarray):
        return yes() if condition else no()
    if not (count := np.count_nonzero(condition)):
        return no()
    return yes() if count == condition.size else np.where(condition, yes(), no())


@cache
def _attributes(record_type: Any) -> list[str]:
    cached = [
        name for name in dir(record_type) if isinstance(getattr(record_type, name), cached_property)
    ]
    return [one.name for one in fields(record_type)] + cached


def _stack_numbers(parts: Sequence[Any], padding: float) -> Any:
    lengths = [len(part) for part in parts] if isinstance(parts[0], np.ndarray) else [0]
    if min(lengths) == max(lengths):
        return np.ascontiguousarray(np.transpose(parts))
    padded = np.full((max(lengths), len(parts)), padding)
    for place, part in enumerate(parts):
        padded[len(padded) - len(part) :, place] = part
    return padded


def _select(part: Any, places: IntArray) -> Any:
    if isinstance(part, list):
        return [_select(item, places) for item in part]
    if part is True:
        return part
    chosen = object.__new__(type(part))
    vars(chosen).update(
        {
            name: value.take(places, -1) if type(value) is np.ndarray else _select(value, places)
            for name, value in vars(part).items()
        }
    )
    return chosen
