"""Check the model behind a robust fit, and say so if it is to blame for the flags."""

from collections.abc import Sequence

import numpy as np

from .._checks.findings import Finding, failures
from .._checks.linear_model import CheckedRows, check_linear_model
from .._checks.sample import sample_rows
from .._data.dataset import Dataset
from .._distributions.thresholds import step_up_level
from .._utils.arrays import BoolArray, FloatArray
from .._utils.messages import warn
from ..exceptions import ModelMisfitWarning

# Over all checks: bounds on the share of linear normal samples that may fail one.
CHOICE_LEVEL = 0.05
WARNING_LEVEL = 0.01
_DISCOVERY_LEVEL = 0.05  # the checks set these rows aside, whatever the user's cutoff
_MOST_ROWS, _MOST_CELLS = 20_000, 4_000_000
_MOST_NAMED = 2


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
    left_out: dict[str, FloatArray] | None = None,
    row_order: bool = False,
) -> list[Finding]:
    """``data`` holds numbers without gaps."""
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
        left_out={name: codes[rows] for name, codes in (left_out or {}).items()},
        positions=rows.astype(float) if row_order else None,
    )
    return check_linear_model(checked)


def warn_about_misfit(findings: list[Finding], opening: str, way_out: str) -> None:
    if failed := failures(findings, WARNING_LEVEL):
        reasons = " ".join(finding.advice for finding in failed[:_MOST_NAMED])
        warn(f"{opening} {reasons} {way_out}", ModelMisfitWarning)
