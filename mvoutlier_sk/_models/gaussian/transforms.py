"""Power transforms of a column: the identity, the square root and the logarithm."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..._storage import stored
from ..._utils.arrays import FloatArray, typical_size
from ..._utils.stacking import either

_POWERS = (1.0, 0.5, 0.0)
_MOSTLY_POSITIVE = 0.8  # the rest may be negative sentinels
_LIMIT = 1e100


@stored("response_scale")
@dataclass(frozen=True)
class PowerTransform:
    """A signed Box-Cox power of y + shift, standardized. It is finite for any finite y."""

    power: float
    shift: float
    offset: float
    center: float = 0.0
    unit: float = 1.0

    @cached_property
    def is_straight(self) -> bool:
        return self.power == 1

    @cached_property
    def is_root(self) -> bool:
        return self.power == 0.5

    @cached_property
    def log_slope_at_zero(self) -> float:
        if self.is_straight:
            return float(-np.log(self.unit))
        return float(np.log((self.power or 1) / self.offset / self.unit))

    def forward(self, y: FloatArray) -> FloatArray:
        with np.errstate(over="ignore"):
            powered = either(self.is_straight, lambda: y, lambda: self._powered(y + self.shift))
            return np.minimum(np.maximum((powered - self.center) / self.unit, -_LIMIT), _LIMIT)

    def backward(self, scaled: FloatArray) -> FloatArray:
        with np.errstate(over="ignore"):
            powered = scaled * self.unit + self.center
            return either(self.is_straight, lambda: powered, lambda: self._unpowered(powered))

    def log_slope(self, y: FloatArray) -> FloatArray:
        def bend() -> Any:
            log_size = np.log(np.abs(y + self.shift) + self.offset) - np.log(self.offset)
            return (self.power - 1) * log_size

        return (
            either(self.is_straight, lambda: np.zeros(np.shape(y)), bend) + self.log_slope_at_zero
        )

    def _powered(self, y: FloatArray) -> Any:
        size = np.minimum(np.abs(y) / self.offset, _LIMIT)
        powered = either(self.is_root, lambda: np.sqrt(size + 1) - 1, lambda: np.log1p(size))
        return np.sign(y) * powered

    def _unpowered(self, powered: FloatArray) -> Any:
        size = np.abs(powered)
        size = either(self.is_root, lambda: (size + 1) ** 2 - 1, lambda: np.expm1(size))
        return np.sign(powered) * size * self.offset - self.shift


def candidate_transforms(y: FloatArray, resolution: float) -> list[PowerTransform]:
    """``y`` holds no point mass, and rounded values are jittered over their interval."""
    positive = y[y > resolution / 2]
    shift = resolution / 2 if (np.abs(y) <= resolution / 2).any() else 0.0
    is_size = np.mean(y >= -resolution / 2) >= _MOSTLY_POSITIVE and len(positive)
    offset = max(shift, float(np.quantile(positive, 0.05)) / 20) if is_size else 1.0
    transforms = []
    for power in _POWERS if is_size else _POWERS[:1]:
        powered = PowerTransform(power, shift, offset).forward(y) if power != 1 else y
        center = float(np.quantile(powered, 0.5, method="lower"))
        transforms.append(
            PowerTransform(power, shift, offset, center, typical_size(powered - center))
        )
    return transforms
