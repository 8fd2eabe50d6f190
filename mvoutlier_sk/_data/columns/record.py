"""What is stored about a column."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ..._storage import stored
from ..._utils.arrays import BoolArray, FloatArray, IntArray
from .dates import DateFormat
from .levels import LevelIndex
from .numbers import NumberFormat
from .zones import utc_offsets

ROLES = ("measurement", "category", "date", "identifier", "context", "ignored")


@stored("column_profile")
@dataclass(frozen=True)
class ColumnProfile:
    """A column's role, and how its cells turn into numbers and back.

    ``holds`` says what the numbers are: "number", "duration" (days), "date" (days since 1970
    in UTC), "time" (a fraction of a day), "level" (positions in ``levels``) or "nothing".
    """

    role: str
    why: str
    holds: str
    levels: list[str] = field(default_factory=list)
    counts: IntArray = field(default_factory=lambda: np.empty(0, dtype=np.intp))
    level_numbers: FloatArray | None = None  # NaN for the odd level that is no number
    genuine_values: tuple[float, ...] = ()
    missing_values: tuple[float, ...] = ()  # encoded, like the genuine ones
    missing_texts: tuple[str, ...] = ()  # as keys of levels
    cell_type: str = "float"  # of most training cells, as ``raw.type_name`` calls it
    is_whole: bool = False  # whether the numbers are integers, or the dates whole days
    zone: str | None = None
    number_format: NumberFormat = field(default_factory=NumberFormat)
    date_format: DateFormat = field(default_factory=DateFormat)

    @cached_property
    def level_index(self) -> LevelIndex:
        return LevelIndex(self.levels)

    def local(self, values: FloatArray) -> FloatArray:
        """Dates as days on the clocks of the training rows' zone, for the weekday and the hour."""
        return values if self.zone is None else values + utc_offsets(values, self.zone)

    def is_genuine(self, values: FloatArray) -> BoolArray:
        return self._among(values, self.genuine_values)

    def is_declared_missing(self, values: FloatArray) -> BoolArray:
        return self._among(values, self.missing_values)

    def _among(self, values: FloatArray, wanted: tuple[float, ...]) -> BoolArray:
        """A number also matches what is left of it after a passage through float32."""
        targets: Any = np.array(wanted, dtype=float)
        if self.holds == "number":
            with np.errstate(over="ignore"):
                narrow = targets.astype(np.float32)
            narrow = narrow[np.isfinite(narrow)]
            targets = np.concatenate([targets, narrow, [float(str(one)) for one in narrow]])
        return np.isin(values, targets)
