"""Formulas: sums and products that nearly all rows keep to within their rounding."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._storage import stored
from ..._utils.arrays import BoolArray, FloatArray, IntArray
from .exceptions import error_fraction
from .predictive import Implied

_HOLDS, _FEWEST_ROWS = 0.85, 20
_EXCEPTION_LIMIT = 0.08  # a formula is surer than any fitted relation, so more may break it
_TIGHT = 0.03  # of the column's spread; a looser tolerance would let any close fit pass
_FLOAT_ERROR = 3e-7  # float32's
_SEARCHED_ROWS, _STEPS, _MOST_TERMS = 300, 12, 12
_MOSTLY_PRESENT = 0.7


@stored("formula")
@dataclass(frozen=True)
class Formula:
    """Σ coefficient × value = constant, over the logarithms for a product.

    The first column is the one that was computed from the others.
    """

    columns: list[int]
    coefficients: FloatArray
    constant: float
    is_product: bool
    half_steps: FloatArray  # of each column's rounding; 0 where the formula holds exactly
    broken_share: float = 0.0
    exception_share: float = 0.0

    def terms(self, values: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Each term, and how far rounding may have moved it."""
        part = values[:, self.columns]
        part = np.where(np.abs(part) < 1e150, part, np.nan)
        errors = self.half_steps + _FLOAT_ERROR * np.abs(part)
        if self.is_product:
            part = np.where(part > 0, part, np.nan)
            part, errors = np.log(part), errors / part
        return part * self.coefficients, errors * np.abs(self.coefficients)

    def misses(self, values: FloatArray) -> tuple[FloatArray, FloatArray]:
        terms, errors = self.terms(values)
        return terms.sum(axis=1) - self.constant, errors.sum(axis=1) + 1e-12

    def implies(self, values: FloatArray, masked: BoolArray, column: int, is_own: bool) -> Implied:
        place = self.columns.index(column)
        terms, errors = (np.delete(part, place, axis=1) for part in self.terms(values))
        factor = self.coefficients[place]
        implied = (self.constant - terms.sum(axis=1)) / factor
        tolerances = errors.sum(axis=1) / abs(factor)
        if self.is_product:
            implied = np.exp(np.clip(implied, -300, 300))
            tolerances *= implied
        # Twice, since a figure is often computed from values that were rounded twice.
        tolerances = 2 * (tolerances + self.half_steps[place] + _FLOAT_ERROR * np.abs(implied))
        implied[np.delete(masked[:, self.columns], place, axis=1).any(axis=1)] = np.nan
        rate = self.broken_share - self.exception_share
        if place:
            # The computed column follows its sources, right or wrong, and cannot vouch for them.
            implied[np.abs(values[:, column] - implied) <= tolerances] = np.nan
            rate /= 4 * (len(self.columns) - 1)
        shares = (np.full(len(implied), share) for share in (self.exception_share, rate))
        return Implied(implied, tolerances, *shares, np.zeros(len(implied), dtype=np.intp))


def find_formulas(
    values: FloatArray, candidates: dict[int, list[int]], grids: FloatArray, numbers: list[int]
) -> list[Formula]:
    """``candidates`` has each well-predicted column's inputs. Cells in doubt are NaN."""
    found: dict[frozenset[int], Formula] = {}
    for column, inputs in candidates.items():
        for is_product in (False, True):
            if any(column in columns for columns in found):
                break
            formula = _search(values, column, inputs, grids, is_product)
            formula = formula and _accepted(formula, values, grids, numbers)
            if formula is not None:
                found[frozenset(formula.columns)] = formula
    return list(found.values())


