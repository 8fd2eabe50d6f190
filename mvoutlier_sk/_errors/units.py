"""The conversions between units that get mixed in one column."""

import numpy as np

from .._utils.arrays import FloatArray

# A factor and an offset, the unit that they give, and the unit that they start from.
_CONVERSIONS = [
    (2.54, 0.0, "centimetres", "inches"),
    (2.20462262, 0.0, "pounds", "kilograms"),
    (1.609344, 0.0, "kilometres", "miles"),
    (3.28083990, 0.0, "feet", "metres"),
    (3.785411784, 0.0, "litres", "gallons"),
    (4.184, 0.0, "kilojoules", "kilocalories"),
    (7.0, 0.0, "days", "weeks"),
    (10.7639104, 0.0, "square feet", "square metres"),
    (12.0, 0.0, "months", "years"),
    (18.016, 0.0, "mg/dL", "mmol/L"),
    (24.0, 0.0, "hours", "days"),
    (25.4, 0.0, "millimetres", "inches"),
    (28.3495231, 0.0, "grams", "ounces"),
    (60.0, 0.0, "seconds", "minutes"),
    (453.59237, 0.0, "grams", "pounds"),
    (1000.0, 0.0, "grams", "kilograms"),
    (3600.0, 0.0, "seconds", "hours"),
    (1e6, 0.0, "units", "millions"),
    (1.8, 32.0, "degrees Fahrenheit", "degrees Celsius"),
    (1.0, 273.15, "kelvins", "degrees Celsius"),
]
_BOTH_WAYS = _CONVERSIONS + [(1 / a, -b / a, old, new) for a, b, new, old in _CONVERSIONS]

FACTORS: FloatArray = np.array([one[0] for one in _BOTH_WAYS])
OFFSETS: FloatArray = np.array([one[1] for one in _BOTH_WAYS])
# The likeliest come first in the list, and a rare one must not win by a rounding.
WEIGHTS: FloatArray = np.tile(
    [
        1,
        1,
        0.5,
        0.5,
        0.1,
        0.1,
        0.05,
        0.05,
        0.2,
        0.05,
        0.1,
        0.1,
        0.1,
        0.5,
        0.1,
        2,
        0.1,
        0.1,
        0.5,
        0.2,
    ],
    2,
)


def describe_conversion(factor: float, offset: float) -> str:
    """Such as "2.205 times too large, as pounds among kilograms are"."""
    names = [one[2:] for one in _BOTH_WAYS if np.allclose(one[:2], (factor, offset), rtol=1e-6)]
    example = "{} among {}".format(*names[0]) if names else ""
    if offset:
        return f"off as {example} are"
    size = f"{max(factor, 1 / factor):,.4g} times too {'large' if factor > 1 else 'small'}"
    return size.replace("1e+06", "a million") + f", as {example} are" * bool(example)
