"""Each column as features for the others: lines, bends, cycles and dummies."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._data.columns.zones import utc_offsets
from ..._data.profile import ColumnProfile
from ..._storage import stored
from ..._utils.arrays import BoolArray, FloatArray, IntArray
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


@dataclass(frozen=True)
class Block:
    """One column's features, (rows, features), and what they cannot say."""

    features: FloatArray
    unknown: BoolArray
    excess: FloatArray  # how far a value lies beyond the training rows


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
        return replace(found, means=found.encode(clean[:2000]).features.mean(axis=0))

    @property
    def families(self) -> list[int]:
        sizes = {WEEK: 7, YEAR: 6, DAY: 8, HOUR: 24, MONTH: 12}
        return [
            *[LINE] * (1 + len(self.masses)),
            *[BEND] * (len(self.knots) + (self.other_transform is not None)),
            *(cycle for cycle in self.cycles for _ in range(sizes[cycle])),
            *[GAP] * self.has_gaps,
        ]

    def position(self, values: FloatArray) -> FloatArray:
        """From 0 to 1: between the rank and the value, so that the tails get waves of their own."""
        z = self.transform.forward(self.quantiles)
        middle = z[len(z) // 2]
        z = np.arcsinh((z - middle) / _STRAIGHT_REACH)
        places = (np.linspace(0, 1, len(z)) + (z - z[0]) / (np.ptp(z) or 1.0)) / 2
        return np.interp(np.where(np.isnan(values), -np.inf, values), self.quantiles, places)

    def factors(self, values: FloatArray) -> FloatArray:
        """A few smooth features, (rows, features), whose products make an interaction."""
        z = np.clip(self.transform.forward(np.nan_to_num(values)), -3, 3)
        u = 2 * self.position(values) - 1
        legendre = [(3 * u**2 - 1) / 2, (5 * u**2 - 3) * u / 4]
        return np.transpose([z, *legendre[: max(len(self.quantiles) - 2, 0)]])

    def encode(self, values: FloatArray) -> Block:
        unknown = ~np.isfinite(values)
        known = np.where(unknown, self.limits[0], values)
        inside = np.clip(known, *self.limits)
        z = self.transform.forward(inside)
        line = np.clip(self.transform.forward(known), -_LINE_LIMIT, _LINE_LIMIT)
        # A trend is not carried past the last date: the band widens there instead.
        parts = [z if self.is_time else line, *(known == mass for mass in self.masses)]
        parts += [np.abs(z - knot) for knot in self.knots]
        if self.other_transform is not None:
            parts.append(np.clip(self.other_transform.forward(inside), -30, 30))
        local = known + utc_offsets(known, self.zone) if self.zone and self.cycles else known
        for cycle in self.cycles:
            parts += _cycle_features(local, cycle)
        features = np.array([*parts, *[np.isnan(values)] * self.has_gaps], dtype=float).T
        features -= self.means
        features[unknown, : len(parts)] = 0.0
        excess = np.abs(line - np.clip(line, *self.known_range))
        return Block(features, unknown, np.where(unknown, 0.0, excess))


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
        return 2 * ((values[:, None] == np.arange(count)) - self.shares[:count])

    def encode(self, values: FloatArray) -> Block:
        unknown: Any = ~(values < len(self.shares))
        dummies = (values[:, None] == np.arange(len(self.shares))) - self.shares
        dummies[unknown] = 0.0
        features = np.c_[dummies, np.isnan(values)] if self.has_gaps else dummies
        return Block(features, unknown, np.zeros(len(values)))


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


def _cycle_features(days: FloatArray, cycle: int) -> list[Any]:
    if cycle == WEEK:
        return [np.floor(days) % 7 == weekday for weekday in range(7)]
    if cycle == HOUR:
        return list(np.floor(days * 24 + 1e-6) % 24 == np.arange(24)[:, None])
    if cycle == MONTH:
        dates = np.floor(np.clip(days, -1e7, 1e7)).astype(np.int64).astype("datetime64[D]")
        return list(dates.astype("datetime64[M]").astype(np.int64) % 12 == np.arange(12)[:, None])
    angle = 2 * np.pi * (days % _YEAR / _YEAR if cycle == YEAR else days % 1)
    orders = range(1, 4 if cycle == YEAR else 5)
    return [wave(k * angle) / k for k in orders for wave in (np.cos, np.sin)]
