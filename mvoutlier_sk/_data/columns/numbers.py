"""Numbers typed as text: a column's prevailing format, and reading and writing cells in it."""

from __future__ import annotations

import math
import re
from collections import Counter
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._storage import stored
from . import units
from .words import word_list, word_set

LONGEST_CELL = 80
"""Longer text is no number and no date. This also bounds the work of every pattern."""

_MISSING_WORDS = word_set(
    "na n/a n.a n.a. #n/a #na <na> nan -nan nat null none nil missing empty blank unknown unk nd "
    "n.d. n/d nr - -- --- – — . .. ... ? ?? * \\n #null! #value! #div/0! #ref! #num!"
) | {f"not {word}" for word in word_list("available applicable recorded measured known reported")}
_MISSING_WORDS |= {"no data", "(null)", "(blank)", "(missing)"}

_CURRENCY = r"(?:[A-Z]{0,2}[$€£¥₹₩₽₺₪]|(?:USD|EUR|GBP|CHF|JPY|CAD|AUD|INR|CNY|SEK|Rs\.?|kr\.?))\s?"
_NUMBER = re.compile(
    rf"(?P<sign>[-+−–])?(?P<prefix>{_CURRENCY})?(?P<inner>[-+−–])?"
    r"(?P<digits>[.,]?[0-9]+(?:[.,'’ \u00a0\u202f][0-9]+)*(?:\.(?![^\s]))?)"
    r"(?P<exponent>[eE][-+]?[0-9]{1,3})?"
    r"(?P<suffix>\s*(?:[%‰°$€£¥₹₩₽₺₪]|[^\W\d_])(?:[^\d]*|[^\d]*(?:m|ft|in|s)\^?[23]))?"
)
_DIGITS = {
    decimal: re.compile(
        rf"(?:[0-9]*|[1-9][0-9]{{0,2}}(?P<group>[{other}'’ \u00a0\u202f])"
        rf"(?:[0-9]{{2,3}}(?P=group))*[0-9]{{3}})(?:[{decimal}](?P<fraction>[0-9]*))?"
    )
    for decimal, other in (".,", ",.")
}
_OTHER_MARK = {".": ",", ",": "."}


class _Parts(NamedTuple):
    sign: str
    prefix: str
    digits: str
    exponent: str
    suffix: str

    @property
    def unit(self) -> str:
        return self.prefix.strip() + self.suffix.strip()


@stored("number_format")
@dataclass(frozen=True)
class NumberFormat:
    """How most cells of a column are written, and between which values most of them lie."""

    prefix: str = ""
    suffix: str = ""
    decimal: str = "."
    group: str = ""  # what parts the thousands
    decimals: int = 0  # the fewest that are written
    low: float = -math.inf
    high: float = math.inf
    is_ambiguous: bool = False  # whether the other decimal mark would read the cells as well
    has_large: bool = True  # whether any cell showed how thousands are written

    @property
    def unit(self) -> str:
        return self.prefix.strip() + self.suffix.strip()

    def read(self, text: str) -> tuple[float, bool] | None:
        """The number, and whether it is written in another format; None if there is none."""
        if (parts := _split(text)) is None:
            is_infinite = text.strip().lower().lstrip("+-") in ("inf", "infinity")
            return (-math.inf if "-" in text else math.inf, False) if is_infinite else None
        found = _read_digits(parts, self.decimal)
        is_off = found is None
        if (found := found or _read_digits(parts, _OTHER_MARK[self.decimal])) is None:
            return None
        value, group, _ = found
        if group != self.group and abs(value) >= 1000 and self.has_large and not parts.exponent:
            # Many styles part the thousands only from five digits on.
            is_off |= bool(group) or abs(value) >= 10_000
        if (parts.prefix, parts.suffix) == (self.prefix, self.suffix):
            return value, is_off
        if value == 1 and (parts.prefix, parts.suffix + "s") == (self.prefix, self.suffix):
            return value, is_off
        converted = self._convert(value, parts.unit)
        return None if converted is None else (converted, True)

    def _convert(self, value: float, unit: str) -> float | None:
        if not unit:
            return value
        if self.unit:
            factor = units.conversion(unit, self.unit)
            return None if factor is None else float(f"{value * factor:.15g}")
        # Bare numbers do not say what their unit is, so only the size shows that it is this one.
        return value if self.low <= value <= self.high else None

    def write(self, value: float) -> str:
        if not math.isfinite(value):
            return str(value)
        plain = np.format_float_positional(abs(value), trim="-")
        if len(plain) > LONGEST_CELL // 2:
            digits = repr(abs(value)).replace(".", self.decimal)
        else:
            whole, _, fraction = plain.partition(".")
            fraction = fraction.ljust(self.decimals, "0")
            digits = f"{int(whole):,}".replace(",", self.group)
            digits += self.decimal * bool(fraction) + fraction
        return "-" * (value < 0) + self.prefix + digits + self.suffix


