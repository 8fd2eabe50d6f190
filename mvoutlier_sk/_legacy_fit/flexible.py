"""Fit the flexible model of format 2."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._checks.clusters import is_counter
from .._data.dataset import Dataset
from .._data.frames import CATEGORY, DATE
from .._data.schema import Schema
from .._distributions.thresholds import step_up_level
from .._legacy.flexible.cross_fit import cross_predict
from .._legacy.flexible.margins import NUMERIC
from .._legacy.flexible.model import FlexibleModel, as_given, read_rows
from .._models.gaussian.folds import choose_training_rows
from .._utils.arrays import IntArray
from .._utils.parallel import one_blas_thread
from ..exceptions import TooFewRowsError
from .chain import FEWEST_VALUES, learn_chain
from .regressors import cross_fit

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


def learn_flexible(data: Dataset, schema: Schema, learning: Learning) -> FlexibleModel:
    """``schema`` describes the predictors."""
    table, regressor = data.table, learning.regressor
    unit = 0.0 if table.weights is None else float(np.median(np.log(table.weights)))
    rows = read_rows(data, unit)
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
    X, responses = as_given(data), rows.values[table.n_predictors :]
    options = {"seed": learning.seed, "n_jobs": learning.n_jobs, "verbose": learning.verbose}
    copies = cross_fit(regressor, X, responses, fold, n_folds, clean, **options)  # type: ignore[arg-type]
    rows = replace(rows, predictions=cross_predict(copies, X, fold))
    with one_blas_thread():
        return FlexibleModel(learn_chain(rows, *setting), copies, unit)


def _level_counts(schema: Schema) -> IntArray:
    counts = np.array([len(levels) for levels in schema.levels], dtype=np.intp)
    most = max(_MOST_LEVELS, *counts, 0)
    while np.minimum(counts, most).sum() > _MOST_LEVELS and most > 2:
        most = int(0.9 * most)
    is_category = np.array([kind == CATEGORY for kind in schema.kinds], dtype=bool)
    return np.where(is_category, np.minimum(counts, most), NUMERIC)
