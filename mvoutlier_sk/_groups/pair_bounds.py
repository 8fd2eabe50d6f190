"""-log Λ and the displacement of whole blocks of pairs, added to a deleted prefix.

Every test is written without a division, so that a pair whose deletion is ill conditioned
passes, and is left to the exact evaluation.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._utils.arrays import BoolArray, FloatArray, IntArray, dot
from .deletion import TRUSTED_GAIN, Deletions, Remainder

SLACK = 1e-7
"""Thresholds give way by this share, so that rounding cannot lose a group."""

DETERMINANT_SLACK = 1e-9
_LONGEST_LEVER = 1e6  # past this, a dominant row's residual has lost its digits by cancelling


def reordered(remainder: Remainder, order: IntArray) -> Remainder:
    design, residuals = remainder.design, remainder.residuals
    return Remainder(
        design.take(order, 1), residuals.take(order, 1), remainder.prefix_neg_log_lambda
    )


class LambdaScreen:
    """A pair's Λ is (a₁a₂ - (z₁·z₂)²)/(b₁b₂ - (u₁·u₂)²), with a = 1 - h - r and b = 1 - h."""

    def __init__(self, remainder: Remainder) -> None:
        self.prefix_neg_log_lambda, self._rank = (
            remainder.prefix_neg_log_lambda,
            len(remainder.design),
        )
        self._coordinates = np.concatenate([remainder.design, remainder.residuals])
        self._rests = np.ones((3, self._coordinates.shape[1]))
        self._rests[1] -= dot(remainder.design, remainder.design)
        self._rests[0] = self._rests[1] - dot(remainder.residuals, remainder.residuals)

    def own_lambda(self, rows: slice) -> FloatArray:
        """Λ of each row alone."""
        joint, design = self._rests[:2, rows]
        return np.clip(joint / np.maximum(design, DETERMINANT_SLACK), 0.0, 1.0)

    def lambda_for(self, neg_log_lambda: float) -> float:
        """The Λ with which a pair brings the whole group to this -log Λ."""
        return float(np.exp(min(self.prefix_neg_log_lambda - neg_log_lambda * (1 - SLACK), 0.0)))

    def below(self, limits: FloatArray | float, firsts: slice, seconds: slice) -> BoolArray:
        """Whether Λ may be at most the limit, which can differ from leader to leader."""
        left, right = self._coordinates[:, firsts], self._coordinates[:, seconds]
        # (z·z)² - Λ(u·u)² is a product of two dot products, which saves passes over the block.
        root, minus, plus = np.sqrt(limits), left.copy(), left.copy()
        minus[: self._rank] *= 1 - root
        plus[: self._rank] *= 1 + root
        overlap = minus.T @ right
        overlap *= plus.T @ right
        room = self._rests[:, firsts].copy()
        room[1] *= -limits
        room[2] = -DETERMINANT_SLACK
        return overlap >= room.T @ self._rests[:, seconds]


class _Moved(NamedTuple):
    """A fit once a prefix is deleted: ξ, (I + ξ'ξ)^(-1/2), and some rows' unscaled arrays."""

    displacement: float
    shift: FloatArray
    scale: FloatArray
    design: FloatArray
    errors: FloatArray
    levers: FloatArray

    @classmethod
    def by(cls, deletions: Deletions, prefix: IntArray, rows: IntArray) -> _Moved | None:
        """None if the prefix dominates the design."""
        coordinates, rank, dims = deletions.coordinates(rows), deletions.rank, deletions.dims
        design, residuals = coordinates[:rank], coordinates[rank:]
        if not len(prefix):
            return cls(0.0, np.zeros((rank, dims)), np.eye(dims), design, residuals, design)
        deleted = deletions.coordinates(prefix)
        leverages, axes = np.linalg.eigh(deleted[:rank].T @ deleted[:rank])
        if leverages[-1] > 1 - 1 / TRUSTED_GAIN:
            return None
        deleted, rest = deleted @ axes, 1 - leverages
        basis, root = deleted[:rank], np.sqrt(rest)
        shift = (basis / rest) @ deleted[rank:].T
        squares, axes = np.linalg.eigh(shift.T @ shift)
        squares, overlap = np.maximum(squares, 0.0), basis.T @ design
        return cls(
            float(np.log1p(squares).sum()),
            shift,
            (axes / np.sqrt(1 + squares)).T,
            design + (basis / (root * (1 + root))) @ overlap,
            residuals + shift.T @ design,
            design + (basis / rest) @ overlap,
        )


