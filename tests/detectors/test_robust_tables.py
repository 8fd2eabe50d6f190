"""The two robust detectors on ties, dummies, exact fits and extreme values."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mvoutlier_sk import HighBreakdownRegressionDetector, RobustDistanceDetector
from mvoutlier_sk.datasets import make_contaminated_regression
from mvoutlier_sk.exceptions import (
    DegenerateDataWarning,
    OutlierDetectionWarning,
    PerfectFitWarning,
    TooFewRowsError,
    UntestableRowsWarning,
)

from ..helpers.support import MISFIT_EXPECTED, ignoring

pytestmark = MISFIT_EXPECTED

DETECTORS = {
    "regression": HighBreakdownRegressionDetector,
    "mcd": lambda: RobustDistanceDetector(include_y=True, n_starts=100),
    "mve": lambda: RobustDistanceDetector(include_y=True, n_starts=100, method="mve"),
}


@pytest.fixture(params=DETECTORS)
def make(request):
    return DETECTORS[request.param]


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def contaminated(n_rows=200):
    return make_contaminated_regression(n_rows, 3, 2, 0.2, "shifted", 9, random_state=7)


def assert_found(detector, truth, false_alarms=0.07):
    assert (detector.labels_[truth == -1] == -1).all()
    assert np.mean(detector.labels_[truth == 1] == -1) < false_alarms


@pytest.mark.parametrize("zeros", [0.55, 0.7, 0.85])
@pytest.mark.parametrize("draw", ["normal", "exponential", "poisson"])
def test_rows_off_a_majority_tie_are_not_all_flagged(make, rng, zeros, draw):
    values = 1 + rng.poisson(2, 300) if draw == "poisson" else getattr(rng, draw)(size=300)
    y = values * (np.arange(300) >= zeros * 300)
    with pytest.warns(DegenerateDataWarning, match="Ties in"):
        detector = make().fit(rng.normal(size=(300, 2)), y)
    assert np.mean(detector.labels_[y != 0] == -1) < 0.45
    assert np.isfinite(detector.pvalues_).all()


@pytest.mark.parametrize("tied", [0.3, 0.48])
def test_a_large_minority_tie_does_not_capture_the_fit(make, rng, tied):
    y = rng.normal(size=1000) * (np.arange(1000) >= tied * 1000)
    assert make().fit(rng.normal(size=(1000, 2)), y).support_.mean() > 0.95


def test_a_tie_at_the_edge_that_is_most_of_a_core_does_not_capture_the_fit(rng):
    for _ in range(10):
        y = rng.exponential(size=60) * (np.arange(60) >= 28)
        with ignoring(DegenerateDataWarning):
            labels = HighBreakdownRegressionDetector().fit_predict(rng.normal(size=(60, 3)), y)
        assert np.mean(labels == -1) < 0.15


@pytest.mark.parametrize(("law", "most"), [("uniform", 0.005), ("exponential", 0.12)])
def test_one_side_of_errors_without_a_valley_is_no_cluster(rng, law, most):
    detector = HighBreakdownRegressionDetector()
    draws = [(rng.normal(size=(500, 2)), getattr(rng, law)(size=500)) for _ in range(8)]
    assert np.mean([detector.fit_predict(X, y) == -1 for X, y in draws]) < most


def test_a_sentinel_in_many_rows_is_no_innocent_tie(make):
    X, Y, _ = make_contaminated_regression(200, 3, 2, 0, random_state=0)
    Y[:70, 0] = -999
    assert_found(make().fit(X, Y), np.where(np.arange(200) < 70, -1, 1))


def test_outliers_are_found_beside_and_within_a_mostly_zero_column(make, rng):
    X, Y, truth = contaminated(400)
    sparse = rng.uniform(1, 2, 400) * (rng.random(400) < 0.35)
    sparse[:30], truth[:30] = 500, -1
    with pytest.warns(DegenerateDataWarning):
        assert_found(make().fit(X, np.column_stack([Y, sparse])), truth)


@pytest.mark.parametrize("n_rows", [60, 2500])
def test_ratings_are_mostly_kept(make, rng, n_rows):
    ratings = np.clip(
        np.round(3 + rng.normal(size=(n_rows, 1)) * 0.7 + rng.normal(size=(n_rows, 4))), 1, 5
    )
    detector = make().fit(ratings[:, :2], ratings[:, 2:])
    assert detector.support_.mean() > 0.97
    assert np.mean(detector.labels_ == -1) < 0.06


@pytest.mark.parametrize("n_rows", [200, 2000])
@pytest.mark.parametrize(
    "draw",
    [
        lambda rng, n: rng.poisson(1.0, n),
        lambda rng, n: np.log1p(rng.poisson(1.0, n)),
        lambda rng, n: rng.integers(1, 4, n),
        lambda rng, n: rng.integers(1, 6, (n, 2)) / 10,
    ],
    ids=["counts", "log_counts", "three_levels", "two_scales"],
)
def test_one_level_of_a_count_or_rating_is_no_cluster(rng, draw, n_rows):
    for _ in range(4):
        X, y = rng.poisson(1.0, (n_rows, 3)), draw(rng, n_rows)
        assert np.mean(HighBreakdownRegressionDetector().fit_predict(X, y) == -1) < 0.05


@pytest.mark.parametrize("copies", [1, 4])
def test_a_cluster_is_found_among_rounded_or_duplicated_rows(rng, copies):
    X, truth = rng.normal(size=(100, 2)), np.where(np.arange(100) < 25, -1, 1)
    y = X @ [1, 1] + (rng.normal(size=100) + 10 * (truth == -1)) * (0.7 if copies == 1 else 1e-3)
    y = np.round(y) if copies == 1 else y
    X, y, truth = (np.repeat(each, copies, axis=0) for each in (X, y, truth))
    assert_found(HighBreakdownRegressionDetector().fit(X, y), truth)


def test_ratings_that_often_agree_exactly_are_no_perfect_fit(make, rng):
    before = rng.integers(1, 8, 300)
    after = before + rng.choice([-1, 0, 1], 300, p=[0.17, 0.66, 0.17])
    with pytest.warns(DegenerateDataWarning):
        assert (make().fit(before[:, None], after).labels_ == -1).mean() < 0.05


@pytest.mark.parametrize("copies", [40, 85])
def test_a_duplicated_ordinary_row_does_not_capture_the_fit(make, copies):
    X, Y, _ = make_contaminated_regression(200, 3, 2, 0, random_state=3)
    X[:copies], Y[:copies] = X[0], Y[0]
    detector = make().fit(X, Y)
    assert detector.support_.mean() > 0.9
    assert np.ptp(detector.pvalues_[:copies]) < 1e-12


@pytest.mark.parametrize(("n_rows", "n_tied"), [(200, 100), (200, 98), (40, 18)])
@pytest.mark.parametrize("columns", [slice(None), slice(2, 4)], ids=["rows", "responses"])
def test_a_tie_just_short_of_a_majority_does_not_capture_the_fit(make, n_rows, n_tied, columns):
    for seed in range(8, 14):
        table = np.random.default_rng(seed).normal(size=(n_rows, 4))
        table[:n_tied, columns] = 0
        with ignoring(DegenerateDataWarning):
            detector = make().fit(table[:, :2], table[:, 2:])
        assert not detector.untestable_.any()
        assert np.mean(detector.labels_[n_tied:] == -1) < 0.35


@pytest.mark.parametrize("decimals", [1, 15])
def test_repeating_the_rows_does_not_change_which_are_fitted(make, decimals):
    for seed in range(4):
        X, Y, _ = make_contaminated_regression(50, 3, 1, 0.2 * (seed % 2), random_state=seed)
        X, Y = X.round(decimals), Y.round(decimals)
        repeated = make().fit(X.repeat(10, axis=0), Y.repeat(10, axis=0))
        assert np.array_equal(repeated.support_, make().fit(X, Y).support_.repeat(10))


def test_too_few_different_rows_are_not_searched(make, rng):
    X, y = rng.normal(size=(6, 3)).repeat(20, axis=0), rng.normal(size=6).repeat(20)
    with pytest.warns(DegenerateDataWarning):
        assert make().fit(X, y).support_.all()


def test_slips_that_outnumber_the_different_rows_of_an_exact_design(rng):
    X = rng.integers(1, 5, (1000, 2))
    y = X @ [3.0, 17.0]
    y[:100] += rng.uniform(5, 50, 100)
    with pytest.warns(PerfectFitWarning):
        labels = HighBreakdownRegressionDetector().fit_predict(X, y)
    assert np.array_equal(labels == -1, np.arange(1000) < 100)


def test_a_fill_value_in_most_of_a_predictor_is_named():
    X, Y, _ = contaminated()
    X[:120, 1] = 1e15
    with pytest.warns(DegenerateDataWarning, match=r"X\[:, 1\], which looks like a fill value"):
        HighBreakdownRegressionDetector().fit(X, Y)


def test_one_hot_columns_with_none_dropped(make, rng):
    X, Y, truth = contaminated(400)
    dummies = np.eye(4)[rng.choice(4, 400, p=[0.55, 0.15, 0.15, 0.15])]
    Y += dummies @ rng.normal(0, 20, (4, 2))
    full = make().fit(np.column_stack([dummies, X]), Y)
    assert_found(full, truth)
    reduced = make().fit(np.column_stack([dummies[:, 1:], X]), Y)
    np.testing.assert_allclose(full.pvalues_, reduced.pvalues_, rtol=1e-6)


def test_many_small_categories(rng):
    X, Y, truth = make_contaminated_regression(400, 2, 2, 0.1, "scattered", 12, random_state=0)
    dummies = np.eye(40)[np.arange(400) % 40]
    Y += dummies @ rng.normal(0, 20, (40, 2))
    assert_found(HighBreakdownRegressionDetector().fit(np.column_stack([dummies, X]), Y), truth)


def test_a_category_on_another_scale_is_explained_by_its_dummy():
    X, Y, truth = contaminated()
    dummy = np.arange(200) < 40
    Y[dummy] += 1e7
    assert_found(HighBreakdownRegressionDetector().fit(np.column_stack([dummy, X]), Y), truth)


def test_a_category_seen_once_changes_nothing_else(make):
    X, Y, _ = contaminated()
    with pytest.warns(UntestableRowsWarning):
        detector = make().fit(np.column_stack([X, np.arange(200) == 0]), Y)
    assert np.flatnonzero(detector.untestable_).tolist() == [0]
    np.testing.assert_allclose(detector.pvalues_[1:], make().fit(X[1:], Y[1:]).pvalues_, rtol=1e-6)


def test_a_perfect_fit_flags_nothing(rng):
    X = rng.normal(size=(80, 3))
    with pytest.warns(PerfectFitWarning):
        detector = HighBreakdownRegressionDetector().fit(X, X @ rng.normal(size=(3, 2)) + 1)
    assert (detector.labels_ == 1).all()


@pytest.mark.parametrize("n_rows", [30, 3000])
@pytest.mark.parametrize("integers", [False, True])
@pytest.mark.parametrize("slips", [[1.0], [3.0, 3.0, 3.0, 3.0], [1e-6, -0.01, 5.0, 1e3, 1e15]])
def test_a_perfect_fit_but_for_a_few_rows_flags_exactly_those(rng, n_rows, integers, slips):
    X = rng.integers(0, 5, (n_rows, 2)) if integers else rng.normal(size=(n_rows, 2))
    y = X @ [2.0, -1.0] + 1
    y[: len(slips)] += slips
    with pytest.warns(PerfectFitWarning):
        detector = HighBreakdownRegressionDetector().fit(X, y)
    assert np.flatnonzero(detector.labels_ == -1).tolist() == list(range(len(slips)))


@pytest.mark.parametrize(("n_rows", "noise"), [(200, 1e-8), (60_000, 3e-5)])
def test_gross_outliers_do_not_make_precise_data_look_exact(make, rng, n_rows, noise):
    X = rng.normal(size=(n_rows, 2))
    errors = np.r_[np.full(n_rows // 20, 1 / noise), np.full(n_rows // 10, 10.0)]
    truth = np.where(np.arange(n_rows) < len(errors), -1, 1)
    y = X[:, 0] + noise * (np.r_[errors, np.zeros(sum(truth == 1))] + rng.normal(size=n_rows))
    detector = make().fit(X, y)
    assert_found(detector, truth)
    assert detector.support_[truth == 1].mean() > 0.98


@pytest.mark.parametrize(("scale", "offset"), [(1e-150, 0), (1e150, 0), (1, 1e9)])
def test_units_do_not_matter(make, scale, offset):
    X, Y, _ = contaminated()
    X, Y = (np.round(values * 2**20) / 2**20 for values in (X, Y))  # exact beside the offset
    moved = make().fit(X * [scale, 1, 1 / scale] + offset, Y * scale - offset)
    np.testing.assert_allclose(moved.pvalues_, make().fit(X, Y).pvalues_, rtol=1e-6)


@pytest.mark.parametrize("count", [1, 60])
@pytest.mark.parametrize("fill", [1e15, 9.97e36])
@pytest.mark.parametrize("columns", [[0], [4], [0, 1, 2, 3, 4]])
def test_fill_values_leave_the_other_rows_as_without_them(make, count, fill, columns):
    X, Y, _ = contaminated()
    table = np.column_stack([X, Y + 5 * X[:, :1]])  # a fill value shows where its predictor matters
    without = make().fit(table[count:, :3], table[count:, 3:])
    table[:count, columns] = fill
    detector = make().fit(table[:, :3], table[:, 3:])
    assert (detector.labels_[:count] == -1).all()
    np.testing.assert_array_equal(detector.labels_[count:], without.labels_)
    np.testing.assert_allclose(detector.pvalues_[count:], without.pvalues_, rtol=1e-9)


def test_fill_values_that_outnumber_the_ones_of_a_dummy():
    X, Y, _ = contaminated()
    X[:, 0] = np.arange(200) >= 185
    Y += 5 * X[:, :1]
    without = HighBreakdownRegressionDetector().fit(X[30:], Y[30:])
    X[:30, 0] = 1e15
    detector = HighBreakdownRegressionDetector().fit(X, Y)
    np.testing.assert_allclose(detector.pvalues_[30:], without.pvalues_, rtol=1e-9)


@settings(max_examples=120, deadline=None, derandomize=True, database=None)
@given(st.integers(0, 10**6), st.integers(4, 60), st.sampled_from(list(DETECTORS)))
def test_any_awkward_table_gives_finite_scores_in_any_row_order(seed, n_rows, name):
    rng = np.random.default_rng(seed)
    table = awkward_table(rng, n_rows)
    X, Y = np.hsplit(table, [rng.integers(1, table.shape[1])])
    order = rng.permutation(n_rows)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", OutlierDetectionWarning)
        try:
            detector = DETECTORS[name]().fit(X, Y)
        except TooFewRowsError:
            with pytest.raises(TooFewRowsError):
                DETECTORS[name]().fit(X[order], Y[order])
            return
        shuffled = DETECTORS[name]().fit(X[order], Y[order])
        assert np.isfinite(detector.score_samples(X, Y)).all()
        np.testing.assert_array_equal(detector.predict(X, Y), detector.labels_)
    np.testing.assert_array_equal(shuffled.support_, detector.support_[order])


def awkward_table(rng, n_rows):
    columns = [rng.normal(size=n_rows)]
    for _ in range(rng.integers(2, 6)):
        choices = [
            rng.normal(size=n_rows),
            rng.standard_cauchy(n_rows) ** 3,
            rng.poisson(rng.uniform(0.1, 3), n_rows),
            rng.random(n_rows) < rng.random(),
            rng.normal(size=n_rows) * (rng.random(n_rows) < 0.3),
            np.where(rng.random(n_rows) < 0.1, 9.97e36, rng.normal(size=n_rows)),
            columns[-1] + (rng.random(n_rows) < 0.3 * rng.random()),
            np.ones(n_rows),
        ]
        columns.append(choices[rng.integers(len(choices))].astype(float))
    table = np.column_stack(columns[1:])
    return table[rng.integers(n_rows, size=n_rows)] if rng.random() < 0.3 else table
