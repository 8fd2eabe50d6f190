"""A second mode: a large minority of values that lie apart from the rest."""

import numpy as np

from .._utils.arrays import BoolArray, FloatArray, typical_size

_SHARES, _FEWEST = (0.05, 0.45), 8
_TRIMMED = 0.02  # at either end, so that a few gross errors do not decide the split


def second_mode(values: FloatArray, separation: float, least_scale: float = 0.0) -> BoolArray:
    """The minority of Otsu's (1979) split, if ``separation`` robust deviations part the two."""
    none, n = np.zeros(len(values), dtype=bool), len(values)
    sizes = np.arange(1, n)
    minority = np.minimum(sizes, n - sizes)
    if not (allowed := minority >= max(_SHARES[0] * n, _FEWEST)).any():
        return none
    ordered = np.sort(np.clip(values, *np.quantile(values, [_TRIMMED, 1 - _TRIMMED])))
    sums = np.cumsum(ordered - ordered.mean())[:-1]
    size = 1 + int(np.where(allowed, sums**2 / (sizes * (n - sizes)), -1).argmax())
    parts = ordered[:size], ordered[size:]
    centers = [np.median(part) for part in parts]
    scales = [
        typical_size(part - center) if np.ptp(part) else 0.0
        for part, center in zip(parts, centers, strict=True)
    ]
    is_apart = centers[1] - centers[0] > separation * max(float(np.mean(scales)), least_scale)
    if not is_apart or min(size, n - size) > _SHARES[1] * n or min(scales) < max(scales) / 4:
        return none
    return (values >= ordered[size]) == (2 * size > n)
