"""The search for the strongest groups, against enumeration."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from mvoutlier_sk import group_statistics, top_groups
from mvoutlier_sk._groups import branch_and_bound, top_k
from mvoutlier_sk.exceptions import UntestableRowsWarning

from ..helpers.group_refits import all_statistics
from ..helpers.group_tables import FILLS, KINDS, assert_same, awkward, with_fills
from ..helpers.refits import with_ones
from ..helpers.support import ignoring, regression


def strengths(found, by):
    return -np.log(found.wilks_lambda) if by == "lr" else found.ld


def assert_matches_enumeration(X, Y, size, n):
    everything = all_statistics(with_ones(X), Y, size)
    for by in ("lr", "ld"):
        found = top_groups(X, Y, size, n=n, by=by, calibration="asymptotic")
        values = dict(zip(everything.groups, getattr(everything, by), strict=True))
        assert len(set(found.rows)) == len(found.rows)
        assert_allclose(strengths(found, by), sorted(values.values())[::-1][:n], 1e-6, 1e-9)
        assert_allclose(strengths(found, by), [values[rows] for rows in found.rows], 1e-6, 1e-9)


@settings(max_examples=40)
@given(
    kind=st.sampled_from(KINDS),
    shape=st.sampled_from([(30, 1), (150, 2), (45, 3), (24, 4), (17, 5)]),
    p=st.integers(1, 3),
    m=st.integers(1, 3),
    n=st.sampled_from([1, 10, 60]),
    seed=st.integers(0, 1000),
)
def test_the_search_equals_enumeration(kind, shape, p, m, n, seed):
    n_rows, size = shape
    p = 1 if kind == "duplicates" else p  # or some groups would leave too few distinct rows
    assert_matches_enumeration(*awkward(kind, n_rows, p, m, seed), size, n)


@pytest.mark.parametrize("kind", KINDS)
def test_neither_the_greedy_start_nor_the_cutting_into_tasks_matters(kind, monkeypatch):
    """With a poor start the bounds have to find the groups, and not merely keep them."""
    floor = top_k._greedy_floor
    monkeypatch.setattr(top_k, "_greedy_floor", lambda *args: 0.8 * floor(*args))
    monkeypatch.setattr(branch_and_bound.Goal, "work_per_task", 1e5)
    monkeypatch.setattr(branch_and_bound, "_BLOCK_CELLS", 640)
    assert_matches_enumeration(*awkward(kind, 26, 2, 2, 0), 4, 10)
    assert_matches_enumeration(*awkward(kind, 140, 2, 2, 0), 2, 10)


@pytest.mark.parametrize("name", FILLS)
def test_fill_values_do_not_upset_the_search(name):
    """The reference is every group's statistics, which other tests hold to exact arithmetic."""
    X, Y = with_fills(name, n=13)
    for size in (2, 3):
        groups = list(combinations(range(13), size))
        everything = group_statistics(X, Y, groups, calibration="asymptotic")
        for by in ("lr", "ld"):
            found = top_groups(X, Y, size, n=20, by=by, calibration="asymptotic")
            assert_allclose(found[by], np.sort(everything[by])[::-1][:20], rtol=1e-9)


@pytest.mark.parametrize("value", [3e3, 1e15, -9.97e36])
@pytest.mark.parametrize("columns", [[0], [0, 3], [0, 1, 2, 3, 4]], ids=["x", "x_and_y", "all"])
def test_bounds_on_ld_hold_beside_a_slip_in_a_predictor(value, columns):
    table = np.column_stack(regression(14, outliers=[9], seed=2))
    table[0, columns] = value
    X, Y = table[:, :3], table[:, 3:]
    with_it = [(0, *rest) for rest in combinations(range(1, 14), 3)]
    everything = group_statistics(X, Y, with_it, calibration="asymptotic").ld
    found = top_groups(X, Y, 4, n=5, by="ld", calibration="asymptotic")
    assert_allclose(found.ld, np.sort(everything)[::-1][:5], rtol=1e-9)


@pytest.mark.parametrize("value", [1e5, 9.97e36])
def test_a_slip_in_a_predictor_does_not_lengthen_the_search(value):
    X, Y = regression(500)
    X[7, 0] = value
    found = top_groups(X, Y, 4, by="ld", calibration="asymptotic", max_evaluations=1e8)
    assert all(7 in rows for rows in found.rows)


@pytest.mark.parametrize("by", ["lr", "ld"])
def test_groups_that_determine_a_coefficient_are_left_out(by):
    X, Y = regression(20, p=1, m=1, outliers=[0])
    X = np.column_stack([X, np.arange(20) < 2, np.isin(np.arange(20), [4, 5, 6])])
    with ignoring(UntestableRowsWarning):
        everything = group_statistics(X, Y, combinations(range(20), 4), calibration="asymptotic")
    defined = everything[by][~np.isnan(everything.ld)]
    assert len(defined) == 4845 - 153 - 17
    assert_allclose(top_groups(X, Y, 4, by=by)[by], np.sort(defined)[::-1][:10])


def test_positions_are_the_callers_and_fields_are_those_of_group_statistics():
    X, Y = regression(40, outliers=[20, 30])
    X[5, 0] = np.nan
    X = np.column_stack([X, np.arange(40) == 8])
    settings = {"nan_policy": "omit", "sample_weight": np.arange(40.0), "alpha": 0.01}
    with ignoring(UntestableRowsWarning):
        found = top_groups(X, Y, 2, n=5, **settings)
        assert_same(found, group_statistics(X, Y, found.rows, **settings))
    assert found.rows[0] == (20, 30)


def test_fewer_groups_come_back_if_fewer_exist():
    assert len(top_groups(*regression(12, p=1, m=1), 2, n=100).rows) == 66


@pytest.mark.parametrize("by", ["lr", "ld"])
def test_bounds_find_a_planted_group_among_trillions(by):
    X, Y = regression(1000, p=3, m=2)
    planted = (5, 77, 300, 301, 950)
    X[list(planted)], Y[list(planted)] = 2.0, Y[:5] + 25
    assert top_groups(X, Y, 5, by=by, max_evaluations=1e9).rows[0] == planted


def test_a_search_that_bounds_cannot_shorten_is_refused():
    """Residuals all of one size leave nothing to tell the rows apart."""
    X = np.repeat(np.random.default_rng(0).normal(size=(2500, 20)), 2, axis=0)
    y = np.resize([-1.0, 1.0], 5000)
    with pytest.raises(ValueError, match=r"21,636,358,467,891,457,500 groups.*'basic_subset'"):
        top_groups(X, y, 6)


def test_the_limit_holds_even_if_the_estimate_was_too_low(monkeypatch):
    monkeypatch.setattr(branch_and_bound, "_expected_work", lambda goal, root: 1.0)
    with pytest.raises(ValueError, match=r"takes at least .* max_evaluations is 1\.0e\+04"):
        top_groups(*regression(40), 5, by="ld", max_evaluations=1e4)


@pytest.mark.parametrize(
    "bad",
    [
        {"size": 0},
        {"n": 0},
        {"by": "cook"},
        {"alpha": 1},
        {"calibration": "normal"},
        {"max_evaluations": np.nan},
        {"n_jobs": 0},
        {"verbose": -1},
    ],
    ids=str,
)
def test_bad_parameters_are_named(bad):
    with pytest.raises(ValueError, match=f"^{next(iter(bad))} must"):
        top_groups(*regression(), **{"size": 2, **bad})
