"""Numbers typed as text: a column's prevailing format, and reading and writing cells in it."""

from __future__ import annotations

import math
import re
from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._storage import stored
from ..._utils.arrays import FloatArray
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
_BARE = re.compile(r"-?[0-9]{1,20}(?:\.[0-9]{1,20})?")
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
    most_decimals: int = 300
    implied_unit: str = ""  # that of bare numbers, if enough cells of their size name one

    @property
    def unit(self) -> str:
        return self.prefix.strip() + self.suffix.strip()

    def read(self, text: str) -> tuple[float, bool] | None:
        """The number, and whether it is written in another format; None if there is none."""
        if self.decimal == "." and not (self.unit or self.group) and _BARE.fullmatch(text):
            return float(text), False
        if (parts := _split(text)) is None:
            is_infinite = text.strip().lower().lstrip("+-") in ("inf", "infinity")
            return (-math.inf if "-" in text else math.inf, False) if is_infinite else None
        found, other = (_read_digits(parts, m) for m in (self.decimal, _OTHER_MARK[self.decimal]))
        if found and other and found[1] not in ("", self.group) and found[0] != other[0]:
            # A stray "1,234" is whichever is of the column's size.
            if self._is_usual(found[0]) and self._is_usual(other[0]) and self.has_large:
                return None
            found = None if self._is_usual(other[0]) and not self._is_usual(found[0]) else found
        is_off = found is None
        if (found := found or other) is None:
            return None
        value, group, _ = found
        if group != self.group and abs(value) >= 1000 and self.has_large and not parts.exponent:
            # Many styles part the thousands only from five digits on.
            is_off |= bool(group) or abs(value) >= 10_000
        if (parts.prefix, parts.suffix) == (self.prefix, self.suffix):
            return value, is_off
        if value == 1 and (parts.prefix, parts.suffix + "s") == (self.prefix, self.suffix):
            return value, is_off
        converted = self._convert(value, parts)
        return None if converted is None else (float(f"{converted:.15g}"), True)

    def _is_usual(self, value: float) -> bool:
        return self.low <= value <= self.high

    def _convert(self, value: float, parts: _Parts) -> float | None:
        """A value with another unit, or none, in that of the column, if that is certain enough."""
        if not parts.unit:
            is_scaled = units.is_magnitude(self.suffix) or self.unit == "%"
            return value if self._is_usual(value) or not is_scaled else None
        if ours := self.unit or self.implied_unit:
            factor = units.conversion(parts.unit, ours)
            return None if factor is None else value * factor
        # Bare numbers do not say what their unit is, so only the size can show that it is this.
        if parts.unit == "%":
            if self._is_usual(value) and (self.high > 1.1 or not self._is_usual(value / 100)):
                return value
            return value / 100 if self.high <= 1.1 and self._is_usual(value / 100) else None
        has_rival = any(self._is_usual(value * k) for k in units.rival_factors(parts.unit))
        is_unit = units.looks_like_unit(parts.suffix)
        return value if is_unit and self._is_usual(value) and not has_rival else None

    def tidy(self, value: float) -> float:
        """An estimate to the column's decimals. A value with a few more is exact, and stays."""
        short = round(value, self.most_decimals + 3)
        return (
            short if math.isclose(short, value, rel_tol=1e-14) else round(value, self.most_decimals)
        )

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
    parts = _split(text)
    return parts.unit if parts and units.looks_like_unit(parts.suffix) else ""


def learn_number_format(counts: dict[str, int]) -> NumberFormat | None:
    """The prevailing format among texts with these counts, or None if none is a number."""
    cells = [(parts, count) for text, count in counts.items() if (parts := _split(text))]
    decimal, is_ambiguous = _choose_decimal_mark(cells)
    by_affixes: dict[tuple[str, str], list[tuple[float, int, int]]] = defaultdict(list)
    groups: Counter[str] = Counter()
    for parts, count in cells:
        if found := _read_digits(parts, decimal):
            by_affixes[parts.prefix, parts.suffix].append((found[0], found[2], count))
            if abs(found[0]) >= 1000 and not parts.exponent:
                groups[found[1]] += count
    if not by_affixes:
        return None
    # For each prefix and suffix, a line for each row: its value, and its count of decimals.
    rows = {
        affixes: np.repeat(np.array(found)[:, :2], [line[2] for line in found], axis=0)
        for affixes, found in sorted(by_affixes.items())
    }
    prefix, suffix = max(rows, key=lambda affixes: len(rows[affixes]))
    values, decimals = rows.pop((prefix, suffix)).T
    form = NumberFormat(
        prefix,
        suffix,
        decimal,
        group=max(sorted(groups), key=groups.__getitem__, default=""),
        decimals=int(np.quantile(decimals, 0.05, method="lower")),
        most_decimals=int(np.quantile(decimals, 0.95, method="higher")),
        is_ambiguous=is_ambiguous,
        has_large=bool(groups),
        implied_unit="" if prefix or suffix else _implied_unit(values, rows),
    )
    return with_range(form, values)


def _implied_unit(bare: FloatArray, others: dict[tuple[str, str], FloatArray]) -> str:
    """The commonest unit of ten cells or more that are distributed as the bare ones are."""
    low, high = np.quantile(bare, [0.25, 0.75])
    for (prefix, suffix), rows in sorted(others.items(), key=lambda item: -len(item[1])):
        is_unit = units.looks_like_unit(suffix)
        if is_unit and len(rows) >= 10 and low <= np.median(rows[:, 0]) <= high:
            return prefix.strip() + suffix.strip()
    return ""


def with_range(form: NumberFormat, values: FloatArray) -> NumberFormat:
    """The range is that of the central 98% of the values, widened by a tenth of each end."""
    values = np.sort(values[np.isfinite(values)])
    if not len(values):
        return form
    low, high = float(values[len(values) // 100]), float(values[-1 - len(values) // 100])
    return replace(form, low=low - abs(low) / 10, high=high + abs(high) / 10)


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
    commas, points, whole = either[","], either["."], either[""]
    # A stray cell or two does not decide how all the others are read.
    needed = 0.05 * (commas + points) if commas + points else 0.02 * whole
    if votes["."] != votes[","] and max(votes.values()) > needed:
        return max(".,", key=votes.__getitem__), False
    # Among numbers that all have three decimals hardly any would be written as a whole one.
    if commas > points:
        return ".", whole < max(3, 0.05 * commas)
    if points >= 10 and whole >= max(3, 0.05 * points):
        return ",", True
    return ".", points > 0 and "€" in {parts.unit for parts, _ in cells}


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