def _search(
    values: FloatArray, column: int, inputs: list[int], grids: FloatArray, is_product: bool
) -> Formula | None:
    usable = np.isfinite(values) & (np.abs(values) < 1e150) & ((values > 0) | (not is_product))
    rows = usable[:, column]
    if rows.sum() < _FEWEST_ROWS:
        return None
    inputs = [j for j in inputs if usable[rows, j].mean() > _MOSTLY_PRESENT]
    inputs = inputs[: rows.sum() // 5]
    part = values[rows & usable[:, inputs].all(axis=1)][:_SEARCHED_ROWS, [column, *inputs]]
    if not inputs or len(part) < max(_FEWEST_ROWS, 3 * len(inputs)):
        return None
    part = np.log(part) if is_product else part
    center = np.median(part, axis=0)
    scale = np.mean(np.abs(part - center), axis=0)
    if not scale[0]:
        return None
    z = (part - center) / np.where(scale > 0, scale, 1.0)
    target, z[:, 0] = z[:, 0].copy(), 1.0
    inliers = _exact_rows(z, target)
    kept = None if inliers is None else _fewest_terms(z[inliers], target[inliers])
    if kept is None or not 1 < len(kept) <= _MOST_TERMS:
        return None
    slopes = np.linalg.lstsq(z[inliers][:, kept], target[inliers], rcond=None)[0]
    coefficients = np.append(1.0, -slopes[1:] * scale[0] / scale[kept[1:]])
    columns = [column, *(inputs[place - 1] for place in kept[1:])]
    return Formula(columns, coefficients, 0.0, is_product, grids[columns] / 2)


def _exact_rows(features: FloatArray, target: FloatArray) -> BoolArray | None:
    """The rows that one plane fits closely, by weights that come to favour an exact fit."""
    roots = 1 / np.sqrt(1 + np.sum(features**2, axis=1))
    for step in range(_STEPS):
        weighted = features * roots[:, None]
        gram = weighted.T @ weighted
        gram += 1e-13 * np.trace(gram) * np.eye(len(gram))
        sizes = np.abs(target - features @ np.linalg.solve(gram, weighted.T @ (target * roots)))
        edge = np.partition(sizes, 7 * len(sizes) // 10)[7 * len(sizes) // 10]
        if step >= 4 and edge > _TIGHT * 2 ** ((_STEPS - 1 - step) / 3):
            return None
        roots = 1 / np.sqrt(sizes**2 + edge**2 + 1e-14)
    return np.asarray(sizes <= 3 * edge + 1e-7)


def _fewest_terms(features: FloatArray, target: FloatArray) -> IntArray:
    """Backward elimination, of the term that does least, until the fit would double its error."""
    gram, moments = features.T @ features, features.T @ target
    kept, allowed = np.arange(len(gram)), None
    while len(kept) > 1:
        covariance = np.linalg.inv(
            gram[np.ix_(kept, kept)] + 1e-10 * len(target) * np.eye(len(kept))
        )
        slopes = covariance @ moments[kept]
        squares = np.sum((target - features[:, kept] @ slopes) ** 2)
        allowed = allowed or 2 * squares + 1e-8 * len(target)
        costs = (slopes**2 / np.diag(covariance))[1:]
        if squares + costs.min() > allowed:
            break
        kept = np.delete(kept, 1 + costs.argmin())
    return kept


def _accepted(
    formula: Formula, values: FloatArray, grids: FloatArray, numbers: list[int]
) -> Formula | None:
    """In its simplest form that holds: exact before rounded, and whole coefficients first."""
    whole = np.round(2 * formula.coefficients) / 2
    is_whole = np.abs(formula.coefficients - whole) < 0.02 * np.abs(whole)
    options = [
        _centered(replace(formula, coefficients=coefficients, half_steps=steps), values)
        for steps in (0 * formula.half_steps, formula.half_steps)
        for coefficients in (np.where(is_whole, whole, formula.coefficients), formula.coefficients)
    ]
    shares = [_holding_share(option, values) for option in options]
    best = next(place for place, share in enumerate(shares) if share >= max(shares) - 0.005)
    if shares[best] < _HOLDS:
        return None
    formula = _with_rare_terms(options[best], values, grids, numbers)
    misses, tolerances = formula.misses(values)
    broken, count = np.sum(np.abs(misses) > 2 * tolerances), np.sum(~np.isnan(misses))
    exceptions = broken * (1 - error_fraction(broken, count, _EXCEPTION_LIMIT)) + 0.005
    # Rounding that was done otherwise breaks a formula narrowly, and is no error.
    exceptions = max(
        exceptions,
        np.sum((np.abs(misses) > 2 * tolerances) & (np.abs(misses) < 4 * tolerances)) / 4,
    )
    order = _computed_first(formula, values)
    return Formula(
        [formula.columns[place] for place in order],
        formula.coefficients[order],
        formula.constant,
        formula.is_product,
        formula.half_steps[order],
        float((broken + 1) / count),
        float(exceptions / count),
    )


def _centered(formula: Formula, values: FloatArray) -> Formula:
    misses, tolerances = formula.misses(values)
    constant = float(np.nanmedian(misses))
    return replace(formula, constant=constant * bool(abs(constant) > np.nanmedian(tolerances) / 4))


def _holding_share(formula: Formula, values: FloatArray) -> float:
    """Among the rows off the commonest value, where a constant would do as well."""
    misses, tolerances = formula.misses(values)
    target = formula.terms(values)[0][~np.isnan(misses), 0]
    misses, tolerances = misses[~np.isnan(misses)], tolerances[~np.isnan(misses)]
    distinct, counts = np.unique(target, return_counts=True)
    rows = target != distinct[counts.argmax()]
    if rows.sum() < _FEWEST_ROWS or len(distinct) <= 2 * len(formula.columns):
        return 0.0
    if np.median(tolerances) > 2 * _TIGHT * np.mean(np.abs(target - np.median(target))):
        return 0.0
    return float(np.mean(np.abs(misses[rows]) <= 1.2 * tolerances[rows]))


def _with_rare_terms(
    formula: Formula, values: FloatArray, grids: FloatArray, numbers: list[int]
) -> Formula:
    """A part that is mostly 0 shows only in the rows that break the sum without it."""
    for j in numbers if not formula.is_product else ():
        misses, tolerances = formula.misses(values)
        broken = np.abs(misses) > 2 * tolerances
        rows = broken & (np.abs(values[:, j]) > 0)
        if j in formula.columns or not rows.any():
            continue
        wider = replace(
            formula,
            columns=[*formula.columns, j],
            coefficients=np.append(
                formula.coefficients, -np.median(misses[rows] / values[rows, j])
            ),
            half_steps=np.append(formula.half_steps, grids[j] / 2 * formula.half_steps.any()),
        )
        misses, tolerances = wider.misses(values)
        mended = np.sum(broken & (np.abs(misses) <= 2 * tolerances))
        is_plain = np.isclose(abs(wider.coefficients[-1]), 1)
        if mended > 1 - is_plain and mended > 2 * np.sum(
            ~broken & (np.abs(misses) > 2 * tolerances)
        ):
            formula = wider
    return formula


def _computed_first(formula: Formula, values: FloatArray) -> IntArray:
    """A total stands alone on its side of a sum. Otherwise the computed column repeats least."""
    signs = np.sign(formula.coefficients)
    is_total = np.array([np.sum(signs == sign) == 1 for sign in signs]) & (not formula.is_product)
    part = values[:, formula.columns]
    part = part[~np.isnan(part).any(axis=1)]
    variety = [len(np.unique(column)) for column in part.T]
    fractions = np.mean(part != np.round(part), axis=0).round(1)
    return np.lexsort(
        (
            -np.abs(np.median(part, axis=0)),
            -np.array(variety),
            -fractions * formula.is_product,
            ~is_total,
        )
    )
