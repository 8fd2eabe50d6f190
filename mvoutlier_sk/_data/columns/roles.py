"""A column's role, from how often each value occurs. Its name only breaks ties.

Nothing here looks at the order of the rows, and a few percent of wrong cells change no answer.
"""

from __future__ import annotations

import re
from typing import Any, NamedTuple

import numpy as np

from ..._utils.arrays import FloatArray, IntArray
from .words import word_set

FEWEST_ROWS = 30
"""With fewer values no pattern is evidence, and numbers are measurements."""

_WRONG_SHARE = 0.06  # of cells that may be wrong without changing a role
_MOST_CODES = 6  # more irregular values than this are a quantity on a coarse scale
_MOST_CATEGORIES = 60  # more labels than this name individuals, and not kinds
_ROWS_PER_CODE = 10

_ID_WORDS = word_set(
    "id ids identifier key uuid serial zip zipcode postcode postal fips phone ssn isbn sku seqn"
)
_UNIT_WORDS = word_set(
    "subject subj patient person participant firm school household family cluster site plot store "
    "customer account case record obs row index idx unnamed provider"
)
_CODE_WORDS = word_set(
    "code type group category cat class region race ethnicity state status treatment trt block "
    "district county country occupation industry sector species label"
)
_PERIOD_WORDS = word_set(
    "year yr month mon quarter qtr week day period wave time t season visit date batch"
)
_COUNT_WORDS = word_set("n num count total size per rate of")


class Role(NamedTuple):
    name: str
    why: str


