"""Tail probabilities from a cumulant generating function K."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from .._utils.arrays import FloatArray

ComplexArray = NDArray[np.complexfloating[Any, Any]]

# A hyperbola that leans 22.5° to the right: the trapezoid rule then errs by about 1e-10.
_STEP = 0.1
_NODES = _STEP * np.arange(81)
_LEAN = np.tan(np.pi / 8)
_PATH = _LEAN * (np.cosh(_NODES) - 1) + 1j * np.sinh(_NODES)
_PATH_WEIGHTS = (_LEAN * np.sinh(_NODES) + 1j * np.cosh(_NODES)) * _STEP / np.pi
_NEAR_THE_MEAN = 0.03
_PATH_WEIGHTS[0] /= 2


def contour_log_tail(
    exponent: Callable[[ComplexArray], ComplexArray], crossing: FloatArray, width: FloatArray
) -> FloatArray:
    """log P(T > x) where ``crossing`` is positive and log P(T ≤ x) where it is negative.

    T is a positive variable whose K has its singularities on the positive real axis.
    ``exponent(s)`` is K(s) - s x for s of shape (len(crossing), nodes). The contour meets the
    real axis at ``crossing``, best at the saddlepoint. ``width`` is the least of 1/√K'' there
    and the distances from there to 0 and to the first singularity.
    """
    s = crossing[:, None] + width[:, None] * _PATH
    values = exponent(s)
    peak = values[:, 0].real
    integral = (np.exp(values - peak[:, None]) / s * _PATH_WEIGHTS).imag.sum(axis=1)
    return peak + np.log(np.abs(integral * width))


def saddlepoint_deviate(
    exponent: FloatArray, score: FloatArray, skewness: FloatArray | float
) -> FloatArray:
    """Barndorff-Nielsen's z with P(T > x) ≈ Φ(-z), from K(s) - s x and s √K''(s) at the saddle.

    T's skewness matters only near its mean, where the formula is 0/0 and its limit takes over.
    """
    near = np.abs(score) < _NEAR_THE_MEAN
    root = np.copysign(np.sqrt(np.maximum(-2 * exponent, 1e-6)), score)
    correction = np.log(np.where(near, 1.0, score / root)) / root
    return np.where(near, score + skewness / 6, root + correction)


def saddlepoint_tail(exponent: FloatArray, score: FloatArray, skewness: FloatArray) -> FloatArray:
    """The same as log P(T > x)."""
    return special.log_ndtr(-saddlepoint_deviate(exponent, score, skewness))
