"""Fit one column's location and scale in turn, each from the cells that look clean."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._checks.weights import precision_exponent
from ..._utils.arrays import FloatArray, typical_size
from .design import Design
from .drift import variance_growth
from .features import GAP, INTERCEPT, LINE, WEEK, LevelFeatures
from .groups import GroupEffect, OwnEffect
from .location_fit import START_DOF, Location, Sample, Target
from .numbers import LEAST_SPREAD, NumberModel, OwnNumber, SpreadModel
from .residuals import ResidualLaw
from .ridge import Prior, fit_ridge

_LARGEST_SIZE = 4.0  # of a standardized residual, as the spread sees it
_SPREAD_RANGE = np.log(3.0)  # no row is taken to be so many times quieter than the typical one


@dataclass(frozen=True)
class NumberFit:
    """What the next round needs. It keeps no matrix of features, which that round makes again."""

    model: NumberModel
    location: Location
    log_spread: FloatArray


def start_number_fit(
    sample: Sample, design: Design, term_budget: int, rounds: int
) -> tuple[NumberFit, OwnNumber]:
    """From least absolute deviations, so that the fit follows the majority."""
    target = Target(sample, sample.marginal.transform)
    location = target.follow_the_majority(target.blank(design), 2)
    transform = target.best_transform(location) if rounds and location.ridge else target.transform
    if transform.power != target.transform.power:
        target = Target(sample, transform)
        location = target.follow_the_majority(target.blank(design), 2, location.ridge)
    location = target.follow_the_majority(target.with_groupings(location), 1)
    location = target.pruned(location, refill=False) if rounds else location
    spread, log_spread, own_spread = _first_spread(target, location)
    for _ in range(rounds * (location.ridge is not None)):
        wider = target.with_terms(location, log_spread, term_budget)
        if wider is None:
            break
        location = target.step(wider, log_spread)
        location = target.step(location, _first_spread(target, location)[1])
        spread, log_spread, own_spread = _first_spread(target, location)
    location = target.step(location, log_spread)
    spread, log_spread, own_spread = _refit_spread(target, location, log_spread)
    law = ResidualLaw(np.full(2, 0.9), np.full(2, START_DOF))
    return _result(target, location, spread, log_spread, own_spread, law, 0.0)


def continue_number_fit(
    sample: Sample, last: NumberFit, model: NumberModel
) -> tuple[NumberFit, OwnNumber]:
    """One more step under new weights and masks. ``model`` has the latest residual law."""
    law, exception_share = model.law, model.exception_share
    target = Target(sample, last.model.transform)
    location = target.step(target.pruned(last.location), last.log_spread, law)
    spread, log_spread, own_spread = _refit_spread(target, location, last.log_spread)
    return _result(target, location, spread, log_spread, own_spread, law, exception_share)


def _first_spread(target: Target, fit: Location) -> tuple[SpreadModel, FloatArray, FloatArray]:
    """From logarithms, so that no row need be set aside before a noisy group is known."""
    sizes = target.sizes(fit)
    unit = typical_size(sizes[target.trusted])
    sizes = sizes * unit / np.sqrt(unit**2 + fit.lost)
    return _fit_spread(target, fit, np.log(sizes + 0.1 * unit) + 0.35, target.trust)


def _refit_spread(
    target: Target, fit: Location, log_spread: FloatArray
) -> tuple[SpreadModel, FloatArray, FloatArray]:
    """A scoring step towards the mean absolute residual, with a bound on each row's say."""
    noise = np.exp(2 * log_spread)
    total = noise + fit.variance + fit.lost + LEAST_SPREAD**2
    sizes = np.minimum(target.sizes(fit) / np.sqrt(total), _LARGEST_SIZE)
    weights = target.sample.spread_weights * target.usable * noise / total + 1e-9
    return _fit_spread(target, fit, log_spread + sizes / 0.8 - 1, weights)


