"""Comparing a batch's numbers with a training column's: by their deciles, and by their step."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .._storage import stored
from .._utils.arrays import FloatArray

FEWEST_ROWS = 20
"""Fewer values say nothing about a whole column."""

_DECILES = np.arange(1, 10) / 10
_PERIODS = (64, 16, 4)  # the training rows are cut into so many, to see how batches vary
_MANY_ZEROS = 0.25  # zeros look the same in every unit, and so many would hide the other values
_USUAL_DRIFT = 0.25  # in spreads: a shift that any column may show, however steady it has been
_LARGEST = 1e150


@stored("column_distribution")
@dataclass(frozen=True)
class Distribution:
    """Distances are on the scale of asinh(value / ``size``), where a factor is a shift."""

    deciles: FloatArray
    limits: FloatArray  # without the most extreme hundredth at each end
    size: float
    omits_zeros: bool
    step: float
    period_rows: FloatArray  # ascending
    drifts: FloatArray  # the farthest that a period of so many rows lay from all the rows
    has_trend: bool

    @classmethod
    def fit(cls, values: FloatArray, stride: float) -> Distribution | None:
        """``values`` are in order of time, and each stands for ``stride`` rows."""
        values = values[np.abs(values) < _LARGEST]
        nonzero = values[values != 0]
        if len(nonzero) < FEWEST_ROWS:
            return None
        omits_zeros = len(nonzero) < (1 - _MANY_ZEROS) * len(values)
        values = nonzero if omits_zeros else values
        ordered = np.sort(values)
        size = max(float(deciles_of(np.sort(np.abs(nonzero)))[0]), 1 / _LARGEST)
        scaled, whole = np.arcsinh(values / size), np.arcsinh(deciles_of(ordered) / size)
        counts = sorted({min(count, len(values) // FEWEST_ROWS) for count in _PERIODS})[::-1]
        periods = [_deciles_by_period(scaled, count) for count in counts]
        trim, steps = len(ordered) // 100, np.diff(periods[-1][:, 4])
        return cls(
            deciles=deciles_of(ordered),
            limits=ordered[[trim, -1 - trim]],
            size=size,
            omits_zeros=omits_zeros,
            step=find_step(ordered),
            period_rows=len(values) * stride / np.array(counts),
            drifts=np.array([np.abs(one - whole).mean(axis=1).max() for one in periods]),
            has_trend=bool(abs(steps.sum()) > 0.5 * (whole[-1] - whole[0])),
        )

    def scaled(self, values: FloatArray) -> FloatArray:
        return np.asarray(np.arcsinh(np.clip(values, -_LARGEST, _LARGEST) / self.size))

    @property
    def spread(self) -> float:
        """As a standard deviation; and not 0 for a column that hardly varies."""
        low, high = self.scaled(self.deciles[[0, -1]])
        least, greatest = self.scaled(self.limits)
        return float(max((high - low) / 2.56, (greatest - least) / 8, 1e-6))

    def comparable(self, ordered: FloatArray) -> FloatArray:
        return ordered[ordered != 0] if self.omits_zeros else ordered

    def distance(self, deciles: FloatArray) -> FloatArray:
        """Of any deciles, along the last axis, from the training column's."""
        return np.asarray(np.abs(self.scaled(deciles) - self.scaled(self.deciles)).mean(axis=-1))

    def tolerance(self, count: int) -> float:
        """The distance that so many sound values may have, by drift and by chance."""
        drift = np.interp(math.log(count), np.log(self.period_rows), self.drifts)
        return float(max(drift, self.spread * _USUAL_DRIFT) + self.spread / math.sqrt(count))


def deciles_of(ordered: FloatArray) -> FloatArray:
    """Along the last axis, which is sorted."""
    return ordered[..., (_DECILES * ordered.shape[-1]).astype(np.intp)]


def _deciles_by_period(values: FloatArray, count: int) -> FloatArray:
    return deciles_of(np.sort(values[len(values) % count :].reshape(count, -1), axis=1))


def find_step(ordered: FloatArray) -> float:
    """The greatest common divisor of the gaps between values, by Euclid; 0 if there is none."""
    central = ordered[len(ordered) // 20 : len(ordered) - len(ordered) // 20]
    noise = 1e-11 * max(abs(central[0]), abs(central[-1]))
    gaps = np.diff(central)
    gaps = np.sort(gaps[gaps > noise])
    if len(gaps) < 3:
        return 0.0
    step = float(gaps[0])
    for gap in gaps[1 :: len(gaps) // 20 + 1].tolist():
        while (rest := abs(math.remainder(gap, step))) > noise:
            gap, step = step, rest
    return step if step > 1e3 * noise else 0.0
