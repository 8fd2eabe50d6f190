"""Brute-force oracles: every statistic from its definition, by refitting without the row."""

from types import SimpleNamespace

import mpmath
import numpy as np
from scipy import stats


def with_ones(X):
    return np.column_stack([np.ones(len(X)), X])


def least_squares(design, Y):
    coefficients = np.linalg.lstsq(design, Y, rcond=None)[0]
    residuals = Y - design @ coefficients
    return coefficients, residuals.T @ residuals


def prediction_pvalue(design, Y, x, y):
    """The F test of one further row against a least-squares fit."""
    coefficients, scatter = least_squares(design, Y)
    error, m = y - x @ coefficients, Y.shape[1]
    ratio = (
        error @ np.linalg.solve(scatter, error) / (1 + x @ np.linalg.solve(design.T @ design, x))
    )
    df = len(design) - design.shape[1] - m + 1
    return stats.f.sf(ratio * df / m, m, df)


def deletion_pvalues(design, Y):
    return np.array(
        [
            prediction_pvalue(np.delete(design, i, 0), np.delete(Y, i, 0), design[i], Y[i])
            for i in range(len(Y))
        ]
    )


def cooks_distances(design, Y, contrast=None):
    n, q = design.shape
    contrast = np.eye(q) if contrast is None else np.asarray(contrast, dtype=float)
    coefficients, scatter = least_squares(design, Y)
    metric = np.linalg.inv(contrast @ np.linalg.inv(design.T @ design) @ contrast.T)
    distances = []
    for i in range(n):
        change = contrast @ (
            coefficients - least_squares(np.delete(design, i, 0), np.delete(Y, i, 0))[0]
        )
        distances.append(np.trace(np.linalg.solve(scatter / (n - q), change.T @ metric @ change)))
    return np.array(distances) / len(contrast)


def hotelling_t2(Z):
    n, t2 = len(Z), []
    for i in range(n):
        others = np.delete(Z, i, 0)
        gap = Z[i] - others.mean(axis=0)
        t2.append((n - 1) / n * gap @ np.linalg.solve(np.atleast_2d(np.cov(others.T)), gap))
    return np.array(t2)


def exact_diagnostics(design, Y, rows):
    """Deletion diagnostics of some rows in 400-digit arithmetic, where no subtraction is a risk."""
    with mpmath.workdps(400):
        return [_exact_row(design, Y, i) for i in rows]


def _exact_fit(design, Y):
    design, Y = mpmath.matrix(design.tolist()), mpmath.matrix(Y.tolist())
    gram = design.T * design
    inverse = gram**-1
    coefficients = inverse * (design.T * Y)
    residuals = Y - design * coefficients
    return gram, inverse, coefficients, residuals.T * residuals


def _exact_row(design, Y, i):
    (n, q), m = design.shape, Y.shape[1]
    gram, inverse, coefficients, scatter = _exact_fit(design, Y)
    _, inverse_i, coefficients_i, scatter_i = _exact_fit(
        np.delete(design, i, 0), np.delete(Y, i, 0)
    )
    x, y = mpmath.matrix([design[i].tolist()]), mpmath.matrix([Y[i].tolist()])
    error, gain = y - x * coefficients_i, 1 + (x * inverse_i * x.T)[0]
    ratio = (error * scatter_i**-1 * error.T)[0] / gain
    change = coefficients - coefficients_i
    influence = scatter**-1 * change.T * gram * change
    s = [mpmath.sqrt(scatter_i[j, j] / (n - q - 1)) for j in range(m)]
    p = mpmath.betainc(mpmath.mpf(n - q - m) / 2, mpmath.mpf(m) / 2, 0, 1 / (1 + ratio), True)
    return SimpleNamespace(
        coef=[[float(coefficients[k, j]) for k in range(1, q)] for j in range(m)],
        t2=float(ratio * (n - q - 1)),
        log_p=float(mpmath.log(p)),
        leverage=float(1 - 1 / gain),
        cook=float(sum(influence[j, j] for j in range(m)) * (n - q) / q),
        studentized=[float(error[j] / s[j] / mpmath.sqrt(gain)) for j in range(m)],
        dfbetas=[
            [float(change[k, j] / s[j] / mpmath.sqrt(inverse[k, k])) for k in range(q)]
            for j in range(m)
        ],
    )