@dataclass(frozen=True)
class DisplacementView:
    """How further rows add to the displacement log det(I + ξ'ξ) of a deleted prefix.

    Deleting them moves ξ by δ = Σ g c', where c holds their residuals from the fit without them.
    log det is concave, so it gains at most 2 Σ f·c + |δ|², in responses scaled by (I + ξ'ξ)^(-1/2).
    Each array has a column for each row: ``design`` is u in the fit without the prefix, ``errors``
    the residuals from that fit, ``levers`` g, and ``pulls`` f = ξ'g.
    """

    prefix_displacement: float
    design: FloatArray
    errors: FloatArray
    levers: FloatArray
    pulls: FloatArray

    @classmethod
    def of(cls, deletions: Deletions, prefix: IntArray, rows: IntArray) -> DisplacementView | None:
        """None if several rows of the prefix dominate the design, so that float64 cannot follow."""
        moved = _Moved.by(deletions, prefix, rows)
        if moved is None:
            return cls._beside_dominant_row(deletions, prefix, rows)
        errors, pulls = moved.scale @ moved.errors, (moved.scale @ moved.shift.T) @ moved.levers
        return cls(moved.displacement, moved.design, errors, moved.levers, pulls)

    @classmethod
    def _beside_dominant_row(
        cls, deletions: Deletions, prefix: IntArray, rows: IntArray
    ) -> DisplacementView | None:
        """An upper bound, in the fit without that row, where the row has the residual v.

        Up to a constant the displacement is log det(I + ξ'ξ + vv') there, which is at most
        log det(I + ξ'ξ) + log(1 + |v|²). The second term is concave in |v|², and adds one lever.
        """
        rest = deletions.without_dominant_row(prefix)
        moved = None if rest is None else _Moved.by(rest, np.setdiff1d(prefix, rest.removed), rows)
        if rest is None or moved is None:
            return None
        position, residual = np.split(rest.coordinates(rest.removed)[:, 0], [rest.rank])
        residual = residual + position @ moved.shift
        length = float(np.hypot.reduce([1.0, *residual]))
        if not np.abs(position).max() < _LONGEST_LEVER * length:
            return None
        lever = (position / length) @ moved.levers
        pulls = (moved.scale.T @ moved.scale @ moved.shift.T) @ moved.levers
        return cls(
            moved.displacement + 2 * np.log(length) - rest.removed_neg_log_lambda,
            moved.design,
            moved.errors,
            np.vstack([moved.levers, lever]),
            pulls + np.outer(residual / length, lever),
        )

    def take(self, order: IntArray) -> DisplacementView:
        arrays = (self.design, self.errors, self.levers, self.pulls)
        return DisplacementView(self.prefix_displacement, *(a.take(order, 1) for a in arrays))

    def single_gains(self) -> FloatArray:
        rest = np.maximum(1 - dot(self.design, self.design), 1e-12)
        square = dot(self.levers, self.levers) * dot(self.errors, self.errors)
        gains = 2 * dot(self.pulls, self.errors) / rest + square / rest**2
        # A dominant row's residual is lost in rounding, and its gain may be anything.
        return np.where(rest < 1 / TRUSTED_GAIN, np.inf, gains)

    def additive_gains(self, count: int) -> FloatArray:
        """Scores whose sum over any ``count`` rows is at least their joint gain."""
        leverage = dot(self.design, self.design)
        hazard = leverage > 0.5 / count
        leverage[hazard] = 0.0
        root, length = np.sqrt(leverage), np.sqrt(dot(self.errors, self.errors))
        # Deleting the rows moves each one's residual by at most √h times this.
        drift = _largest_sum(root * length, count) / (1 - _largest_sum(leverage, count))
        moved = root * drift
        linear = dot(self.pulls, self.errors) + np.sqrt(dot(self.pulls, self.pulls)) * moved
        gains = 2 * linear + count * dot(self.levers, self.levers) * (length + moved) ** 2
        gains[hazard] = np.inf
        return gains


class DisplacementScreen:
    """A pair's residuals are c₁ = (b₂e₁ + ρe₂)/Δ, with ρ = u₁·u₂ and Δ = b₁b₂ - ρ²."""

    def __init__(self, view: DisplacementView) -> None:
        self._view = view
        self._rest = 1 - dot(view.design, view.design)
        self._squared_error = dot(view.errors, view.errors)
        self._squared_lever = dot(view.levers, view.levers)
        self._pull = dot(view.pulls, view.errors)

    def above(self, displacement: float, firsts: slice, seconds: slice) -> BoolArray:
        """Whether the group's displacement may reach the given one."""
        view = self._view
        needed = displacement * (1 - SLACK) - view.prefix_displacement

        def between(left: FloatArray, right: FloatArray) -> FloatArray:
            return left[:, firsts].T @ right[:, seconds]

        def outer(*terms: tuple[FloatArray, FloatArray]) -> FloatArray:
            """Σ x₁y₂ + y₁x₂."""
            left, right = (np.array(side) for side in zip(*terms, strict=True))
            return between(np.concatenate([left, right]), np.concatenate([right, left]))

        b, r, lever = self._rest, self._squared_error, self._squared_lever
        overlap, errors = between(view.design, view.design), between(view.errors, view.errors)
        squared, rests = overlap * overlap, b[firsts, None] * b[seconds]
        determinant = rests - squared
        linear = overlap * (between(view.pulls, view.errors) + between(view.errors, view.pulls))
        linear += outer((self._pull, b))
        cross = overlap * outer((r, b)) + (rests + squared) * errors
        cross *= between(view.levers, view.levers)
        cross += overlap * errors * outer((lever, b))
        cross += linear * determinant
        gain = 2 * cross + outer((lever * r, b * b)) + squared * outer((lever, r))
        return (gain >= needed * determinant * determinant) | (determinant < 1 / TRUSTED_GAIN)


def _largest_sum(values: FloatArray, count: int) -> float:
    return float(np.partition(values, -count)[-count:].sum())
