"""Fit one column's location and scale in turn, each from the cells that look clean."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._checks.weights import precision_exponent
from ..._utils.arrays import BoolArray, FloatArray, IntArray, typical_size
from ..gaussian.transforms import PowerTransform
from .design import Basis, Design, Rows
from .drift import variance_growth
from .features import BEND, GAP, INTERCEPT, LINE, WEEK, LevelFeatures
from .groups import GroupEffect, OwnEffect, group_evidence
from .marginals import Marginal, candidate_transforms
from .numbers import LEAST_SPREAD, TARGET_LIMIT, NumberModel, OwnNumber, SpreadModel, level_codes
from .residuals import ResidualLaw
from .ridge import OwnShare, Prior, Ridge, fit_ridge
from .selection import find_terms

_CAUCHY = 2.5  # in robust deviations, where the start halves a row's weight
_START_DOF = 6.0
_LARGEST_SIZE = 4.0  # of a standardized residual, as the spread sees it
_SPREAD_RANGE = np.log(3.0)  # no row is taken to be so many times quieter than the typical one
_GROUP_EVIDENCE, _MOST_GROUPINGS = 3.0, 3  # the first in standard errors
_SWEEPS = 3
_LEAST_EVIDENCE = 0.7  # χ² of a group of features, below which it is dropped
_ALL = slice(None)


@dataclass(frozen=True)
class Sample:
    """The training rows as one column's fit sees them. Weights are chances of being clean."""

    column: int
    marginal: Marginal
    is_date: bool
    basis: Basis
    rows: Rows
    masked: BoolArray
    groupings: dict[int, int]  # the columns that may act as random effects, and their levels
    weights: FloatArray
    spread_weights: FloatArray  # with some for strays: where they gather, a group is noisy

    @property
    def values(self) -> FloatArray:
        return self.rows.values[:, self.column]

    def levels(self, column: int) -> IntArray:
        return level_codes(self.rows, _ALL, self.masked, column, self.groupings[column])


@dataclass(frozen=True)
class Location:
    """A fit of the location, and what the other rows predict of each."""

    design: Design
    features: FloatArray
    absent: BoolArray | None
    prior: Prior
    ridge: Ridge | None
    own: OwnShare | None
    effects: list[GroupEffect]
    own_effects: list[OwnEffect]
    offsets: FloatArray  # (groupings, rows)
    mean: FloatArray
    variance: FloatArray  # of the mean
    lost: FloatArray  # to masked cells and to unknown effects


@dataclass(frozen=True)
class NumberFit:
    model: NumberModel
    own: OwnNumber
    location: Location
    log_spread: FloatArray


def start_number_fit(sample: Sample, design: Design, term_budget: int, rounds: int) -> NumberFit:
    """From least absolute deviations, so that the fit follows the majority."""
    target = _Target(sample, sample.marginal.transform)
    location = target.follow_the_majority(target.blank(design), 2)
    transform = target.best_transform(location) if rounds and location.ridge else target.transform
    if transform.power != target.transform.power:
        target = _Target(sample, transform)
        location = target.follow_the_majority(target.blank(design), 2, location.ridge)
    location = target.follow_the_majority(target.with_groupings(location), 1)
    location = target.pruned(location, refill=False) if rounds else location
    spread, log_spread, own_spread = target.first_spread(location)
    for _ in range(rounds * (location.ridge is not None)):
        wider = target.with_terms(location, log_spread, term_budget)
        if wider is None:
            break
        location = target.step(wider, log_spread)
        location = target.step(location, target.first_spread(location)[1])
        spread, log_spread, own_spread = target.first_spread(location)
    location = target.step(location, log_spread)
    spread, log_spread, own_spread = target.refit_spread(location, log_spread)
    law = ResidualLaw(np.full(2, 0.9), np.full(2, _START_DOF))
    return target.result(location, spread, log_spread, own_spread, law, 0.0)


def continue_number_fit(sample: Sample, last: NumberFit, model: NumberModel) -> NumberFit:
    """One more step under new weights and masks. ``model`` has the latest residual law."""
    law, exception_share = model.law, model.exception_share
    target = _Target(sample, last.model.transform)
    location = target.step(target.pruned(last.location), last.log_spread, law)
    spread, log_spread, own_spread = target.refit_spread(location, last.log_spread)
    return target.result(location, spread, log_spread, own_spread, law, exception_share)


