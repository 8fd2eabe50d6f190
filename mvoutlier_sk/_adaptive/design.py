"""A raw table as the linear fit needs it, and the linear test of a row that has gaps."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._data.dataset import Dataset
from .._data.frames import CATEGORY, DATE
from .._data.matrix import Matrix
from .._data.schema import Schema
from .._data.table import Table
from .._distributions.tails import log_ratio_sf, ratio_at
from .._least_squares.fit import LinearFit
from .._storage import stored
from .._utils.arrays import LARGEST_STATISTIC, BoolArray, FloatArray

_MOSTLY_KNOWN = 0.9  # a column with more gaps or rare levels would cost the fit too many rows
_NO_LEVEL = -1


@stored("linear_design")
@dataclass(frozen=True)
class LinearDesign:
    """For each predictor of the linear fit, its column in the table and its level, if a dummy."""

    columns: list[int]
    levels: list[int]
    names: list[str]
    dates: list[int]
    left_out: list[int]
    is_plain: bool  # the table's own predictors, all of them

    @classmethod
    def learn(cls, data: Dataset, schema: Schema, most_dummies: int) -> LinearDesign:
        """``schema`` describes the table's predictors. Categories of few levels come first."""
        table, left_out = data.table, []
        for j in sorted(range(table.n_predictors), key=lambda j: len(schema.levels[j])):
            if schema.kinds[j] != CATEGORY and not data.has_gaps:
                continue
            values, count = table.select([j], []).read()[0], len(schema.levels[j])
            if schema.kinds[j] != CATEGORY:
                left_out += [j] * bool(np.isnan(values).all())
            elif count - 1 > most_dummies or np.mean(values >= 0) < _MOSTLY_KNOWN:
                left_out.append(j)
            else:
                most_dummies -= count - 1
        terms = [
            (j, level)
            for j in range(table.n_predictors)
            if j not in left_out
            for level in (
                range(1, len(schema.levels[j])) if schema.kinds[j] == CATEGORY else [_NO_LEVEL]
            )
        ]
        names = [
            data.name(j) + ("" if level == _NO_LEVEL else f"={schema.levels[j][level]}")
            for j, level in terms
        ]
        columns, levels = [j for j, _ in terms], [level for _, level in terms]
        dates = [place for place, j in enumerate(columns) if schema.kinds[j] == DATE]
        is_plain = not left_out and CATEGORY not in schema.kinds
        return cls(columns, levels, names, dates, sorted(left_out), is_plain)

    @property
    def not_numbers(self) -> list[int]:
        """The places of the dummies and the dates."""
        return [*self.dates, *(j for j, level in enumerate(self.levels) if level != _NO_LEVEL)]

    def encode(self, data: Dataset) -> Dataset:
        """The same rows, with dummies. An unknown level is a gap in each of them."""
        if self.is_plain:
            return data
        table = replace(data.table, rows=None)
        values = table.read()
        encoded = values[[*self.columns, *range(table.n_predictors, len(values))]]
        for place, level in enumerate(self.levels):
            if level != _NO_LEVEL:
                codes = encoded[place]
                encoded[place] = np.where(codes >= 0, codes == level, np.nan)
        width, X = len(self.columns), encoded.T
        if data.y is None:
            names = [*self.names, *map(data.name, range(table.n_predictors, len(values)))]
            matrix = Matrix("X", X, names, data.X.index)
        else:
            matrix = Matrix("X", X[:, :width], self.names, data.X.index)
        table = Table(
            (X,), tuple(range(len(encoded))), width, table.source_weights, data.table.rows
        )
        return Dataset(table, data.n_rows, matrix, data.y, bool(np.isnan(X).any()))