def name_words(label: Any) -> list[str]:
    """The words of a label such as "patientID" or "zip_code"."""
    text = label if isinstance(label, str) else ""
    return [word.lower() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", text[:200])]


def role_of_numbers(values: FloatArray, label: Any, *, is_padded: bool = False) -> Role:
    """``is_padded`` says that the numbers were typed with leading zeros."""
    if _is_plainly_continuous(values):
        return Role("measurement", "numbers on a continuous scale")
    distinct, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    if counts.sum() < FEWEST_ROWS:
        return Role("measurement", "numbers, too few to show another role")
    if len(distinct) == 1:
        return Role("context", "a constant")
    words = name_words(label)
    return (
        _as_period(distinct, counts, words)
        or _as_identifier(distinct, counts, words, is_padded)
        or _as_codes(distinct, counts, words)
        or Role("measurement", "numbers")
    )


def role_of_labels(levels: list[str], counts: IntArray, label: Any) -> Role:
    total, words = counts.sum(), name_words(label)
    if len(levels) == 1 and total > 1:
        return Role("context", "a constant")
    if hardly_repeats(counts):
        spaces = np.mean([level.strip().count(" ") for level in levels[:1000]])
        if spaces >= 2:
            return Role("ignored", "free text that hardly repeats")
        return Role("identifier", "labels that hardly repeat")
    many = _common(counts).sum()
    if many > _MOST_CATEGORIES or (many > 20 and total < _ROWS_PER_CODE * many):
        return Role("identifier", "many labels that repeat")
    if many > _ROWS_PER_CODE and _names_an_identifier(words):
        return Role("identifier", "labels that repeat, named like an identifier")
    return Role("category", "labels")


def hardly_repeats(counts: IntArray) -> bool:
    """Whether three rows in four have a value of their own."""
    return bool(np.count_nonzero(counts == 1) >= 0.75 * counts.sum())


def _is_plainly_continuous(values: FloatArray) -> bool:
    """A short cut for long columns: many values that are fractions, and cannot be years."""
    sample = values[:: len(values) // 500 + 1]
    fractions = sample[(sample != np.floor(sample)) & ((sample < 1500) | (sample > 2200))]
    return len(values) > 2000 and 2 * len(np.unique(fractions)) > len(sample)


def _common(counts: IntArray) -> Any:
    """Which values remain without the rarest ones, as far as those could all be wrong cells."""
    sizes, times = np.unique(counts, return_counts=True)
    rare = sizes[np.cumsum(sizes * times) <= _WRONG_SHARE * counts.sum()]
    return counts > rare.max(initial=0)


def _evenly_spaced(distinct: FloatArray) -> float:
    """The share of the steps between neighbouring values that are the usual step."""
    steps = np.diff(distinct)
    if not len(steps):
        return 1.0
    return float(np.mean(np.isclose(steps, np.quantile(steps, 0.5, method="lower"), 0.02, 0)))


def _balance(counts: IntArray) -> float:
    """The share of the rows whose value occurs about as often as a typical row's does."""
    typical = np.median(np.repeat(counts, counts))
    return float(counts[np.abs(counts - typical) <= 0.2 * typical].sum() / counts.sum())


def _names_an_identifier(words: list[str]) -> bool:
    if _COUNT_WORDS & set(words):
        return False
    rest = [word for word in words if word not in ("no", "nr", "number")]
    is_unit = len(rest) == 1 and rest[0] in _UNIT_WORDS
    return is_unit or bool(_ID_WORDS & set(words))


def _as_period(distinct: FloatArray, counts: IntArray, words: list[str]) -> Role | None:
    is_named = bool(words) and set(words) <= _PERIOD_WORDS
    common = _common(counts)
    is_year = (distinct >= 1600) & (distinct <= 2100)
    is_regular = _evenly_spaced(distinct[common]) >= 0.8
    if counts[is_year].sum() >= (1 - _WRONG_SHARE) * counts.sum():
        is_recent = distinct[is_year][0] >= 1900 and distinct[is_year][-1] <= 2050
        if is_named or (is_recent and is_regular and _balance(counts) >= 0.8):
            return Role("context", "calendar years")
    if is_named and is_regular and common.sum() > 2 and _balance(counts) >= 0.6:
        return Role("context", "an index of periods")
    return None


def _as_identifier(
    distinct: FloatArray, counts: IntArray, words: list[str], is_padded: bool
) -> Role | None:
    total = counts.sum()
    if counts[distinct == np.floor(distinct)].sum() < (1 - _WRONG_SHARE) * total:
        return None
    many, neighbours = _common(counts).sum(), np.count_nonzero(np.diff(distinct) == 1)
    # Measured values that lie this close would coincide about half as often as they are adjacent.
    if neighbours >= max(20, 0.05 * total) and total - len(distinct) <= 0.1 * neighbours:
        return Role("identifier", "a running number")
    if many <= _ROWS_PER_CODE:
        is_code = many > 1 and (is_padded or _names_an_identifier(words))
        return Role("category", "a few numbered groups") if is_code else None
    if is_padded:
        return Role("identifier", "numbers with leading zeros")
    if _names_an_identifier(words):
        return Role("identifier", "whole numbers, named like an identifier")
    usual = np.bincount(counts, weights=counts).argmax()
    if many >= 50 and usual > 1 and neighbours >= 0.8 * many and _balance(counts) >= 0.9:
        if np.mean(counts == usual) >= 0.6:
            return Role("identifier", "a running number, repeated equally often")
    return None


def _as_codes(distinct: FloatArray, counts: IntArray, words: list[str]) -> Role | None:
    common = _common(counts)
    codes = distinct[common]
    if len(codes) == 1:
        # A cell or two beside a constant may be fill values, which only a measurement shows.
        is_flag = len(distinct) == 2 and (counts.min() > 2 or distinct.tolist() == [0, 1])
        return Role("category", "two values") if is_flag else None
    if counts.sum() < _ROWS_PER_CODE * len(codes):
        return None
    is_whole = (codes == np.floor(codes)).all()
    if is_whole and words and words[-1] in _CODE_WORDS and not _COUNT_WORDS & set(words):
        if len(codes) <= _MOST_CATEGORIES:
            return Role("category", "whole numbers, named like a code")
    if len(codes) == 2:
        goes_on = np.isclose(distinct, 2 * codes[1] - codes[0], 1e-3, 0).any()  # as counts do
        return None if goes_on else Role("category", "two values")
    if len(codes) <= _MOST_CODES and _evenly_spaced(codes) < 0.75:
        return Role("category", "a few irregular values")
    return None