def is_missing_word(text: str) -> bool:
    return text.strip().lower() in _MISSING_WORDS


def unit_of(text: str) -> str:
    """The unit or currency of a number, and "" for any other text."""
    return parts.unit if (parts := _split(text)) else ""


def learn_number_format(counts: dict[str, int]) -> NumberFormat | None:
    """The prevailing format among texts with these counts, or None if none is a number."""
    cells = [(parts, count) for text, count in counts.items() if (parts := _split(text))]
    if not cells:
        return None
    decimal, is_ambiguous = _choose_decimal_mark(cells)
    affixes: Counter[tuple[str, str]] = Counter()
    groups: Counter[str] = Counter()
    for parts, count in cells:
        affixes[parts.prefix, parts.suffix] += count
    prefix, suffix = max(sorted(affixes), key=affixes.__getitem__)
    values, weights, decimals = [], [], []
    for parts, count in cells:
        found = _read_digits(parts, decimal)
        if found and (parts.prefix, parts.suffix) == (prefix, suffix):
            values.append(found[0])
            weights.append(count)
            decimals.append(found[2])
            if abs(found[0]) >= 1000 and not parts.exponent:
                groups[found[1]] += count
    if not values:
        return None
    group = max(sorted(groups), key=groups.__getitem__, default="")
    fewest = int(np.quantile(np.repeat(decimals, weights), 0.05, method="lower"))
    form = NumberFormat(prefix, suffix, decimal, group, fewest, has_large=bool(groups))
    return replace(with_range(form, np.repeat(values, weights)), is_ambiguous=is_ambiguous)


def with_range(form: NumberFormat, values: np.ndarray) -> NumberFormat:
    """The range is that of the central 96% of the values, widened by half of each end."""
    values = values[np.isfinite(values)]
    if not len(values):
        return form
    low, high = np.quantile(values, [0.02, 0.98], method="nearest").tolist()
    return replace(form, low=low - abs(low) / 2, high=high + abs(high) / 2)


def _choose_decimal_mark(cells: list[tuple[_Parts, int]]) -> tuple[str, bool]:
    """The mark under which more cells can be read, and whether the cells leave it open."""
    votes: Counter[str] = Counter()
    either: Counter[str] = Counter()  # cells such as "1,234", by their mark
    for parts, count in cells:
        marks = [mark for mark in ".," if _read_digits(parts, mark)]
        if len(marks) == 1:
            votes[marks[0]] += count
        elif marks:
            either["," if "," in parts.digits else "." if "." in parts.digits else ""] += count
    # A stray cell or two does not decide how all the others are read.
    if votes["."] != votes[","] and max(votes.values()) > 0.05 * (either[","] + either["."]):
        return max(".,", key=votes.__getitem__), False
    if either[","] > either["."]:
        # Among numbers with three decimals hardly any would be whole.
        return ".", either[""] < 0.05 * either[","]
    return ".", False


def _split(text: str) -> _Parts | None:
    text = text.strip()
    in_brackets = text[:1] == "(" and text[-1:] == ")"  # an accountant's minus
    found = len(text) <= LONGEST_CELL and _NUMBER.fullmatch(text[1:-1] if in_brackets else text)
    if not found:
        return None
    sign, prefix, inner, digits, exponent, suffix = found.groups("")
    if len(sign + inner) + in_brackets > 1:
        return None
    is_negative = in_brackets or sign + inner not in ("", "+")
    return _Parts("-" * is_negative, prefix, digits, exponent, suffix)


def _read_digits(parts: _Parts, decimal: str) -> tuple[float, str, int] | None:
    """The value under this decimal mark, what parts its thousands, and its count of decimals."""
    if (found := _DIGITS[decimal].fullmatch(parts.digits)) is None:
        return None
    group = found["group"] or ""
    digits = (parts.digits.replace(group, "") if group else parts.digits).replace(decimal, ".")
    value = float(parts.sign + digits + parts.exponent)
    return (value, group, len(found["fraction"] or "")) if math.isfinite(value) else None
