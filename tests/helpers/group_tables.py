"""Tables that strain the deletion of groups."""

import numpy as np
from numpy.testing import assert_allclose

from .support import regression

FILL = 9.97e36


CALIBRATIONS = ["exact", "asymptotic", "saddlepoint", "simulation"]


def assert_same(found, expected, rtol=1e-6):
    assert list(found) == list(expected)
    for name in list(found)[1:]:
        assert_allclose(found[name], expected[name], rtol=rtol, atol=1e-12, err_msg=name)


FILLS = {
    "one in y": [(0, 3, FILL)],
    "one in X": [(0, 0, FILL)],
    "a slip in X": [(0, 0, 3e4)],
    "a larger slip in X": [(0, 1, -1e15)],
    "two in one response": [(0, 3, FILL), (1, 3, FILL)],
    "two in one predictor": [(0, 0, FILL), (1, 0, FILL)],
    "two of unlike size": [(0, 0, FILL), (1, 0, 1e15)],
    "in two predictors": [(0, 0, FILL), (1, 1, 1e15)],
    "in X and in y": [(0, 0, 1e15), (1, 3, FILL)],
    "a whole row": [(0, j, FILL) for j in range(5)],
    "two whole rows": [(i, j, FILL) for i in (0, 1) for j in range(5)],
    "three in one response": [(i, 4, FILL) for i in range(3)],
}


def with_fills(name, n=25):
    table = np.column_stack(regression(n, seed=1))
    for row, column, value in FILLS[name]:
        table[row, column] = value
    return table[:, :3], table[:, 3:]


KINDS = ["clean", "gross", "cluster", "heavy tails", "leverage", "duplicates"]


def awkward(kind, n, p, m, seed):
    X, Y = regression(n, p, m, seed)
    rng = np.random.default_rng(seed)
    if kind == "gross":
        Y[rng.integers(n)] += 40
    elif kind == "cluster":
        X[:3], Y[:3] = 6 + 0.1 * X[:3], 0.1 * Y[:3]
    elif kind == "heavy tails":
        X, Y = X * rng.standard_t(2, (n, 1)), Y + rng.standard_t(2, Y.shape)
    elif kind == "leverage":
        X[rng.integers(n, size=2)] *= 12
    elif kind == "duplicates":
        X[n // 2 :], Y[n // 2 :] = X[: n - n // 2], Y[: n - n // 2]
    return X, Y
