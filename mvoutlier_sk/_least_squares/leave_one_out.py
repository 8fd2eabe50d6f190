"""A fit that remembers its rows, so that no row is ever judged against itself."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from .._data.table import Table
from .._storage import stored
from .._utils.arrays import LARGEST_STATISTIC, BoolArray, FloatArray, IntArray
from .deleted_residuals import DeletedResiduals
from .distances import Distances, measure
from .fingerprints import RowIndex
from .fit import LinearFit, fit_linear, fits_without_each
from .scaling import huge_rows

DOMINANT = 1e-4
"""Where 1 - h - r is below this, subtraction is not trusted and the row is refitted without."""

# Where 1 - h - r is below the inverse of this, not even an expected value survives subtraction.
_OVERWHELMING, _MOST_REFITS_KEPT = 1e9, 16


@stored("dominant_rows")
@dataclass(frozen=True)
class DominantRows:
    """Results of refits without each dominant row; h + r sums to q + m, so they are few."""

    index: RowIndex
    leverage_odds: FloatArray
    ratio: FloatArray
    untestable: BoolArray
    broken: BoolArray
    refits: dict[int, LinearFit] = field(default_factory=dict)  # of the overwhelming ones


@stored("reference")
@dataclass(frozen=True)
class LeaveOneOutFit:
    """A fit with the keys of its rows. ``weights`` are relative, in the order of the origins."""

    fit: LinearFit
    members: RowIndex
    weighted_members: RowIndex | None
    weights: FloatArray | None
    dominant: DominantRows

    def test(self, table: Table, own_weight: FloatArray | None = None) -> DeletedResiduals:
        """Judge any rows. ``own_weight`` replaces the recognition of training rows."""
        distances = measure(self.fit, table)
        if own_weight is None:
            own_weight = self._recognise(distances)
        return self._test(distances, own_weight)

    def _recognise(self, distances: Distances) -> FloatArray:
        found = self.members.find(distances.keys)
        if self.weights is None or self.weighted_members is None:
            return (found >= 0).astype(float)
        own_weight = np.where(found >= 0, self.weights[found], 0.0)
        # Equal rows may have had different weights, and the weight given then tells them apart.
        exact = self.weighted_members.find(distances.keys.weighted(distances.relative_weights))
        return np.where(exact >= 0, self.weights[exact], own_weight)

    def _test(self, distances: Distances, own_weight: FloatArray) -> DeletedResiduals:
        """Turn distances into tests, reusing their arrays."""
        odds, ratio, weights = distances.leverage, distances.residual, distances.relative_weights
        member = own_weight > 0
        gain = None
        if weights is not None:  # first undo any change from the weight that the fit knows
            gain = np.divide(weights, own_weight, out=np.ones(len(odds)), where=member)
            odds /= gain
            ratio /= gain
        dominant = _find_dominant(distances, member)
        _to_odds(odds, ratio, member)
        untestable = distances.design_excess > 0
        broken = (distances.response_excess > 0) & ~untestable
        ratio[broken] += distances.response_excess[broken]

        if len(dominant):
            known = None if self.weights is None else own_weight[dominant]
            found = self.dominant.index.find(distances.keys.take(dominant).weighted(known))
            rows, found = dominant[found >= 0], found[found >= 0]
            odds[rows], ratio[rows] = self.dominant.leverage_odds[found], self.dominant.ratio[found]
            untestable[rows] = self.dominant.untestable[found]
            broken[rows] = self.dominant.broken[found]
        if gain is not None:
            with np.errstate(over="ignore"):
                ratio *= (1 + odds) / (1 / gain + odds)
                odds *= gain
            np.minimum(odds, LARGEST_STATISTIC, out=odds)
            np.minimum(ratio, LARGEST_STATISTIC, out=ratio)
        odds[untestable], ratio[untestable] = LARGEST_STATISTIC, 0.0

        n_unit_leverage = int(self.dominant.untestable.sum())
        return DeletedResiduals(
            odds,
            ratio,
            own_weight,
            untestable,
            broken,
            distances.design_excess,
            distances.keys.weighted(weights),
            self.fit.n_rows - n_unit_leverage,
            self.fit.rank - n_unit_leverage,
            self.fit.response_rank,
        )

    def fits_for(self, tests: DeletedResiduals) -> Iterator[tuple[IntArray, LinearFit, FloatArray]]:
        """Groups of the tested rows, each with a fit to take it out of, and its weights there.

        An overwhelming row comes with the fit of the others, or in no group if that was not kept.
        """
        apart = tests.member & _overwhelms(tests.leverage_odds, tests.t2_over_df)
        rows = np.flatnonzero(~apart)
        yield rows, self.fit, tests.own_weight[rows]
        rows = np.flatnonzero(apart)
        found = self.dominant.index.find(tests.keys.take(rows))
        for place, fit in self.dominant.refits.items():
            yield rows[found == place], fit, np.zeros(np.count_nonzero(found == place))

    def test_predictors(self, table: Table) -> DeletedResiduals:
        """Judge the predictors alone, as new rows; the table's responses are ignored."""
        p, typical = table.n_predictors, self.fit.scaling.center
        first = sum(source.shape[1] for source in table.sources)
        table = replace(
            table,
            sources=(
                *table.sources,
                np.broadcast_to(typical[p:], (len(table.sources[0]), table.n_responses)),
            ),
            columns=(*table.columns[:p], *range(first, first + table.n_responses)),
        )
        tests = self.test(table, own_weight=np.zeros(len(table)))
        nothing = np.zeros(len(table), dtype=bool)
        return replace(tests, dims=0, broken=nothing).jointly(self.fit.scaling.intercept)


