"""The spellings of common units, so that "12 ounces" is "12 oz" and "3.6 kg" is not "3.6 g"."""

# For each quantity, the size of each unit and its spellings. A plural's s is left out.
_QUANTITIES = {
    "mass": {
        1e-6: "µg μg ug mcg microgram",
        1e-3: "mg milligram",
        1.0: "g gr gm gram gramme",
        1e3: "kg kgs kilo kilogram",
        28.349523125: "oz ozs ounce",
        453.59237: "lb lbs pound",
    },
    "length": {
        1e-3: "mm millimeter millimetre",
        1e-2: "cm centimeter centimetre",
        1.0: "m meter metre",
        1e3: "km kms kilometer kilometre",
        0.0254: "in inch inche",
        0.3048: "ft foot feet",
        0.9144: "yd yds yard",
        1609.344: "mi mile",
    },
    "volume": {1e-3: "ml cc milliliter millilitre", 1e-2: "cl", 0.1: "dl", 1.0: "l liter litre"},
    "time": {
        1e-3: "ms msec millisecond",
        1.0: "s sec second",
        60.0: "min minute",
        3600.0: "h hr hrs hour",
        86400.0: "d day",
        604800.0: "wk wks week",
    },
    "age": {1.0: "mo mos month", 12.0: "y yr yrs year"},
    "share": {1.0: "% pct percent", 0.1: "‰"},
    "dollars": {1.0: "$ us$ usd dollar"},
    "euros": {1.0: "€ eur euro"},
    "sterling": {1.0: "£ gbp"},
}
_UNITS = {
    spelling: (quantity, size)
    for quantity, sizes in _QUANTITIES.items()
    for size, spellings in sizes.items()
    for spelling in spellings.split()
}
_MAGNITUDES = {"k": 1e3, "K": 1e3, "thousand": 1e3, "M": 1e6, "mn": 1e6, "million": 1e6}
_MAGNITUDES |= {"B": 1e9, "bn": 1e9, "billion": 1e9, "hundred": 100.0, "dozen": 12.0}


def unit_key(text: str) -> str:
    """A unit without its case, its full stop and its plural."""
    key = text.strip().rstrip(".").lower()
    return key.removesuffix("s") if len(key) > 3 and key[-2].isalpha() else key


def is_magnitude(suffix: str) -> bool:
    return suffix.strip() in _MAGNITUDES


def looks_like_unit(suffix: str) -> bool:
    """Whether this follows a number as a unit would. The "x" of "12x" is a slip of the hand."""
    if not suffix or (unit_key(suffix) in _UNITS and len(suffix) > 1) or suffix in "gm":
        return True
    is_apart = not suffix[0].isalpha() or len(suffix) > 1
    return is_apart and len(suffix.split()) == 1 and not is_magnitude(suffix)


def rival_factors(unit: str) -> list[float]:
    """By how much a value would change in the quantity's much larger or smaller units."""
    quantity, _ = _UNITS.get(unit_key(unit), ("", 1.0))
    return [1000.0, 0.001] if len(_QUANTITIES.get(quantity, ())) > 2 else []


def conversion(given: str, wanted: str) -> float | None:
    """The factor from one unit to another, if there is one."""
    ours, theirs = unit_key(given), unit_key(wanted)
    if given != wanted and "M" in (given, wanted):
        return None  # millions or moles, and no metres
    if ours == theirs:
        is_milli_and_mega = {given[:1], wanted[:1]} == {"m", "M"} and len(ours) <= 3
        return None if is_milli_and_mega and ours not in _UNITS else 1.0
    if ours in _UNITS and theirs in _UNITS and _UNITS[ours][0] == _UNITS[theirs][0]:
        return _UNITS[ours][1] / _UNITS[theirs][1]
    if given[:1] == wanted[:1] and given[:1] in "$€£¥":  # as in "$1.2M" among "$950K"
        sizes = [_MAGNITUDES.get(unit[1:]) if unit[1:] else 1.0 for unit in (given, wanted)]
        return sizes[0] / sizes[1] if sizes[0] and sizes[1] else None
    first, _, remark = given.partition(". ")  # as in "16 oz. can"
    return 1.0 if remark and unit_key(first) == theirs else None
