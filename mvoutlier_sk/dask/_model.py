"""Fit a detector to a sample, and take its threshold from the whole table."""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.utils.validation import check_is_fitted

from .._utils.arrays import FloatArray
from .._utils.messages import held_warnings, warn, within
from .._utils.parallel import shared_seed
from .._utils.parameters import check_integer
from ..cutoffs import _resolve
from ..detectors._base import BaseDetector
from ..exceptions import UntestableRowsWarning
from ._partitions import Layout, Opaque, reduce_tree, require, reused_memory
from ._sample import Sample, draw_sample
from ._suspects import Suspects
from ._thresholds import (
    SortedScores,
    Tally,
    count_between,
    count_bins,
    likely_window,
    merge_tallies,
    table_threshold,
)

_ROWS_TO_TRY = 10_000  # on a frozen detector, so that the call says what is wrong with the table


class TableModel:
    """A fitted detector, and what the sample showed of the table."""

    def __init__(self, sample: Sample, detector: Opaque, layout: Opaque) -> None:
        self.layout: Layout = layout.value
        self.lengths, self.restarts = sample.lengths, sample.restarts
        X, y = self.layout.split(sample.rows)
        is_frozen = isinstance(detector.value, FrozenEstimator)
        with held_warnings() as held, reused_memory(), within(f"a sample of {len(X):,} rows"):
            self.detector = detector.value.estimator if is_frozen else clone(detector.value)
            if is_frozen:
                untestable = self.detector.summary(X, y).untestable.to_numpy()
            else:
                untestable = self.detector.fit(X, y).untestable_
        self.messages = [
            (f"In a sample of {len(X):,} rows: {text}", kind)
            for text, kind in held
            if not (is_frozen and kind is UntestableRowsWarning)
        ]
        self.example = sample.rows.iloc[[untestable.argmin()]]
        self.has_its_threshold = is_frozen or len(X) == sum(self.lengths)

    def with_offset(self, offset: float) -> Any:
        detector = copy.copy(self.detector)
        detector.offset_ = offset
        return detector

    def scores(self, part: Any, bound: float | None = None) -> tuple[FloatArray, Suspects | None]:
        """What a cutoff is shown of these rows; and with a ``bound``, those that lie below it."""
        if not len(part):
            return np.empty(0), None
        with held_warnings(), reused_memory():
            data, rows = self.detector._unsettled_scores(*self.layout.split(part))
        if rows is None:
            return np.empty(0), None
        scores = np.ascontiguousarray(self.detector._tested_scores(rows), dtype=float) + 0.0
        # A linear fit is quick to apply again, and may overrule the scores of its own rows.
        if bound is None or rows.tests is not None:
            return scores, None
        least = rows.score if rows.cell_scores is None else np.fmin.reduce(rows.cell_scores, axis=1)
        return scores, Suspects(
            part, data.expand(np.where(rows.always_outlier, -np.inf, least)), bound
        )


class TableFit(NamedTuple):
    model: Any  # a delayed TableModel
    offset: float
    suspects: list[Any]  # for each partition: delayed Suspects, or None


def fit_to_table(
    detector: Any, parts: list[Any], layout: Layout, n_fit: int, *, with_suspects: bool = False
) -> TableFit:
    """``parts`` are the delayed partitions."""
    check_integer("n_fit", n_fit, 1)
    detector, seed = _prepare(detector)
    size = _ROWS_TO_TRY if isinstance(detector, FrozenEstimator) else n_fit
    sample = draw_sample(parts, seed, size)
    # As the result of a task the detector travels once, and a lost worker's copy is made again.
    model = require("dask").delayed(TableModel)(sample, Opaque(detector), Opaque(layout)).persist()
    offset, messages = ask(_report, model)
    for message, category in messages:
        warn(message, category)
    if offset is not None:
        return TableFit(model, offset, [None] * len(parts))
    return _with_threshold(parts, sample, model, with_suspects)


def ask(question: Callable[..., Any], *arguments: Any) -> Any:
    """Call a function where the model is, so that the client need not hold it."""
    with_answer = require("dask").delayed(_answer)(Opaque(question), *arguments)
    return with_answer.compute().value


def _answer(question: Opaque, *arguments: Any) -> Opaque:
    with held_warnings():
        return Opaque(question.value(*arguments))


def _prepare(detector: Any) -> tuple[Any, int]:
    is_frozen = isinstance(detector, FrozenEstimator)
    if not isinstance(inner := detector.estimator if is_frozen else detector, BaseDetector):
        raise TypeError(
            f"detector must be one of this package's detectors; got {type(inner).__name__}. Apply "
            "any earlier steps to the table with map_partitions."
        )
    if is_frozen:
        check_is_fitted(inner)
        return detector, 0
    random_state = getattr(inner, "random_state", 0)
    seed, detector = shared_seed(random_state), clone(detector)
    if not isinstance(random_state, Integral):  # a fit that is made again must be the same
        detector.set_params(random_state=seed)
    detector._check_parameters()
    return detector, seed


def _report(model: TableModel) -> tuple[float | None, list[Any]]:
    return model.detector.offset_ if model.has_its_threshold else None, model.messages


def _with_threshold(parts: list[Any], sample: Any, model: Any, with_suspects: bool) -> TableFit:
    dask = require("dask")

    def tally(count: Callable[[FloatArray], Tally], bound: float | None = None) -> Any:
        both = [dask.delayed(_tally, nout=2)(part, model, Opaque(count), bound) for part in parts]
        tallies, suspects = zip(*both, strict=True)
        total = reduce_tree(_merge, list(tallies))
        if bound is None:
            return total.compute().value, [None] * len(parts)
        total, *kept = dask.persist(total, *suspects)
        return total.compute().value, kept

    cutoff, evidence, window = ask(_sample_evidence, model, sample)
    bins, suspects = tally(partial(count_bins, window=window), window[1] if with_suspects else None)
    scores = SortedScores(bins, lambda *ends: tally(partial(count_between, *ends))[0], window)
    if not scores.count:
        raise ValueError("No row of the table can be tested: each has a gap, or is untestable.")
    offset = ask(_cap, model, Opaque(cutoff), table_threshold(cutoff, evidence, scores))
    return TableFit(model, float(offset), suspects)


def _sample_evidence(model: TableModel, sample: Sample) -> tuple[Any, ...]:
    detector, n_rows = model.detector, len(sample.rows)
    evidence, scores = detector._stored_evidence()[1], model.scores(sample.rows)[0]
    if len(scores) > n_rows:  # the cutoff counts cells
        evidence = replace(evidence, scores=scores)
    window = likely_window(scores, detector.offset_, n_rows / sum(model.lengths))
    return _resolve(detector.cutoff, detector._kind, type(detector).__name__), evidence, window


def _cap(model: TableModel, cutoff: Opaque, offset: float) -> Any:
    """A detector may stop short of what its cutoff allows, on a table as in memory."""
    cap = getattr(model.detector, "_cap_threshold", None)
    return offset if cap is None else cap(cutoff.value, offset)


def _tally(
    part: Any, model: TableModel, count: Opaque, bound: float | None
) -> tuple[Opaque, Suspects | None]:
    scores, suspects = model.scores(part, bound)
    return Opaque(count.value(scores)), suspects


def _merge(*tallies: Opaque) -> Opaque:
    return Opaque(merge_tallies(*(one.value for one in tallies)))
