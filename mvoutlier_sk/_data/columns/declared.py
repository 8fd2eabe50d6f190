"""The parameters ``roles``, ``missing_values`` and ``genuine_values``, column by column."""

import datetime
from collections.abc import Iterable, Mapping
from decimal import Decimal
from numbers import Integral, Real
from typing import Any

import numpy as np

from ..._utils.messages import listing
from ..frames import cells_of
from ..matrix import Matrix
from .learning import Declared
from .record import ROLES

_VALUE_TYPES = (str, Real, Decimal, np.bool_, np.datetime64)
_TIME_TYPES = (datetime.date, datetime.time, datetime.timedelta)


def read_declarations(
    matrix: Matrix, roles: Any, missing_values: Any, genuine_values: Any, responses: Iterable[int]
) -> list[Declared]:
    if roles is not None and not isinstance(roles, Mapping):
        raise ValueError(
            f"roles must be None or a dict from columns to roles, such as {{'id': 'identifier'}}; "
            f"got {roles!r}."
        )
    given: dict[int, str] = {}
    for key, role in (roles or {}).items():
        if not isinstance(role, str) or role not in ROLES:
            raise ValueError(
                f"roles gives {key!r} the role {role!r}; it must be one of "
                f"{listing(map(repr, ROLES))}."
            )
        given |= dict.fromkeys(_find("roles", key, matrix), role)
    missing = _by_column("missing_values", missing_values, matrix)
    genuine = _by_column("genuine_values", genuine_values, matrix)
    named = set(responses)
    for j, (gaps, kept) in enumerate(zip(missing, genuine, strict=True)):
        if both := [value for value in gaps if value in kept]:
            raise ValueError(
                f"{both[0]!r} is in both missing_values and genuine_values for {matrix.label(j)}. "
                "Keep it in one, or give each as a dict by column."
            )
    return [
        Declared(
            given.get(j), missing[j], genuine[j], j in named, isinstance(genuine_values, Mapping)
        )
        for j in range(len(missing))
    ]


def _by_column(parameter: str, given: Any, matrix: Matrix) -> list[tuple[Any, ...]]:
    width = matrix.values.shape[1]
    if not isinstance(given, Mapping):
        return [() if given is None else _values(parameter, given)] * width
    found: list[tuple[Any, ...]] = [()] * width
    for key, values in given.items():
        is_single = isinstance(values, _VALUE_TYPES + _TIME_TYPES)
        for j in _find(parameter, key, matrix):
            found[j] += _values(parameter, [values] if is_single else values)
    return found


def _values(parameter: str, given: Any) -> tuple[Any, ...]:
    is_list = isinstance(given, Iterable) and not isinstance(given, str | bytes | Mapping)
    values = tuple(cells_of(given)) if is_list and getattr(given, "ndim", 1) == 1 else (None,)
    if not all(isinstance(value, _VALUE_TYPES + _TIME_TYPES) for value in values):
        raise ValueError(
            f"{parameter} must be None, a list of values such as [0, -999], or a dict of such "
            f"lists by column; got {given!r}."
        )
    return values


def _find(parameter: str, key: Any, matrix: Matrix) -> list[int]:
    """The columns with this label, or else the one at this position."""
    width, names = matrix.values.shape[1], matrix.names
    if found := [j for j, name in enumerate(names or []) if name == key]:
        return found
    is_position = isinstance(key, Integral) and not isinstance(key, bool)
    has_numbered_labels = any(isinstance(name, Integral) for name in names or [])
    if is_position and -width <= int(key) < width and not has_numbered_labels:
        return [int(key) % width]
    known = f"the positions 0 to {width - 1}" if names is None else listing(map(repr, names))
    raise ValueError(f"{parameter} names {key!r}, which is not a column of X. X has {known}.")
