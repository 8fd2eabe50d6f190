"""Each column as features for the others: lines, bends, cycles and dummies."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._data.columns.zones import utc_offsets
from ..._data.profile import ColumnProfile
from ..._storage import stored
from ..._utils.arrays import BoolArray, FloatArray, IntArray
from ..._utils.stacking import stack
from ..gaussian.transforms import PowerTransform
from .marginals import Marginal, candidate_transforms

INTERCEPT, LINE, BEND, GAP, WEEK, YEAR, DAY, PRODUCT, WAVE, HOUR, MONTH = range(11)
"""Families of features. Each has a prior variance of its own in each column."""

MOST_DUMMIES = 16
"""A category with more levels acts as a random effect."""

_KNOTS = np.array([4, 12, 20, 28, 36])  # among the marginal's 41 quantiles
_FEWEST_AT_AN_END, _SHARE_AT_AN_END = 5, 0.02  # fewer rows do not show how a relation goes on
_FEWEST_GAPS = 8  # for their effect to be learned
_LINE_LIMIT = 1e3  # standardized; keeps a fill value's square finite
_STRAIGHT_REACH = 2.0  # standardized; values beyond are drawn in like a logarithm
_FEWEST_PASSES = 5  # rows for each hour or month, for it to have an effect of its own
_YEAR = 365.2425


@stored("number_features")
@dataclass(frozen=True)
class NumberFeatures:
    transform: PowerTransform
    other_transform: PowerTransform | None  # sums are straight on one scale, products on another
    limits: FloatArray  # of the training values
    known_range: FloatArray  # transformed; beyond it a relation is extrapolated
    knots: FloatArray
    quantiles: FloatArray  # distinct
    masses: FloatArray
    cycles: tuple[int, ...]
    zone: str | None
    is_time: bool
    has_gaps: bool
    means: FloatArray

    @classmethod
    def fit(
        cls, marginal: Marginal, clean: FloatArray, n_gaps: int, profile: ColumnProfile
    ) -> NumberFeatures:
        holds, is_time = profile.holds, profile.holds == "date" or profile.role == "context"
        transform, quantiles = marginal.transform, marginal.quantiles
        limits = np.array([quantiles[0], quantiles[-1]])
        if len(marginal.masses):
            limits = np.array([min(limits[0], *marginal.masses), max(limits[1], *marginal.masses)])
        knots = np.unique(quantiles[_KNOTS])
        knots = knots[(knots > quantiles[0]) & (knots < quantiles[-1])]
        others = [
            one
            for one in candidate_transforms(quantiles, marginal.step)
            if one.power != transform.power and one.power != 0.5
        ]
        found = cls(
            transform=transform,
            other_transform=others[0] if others and len(knots) and not is_time else None,
            limits=limits,
            known_range=transform.forward(limits if is_time else _dense_range(clean)),
            knots=transform.forward(knots),
            quantiles=np.unique(quantiles),
            masses=marginal.masses,
            cycles=_cycles(clean) if holds == "date" else (DAY,) * (holds == "time"),
            zone=profile.zone,
            is_time=is_time,
            has_gaps=n_gaps >= _FEWEST_GAPS,
            means=np.zeros(1),
        )
        features = Encoder([found]).encode(clean[:2000, None])[0]
        return replace(found, means=features[:, 1:].mean(axis=0))

    @cached_property
    def families(self) -> list[int]:
        sizes = {WEEK: 7, YEAR: 6, DAY: 8, HOUR: 24, MONTH: 12}
        return [
            *[LINE] * (1 + len(self.masses)),
            *[BEND] * (len(self.knots) + (self.other_transform is not None)),
            *(cycle for cycle in self.cycles for _ in range(sizes[cycle])),
            *[GAP] * self.has_gaps,
        ]

    @cached_property
    def _positions(self) -> FloatArray:
        z = self.transform.forward(self.quantiles)
        middle = z[len(z) // 2]
        z = np.arcsinh((z - middle) / _STRAIGHT_REACH)
        return (np.linspace(0, 1, len(z)) + (z - z[0]) / (np.ptp(z) or 1.0)) / 2

    def position(self, values: FloatArray) -> FloatArray:
        """From 0 to 1: between the rank and the value, so that the tails get waves of their own."""
        return np.interp(np.fmax(values, -np.inf), self.quantiles, self._positions)

    def factors(self, values: FloatArray) -> FloatArray:
        """A few smooth features, (rows, features), whose products make an interaction."""
        z = self.transform.forward(np.where(np.isnan(values), 0.0, values)).clip(-3.0, 3.0)
        u = 2 * self.position(values) - 1
        legendre = [(3 * u**2 - 1) / 2, (5 * u**2 - 3) * u / 4]
        return np.array([z, *legendre[: max(len(self.quantiles) - 2, 0)]]).T

    def cycle_features(self, days: FloatArray) -> FloatArray:
        """Shape (features, rows)."""
        local = days + utc_offsets(days, self.zone) if self.zone else days
        return np.concatenate([_cycle_features(local, cycle) for cycle in self.cycles])


@stored("level_features")
@dataclass(frozen=True)
class LevelFeatures:
    """Dummies for the first levels, which are the commonest. Any other is unknown."""

    shares: FloatArray
    has_gaps: bool

    @classmethod
    def fit(cls, counts: IntArray, n_gaps: int) -> LevelFeatures:
        count = min(len(counts), MOST_DUMMIES)
        is_covered = len(counts) > 1 and counts[:count].sum() > 0.9 * counts.sum()
        return cls(counts[: count * is_covered] / max(counts.sum(), 1), n_gaps >= _FEWEST_GAPS)

    @property
    def families(self) -> list[int]:
        return [LINE] * len(self.shares) + [GAP] * self.has_gaps

    def factors(self, values: FloatArray) -> FloatArray:
        count = 1 if len(self.shares) == 2 else min(len(self.shares), 6)
        return 2 * ((values == np.arange(count)[:, None]) - self.shares[:count, None]).T


class _Places:
    """Some features of one kind: where each stands, its source, and its knot, level or mass.

    A source is a column; but for what only numbers have, it is a place among the numbers.
    """

    def __init__(self, found: list[tuple[int, int, float]]) -> None:
        self.features, self.sources = (np.array([one[k] for one in found], np.intp) for k in (0, 1))
        self.numbers = np.array([one[2] for one in found], dtype=float)[:, None]

    def __bool__(self) -> bool:
        return len(self.features) > 0


class Encoder:
    """Computes the features of all columns at once: the intercept, and then each one's families."""

    def __init__(self, blocks: list[NumberFeatures | LevelFeatures | None]) -> None:
        self._numbers = [one for one in blocks if isinstance(one, NumberFeatures)]
        self._columns = np.flatnonzero([isinstance(one, NumberFeatures) for one in blocks])
        self._bounds = np.array(
            [[len(one.shares) if isinstance(one, LevelFeatures) else np.inf] for one in blocks]
        )
        kinds: dict[str, list[tuple[int, int, float]]] = defaultdict(list)
        means, columns, place = [0.0], [0], 0
        for j, block in enumerate(blocks):
            start = len(means)
            if isinstance(block, NumberFeatures):
                parts: list[tuple[str, Any]] = [
                    ("line", [0.0]),
                    ("equal", block.masses),
                    ("knot", block.knots),
                    ("other", [0.0] * (block.other_transform is not None)),
                ]
                for kind, numbers in parts:
                    source = j if kind == "equal" else place
                    kinds[kind] += [(start + k, source, one) for k, one in enumerate(numbers)]
                    start += len(numbers)
                kinds["cycles"] += [(start, place, 0.0)] * bool(block.cycles)
                means += np.broadcast_to(block.means, len(block.families)).tolist()
                place += 1
            elif block is not None:
                kinds["equal"] += [(start + k, j, k) for k in range(len(block.shares))]
                means += [*block.shares, *[0.0] * block.has_gaps]
            kinds["gap"] += [(len(means) - 1, j, 0.0)] * bool(block and block.has_gaps)
            columns += [j] * (len(means) - len(columns))
        self._lines, self._equals, self._knots, self._others, self._cycles, self._gaps = (
            _Places(kinds[kind]) for kind in ("line", "equal", "knot", "other", "cycles", "gap")
        )
        self._means = np.array(means)[:, None]
        self._needing_a_value = np.setdiff1d(np.arange(1, len(means)), self._gaps.features)
        self._their_columns = np.array(columns)[self._needing_a_value]
        if numbers := self._numbers:
            self._transform = stack([one.transform for one in numbers])
            self._limits = stack([one.limits for one in numbers])
            self._known_range = stack([one.known_range for one in numbers])
            self._is_time = stack([one.is_time for one in numbers])
        if self._others:
            self._other_transform: Any = stack(
                [one.other_transform for one in self._numbers if one.other_transform is not None]
            )

    def encode(self, values: FloatArray) -> tuple[FloatArray, BoolArray, FloatArray]:
        """The features, the cells that have none, and how far each lies past the training rows."""
        features, excess = np.ones((len(self._means), len(values))), np.zeros(values.T.shape)
        unknown = ~(np.abs(values.T) < self._bounds)
        if self._numbers:
            is_unknown, known = unknown[self._columns].T, values.T[self._columns].T
            known = np.where(is_unknown, self._limits[0], known)
            line = self._write_numbers(features, known)
            beyond = np.abs(line - line.clip(*self._known_range))
            excess[self._columns] = np.where(is_unknown, 0.0, beyond).T
        if equals := self._equals:
            features[equals.features] = values.T[equals.sources] == equals.numbers
        if gaps := self._gaps:
            features[gaps.features] = np.isnan(values.T[gaps.sources])
        features -= self._means
        if np.count_nonzero(unknown):
            is_blank = np.zeros(features.shape, dtype=bool)
            is_blank[self._needing_a_value] = unknown[self._their_columns]
            features[is_blank] = 0.0
        return features.T, unknown.T, excess.T

    def _write_numbers(self, features: FloatArray, known: FloatArray) -> FloatArray:
        inside = known.clip(*self._limits)
        z = self._transform.forward(inside)
        line = self._transform.forward(known).clip(-_LINE_LIMIT, _LINE_LIMIT)
        # A trend is not carried past the last date: the band widens there instead.
        features[self._lines.features] = np.where(self._is_time, z, line).T
        if knots := self._knots:
            offsets = z.T[knots.sources]
            offsets -= knots.numbers
            features[knots.features] = np.abs(offsets, out=offsets)
        if others := self._others:
            other = self._other_transform.forward(inside.T[others.sources].T)
            features[others.features] = other.clip(-30.0, 30.0).T
        for start, place in zip(self._cycles.features, self._cycles.sources, strict=True):
            cycles = self._numbers[place].cycle_features(known[:, place])
            features[start : start + len(cycles)] = cycles
        return line


