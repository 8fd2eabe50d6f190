"""Check the model behind a robust fit, and say so if it is to blame for the flags."""

from collections.abc import Sequence

import numpy as np

from .._data.dataset import Dataset
from .._distributions.thresholds import step_up_level
from .._utils.arrays import BoolArray, FloatArray
from .._utils.hashing import hash_rows
from .._utils.messages import warn
from ..exceptions import ModelMisfitWarning, SharedValueWarning
from .findings import Finding, failures
from .linear_model import CheckedRows, check_linear_model
from .sample import sample_rows

# Over all checks: bounds on the share of linear normal samples that may fail one.
CHOICE_LEVEL = 0.05
WARNING_LEVEL = 0.01
_DISCOVERY_LEVEL = 0.05  # the checks set these rows aside, whatever the user's cutoff
_MOST_ROWS, _MOST_CELLS = 20_000, 4_000_000
_QUICK_ROWS = 1_000
_MANY_FLAGS, _FEWEST_FLAGS = 0.01, 2
_SHARING, _FEWEST_SHARING = 0.3, 5  # of the flagged rows
_MOST_NAMED = 2
KEEP_A_VALUE = (
    "keep those rows with genuine_values=[{0}], or in a filter with detector__genuine_values."
)


def discoveries(log_pvalues: FloatArray, untestable: BoolArray) -> BoolArray:
    tested = log_pvalues[~untestable]
    if not len(tested):
        return np.zeros(len(log_pvalues), dtype=bool)
    return ~untestable & (log_pvalues < step_up_level(tested, _DISCOVERY_LEVEL, len(tested)))


def run_checks(
    data: Dataset,
    flagged: BoolArray,
    intercept: bool,
    *,
    most_rows: int = _MOST_ROWS,
    dates: Sequence[int] = (),
    dummies: Sequence[int] = (),
    left_out: dict[str, FloatArray] | None = None,
    row_order: bool = False,
) -> list[Finding]:
    """``data`` holds numbers, and none is missing."""
    table = data.table
    values, weights, width = table.read(), table.weights, len(table.columns)
    most_rows = max(min(most_rows, _MOST_CELLS // width), 4 * width)
    rows = sample_rows(values, most_rows, weights).positions
    checked = CheckedRows(
        predictors=values[: table.n_predictors, rows],
        responses=values[table.n_predictors :, rows],
        names=[data.name(j) for j in range(width)],
        flagged=flagged[rows] if not flagged[rows].all() else ~flagged[rows],
        intercept=intercept,
        weights=None if weights is None else weights[rows],
        dates=tuple(dates),
        dummies=tuple(dummies),
        left_out={name: codes[rows] for name, codes in (left_out or {}).items()},
        positions=rows.astype(float) if row_order else None,
    )
    return check_linear_model(checked)


def are_many(flagged: BoolArray) -> bool:
    """Fewer flags do little harm, whoever's fault they are, and are not worth the checks' time."""
    return bool(np.count_nonzero(flagged) >= max(_MANY_FLAGS * len(flagged), _FEWEST_FLAGS))


def run_quick_checks(data: Dataset, flagged: BoolArray, intercept: bool) -> list[Finding]:
    """On so many rows that a misfit which matters shows, and the fit hardly takes longer."""
    if len(flagged) > 10 * _QUICK_ROWS:
        some = np.arange(0, len(flagged), len(flagged) // (5 * _QUICK_ROWS))
        data, flagged = data.take(some), flagged[some]
    return run_checks(data, flagged, intercept, most_rows=_QUICK_ROWS)


def warn_about_flags(
    data: Dataset,
    flagged: BoolArray,
    findings: Sequence[Finding],
    model: str,
    way_out: str,
    way_to_keep: str,
) -> None:
    """One warning at most: that the model is to blame, or else that the flags share a value."""
    shared = _shared_value(data, flagged, way_to_keep)
    if failed := failures(findings, WARNING_LEVEL):
        opening = (
            f"The {model} model does not fit these data, so its flags ({flagged.sum():,} of "
            f"{len(flagged):,} rows) may be its own fault."
        )
        # A table without responses has no use for a regression's cures.
        reasons = [one.advice if model == "linear" else one.symptom for one in failed[:_MOST_NAMED]]
        warn(" ".join(filter(None, [opening, *reasons, shared, way_out])), ModelMisfitWarning)
    elif shared:
        warn(shared, SharedValueWarning)


def _shared_value(data: Dataset, flagged: BoolArray, way_to_keep: str) -> str:
    """A value of a response that many flagged rows have, and that is flagged wherever it occurs."""
    table, best = data.table, (_FEWEST_SHARING - 1, 0, 0.0)
    if np.count_nonzero(flagged) < _FEWEST_SHARING:
        return ""
    for j, column in enumerate(table.take(flagged).read_responses(), table.n_predictors):
        values, counts = np.unique(column[~np.isnan(column)], return_counts=True)
        if len(counts) and counts.max() >= max(_SHARING * len(column), best[0] + 1):
            value = float(values[counts.argmax()])
            if 2 * counts.max() > np.count_nonzero(table.select([], [j]).read() == value):
                best = (int(counts.max()), j, value)
    count, column, value = best
    if count < _FEWEST_SHARING:
        return ""
    sharing = table.take(flagged).read()
    # Copies of one row share every value, and no column is to blame.
    n_distinct = len(np.unique(hash_rows(sharing[:, sharing[column] == value])))
    if n_distinct < (1 if len(table.columns) == 1 else 2):
        return ""
    return (
        f"{count:,} of the {flagged.sum():,} flagged rows have the value {value:.15g} in "
        f"{data.label(column)}. It may be a code for a missing value. If it is genuine, "
        + way_to_keep.format(f"{value:.15g}")
    )
