"""What a check found, and what to do about it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

FITTED = "fitted "
"""Before a response's name, for its fitted value."""

_ADVICE = {
    "curvature": "The relation bends along {}. Transform that column or the response, or add "
    "spline terms.",
    "spread": "The errors' spread changes with {}. Take the logarithm of the response, or pass "
    "precision weights.",
    "skew": "The errors of {} are skewed. Take its logarithm or its root.",
    "heavy_tails": "The errors of {} have heavier tails than normal ones, so p-values are too "
    "small. Read the scores as a ranking.",
    "pile": "Many rows share one value of {}, as at a cap or a genuine zero. Judge the other rows "
    "on their own.",
    "regime": "The flagged rows gather in one part of {}, which adjoins the rest. They may be a "
    "second population: add a term for it.",
    "dependence": "Rows that are neighbours in {} have similar errors. Add the trend, the season "
    "or the group that they share.",
    "category": "The levels of {} differ, and they are too many or too rare for the linear fit. "
    "Merge them into a few.",
}


@dataclass(frozen=True)
class Finding:
    check: str
    column: str | None
    statistic: float
    pvalue: float

    @property
    def advice(self) -> str:
        return _ADVICE[self.check].format(repr(self.column)) if self.column is not None else ""

    @property
    def symptom(self) -> str:
        return _ADVICE[self.check].partition(". ")[0].format(repr(self.column)) + "."


def strongest(check: str, tests: Iterable[tuple[str, float, float]]) -> Finding:
    """The least p-value of (column, statistic, p) tests, adjusted by Bonferroni's rule."""
    usable = [test for test in tests if not np.isnan(test[2])]
    if not usable:
        return Finding(check, None, np.nan, 1.0)
    column, statistic, pvalue = min(usable, key=lambda test: (test[2], -abs(test[1])))
    # A fitted value may only stand in for one predictor, and that is the more useful to name.
    plain = [test for test in usable if not test[0].startswith(FITTED) and test[2] <= pvalue**0.6]
    if plain:
        column, statistic, _ = min(plain, key=lambda test: (test[2], -abs(test[1])))
    return Finding(check, column, float(statistic), float(min(pvalue * len(usable), 1.0)))


def failures(findings: Sequence[Finding], level: float) -> list[Finding]:
    """Those that are significant at this level over all the checks, the strongest first."""
    made = sum(finding.column is not None for finding in findings)
    failed = [finding for finding in findings if finding.pvalue * max(made, 1) < level]
    return sorted(failed, key=lambda finding: finding.pvalue)
