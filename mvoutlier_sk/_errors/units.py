"""The conversions between units that get mixed in one column."""

import numpy as np

from .._utils.arrays import FloatArray

# A factor and an offset, the unit that they give, the unit that they start from, and how often the
# two get mixed, so that a rare conversion does not win by a rounding.
_CONVERSIONS = [
    (2.54, 0.0, "centimetres", "inches", 1.0),
    (2.20462262, 0.0, "pounds", "kilograms", 1.0),
    (1.609344, 0.0, "kilometres", "miles", 0.5),
    (3.28083990, 0.0, "feet", "metres", 0.5),
    (3.785411784, 0.0, "litres", "gallons", 0.1),
    (4.184, 0.0, "kilojoules", "kilocalories", 0.1),
    (7.0, 0.0, "days", "weeks", 0.05),
    (10.7639104, 0.0, "square feet", "square metres", 0.05),
    (12.0, 0.0, "months", "years", 0.2),
    (18.016, 0.0, "mg/dL", "mmol/L", 0.05),
    (24.0, 0.0, "hours", "days", 0.1),
    (25.4, 0.0, "millimetres", "inches", 0.1),
    (28.3495231, 0.0, "grams", "ounces", 0.1),
    (60.0, 0.0, "seconds", "minutes", 0.5),
    (453.59237, 0.0, "grams", "pounds", 0.1),
    (1000.0, 0.0, "grams", "kilograms", 2.0),
    (3600.0, 0.0, "seconds", "hours", 0.1),
    (1e6, 0.0, "units", "millions", 0.1),
    (1.8, 32.0, "degrees Fahrenheit", "degrees Celsius", 0.5),
    (1.0, 273.15, "kelvins", "degrees Celsius", 0.2),
]
_BOTH_WAYS = _CONVERSIONS + [(1 / a, -b / a, old, new, w) for a, b, new, old, w in _CONVERSIONS]

FACTORS: FloatArray = np.array([one[0] for one in _BOTH_WAYS])
OFFSETS: FloatArray = np.array([one[1] for one in _BOTH_WAYS])
WEIGHTS: FloatArray = np.array([one[4] for one in _BOTH_WAYS])


def describe_conversion(factor: float, offset: float) -> str:
    """Such as "2.205 times too large, as pounds among kilograms are"."""
    is_it = np.isclose(FACTORS, factor, rtol=1e-6) & np.isclose(OFFSETS, offset, rtol=1e-6)
    names = [_BOTH_WAYS[place][2:4] for place in np.flatnonzero(is_it)]
    example = "{} among {}".format(*names[0]) if names else ""
    if offset:
        return f"off as {example} are"
    size = f"{max(factor, 1 / factor):,.4g} times too {'large' if factor > 1 else 'small'}"
    return size.replace("1e+06", "a million") + f", as {example} are" * bool(example)
