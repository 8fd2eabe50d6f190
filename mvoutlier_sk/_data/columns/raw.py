"""The columns of any table as they were given: typed arrays, or distinct cells and their places."""

from __future__ import annotations

import datetime
from dataclasses import dataclass, field
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._utils.arrays import BoolArray, FloatArray, IntArray
from .. import frames
from ..matrix import Matrix, open_table
from .zones import zone_name

_POWERS_OF_TEN = np.array([float(10**k) for k in range(23)])  # exact up to here
_READABLE = (str, Real, Decimal, datetime.date, datetime.time, datetime.timedelta)
_TYPE_NAMES: tuple[tuple[Any, str], ...] = (
    (str, "text"),
    (bool, "bool"),
    (int, "int"),
    (Real | Decimal, "float"),
    (datetime.datetime, "datetime"),
    (datetime.date, "date"),
    (datetime.time, "time"),
)


@dataclass(frozen=True)
class RawColumn:
    """Either a typed ``array``, or the distinct ``cells`` with each row's place among them.

    A gap is NaN or NaT in the array, and the place -1. Dates with a ``zone`` are in UTC.
    """

    array: NDArray[Any] | None = None
    cells: list[Any] = field(default_factory=list)
    places: IntArray = field(default_factory=lambda: np.empty(0, dtype=np.intp))
    zone: str | None = None
    is_categorical: bool = False

    def __len__(self) -> int:
        return len(self.places if self.array is None else self.array)

    @property
    def kind(self) -> str:
        """NumPy's letter for the type of the array, or "O"."""
        return "O" if self.array is None else self.array.dtype.kind

    def numbers(self) -> FloatArray:
        """The typed array as numbers, or as days."""
        assert self.array is not None
        if self.kind not in "Mm":
            return widen(self.array)
        # Through microseconds, so that the value does not depend on the array's unit.
        counts = self.array.astype(f"{self.kind}8[us]").view(np.int64)
        return np.where(np.isnat(self.array), np.nan, counts / 86_400_000_000)

    def distinct(self) -> RawColumn:
        """The same column as distinct Python objects."""
        if self.array is None:
            return self
        if len(self) == 1 and (self.kind in "biu" or self.array.dtype == float):  # a lone row
            cells = self.array[self.array == self.array].tolist()
            return RawColumn(None, cells, np.array([len(cells) - 1]))
        array = self.array.astype(f"{self.kind}8[us]") if self.kind in "Mm" else self.array
        present = ~np.isnan(array)
        found, inverse = np.unique(array[present], return_inverse=True)
        places = np.full(len(array), -1)
        places[present] = inverse
        cells = (widen(found) if self.kind == "f" else found).tolist()
        if self.zone is not None:
            cells = [cell.replace(tzinfo=datetime.UTC) for cell in cells]
        return RawColumn(None, cells, places, self.zone, self.is_categorical)

    def counts(self) -> IntArray:
        """How many rows hold each distinct cell."""
        return np.bincount(self.places + 1, minlength=len(self.cells) + 1)[1:]

    def spread(self, by_cell: Any, gap: Any) -> NDArray[Any]:
        """One entry for each row, from one for each distinct cell."""
        return np.array([*by_cell, gap])[self.places]


def type_name(cell: Any) -> str:
    if type(cell) is str:
        return "text"
    return next((name for kind, name in _TYPE_NAMES if isinstance(cell, kind)), "duration")


def widen(values: NDArray[Any]) -> FloatArray:
    """As float64. A float32 that is the nearest to a decimal of up to 7 digits becomes that."""
    wide = np.asarray(values, dtype=float)
    if values.dtype != np.float32:
        return wide
    with np.errstate(all="ignore"):
        decimals = 6 - np.floor(np.log10(np.abs(values)))
        scale = _POWERS_OF_TEN.take(decimals.astype(np.intp), mode="clip")
        short = np.round(wide * scale) / scale
        return np.where(short.astype(np.float32) == values, short, wide)


def read_raw(X: Any, *, by_column: bool = False) -> tuple[Matrix, list[RawColumn] | None]:
    """A block of plain numbers, whole and with None; or else the outline and the columns.

    ``by_column`` takes a frame of numbers apart as well, so that each keeps its own type.
    """
    matrix, data = open_table(X, "X", as_block=not (by_column or _has_float32(X)))
    if data is None:
        return matrix, None
    if isinstance(data, np.ndarray):
        return matrix, [_of_array(part, matrix.label(j)) for j, part in enumerate(data.T)]
    if frames.is_pandas(data):
        parts = (data.to_frame() if matrix.flat else data).items()
        return matrix, [_of_pandas(part, matrix.label(j)) for j, (_, part) in enumerate(parts)]
    return matrix, [
        _of_series(part, matrix.label(j)) for j, part in enumerate(frames.series_of(data))
    ]


