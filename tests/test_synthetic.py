"""The generator plants what its docstring says, judged by a fit to the clean rows."""

import numpy as np
import pytest

from mvoutlier_sk.datasets import make_contaminated_regression
from mvoutlier_sk.datasets._synthetic import KINDS


def whitened_residuals(X, Y, clean):
    design = np.column_stack([np.ones(len(X)), X])
    residuals = Y - design @ np.linalg.lstsq(design[clean], Y[clean], rcond=None)[0]
    return np.linalg.solve(np.linalg.cholesky(np.cov(residuals[clean].T)), residuals.T).T


@pytest.mark.parametrize("kind", KINDS)
def test_shift_is_the_mahalanobis_distance_from_the_plane(kind):
    X, Y, labels = make_contaminated_regression(20_000, 4, 3, 0.2, kind, 6.0, random_state=1)
    off = whitened_residuals(X, Y, labels == 1)[labels == -1]
    assert len(off) == 4000
    noise = 3 * (0.01 if kind == "bad_leverage" else 1)
    assert np.mean(np.sum(off**2, axis=1)) == pytest.approx(36 + noise, rel=0.06)
    assert np.linalg.norm(off.mean(axis=0)) == pytest.approx(6 * (kind != "scattered"), abs=0.3)


def test_each_kind_has_its_design():
    X, _, labels = make_contaminated_regression(kind="bad_leverage", random_state=0)
    np.testing.assert_allclose(np.linalg.norm(X[labels == -1], axis=1), 8, atol=0.4)
    X, _, labels = make_contaminated_regression(kind="good_leverage", random_state=0)
    assert labels[np.linalg.norm(X, axis=1) > 7].tolist() == [1] * 20
    X, _, _ = make_contaminated_regression(kind="mixed_design", random_state=0)
    assert set(X[:, 0]) == {0, 1}
    assert X[:, 1].min() > 0


def test_a_seed_repeats_the_data():
    first, second = (make_contaminated_regression(30, 1, 1, 0, random_state=3) for _ in range(2))
    np.testing.assert_array_equal(first[1], second[1])
    assert first[1].shape == (30, 1)
    assert (first[2] == 1).all()


@pytest.mark.parametrize(
    ("name", "value"),
    [("n_samples", 0), ("n_targets", 1.5), ("contamination", 0.6), ("kind", "x"), ("shift", -1)],
)
def test_a_bad_argument_is_named(name, value):
    with pytest.raises(ValueError, match=name):
        make_contaminated_regression(**{name: value})
