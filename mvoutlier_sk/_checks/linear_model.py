"""Run every check of the linear normal model."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import stats

from .._utils.arrays import BoolArray, FloatArray
from . import statistics
from .clusters import high_leverage_cluster, is_counter, level_shifts
from .findings import FITTED, Finding, strongest
from .gathering import calendar_of, find_gathering, ranges_of
from .point_masses import find_point_masses, measurement_resolution
from .statistics import orthonormal, ranks_of, shapes

_FEWEST_FLAGS = 3
_MOST_CONDITIONED = 12  # responses; each one's test given the others costs their square
_EXACT = 1e-7  # residuals below this share of a response's spread are rounding
_LIMIT = 1e6  # standardized; keeps a fill value's square finite

Test = tuple[str, float, float]


@dataclass(frozen=True)
class CheckedRows:
    """A regression's rows, as (columns, rows), in an order that depends on their values alone."""

    predictors: FloatArray
    responses: FloatArray
    names: list[str]  # of the predictors, then of the responses
    flagged: BoolArray
    intercept: bool = True
    weights: FloatArray | None = None
    dates: tuple[int, ...] = ()  # predictors
    dummies: tuple[int, ...] = ()  # predictors that stand for a category's levels
    left_out: dict[str, FloatArray] = field(default_factory=dict)  # categories, as codes
    positions: FloatArray | None = None  # in the caller's table, to test its order too


def check_linear_model(rows: CheckedRows) -> list[Finding]:
    fit = _KeptFit(rows)
    findings = [
        strongest("curvature", fit.curvature()),
        strongest("spread", fit.spread()),
        strongest("skew", ((name, *statistics.skew_test(z)) for name, z in fit.errors)),
        strongest(
            "heavy_tails", ((name, *statistics.heavy_tail_test(z)) for name, z in fit.errors)
        ),
        strongest("pile", _point_masses(rows)),
        strongest("regime", fit.regimes()),
        strongest("dependence", fit.dependence()),
    ]
    return findings + [strongest("category", fit.categories())] * bool(rows.left_out)


def _gathering_test(flagged: BoolArray, groups: FloatArray) -> tuple[float, float]:
    found = find_gathering(flagged, groups)
    return found.ratio, found.pvalue


def _point_masses(rows: CheckedRows) -> Iterator[Test]:
    for name, y in zip(rows.names[len(rows.predictors) :], rows.responses, strict=True):
        yield name, 0.0, 1.0
        for mass in find_point_masses(y, measurement_resolution(y)):
            if mass.is_self_evident or len(mass.adjoining):
                pair = mass.count + mass.neighbor_count
                yield name, mass.share, stats.binom.sf(mass.count - 1, pair, 0.5)


@dataclass(frozen=True)
class _Residuals:
    """Of one response, given the predictors, or given the other responses as well."""

    name: str
    values: FloatArray
    fitted: FloatArray
    design: FloatArray  # orthonormal
    is_conditional: bool

    @cached_property
    def studentized(self) -> FloatArray:
        """NaN for a row that the fit passes through."""
        room = 1 - np.einsum("ij,ij->j", self.design, self.design)
        return self.values / self.values.std() / np.sqrt(np.where(room > 1e-6, room, np.nan))


