"""The flexible model of a whole table: the chain of responses, and the caller's regressor."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._checks.remote import is_counter
from .._data.containers import as_rows, take_columns, take_rows
from .._data.dataset import Dataset
from .._data.frames import CATEGORY, DATE
from .._data.schema import Schema
from .._distributions.thresholds import step_up_level
from .._storage import stored
from .._utils.arrays import FloatArray, IntArray
from .._utils.parallel import one_blas_thread
from ..exceptions import TooFewRowsError
from .chain import FEWEST_VALUES, Chain, Rows, Verdict, learn_chain
from .folds import choose_training_rows
from .margins import NUMERIC
from .regressors import cross_fit, cross_predict

_FOLDS, _FEW_FOLDS = 10, 5
_MANY_ROWS = 5_000  # from here on, a fifth of them is hardly missed
_MOST_LEVELS = 1_000  # over all categories, the commonest; the others count as unknown
_CLEAN_LEVEL = 0.05  # the false-discovery rate at which rows are kept from the regressor


@dataclass(frozen=True)
class Learning:
    regressor: Any = None
    seed: int = 0
    n_jobs: int | None = None
    verbose: int = 0


@stored("flexible_model")
@dataclass(frozen=True)
class FlexibleModel:
    chain: Chain
    regressors: list[list[Any]] | None
    log_weight_unit: float

    def rows(self, data: Dataset) -> tuple[Rows, IntArray]:
        """The table as the chain takes it, and each row's fold."""
        rows = _read(data, self.log_weight_unit)
        folds = self.chain.folds.assign(rows.values)
        if self.regressors is not None:
            predictions = cross_predict(self.regressors, _as_given(data), folds)
            rows = replace(rows, predictions=predictions)
        return rows, folds

    def judge(self, data: Dataset, alternative: str = "two-sided") -> Verdict:
        rows, folds = self.rows(data)
        with one_blas_thread():
            return self.chain.judge(rows, folds, alternative)

    def band(self, data: Dataset, response: int, log_level: float, alternative: str) -> FloatArray:
        """A response's median, and the least and the greatest value that would pass its link."""
        link = self.chain.link_of(data.table.n_predictors + response)
        if link is None:
            return np.full((3, len(data.table)), np.nan)
        with one_blas_thread():
            forecast = link.forecast(*self.rows(data))
        model, level = link.model, np.exp(min(log_level, -1e-9))
        level = -np.expm1(np.log1p(-level) / len(self.chain.links))
        share = {"less": 0.0, "greater": 1.0}.get(alternative, model.tail.upper_share)
        low = model.quantile(forecast, level * (1 - share)) - model.step / 2
        high = model.quantile(forecast, level * share, from_above=True) + model.step / 2
        low, high = np.where(share < 1, low, -np.inf), np.where(share > 0, high, np.inf)
        return np.array([model.quantile(forecast, 0.5), low, high])


def learn_flexible(data: Dataset, schema: Schema, learning: Learning) -> FlexibleModel:
    """``schema`` describes the predictors."""
    table, regressor = data.table, learning.regressor
    unit = 0.0 if table.weights is None else float(np.median(np.log(table.weights)))
    rows = _read(data, unit)
    n_folds = _FOLDS if len(table) < _MANY_ROWS and regressor is None else _FEW_FOLDS
    folds, training = choose_training_rows(rows.values, n_folds, table.weights)
    times = tuple(
        j for j, kind in enumerate(schema.kinds) if kind == DATE or is_counter(rows.values[j])
    )
    setting = (_level_counts(schema), times, folds, training, learning.verbose)
    with one_blas_thread():
        chain = learn_chain(rows, *setting)
    if not chain.links:
        raise TooFewRowsError(
            f"The flexible model needs a response with values in at least {FEWEST_VALUES} distinct "
            "rows. Use model='linear', or add rows."
        )
    if regressor is None:
        return FlexibleModel(chain, None, unit)

    if not table.n_predictors:
        raise ValueError(
            "regressor needs predictors, and every column is a response. Pass y, name the "
            "responses with responses=[...], or leave regressor=None."
        )
    fold = folds.assign(rows.values)
    log_p = chain.judge(rows, fold).log_pvalues
    clean = log_p >= step_up_level(log_p, _CLEAN_LEVEL, len(log_p))
    fold[training.positions] = training.folds
    X, responses = _as_given(data), rows.values[table.n_predictors :]
    options = {"seed": learning.seed, "n_jobs": learning.n_jobs, "verbose": learning.verbose}
    copies = cross_fit(regressor, X, responses, fold, n_folds, clean, **options)  # type: ignore[arg-type]
    rows = replace(rows, predictions=cross_predict(copies, X, fold))
    with one_blas_thread():
        return FlexibleModel(learn_chain(rows, *setting), copies, unit)


def _read(data: Dataset, log_weight_unit: float) -> Rows:
    weights = data.table.weights
    log_weights = None if weights is None else np.clip(np.log(weights) - log_weight_unit, -80, 80)
    return Rows(data.table.read(), log_weights)


def _as_given(data: Dataset) -> Any:
    """The predictors of the usable rows, in the caller's container."""
    table, X = data.table, as_rows(data.X.source, "X")
    if data.y is None:
        X = take_columns(X, list(table.columns[: table.n_predictors]))
    return X if table.rows is None else take_rows(X, table.rows)


def _level_counts(schema: Schema) -> IntArray:
    counts = np.array([len(levels) for levels in schema.levels], dtype=np.intp)
    most = max(_MOST_LEVELS, *counts, 0)
    while np.minimum(counts, most).sum() > _MOST_LEVELS and most > 2:
        most = int(0.9 * most)
    is_category = np.array([kind == CATEGORY for kind in schema.kinds], dtype=bool)
    return np.where(is_category, np.minimum(counts, most), NUMERIC)
