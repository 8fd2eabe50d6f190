"""Learn one response's centre, spread and tail in turn, each from the rows that look clean."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._checks.clusters import high_leverage_cluster, level_shifts
from .._checks.point_masses import PointMass, find_point_masses, measurement_resolution
from .._checks.weights import precision_exponent
from .._legacy.flexible.basis import Basis, Term, stack
from .._legacy.flexible.cross_fit import CrossFit
from .._legacy.flexible.margins import NUMERIC
from .._legacy.flexible.response import LEAST_SPREAD, Ignorance, ResponseModel, level_terms
from .._models.gaussian.residuals import Mixture, fit_mixture
from .._models.gaussian.transforms import PowerTransform, candidate_transforms
from .._utils.arrays import BoolArray, FloatArray, IntArray, typical_size
from .basis import (
    column_effects,
    first_prior,
    learn_basis,
    leverage_weights,
    with_finer_waves,
    with_kernel,
)
from .margins import learn_margins, rank_knots
from .ridge import Prior, fit_ridge

_START_STEPS, _ROUNDS = 4, 3
_ROWS_FOR_THE_SCALE = 3000
_CAUCHY = 2.0  # in robust deviations, where the start halves a row's weight
_LARGEST_SIZE = 4.0  # of a standardized residual, as the spread sees it
_STRAY_SAY = 0.25  # in the spread: strays that gather in one place show a noisy group
_GAPS_TO_LEARN_FROM = 10  # from about so many gaps on, the spread learns what they cost
_OUT_OF_REACH = 0.002  # a tail probability; most rows at a cap have a larger one
_LEAST_TRUST = 0.3  # a share of the rows; fewer could not contradict the others
_OFF_THE_RELATION = (
    6.0  # in typical spreads; well past what a bend at the edge of the data explains
)
_TARGET_LIMIT = 1e6


@dataclass(frozen=True)
class Sample:
    """Training rows, sorted by fold. ``trust`` is below 1 for rows that other evidence doubts."""

    inputs: FloatArray
    n_levels: IntArray
    y: FloatArray
    folds: IntArray
    n_folds: int
    uniform: FloatArray
    trust: FloatArray
    log_weights: FloatArray | None = None
    given_center: FloatArray | None = None
    time_columns: tuple[int, ...] = ()
    allow_shoulder: bool = True

    def take(self, rows: BoolArray) -> Sample:
        per_row = ("inputs", "y", "folds", "uniform", "trust", "log_weights", "given_center")
        present = {name: part for name in per_row if (part := getattr(self, name)) is not None}
        return replace(self, **{name: part[..., rows] for name, part in present.items()})


def learn_response(sample: Sample) -> tuple[ResponseModel, FloatArray]:
    """The model, and for each row the probability that it is clean."""
    y, used = sample.y, ~np.isnan(sample.y)
    step = measurement_resolution(y[used])
    piles = find_point_masses(y[used], step)
    used &= ~np.isin(y, [pile.value for pile in piles])
    spread_out = y + step * (sample.uniform - 0.5)
    # A batch may look like a shoulder until the centre has shaken it off, so that is judged last.
    for allow_shoulder in (True, False):
        fit = _best_start(
            replace(sample, y=spread_out, allow_shoulder=allow_shoulder).take(used), step
        )
        fit.refine()
        if not fit.mixture.has_overlap:
            break

    clean = np.ones(len(y))
    clean[used] = fit.mixture.inlier_probability
    model = fit.model(step)
    genuine = [pile for pile in piles if _is_genuine(pile, sample, model, clean)]
    codes = [pile.value for pile in piles if pile not in genuine]
    clean[np.isin(y, codes)] = 0.0
    values, shares = np.reshape([(pile.value, pile.share) for pile in genuine], (-1, 2)).T
    return replace(model, piles=values, pile_shares=shares, codes=np.array(codes)), clean


def _is_genuine(pile: PointMass, sample: Sample, model: ResponseModel, clean: FloatArray) -> bool:
    """A cap or a floor has clean values right beside it, and its rows are expected near it."""
    if pile.is_self_evident or not len(pile.adjoining):
        return pile.is_self_evident
    if clean[np.isin(sample.y, pile.adjoining)].mean() <= 0.5:
        return False  # a batch of errors has taken its own copy of a pile along
    rows = sample.take(sample.y == pile.value)
    forecast = model.forecast(rows.inputs, rows.folds, rows.log_weights, rows.given_center)
    outward = model.log_tails(rows.y, forecast)[int(pile.value > np.nanmedian(sample.y))]
    return pile.value == 0 or bool(np.median(outward) > np.log(_OUT_OF_REACH))


def _best_start(sample: Sample, step: float) -> _Fit:
    scales = candidate_transforms(sample.y, step)
    if sample.given_center is not None:
        scales = scales[:1]  # the caller's model may predict outside the range of a logarithm
    if len(scales) > 1 and len(sample.y) > _ROWS_FOR_THE_SCALE:
        # Not by ``uniform``, which has already moved y.
        few = sample.take(np.arange(len(sample.y)) % -(-len(sample.y) // _ROWS_FOR_THE_SCALE) == 0)
        scales = [max((_Fit(few, scale) for scale in scales), key=_Fit.log_likelihood).scale]
    return max((_Fit(sample, scale) for scale in scales), key=_Fit.log_likelihood)


class _Fit:
    """The state of the alternation. It starts from an additive fit that follows the majority."""

    mixture: Mixture
    center_fit: CrossFit
    spread_fit: CrossFit
    center: FloatArray
    variance: FloatArray  # of the centre
    added_variance: FloatArray  # for gaps and extrapolation

    def __init__(self, sample: Sample, scale: PowerTransform) -> None:
        self.target = np.clip(scale.forward(sample.y), -_TARGET_LIMIT, _TARGET_LIMIT)
        self.margins = learn_margins(sample.inputs, sample.n_levels)
        trust = sample.trust * ~self.margins.tame(sample.inputs)[1].any(axis=0)
        self.sample = replace(sample, trust=trust) if trust.mean() >= _LEAST_TRUST else sample
        self.rows, self.scale = self.margins.fill(sample.inputs), scale
        self._set_basis(learn_basis(self.margins, self.rows))
        self.leverage_weights = leverage_weights(self.basis, self.rows)
        self.center_knots = rank_knots(self.target)
        self.spread_terms = self.basis.spread_terms(self.rows)
        self.spread_prior: Prior | None = None
        self.center, self.variance, self.added_variance = np.zeros((3, len(self.target)))
        self.weight_exponent, self.weight_term = 0.0, np.zeros(len(self.target))
        self._start()

    def _start(self) -> None:
        numbers = self.rows.values[self.margins.n_levels == NUMERIC]
        trust = self.sample.trust * ~high_leverage_cluster(numbers)
        if trust.mean() < _LEAST_TRUST:
            trust = np.ones(len(trust))
        self._follow_the_majority(trust)
        for j in self.sample.time_columns:
            effect = self._effects(trust)[0][j]
            if (batch := level_shifts(self.rows.values[j], self.residuals + effect)).any():
                trust = trust * ~batch if (trust * ~batch).mean() >= _LEAST_TRUST else trust
                self.prior = first_prior(self.terms)
                self._follow_the_majority(trust)
        if (log_weights := self.sample.log_weights) is not None:
            self.weight_exponent = precision_exponent(self.residuals[None], log_weights)
            self.weight_term = -self.weight_exponent * log_weights / 2
        for step in range(2):
            # Logarithms, so that no row need be set aside before a noisy group is known.
            floor = 0.05 * typical_size(self.residuals) + LEAST_SPREAD
            self._fit_spread(np.log(np.abs(self.residuals) + floor) + 0.5, trust)
            if not step:
                z = self.residuals / self.spread
                weights = trust / (1 + (z / typical_size(z) / _CAUCHY) ** 2) / self.spread**2
                self._fit_center(weights, trust.sum(), with_variance=True)
        self.mixture = self._fit_mixture()
        self.trust = trust
        # Remote rows come back if, as a group, they continue the relation of the others.
        self.remote = (trust == 0) & (self.sample.trust > 0)
        misses = np.abs(self.residuals)[self.remote] / np.exp(np.median(self.log_spread))
        if self.remote.any() and np.median(misses) > _OFF_THE_RELATION:
            self.sample = replace(self.sample, trust=trust)

    def _follow_the_majority(self, trust: FloatArray) -> None:
        """Least absolute deviations, and then Cauchy's weights."""
        for step in range(_START_STEPS):
            size = np.abs(self.residuals) / typical_size(self.residuals[trust > trust.max() / 2])
            weights = 1 / np.maximum(size, 1) if step < 2 else 1 / (1 + (size / _CAUCHY) ** 2)
            self._fit_center(weights * trust, trust.sum())

    def log_likelihood(self) -> float:
        slopes = self.scale.log_slope(self.sample.y)
        return float(np.sum(self.mixture.log_density - np.log(self.spread) + slopes))

    def refine(self) -> None:
        for round_ in range(_ROUNDS):
            clean = self.mixture.inlier_probability * self.sample.trust
            self._measure_ignorance(clean)
            if round_ < 2 and self.sample.given_center is None:
                self._widen_basis(clean)
            noise = np.exp(2 * self.log_spread) + self.added_variance + LEAST_SPREAD**2
            weights = clean * self.mixture.t_weights / noise
            self._fit_center(weights, clean.sum(), with_variance=True)
            self._update_spread()
            self.mixture = self._fit_mixture()

    def model(self, step: float) -> ResponseModel:
        """As yet without piles."""
        return ResponseModel(
            margins=self.margins,
            basis=self.basis,
            scale=self.scale,
            step=step,
            center=self.center_fit,
            spread=self.spread_fit,
            center_knots=self.center_knots,
            spread_range=self.spread_range,
            ignorance=self.ignorance,
            weight_exponent=self.weight_exponent,
            tail=self.mixture.inliers,
            piles=np.empty(0),
            pile_shares=np.empty(0),
            codes=np.empty(0),
        )

    @property
    def residuals(self) -> FloatArray:
        return self.target - self.center

    @property
    def spread(self) -> FloatArray:
        known = self.variance + self.added_variance + LEAST_SPREAD**2
        return np.sqrt(np.exp(2 * self.log_spread) + known)

    def _fit_mixture(self) -> Mixture:
        return fit_mixture(self.residuals / self.spread, allow_overlap=self.sample.allow_shoulder)

    def _set_basis(self, basis: Basis) -> None:
        self.basis, self.terms = basis, basis.center_terms(self.rows)
        self.features, self.prior = stack(self.terms), first_prior(self.terms)

    def _fit_center(
        self, weights: FloatArray, n_rows: float, *, with_variance: bool = False
    ) -> None:
        sample = self.sample
        if sample.given_center is not None:
            given = self.scale.forward(sample.given_center)
            self.center = np.clip(given, -_TARGET_LIMIT, _TARGET_LIMIT)
            self.center_fit = CrossFit(np.zeros((sample.n_folds, len(self.features))), None)
            return
        self.center_fit, self.prior = fit_ridge(
            self.features,
            self.target,
            weights * self.leverage_weights,
            sample.folds,
            sample.n_folds,
            self.prior,
            n_rows=max(n_rows, 1.0),
            with_variance=with_variance,
        )
        self.center = self.center_fit.mean(self.features, sample.folds)
        self.variance = self.center_fit.variance(self.features, sample.folds)

    def _fit_spread(self, log_sizes: FloatArray, weights: FloatArray) -> None:
        sample = self.sample
        terms: list[Term] = self.spread_terms + level_terms(self.center, self.center_knots)
        features = stack(terms)
        self.spread_fit, self.spread_prior = fit_ridge(
            features,
            log_sizes - self.weight_term,
            weights,
            sample.folds,
            sample.n_folds,
            self.spread_prior or first_prior(terms),
            n_rows=max(weights.sum(), 1.0),
        )
        fitted = self.spread_fit.mean(features, sample.folds)
        self.spread_range = (float(np.quantile(fitted, 0.01)), float(fitted.max()))
        self.log_spread = np.clip(fitted, *self.spread_range) + self.weight_term

    def _update_spread(self) -> None:
        """A scoring step towards the mean absolute residual, with a bound on each row's say."""
        mixture = self.mixture
        weights = mixture.inlier_probability + _STRAY_SAY * (
            1 - mixture.inlier_probability - mixture.shift_probability
        )
        weights = np.maximum(weights, 0) * self.sample.trust
        for _ in range(2):
            sizes = np.minimum(np.abs(self.residuals / self.spread), _LARGEST_SIZE)
            self._fit_spread(self.log_spread + sizes / 0.8 - 1, weights)

    def _effects(self, clean: FloatArray) -> tuple[FloatArray, FloatArray]:
        """What each column adds to the centre, less its mean, and the weights of that mean."""
        coefficients = self.center_fit.coefficients.mean(axis=0)
        effects = column_effects(self.terms, coefficients, len(self.rows.values))[:-1]
        weights = clean * self.leverage_weights + 1e-12
        weights /= weights.sum()
        return effects - (effects @ weights)[:, None], weights

    def _widen_basis(self, clean: FloatArray) -> None:
        z = self.residuals / self.spread
        bounded = (
            np.clip(z / typical_size(z), -2, 2) * (1 - self.mixture.shift_probability) * self.trust
        )
        basis = with_finer_waves(self.basis, self.rows, bounded)
        if basis.kernel is None:
            order = np.argsort(self.sample.uniform)
            effects, weights = self._effects(clean)
            basis = with_kernel(basis, self.rows, effects**2 @ weights, order)
        elif np.array_equal(basis.orders, self.basis.orders):
            return
        self._set_basis(basis)
        # In a wide table the first basis has fewer waves than the spread would take.
        before, self.spread_terms = self.spread_terms, basis.spread_terms(self.rows)
        if [len(term[2]) for term in before] != [len(term[2]) for term in self.spread_terms]:
            self.spread_prior = None

    def _measure_ignorance(self, clean: FloatArray) -> None:
        """What each column's absence costs: from its slope, and from its share of the rest."""
        rows, (effects, weights) = self.rows, self._effects(clean)
        importance = effects**2 @ weights + 1e-12
        center = self.center - weights @ self.center
        slopes = self.margins.precision @ (rows.scores @ (weights * center))
        rest = importance / importance.sum() * (weights @ (center - slopes @ rows.scores) ** 2)
        is_category = self.margins.n_levels != NUMERIC
        rest[is_category] = np.maximum(rest, 2 * importance)[is_category]
        novelty = _GAPS_TO_LEARN_FROM / (_GAPS_TO_LEARN_FROM + rows.unknown.sum(axis=1))

        lines = self.basis.lines(rows)
        centered = lines - (lines @ weights)[:, None]
        straight = ((centered * effects) @ weights) ** 2 / (centered**2 @ weights + 1e-12)
        bends = np.maximum(importance - straight, 0)
        edge = max(0.002, min(3 / len(weights), 0.25))
        # Rows that were set aside at an edge teach the curve nothing there.
        known = lines[:, (clean > 0.5 * clean.max()) | self.remote] if clean.any() else lines
        limits = np.quantile(known, [edge, 1 - edge], axis=1)
        self.ignorance = Ignorance(slopes * np.sqrt(novelty), rest * novelty, bends, limits)
        self.added_variance = self.ignorance.variance(self.margins, rows, lines)
