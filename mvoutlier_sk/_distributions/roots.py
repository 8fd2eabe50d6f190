"""Many bracketed roots at once."""

from collections.abc import Callable

import numpy as np

from .._utils.arrays import FloatArray, IntArray

_MOST_STEPS = 200


def solve_increasing(
    function: Callable[[FloatArray, IntArray], FloatArray],
    low: FloatArray,
    high: FloatArray,
    tolerance: float = 1e-12,
) -> FloatArray:
    """Where each of many increasing functions crosses zero, or the end that is nearest to that.

    ``function(x, which)`` evaluates the functions numbered ``which``. A root is found when the
    value is within ``tolerance`` of zero. This is Anderson and Björck's false position.
    """
    which: IntArray = np.arange(len(low))
    at_low, at_high = function(low, which), function(high, which)
    roots = np.where(at_low >= 0, low, high)
    which = which[(at_low < 0) & (at_high > 0)]
    old, at_old, new, at_new = low[which], at_low[which], high[which], at_high[which]
    for _ in range(_MOST_STEPS):
        if not len(which):
            break
        x = new + (old - new) * (at_new / (at_new - at_old))
        value = function(x, which)
        roots[which] = x
        crossed = (value > 0) != (at_new > 0)
        damping = 1 - value / at_new
        at_old = np.where(crossed, at_new, at_old * np.where(damping > 0.1, damping, 0.5))
        old = np.where(crossed, new, old)
        going = (np.abs(value) > tolerance) & (np.abs(x - old) > 1e-14 * np.abs(x))
        which, old, at_old = which[going], old[going], at_old[going]
        new, at_new = x[going], value[going]
    return roots


def critical_value(log_sf: Callable[[FloatArray], FloatArray], log_level: float) -> float:
    """The positive x at which one decreasing log tail probability equals ``log_level``."""
    grid = np.geomspace(1e-20, 1e8, 29)
    first_below = int(np.clip(np.count_nonzero(log_sf(grid) > log_level), 1, len(grid) - 1))
    low, high = grid[[first_below - 1]], grid[[first_below]]
    return float(solve_increasing(lambda x, _: log_level - log_sf(x), low, high)[0])
