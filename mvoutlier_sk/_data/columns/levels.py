"""The levels of a category: which cells are the same level, whatever their type or spelling."""

from __future__ import annotations

import datetime
import re
import unicodedata
from collections import defaultdict
from decimal import Decimal
from typing import Any

import numpy as np

from .numbers import LONGEST_CELL
from .raw import widen

_PLAIN_NUMBER = re.compile(r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:e[-+][0-9]{1,3})?")
_SAME_TRUTH = {"true": "1", "false": "0", "1": "true", "0": "false"}
# Two spellings of a short code are two levels, as the genotypes "Aa" and "aa" are, if the rarer
# is this frequent, both in rows and beside the commoner. Slips of the shift key are rarer.
_LONGEST_CODE, _FEWEST_ROWS, _LEAST_SHARE = 4, 5, 0.2


def level_text(cell: Any) -> str:
    """A cell as text. A gap turns whole numbers into floats, and 3.0 is still the level 3."""
    if type(cell) is str:
        return cell
    if isinstance(cell, float | Decimal) and abs(float(cell)) < 1e16 and cell == int(cell):
        return str(int(cell))
    if isinstance(cell, datetime.datetime):
        if cell.tzinfo is not None:
            return str(cell.astimezone(datetime.UTC))
        return str(cell).removesuffix(" 00:00:00")
    return str(cell)


def fold(text: str) -> str:
    """Text without its letter case, its outer or doubled spaces, and variants of characters."""
    plain = text if text.isascii() else unicodedata.normalize("NFKC", text)
    return " ".join(plain.casefold().split())


def level_key(text: str) -> str:
    """Folded text, and a number without its padding."""
    key = fold(text)
    if key.isascii() and key.isdigit():
        return key.lstrip("0") or "0"
    if len(key) > LONGEST_CELL or not _PLAIN_NUMBER.fullmatch(key):
        return key
    digits = f"{Decimal(key):f}"
    digits = digits.rstrip("0").rstrip(".") if "." in digits else digits
    return "0" if digits == "-0" else digits


def level_number(text: str) -> float | None:
    key = level_key(text)
    if key in ("true", "false"):
        return float(key == "true")
    return float(key) if _PLAIN_NUMBER.fullmatch(key) else None


def learn_levels(counts: dict[str, int]) -> dict[str, int]:
    """Each level in its commonest spelling, with its count, the commonest first."""
    spellings: dict[str, list[str]] = defaultdict(list)
    for text in sorted(counts, key=lambda text: (-counts[text], text != text.strip(), text)):
        spellings[level_key(text)].append(text)
    levels: dict[str, int] = {}
    for usual, *others in spellings.values():
        levels[usual] = counts[usual]
        own = {usual.strip(): usual}
        for text in others:
            is_frequent = counts[text] >= max(_FEWEST_ROWS, _LEAST_SHARE * counts[usual])
            if is_frequent and _may_carry_meaning(text.strip(), usual.strip()):
                own.setdefault(text.strip(), text)
            level = own.get(text.strip(), usual)
            levels[level] = levels.get(level, 0) + counts[text]
    return dict(sorted(levels.items(), key=lambda item: (-item[1], item[0])))


def _may_carry_meaning(text: str, usual: str) -> bool:
    if text.casefold() != usual.casefold() or text.casefold() == "no":
        return False
    is_word = all(one.islower() or one.isupper() or one.istitle() for one in (text, usual))
    return len(text) <= (2 if is_word else _LONGEST_CODE)


class LevelIndex:
    """Finds the level of a cell: by its exact spelling, or else by its value."""

    def __init__(self, levels: list[str]) -> None:
        self._exact = {level.strip(): code for code, level in enumerate(levels)}
        self._by_key: dict[str, int] = {}
        for code, level in enumerate(levels):
            self._by_key.setdefault(level_key(level), code)
        for key, code in list(self._by_key.items()):
            if "." in key and _PLAIN_NUMBER.fullmatch(key) and abs(float(key)) < 1e38:
                narrow = np.array([key], dtype=np.float32)  # the level, had it been a float32
                for spelling in (float(narrow[0]), float(widen(narrow)[0])):
                    self._by_key.setdefault(level_key(str(spelling)), code)

    def find(self, text: str) -> int | None:
        if (code := self._exact.get(text.strip())) is not None:
            return code
        key = level_key(text)
        return self._by_key.get(key, self._by_key.get(_SAME_TRUTH.get(key, key)))
