"""Too few rows and redundant responses, put into words."""

import numpy as np

from .._data.dataset import Dataset
from .._data.table import Table
from .._utils.messages import listing, warn
from ..exceptions import PerfectFitWarning, RedundantResponsesWarning, TooFewRowsError
from .fit import LinearFit
from .scaling import Scaling


def check_row_count(data: Dataset, intercept: bool, fit: LinearFit | None = None) -> None:
    """Each row needs others that leave a degree of freedom for every response.

    Before a fit, a rough rank spares a hopeless table the cost of one.
    """
    usable, width = len(data.table), len(data.table.columns)
    if (
        has_rows_to_spare(data.table, intercept)
        if fit is None
        else usable > max(fit.rank + fit.response_rank, 1)
    ):
        return
    raise too_few_rows(data, usable, width, intercept, width + intercept + 1)


def has_rows_to_spare(table: Table, intercept: bool) -> bool:
    """Whether the rows outnumber the columns, or at least the distinct rows their rank."""
    if len(table) > len(table.columns):
        return True
    if len(table) < 3:
        return False
    values = np.unique(Scaling.of(table, intercept).standardize(table)[0], axis=1)
    values /= np.maximum(np.abs(values).max(axis=0), 1.0)  # or a fill value would hide the rest
    return bool(np.linalg.matrix_rank(values) < values.shape[1])


def too_few_rows(
    data: Dataset, usable: int, width: int, intercept: bool, needed: int, alternative: str = ""
) -> TooFewRowsError:
    """A robust fit names an ``alternative``: a detector that works with fewer rows."""
    kind, reasons, way_out = "", "a missing value or a weight of zero", "Add"
    if alternative:
        kind = " for a robust fit"
        reasons = "a missing or extreme value, a weight of zero, or a category seen once"
        way_out = f"{alternative} works with as few as {width + intercept + 1}. Otherwise add"
    others = f" ({data.n_rows - usable} more have {reasons})" if usable < data.n_rows else ""
    return TooFewRowsError(
        f"Too few rows{kind}: {width} column(s){' and an intercept' * intercept} need at least "
        f"{needed} rows, but there are {usable} sample(s){others}. {way_out} rows, or reduce the "
        "columns first, for example with PCA or SelectKBest."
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
    for column, relation in zip(fit.columns.dropped, fit.columns.involved, strict=True):
        if column > fit.n_predictors:
            involved.update(np.flatnonzero(relation[1:]).tolist())
    names = listing(data.label(j) for j in sorted(involved) if j >= fit.n_predictors)
    warn(
        f"Among the responses, {names}: constant, or tied by an exact linear relation to each "
        f"other or to the predictors. The tests use the {fit.response_rank} independent "
        "response(s), and a new row that breaks the relation is an outlier. Drop "
        f"{listing(map(data.label, redundant))} to silence this warning.",
        RedundantResponsesWarning,
    )
