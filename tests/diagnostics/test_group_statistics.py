"""The statistics of given groups, against refits."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from statsmodels.formula.api import ols

from mvoutlier_sk import group_statistics, influence_measures, top_groups
from mvoutlier_sk._data.table import Table
from mvoutlier_sk._groups.deletion import Deletions
from mvoutlier_sk._least_squares.fit import fit_linear
from mvoutlier_sk.datasets import load_rohwer
from mvoutlier_sk.exceptions import (
    PerfectFitWarning,
    RedundantResponsesWarning,
    TooFewRowsError,
    UntestableRowsWarning,
)

from ..helpers.group_refits import ExactRefits, refit
from ..helpers.group_tables import CALIBRATIONS, FILLS, assert_same, with_fills
from ..helpers.refits import with_ones
from ..helpers.support import ignoring, regression

GROUPS = [[3], [0, 7], [2, 5, 11], list(range(8, 20))]


@pytest.mark.parametrize(
    ("rows", "alpha", "printed"),
    [
        ([25], 0.05, [1.8652, 9.1310, 0.1571, 1.7196, 7.8147]),
        ([14, 25], 0.01, [3.7631, 17.9351, 0.1418, 3.7284, 16.8119]),
        ([13, 14, 25], 0.001, [5.3476, 22.5109, 0.1291, 7.2117, 27.8772]),
        ([14, 23, 25], 0.001, [4.0777, 21.3194, 0.1094, 5.5220, 27.8772]),
        ([14, 25, 32], 0.001, [4.5970, 23.3700, 0.1189, 5.8366, 27.8772]),
    ],
)
def test_the_papers_figures_for_rohwers_data(rows, alpha, printed):
    X, Y = load_rohwer(return_X_y=True)
    found = group_statistics(X, Y, [np.array(rows) - 1], alpha=alpha, calibration="asymptotic")
    names = ["ld", "lr", "adq", "ld_critical", "lr_critical"]
    assert_allclose([found[name][0] for name in names], printed, atol=5.1e-5, rtol=0)


@pytest.mark.parametrize("calibration", ["exact", "simulation"])
def test_the_papers_simulated_cutoffs_within_their_noise(calibration):
    X, Y = load_rohwer(return_X_y=True)
    for rows, alpha, ld, lr in (([24], 0.05, 1.62, 7.69), ([13, 24], 0.01, 3.21, 16.65)):
        found = group_statistics(X, Y, [rows], alpha=alpha, calibration=calibration)
        assert_allclose([found.ld_critical[0], found.lr_critical[0]], [ld, lr], rtol=0.05)


@given(
    seed=st.integers(0, 1000),
    p=st.integers(1, 4),
    m=st.integers(1, 4),
    intercept=st.booleans(),
    weighted=st.booleans(),
)
def test_every_statistic_matches_a_refit(seed, p, m, intercept, weighted):
    X, Y = regression(50, p, m, seed, outliers=[7])
    weights = np.random.default_rng(seed).uniform(0.2, 5, 50) if weighted else np.ones(50)
    groups, root = [*GROUPS, list(range(20, 50))], np.sqrt(weights)[:, None]
    settings = {"sample_weight": weights if weighted else None, "fit_intercept": intercept}
    found = group_statistics(X, Y, groups, calibration="asymptotic", **settings)
    for number, group in enumerate(groups):
        for name, value in refit(
            root * (with_ones(X) if intercept else X), root * Y, group
        ).items():
            assert found[name][number] == pytest.approx(value, rel=1e-7, abs=1e-10), name


def test_single_rows_agree_with_influence_measures():
    X, Y = regression(30, outliers=[4])
    found, measures = group_statistics(X, Y, np.arange(30)[:, None]), influence_measures(X, Y)
    assert_allclose(found.cooks_distance, measures.cooks_distance)
    assert_allclose(found.adq, measures.leverage)
    assert_allclose([found.lr_pvalue, found.ld_pvalue], [measures.pvalue] * 2)


@pytest.mark.parametrize("calibration", CALIBRATIONS)
@pytest.mark.parametrize("m", [1, 3])
def test_a_statistic_is_critical_at_its_own_pvalue(calibration, m):
    X, Y = regression(40, m=m, seed=3)
    Y[[3, 7, 5, 9]] += 1.5
    first = group_statistics(X, Y, GROUPS, calibration=calibration, n_simulations=4000)
    for number, group in enumerate(GROUPS):
        for name in ("lr", "ld"):
            alpha = first[f"{name}_pvalue"][number]
            again = group_statistics(
                X, Y, [group], alpha=alpha, calibration=calibration, n_simulations=4000
            )
            sampled = calibration == "simulation" or (name == "ld" and len(group) > 2)
            assert_allclose(again[f"{name}_critical"], again[name], rtol=0.08 if sampled else 1e-6)


@pytest.mark.parametrize("name", FILLS)
def test_fill_values_give_the_answers_of_exact_arithmetic(name):
    X, Y = with_fills(name)
    groups = [(0,), (0, 1), (0, 9), (1, 9), (0, 1, 2), (0, 1, 9), (8, 9), tuple(range(10))]
    found, exact = group_statistics(X, Y, groups), ExactRefits(with_ones(X), Y)
    for number, group in enumerate(groups):
        for field, value in exact.statistics(group).items():
            assert found[field][number] == pytest.approx(value, rel=1e-6, abs=1e-9), (group, field)
    assert np.isfinite(pd.DataFrame(found).drop(columns="rows").to_numpy()).all()

    table = Table.from_arrays(X, Y)
    odds = Deletions(table, fit_linear(table, True)).displacements(np.array([[0, 1, 9]])).odds
    assert_allclose(odds[0], exact.leverage_odds((0, 1, 9)), rtol=1e-6, atol=1e-12)


def test_scales_offsets_and_redundant_predictors_change_nothing():
    X, Y = regression(40, outliers=[7])
    Y[0, 0] = 1e7  # so that refits are compared too
    expected = group_statistics(X, Y, GROUPS)
    assert_same(group_statistics(X * [1e-150, 1, 1e150], Y * [1e150, 1e-150], GROUPS), expected)
    assert_same(group_statistics(X + np.eye(3)[0] * 1e9, Y, GROUPS), expected, rtol=1e-4)
    wider = np.column_stack([X, X[:, 0] - X[:, 1], np.ones(40)])
    assert_same(group_statistics(wider, Y, GROUPS), expected)
    assert_same(group_statistics(X, Y, GROUPS, sample_weight=np.full(40, 1e-9)), expected)


def test_redundant_responses_count_once():
    X, Y = regression(40, outliers=[7])
    Y[0] += 1e5
    with pytest.warns(RedundantResponsesWarning):
        found = group_statistics(X, np.column_stack([Y, 100 - Y.sum(axis=1)]), GROUPS)
    assert_same(found, group_statistics(X, Y, GROUPS))


def test_untestable_rows_are_left_out_of_their_groups():
    X, Y = regression(40, outliers=[7])
    expected = group_statistics(X[3:], Y[3:], [[4, 6], [1, 2, 3]])
    Y[0, 1], weights = np.nan, np.r_[1, 0, np.ones(38)]
    X = np.column_stack([X, np.arange(40) == 2])
    groups = [[9, 7, 0, 2], [1, 4, 5, 6], [0, 1, 2]]
    with pytest.warns(UntestableRowsWarning, match="row 2"):
        found = group_statistics(X, Y, groups, sample_weight=weights, nan_policy="omit")
    assert found.rows.tolist() == [(0, 2, 7, 9), (1, 4, 5, 6), (0, 1, 2)]
    assert_same({name: values[:2] for name, values in found.items()}, expected)
    assert pd.DataFrame(found).drop(columns="rows").iloc[2].isna().all()


def test_a_whole_category_is_tested_on_the_shifts_that_are_left():
    X, y = regression(40, p=1, m=1)
    frame = pd.DataFrame({"x": X[:, 0], "y": y[:, 0], "site": np.arange(40) // 5})
    X = np.column_stack([X, pd.get_dummies(frame.site)]).astype(float)
    with pytest.warns(UntestableRowsWarning, match="undetermined"):
        found = group_statistics(X, y, frame.groupby("site").indices)
    frame["own"] = np.where(frame.site == 2, frame.index, -1)
    shifted, plain = (
        ols(f"y ~ x + {terms}", frame).fit()
        for terms in ("C(site * (own < 0) + 100 * (own + 1))", "C(site)")
    )
    _, pvalue, df = shifted.compare_f_test(plain)
    assert df == 4
    assert found.lr_pvalue[2] == pytest.approx(pvalue)
    assert np.isnan([found.ld, found.cooks_distance, found.ld_pvalue, found.ld_critical]).all()


def test_a_perfect_fit_holds_no_evidence():
    X, _ = regression(30)
    with pytest.warns(PerfectFitWarning):
        found = group_statistics(X, X @ [1, 2, 3], GROUPS)
    assert_allclose([found.lr, found.ld], 0)
    assert_allclose([found.lr_pvalue, found.ld_pvalue, found.wilks_lambda], 1)
    with pytest.warns(PerfectFitWarning):
        assert len(pd.DataFrame(top_groups(X, X @ [1, 2, 3], 2))) == 0


def test_a_fit_that_is_perfect_but_for_the_group():
    X, _ = regression(30)
    y = X @ [1, 2, 3] + np.isin(np.arange(30), [0, 7])
    found = group_statistics(X, y, [[0, 7], [0, 7, 9], [0, 9]])
    assert np.isfinite(found.lr).all()
    assert (found.lr_pvalue[:2] < 1e-200).all()
    assert found.ld[0] == pytest.approx(refit(with_ones(X), y[:, None], [0, 7])["ld"])
    assert found.lr[2] == pytest.approx(refit(with_ones(X), y[:, None], [0, 9])["lr"])


def test_without_predictors_every_column_is_a_response():
    _, Y = regression(30, m=3)
    found = group_statistics(Y, None, GROUPS)
    assert_allclose(found.ld, [refit(np.ones((30, 1)), Y, group)["ld"] for group in GROUPS])
    with ignoring():
        assert_allclose(group_statistics(Y, None, GROUPS, fit_intercept=False).ld, 0)


def test_no_groups_give_an_empty_table():
    assert pd.DataFrame(group_statistics(*regression(), [])).shape == (0, 10)


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        ([3, 4], "each a sequence of 0-based row positions"),
        (["north", "south"], "label for each row"),
        (None, "groups must list groups"),
        ([[1.0, 2.0]], "not a list of integers"),
        ([np.arange(60) < 3], "flatnonzero"),
        ([[1], []], "Group 1 is empty"),
        ([[1, 60]], "holds row 60, but rows are positions from 0 to 59"),
        ([[-1]], "holds row -1"),
        ([[4, 2, 4]], "row 4 more than once"),
    ],
)
def test_bad_groups_are_explained(groups, message):
    with pytest.raises(ValueError, match=message):
        group_statistics(*regression(), groups)


@pytest.mark.parametrize("size", [55, 56, 57, 58, 60])
def test_a_group_must_leave_enough_rows(size):
    X, Y = regression()
    assert 0 < group_statistics(X, Y, [range(54)]).lr_pvalue[0] < 1
    with pytest.raises(TooFewRowsError, match="at most 54 of the 60"):
        group_statistics(X, Y, [range(size)])
    with pytest.raises(TooFewRowsError, match="at most 54 of the 60"):
        top_groups(X, Y, size)
