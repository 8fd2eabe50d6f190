"""Going back to frames: the caller's index on a summary, in a picture, and in a pickle."""

from datetime import datetime
from typing import Any

import numpy as np

from .matrix import is_frame
from .parameters import import_extra


def keep_index(index: Any) -> Any:
    """What a fitted estimator holds of a pandas index.

    The usual kinds become builtins and arrays, so that a pickle opens without pandas.
    """
    if index is None:
        return None
    if type(index).__name__ == "RangeIndex":
        return {"range": (index.start, index.stop, index.step), "name": index.name}
    if type(index).__name__ == "Index" and index.inferred_type in ("integer", "floating", "string"):
        is_text = index.inferred_type == "string" and not index.hasnans
        if is_text or (isinstance(index.dtype, np.dtype) and index.dtype.kind != "O"):
            values = index.to_numpy(copy=True)
            return {"values": values, "dtype": str(index.dtype), "name": index.name}
    return index.copy(deep=True)


def restore_index(kept: Any) -> Any:
    if not isinstance(kept, dict):
        return None if kept is None else kept.copy()
    pandas = import_extra("pandas", "pandas", "A table on the caller's index")
    if "range" in kept:
        return pandas.RangeIndex(*kept["range"], name=kept["name"])
    return pandas.Index(kept["values"], dtype=kept["dtype"], name=kept["name"], copy=True)


def make_frame(columns: dict[str, Any], kept_index: Any, purpose: str) -> Any:
    pandas = import_extra("pandas", "pandas", purpose)
    return pandas.DataFrame(columns, index=restore_index(kept_index), copy=True)


def find_index(data: Any) -> Any:
    """The row labels of a pandas object, and None for any other container."""
    return data.index if is_frame(data, "pandas") else None


def name_row(index: Any, position: int) -> str:
    """The caller's label for a row as text, or else its position."""
    label = position if index is None else index[position]
    return ", ".join(map(_as_text, label if isinstance(label, tuple) else [label]))


def _as_text(label: Any) -> str:
    text = str(label)
    return text.removesuffix(" 00:00:00") if isinstance(label, datetime) else text
