"""The faults of whole columns, as sentences and as a warning."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._data.cells import show
from .._data.matrix import CellNotes, Matrix
from .._data.profile import TableProfile
from .._errors.units import describe_conversion
from .._utils.messages import listing, warn
from ..exceptions import BatchFaultWarning
from .columns import Fault
from .faults import find_faults
from .summary import TrainingSummary

_MOST_NAMED, _LONGEST_LEVEL = 8, 40


def describe_fault(
    fault: Fault, summary: TrainingSummary, profile: TableProfile, X: Matrix, names: list[Any]
) -> str:
    """A clause that follows the column's name and a colon. "Before" is in the training rows."""
    column, known = profile.columns[fault.column], summary.columns[fault.column]
    values, share = X.values[:, fault.column], _share(fault.share)
    new_levels = (X.notes or CellNotes()).new_levels.get(fault.column, [])
    if fault.cause == "absent":
        return "the column is absent"
    if fault.cause == "empty":
        before = f"{known.gap_share:.0%}" if known.gap_share >= 0.005 else "hardly any"
        return (
            f"{share} values are missing, where {before if known.gap_share else 'none'} were before"
        )
    if fault.cause == "unreadable":
        return f"{share} values cannot be read as a {column.holds}, as they could before"
    if fault.cause == "swapped_columns":
        return f"the column has changed places with {names[fault.partner]}"
    if fault.cause == "constant":
        new = int(fault.value) - len(column.levels) if column.holds == "level" else -1
        value = _quote(new_levels[new]) if new >= 0 else show(column, fault.value)
        return f"{share} values are {value}, where they varied before"
    if fault.cause == "new_levels":
        codes = values[values >= len(column.levels)].astype(np.intp) - len(column.levels)
        commonest = np.argsort(-np.bincount(codes), kind="stable")[:3]
        examples = listing(_quote(new_levels[code]) for code in commonest)
        return f"{share} values are new levels, such as {examples}"
    if fault.cause == "unit":
        return f"the whole column is {describe_conversion(fault.factor, fault.offset)}"
    if fault.cause == "shifted" and known.distribution is not None:
        now, before = (
            show(column, float(f"{one:.4g}"))
            for one in (np.nanmedian(values), known.distribution.deciles[4])
        )
        return f"the values lie around {now}, far from the {before} that was usual before"
    return f"{share} values are at odds with the rest of their row, unlike those before"


def warn_about_faults(summary: TrainingSummary, profile: TableProfile, X: Matrix) -> None:
    """An exchange is named once. A context column is not judged, and may change as it will."""
    faults = find_faults(summary, profile, X)
    faults = [
        one
        for one in faults
        if not 0 <= one.partner < one.column
        and (profile.columns[one.column].role != "context" or one.partner >= 0)
    ]
    if not faults:
        return
    names = list(map(X.label, range(len(profile.columns))))
    clauses = [
        f"In {names[one.column]}, {describe_fault(one, summary, profile, X, names)}."
        for one in faults[:_MOST_NAMED]
    ]
    if len(faults) > _MOST_NAMED:
        clauses.append(f"{len(faults) - _MOST_NAMED} more column(s) have such faults.")
    warn(
        f"These {len(X.values):,} rows differ from the training rows in a whole column. "
        f"{' '.join(clauses)} Each row is still judged by itself. Check where the column comes "
        "from, or fit again if the change is real.",
        BatchFaultWarning,
    )


def _share(share: float) -> str:
    return "all" if share == 1 else f"{min(share, 0.99):.0%} of the"


def _quote(level: str) -> str:
    return repr(level if len(level) <= _LONGEST_LEVEL else level[:_LONGEST_LEVEL] + "…")
