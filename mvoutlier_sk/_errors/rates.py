"""Learn how often each mechanism strikes a column, and which units and offsets occur in it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from .._models.table.exceptions import error_fraction
from .._models.table.marginals import Marginal
from .._models.table.predictive import Categorical, TwoPieceT
from .._models.table.residuals import ResidualLaw
from .._models.table.resolution import tidy
from .._utils.arrays import BoolArray, FloatArray
from . import units
from .mechanisms import DecimalSlip, LinearChange, MissingCode, Offset, SignFlip, UnitChange
from .posterior import ColumnErrors, Likelihoods

_SLIPS, _SLIP_WEIGHTS = np.array([10, 0.1, 100, 0.01]), np.array([1, 1, 0.2, 0.2])
_EM_STEPS = 6
_FEWEST_IN_A_BATCH = 4  # distinct values
_MOST_IN_A_BATCH = 0.4  # of the rows; a larger group is as likely to be the right one
_SCREENED = 400
_Change = TypeVar("_Change", bound=LinearChange)
_SHARES = np.array([0.002, 0.005, 0.01, 0.02, 0.04, 0.07, 0.12, 0.2, 0.3])


@dataclass(frozen=True)
class ErrorPrior:
    """What is expected of a column before its cells are seen. It is worth ``strength`` cells."""

    gross: float = 6e-4
    slip: float = 1.5e-4
    unit: float = 1e-5
    sign: float = 5e-5
    code: float = 1e-4
    strength: float = 400.0
    # Errors without a cause are rarer than this; more such cells are exceptions to the relation.
    exception_limit: float = 0.015
    # In log likelihood, what a batch must gain: in a known unit, and with a free factor or offset.
    unit_price: float = 7.0
    free_price: float = 15.0
    # A free factor or offset must part its batch from the rest by so many scales, in a column of
    # which the others explain so much. Otherwise the batch may as well be a kind of row.
    separation: float = 5.0
    explained: float = 0.5

    def for_numbers(
        self, column: Marginal, *, is_date: bool, can_be_converted: bool
    ) -> ColumnErrors:
        has_zero = not is_date and 0 not in (*column.codes, *column.masses)
        codes = MissingCode(
            np.append(column.codes, [0.0] * has_zero),
            np.append(column.code_shares, [self.code] * (has_zero + 1)),
        )
        if not can_be_converted:
            return ColumnErrors(self.gross, [codes])
        return ColumnErrors(
            self.gross,
            [
                codes,
                DecimalSlip(_SLIPS, 0 * _SLIPS, self.slip * _SLIP_WEIGHTS),
                SignFlip(-np.ones(1), np.zeros(1), np.full(1, self.sign)),
                UnitChange(units.FACTORS, units.OFFSETS, self.unit * units.WEIGHTS),
                Offset(*np.empty((3, 0))),
            ],
        )


@dataclass(frozen=True)
class Learned:
    """For each cell: the chance that it strays for no known cause, and is no error for that."""

    errors: ColumnErrors
    exception_share: float
    law: ResidualLaw | None
    exceptions: FloatArray


def learn_rates(
    values: FloatArray,
    clean: TwoPieceT | Categorical,
    first: ColumnErrors,
    prior: ErrorPrior,
    explained: float,
) -> Learned:
    """The EM algorithm, from the errors that ``prior`` expects. ``values`` has no gaps."""
    errors, found = first, first.likelihoods(values, clean)
    priors = [one.rates for one in first.mechanisms]
    if isinstance(clean, TwoPieceT) and len(first.mechanisms) > 1:
        errors = _with_batches(values, clean, errors, found, prior, explained)
        found = found if errors is first else errors.likelihoods(values, clean)
    n_cells, fraction, exceptions = len(values), 1.0, np.zeros(len(values))
    # What is left of a clean cell's likelihood once the exceptions are taken out of it.
    ratio = found.stray - found.regular
    share = max(clean.exception_share, 1e-12)
    common = found.clean - np.logaddexp(np.log1p(-share), np.log(share) + ratio)
    is_plain = (
        found.clean
        <= np.logaddexp(found.regular + np.log1p(-share), found.stray + np.log(share)) + 1e-6
    )
    for _ in range(_EM_STEPS):
        mixing = np.logaddexp(np.log1p(-share), np.log(share) + ratio)
        found = replace(found, clean=np.where(is_plain, common + mixing, found.clean))
        total = np.logaddexp(errors.log_clean(found), errors.log_wrong(found))
        exceptions = np.exp(found.clean + np.log(share) + ratio - mixing - total) * is_plain
        gross = np.exp(found.stray + np.log(errors.gross_rate + 1e-300) - total)
        count = float(gross.sum() + exceptions.sum())
        fraction = error_fraction(count, n_cells, prior.exception_limit)
        share = min(max((1 - fraction) * count / n_cells, 1e-12), 0.9)
        rate = (fraction * count + first.gross_rate * prior.strength) / (n_cells + prior.strength)
        mechanisms = [
            _with_new_rates(one, start, values[cells], np.exp(terms - total[cells]), n_cells, prior)
            for one, start, (cells, terms) in zip(
                errors.mechanisms, priors, found.mechanisms, strict=True
            )
        ]
        errors = ColumnErrors(rate * bool(first.gross_rate), mechanisms)
    law = _fit_law(values, clean, errors, found, share) if isinstance(clean, TwoPieceT) else None
    return Learned(errors, share, law, exceptions + gross * (1 - fraction))


def _with_new_rates(
    one: Any,
    start: FloatArray,
    values: FloatArray,
    ratios: FloatArray,
    n_cells: int,
    prior: ErrorPrior,
) -> Any:
    if one.cause == "misspelling" or not len(one.rates):
        return one
    chances = np.minimum(one.rates[:, None] * ratios, 1.0)
    if isinstance(one, UnitChange | Offset):
        # Only a batch that has shown itself has a rate of its own.
        start = np.append(start, np.zeros(len(one.rates) - len(start)))
        rates = np.where(
            one.rates > start, np.maximum(chances.sum(axis=1) / n_cells, start * 1.01 + 1e-9), start
        )
        return replace(one, rates=np.minimum(rates, _MOST_IN_A_BATCH))
    counts = np.sum(chances**2, axis=1)
    if isinstance(one, LinearChange):
        # A few values that recur, as doses of 1, 10 and 100 do, are no run of slips.
        for variant in np.flatnonzero(counts > 3):
            n_distinct = len(np.unique(values[chances[variant] > 0.3]))
            counts[variant] = min(counts[variant], 2 * n_distinct**2 + 1)
    rates = (counts + start * prior.strength) / (n_cells + prior.strength)
    return replace(
        one, rates=np.maximum(rates, start if isinstance(one, MissingCode) else start / 3)
    )


def _fit_law(
    values: FloatArray, clean: TwoPieceT, errors: ColumnErrors, found: Likelihoods, share: float
) -> ResidualLaw:
    cells = clean.marginal.is_smooth(values)
    if not cells.any():
        return clean.law
    offsets = clean.transform.forward(values) - clean.location
    z = (
        np.copysign(np.sqrt(np.minimum(np.abs(offsets), 1e100) ** 2 + clean.rounding), offsets)
        / clean.spread
    )
    log_errors = errors.log_wrong(found) - clean.marginal.log_support(values, clean.slack)
    log_errors = np.logaddexp(log_errors, found.stray + np.log(share))
    log_errors += np.log(clean.spread) - clean.transform.log_slope(values)
    return ResidualLaw.fit(z[cells], log_errors[cells])


def _with_batches(
    values: FloatArray,
    clean: TwoPieceT,
    errors: ColumnErrors,
    found: Likelihoods,
    prior: ErrorPrior,
    explained: float,
) -> ColumnErrors:
    """Give a rate of its own to each conversion that explains many cells better than straying."""
    *others, unit, offset = errors.mechanisms
    assert isinstance(unit, UnitChange) and isinstance(offset, Offset)
    odd, terms = found.mechanisms[-2]
    is_smooth = clean.marginal.is_smooth(values[odd])
    odd, terms = odd[is_smooth], terms[:, is_smooth]
    if len(odd) < _FEWEST_IN_A_BATCH:
        return errors
    some = np.argsort(values[odd], kind="stable")[:: len(odd) // _SCREENED + 1]
    weight, odd, terms = len(odd) / len(some), odd[some], terms[:, some]
    factors, offsets = unit.factors, unit.offsets
    prices = prior.unit_price - np.log(units.WEIGHTS)
    if explained >= prior.explained:
        free = _free_changes(values[odd], clean.take(odd), prior)
        terms = np.vstack([terms, free.log_likelihood(values[odd], clean.take(odd))])
        factors, offsets = np.append(factors, free.factors), np.append(offsets, free.offsets)
        prices = np.append(prices, np.full(len(free.factors), prior.free_price))
    # Slips compete too, so that ×10 is not taken for ×10.76 or ×12.
    slips = errors.mechanisms[1]
    terms = np.vstack([terms, slips.log_likelihood(values[odd], clean.take(odd))])  # type: ignore[arg-type]
    prices = np.append(prices, np.full(len(slips.rates), prior.unit_price - 4))
    base = np.logaddexp(found.clean[odd], errors.log_wrong(found)[odd])
    for _ in range(3):
        best, share, members = _best_batch(
            terms, base, found.stray[odd], prices, weight, len(values)
        )
        if best < 0 or len(np.unique(values[odd][members])) < _FEWEST_IN_A_BATCH:
            break
        base, prices[best] = np.logaddexp(base, terms[best] + np.log(share)), np.inf
        if best >= len(factors):
            others[1] = replace(
                others[1],
                rates=np.where(
                    np.arange(len(slips.rates)) == best - len(factors), share, others[1].rates
                ),
            )
        elif best < len(units.FACTORS):
            unit = replace(
                unit, rates=np.where(np.arange(len(unit.rates)) == best, share, unit.rates)
            )
        elif offsets[best]:
            offset = _with_variant(offset, 1.0, offsets[best], share)
        else:
            unit = _with_variant(unit, factors[best], 0.0, share)
    if np.isfinite(prices).all():
        return errors
    return ColumnErrors(errors.gross_rate, [*others, unit, offset])


def _best_batch(
    terms: FloatArray,
    base: FloatArray,
    stray: FloatArray,
    prices: FloatArray,
    weight: float,
    n_cells: int,
) -> tuple[int, float, BoolArray]:
    """The variant that gains most over its price, or -1; its share; and its likely members."""
    ratios, strays = (np.exp(np.clip(part - base, -50, 50)) for part in (terms, stray))
    hopeful = np.flatnonzero(weight * np.log1p(0.1 * ratios).sum(axis=1) > prices)
    if not len(hopeful):
        return -1, 0.0, np.zeros(len(base), dtype=bool)
    cost = n_cells * np.log1p(-_SHARES)
    gains = weight * np.log1p(_SHARES[:, None] * ratios[hopeful, None]).sum(axis=2) + cost
    # The same cells may simply stray, at a share of their own.
    by_straying = np.max(
        weight * np.log1p(_SHARES[:, None] * strays).sum(axis=1) + cost, initial=0.0
    )
    both = (
        weight * np.log1p(_SHARES[:, None] * ratios[hopeful, None] + 0.01 * strays).sum(axis=2)
        + cost
        + n_cells * np.log1p(-0.01)
    )
    net = np.maximum(gains, both) - by_straying - prices[hopeful, None]
    variant, place = np.unravel_index(net.argmax(), net.shape)
    members = _SHARES[place] * ratios[hopeful[variant]] > 1
    return (int(hopeful[variant]) if net.max() > 0 else -1), float(_SHARES[place]), members


def _free_changes(values: FloatArray, clean: TwoPieceT, prior: ErrorPrior) -> UnitChange:
    """On either side, the offset and the factor that the far cells have in common."""
    z, expected = clean.standardize(values), clean.quantile(0.5)
    found = []
    for sign in (-1, 1):
        far = sign * z > 0.7 * prior.separation
        if far.sum() < _FEWEST_IN_A_BATCH or np.median(sign * z[far]) < prior.separation:
            continue
        found.append((1.0, _rounded_median(values[far] - expected[far])))
        far &= values * np.sign(expected) > 0
        if far.sum() >= _FEWEST_IN_A_BATCH:
            found.append((_rounded_median(values[far] / expected[far]), 0.0))
    changes = [one for one in found if 1e-12 < one[0] < 1e12 and abs(one[1]) < 1e30]
    factors, offsets = np.reshape(changes, (-1, 2)).T
    return UnitChange(factors, offsets, np.zeros(len(factors)))


def _rounded_median(sample: FloatArray) -> float:
    """The roundest number within two standard errors."""
    median = float(np.median(sample))
    error = 2 * 1.86 * float(np.median(np.abs(sample - median))) / np.sqrt(len(sample))
    options = (tidy(median, digits) for digits in range(1, 12))
    return next(
        (one for one in options if abs(one - median) <= min(error, 0.05 * abs(median))), median
    )


def _with_variant(one: _Change, factor: float, offset: float, rate: float) -> _Change:
    parts = zip((one.factors, one.offsets, one.rates), (factor, offset, rate), strict=True)
    return type(one)(*(np.append(old, new) for old, new in parts))
