"""What could be errors or a kind of row. It is left as it is, and the user is asked once."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._models.modes import second_mode
from .._models.table.numbers import NumberModel
from .._models.table.resolution import tidy
from .._storage import stored
from .._utils.arrays import BoolArray, FloatArray
from . import units
from .learning import Round
from .search import Search

_NAMED = 0.6  # the share of a point mass's variance that the row explains, for a population
_FEWEST_LEVELS, _FEWEST_ROWS = 4, 5
_MODE_IS_APART = 7.0  # in robust deviations, so that the two do not overlap
_USUAL_UNIT = 0.2  # with every conversion on offer, one would fit by chance
_LEVEL_FITS = (
    0.6  # its quartiles, converted, lie within so many of the others' interquartile ranges
)
_LEVEL_IS_APART = 2.0  # times the range of the other levels' medians and of their rows


@stored("question")
@dataclass(frozen=True)
class Question:
    """Whether ``value`` is a code in ``column``. Or whether some rows were recorded as factor ×
    true value + offset: those at the level ``value`` of a ``grouping``, or those from ``value`` on,
    to one ``side``.
    """

    column: int
    cause: str
    count: int
    value: float
    grouping: int = -1
    factor: float = 1.0
    offset: float = 0.0
    side: int = 0
    words: tuple[str, ...] = ()  # in place of the value: text among numbers, which reads as a gap

    def concerns(self, values: FloatArray) -> BoolArray:
        if self.words:
            return np.zeros(len(values), dtype=bool)
        if self.side:
            return self.side * values[:, self.column] >= self.side * self.value
        place = self.column if self.grouping < 0 else self.grouping
        return (values[:, place] == self.value) & ~np.isnan(values[:, self.column])


def find_questions(state: Round, scale: float) -> list[Question]:
    """``scale`` is the number of the table's rows for each training row."""
    search, found = state.search, []
    assert search is not None
    values = np.where(state.wrong > 0.5, np.nan, search.rows.values)
    for j, model in search.model.numbers.items():
        for value in model.marginal.doubtful:
            if not _is_named(search, j, values[:, j] == value):
                found.append(
                    Question(
                        j,
                        "missing_code",
                        round(np.sum(values[:, j] == value) * scale),
                        float(value),
                    )
                )
        for k in model.inputs.tolist() if not model.is_date else ():
            if k not in state.marginals and (
                one := _level_in_another_unit(search, values, j, k, scale)
            ):
                found.append(one)
                break
        else:
            found += _second_mode(search, model, values[:, j], scale)
    return found


def _second_mode(
    search: Search, model: NumberModel, values: FloatArray, scale: float
) -> list[Question]:
    """Values that lie apart from their column, and that nothing in their rows accounts for."""
    rows = np.flatnonzero(model.marginal.is_smooth(values) & (values > 0))
    if (
        model.is_date
        or model.marginal.has_few_values
        or len(rows) < 0.9 * np.isfinite(values).sum()
    ):
        return []
    is_apart = second_mode(np.log(values[rows]), _MODE_IS_APART)
    apart, usual = values[rows[is_apart]], values[rows[~is_apart]]
    if (
        not is_apart.any()
        or model.explained > _NAMED
        or _is_named(search, model.column, np.isin(values, apart))
    ):
        return []
    factor = tidy(float(np.median(apart) / np.median(usual)), 3)
    side = 1 if factor > 1 else -1
    bound = float(side * np.min(side * apart))
    return [
        Question(model.column, "unit", round(len(apart) * scale), bound, factor=factor, side=side)
    ]


def _is_named(search: Search, column: int, at_mass: BoolArray) -> bool:
    """Whether their other cells tell these rows, as "no garage" does an area of 0."""
    basis, seen = search.model.basis, ~np.isnan(search.rows.values[:, column])
    is_open = basis.columns != column
    for k, model in search.model.numbers.items():
        # Codes go together, so one column's doubtful zeros do not account for another's.
        if len(model.marginal.doubtful):
            is_open &= basis.columns != k
    features = np.clip(search.rows.features[seen][:3000, is_open], -4, 4)
    target = at_mass[seen][:3000] - at_mass[seen][:3000].mean()
    links = np.abs(target @ features) / (features.std(axis=0) + 1e-9)
    features = np.c_[
        np.ones(len(target)), features[:, np.argsort(-links)[: min(len(target) // 20, 25) + 1]]
    ]
    residuals = target - features @ np.linalg.lstsq(features, target, rcond=None)[0]
    return bool(residuals @ residuals < (1 - _NAMED) * (target @ target))


def _level_in_another_unit(
    search: Search, values: FloatArray, j: int, k: int, scale: float
) -> Question | None:
    """One level lies apart from several that agree, and a known conversion puts it among them."""
    seen = ~np.isnan(values[:, j]) & ~np.isnan(values[:, k])
    column, levels = values[seen, j], values[seen, k].astype(np.intp)
    counts = np.bincount(levels)
    common = np.flatnonzero(counts >= _FEWEST_ROWS)
    if len(common) < _FEWEST_LEVELS:
        return None
    medians = column[np.lexsort((column, levels))][
        (np.cumsum(counts) - counts + counts // 2)[common]
    ]
    for place in (medians.argmin(), medians.argmax()):
        own, others = column[levels == common[place]], column[levels != common[place]]
        low, high = np.quantile(np.delete(medians, place), [0, 1])
        spread = float(np.subtract(*np.quantile(others, [0.75, 0.25])))
        if not spread or max(low - medians[place], medians[place] - high) < _LEVEL_IS_APART * max(
            high - low, spread
        ):
            continue
        quartiles = (np.quantile(own, [0.25, 0.5, 0.75]) - units.OFFSETS[:, None]) / units.FACTORS[
            :, None
        ]
        misses = np.abs(quartiles - np.quantile(others, [0.25, 0.5, 0.75])).max(axis=1) / spread
        best = int(np.where(units.WEIGHTS >= _USUAL_UNIT, misses, np.inf).argmin())
        if misses[best] < _LEVEL_FITS:
            count = round(len(own) * scale)
            return Question(
                j,
                "unit",
                count,
                float(common[place]),
                k,
                float(units.FACTORS[best]),
                float(units.OFFSETS[best]),
            )
    return None
