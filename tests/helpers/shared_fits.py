"""Let the tests of a module share the slow steps of their fits.

Many tests hand the same numbers to the same model, in another container or through another
estimator. All else in such a fit still runs. A test that a fit is repeatable must not use this.
"""

import copy
from functools import wraps

import pytest

from mvoutlier_sk._errors import table
from mvoutlier_sk._models import high_breakdown
from mvoutlier_sk._utils.digest import digest
from mvoutlier_sk.detectors import _robust_distance

_STEPS = [
    (table, "learn_table"),
    (high_breakdown, "find_clean_rows"),
    (_robust_distance, "find_ellipsoid_rows"),
]


def _remembering(step):
    results = {}

    @wraps(step)
    def remembered(*arguments, **settings):
        if (key := digest((arguments, settings))) is None:
            return step(*arguments, **settings)
        if key not in results:
            results[key] = step(*arguments, **settings)
        return copy.deepcopy(results[key])

    return remembered


@pytest.fixture(scope="module")
def remembered_steps():
    return [_remembering(getattr(*place)) for place in _STEPS]


@pytest.fixture
def shared_fits(remembered_steps, monkeypatch):
    for place, step in zip(_STEPS, remembered_steps, strict=True):
        monkeypatch.setattr(*place, step)