def _has_float32(X: Any) -> bool:
    return frames.is_pandas(X) and X.ndim == 2 and np.dtype("float32") in set(X.dtypes)


def _of_pandas(series: Any, label: str) -> RawColumn:
    dtype = series.dtype
    if isinstance(dtype, np.dtype):
        return _of_array(series.to_numpy(), label)
    name = dtype.name
    if name == "category":
        used, places = np.unique(series.array.codes, return_inverse=True)
        cells = dtype.categories.take(used[used >= 0]).tolist()
        found = read_cells([None] * (len(used) - len(cells)) + cells, label)
        return RawColumn(None, found.cells, found.places[places], is_categorical=True)
    if name.startswith("period"):
        return RawColumn(series.dt.to_timestamp().to_numpy())
    if name.startswith("Sparse"):
        return _of_array(np.asarray(series), label)
    if name.startswith("interval"):
        return read_cells([None if frames.is_gap(cell) else str(cell) for cell in series], label)
    if getattr(dtype, "tz", None) is not None:
        return RawColumn(series.array.tz_convert(None).to_numpy(), zone=zone_name(dtype.tz))
    if name in ("str", "string"):
        return read_cells(series.array.to_numpy(dtype=object, na_value=None).tolist(), label)
    if dtype.kind in "biu" and hasattr(dtype, "numpy_dtype"):  # nullable, or backed by Arrow
        gaps = np.asarray(series.array.isna())
        present = RawColumn(series.array[~gaps].to_numpy(dtype=dtype.numpy_dtype))
        return _with_gaps(present, gaps) if gaps.any() else present
    return _of_series(frames.series_of(series)[0], label)


def _with_gaps(present: RawColumn, gaps: BoolArray) -> RawColumn:
    """Integers with gaps as distinct cells, since floats would lose their type and some digits."""
    found, places = present.distinct(), np.full(len(gaps), -1)
    places[~gaps] = found.places
    return RawColumn(None, found.cells, places)


def _of_series(series: Any, label: str) -> RawColumn:
    array, zone = frames.typed_array(series)
    if array is not None:
        return RawColumn(array, zone=zone)
    found = read_cells(series.to_list(), label)
    return RawColumn(None, found.cells, found.places, None, frames.is_categorical(series))


def _of_array(array: NDArray[Any], label: str) -> RawColumn:
    if array.dtype.kind in "biufMm":
        return RawColumn(array)
    cells = array.tolist()
    if set(map(type, cells)) == {float}:
        return RawColumn(array.astype(float))
    return read_cells(cells, label)


def read_cells(cells: list[Any], label: str) -> RawColumn:
    try:
        places = dict.fromkeys(cells, -1)
    except TypeError:
        odd = next((cell for cell in cells if type(cell).__hash__ is None), cells[0])
        raise TypeError(
            f"{label} holds a value that is not a real number: each argument must be a string, a "
            f"number or a date, not {type(odd).__name__!r}. Drop the column, or unpack it."
        ) from None
    distinct: list[Any] = []
    for cell in places:
        if (plain := _plain(cell, label)) is not None:
            places[cell] = len(distinct)
            distinct.append(plain)
    rows = np.fromiter(map(places.__getitem__, cells), dtype=np.intp, count=len(cells))
    return RawColumn(None, distinct, rows)


def _plain(cell: Any, label: str) -> Any:
    """A cell as a builtin object, and None for a gap."""
    if isinstance(cell, str):
        return str(cell) if cell.strip() else None
    if isinstance(cell, bytes):
        return _plain(cell.decode(errors="replace"), label)
    if isinstance(cell, np.datetime64 | np.timedelta64):
        return cell.astype(f"{cell.dtype.kind}8[us]").item()
    if isinstance(cell, np.generic):
        cell = float(str(cell)) if isinstance(cell, np.floating) else cell.item()
    if isinstance(cell, complex):
        raise ValueError(frames.describe_complex(label))
    if frames.is_gap(cell) or (isinstance(cell, Decimal) and cell.is_nan()):
        return None
    return cell if isinstance(cell, _READABLE) else str(cell)
