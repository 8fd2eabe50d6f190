"""Every detector, function and pipeline step behind one call, so that a test can run over all.

Each subject maps (X, y, **options) to an array that sums up its answer.
"""

from functools import partial

import numpy as np
import pytest

import mvoutlier_sk as mv

from .support import DETECTORS, REGRESSION_DETECTORS, build


def _detect(cls, X, y, **options):
    weights = {"sample_weight": options.pop("sample_weight")} if "sample_weight" in options else {}
    detector = build(cls, **options).fit(X, y, **weights)
    scores = detector.score_samples(X, y, **weights)
    assert np.isfinite(scores).all()
    assert np.array_equal(scores < detector.offset_, detector.labels_ == -1)
    return np.c_[detector.labels_, detector.statistic_, scores]


def _influence(X, y, **options):
    measures = mv.influence_measures(X, y, **options)
    return np.c_[measures.leverage, measures.pvalue, measures.cooks_distance, measures.covratio]


def _groups(X, y, **options):
    table = mv.group_statistics(X, y, [[4], [1, 4], [2, 3, 4]], **options)
    return np.c_[table.lr, table.ld, table.lr_pvalue, table.ld_pvalue, table.cooks_distance]


def _top(X, y, **options):
    table = mv.top_groups(X, y, 2, n=3, **options)
    return np.c_[table.lr, [list(rows) for rows in table.rows]]


PER_ROW = {cls.__name__: partial(_detect, cls) for cls in DETECTORS} | {"influence": _influence}
GROUPS = {"group_statistics": _groups, "top_groups": _top}
ALL = PER_ROW | GROUPS
_MODEL_FREE = {cls.__name__ for cls in DETECTORS if cls not in REGRESSION_DETECTORS}
REGRESSIONS = {name: subject for name, subject in ALL.items() if name not in _MODEL_FREE}
_ADAPTIVE = "AdaptiveRegressionDetector"  # takes raw tables, and doubts that weights are precisions
NUMBERS_ONLY = {name: subject for name, subject in ALL.items() if name != _ADAPTIVE}
WEIGHTED_AS_GIVEN = {name: subject for name, subject in REGRESSIONS.items() if name != _ADAPTIVE}


def each_of(subjects):
    return pytest.mark.parametrize("subject", subjects.values(), ids=list(subjects))