def fit_leave_one_out(
    table: Table, intercept: bool, support: BoolArray | None = None, fit: LinearFit | None = None
) -> tuple[LeaveOneOutFit, DeletedResiduals]:
    """Fit the support (every row by default), and judge all rows of the table against it.

    Identical rows must be all inside the support or all outside it. ``fit`` saves a pass for a
    caller who already has ``fit_linear`` of the support.
    """
    fitted = table if support is None else table.take(support)
    fit = fit_linear(fitted, intercept) if fit is None else fit
    distances = measure(fit, table)
    weights, keys = distances.relative_weights, distances.keys
    own_weight = np.broadcast_to(1.0, len(table)) if weights is None else weights
    inside: IntArray | slice = slice(None)
    if support is not None:
        own_weight, inside = own_weight * support, np.flatnonzero(support)

    rows = _find_dominant(distances, own_weight > 0)
    index = RowIndex.of(keys.take(rows).weighted(None if weights is None else weights[rows]))
    places = rows if isinstance(inside, slice) else np.searchsorted(inside, rows)
    reference = LeaveOneOutFit(
        fit,
        RowIndex.of(keys.take(inside)),
        None if weights is None else RowIndex.of(keys.weighted(weights).take(inside)),
        None if weights is None else weights[inside],
        _refit_dominant(fitted, fit, places, index, distances.leverage[rows]),
    )
    return reference, reference._test(distances, own_weight)


def _overwhelms(odds: FloatArray, ratio: FloatArray) -> BoolArray:
    return 1 + odds > _OVERWHELMING / (1 + ratio)


def _find_dominant(distances: Distances, member: BoolArray) -> IntArray:
    return np.flatnonzero((distances.leverage + distances.residual > 1 - DOMINANT) & member)


def _to_odds(h: FloatArray, r: FloatArray, member: BoolArray) -> None:
    """In place: h/(1 - h) and r/(1 - h - r) for members, h and r/(1 + h) for other rows."""
    floor = np.finfo(float).eps  # only dominant rows reach it, and they are looked up
    for start in range(0, len(h), 2**15):
        block = slice(start, start + 2**15)
        leverage, residual, inside = h[block], r[block], member[block]
        rest = np.maximum(1 - leverage, floor)
        remainder = np.maximum(rest - residual, floor)
        if not inside.all():
            rest, remainder = np.where(inside, rest, 1.0), np.where(inside, remainder, 1 + leverage)
        leverage /= rest
        residual /= remainder


def _refit_dominant(
    table: Table, fit: LinearFit, rows: IntArray, index: RowIndex, leverage: FloatArray
) -> DominantRows:
    odds, ratio = np.zeros(len(rows)), np.zeros(len(rows))
    broken, kept = np.zeros(len(rows), dtype=bool), dict[int, LinearFit]()
    untestable = _surely_unit_leverage(table, fit, rows, leverage)
    pending = np.flatnonzero(~untestable)
    # With too few rows to test any, every row is dominant and the caller is about to say so.
    if len(pending) and fit.n_rows > fit.rank + fit.response_rank:
        refits = fits_without_each(table, fit.scaling, rows[pending])
        for place, reduced in zip(pending, refits, strict=True):
            untestable[place] = reduced.rank < fit.rank
            row = measure(reduced, table.take(rows[[place]]))
            odds[place] = row.leverage[0]
            ratio[place] = row.residual[0] / (1 + odds[place]) + row.response_excess[0]
            broken[place] = row.response_excess[0] > 0 and not untestable[place]
            if (
                not untestable[place]
                and _overwhelms(odds, ratio)[place]
                and len(kept) < _MOST_REFITS_KEPT
            ):
                kept[int(place)] = reduced
    return DominantRows(index, odds, ratio, untestable, broken, kept)


def _surely_unit_leverage(
    table: Table, fit: LinearFit, rows: IntArray, leverage: FloatArray
) -> BoolArray:
    """Rows of leverage 1, if one refit proves it for all: say, many categories seen once."""
    suspect = leverage > 1 - 1e-9
    if 1 < suspect.sum() < len(table):
        candidates = table.take(rows)
        suspect &= ~huge_rows(
            *fit.scaling.standardize(candidates), fit.scaling.root_weights(candidates)
        )
        reduced = fit_linear(table.without(rows[suspect]), fit.scaling.intercept)
        if reduced.rank == fit.rank - suspect.sum():
            return suspect
    return np.zeros(len(rows), dtype=bool)
