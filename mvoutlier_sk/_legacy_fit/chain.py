"""Learn the responses in turn."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._legacy.flexible.chain import Chain, Link, Rows, earlier_errors, given_center
from .._legacy.flexible.margins import NUMERIC
from .._models.gaussian.folds import Folds, TrainingRows
from .._utils.arrays import FloatArray, IntArray
from .._utils.progress import with_progress
from .response import Sample, learn_response

FEWEST_VALUES = 10  # of a response; with fewer it is not judged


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
            given_center(rows, column, inputs, carry, training.folds),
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


def _learn_carry(
    rows: Rows, column: int, inputs: IntArray, folds: IntArray, n_folds: int, trust: FloatArray
) -> FloatArray | None:
    if rows.predictions is None:
        return None
    earlier = earlier_errors(rows, inputs).T
    errors = rows.values[column] - rows.predictions[column - len(rows.values)]
    usable = (trust > 0.5) & (np.abs(errors) <= 5 * np.nanmedian(np.abs(errors)))
    others = (usable & (folds != fold) for fold in range(n_folds))
    return np.array(
        [np.linalg.lstsq(earlier[some], errors[some], rcond=None)[0] for some in others]
    )
