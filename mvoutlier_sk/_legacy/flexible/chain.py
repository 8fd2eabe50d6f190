"""Several responses, each judged given the predictors and the responses before it.

The links' tests are independent, so together they find a combination of ordinary values that does
not occur. A group that is shifted in every response cannot hide: the first link sees it unaided.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..._models.gaussian.folds import Folds
from ..._models.results import RowTests, log_sidak
from ..._storage import stored
from ..._utils.arrays import FloatArray, IntArray
from .response import Forecast, ResponseModel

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


@stored("chain_link")
@dataclass(frozen=True)
class Link:
    """``carry`` corrects a regressor's prediction by its earlier errors, for each fold."""

    column: int
    inputs: IntArray
    model: ResponseModel
    carry: FloatArray | None

    def forecast(self, rows: Rows, folds: IntArray) -> Forecast:
        center = given_center(rows, self.column, self.inputs, self.carry, folds)
        return self.model.forecast(rows.values[self.inputs], folds, rows.log_weights, center)


@stored("chain")
@dataclass(frozen=True)
class Chain:
    folds: Folds
    links: list[Link]

    def link_of(self, column: int) -> Link | None:
        return next((link for link in self.links if link.column == column), None)

    def judge(self, rows: Rows, folds: IntArray, alternative: str = "two-sided") -> RowTests:
        n_rows = rows.values.shape[1]
        least, distances, counts = np.zeros((3, n_rows))
        for start in range(0, n_rows, _BLOCK):
            block = slice(start, start + _BLOCK)
            for seen, log_p, distance in self._tests(rows.take(block), folds[block], alternative):
                least[start + seen] = np.minimum(least[start + seen], log_p)
                distances[start + seen] = np.maximum(distances[start + seen], distance)
                counts[start + seen] += 1
        return RowTests(distances, log_sidak(least, np.maximum(counts, 1)), counts == 0)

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


def earlier_errors(rows: Rows, inputs: IntArray) -> FloatArray:
    assert rows.predictions is not None
    first = len(rows.values) - len(rows.predictions)
    earlier = inputs[inputs >= first]
    return np.nan_to_num(rows.values[earlier] - rows.predictions[earlier - first])


def given_center(
    rows: Rows, column: int, inputs: IntArray, carry: FloatArray | None, folds: IntArray
) -> FloatArray | None:
    if rows.predictions is None or carry is None:
        return None
    correction = np.einsum("ij,ji->i", carry[folds], earlier_errors(rows, inputs))
    return rows.predictions[column - len(rows.values)] + correction
