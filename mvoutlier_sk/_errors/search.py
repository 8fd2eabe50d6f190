"""Find the wrong cells of each row, so that they neither accuse nor vouch for the others."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import log_expit

from .._models.table.design import Rows
from .._models.table.marginals import Marginal
from .._models.table.model import TableModel
from .._models.table.numbers import NumberModel
from .._utils.arrays import BoolArray, FloatArray, IntArray
from .mechanisms import MissingCode, Misspelling
from .posterior import ColumnErrors

_PASSES, _ADDED_AT_ONCE = 8, 6
_OUTSIDE = -6.0  # a log support; such a cell is masked until the rest of its row bears it out
# Where the others explain less of a column, its strays are only its own long tail, and inform them.
_RELATED = 0.5
# Each error's density is spread wide on purpose, which blurs the contest of two cells.
_SHARPNESS = 1.5
LARGEST_LOG_ODDS = 600.0


@dataclass(frozen=True)
class Weighed:
    """Log likelihoods of shape (rows, columns), with NaN for a cell that has no test."""

    clean: FloatArray
    wrong: FloatArray
    exception_odds: FloatArray  # that a clean cell does not follow its row
    distances: FloatArray

    def take(self, rows: IntArray, columns: IntArray | slice = slice(None)) -> Weighed:
        return Weighed(*(part[rows, columns] for part in vars(self).values()))

    @property
    def log_odds(self) -> FloatArray:
        return np.clip(self.wrong - self.clean, -LARGEST_LOG_ODDS, LARGEST_LOG_ODDS)

    @property
    def regular(self) -> FloatArray:
        return self.clean + log_expit(-self.exception_odds)

    @property
    def astray(self) -> FloatArray:
        """Wrong, or an exception. Either way the cell says nothing about its row."""
        with np.errstate(invalid="ignore"):
            return np.logaddexp(self.wrong, self.clean + log_expit(self.exception_odds))

    @property
    def stray_odds(self) -> FloatArray:
        return self.astray - self.regular

    def error_odds(self, stray_odds: FloatArray) -> FloatArray:
        """The log odds of being wrong, for cells that have these of being astray."""
        against_exception = np.minimum(
            self.wrong - self.clean - log_expit(self.exception_odds), LARGEST_LOG_ODDS
        )
        with np.errstate(invalid="ignore"):
            found = -np.logaddexp(-stray_odds - log_expit(against_exception), -against_exception)
        return np.maximum(found, -LARGEST_LOG_ODDS)


@dataclass(frozen=True)
class Search:
    """``tested`` marks the cells of ``rows`` that are judged."""

    model: TableModel
    errors: dict[int, ColumnErrors]
    rows: Rows
    tested: BoolArray

    def weigh(self, which: IntArray, masked: BoolArray, wanted: BoolArray) -> Weighed:
        """The wanted cells of some rows, each given the cells of its row that are not masked."""
        found = Weighed(*np.full((4, *masked.shape), np.nan))
        wanted = wanted & self.tested[which]
        for j in np.flatnonzero(wanted.any(axis=0)).tolist():
            places = np.flatnonzero(wanted[:, j])
            is_whole = len(places) == len(self.tested) and np.array_equal(places, which)
            some = slice(None) if is_whole else which[places]
            clean = self.model.conditional(
                self.rows, some, j, masked if is_whole else masked[places]
            )
            values, errors = self.rows.values[some, j], self.errors[j]
            likelihoods = errors.likelihoods(values, clean)
            found.clean[places, j] = errors.log_clean(likelihoods)
            found.wrong[places, j] = errors.log_wrong(likelihoods)
            # A formula needs all its terms, and vouches for those that keep it.
            can_stray = (self.model.columns[j].explained > _RELATED) & ~likelihoods.is_computed_from
            found.exception_odds[places, j] = np.where(
                can_stray, likelihoods.exception_odds(clean.exception_share), -np.inf
            )
            found.distances[places, j] = clean.standardize(values)
        return found

    @cached_property
    def first_suspects(self) -> BoolArray:
        """The cells that their column alone puts in doubt."""
        found = np.zeros_like(self.tested)
        for j, model in self.model.columns.items():
            rows = np.flatnonzero(self.tested[:, j])
            found[rows, j] = doubted_alone(
                self.rows.values[rows, j],
                model.marginal if isinstance(model, NumberModel) else None,
                self.errors[j],
            )
        return found

    def run(self) -> tuple[BoolArray, Weighed, FloatArray]:
        """The cells to mask, all cells' likelihoods without those, and their final log odds."""
        masked, active = self.first_suspects.copy(), np.arange(len(self.tested))
        found = self.weigh(active, masked, self.tested)
        for _ in range(_PASSES):
            changes = self._changes(found.take(active).stray_odds, masked[active])
            active, changes = active[changes.any(axis=1)], changes[changes.any(axis=1)]
            if not len(active):
                break
            self._apply(found, masked, active, changes)
        return masked, found, self._against_rivals(found, masked)

    def _changes(self, log_odds: FloatArray, masked: BoolArray) -> BoolArray:
        """Unmask what now looks right; or else mask the worst cells that do not use each other."""
        changes = masked & (log_odds < 0)
        open_odds = np.where(~masked & (log_odds > 0), log_odds, 0.0)
        open_odds[changes.any(axis=1)] = 0.0
        linked = self.model.depends | self.model.depends.T | np.eye(masked.shape[1], dtype=bool)
        for _ in range(_ADDED_AT_ONCE):
            rows = np.flatnonzero(open_odds.any(axis=1))
            worst = open_odds[rows].argmax(axis=1)
            changes[rows, worst] = True
            open_odds[rows] *= ~linked[worst]
        return changes

    def _apply(self, found: Weighed, masked: BoolArray, rows: IntArray, changes: BoolArray) -> None:
        masked[rows] ^= changes
        affected = changes.astype(np.float32) @ self.model.depends.T > 0
        fresh = self.weigh(rows, masked[rows], affected)
        for old, new in zip(vars(found).values(), vars(fresh).values(), strict=True):
            old[rows] = np.where(affected, new, old[rows])

    def _against_rivals(self, found: Weighed, masked: BoolArray) -> FloatArray:
        """Two cells that contradict each other share the blame, by which is the likelier alone.

        The odds of "j is wrong" against "k is wrong" need no far tail of either conditional:
        they are wrong(j | k) clean(k) over wrong(k | j) clean(j).
        """
        if not masked.any():
            return np.minimum(found.log_odds, -1e-3)
        rows, cells = np.nonzero(masked)
        each, others = np.arange(len(rows)), masked[rows]
        others[each, cells] = False
        restored = self.weigh(rows, others, self.model.depends.T[cells] & ~others)
        accused = restored.stray_odds - np.maximum(found.take(rows).stray_odds, 0)
        accused[np.isnan(accused)] = -np.inf
        rivals = accused.argmax(axis=1)
        kept = np.flatnonzero(accused[each, rivals] > 0)
        rows, cells, rivals, others = rows[kept], cells[kept], rivals[kept], others[kept]
        each = np.arange(len(rows))
        others[each, rivals] = True
        exchanged = self.weigh(rows, others, np.eye(masked.shape[1], dtype=bool)[cells])
        first, second = found.take(rows, cells), found.take(rows, rivals)
        first_alone, second_beside = exchanged.take(each, cells), restored.take(kept, rivals)
        lead = first.astray + second.regular - second_beside.astray - first_alone.regular
        lead *= _SHARPNESS
        own = np.minimum(first.stray_odds, np.logaddexp(lead, first_alone.stray_odds))
        theirs = np.minimum(second_beside.stray_odds, np.logaddexp(-lead, second.stray_odds))

        loses = np.flatnonzero((own < 0) & (theirs > 0))
        loses = loses[np.unique(rows[loses], return_index=True)[1]]
        changes = np.zeros((len(loses), masked.shape[1]), dtype=bool)
        changes[np.arange(len(loses))[:, None], np.c_[cells[loses], rivals[loses]]] = True
        self._apply(found, masked, rows[loses], changes)
        log_odds = found.log_odds
        log_odds[rows, rivals] = second_beside.error_odds(theirs)
        log_odds[rows, cells] = first.error_odds(own)
        return np.where(masked, log_odds, np.minimum(log_odds, -1e-3))


def doubted_alone(values: FloatArray, marginal: Marginal | None, errors: ColumnErrors) -> BoolArray:
    found = np.zeros(len(values), dtype=bool)
    for one in errors.mechanisms:
        if isinstance(one, Misspelling):
            codes = values.astype(np.intp)
            found |= (one.usual[codes] >= 0) & (one.log_odds[codes] > 0)
        elif marginal is None and isinstance(one, MissingCode):
            found |= np.isin(values, one.codes)
    if marginal is not None:
        found |= (marginal.log_support(values) < _OUTSIDE) & ~np.isin(values, marginal.masses)
        found |= np.isin(values, marginal.codes)
    return found
