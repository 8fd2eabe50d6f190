"""Going back to frames: the caller's index on a summary and in a picture."""

from datetime import datetime
from typing import Any

from .kept_index import restore_index
from .matrix import is_frame
from .parameters import import_extra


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
