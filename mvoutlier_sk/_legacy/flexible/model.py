"""The flexible model of a whole table: the chain of responses, and the caller's regressor."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._data.dataset import Dataset
from ..._errors.localize import localize
from ..._models.regressors import as_given, cross_predict
from ..._models.results import Band, CellEstimates, RowTests
from ..._storage import stored
from ..._utils.arrays import IntArray
from ..._utils.parallel import one_blas_thread
from .candidates import FlexibleCandidates
from .chain import Chain, Rows


@stored("flexible_model")
@dataclass(frozen=True)
class FlexibleModel:
    chain: Chain
    regressors: list[list[Any]] | None
    log_weight_unit: float

    def rows(self, data: Dataset) -> tuple[Rows, IntArray]:
        """The table as the chain takes it, and each row's fold."""
        rows = read_rows(data, self.log_weight_unit)
        folds = self.chain.folds.assign(rows.values)
        if self.regressors is not None:
            predictions = cross_predict(self.regressors, as_given(data), folds)
            rows = replace(rows, predictions=predictions)
        return rows, folds

    def test(self, data: Dataset, alternative: str) -> RowTests:
        rows, folds = self.rows(data)
        with one_blas_thread():
            return self.chain.judge(rows, folds, alternative)

    def band(self, data: Dataset, response: int, log_level: float, alternative: str) -> Band:
        """A response's median, and the least and the greatest value that would pass its link."""
        link = self.chain.link_of(data.table.n_predictors + response)
        if link is None:
            return Band(*np.full((3, len(data.table)), np.nan))
        with one_blas_thread():
            forecast = link.forecast(*self.rows(data))
        model, level = link.model, np.exp(min(log_level, -1e-9))
        level = -np.expm1(np.log1p(-level) / len(self.chain.links))
        share = {"less": 0.0, "greater": 1.0}.get(alternative, model.tail.upper_share)
        low = model.quantile(forecast, level * (1 - share)) - model.step / 2
        high = model.quantile(forecast, level * share, from_above=True) + model.step / 2
        low, high = np.where(share < 1, low, -np.inf), np.where(share > 0, high, np.inf)
        return Band(model.quantile(forecast, 0.5), low, high)

    def locate_errors(self, data: Dataset, log_level: float) -> CellEstimates:
        candidates = FlexibleCandidates(self.chain, *self.rows(data))
        with one_blas_thread():
            return localize(candidates, log_level)


def read_rows(data: Dataset, log_weight_unit: float) -> Rows:
    weights = data.table.weights
    log_weights = None if weights is None else np.clip(np.log(weights) - log_weight_unit, -80, 80)
    return Rows(data.table.read(), log_weights)