class _Target:
    """One column on one scale. Each step takes a fit and returns the next."""

    def __init__(self, sample: Sample, transform: PowerTransform) -> None:
        self.sample, self.transform = sample, transform
        self.usable = sample.marginal.is_smooth(sample.values)
        if not self.usable.any():
            self.usable = np.isfinite(sample.values)
        self.values = np.where(self.usable, sample.values, sample.marginal.median)
        self.z = np.clip(transform.forward(self.values), -TARGET_LIMIT, TARGET_LIMIT)
        steps = sample.marginal.step * np.exp(transform.log_slope(self.values))
        self.rounding = np.minimum(steps, 10.0) ** 2 / 12 + LEAST_SPREAD**2
        self.trust = sample.weights * self.usable + 1e-9 * self.usable
        self.trusted = self.trust > self.trust.max() / 2

    def blank(self, design: Design) -> Location:
        sample = self.sample
        features, absent = design.matrix(sample.basis, sample.rows, _ALL, sample.masked)
        lost = np.zeros(len(features))
        if absent is not None:
            features[absent] = 0.0
            lost += absent.any(axis=1)
        prior, none = design.first_prior(), np.empty((0, len(lost)))
        return Location(
            design, features, absent, prior, None, None, [], [], none, 0 * lost, 0 * lost, lost
        )

    def sizes(self, location: Location) -> FloatArray:
        return np.sqrt((self.z - location.mean) ** 2 + self.rounding)

    def follow_the_majority(self, fit: Location, steps: int, last: Ridge | None = None) -> Location:
        for _ in range(steps):
            sizes = self.sizes(fit)
            unit = typical_size(sizes[self.trusted])
            if fit.ridge is None:
                robustness = 1 / np.maximum(sizes / unit, 1) / (1 + 9 * fit.lost)
                fit = replace(fit, ridge=last, lost=0 * fit.lost)
            else:
                robustness = 1 / (1 + sizes**2 / (unit**2 + fit.lost) / _CAUCHY**2)
            fit = self._solve(fit, robustness, np.full(len(sizes), unit**2))
        return fit

    def step(
        self, fit: Location, log_spread: FloatArray, law: ResidualLaw | None = None
    ) -> Location:
        """A step of the EM algorithm for t errors."""
        noise = np.exp(2 * log_spread) + self.rounding
        dof = _START_DOF if law is None else min(law.dofs.min(), 2 * _START_DOF)
        squares = self.sizes(fit) ** 2 / (noise + fit.variance + fit.lost)
        return self._solve(fit, (dof + 1) / (dof + squares), noise)

    def _solve(self, fit: Location, robustness: FloatArray, noise: FloatArray) -> Location:
        sample = self.sample
        if sample.column in sample.rows.given:
            mean = self.transform.forward(sample.rows.given[sample.column])
            return replace(fit, mean=np.clip(mean, -TARGET_LIMIT, TARGET_LIMIT), lost=0 * fit.lost)
        features = fit.features
        lost: FloatArray = np.zeros(len(noise))
        if fit.absent is not None and fit.ridge is not None:
            features = features.copy(order="K")
            lost = fit.ridge.fill(features, fit.absent)
        # Mallows' weights keep a wild input from bending a line.
        excess = np.where(sample.masked, 0.0, sample.rows.excess)[:, fit.design.inputs]
        say = self.trust * robustness / (1 + np.sum(excess**2, axis=1))
        weights = say / (noise + np.maximum(lost, fit.lost * bool(fit.effects)))
        offsets, effects, own_effects = fit.offsets.copy(), fit.effects, fit.own_effects
        rest = (self.z - offsets.sum(axis=0))[:, None]
        ridge, prior = fit_ridge(features, rest, weights, fit.prior)
        for _ in range(_SWEEPS * bool(effects)):
            residuals = self.z - features @ ridge.coefficients[:, 0]
            effects, own_effects, unsure = self._sweep(
                effects, offsets, residuals, say / (noise + lost)
            )
            rest = (self.z - offsets.sum(axis=0))[:, None]
            ridge = replace(ridge, coefficients=ridge.covariance @ (features.T * weights @ rest))
        own = ridge.own_share(features, rest, weights)
        overlap = np.einsum("ij,ij->i", features, own.directions)
        mean = features @ ridge.coefficients[:, 0] - overlap * own.gains[:, 0] + offsets.sum(axis=0)
        variance = np.maximum(overlap, 0) + overlap**2 * own.inflations
        lost = lost + unsure if effects else lost
        return Location(
            fit.design,
            features,
            fit.absent,
            prior,
            ridge,
            own,
            effects,
            own_effects,
            offsets,
            mean,
            variance,
            lost,
        )

    def _sweep(
        self,
        effects: list[GroupEffect],
        offsets: FloatArray,
        residuals: FloatArray,
        weights: FloatArray,
    ) -> tuple[list[GroupEffect], list[OwnEffect], FloatArray]:
        """Backfit the random effects, and write each row's into ``offsets``."""
        fitted, owns, unsure = [], [], np.zeros(len(weights))
        for place, last in enumerate(effects):
            own = OwnEffect(weights, residuals - offsets.sum(axis=0) + offsets[place])
            levels, count = self.sample.levels(last.column), len(last.weights) - 1
            effect = GroupEffect.fit(last.column, levels, count, own.residuals, weights)
            offsets[place], variance = effect.predict(levels, own)
            fitted.append(effect)
            owns.append(own)
            unsure += variance
        return fitted, owns, unsure

    def bounded(self, fit: Location, spread: FloatArray | float) -> FloatArray:
        z = (self.z - fit.mean) / spread
        return np.clip(z / typical_size(z[self.trusted]), -2.5, 2.5)

    def _evidence(self, residuals: FloatArray) -> dict[int, float]:
        residuals = np.where(self.trusted, residuals, np.nan)
        return {
            j: group_evidence(self.sample.levels(j), count, residuals)
            for j, count in self.sample.groupings.items()
        }

    def with_groupings(self, fit: Location) -> Location:
        """Add, one by one, the grouping that explains most of what is left."""
        while fit.ridge is not None and len(fit.effects) < _MOST_GROUPINGS:
            evidence = self._evidence(self.bounded(fit, 1.0))
            taken = [effect.column for effect in fit.effects]
            found = [
                j for j, value in evidence.items() if value > _GROUP_EVIDENCE and j not in taken
            ]
            if not found:
                break
            gains = {j: self._gain(fit, j) for j in found}
            best = max(found, key=gains.__getitem__)
            if gains[best] < 0.02:
                break
            none = np.zeros(self.sample.groupings[best] + 1)
            blank = GroupEffect(best, none, none, 1.0)
            offsets = np.vstack([fit.offsets, np.zeros(len(self.z))])
            fit = replace(fit, effects=[*fit.effects, blank], offsets=offsets)
            # A whole level may lie far out, and only its own rows can say that it belongs there.
            sizes = self.sizes(fit)
            unit = typical_size(sizes[self.trusted])
            fit = self._solve(
                fit, 1 / np.maximum(sizes / unit / 4, 1), np.full(len(sizes), unit**2)
            )
            fit = self.follow_the_majority(fit, 1)
        return fit

    def _gain(self, fit: Location, column: int) -> float:
        """The share of the bounded residuals' variance that a grouping predicts."""
        z, levels = self.bounded(fit, 1.0), self.sample.levels(column)
        own = OwnEffect(2 * self.trust, z)
        effect = GroupEffect.fit(column, levels, self.sample.groupings[column], z, own.weights)
        return float(
            1 - self.trust @ (z - effect.predict(levels, own)[0]) ** 2 / (self.trust @ z**2 + 1e-12)
        )

    def best_transform(self, fit: Location) -> PowerTransform:
        """By the likelihood of Laplace residuals, each under the fit without its row."""
        marginal, rows = self.sample.marginal, self.trusted
        options = candidate_transforms(self.values[rows], marginal.step)
        if self.sample.is_date or len(options) == 1:
            return self.transform
        z = np.clip([one.forward(self.values) for one in options], -30, 30).T
        unit = typical_size(self.sizes(fit)[rows])
        weights = self.trust / (unit**2 + fit.lost) / (1 + (self.sizes(fit) / unit / 5) ** 2)
        ridge = fit_ridge(fit.features, z, weights, fit.prior, 0)[0]
        residuals = (
            z - ridge.predict(fit.features, None, ridge.own_share(fit.features, z, weights)).mean
        )
        merits, blocks, is_signed = [], self.sample.basis.blocks, len(options) == 2
        is_level = [j >= 0 and isinstance(blocks[j], LevelFeatures) for j in fit.design.parents[0]]
        for one, errors in zip(options, residuals[rows].T, strict=True):
            slopes = one.log_slope(self.values[rows])
            sizes = np.sqrt(errors**2 + np.minimum(marginal.step * np.exp(slopes), 10) ** 2 / 12)
            # A noisy group is the spread's to describe, and no reason for a logarithm.
            groups = np.c_[np.ones(len(sizes)), fit.features[rows][:, is_level]]
            logs = np.log(sizes + 0.1 * sizes.mean() + 1e-9)
            by_group = groups @ np.linalg.lstsq(groups, logs - logs.mean(), rcond=1e-8)[0]
            sizes = sizes * np.exp(-by_group) if is_signed else sizes
            # Errors that have not been found yet lie among the largest.
            kept = sizes <= np.quantile(sizes, 0.97)
            merit = slopes[kept].mean() - np.log(sizes[kept].mean() + 1e-9)
            merits.append(merit + (0.01 + 2 / rows.sum()) * (one.power == self.transform.power))
        return options[int(np.argmax(merits))]

    def with_terms(self, fit: Location, log_spread: FloatArray, budget: int) -> Location | None:
        sample, rows = self.sample, np.flatnonzero(self.trusted)[:5000]
        residuals = self.bounded(fit, np.sqrt(np.exp(2 * log_spread) + fit.lost + self.rounding))
        budget = min(budget, len(rows) // 2) - sum(t.high - t.low for t in fit.design.terms)
        absent = (sample.masked | sample.rows.unknown)[rows]
        terms = find_terms(
            sample.basis, fit.design, sample.rows.values[rows], absent, residuals[rows], budget
        )
        if not terms:
            return None
        wider = self.blank(Design.of(sample.basis, fit.design.features, fit.design.terms + terms))
        wider.features[:, : fit.features.shape[1]] = fit.features
        wider.prior.variances[: len(fit.prior.variances)] = fit.prior.variances
        return replace(
            fit,
            design=wider.design,
            features=wider.features,
            absent=wider.absent,
            prior=wider.prior,
            ridge=None,
        )

    def pruned(self, fit: Location, *, refill: bool = True) -> Location:
        """Without the bends that explain nothing; to ``refill``, under new masks."""
        if fit.ridge is None:
            return fit
        design, prior, ridge = fit.design, fit.prior, fit.ridge
        inverse = np.linalg.inv(ridge.covariance)
        evidence = np.bincount(prior.groups, ridge.coefficients[:, 0] ** 2) / prior.variances
        is_kept = (evidence >= _LEAST_EVIDENCE) | (prior.families != BEND)
        kept = is_kept[prior.groups]
        design = Design.of(
            self.sample.basis, design.features[kept[: len(design.features)]], design.terms
        )
        ridge = replace(
            ridge,
            coefficients=ridge.coefficients[kept],
            covariance=np.linalg.inv(inverse[np.ix_(kept, kept)]),
        )
        prior = replace(design.first_prior(), variances=prior.variances[is_kept])
        if refill:
            blank = self.blank(design)
            features, absent = blank.features, blank.absent
        else:
            features, absent = (
                fit.features[:, kept],
                None if fit.absent is None else fit.absent[:, kept],
            )
        return replace(
            fit, design=design, features=features, absent=absent, prior=prior, ridge=ridge
        )

    def first_spread(self, fit: Location) -> tuple[SpreadModel, FloatArray, FloatArray]:
        """From logarithms, so that no row need be set aside before a noisy group is known."""
        sizes = self.sizes(fit)
        unit = typical_size(sizes[self.trusted])
        sizes = sizes * unit / np.sqrt(unit**2 + fit.lost)
        return self._fit_spread(fit, np.log(sizes + 0.1 * unit) + 0.35, self.trust)

    def refit_spread(
        self, fit: Location, log_spread: FloatArray
    ) -> tuple[SpreadModel, FloatArray, FloatArray]:
        """A scoring step towards the mean absolute residual, with a bound on each row's say."""
        noise = np.exp(2 * log_spread)
        total = noise + fit.variance + fit.lost + LEAST_SPREAD**2
        sizes = np.minimum(self.sizes(fit) / np.sqrt(total), _LARGEST_SIZE)
        weights = self.sample.spread_weights * self.usable * noise / total + 1e-9
        return self._fit_spread(fit, log_spread + sizes / 0.8 - 1, weights)

    def _fit_spread(
        self, fit: Location, target: FloatArray, weights: FloatArray
    ) -> tuple[SpreadModel, FloatArray, FloatArray]:
        """The model, each row's log spread from the other rows, and the row's own part in it."""
        sample, design = self.sample, fit.design
        exponent, by_weight = 0.0, np.zeros(len(target))
        if (log_weights := sample.rows.log_weights) is not None:
            residuals = (self.z - fit.mean)[None, self.trusted]
            exponent = precision_exponent(residuals, log_weights[self.trusted])
            by_weight = -exponent * log_weights / 2
        plain = np.flatnonzero(np.isin(design.families, [INTERCEPT, LINE, GAP, WEEK]))
        knots = np.quantile(fit.mean[self.trusted], [0.01, 0.25, 0.5, 0.75, 0.99])
        model = SpreadModel(plain, knots, np.empty(0), None, np.empty(0), exponent)
        features = model.matrix(fit.features, fit.mean)
        groups = np.unique(np.r_[design.parents[0, plain], [1e8], [1e9] * 3], return_inverse=True)[
            1
        ]
        variances = np.r_[100.0, np.full(groups.max(), 0.02)]
        families = np.r_[0, np.ones(groups.max() - 2, dtype=np.intp), 2, 3]
        prior = Prior(groups, families, variances, np.full(len(variances), 1e-5))
        target = (target - by_weight)[:, None]
        ridge = fit_ridge(features, target, weights, prior, 2)[0]
        fitted = features @ ridge.coefficients[:, 0]
        left_out = ridge.predict(features, None, ridge.own_share(features, target, weights)).mean[
            :, 0
        ]
        effect = None
        if fit.effects:
            j, own = fit.effects[0].column, OwnEffect(weights, target[:, 0] - left_out)
            levels = sample.levels(j)
            effect = GroupEffect.fit(j, levels, sample.groupings[j], own.residuals, weights / 1.5)
            own = replace(own, weights=weights / 1.5)
            fitted += effect.predict(levels)[0]
            left_out += effect.predict(levels, own)[0]
        low, middle, high = np.quantile(left_out[self.trusted], [0.02, 0.5, 1.0])
        limits = np.array([max(low, middle - _SPREAD_RANGE), high])
        model = replace(model, coefficients=ridge.coefficients[:, 0], effect=effect, limits=limits)
        return model, np.clip(left_out, *limits) + by_weight, fitted - left_out

    def result(
        self,
        fit: Location,
        spread: SpreadModel,
        log_spread: FloatArray,
        own_spread: FloatArray,
        law: ResidualLaw,
        exception_share: float,
    ) -> NumberFit:
        sample, design, rows = self.sample, fit.design, self.trusted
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
            self.z[rows],
            fit.mean[rows],
        )
        misses = np.mean(np.abs(self.z - fit.mean)[rows])
        plain = np.mean(np.abs(self.z[rows] - np.median(self.z[rows]))) + 1e-12
        model = NumberModel(
            column=sample.column,
            marginal=sample.marginal,
            is_date=sample.is_date,
            transform=self.transform,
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
        return NumberFit(model, OwnNumber(fit.own, fit.own_effects, own_spread), fit, log_spread)