class _KeptFit:
    """Least squares on the rows that are not flagged."""

    def __init__(self, rows: CheckedRows) -> None:
        self.rows, self.kept = rows, ~rows.flagged
        self.root = (
            np.ones(self.kept.sum()) if rows.weights is None else np.sqrt(rows.weights[self.kept])
        )
        self.root /= np.median(self.root)
        self.x, self.y = (self._standardize(part) for part in (rows.predictors, rows.responses))
        constant = np.ones((int(rows.intercept), len(self.root)))
        self.design = _span(np.vstack([constant, self.x[:, self.kept]]) * self.root)
        self.ranks = [ranks_of(column[self.kept]) for column in rows.predictors]
        self.residuals = list(self._residuals())

    def _standardize(self, columns: FloatArray) -> FloatArray:
        kept = columns[:, self.kept]
        center = np.median(kept, axis=1, keepdims=True) * self.rows.intercept
        scale = np.abs(kept / 2 - center / 2).max(axis=1, keepdims=True, initial=0.0)
        with np.errstate(over="ignore"):
            return np.clip(
                (columns / 2 - center / 2) / np.where(scale > 0, scale, 1), -_LIMIT, _LIMIT
            )

    def _residuals(self) -> Iterator[_Residuals]:
        y, names = self.y[:, self.kept] * self.root, self.rows.names[len(self.x) :]
        errors = _without(self.design, y)
        varies = np.flatnonzero(errors.std(axis=1) > _EXACT * y.std(axis=1) + 1e-14)
        if len(self.root) < len(self.design) + len(varies) + 4:
            return
        for j in varies:
            yield _Residuals(names[j], errors[j], (y - errors)[j] / self.root, self.design, False)
        for j in varies if 1 < len(varies) <= _MOST_CONDITIONED else ():
            others = _span(errors[varies[varies != j]])
            rest = _without(others, errors[j])
            if rest.std() > 1e-4 * errors[j].std():
                design = np.vstack([self.design, others])
                yield _Residuals(names[j], rest, (errors[j] - rest) / self.root, design, True)

    @cached_property
    def errors(self) -> list[tuple[str, FloatArray]]:
        pairs = [(one.name, one.studentized[~np.isnan(one.studentized)]) for one in self.residuals]
        return [(name, z) for name, z in pairs if len(z) and z.std() > 1e-9]

    def _columns(self) -> Iterator[tuple[str, FloatArray, list[_Residuals]]]:
        """What residuals are set against: each predictor, and their own fitted values."""
        plain = [one for one in self.residuals if not one.is_conditional]
        for name, ranks in zip(self.rows.names, self.ranks, strict=False):
            yield name, ranks, plain
        for one in self.residuals:
            if len(self.x) > 1 or one.is_conditional:
                yield FITTED + one.name, ranks_of(np.round(one.fitted, 10)), [one]

    def curvature(self) -> Iterator[Test]:
        for name, ranks, residuals in self._columns():
            if residuals and ((ranks > ranks.min()) & (ranks < ranks.max())).any():
                design, curves = residuals[0].design, shapes(ranks) * self.root
                terms = orthonormal(_without(design, curves), 10 * float(np.linalg.norm(curves)))
                for one in residuals:
                    dof = len(ranks) - len(design)
                    yield name, *statistics.added_terms_test(one.values, terms, dof)

    def spread(self) -> Iterator[Test]:
        sizes = {
            id(one): statistics.size_scores(np.nan_to_num(one.studentized, nan=0.67))
            for one in self.residuals
        }
        for name, ranks, residuals in self._columns():
            curves = shapes(ranks)[:2]
            terms = orthonormal(
                curves - curves.mean(axis=1, keepdims=True), float(np.linalg.norm(curves))
            )
            for scores in (sizes[id(one)] for one in residuals):
                if scores.any():
                    yield name, *statistics.added_terms_test(scores, terms, len(ranks) - 1)

    def regimes(self) -> Iterator[Test]:
        """Errors strike anywhere, or form a cluster at a distance. A second population adjoins."""
        rows = self.rows
        if rows.flagged.sum() < _FEWEST_FLAGS:
            return
        # A group that a level or the calendar names is a population, however far away it lies.
        for name, groups in self._named_groups():
            yield name, *_gathering_test(rows.flagged, groups)
        near = ~high_leverage_cluster(rows.predictors, rows.flagged)
        times = [j for j, x in enumerate(rows.predictors) if j in rows.dates or is_counter(x)]
        design = np.vstack([np.ones((int(rows.intercept), len(near))), self.x]).T
        slopes = np.linalg.lstsq(design[self.kept], self.y.T[self.kept], rcond=1e-10)[0]
        fitted = (design @ slopes).T
        for j in times:
            for errors in self.y - fitted:
                near &= ~level_shifts(rows.predictors[j], errors)
        if (flagged := rows.flagged[near]).sum() < _FEWEST_FLAGS:
            return
        columns = [*rows.predictors, *np.round(fitted, 10)][
            : len(rows.names) if len(self.x) > 1 else len(self.x)
        ]
        for j, column in enumerate(columns):
            name = rows.names[j] if j < len(self.x) else FITTED + rows.names[j]
            if j not in rows.dummies:
                yield name, *_gathering_test(flagged, ranges_of(column[near], flagged.sum()))

    def _named_groups(self) -> Iterator[tuple[str, FloatArray]]:
        rows = self.rows
        yield from rows.left_out.items()
        for j in rows.dummies:
            yield rows.names[j], rows.predictors[j]
        for j in rows.dates:
            yield from ((rows.names[j], groups) for _, groups in calendar_of(rows.predictors[j]))

    def dependence(self) -> Iterator[Test]:
        orders = {
            name: ranks
            for j, (name, ranks) in enumerate(zip(self.rows.names, self.ranks, strict=False))
            if j in self.rows.dates or 2 * len(np.unique(ranks)) > len(ranks)
        }
        if self.rows.positions is not None:
            orders["row order"] = self.rows.positions[self.kept]
        for name, ranks in orders.items():
            order = np.argsort(ranks, kind="stable")
            for one in self.residuals:
                if not one.is_conditional:
                    # Copies of a row are neighbours, and show nothing.
                    series = one.values[order]
                    moves = np.abs(np.diff(series, prepend=np.inf)) > 1e-9 * series.std()
                    yield name, *statistics.neighbor_test(series[moves])

    def categories(self) -> Iterator[Test]:
        for name, codes in self.rows.left_out.items():
            known = codes[self.kept] >= 0
            for one in self.residuals:
                if not one.is_conditional:
                    yield name, *statistics.level_test(one.values[known], codes[self.kept][known])


def _span(vectors: FloatArray) -> FloatArray:
    """Twice, since one pass through the cross-products loses half of the digits."""
    sizes = np.linalg.norm(vectors, axis=1)
    return orthonormal(orthonormal(vectors[sizes > 0] / sizes[sizes > 0, None]))


def _without(design: FloatArray, vectors: FloatArray) -> FloatArray:
    return vectors - (vectors @ design.T) @ design
