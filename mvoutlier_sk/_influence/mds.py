"""Classical scaling of rows in the Mahalanobis metric, without the n×n matrix.

That matrix is ZZ', where Z holds the whitened rows, so Z is already its classical solution. On
the fitted rows all its eigenvalues are equal, and every rotation of Z is a solution too.
"""

import numpy as np

from .._data.table import Table
from .._least_squares.fit import LinearFit, fit_linear
from .._least_squares.scaling import huge_rows
from .._utils.arrays import BoolArray, FloatArray

_LONGEST = 300.0  # the fourth power of a longer row would round the others away
_FLAT_VARIANCE = 0.01


def embed(fit: LinearFit, table: Table, n_rows: int, shown: BoolArray) -> FloatArray:
    """Shape (rows, axes), in standard deviations of the ``n_rows`` that give the metric."""
    whitened = fit.coordinates(table)[1:].T * np.sqrt(n_rows - 1)
    return whitened @ _revealing_axes(whitened[shown])


def _revealing_axes(whitened: FloatArray) -> FloatArray:
    """The eigenvectors of Σ |z|² zz', largest first: the directions of the outlying rows.

    Like the distances, they do not depend on the units of the columns or on how those are mixed.
    """
    lengths = np.hypot.reduce(whitened, axis=1, initial=0.0)
    limited = whitened * (_LONGEST / np.maximum(lengths, _LONGEST))[:, None]
    weighted = limited * np.minimum(lengths, _LONGEST)[:, None]
    axes = np.linalg.eigh(weighted.T @ weighted)[1][:, ::-1]
    along = limited @ axes
    return axes * np.where(along.max(axis=0) >= -along.min(axis=0), 1.0, -1.0)


def fit_without_overwhelming(fit: LinearFit, table: Table, flagged: BoolArray) -> LinearFit | None:
    """The fit without the flagged rows and the fill values, if they flatten the other rows.

    ``fit`` is that of ``table``. Such rows can hold nearly all of the variance in some direction.
    """
    suspects = flagged | huge_rows(*fit.scaling.standardize(table), None)
    if not suspects.any() or suspects.all():
        return None
    others = table.take(~suspects)
    centered = fit.coordinates(others)[1:]
    centered -= centered.mean(axis=1, keepdims=True)
    if np.linalg.eigvalsh(centered @ centered.T).min(initial=1.0) > _FLAT_VARIANCE:
        return None
    refit = fit_linear(others, intercept=True)
    return refit if len(refit.columns.kept) == len(fit.columns.kept) else None
