"""Writing numbers into a copy of the caller's table."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._utils.arrays import FloatArray, IntArray
from . import frames


def with_cells(data: Any, rows: IntArray, columns: IntArray, values: FloatArray) -> Any:
    """Every other cell stays as it is. A list comes back as an array."""
    if frames.is_pandas(data):
        data = data.copy()
        for j in np.unique(columns).tolist():
            data.isetitem(j, _set_pandas(data.iloc[:, j], rows[columns == j], values[columns == j]))
        return data
    if frames.is_frame(data):
        changes = {
            j: (rows[columns == j], values[columns == j]) for j in np.unique(columns).tolist()
        }
        return frames.with_numbers(data, changes)
    if sparse.issparse(data):
        return type(data)(_set_array(data.toarray(), (rows, columns), values))
    array = np.asarray(data)
    if array.dtype.kind in "US" and not isinstance(data, np.ndarray):
        array = np.array(data, dtype=object)
    return _set_array(array, (rows, columns), values)


def _set_array(array: NDArray[Any], at: Any, values: FloatArray) -> NDArray[Any]:
    is_whole = array.dtype.kind in "biu"
    if is_whole and not np.isnan(values).any():
        info = np.iinfo(array.dtype) if array.dtype.kind != "b" else None
        values = np.clip(np.round(values), info.min if info else 0, info.max if info else 1)
        is_whole = False
    array = np.array(array, dtype=float if is_whole else array.dtype)
    array[at] = values
    return array


def _set_pandas(column: Any, rows: IntArray, values: FloatArray) -> Any:
    dtype = column.dtype
    if isinstance(dtype, np.dtype):
        return _set_array(column.to_numpy(), rows, values)
    cells = column.to_numpy(dtype=object, copy=True)
    cast: Any = {"i": round, "u": round, "b": lambda value: value > 0.5}.get(dtype.kind, float)
    cells[rows] = [None if np.isnan(value) else cast(value) for value in values.tolist()]
    return type(column)(cells, index=column.index).astype(dtype).array