def complete_rows(data: Dataset) -> tuple[Dataset, BoolArray]:
    """The rows without a gap, and a mask of them."""
    complete = np.ones(len(data.table), dtype=bool)
    for block in data.table.blocks() if data.has_gaps else ():
        complete[block] = ~np.isnan(data.table.read(block)).any(axis=0)
    if complete.all():
        return data, complete
    return replace(data, table=data.table.take(complete), has_gaps=False), complete


@dataclass(frozen=True)
class PartialTests:
    """Hotelling's T² of the responses that a row has, given the predictors that it has."""

    distances: FloatArray
    log_pvalues: FloatArray
    untestable: BoolArray
    residuals: FloatArray  # (responses, rows), in the caller's units


def judge_with_gaps(fit: LinearFit, table: Table, kept_variance: float) -> PartialTests:
    """Each pattern of gaps gets its own regression, from the factor of the fitted rows."""
    values, first = table.read(), 1 + table.n_predictors
    scaling, n_rows = fit.scaling, len(table)
    with np.errstate(over="ignore"):
        scaled = np.clip((values.T - scaling.center) / scaling.scale, -1e100, 1e100)
    scaled = np.c_[np.ones(n_rows), scaled]
    weights = np.ones(n_rows) if table.weights is None else table.weights / scaling.weight_unit
    usable = np.isin(np.arange(scaled.shape[1]), fit.columns.kept)
    distances, log_pvalues = np.zeros((2, n_rows))
    untestable, residuals = (
        np.zeros(n_rows, dtype=bool),
        np.full((n_rows, table.n_responses), np.nan),
    )
    patterns, groups = np.unique(~np.isnan(scaled) & usable, axis=0, return_inverse=True)
    order = np.argsort(groups.ravel(), kind="stable")
    for seen, rows in zip(
        patterns, np.split(order, np.cumsum(np.bincount(groups.ravel()))[:-1]), strict=True
    ):
        rank, dims = int(seen[:first].sum()), int(seen[first:].sum())
        dof = fit.n_rows - rank
        if not 0 < dims <= dof:
            untestable[rows] = True
            continue
        factor: Any = np.linalg.qr(fit.factor[:, seen], mode="r")
        coordinates = np.linalg.solve(factor.T, scaled[np.ix_(rows, seen)].T)
        errors = factor[rank:, rank:].T @ coordinates[rank:]
        residuals[np.ix_(rows, seen[first:])] = errors.T * scaling.scale[first - 1 :][seen[first:]]
        squares = coordinates**2 * weights[rows]
        ratio = squares[rank:].sum(axis=0) / (1 + squares[:rank].sum(axis=0)) * kept_variance
        ratio = np.minimum(ratio, LARGEST_STATISTIC)
        distances[rows], log_pvalues[rows] = np.sqrt(ratio * dof), log_ratio_sf(ratio, dims, dof)
    return PartialTests(distances, log_pvalues, untestable, residuals.T)


def predict_with_gaps(
    fit: LinearFit, table: Table, kept_variance: float, response: int, log_level: float
) -> tuple[FloatArray, FloatArray]:
    """One response's expected value, and how far from it its own test reaches ``log_level``."""
    values, column = table.read(), table.n_predictors + response
    probe, probes = np.full_like(values, np.nan), []
    probe[: table.n_predictors] = values[: table.n_predictors]
    # The distance is proportional to the residual, so two trial values give its unit.
    for trial in fit.scaling.center[column] + np.array([1, 0]) * fit.scaling.scale[column]:
        probe[column] = trial
        tried = Table((probe.T,), tuple(range(len(probe))), table.n_predictors, table.weights)
        probes.append(judge_with_gaps(fit, tried, kept_variance))
    sizes = sum(np.abs(one.residuals[response]) for one in probes)
    with np.errstate(invalid="ignore"):
        unit = sizes / sum(one.distances for one in probes)
    dof = fit.residual_df
    reach = unit * np.sqrt(ratio_at(min(np.exp(log_level), 1.0), 1, dof) * dof)
    return trial - probes[1].residuals[response], reach