def _fit_spread(
    target: Target, fit: Location, log_sizes: FloatArray, weights: FloatArray
) -> tuple[SpreadModel, FloatArray, FloatArray]:
    """The model, each row's log spread from the other rows, and the row's own part in it."""
    sample, design = target.sample, fit.design
    exponent, by_weight = 0.0, np.zeros(len(log_sizes))
    if (log_weights := sample.rows.log_weights) is not None:
        residuals = (target.z - fit.mean)[None, target.trusted]
        exponent = precision_exponent(residuals, log_weights[target.trusted])
        by_weight = -exponent * log_weights / 2
    plain = np.flatnonzero(np.isin(design.families, [INTERCEPT, LINE, GAP, WEEK]))
    knots = np.quantile(fit.mean[target.trusted], [0.01, 0.25, 0.5, 0.75, 0.99])
    model = SpreadModel(plain, knots, np.empty(0), None, np.empty(0), exponent)
    features = model.matrix(fit.features, fit.mean)
    groups = np.unique(np.r_[design.parents[0, plain], [1e8], [1e9] * 3], return_inverse=True)[1]
    variances = np.r_[100.0, np.full(groups.max(), 0.02)]
    families = np.r_[0, np.ones(groups.max() - 2, dtype=np.intp), 2, 3]
    prior = Prior(groups, families, variances, np.full(len(variances), 1e-5))
    log_sizes = (log_sizes - by_weight)[:, None]
    ridge = fit_ridge(features, log_sizes, weights, prior, 2)[0]
    fitted = features @ ridge.coefficients[:, 0]
    left_out = ridge.predict(features, None, ridge.own_share(features, log_sizes, weights)).mean[
        :, 0
    ]
    effect = None
    if fit.effects:
        j, own = fit.effects[0].column, OwnEffect(weights, log_sizes[:, 0] - left_out)
        levels = sample.levels(j)
        effect = GroupEffect.fit(j, levels, sample.groupings[j], own.residuals, weights / 1.5)
        own = replace(own, weights=weights / 1.5)
        fitted += effect.predict(levels)[0]
        left_out += effect.predict(levels, own)[0]
    low, middle, high = np.quantile(left_out[target.trusted], [0.02, 0.5, 1.0])
    limits = np.array([max(low, middle - _SPREAD_RANGE), high])
    model = replace(model, coefficients=ridge.coefficients[:, 0], effect=effect, limits=limits)
    return model, np.clip(left_out, *limits) + by_weight, fitted - left_out


def _result(
    target: Target,
    fit: Location,
    spread: SpreadModel,
    log_spread: FloatArray,
    own_spread: FloatArray,
    law: ResidualLaw,
    exception_share: float,
) -> tuple[NumberFit, OwnNumber]:
    sample, design, rows = target.sample, fit.design, target.trusted
    coefficients = (
        np.zeros(len(design.families)) if fit.ridge is None else fit.ridge.coefficients[:, 0]
    )
    is_line = design.families == LINE
    new_levels = [
        np.max(coefficients[is_line & (design.parents[0] == j)] ** 2, initial=0.0)
        * isinstance(sample.basis.blocks[j], LevelFeatures)
        for j in design.inputs
    ]
    growth = variance_growth(
        sample.basis,
        design,
        fit.features[rows] * coefficients,
        coefficients,
        sample.rows.values[rows],
        target.z[rows],
        fit.mean[rows],
    )
    misses = np.mean(np.abs(target.z - fit.mean)[rows])
    plain = np.mean(np.abs(target.z[rows] - np.median(target.z[rows]))) + 1e-12
    model = NumberModel(
        column=sample.column,
        marginal=sample.marginal,
        is_date=sample.is_date,
        transform=target.transform,
        design=design,
        ridge=fit.ridge,
        effects=fit.effects,
        spread=spread,
        growth=growth,
        new_level_variances=np.array(new_levels, dtype=float),
        law=law,
        exception_share=exception_share,
        strongest=design.strongest(
            fit.features[rows][:500] * coefficients,
            {one.column: one.variance for one in fit.effects},
        ),
        explained=float(max(1 - (misses / plain) ** 2, 0.0)),
    )
    own = OwnNumber(fit.own, fit.own_effects, own_spread)
    if fit.ridge is not None:
        fit = replace(fit, features=np.empty((0, 0)), absent=None, own=None)
    return NumberFit(model, fit, log_spread), own
