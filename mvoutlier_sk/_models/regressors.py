"""The caller's own regressor as the location: one copy for each fold and response."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.base import clone

from .._data.containers import as_rows, take_columns, take_rows
from .._data.dataset import Dataset
from .._storage import stored
from .._utils.arrays import BoolArray, FloatArray, IntArray, typical_size
from .._utils.parallel import run_tasks
from .gaussian.folds import Folds, choose_training_rows

_FOLDS = 5
_LARGEST_CARRIED = 4.0  # in typical residuals; a larger one is an error, and predicts nothing


@dataclass(frozen=True)
class RegressorSettings:
    regressor: Any
    seed: int
    n_jobs: int | None
    verbose: int


@stored("cross_fitted_regressor")
@dataclass(frozen=True)
class CrossFitted:
    """``slopes`` predict each response's residual from the others', in the unit ``scales``."""

    folds: Folds
    copies: list[list[Any]]
    scales: FloatArray
    slopes: FloatArray

    @classmethod
    def fit(cls, data: Dataset, clean: BoolArray, settings: RegressorSettings) -> CrossFitted:
        if not data.table.n_predictors:
            raise ValueError(
                "regressor needs predictors, and every column is a response. Pass y, name the "
                "responses with responses=[...], or leave regressor=None."
            )
        values, count = data.table.read(), data.table.n_responses
        folds = choose_training_rows(values, _FOLDS)[0]
        shared = (_seeded(settings), as_given(data), values[-count:], folds.assign(values), clean)
        tasks = [(j, fold) for j in range(count) for fold in range(_FOLDS)]
        options: Any = {"n_jobs": settings.n_jobs, "verbose": settings.verbose}
        fitted = list(run_tasks(_fit_copy, shared, tasks, description="Regressor", **options))
        copies = [fitted[start : start + _FOLDS] for start in range(0, len(fitted), _FOLDS)]
        found = cls(folds, copies, np.ones(count), np.zeros((count, count)))
        if count == 1:
            return found
        residuals = np.nan_to_num(values[-count:] - found.locations(data))[:, clean]
        scales = np.array([typical_size(one) for one in residuals])
        carried = _carried(residuals / scales[:, None])
        precision = np.linalg.inv(carried @ carried.T + 1e-6 * np.eye(count))
        slopes = np.eye(count) - precision / np.diag(precision)[:, None]
        return replace(found, scales=scales, slopes=slopes)

    def locations(self, data: Dataset) -> FloatArray:
        """Shape (responses, rows): each given the row's predictors and its other responses."""
        predictions, residuals = self.predict(data)
        return predictions + self.scales[:, None] * (self.slopes @ _carried(residuals))

    def predict(self, data: Dataset) -> tuple[FloatArray, FloatArray]:
        """The regressor's own predictions, and the standardized residuals."""
        values = data.table.read()
        predictions = cross_predict(self.copies, as_given(data), self.folds.assign(values))
        residuals = np.nan_to_num(values[data.table.n_predictors :] - predictions)
        with np.errstate(over="ignore"):
            return predictions, residuals / self.scales[:, None]


def _carried(residuals: FloatArray) -> FloatArray:
    return np.clip(residuals, -_LARGEST_CARRIED, _LARGEST_CARRIED)


def _seeded(settings: RegressorSettings) -> Any:
    regressor = clone(settings.regressor)
    unseeded = [
        name
        for name, value in regressor.get_params().items()
        if name.rpartition("__")[2] == "random_state" and value is None
    ]
    return regressor.set_params(**dict.fromkeys(unseeded, settings.seed))


def _fit_copy(shared: tuple[Any, Any, FloatArray, IntArray, BoolArray], task: Any) -> Any:
    (regressor, X, responses, folds, clean), (j, fold) = shared, task
    rows = np.flatnonzero(clean & (folds != fold) & ~np.isnan(responses[j]))
    return clone(regressor).fit(take_rows(X, rows), responses[j, rows])


def cross_predict(copies: list[list[Any]], X: Any, folds: IntArray) -> FloatArray:
    """Shape (responses, rows): each row by the copy that lacks its fold."""
    predictions = np.empty((len(copies), len(folds)))
    for fold in np.unique(folds):
        rows = np.flatnonzero(folds == fold)
        part = take_rows(X, rows)
        for j, models in enumerate(copies):
            predictions[j, rows] = np.ravel(models[fold].predict(part))
    if not np.isfinite(predictions).all():
        raise ValueError(
            f"regressor predicted NaN or infinity for {(~np.isfinite(predictions)).any(0).sum()} "
            "row(s). Use a model that handles every row, or leave regressor=None."
        )
    return predictions


def as_given(data: Dataset) -> Any:
    """The predictors of the usable rows, in the caller's container."""
    table, X = data.table, as_rows(data.X.source, "X")
    if data.y is None:
        X = take_columns(X, list(table.columns[: table.n_predictors]))
    return X if table.rows is None else take_rows(X, table.rows)
