"""How fast a fit loses its knowledge beyond the values that it was trained on."""

import numpy as np

from ..._utils.arrays import FloatArray
from .design import Basis, Design
from .features import BEND, LINE, WAVE, NumberFeatures

_SLOPE_DOUBT = 0.15  # beyond its range, a line holds to within this share of the way
_PERIODS = 24
_CAUTION = 1.5  # on a walk's variance, of which a series holds only a few independent steps


def variance_growth(
    basis: Basis,
    design: Design,
    contributions: FloatArray,
    coefficients: FloatArray,
    values: FloatArray,
    target: FloatArray,
    mean: FloatArray,
) -> FloatArray:
    """``NumberModel.growth``, from each feature's contribution to the mean of the clean rows."""
    growth = np.zeros((4, len(design.inputs)))
    is_trend = np.isin(design.families, [LINE, BEND, WAVE])
    for place, j in enumerate(design.inputs.tolist()):
        block = basis.blocks[j]
        if not isinstance(block, NumberFeatures):
            continue
        own = np.flatnonzero(is_trend & (design.parents[0] == j))
        effect = contributions[:, own].sum(axis=1)
        if block.is_time:
            seen = np.isfinite(values[:, j])
            times = block.transform.forward(np.clip(values[seen, j], *block.limits))
            growth[:2, place] = _wandering(times, (effect + target - mean)[seen])
            growth[2:, place] = _wandering(times, target[seen])
        else:
            bends = np.var(effect - contributions[:, own[0]])
            growth[1, place] = (_SLOPE_DOUBT * coefficients[own[0]]) ** 2 + bends
            # A value that continues the line is inside the support, however far out.
            growth[3, place] = coefficients[own[0]] ** 2 / 4
    return growth


def _wandering(times: FloatArray, series: FloatArray) -> tuple[float, float]:
    """The variance of a random walk's step in unit time, and the square of the trend."""
    span = float(np.ptp(times)) if len(times) else 0.0
    if not span:
        return 0.0, 0.0
    periods = np.round((times - times.min()) / span * (_PERIODS - 1))
    periods = np.unique(periods, return_inverse=True)[1]
    counts = np.bincount(periods)
    when, level = (np.bincount(periods, part) / counts for part in (times, series))
    # The means of a series that stays put differ too, by their own noise.
    noise = np.sum((series - level[periods]) ** 2) / max(len(series) - len(counts), 1) / counts
    rates = [
        np.mean(((level[k:] - level[:-k]) ** 2 - noise[k:] - noise[:-k]) / (when[k:] - when[:-k]))
        for k in range(1, min(len(when), _PERIODS // 4 + 1))
    ]
    rate = np.mean(rates[len(rates) // 2 :])  # the longer lags, which averaging shortens least
    trend = ((level[-1] - level[0]) ** 2 - noise[-1] - noise[0]) / (when[-1] - when[0]) ** 2
    return _CAUTION * max(float(rate), 0.0), max(float(trend), 0.0)
