"""Properties that the methods have in theory, on generated data."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from mvoutlier_sk import (
    AdaptiveRegressionDetector,
    CellwiseDetector,
    ResidualRobustDistanceDetector,
)
from mvoutlier_sk.datasets import load_diamonds

from ..helpers.support import DETECTORS, build, each, regression


@st.composite
def problems(draw):
    n, p, m = draw(st.integers(25, 90)), draw(st.integers(1, 4)), draw(st.integers(1, 3))
    seed = draw(st.integers(0, 2**31))
    X, Y = regression(n, p, m, seed, outliers=range(draw(st.integers(0, 3))))
    return X, Y, np.random.default_rng(seed + 1)


def invertible(rng, size):
    rotations = np.linalg.qr(rng.normal(size=(2, size, size)))[0]
    return rotations[0] * 10 ** rng.uniform(-2, 2, size) @ rotations[1]


def assert_alike(one, other, order=slice(None)):
    assert_array_equal(one.labels_, other.labels_[order])
    assert_allclose(one.statistic_, other.statistic_[order], rtol=1e-5, atol=1e-8)


@each(DETECTORS)
@settings(max_examples=12)
@given(problems())
def test_row_order(cls, problem):
    X, Y, rng = problem
    order = rng.permutation(len(X))
    assert_alike(build(cls).fit(X[order], Y[order]), build(cls).fit(X, Y), order)


@each(DETECTORS)
@settings(max_examples=12)
@given(problems())
def test_affine_maps_of_x_and_of_y(cls, problem):
    X, Y, rng = problem
    x, y = (part @ invertible(rng, part.shape[1]) + 50 * rng.normal() for part in (X, Y))
    assert_alike(build(cls).fit(x, y), build(cls).fit(X, Y))


@each(DETECTORS)
@settings(max_examples=12)
@given(problems())
def test_adding_a_linear_function_of_x_to_y(cls, problem):
    X, Y, rng = problem
    # Distances of the responses themselves do not have this invariance.
    params = {"space": "residuals"} if cls is ResidualRobustDistanceDetector else {}
    moved = Y + X @ rng.normal(scale=20, size=(X.shape[1], Y.shape[1]))
    assert_alike(build(cls, **params).fit(X, moved), build(cls, **params).fit(X, Y))


@each(DETECTORS)
@settings(max_examples=12)
@given(problems())
def test_batches_do_not_matter_and_inputs_are_not_modified(cls, problem):
    X, Y, rng = problem
    X.flags.writeable = Y.flags.writeable = False
    detector = build(cls).fit(X[:22], Y[:22])
    batch = rng.choice(len(X), rng.integers(1, 200))
    whole = detector.score_samples(X, Y)
    assert_allclose(detector.score_samples(X[batch], Y[batch]), whole[batch], rtol=1e-9, atol=1e-12)
    assert_array_equal(detector.predict(X[:22], Y[:22]), detector.labels_)


@pytest.fixture(scope="module")
def stones():
    """With wrong prices, some of them near the right ones."""
    table = load_diamonds(as_frame=True).frame.sample(500, random_state=0).reset_index(drop=True)
    table["price"] *= np.r_[[2.54, 1 / 2.54, 1.5, 10] * 5, np.ones(480)]
    return table


VARIANTS = {
    "units": lambda table: table.assign(carat=table.carat * 0.2, price=table.price / 1000),
    "offset": lambda table: table.assign(depth=table.depth + 1000),
    "column order": lambda table: table[table.columns[::-1]],
    "float32": lambda table: table.astype(dict.fromkeys(table.select_dtypes(float), "float32")),
    "repeated rows": lambda table: table.loc[table.index.repeat(1 + table.index % 4)],
}


@pytest.mark.parametrize(
    "detector",
    [AdaptiveRegressionDetector(responses=["price"]), CellwiseDetector()],
    ids=["adaptive", "cellwise"],
)
def test_the_learned_models_change_at_most_two_flags_of_a_real_table(detector, stones):
    expected = set(stones.index[detector.fit_predict(stones) == -1])
    assert len(expected & set(range(20))) >= 15
    for name, change in VARIANTS.items():
        table = change(stones)
        assert len(expected ^ set(table.index[detector.fit_predict(table) == -1])) <= 2, name
