"""The depth and the displacement of whole blocks of pairs, added to a deleted prefix.

Every test is written without a division, so that a pair whose deletion is ill conditioned
passes, and is left to the exact evaluation.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._stats.arrays import BoolArray, FloatArray, IntArray
from .._stats.deletion import TRUSTED_GAIN, Deletions, Remainder

SLACK = 1e-7
"""Thresholds give way by this share, so that rounding cannot lose a group."""

DETERMINANT_SLACK = 1e-9


def dot(left: FloatArray, right: FloatArray) -> FloatArray:
    """Column by column."""
    return np.einsum("ij,ij->j", left, right)


def reordered(remainder: Remainder, order: IntArray) -> Remainder:
    design, residuals = remainder.design, remainder.residuals
    return Remainder(design.take(order, 1), residuals.take(order, 1), remainder.prefix_depth)


class DepthScreen:
    """A pair's Λ is (a₁a₂ - (z₁·z₂)²)/(b₁b₂ - (u₁·u₂)²), with a = 1 - h - r and b = 1 - h."""

    def __init__(self, remainder: Remainder) -> None:
        self.prefix_depth, self._rank = remainder.prefix_depth, len(remainder.design)
        self._coordinates = np.concatenate([remainder.design, remainder.residuals])
        self._rests = np.ones((3, self._coordinates.shape[1]))
        self._rests[1] -= dot(remainder.design, remainder.design)
        self._rests[0] = self._rests[1] - dot(remainder.residuals, remainder.residuals)

    def own_lambda(self, rows: slice) -> FloatArray:
        """Λ of each row alone."""
        joint, design = self._rests[:2, rows]
        return np.clip(joint / np.maximum(design, DETERMINANT_SLACK), 0.0, 1.0)

    def lambda_for(self, depth: float) -> float:
        """The Λ with which a pair brings the whole group to this depth."""
        return float(np.exp(min(self.prefix_depth - depth * (1 - SLACK), 0.0)))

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
        """None if the prefix dominates the design, so that float64 cannot be trusted."""
        coordinates, rank = deletions.coordinates(rows), deletions.rank
        design, residuals = coordinates[:rank], coordinates[rank:]
        if not len(prefix):
            return cls(0.0, design, residuals, design, np.zeros_like(residuals))
        deleted = deletions.coordinates(prefix)
        leverages, axes = np.linalg.eigh(deleted[:rank].T @ deleted[:rank])
        if leverages[-1] > 1 - 1 / TRUSTED_GAIN:
            return None
        deleted, rest = deleted @ axes, 1 - leverages
        basis, root = deleted[:rank], np.sqrt(rest)
        shift = (basis / rest) @ deleted[rank:].T
        squares, axes = np.linalg.eigh(shift.T @ shift)
        scale = (axes / np.sqrt(1 + np.maximum(squares, 0.0))).T
        overlap = basis.T @ design
        levers = design + (basis / rest) @ overlap
        return cls(
            float(np.log1p(np.maximum(squares, 0.0)).sum()),
            design + (basis / (root * (1 + root))) @ overlap,
            scale @ (residuals + shift.T @ design),
            levers,
            (scale @ shift.T) @ levers,
        )

    def take(self, order: IntArray) -> DisplacementView:
        arrays = (self.design, self.errors, self.levers, self.pulls)
        return DisplacementView(self.prefix_displacement, *(a.take(order, 1) for a in arrays))

    def single_gains(self) -> FloatArray:
        rest = np.maximum(1 - dot(self.design, self.design), 1e-12)
        square = dot(self.levers, self.levers) * dot(self.errors, self.errors)
        return 2 * dot(self.pulls, self.errors) / rest + square / rest**2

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
