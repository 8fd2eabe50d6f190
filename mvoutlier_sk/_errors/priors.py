"""What is expected of a column's errors before its cells are seen."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._data.profile import ColumnProfile
from .._models.base import ErrorMechanism
from .._models.table.marginals import Marginal
from .._models.table.point_masses import looks_like_code
from . import units
from .mechanisms import DecimalSlip, MissingCode, Misspelling, Offset, SignFlip, UnitChange
from .posterior import ColumnErrors

_SLIPS, _SLIP_WEIGHTS = np.array([10, 0.1, 100, 0.01]), np.array([1, 1, 0.1, 0.1])
_CUT_SHARE = 0.1  # a slip is mostly made in typing, and nothing then cuts its extra digit
_MOST_POOLED = 0.005  # one column's batch says little about the others
_CODE_IS_APART, _COMMON_LEVEL = 5.0, 0.02  # times the largest of the levels that have this share
_SURE = 1e3  # a level that is a code has no clean share to be weighed against


@dataclass(frozen=True)
class ErrorPrior:
    """Rates for each cell. They are worth ``strength`` cells."""

    gross: float = 6e-4
    slip: float = 7e-5
    unit: float = 5e-6
    sign: float = 5e-5
    code: float = 5e-5
    strength: float = 400.0
    # Errors without a cause are rarer than this; more such cells are exceptions to the relation.
    exception_limit: float = 0.015
    far_limit: float = 0.08  # the same, of cells that lie far from the whole column
    # In log likelihood, what a batch must gain: of slips, in a known unit, or with a free factor
    # or offset.
    slip_price: float = 2.0
    unit_price: float = 8.5
    free_price: float = 11.0
    # A free factor or offset must part its batch from the rest by so many scales, in a column of
    # which the others explain so much. Otherwise the batch may as well be a kind of row.
    separation: float = 4.5
    explained: float = 0.5

    def for_numbers(self, column: Marginal, profile: ColumnProfile) -> ColumnErrors:
        has_zero = profile.holds in ("number", "duration") and 0 not in (
            *column.codes,
            *column.masses,
        )
        codes = MissingCode(
            np.append(column.codes, [0.0] * has_zero),
            np.append(column.code_shares, [self.code] * (has_zero + 1)),
        )
        if profile.role != "measurement":
            return ColumnErrors(self.gross, [codes])
        changes: list[ErrorMechanism] = [
            DecimalSlip(_SLIPS, 0 * _SLIPS, self.slip * _SLIP_WEIGHTS, _CUT_SHARE),
            SignFlip(-np.ones(1), np.zeros(1), np.full(1, self.sign)),
            UnitChange(units.FACTORS, units.OFFSETS, self.unit * units.WEIGHTS),
            Offset(*np.empty((3, 0))),
        ]
        return ColumnErrors(self.gross, [codes, *changes])

    def for_levels(self, profile: ColumnProfile, misspelling: Misspelling | None) -> ColumnErrors:
        """An identifier is only ever misspelt, or contradicted."""
        mechanisms: list[ErrorMechanism] = [] if misspelling is None else [misspelling]
        if profile.role != "category":
            return ColumnErrors(0.0, mechanisms)
        if (numbers := profile.level_numbers) is not None:
            levels = np.arange(len(numbers), dtype=float)
            suspect = looks_like_code(numbers) & ~profile.is_genuine(levels)
            common = np.abs(
                numbers[~suspect & (profile.counts > _COMMON_LEVEL * profile.counts.sum())]
            )
            codes = levels[
                suspect & (np.abs(numbers) > _CODE_IS_APART * np.nanmax(common, initial=1))
            ]
            if len(codes) and len(common):
                mechanisms.append(MissingCode(codes, np.append(np.full(len(codes), _SURE), 0)))
        return ColumnErrors(self.gross, mechanisms)

    def rife(self, share: float) -> ErrorPrior:
        """For a table that has shown shifted cells in most columns, so one need not prove them."""
        return replace(
            self, gross=share, exception_limit=0.4, far_limit=0.4, free_price=0.0, separation=4.0
        )

    def pooled(self, columns: list[ColumnErrors]) -> ErrorPrior:
        """Who slips in one column slips in others, so their rates raise what is expected."""

        def mean_rate(kind: type, own: float) -> float:
            found = [
                one.rates[:2]
                for column in columns
                for one in column.mechanisms
                if isinstance(one, kind)
            ]
            return (
                max(
                    own,
                    float(np.minimum(found, _MOST_POOLED).mean(axis=1).sum() / (len(found) + 2)),
                )
                if found
                else own
            )

        gross = [min(one.gross_rate, _MOST_POOLED) for one in columns if len(one.mechanisms) > 2]
        return replace(
            self,
            gross=max(self.gross, sum(gross) / (len(gross) + 2)),
            slip=mean_rate(DecimalSlip, self.slip),
            sign=mean_rate(SignFlip, self.sign),
        )


CATEGORY_PRIOR = ErrorPrior(gross=3e-4, exception_limit=0.01)
