"""A detector's verdict as features."""

from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.base import TransformerMixin
from sklearn.utils.validation import check_is_fitted

from .._data import containers
from .._utils.arrays import FloatArray
from .._utils.wrappers import last_step
from ..detectors._robust_distance import RobustDistanceDetector
from ._base import BaseStep
from ._inliers import fit_detector, read_flags

_FEATURES = ("detector_score", "is_outlier")


class OutlierScoreTransformer(TransformerMixin, BaseStep):
    """Turn each row into two features: a detector's score, and its flag.

    ``detector_score`` is the detector's ``score_samples``, so higher is more normal.
    ``is_outlier`` is 1.0 for a flagged row and 0.0 for any other. The columns of X are not passed
    on; put this step in a FeatureUnion or a ColumnTransformer to keep them.

    The detector never sees y, because the target would leak into a feature.

    Parameters
    ----------
    detector : estimator, optional
        Any outlier detector that can score new rows, or a Pipeline that ends in one.
        ``LocalOutlierFactor`` needs ``novelty=True``. The default is ``RobustDistanceDetector()``.

    Attributes
    ----------
    detector_ : estimator
        A clone of the detector, fitted on X.
    n_features_in_ : int
        The number of columns of X.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if all are strings.

    Examples
    --------
    >>> import numpy as np
    >>> from mvoutlier_sk import OutlierScoreTransformer
    >>> X = np.random.RandomState(0).standard_normal((100, 2))
    >>> transformer = OutlierScoreTransformer().fit(X)
    >>> transformer.get_feature_names_out().tolist()
    ['detector_score', 'is_outlier']
    >>> transformer.transform([[0, 0], [6, 6]])[:, 1]
    array([0., 1.])
    """

    _defaults: ClassVar = {"detector": RobustDistanceDetector}

    def __init__(self, detector: Any = None) -> None:
        self.detector = detector

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit the detector on X. y is ignored."""
        detector = self._clone_part("detector")
        if not (hasattr(detector, "score_samples") and hasattr(detector, "predict")):
            last = last_step(detector)
            raise ValueError(
                f"The detector must judge new rows with score_samples and predict, and {last!r} "
                f"cannot.{' Give it novelty=True.' * hasattr(last, 'novelty')}"
            )
        X = containers.as_rows(X, "X")
        fit_detector(detector, X, None, {})

        containers.check_columns(self, X, reset=True)
        self.detector_ = detector
        return self

    def transform(self, X: Any) -> FloatArray:
        """The score and the flag of each row, in an array of shape (n_samples, 2)."""
        check_is_fitted(self)
        X = containers.as_rows(X, "X")
        containers.check_columns(self, X, reset=False)
        flags = read_flags(self.detector_, self.detector_.predict(X), containers.count_rows(X))
        return np.column_stack([self.detector_.score_samples(X), flags]).astype(float)

    def get_feature_names_out(self, input_features: Any = None) -> NDArray[np.object_]:
        """The two names. ``input_features``, if given, must be the columns seen in ``fit``."""
        check_is_fitted(self)
        if input_features is not None:
            containers.check_input_features(self, input_features)
        return np.array(_FEATURES, dtype=object)
