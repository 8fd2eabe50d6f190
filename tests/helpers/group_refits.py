"""Group statistics and the acceptance rule from their definitions, by refitting."""

from functools import cache
from itertools import combinations
from types import SimpleNamespace

import mpmath
import numpy as np
from scipy import stats


def refit(design, Y, group):
    """The paper's equations (8) and (10), with Barrett and Ling's Cook's distance."""
    (n, q), m, k = design.shape, Y.shape[1], len(group)
    keep = np.delete(np.arange(n), list(group))
    whole = np.linalg.lstsq(design, Y, rcond=None)[0]
    reduced = np.linalg.lstsq(design[keep], Y[keep], rcond=None)[0]
    residuals, errors = Y - design @ whole, Y - design @ reduced
    scatter, shift = residuals.T @ residuals, design @ (whole - reduced)
    wilks = np.linalg.det(errors[keep].T @ errors[keep]) / np.linalg.det(scatter)
    return {
        "ld": n * np.log(np.linalg.det(errors.T @ errors) / np.linalg.det(scatter)),
        "lr": -(n - q - k - (m - k + 1) / 2) * np.log(wilks),
        "adq": np.diag(design @ np.linalg.pinv(design))[list(group)].mean(),
        "wilks_lambda": wilks,
        "cooks_distance": np.trace(np.linalg.solve(scatter, shift.T @ shift)) * (n - q) / q,
    }


class ExactRefits:
    """The same in 400-digit arithmetic, where no subtraction is a risk."""

    def __init__(self, design, Y):
        self.n, self.q, self.m = *design.shape, Y.shape[1]
        with mpmath.workdps(400):
            self.rows = np.frompyfunc(mpmath.mpf, 1, 1)(np.column_stack([design, Y]))
            self.gram = self.rows.T @ self.rows
        self.fit = cache(self._fit)

    def _fit(self, group):
        rows, q = self.rows[list(group)], self.q
        gram = mpmath.matrix((self.gram - rows.T @ rows).tolist())
        inverse = gram[:q, :q] ** -1
        coefficients = inverse * gram[:q, q:]
        return coefficients, gram[q:, q:] - gram[q:, :q] * coefficients, inverse

    def neg_log_lambda(self, group):
        with mpmath.workdps(400):
            return float(mpmath.log(mpmath.det(self.fit(())[1]) / mpmath.det(self.fit(group)[1])))

    def statistics(self, group):
        n, q, m, k = self.n, self.q, self.m, len(group)
        with mpmath.workdps(400):
            (whole, scatter, inverse), (reduced, _, _) = self.fit(()), self.fit(group)
            moved = scatter**-1 * (whole - reduced).T * inverse**-1 * (whole - reduced)
            return {
                "ld": float(n * mpmath.log(mpmath.det(mpmath.eye(m) + moved))),
                "lr": (n - q - k - (m - k + 1) / 2) * self.neg_log_lambda(group),
                "cooks_distance": float(sum(moved[j, j] for j in range(m)) * (n - q) / q),
            }

    def leverage_odds(self, group):
        with mpmath.workdps(400):
            rows = mpmath.matrix(self.rows[list(group), : self.q].tolist())
            values = mpmath.eigsy(rows * self.fit(group)[2] * rows.T, eigvals_only=True)
            return sorted(map(float, values), reverse=True)


def all_statistics(design, Y, size):
    """Every group of a size with its -log Λ and LD, from normal equations that are downdated."""
    (n, q), rows = design.shape, np.column_stack([design, Y])
    groups = np.array(list(combinations(range(n), size)))
    whole = rows.T @ rows
    reduced = whole - rows[groups].swapaxes(1, 2) @ rows[groups]

    def log_det_scatter(gram):
        return np.linalg.slogdet(gram)[1] - np.linalg.slogdet(gram[..., :q, :q])[1]

    errors = Y - design @ np.linalg.solve(reduced[:, :q, :q], reduced[:, :q, q:])
    ld = n * (np.linalg.slogdet(errors.swapaxes(1, 2) @ errors)[1] - log_det_scatter(whole))
    return SimpleNamespace(
        groups=list(map(tuple, groups.tolist())),
        lr=log_det_scatter(whole) - log_det_scatter(reduced),
        ld=ld,
    )


def accepted_groups(neg_log_lambda, candidates, is_significant, residual_df, m, offset):
    """Each accepted group, with its members' own log p. ``neg_log_lambda`` takes a group."""
    accepted = {}
    for group in candidates:
        df = residual_df - len(group) - m + 1
        own = [
            neg_log_lambda(group) - neg_log_lambda(tuple(j for j in group if j != i)) for i in group
        ]
        if min(own) * df < 0.2:  # far from any threshold in use, and SciPy's laws are slow
            continue
        log_p = stats.f.logsf(np.expm1(np.minimum(own, 200.0)) * df / m, m, df)
        if (log_p < offset).all() and is_significant(group):
            accepted[group] = dict(zip(group, log_p, strict=True))
    return accepted
