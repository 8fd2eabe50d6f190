"""Fit on a sample, take the cutoff from the whole table, and score each partition where it lies."""

from __future__ import annotations

import copy
from collections.abc import Callable
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator

from .._utils.arrays import FloatArray
from .._utils.messages import held_warnings, warn, within
from .._utils.parallel import shared_seed
from .._utils.parameters import check_integer
from ..cutoffs import _resolve
from ..detectors._base import BaseDetector
from ._partitions import Draw, Layout, draw, join, merge_draws, reduce_tree, require
from ._thresholds import (
    SortedScores,
    Tally,
    count_between,
    count_bins,
    merge_tallies,
    table_threshold,
)


def flag_outliers(detector: Any, X: Any, y: Any = None, *, n_fit: int = 200_000) -> Any:
    """Judge every row of a Dask frame or array, with the cutoff of the whole table.

    A copy of the detector is fitted to a random sample from all the partitions. The call then
    reads the table up to twice more to fix the threshold, and the result reads it once again when
    it is computed. No process holds more than a few partitions and the sample.

    Parameters
    ----------
    detector : estimator
        Any of this package's detectors. It is not changed. Its ``random_state``, if it has one,
        seeds the sample. One inside a ``FrozenEstimator`` is not fitted again.
    X : Dask frame or array of shape (n_samples, n_features)
        Whatever columns the detector takes.
    y : Dask frame, series or array, optional
        The responses. A frame or a series must have the partitions of X.
    n_fit : int, default=200_000
        The most rows to fit on. A table that has no more gets the result of a fit in memory.

    Returns
    -------
    dask.dataframe.DataFrame
        Lazy, with the columns of ``summary(X, y)``, on the partitions and the index of X.

    Examples
    --------
    >>> import dask.array as da
    >>> from mvoutlier_sk import StudentizedResidualDetector
    >>> from mvoutlier_sk.dask import flag_outliers
    >>> from mvoutlier_sk.datasets import make_contaminated_regression
    >>> X, Y, truth = make_contaminated_regression(5000, contamination=0.002, random_state=0)
    >>> X, Y = da.from_array(X, chunks=1000), da.from_array(Y, chunks=1000)
    >>> flags = flag_outliers(StudentizedResidualDetector(), X, Y, n_fit=2000)
    >>> print(flags.outlier.sum().compute(), (truth == -1).sum())
    10 10
    """
    check_integer("n_fit", n_fit, 1)
    detector, seed = _prepare(detector)
    dask, (table, layout) = require("dask"), join(X, y)
    parts = table.to_delayed()
    draws = [dask.delayed(draw)(part, [seed, i], n_fit) for i, part in enumerate(parts)]
    # As the result of a task the detector travels once, and a lost worker's copy is made again.
    model = dask.delayed(_Model)(
        reduce_tree(merge_draws, draws), _Opaque(detector), _Opaque(layout)
    )
    model = model.persist()
    evidence, cutoff, empty, messages = dask.delayed(_Model.report)(model).compute()
    for message, category in messages:
        warn(message, category)

    def tally(count: Callable[[FloatArray], Tally]) -> Any:
        tallies = [dask.delayed(_tally)(part, model, count) for part in parts]
        return dask.delayed(vars)(reduce_tree(_merge, tallies)).compute()["value"]

    scores = SortedScores(
        tally(count_bins), lambda low, high: tally(partial(count_between, low, high))
    )
    if not scores.count:
        raise ValueError("No row of the table can be tested: each has a gap, or is untestable.")
    offset = table_threshold(cutoff, evidence, scores)
    return table.map_partitions(_summarize, model, offset, meta=empty)


def _prepare(detector: Any) -> tuple[Any, int]:
    is_frozen = isinstance(detector, FrozenEstimator)
    if not isinstance(inner := detector.estimator if is_frozen else detector, BaseDetector):
        raise TypeError(
            f"detector must be one of this package's detectors; got {type(inner).__name__}. Apply "
            "any earlier steps to the table with map_partitions."
        )
    random_state = getattr(inner, "random_state", 0)
    seed = shared_seed(random_state)
    if not is_frozen:
        detector = clone(detector)
        if not isinstance(random_state, Integral):  # a fit that is made again must be the same
            detector.set_params(random_state=seed)
        detector._check_parameters()
    return detector, seed


class _Opaque:
    """Keeps dask from taking a dataclass apart."""

    def __init__(self, value: Any) -> None:
        self.value = value


class _Model:
    """The detector, fitted to the sample."""

    def __init__(self, sample: Draw, detector: _Opaque, layout: _Opaque) -> None:
        self.layout: Layout = layout.value
        X, y = self.layout.split(sample.rows)
        with held_warnings() as held, within(f"a sample of {len(X):,} rows"):
            if isinstance(detector.value, FrozenEstimator):
                self.detector = detector.value.estimator
            else:
                self.detector = clone(detector.value).fit(X, y)
        self.messages = [(f"In a sample of {len(X):,} rows: {text}", kind) for text, kind in held]
        with held_warnings():
            usable = np.flatnonzero(~self.detector.untestable_)[:1]
            some = (
                sample.rows
                if isinstance(detector.value, FrozenEstimator)
                else sample.rows.iloc[usable]
            )
            self.empty = self.detector.summary(*self.layout.split(some)).iloc[:0].copy()

    def report(self) -> tuple[Any, ...]:
        detector = self.detector
        cutoff = _resolve(detector.cutoff, detector._kind, type(detector).__name__)
        return detector._stored_evidence()[1], cutoff, self.empty, self.messages


def _tally(part: Any, model: _Model, count: Callable[[FloatArray], Tally]) -> _Opaque:
    with held_warnings():
        scores = model.detector._tested_scores(*model.layout.split(part)) if len(part) else []
    return _Opaque(count(np.ascontiguousarray(scores, dtype=float) + 0.0))


def _merge(*tallies: _Opaque) -> _Opaque:
    return _Opaque(merge_tallies(*(one.value for one in tallies)))


def _summarize(part: Any, model: _Model, offset: float) -> Any:
    detector, (X, y) = copy.copy(model.detector), model.layout.split(part)
    detector.offset_ = offset
    with held_warnings():  # the column "untestable" says what they would
        if len(part) and len((data := detector._read_rows(X, y, None)).table):
            return detector._summary_of(data).astype(model.empty.dtypes)
    blank = model.empty.reset_index(drop=True).reindex(range(len(part))).set_axis(part.index)
    counts = dict.fromkeys(model.empty.select_dtypes(["bool", "integer"]), 0)
    known = {**counts, "score": detector._neutral_score, "untestable": True}
    return blank.assign(**known).astype(model.empty.dtypes)
