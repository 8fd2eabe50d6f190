"""What a class's own detector cannot know: which rows are a kind of their own, or mislabelled."""

from typing import Any

import numpy as np
from scipy.stats import rankdata
from sklearn.neighbors import NearestNeighbors

from .._checks.sample import sample_rows
from .._data.containers import take_rows
from .._data.schema import learn_schema
from .._utils.arrays import BoolArray, FloatArray
from .._utils.messages import held_warnings, warn, within
from ..detectors._robust_distance import RobustDistanceDetector
from ..exceptions import ModelMisfitWarning

# Entry errors seldom reach a twentieth of a class; a variety, a site or a price tier often does.
_SUBCLASS_SHARE, _FEWEST_IN_A_SUBCLASS = 0.05, 4
_AT_HOME = np.log(0.05)  # a log p-value that 19 in 20 of a class's own rows reach

# A row is mislabelled if it is among the outer fifth of its class at the default alpha, and nine
# of its ten nearest rows are of one other class (Wilson, 1972). Chosen on the tuning tables.
_OUTER, _OUTER_PER_ALPHA, _NEIGHBOURS, _OF_ONE_CLASS = 0.2, 8, 10, 9
_AMONG_THEIR_OWN = 0.7  # of a class, at least; or else the classes overlap and that means nothing
_MOST_SEARCHED = 5_000  # rows, for the time


def settle_across_classes(
    detectors: dict[Any, Any], X: Any, codes: Any, inliers: BoolArray
) -> BoolArray:
    """The rows to keep. Other detectors than the adaptive distance have the last word."""
    if not any(map(_is_adaptive, detectors.values())):
        return inliers
    matrix, schema = learn_schema(X)
    numbers = np.asarray(matrix.values[:, schema.numbers], dtype=float)
    subclasses = _find_subclasses(detectors, X, codes, inliers, _is_wild(numbers, inliers))
    return subclasses | (inliers & ~_find_mislabelled(detectors, numbers, codes))


def _find_mislabelled(detectors: dict[Any, Any], numbers: FloatArray, codes: Any) -> BoolArray:
    found = np.zeros(len(codes), dtype=bool)
    if len(codes) <= _NEIGHBOURS or len(detectors) == 1:
        return found
    ranks = rankdata(numbers, axis=0, nan_policy="omit") / (~np.isnan(numbers)).sum(axis=0).clip(1)
    ranks = np.nan_to_num(ranks, nan=0.5)
    searched = sample_rows(ranks.T, _MOST_SEARCHED, None).positions
    search = NearestNeighbors(n_neighbors=min(_NEIGHBOURS + 1, len(searched))).fit(ranks[searched])

    def classes_around(rows: Any) -> Any:
        nearest = searched[search.kneighbors(ranks[rows], return_distance=False)]
        itself_last = np.argsort(nearest == rows[:, None], axis=1, kind="stable")
        return np.sort(codes[np.take_along_axis(nearest, itself_last, axis=1)[:, :-1]], axis=1)

    for code, detector in enumerate(detectors.values()):
        if not _is_adaptive(detector):
            continue
        members, judges = np.flatnonzero(codes == code), searched[codes[searched] == code]
        outer = members[detector.pvalues_ < min(_OUTER_PER_ALPHA * detector.alpha, _OUTER)]
        if not (len(outer) and len(judges)):
            continue
        if np.mean((classes_around(judges) == code).mean(axis=1) > 0.5) >= _AMONG_THEIR_OWN:
            around = classes_around(outer)
            usual = around[:, around.shape[1] // 2]
            found[outer] = (usual != code) & (
                (around == usual[:, None]).sum(axis=1) >= _OF_ONE_CLASS
            )
    return found


def _find_subclasses(
    detectors: dict[Any, Any], X: Any, codes: Any, inliers: BoolArray, wild: BoolArray
) -> BoolArray:
    """The flagged rows that are too many for errors, and that do not look mislabelled.

    The adaptive calibration learns one cloud for each class, and a real class may be several.
    """
    found = np.zeros(len(inliers), dtype=bool)
    for code, (label, detector) in enumerate(detectors.items()):
        if not _is_adaptive(detector):
            continue
        members = np.flatnonzero(codes == code)
        flagged = ~(inliers | wild)[members]
        if flagged.sum() < max(_SUBCLASS_SHARE * len(members), _FEWEST_IN_A_SUBCLASS):
            continue
        others = [one for one in detectors.values() if one is not detector and _is_adaptive(one)]
        elsewhere = _at_home_elsewhere(others, take_rows(X, members), inliers[members])
        apart = members[flagged & ~elsewhere]
        if 2 * len(apart) > flagged.sum():
            found[apart] = True
            with within(f"class {label!r}"):
                warn(
                    f"{len(apart):,} of the {len(members):,} rows lie apart from the rest, and "
                    "do not look mislabelled. So many are more often a kind of their own than "
                    f"errors, so they are kept. detectors_[{label!r}].labels_ marks them; if they "
                    "are errors, drop them before the fit.",
                    ModelMisfitWarning,
                )
    return found


def _is_wild(numbers: FloatArray, inliers: BoolArray) -> BoolArray:
    """Whether a value lies outside the kept rows of all classes, by more than their whole range."""
    low, high = np.fmin.reduce(numbers[inliers]), np.fmax.reduce(numbers[inliers])
    return np.asarray(((numbers < 2 * low - high) | (numbers > 2 * high - low)).any(axis=1))


def _at_home_elsewhere(others: list[Any], rows: Any, inliers: BoolArray) -> BoolArray:
    at_home = np.zeros(len(inliers), dtype=bool)
    for other in others:
        with held_warnings():
            fits = other.score_samples(rows) > _AT_HOME
        # A class that would take most of the ordinary rows as well is no evidence of a wrong label.
        at_home |= fits & (fits[inliers].mean() < 0.5)
    return at_home


def _is_adaptive(detector: Any) -> bool:
    return isinstance(detector, RobustDistanceDetector) and detector.calibration == "adaptive"
