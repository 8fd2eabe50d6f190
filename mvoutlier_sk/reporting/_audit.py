"""``audit``: from a table to its report."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.utils.validation import check_is_fitted

from .._data import containers
from .._utils.messages import held_warnings, warn, within
from .._utils.parameters import import_extra
from ..detectors._cellwise import CellwiseDetector
from ..exceptions import BatchFaultWarning, OpenQuestionWarning
from ._columns import describe_columns
from ._figures import add_figures
from ._findings import list_findings
from ._judging import Judgement, judge_batch, judge_training_rows
from ._patterns import find_patterns
from ._report import AuditReport
from ._summary import Contents


def audit(table: Any, *, reference: Any = None, detector: Any = None) -> AuditReport:
    """Find the wrong cells of a table, with their causes and their repairs.

    It needs pandas, whatever the table's container. Open questions and the faults of whole columns
    are in the report, and raise no warning.

    Parameters
    ----------
    table : data frame or array-like of shape (n_samples, n_features)
        As it comes: numbers, text, dates and gaps. It is not changed.
    reference : data frame or array-like, optional
        Earlier rows that show what is usual. Columns are matched by name. The clean model comes
        from the reference and the rates of error from the table, so a finding may depend on its
        batch. A column that is wrong as a whole is one pattern, and its cells are set aside.
    detector : CellwiseDetector, or a FrozenEstimator of one, optional
        A clone is fitted, with its parameters. A frozen one stands in for a reference, without a
        new fit, and keeps its own rates of error and its threshold.

    Returns
    -------
    report : AuditReport

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> from mvoutlier_sk import audit
    >>> rng = np.random.RandomState(0)
    >>> table = pd.DataFrame({"height": rng.normal(170, 9, 300).round()})
    >>> table["span"] = table.height + rng.normal(0, 2, 300).round()
    >>> table.loc[7, "span"] *= 10
    >>> report = audit(table)
    >>> report.findings[["row", "column", "value", "suggested", "cause"]]
       row column   value suggested         cause
    0    7   span  1660.0     166.0  decimal_slip
    >>> float(report.repaired().span[7])
    166.0
    """
    import_extra("pandas", "pandas", "audit")
    is_frozen = isinstance(detector, FrozenEstimator)
    inner = _check_detector(detector.estimator if is_frozen else detector, is_frozen, reference)
    table = containers.as_rows(table, "table")
    if is_frozen:
        return audit_batch(table, inner, own_rates=False)
    if reference is not None:
        with within("the reference"), _cautions():
            fitted = clone(inner).fit(reference)
        return audit_batch(table, fitted, own_rates=True)
    with _cautions() as cautions:
        judgement = judge_training_rows(table, clone(inner).fit(table))
    return _report(judgement, cautions, None)


def audit_batch(table: Any, fitted: Any, *, own_rates: bool) -> AuditReport:
    with _cautions() as cautions:
        judgement = judge_batch(table, fitted, own_rates=own_rates)
    return _report(judgement, cautions, fitted._training_summary.n_rows)


def _check_detector(detector: Any, is_frozen: bool, reference: Any) -> Any:
    if detector is None and not is_frozen:
        return CellwiseDetector()
    if not isinstance(detector, CellwiseDetector):
        raise TypeError(
            "detector must be a CellwiseDetector, or a FrozenEstimator of a fitted one; got "
            f"{type(detector).__name__}. Other detectors list their findings with explain."
        )
    if is_frozen and reference is not None:
        raise ValueError(
            "A frozen detector is not fitted again, so it cannot learn from reference. Pass one "
            "of the two, or a detector that is not frozen."
        )
    if is_frozen:
        check_is_fitted(detector)
        if detector._training_summary is None:
            raise ValueError(
                "This CellwiseDetector was stored by a release that knew no causes and no column "
                "roles, which an audit needs. Fit it again, or list its findings with explain."
            )
    return detector


@contextmanager
def _cautions() -> Iterator[list[str]]:
    """Pass on the warnings that the report does not replace, and collect them for its reader."""
    cautions: list[str] = []
    with held_warnings() as held:
        yield cautions
    for message, category in dict.fromkeys(held):
        if not issubclass(category, OpenQuestionWarning | BatchFaultWarning):
            cautions.append(message)
            warn(message, category)


def _report(judgement: Judgement, cautions: list[str], n_reference: int | None) -> AuditReport:
    findings = list_findings(judgement)
    columns, limits = describe_columns(judgement)
    patterns = add_figures(judgement, findings, find_patterns(judgement, findings))
    shape = judgement.matching.given.values.shape
    return AuditReport(Contents(shape, n_reference, findings, patterns, columns, limits, cautions))
