"""Mending the cells that a detector blames."""

from typing import Any, ClassVar, Self

from sklearn.base import OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._data import containers
from .._utils.memory import read_memory
from .._utils.parameters import check_choice
from .._utils.wrappers import unwrap
from ..detectors._base import BaseDetector
from ..detectors._cellwise import CellwiseDetector
from ..detectors._repairs import FILLS, write_repairs
from ._base import BaseStep
from ._inliers import fit_detector
from ._memory import fit_with_memory


class OutlierImputer(OneToOneFeatureMixin, TransformerMixin, BaseStep):
    """Repair the wrong cells, and keep the rest of their rows.

    ``transform`` returns a copy in the caller's container, with its index and its gaps. Columns
    keep their type, but blanked integers become floats, or nullable where floats would round them.
    Values that the detector's ``missing_values`` declares are blanked.

    Parameters
    ----------
    detector : estimator, optional
        Any detector of this package. It gets X alone, and the cells that its ``explain`` names are
        replaced. The default is ``CellwiseDetector()``.
    fill : {"expected", "exact", "nan"}, default="expected"
        "expected" writes the exact repair where the cause gives one, and otherwise a measurement's
        expected value, for a code too; text and dates get exact repairs only. "exact" makes no
        guess: it writes exact repairs, blanks the codes and leaves the rest. "nan" blanks every
        wrong value, for a later step that handles gaps.
    memory : str, path or joblib.Memory, optional
        A folder in which to keep the detector's fits, as for ``Pipeline``. In a search, one fit
        to each fold then serves every ``alpha`` and ``cutoff``, and every later model.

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
    >>> from mvoutlier_sk import OutlierImputer
    >>> rng = np.random.RandomState(0)
    >>> X = rng.normal(10, 2, size=(200, 1)) + rng.normal(0, 0.1, size=(200, 3))
    >>> print(OutlierImputer().fit(X).transform([[12.0, 120.0, 12.0]]).round())
    [[12. 12. 12.]]
    """

    _defaults: ClassVar = {"detector": CellwiseDetector}

    def __init__(self, detector: Any = None, *, fill: str = "expected", memory: Any = None) -> None:
        self.detector = detector
        self.fill = fill
        self.memory = memory

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit the detector on X. y is ignored."""
        check_choice("fill", self.fill, FILLS)
        detector = self._clone_part("detector")
        inner = unwrap(detector)
        if inner.transformers or not isinstance(inner.final, BaseDetector):
            raise ValueError(
                "detector must be one of this package's, with no transformer before it, so that "
                f"it can name the cells of X; got {detector!r}."
            )
        X = containers.as_rows(X, "X")
        fit_with_memory(read_memory(self.memory), fit_detector, detector, X, None, {})

        containers.check_columns(self, X, reset=True)
        self.detector_ = detector
        return self

    def transform(self, X: Any) -> Any:
        """A copy of X with its outlying cells replaced."""
        check_is_fitted(self)
        check_choice("fill", self.fill, FILLS)
        X = containers.as_rows(X, "X")
        containers.check_columns(self, X, reset=False)
        data, cells = unwrap(self.detector_).final._find_blame(X, None, None)
        return write_repairs(X, data, cells, self.fill)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
