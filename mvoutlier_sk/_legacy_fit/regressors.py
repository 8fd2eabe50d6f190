"""The caller's own model as the centre: one copy for each fold and response."""

from typing import Any

import numpy as np
from sklearn.base import clone

from .._data.containers import take_rows
from .._utils.arrays import BoolArray, FloatArray, IntArray
from .._utils.parallel import run_tasks


def cross_fit(
    regressor: Any,
    X: Any,
    responses: FloatArray,
    folds: IntArray,
    n_folds: int,
    clean: BoolArray,
    *,
    seed: int,
    n_jobs: int | None,
    verbose: int,
) -> list[list[Any]]:
    """For each response, the copies fitted to the clean rows outside each fold."""
    regressor = clone(regressor)
    unseeded = [
        name
        for name, value in regressor.get_params().items()
        if name.rpartition("__")[2] == "random_state" and value is None
    ]
    regressor.set_params(**dict.fromkeys(unseeded, seed))
    tasks = [(j, fold) for j in range(len(responses)) for fold in range(n_folds)]
    shared = (regressor, X, responses, folds, clean)
    fitted = list(
        run_tasks(_fit, shared, tasks, n_jobs=n_jobs, verbose=verbose, description="Regressor")
    )
    return [fitted[start : start + n_folds] for start in range(0, len(fitted), n_folds)]


def _fit(shared: tuple[Any, Any, FloatArray, IntArray, BoolArray], task: tuple[int, int]) -> Any:
    (regressor, X, responses, folds, clean), (j, fold) = shared, task
    rows = np.flatnonzero(clean & (folds != fold) & ~np.isnan(responses[j]))
    return clone(regressor).fit(take_rows(X, rows), responses[j, rows])
