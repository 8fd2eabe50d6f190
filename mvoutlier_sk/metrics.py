"""Scorers that tune a detector against known labels."""

from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn import metrics

from ._data.containers import read_labels
from ._utils.messages import listing, warn
from ._utils.parameters import check_choice
from .exceptions import OneClassFoldWarning

__all__ = ["make_outlier_scorer"]

_OF_RANKS = {
    "average_precision": metrics.average_precision_score,
    "roc_auc": metrics.roc_auc_score,
}
_OF_FLAGS = {
    "balanced_accuracy": metrics.balanced_accuracy_score,
    "f1": metrics.f1_score,
    "precision": metrics.precision_score,
    "recall": metrics.recall_score,
}


def make_outlier_scorer(
    metric: str = "average_precision", *, outlier_label: Any = -1
) -> Callable[..., float]:
    """A scorer for an outlier detector, or a Pipeline that ends in one, with the signs right.

    scikit-learn's own scorers take +1 for the class of interest, and so measure how well a
    detector finds the normal rows. This one takes the outliers for it.

    The y of the search holds the known labels, so a regression detector must take its responses
    from X, through ``responses=[...]``. ``LocalOutlierFactor`` needs ``novelty=True``.

    Parameters
    ----------
    metric : {"average_precision", "roc_auc", "balanced_accuracy", "f1", "precision", "recall"}
        The first two judge the ranking by ``decision_function``, which ``alpha`` and ``cutoff``
        do not change. The others judge the flags of ``predict``, and can tune those two.
    outlier_label : int, bool or str, default=-1
        The value that marks an outlier in y. All other rows must share one other value.

    Returns
    -------
    scorer : callable
        ``scorer(detector, X, y)``, higher is better, for any ``scoring`` parameter. A
        ``sample_weight`` weighs the rows in the metric, and is not shown to the detector.

    Examples
    --------
    >>> import numpy as np
    >>> from mvoutlier_sk import StudentizedResidualDetector, make_outlier_scorer
    >>> from mvoutlier_sk.datasets import make_contaminated_regression
    >>> X, Y, labels = make_contaminated_regression(contamination=0.01, random_state=0)
    >>> table = np.hstack([X, Y])
    >>> detector = StudentizedResidualDetector(responses=[4, 5, 6]).fit(table)
    >>> print(make_outlier_scorer("recall")(detector, table, labels))
    1.0
    """
    check_choice("metric", metric, (*_OF_RANKS, *_OF_FLAGS))
    if not np.isscalar(outlier_label):
        raise ValueError(f"outlier_label must be one value of y; got {outlier_label!r}.")
    return metrics.make_scorer(
        _outlier_metric,
        response_method="decision_function" if metric in _OF_RANKS else "predict",
        metric=metric,
        outlier_label=outlier_label,
    )


# A pickled search refers to this function by name, so the name is part of the stored format.
def _outlier_metric(
    y_true: Any, y_pred: Any, *, metric: str, outlier_label: Any, sample_weight: Any = None
) -> float:
    labels = read_labels(y_true)
    values = np.unique(labels).tolist()
    if sum(value != outlier_label for value in values) > 1:
        raise ValueError(
            f"y must hold outlier_label={outlier_label!r} for the outliers and one other value for "
            f"the rest, but it holds {listing(map(repr, values))}. Set outlier_label. If y is the "
            "response, put it in X, name it with responses=[...], and pass the known labels as y."
        )
    is_outlier = np.array([label == outlier_label for label in labels.tolist()])
    if not is_outlier.any() or is_outlier.all():
        warn(
            f"These {len(labels)} rows hold {'only' if is_outlier.any() else 'no'} known outliers "
            f"(y = {outlier_label!r}), so {metric} says little about them. In a search, stratify "
            "the folds: cv=StratifiedKFold(...).",
            OneClassFoldWarning,
        )
    if metric in _OF_RANKS:
        return float(_OF_RANKS[metric](is_outlier, -y_pred, sample_weight=sample_weight))
    if not np.isin(y_pred, (-1, 1)).all():
        raise ValueError(
            "The estimator must predict -1 for an outlier and +1 for any other row, but it "
            f"predicted {listing(np.unique(y_pred), most=4)}."
        )
    return float(_OF_FLAGS[metric](is_outlier, y_pred == -1, sample_weight=sample_weight))
