"""Regression data with planted outliers."""

from __future__ import annotations

from numbers import Real

import numpy as np
from sklearn.utils import check_random_state

from .._utils.arrays import FloatArray, IntArray
from .._utils.parameters import check_choice, check_integer, require

KINDS = ("scattered", "shifted", "bad_leverage", "good_leverage", "mixed_design")

_LEVERAGE_MARGIN = 6.0  # how far beyond a typical row "far out in X" is, in standard deviations
_TIGHT_SPREAD = 0.1
_HARMLESS_SHARE = 0.1


def make_contaminated_regression(
    n_samples: int = 200,
    n_features: int = 4,
    n_targets: int = 3,
    contamination: float = 0.1,
    kind: str = "shifted",
    shift: float = 8.0,
    random_state: int | np.random.RandomState | None = None,
) -> tuple[FloatArray, FloatArray, IntArray]:
    """Draw a linear regression with correlated normal errors, and plant outliers in it.

    The coefficients and the error covariance are drawn afresh for each data set, and the
    outliers stand at random positions.

    Parameters
    ----------
    n_samples : int, default=200
        Number of rows.
    n_features : int, default=4
        Number of predictors. They are standard normal, except where ``kind`` says otherwise.
    n_targets : int, default=3
        Number of responses.
    contamination : float, default=0.1
        Share of the rows that are outliers, from 0 to 0.5. The count is rounded.
    kind : str, default="shifted"
        - "scattered": each outlier leaves the plane in a direction of its own.
        - "shifted": the outliers leave it in one direction, as a cluster.
        - "bad_leverage": a tight cluster, with a tenth of the usual spread in the predictors
          and the errors, off the plane and at distance ``sqrt(n_features) + 6`` in X.
        - "good_leverage": as "shifted", and a tenth of the rows lie on the plane at that same
          distance in X, each in its own direction. Those rows are not outliers.
        - "mixed_design": as "shifted", with predictors that are in turn a dummy (1 in 30% of
          the rows), log-normal and normal.
    shift : float, default=8.0
        Mahalanobis distance from the plane of the point around which an outlier's error is drawn.
    random_state : int, RandomState or None, default=None
        Seed.

    Returns
    -------
    X : ndarray of shape (n_samples, n_features)
        The predictors.
    Y : ndarray of shape (n_samples, n_targets)
        The responses, with two axes even when there is only one.
    labels : ndarray of shape (n_samples,)
        -1 for the planted outliers and +1 for the other rows.

    Examples
    --------
    >>> from mvoutlier_sk.datasets import make_contaminated_regression
    >>> X, Y, labels = make_contaminated_regression(contamination=0.2, random_state=0)
    >>> X.shape, Y.shape, int((labels == -1).sum())
    ((200, 4), (200, 3), 40)
    """
    counts = {"n_samples": n_samples, "n_features": n_features, "n_targets": n_targets}
    for name, count in counts.items():
        check_integer(name, count, 1)
    is_share = isinstance(contamination, Real) and 0 <= contamination <= 0.5
    require(is_share, "contamination", "a number from 0 to 0.5", contamination)
    check_choice("kind", kind, KINDS)
    require(isinstance(shift, Real) and 0 <= shift < np.inf, "shift", "finite and >= 0", shift)

    rng = check_random_state(random_state)
    n_outliers = round(contamination * n_samples)
    outliers, others = np.split(rng.permutation(n_samples), [n_outliers])
    X = rng.standard_normal((n_samples, n_features))
    errors = rng.standard_normal((n_samples, n_targets))
    far = np.sqrt(n_features) + _LEVERAGE_MARGIN

    if kind == "bad_leverage":
        X[outliers] = _TIGHT_SPREAD * X[outliers] + far * _directions(rng, 1, n_features)
        errors[outliers] *= _TIGHT_SPREAD
    elif kind == "good_leverage":
        harmless = others[: round(_HARMLESS_SHARE * n_samples)]
        X[harmless] = far * _directions(rng, len(harmless), n_features)
    elif kind == "mixed_design":
        X[:, 0::3] = rng.uniform(size=X[:, 0::3].shape) < 0.3
        X[:, 1::3] = np.exp(X[:, 1::3])
    errors[outliers] += shift * _directions(
        rng, n_outliers if kind == "scattered" else 1, n_targets
    )

    rotation = np.linalg.qr(rng.standard_normal((n_targets, n_targets)))[0]
    mixing = rng.uniform(0.5, 2.0, size=(n_targets, 1)) * rotation
    coefficients = rng.standard_normal((n_features + 1, n_targets))
    Y = coefficients[0] + X @ coefficients[1:] + errors @ mixing
    labels = np.ones(n_samples, dtype=int)
    labels[outliers] = -1
    return X, Y, labels


def _directions(rng: np.random.RandomState, count: int, dims: int) -> FloatArray:
    draws = rng.standard_normal((count, dims))
    return draws / np.linalg.norm(draws, axis=1, keepdims=True)