def _dense_range(values: FloatArray) -> FloatArray:
    rank = min(_FEWEST_AT_AN_END - 1, int(_SHARE_AT_AN_END * len(values)))
    return np.partition(values, [rank, -1 - rank])[[rank, -1 - rank]]


def _cycles(days: FloatArray) -> tuple[int, ...]:
    """Those that the dates resolve, and go through often enough to tell from a trend."""
    span, weekdays = np.ptp(days), len(np.unique(np.floor(days) % 7))
    is_daily = np.median(np.diff(np.unique(np.floor(days)), prepend=-np.inf)) < 7
    tests = {
        WEEK: span >= 14 and weekdays > 1 and is_daily,
        YEAR: span > 1.5 * _YEAR and np.ptp((days + 30) % _YEAR) > 60,
        DAY: span > 1.5 and len(np.unique(np.round(days % 1 * 24))) > 2,
    }
    # Waves cannot follow one hour or one month that differs from its neighbours.
    tests[HOUR] = tests[DAY] and span >= _FEWEST_PASSES and len(days) >= 24 * _FEWEST_PASSES
    tests[MONTH] = tests[YEAR] and len(days) >= 12 * _FEWEST_PASSES
    return tuple(cycle for cycle, holds in tests.items() if holds)


def _cycle_features(days: FloatArray, cycle: int) -> Any:
    if cycle == WEEK:
        return np.floor(days) % 7 == np.arange(7)[:, None]
    if cycle == HOUR:
        return np.floor(days * 24 + 1e-6) % 24 == np.arange(24)[:, None]
    if cycle == MONTH:
        dates = np.floor(days.clip(-1e7, 1e7)).astype(np.int64).astype("datetime64[D]")
        return dates.astype("datetime64[M]").astype(np.int64) % 12 == np.arange(12)[:, None]
    angle = 2 * np.pi * (days % _YEAR / _YEAR if cycle == YEAR else days % 1)
    orders = np.arange(1, 4 if cycle == YEAR else 5)[:, None]
    waves = np.array([np.cos(orders * angle), np.sin(orders * angle)]) / orders
    return waves.swapaxes(0, 1).reshape(2 * len(orders), len(days))
