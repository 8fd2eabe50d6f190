"""What a fit finds out about its data, put into words: errors and warnings."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

import numpy as np

from .._stats.arrays import BoolArray
from .._stats.linear_fit import LinearFit
from ..exceptions import (
    LabelsAsResponseWarning,
    MissingResponsesWarning,
    PerfectFitWarning,
    RedundantResponsesWarning,
    TooFewRowsError,
    UntestableRowsWarning,
)
from .dataset import Dataset
from .matrix import listing

_PACKAGE = str(Path(__file__).parent.parent)
_PREFIX: ContextVar[str] = ContextVar("prefix", default="")


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the first line outside this package."""
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(_PREFIX.get() + message, category, stacklevel=level)


@contextmanager
def within(subset: str) -> Iterator[None]:
    """Make warnings and errors say that they, and their row numbers, concern only some rows."""
    scope = f"Within {subset} (any row numbers count its rows only)"
    token = _PREFIX.set(f"{_PREFIX.get()}{scope}: ")
    try:
        yield
    except ValueError as error:
        if type(error) is ValueError and len(error.args) == 1:
            error.args = (f"{scope}: {error}",)
        raise
    finally:
        _PREFIX.reset(token)


def check_row_count(data: Dataset, intercept: bool, fit: LinearFit | None = None) -> None:
    """Each row needs others that leave a degree of freedom for every response.

    Before a fit only the columns can be counted; after it, their rank.
    """
    usable, width = len(data.table), len(data.table.columns)
    if usable > (width if fit is None else max(fit.rank + fit.response_rank, 1)):
        return
    unused = ""
    if usable < data.n_rows:
        unused = f" ({data.n_rows - usable} more have a missing value or a weight of zero)"
    raise TooFewRowsError(
        f"Too few rows: {width} column(s){' and an intercept' * intercept} need at least "
        f"{width + intercept + 1} rows, but there are {usable} sample(s){unused}. Add rows, or "
        "reduce the columns first, for example with PCA or SelectKBest."
    )


def warn_about_responses(data: Dataset, fit: LinearFit, measures_residuals: bool = True) -> None:
    redundant = [column - 1 for column in fit.columns.dropped if column > fit.n_predictors]
    if not redundant:
        return
    if fit.response_rank == 0 and measures_residuals:
        warn(
            f"The model fits {listing(map(data.label, redundant))} perfectly, to within rounding. "
            "Rounding noise is not evidence, so none of the rows that it fits is flagged. Check "
            "whether a response is constant or was computed from the predictors.",
            PerfectFitWarning,
        )
        return
    involved = set(redundant)
    for column, relation in zip(fit.columns.dropped, fit.columns.relations, strict=True):
        if column > fit.n_predictors:
            involved.update(np.flatnonzero(np.abs(relation[1:]) > 1e-7).tolist())
    names = listing(data.label(j) for j in sorted(involved) if j >= fit.n_predictors)
    warn(
        f"Among the responses, {names}: constant, or tied by an exact linear relation to each "
        f"other or to the predictors. The tests use the {fit.response_rank} independent "
        "response(s), and a new row that breaks the relation is an outlier. Drop "
        f"{listing(map(data.label, redundant))} to silence this warning.",
        RedundantResponsesWarning,
    )


def warn_about_untestable(data: Dataset, untestable: BoolArray) -> None:
    if untestable.any():
        warn(
            f"The other rows predict nothing about {data.describe_rows(np.flatnonzero(untestable))}"
            " (leverage 1): a category seen nowhere else, or a break in an exact relation among "
            "the predictors. Such a row is untestable and is not flagged. Look at it by hand, or "
            "merge rare categories, for example with OneHotEncoder(min_frequency=...).",
            UntestableRowsWarning,
        )


def warn_if_labels(data: Dataset) -> None:
    if data.y is None or data.y.values.shape[1] != 1:
        return
    y = data.y.values[:, 0]
    if all((np.abs(part) == 1).all() for part in (y[:100], y)) and (y == -1).any():
        warn(
            "y holds only -1 and +1, like outlier labels, but this detector takes y as the "
            "response of its regression. To tune it against known labels, put the responses in "
            "X and name them with responses=[...]; y is then ignored.",
            LabelsAsResponseWarning,
        )


def warn_without_responses(detector: str, method: str) -> None:
    warn(
        f"{detector} was fitted with y, but {method} got none, so it judges only whether each "
        "row lies far outside the training predictors. To test the responses, pass them, as in "
        f"{method}(X, y) or pipeline.predict(X, y=y), or put them in X and name them with "
        "responses=[...] (include_y=False for a model-free detector).",
        MissingResponsesWarning,
    )
