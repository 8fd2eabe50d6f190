"""X and y as one Dask frame, and reductions over its partitions that keep memory flat."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._utils.parameters import import_extra

_FAN_IN = 4
_HEAP_PIECES, _PIECE_BYTES = 1_000, 120_000  # each under glibc's threshold of 128 KiB


def require(module: str) -> Any:
    return import_extra(module, "dask", "mvoutlier_sk.dask")


class Opaque:
    """Keeps dask from taking a dataclass or a container apart."""

    def __init__(self, value: Any) -> None:
        self.value = value


@dataclass(frozen=True)
class Layout:
    """Where the features end in a joined partition, and what the responses are called."""

    n_features: int
    response_names: list[Any] | None

    def split(self, part: Any) -> tuple[Any, Any]:
        if self.response_names is None:
            return part, None
        y = part.iloc[:, self.n_features :].set_axis(self.response_names, axis=1)
        X = part.iloc[:, : self.n_features]
        return X.set_axis(list(X.columns), axis=1), y


def join(X: Any, y: Any) -> tuple[Any, Layout]:
    frames, arrays = require("dask.dataframe"), require("dask.array")
    for name, value in {"X": X, "y": X if y is None else y}.items():
        if not isinstance(value, frames.DataFrame | frames.Series | arrays.Array):
            raise TypeError(
                f"{name} must be a Dask frame or array; got {type(value).__name__}. For data in "
                "memory, call the detector's fit and summary."
            )
    if X.ndim != 2:
        raise ValueError(f"X must have two axes, rows and columns; it has {X.ndim}.")
    is_array = isinstance(X, arrays.Array)
    features = frames.from_dask_array(X.rechunk({1: -1})) if is_array else X
    if y is None:
        return features, Layout(X.shape[1], None)
    if is_array or isinstance(y, arrays.Array):
        y = _by_position(y, X.chunks[0] if is_array else X.map_partitions(len).compute(), features)
    y = y.to_frame() if y.ndim == 1 else y
    if y.npartitions != features.npartitions:
        raise ValueError(
            f"X has {features.npartitions} partitions and y has {y.npartitions}. Take both from "
            "one frame, or name the responses with the detector's responses parameter."
        )
    meta = _side_by_side(frames.utils.make_meta(features), frames.utils.make_meta(y))
    joined = frames.map_partitions(_side_by_side, features, y, meta=meta, align_dataframes=False)
    return joined, Layout(X.shape[1], list(y.columns))


def _by_position(y: Any, lengths: Any, features: Any) -> Any:
    y = y.to_dask_array(lengths=True) if hasattr(y, "to_dask_array") else y
    if not np.isnan(sum(lengths) + y.shape[0]):
        if sum(lengths) != y.shape[0]:
            raise ValueError(f"X has {sum(lengths):,} rows and y has {y.shape[0]:,}.")
        y = y.rechunk((tuple(map(int, lengths)), *y.shape[1:]))
    return require("dask.dataframe").from_dask_array(y, index=features.index)


def _side_by_side(X: Any, y: Any) -> Any:
    if not X.index.equals(y.index):
        raise ValueError(
            "A partition of X and the same partition of y have different rows. Take both from one "
            "frame, and filter or sort that frame."
        )
    return X.assign(**{f"response {j} of y": y.iloc[:, j].array for j in range(y.shape[1])})


@contextmanager
def reused_memory() -> Iterator[None]:
    """Leave a free stretch in the heap, so that the arrays of one task reuse the same pages.

    Dask starts its workers so that glibc maps each array of over 128 KiB afresh, and the page
    faults then take longer than the scoring. The stretch costs only the pages that are used.
    """
    last = [np.empty(_PIECE_BYTES, dtype=np.uint8) for _ in range(_HEAP_PIECES)][-1]
    yield
    del last  # until now it kept the stretch below it from being handed back


def reduce_tree(merge: Callable[..., Any], parts: list[Any], *settings: Any) -> Any:
    while len(parts) > 1:
        starts = range(0, len(parts), _FAN_IN)
        parts = [require("dask").delayed(merge)(*settings, *parts[i : i + _FAN_IN]) for i in starts]
    return parts[0]
