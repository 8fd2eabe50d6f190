"""Which rare levels are misspellings of common ones."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from .._storage import stored
from .._utils.arrays import FloatArray, IntArray
from .mechanisms import Misspelling

_COMMONER, _FEWEST = 4, 4  # a usual spelling is so many times as common, and in so many rows
_MOST_USUAL, _LONGEST, _TRIED, _BLOCK = 2000, 200, 3, 1000
_LETTERS_PER_EDIT = 5
# The chance that a level which is right lies this near to another, by its length from 1 up. Short
# codes do so all the time, and words hardly ever.
_NEAR_BY_CHANCE = (0.6, 0.1, 0.02, 0.004, 0.002)
_REPEATS = 30.0  # a slip of the finger seldom comes out the same twice


@stored("spelling")
@dataclass(frozen=True)
class Spelling:
    """What the training levels show: how often right ones resemble each other, and how many of
    the rare ones are misspelt for each that is right.
    """

    resemblance: float
    log_ratio: float

    @classmethod
    def fit(cls, levels: list[str], counts: IntArray) -> tuple[Spelling, Misspelling]:
        common = min(int(np.count_nonzero(counts >= _FEWEST)), 200)
        pairs = _nearest(levels[:common], 0 * counts[:common], levels, counts, skip_own=True)[0]
        # Levels of like frequency cannot be each other's misspellings.
        is_alike = (
            (pairs >= 0)
            & (counts[pairs] < _COMMONER * counts[:common])
            & (counts[:common] < _COMMONER * counts[pairs])
        )
        spelling = cls(float(is_alike.sum() / (common + 2)), 0.0)
        found = spelling.mechanism(levels, counts, levels, counts)
        is_rare = counts < _FEWEST
        for _ in range(5):
            odds = np.exp(found.log_odds + spelling.log_ratio) * (found.usual >= 0)
            misspelt = np.sum(odds / (1 + odds), where=is_rare)
            ratio = (misspelt + 0.15) / (is_rare.sum() - misspelt + 1)
            spelling = cls(spelling.resemblance, float(np.log(ratio)))
        return spelling, Misspelling(found.usual, found.log_odds + spelling.log_ratio, np.ones(1))

    def mechanism(
        self, texts: list[str], own_counts: IntArray, levels: list[str], counts: IntArray
    ) -> Misspelling:
        """For some texts, which the training rows hold ``own_counts`` times."""
        usual, chances = _nearest(texts, own_counts, levels, counts)
        chances = np.maximum(chances, self.resemblance)
        repeats = _REPEATS * np.maximum(own_counts - 1, 0) ** 1.5 / np.maximum(counts[usual], 1)
        repeats *= np.minimum(1.0, 30 * own_counts / np.maximum(counts[usual], 1)) * 10
        log_odds = self.log_ratio - np.log(chances) - np.log1p(repeats)
        return Misspelling(usual.astype(float), log_odds, np.ones(1))


def _nearest(
    texts: list[str],
    own_counts: IntArray,
    levels: list[str],
    counts: IntArray,
    skip_own: bool = False,
) -> tuple[IntArray, FloatArray]:
    """Each text's nearest usual spelling or -1, and the chance that a right text is so near."""
    usual = [
        text.casefold()[:_LONGEST] for text in levels[: min(np.sum(counts >= _FEWEST), _MOST_USUAL)]
    ]
    found, chances = np.full(len(texts), -1), np.ones(len(texts))
    rare = np.flatnonzero(own_counts * _COMMONER <= counts.max(initial=0))
    known = _letter_counts(usual)
    for start in range(0, len(rare) * bool(usual), _BLOCK):
        some = rare[start : start + _BLOCK]
        words = [texts[i].casefold()[:_LONGEST] for i in some]
        # An edit changes at most two letter counts.
        bounds = cdist(_letter_counts(words), known, "cityblock") / 2
        bounds[own_counts[some, None] * _COMMONER > counts[: len(usual)]] = np.inf
        if skip_own:
            bounds[np.arange(len(some)), some] = np.inf
        limits = np.array([max(len(word) // _LETTERS_PER_EDIT, 1) for word in words])
        for place in np.flatnonzero(bounds.min(axis=1) <= limits).tolist():
            word, limit = words[place], int(limits[place])
            tried = np.argsort(bounds[place], kind="stable")[:_TRIED]
            distance, best = min(
                (edit_distance(word, usual[j], limit), int(j))
                for j in tried
                if bounds[place, j] <= limit
            )
            if distance <= limit:
                found[some[place]], chances[some[place]] = (
                    best,
                    _near_by_chance(word, usual[best], distance),
                )
    return found, chances


def _near_by_chance(word: str, usual: str, distance: int) -> float:
    first, second = _differing_parts(word, usual)
    if (
        all(letter.isdigit() or letter in ".,+-<>= " for letter in first + second)
        and (first + second).strip()
    ):
        return 1.0  # another number, or another bound
    if (
        distance > 1
        and len(set(first) - set(second)) != 1
        and max(len(first), len(second)) <= distance + 1
    ):
        return 0.3  # another prefix, suffix or short word
    words = (word.split(), usual.split())
    changed = [one for one in words[1] if one not in words[0]]
    length = len(changed[0]) if len(changed) == 1 and len(words[0]) == len(words[1]) else len(usual)
    return _NEAR_BY_CHANCE[min(max(length, 1), len(_NEAR_BY_CHANCE)) - 1] * distance**2


def _letter_counts(words: list[str]) -> FloatArray:
    counts = np.zeros((len(words), 64))
    rows = np.repeat(np.arange(len(words)), [len(word) for word in words])
    np.add.at(counts, (rows, np.fromiter(map(ord, "".join(words)), np.intp, len(rows)) % 64), 1)
    return counts


def _differing_parts(first: str, second: str) -> tuple[str, str]:
    shorter = min(len(first), len(second))
    start = next((i for i in range(shorter) if first[i] != second[i]), shorter)
    end = next(
        (i for i in range(shorter - start) if first[-1 - i] != second[-1 - i]), shorter - start
    )
    return first[start : len(first) - end], second[start : len(second) - end]


def edit_distance(first: str, second: str, limit: int) -> int:
    """Insertions, deletions, changes and exchanges of neighbours; ``limit`` + 1 if more."""
    first, second = _differing_parts(first, second)
    if abs(len(first) - len(second)) > limit:
        return limit + 1
    before, last = list[int](), list(range(len(second) + 1))
    for i, letter in enumerate(first, 1):
        line = [i, *[limit + 1] * len(second)]
        for j in range(max(i - limit, 1), min(i + limit, len(second)) + 1):
            line[j] = min(last[j] + 1, line[j - 1] + 1, last[j - 1] + (letter != second[j - 1]))
            if i > 1 and j > 1 and letter == second[j - 2] and first[i - 2] == second[j - 1]:
                line[j] = min(line[j], before[j - 2] + 1)
        if min(line) > limit and min(last) > limit:
            return limit + 1
        before, last = last, line
    return min(last[-1], limit + 1)
