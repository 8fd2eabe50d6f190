"""Several responses, each judged given the predictors and the responses before it.

The links' tests are independent, so together they find a combination of ordinary values that does
not occur. A group that is shifted in every response cannot hide: the first link sees it unaided.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from .._storage import stored
from .._utils.arrays import BoolArray, FloatArray, IntArray
from .._utils.progress import with_progress
from .folds import Folds, TrainingRows
from .learning import Sample, learn_response
from .margins import NUMERIC
from .response import Forecast, ResponseModel

FEWEST_VALUES = 10  # of a response; with fewer it is not judged
_BLOCK = 2**17


@dataclass(frozen=True)
class Rows:
    """The predictors and then the responses, as (columns, rows), with NaN for gaps."""

    values: FloatArray
    log_weights: FloatArray | None = None
    predictions: FloatArray | None = None  # of each response, by the caller's regressor

    def take(self, rows: IntArray | slice) -> Rows:
        parts = (self.values, self.log_weights, self.predictions)
        return Rows(*(None if part is None else part[..., rows] for part in parts))  # type: ignore[arg-type]


@dataclass(frozen=True)
class Verdict:
    log_pvalues: FloatArray
    distances: FloatArray  # the largest standardized residual
    untestable: BoolArray


@stored("chain_link")
@dataclass(frozen=True)
class Link:
    """``carry`` corrects a regressor's prediction by its earlier errors, for each fold."""

    column: int
    inputs: IntArray
    model: ResponseModel
    carry: FloatArray | None

    def forecast(self, rows: Rows, folds: IntArray) -> Forecast:
        center = _given_center(rows, self.column, self.inputs, self.carry, folds)
        return self.model.forecast(rows.values[self.inputs], folds, rows.log_weights, center)


@stored("chain")
@dataclass(frozen=True)
class Chain:
    folds: Folds
    links: list[Link]

    def link_of(self, column: int) -> Link | None:
        return next((link for link in self.links if link.column == column), None)

    def judge(self, rows: Rows, folds: IntArray, alternative: str = "two-sided") -> Verdict:
        n_rows = rows.values.shape[1]
        least, distances, counts = np.zeros((3, n_rows))
        for start in range(0, n_rows, _BLOCK):
            block = slice(start, start + _BLOCK)
            for seen, log_p, distance in self._tests(rows.take(block), folds[block], alternative):
                least[start + seen] = np.minimum(least[start + seen], log_p)
                distances[start + seen] = np.maximum(distances[start + seen], distance)
                counts[start + seen] += 1
        return Verdict(log_sidak(least, np.maximum(counts, 1)), distances, counts == 0)

    def _tests(
        self, rows: Rows, folds: IntArray, alternative: str
    ) -> Iterator[tuple[IntArray, FloatArray, FloatArray]]:
        for link in self.links:
            seen = np.flatnonzero(~np.isnan(rows.values[link.column]))
            y, model = rows.values[link.column, seen], link.model
            forecast = link.forecast(rows.take(seen), folds[seen])
            below, above = model.log_tails(y, forecast)
            log_p = {"less": below, "greater": above}.get(alternative)
            z = (model.scale.forward(y) - forecast.center) / forecast.spread - model.tail.mode
            distance = np.abs(z) / model.tail.scales[(z > 0).astype(int)]
            yield seen, model.tail.log_pvalues(below, above) if log_p is None else log_p, distance


def log_sidak(log_p: FloatArray, count: FloatArray) -> FloatArray:
    """log(1 - (1 - p)^count), for the least of so many independent p-values."""
    p = np.exp(np.clip(log_p, -30, -1e-12))
    return np.minimum(log_p + np.log(-np.expm1(count * np.log1p(-p)) / p), 0.0)


def learn_chain(
    rows: Rows,
    n_levels: IntArray,
    time_columns: tuple[int, ...],
    folds: Folds,
    training: TrainingRows,
    verbose: int = 0,
) -> Chain:
    """``n_levels`` has an entry for each predictor."""
    rows, links = rows.take(training.positions), []
    inputs, order = np.arange(len(n_levels)), _response_order(rows.values, len(n_levels))
    trust = np.ones(len(training.folds))
    for column in with_progress(order, len(order), "Responses") if verbose else order:
        levels = np.append(n_levels, np.full(len(inputs) - len(n_levels), NUMERIC))
        carry = _learn_carry(rows, column, inputs, training.folds, folds.count, trust)
        sample = Sample(
            rows.values[inputs],
            levels,
            rows.values[column],
            training.folds,
            folds.count,
            training.uniform,
            trust,
            rows.log_weights,
            _given_center(rows, column, inputs, carry, training.folds),
            time_columns,
        )
        model, clean = learn_response(sample)
        links.append(Link(column, inputs, model, carry))
        inputs, trust = np.append(inputs, column), trust * clean
        # Each link spreads its rounded values by other numbers.
        training = replace(training, uniform=training.uniform * 257 % 1)
    return Chain(folds, links)


def _response_order(values: FloatArray, n_predictors: int) -> list[int]:
    """The fullest and then the coarsest first; the caller's order of columns does not matter."""
    keys = {}
    for column in range(n_predictors, len(values)):
        seen = np.sort(values[column, ~np.isnan(values[column])])
        if len(seen) >= FEWEST_VALUES:
            keys[column] = (-len(seen), len(np.unique(seen)), seen[len(seen) // 2])
    return sorted(keys, key=keys.__getitem__)


def _earlier_errors(rows: Rows, inputs: IntArray) -> FloatArray:
    assert rows.predictions is not None
    first = len(rows.values) - len(rows.predictions)
    earlier = inputs[inputs >= first]
    return np.nan_to_num(rows.values[earlier] - rows.predictions[earlier - first])


def _given_center(
    rows: Rows, column: int, inputs: IntArray, carry: FloatArray | None, folds: IntArray
) -> FloatArray | None:
    if rows.predictions is None or carry is None:
        return None
    correction = np.einsum("ij,ji->i", carry[folds], _earlier_errors(rows, inputs))
    return rows.predictions[column - len(rows.values)] + correction


def _learn_carry(
    rows: Rows, column: int, inputs: IntArray, folds: IntArray, n_folds: int, trust: FloatArray
) -> FloatArray | None:
    if rows.predictions is None:
        return None
    earlier = _earlier_errors(rows, inputs).T
    errors = rows.values[column] - rows.predictions[column - len(rows.values)]
    usable = (trust > 0.5) & (np.abs(errors) <= 5 * np.nanmedian(np.abs(errors)))
    others = (usable & (folds != fold) for fold in range(n_folds))
    return np.array(
        [np.linalg.lstsq(earlier[some], errors[some], rcond=None)[0] for some in others]
    )
