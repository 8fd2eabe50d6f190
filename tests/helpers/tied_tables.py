"""A plain table, dummies for it, and tables full of ties."""

import numpy as np

from .support import regression

X, Y = regression(n=80, outliers=[4])


DUMMIES = np.eye(3)[np.arange(80) % 3]


def tied_tables():
    rng = np.random.default_rng(5)
    x, y = regression(n=200, seed=5)
    zeros = rng.uniform(size=200) < 0.7
    yield "most_rows_tied", np.where(zeros[:, None], 1.0, x), np.where(zeros[:, None], 2.0, y)
    yield "mostly_zero_x", np.c_[x, np.where(zeros, 0, rng.exponential(size=200))], y
    yield "mostly_zero_y", x, np.where(zeros, 0, rng.exponential(size=200))
    yield "counts", rng.poisson(1.0, (200, 3)), rng.poisson(0.7, (200, 2))
    yield "ratings", rng.integers(1, 6, (200, 3)), rng.binomial(4, 0.85, (200, 2)) + 1
    yield "duplicated", np.repeat(x[:50], 4, axis=0), np.repeat(y[:50], 4, axis=0)
