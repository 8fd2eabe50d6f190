"""Choose the features of the flexible model."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.fft import dct
from scipy.special import chdtrc

from .._legacy.flexible.basis import INTERCEPT, Basis, Kernel, Term, bumps_at, octaves, position
from .._legacy.flexible.margins import Filled, Margins
from .._utils.arrays import FloatArray, IntArray
from .ridge import Prior

_FIRST_WAVES, _MOST_WAVES = 160, 400  # over all columns
_FINEST_ORDER = 256
_WAVE_LEVEL = 0.01  # for adding an octave, over all columns
_LEVERAGE_LIMIT = 5.0  # standardized; a row farther out weighs no more than one there
_KERNEL_COLUMNS = 12


def learn_basis(margins: Margins, rows: Filled) -> Basis:
    n_values = np.array([len(knots) for knots in margins.knots], dtype=np.intp)
    center, scale, offset = np.zeros((3, len(n_values)))
    for j, (knots, ranks) in enumerate(zip(margins.knots, margins.knot_ranks, strict=True)):
        low, center[j], high = np.interp([0.16, 0.5, 0.84], ranks, knots)
        scale[j] = high / 2 - low / 2
        if len(knots) > 4 and knots[0] >= 0 and high > 2 * low:
            offset[j] = knots[knots > 0][len(knots) // 100] / 2
    curved = np.count_nonzero(n_values > 2)
    order = next(order for order in (8, 4, 2, 0) if order * curved <= _FIRST_WAVES)
    orders = np.where(n_values > 2, np.minimum(order, n_values - 1), 0)
    offset *= order > 0
    has_gaps: Any = rows.unknown.any(axis=1) & ~rows.unknown.all(axis=1)
    return Basis(margins.n_levels, n_values, center, scale, offset, orders, has_gaps)


def leverage_weights(basis: Basis, rows: Filled) -> FloatArray:
    """Mallows' weights, which keep one wild predictor from bending a line."""
    reach = np.full(rows.values.shape[1], _LEVERAGE_LIMIT)
    for j in np.flatnonzero(basis.n_values > 2).tolist():
        np.maximum(reach, np.abs(basis.line(rows, j)), out=reach)
    return (_LEVERAGE_LIMIT / reach) ** 2


def with_finer_waves(basis: Basis, rows: Filled, residuals: FloatArray) -> Basis:
    """Add the octaves in which bounded, standardized residuals still have energy."""
    orders, curved = basis.orders.copy(), np.flatnonzero(basis.n_values > basis.orders + 2)
    residuals = (residuals - residuals.mean()) / (residuals.std() or 1.0)
    wanted = []
    for j in curved.tolist():
        top = min(_FINEST_ORDER, basis.n_values[j] - 1, len(residuals) // 4)
        pvalue, order = _finest_octave(position(rows, j), residuals, orders[j], top, len(curved))
        wanted.append((pvalue, j, order))
    for _, j, order in sorted(wanted):
        orders[j] = min(order, orders[j] + max(_MOST_WAVES - orders.sum(), 0))
    return replace(basis, orders=orders)


def with_kernel(basis: Basis, rows: Filled, importance: FloatArray, order: IntArray) -> Basis:
    """Add bumps around the first rows of ``order``. A column counts by its importance."""
    varies = np.flatnonzero((basis.n_values > 1) | (basis.n_levels > 1))
    if len(varies) < 2:
        return basis
    columns = varies[np.argsort(-importance[varies], kind="stable")[:_KERNEL_COLUMNS]]
    # A column may act only through an interaction, so each keeps a little weight.
    share = np.sqrt(importance[columns] + 0.02 * importance[columns].mean() + 1e-12)
    stretch = np.sqrt(share / share.sum())
    count = int(np.clip(6 * np.sqrt(len(order)), 10, 200))
    places = basis.embed(rows, columns, stretch)[:, order[: 10 * count]]
    points = _spread_out(places, count)
    spectrum, axes = np.linalg.eigh(bumps_at(points, points))
    kept = spectrum > 1e-7 * spectrum[-1]
    whitening = (axes[:, kept] / np.sqrt(spectrum[kept])).T
    return replace(basis, kernel=Kernel(columns, stretch, points, whitening))


def first_prior(terms: list[Term]) -> Prior:
    groups = np.repeat(np.arange(len(terms)), [len(features) for _, _, features in terms])
    families = np.array([family for _, family, _ in terms])
    return Prior(groups, families, np.where(families == INTERCEPT, 100.0, 0.1))


def column_effects(terms: list[Term], coefficients: FloatArray, n_columns: int) -> FloatArray:
    """What each column adds to the fit; the last line holds what belongs to no one column."""
    effects, start = np.zeros((n_columns + 1, terms[0][2].shape[1])), 0
    for column, _, features in terms:
        effects[column] += coefficients[start : start + len(features)] @ features
        start += len(features)
    return effects


def _finest_octave(
    ranks: FloatArray, residuals: FloatArray, order: int, top: int, n_columns: int
) -> tuple[float, int]:
    bins = np.minimum(ranks * 4 * _FINEST_ORDER, 4 * _FINEST_ORDER - 1).astype(int)
    energy = dct(np.bincount(bins, residuals, 4 * _FINEST_ORDER)) ** 2 / (2 * len(ranks))
    least, finest = 1.0, order
    for low, high in octaves(order, top):
        pvalue = chdtrc(high - low, energy[low + 1 : high + 1].sum())
        if pvalue < _WAVE_LEVEL / n_columns:
            least, finest = min(least, pvalue), min(2 * high, top)
    return least, finest


def _spread_out(places: FloatArray, count: int) -> FloatArray:
    """Centres of clusters, by a few steps of Lloyd's algorithm, so that none is a training row."""
    points = places[:, : min(count, places.shape[1] // 2)]
    for _ in range(3):
        nearest = np.argmax(places.T @ points - np.sum(points**2, axis=0) / 2, axis=1)
        members = nearest[:, None] == np.unique(nearest)
        points = places @ members / members.sum(axis=0)
    return points
