"""Power transforms of a column: the identity, the square root and the logarithm."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._storage import stored
from ..._utils.arrays import FloatArray, typical_size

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

    def forward(self, y: FloatArray) -> FloatArray:
        with np.errstate(over="ignore"):
            if self.power != 1:
                size = np.minimum(np.abs(y + self.shift) / self.offset, _LIMIT)
                powered = np.sqrt(size + 1) - 1 if self.power else np.log1p(size)
                y = np.sign(y + self.shift) * powered
            return np.minimum(np.maximum((y - self.center) / self.unit, -_LIMIT), _LIMIT)

    def backward(self, scaled: FloatArray) -> FloatArray:
        with np.errstate(over="ignore"):
            powered = scaled * self.unit + self.center
            if self.power == 1:
                return powered
            size = (np.abs(powered) + 1) ** 2 - 1 if self.power else np.expm1(np.abs(powered))
            return np.sign(powered) * size * self.offset - self.shift

    def log_slope(self, y: FloatArray) -> FloatArray:
        if self.power == 1:
            return np.full(np.shape(y), -np.log(self.unit))
        log_size = np.log(np.abs(y + self.shift) + self.offset) - np.log(self.offset)
        return (self.power - 1) * log_size + np.log((self.power or 1) / self.offset / self.unit)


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
