"""Every statistic of some groups, with p-values and critical values."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._distributions.calibration import Calibration
from .._distributions.wilks import GroupShape
from .._utils.arrays import FloatArray, IntArray
from .deletion import Deletions, Displacements

FIELDS = (
    "ld",
    "lr",
    "adq",
    "wilks_lambda",
    "cooks_distance",
    "ld_pvalue",
    "lr_pvalue",
    "ld_critical",
    "lr_critical",
)


def blank_table(count: int) -> dict[str, FloatArray]:
    return {name: np.full(count, np.nan) for name in FIELDS}


def as_tuples(groups: list[IntArray]) -> NDArray[Any]:
    """One tuple of plain integers for each group, whatever their sizes."""
    return np.fromiter((tuple(rows.tolist()) for rows in groups), dtype=object, count=len(groups))


def describe_groups(
    deletions: Deletions, groups: IntArray, alpha: float, calibration: Calibration
) -> tuple[dict[str, FloatArray], IntArray]:
    """The table of groups of one size, and how many coefficients each alone determines.

    Such a coefficient absorbs one of the group's shifts, so LR tests the others, and LD is NaN.
    So is everything but ADQ for a group that leaves too few rows.
    """
    table, size = blank_table(len(groups)), groups.shape[1]
    design = deletions.coordinates(groups)[: deletions.rank]
    table["adq"] = np.einsum("dgk,dgk->g", design, design) / size
    if deletions.dims == 0:
        for name in FIELDS:
            if name != "adq" and not name.endswith("critical"):
                table[name][:] = name == "wilks_lambda" or name.endswith("pvalue")
        return table, np.zeros(len(groups), dtype=int)

    wilks_statistics = deletions.wilks_statistics(groups)
    for lost_rank in np.unique(wilks_statistics.lost_rank):
        shape = deletions.shape(size - int(lost_rank))
        if not 1 <= shape.size <= shape.residual_df - shape.dims:
            continue
        which = np.flatnonzero(wilks_statistics.lost_rank == lost_rank)
        neg_log_lambda = wilks_statistics.neg_log_lambda[which]
        columns: dict[str, FloatArray | float] = {
            "lr": shape.bartlett_factor * neg_log_lambda,
            "wilks_lambda": np.exp(-neg_log_lambda),
            "lr_pvalue": np.exp(calibration.lr_log_pvalue(neg_log_lambda, shape)),
            "lr_critical": shape.bartlett_factor
            * calibration.critical_neg_log_lambda(alpha, shape),
        }
        if lost_rank == 0:
            moved = deletions.displacements(groups[which])
            log_pvalue = ld_log_pvalue(calibration, neg_log_lambda, moved, shape)
            critical = calibration.critical_displacement(alpha, moved.odds, shape)
            columns["ld"] = shape.n_rows * moved.displacement
            columns["cooks_distance"] = moved.cooks_distance
            columns["ld_pvalue"] = np.exp(log_pvalue)
            columns["ld_critical"] = shape.n_rows * critical
        for name, values in columns.items():
            table[name][which] = values
    return table, wilks_statistics.lost_rank


def ld_log_pvalue(
    calibration: Calibration, neg_log_lambda: FloatArray, moved: Displacements, shape: GroupShape
) -> FloatArray:
    if shape.size == 1 and calibration.single_row_tests_coincide:
        return calibration.lr_log_pvalue(neg_log_lambda, shape)  # -log Λ keeps more digits
    return calibration.ld_log_pvalue(moved.displacement, moved.odds, shape)


def combine(statistic: str, lr_log_p: FloatArray, ld_log_p: FloatArray) -> FloatArray:
    """The log p that a choice of statistic goes by."""
    if statistic in ("lr", "ld"):
        return lr_log_p if statistic == "lr" else ld_log_p
    return (np.maximum if statistic == "both" else np.minimum)(lr_log_p, ld_log_p)


def integral_work(calibration: Calibration, size: int) -> float:
    """The price of one LD p-value, in screened groups. Only a limit has a formula."""
    has_formula = size == 1 or not calibration.single_row_tests_coincide
    return 200.0 if has_formula else 20_000.0 if size == 2 else 150_000.0
