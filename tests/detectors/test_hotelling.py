import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mvoutlier_sk import CooksDistanceDetector, HotellingDeletionDetector
from mvoutlier_sk.datasets import load_longley, load_stackloss
from mvoutlier_sk.exceptions import UntestableRowsWarning

from ..helpers import lee_tables as lee
from ..helpers.refits import deletion_pvalues, hotelling_t2, prediction_pvalue
from ..helpers.support import regression

PLANT = load_stackloss(as_frame=True).frame.drop(columns="acid_concentration")
LINEAR = PLANT.to_numpy()
QUADRATIC = np.insert(LINEAR, 2, LINEAR[:, 0] ** 2, axis=1)


def assert_printed(ours, printed):
    assert_allclose(ours, printed, rtol=0, atol=0.011)


def test_longley():
    X, y = load_longley(return_X_y=True)
    detector = HotellingDeletionDetector(include_y=True).fit(X, y)
    assert_printed([detector.statistic_, 100 * detector.confidence_], lee.TABLE_3_2)
    assert X[detector.labels_ == -1, -1].tolist() == [1951, 1962]


@pytest.mark.parametrize(
    ("Z", "table", "correlations"),
    [(QUADRATIC, lee.TABLE_3_4, lee.TABLE_3_5), (LINEAR, lee.TABLE_3_7, lee.TABLE_3_8)],
)
def test_stack_loss(Z, table, correlations):
    detector = HotellingDeletionDetector().fit(Z)
    cook = CooksDistanceDetector(responses=[-1]).fit(Z)
    assert_printed([detector.statistic_, 100 * detector.confidence_, cook.statistic_], table)
    ours = detector.row_correlations(Z[[0, 1, 2, 3, 20]])
    assert_allclose(ours[np.triu_indices(5, 1)], correlations, atol=0.0011)


@pytest.mark.parametrize(
    ("Z", "deletions", "table"),
    [(QUADRATIC, lee.DELETED_3_6, lee.TABLE_3_6), (LINEAR, lee.DELETED_3_9, lee.TABLE_3_9)],
)
def test_stack_loss_after_deleting_rows(Z, deletions, table):
    for deleted, printed in zip(deletions, table, strict=True):
        gappy = Z.copy()
        gappy[deleted] = np.nan
        assert_printed(HotellingDeletionDetector(nan_policy="omit").fit(gappy).statistic_, printed)


def test_stack_loss_without_air_flow():
    detector = HotellingDeletionDetector().fit(PLANT)
    assert_printed(detector.variable_deletion_[:, 0], lee.TABLE_3_10[0])
    assert detector.summary().responsible_column[20] == "air_flow"
    assert (
        detector.summary().responsible_column.notna().tolist() == (detector.labels_ == -1).tolist()
    )


def test_deleted_rows_keep_their_test_and_the_rest_face_those_that_remain():
    detector, order = HotellingDeletionDetector(max_deletions=5).fit(LINEAR), [20, 3, 0, 2, 1]
    assert detector.deletion_order_.tolist() == order
    expected = lee.TABLE_3_9[-1].copy()
    expected[order] = [23.70, 15.64, 11.73, 34.20, 37.18]
    assert_printed(detector.statistic_, expected)
    assert_printed(detector.variable_deletion_[20, 0], 0.13)
    assert_allclose(detector.wilks_lambda_[3], 1 / (1 + detector.statistic_[3] / 18))
    assert_allclose(np.exp(detector.score_samples(LINEAR)), detector.pvalues_)
    rest, new = np.delete(LINEAR, order, 0), np.array([66.0, 21, 19])
    expected = prediction_pvalue(np.ones((16, 1)), rest, np.ones(1), new)
    assert_allclose(np.exp(detector.score_samples([new])), expected)


def test_deletion_stops_when_nothing_is_flagged_or_too_few_rows_are_left():
    Z = np.hstack(regression(outliers=[4]))
    strict = HotellingDeletionDetector(cutoff="bonferroni", alpha=0.01, max_deletions=9).fit(Z)
    assert strict.deletion_order_.tolist() == [4]
    greedy = HotellingDeletionDetector(alpha=0.999, max_deletions=99).fit(Z[:12])
    assert len(greedy.deletion_order_) == 12 - 7
    assert np.isfinite(greedy.statistic_).all()


def test_identical_rows_go_together():
    Z = np.hstack(regression(outliers=[4]))
    Z[9] = Z[4]
    detector = HotellingDeletionDetector(max_deletions=1).fit(Z)
    assert detector.deletion_order_.tolist() == [4, 9]
    assert_array_equal(detector.predict(Z), detector.labels_)


@pytest.mark.parametrize("width", [1, 2, 5])
def test_matches_refits(width):
    Z = np.hstack(regression(n=20))[:, :width]
    detector = HotellingDeletionDetector().fit(Z)
    assert_allclose(detector.statistic_, hotelling_t2(Z))
    assert_allclose(detector.pvalues_, deletion_pvalues(np.ones((20, 1)), Z))
    for j in range(width):
        expected = hotelling_t2(np.delete(Z, j, 1)) if width > 1 else 0
        assert_allclose(detector.variable_deletion_[:, j], expected, atol=1e-10)


def test_redundant_columns_and_a_category_seen_once():
    Z = np.hstack(regression(n=20))
    with pytest.warns(UntestableRowsWarning):
        detector = HotellingDeletionDetector().fit(np.c_[Z, Z[:, 0], np.arange(20) == 19])
    plain = HotellingDeletionDetector().fit(Z[:19])
    assert_allclose(detector.variable_deletion_[:19, 1:5], plain.variable_deletion_[:, 1:])
    for j in (0, 5, 6):
        assert_allclose(detector.variable_deletion_[:19, j], plain.statistic_)
    ours = detector.row_correlations(np.c_[Z, Z[:, 0], np.zeros(20)][:4])
    assert_allclose(ours, plain.row_correlations(Z[:4]))


def test_without_the_stored_table_the_summary_still_names_the_column():
    detector = HotellingDeletionDetector(store_variable_deletion=False).fit(PLANT)
    assert detector.summary().equals(HotellingDeletionDetector().fit(PLANT).summary())
    with pytest.raises(AttributeError, match="store_variable_deletion=True"):
        _ = detector.variable_deletion_


def test_y_is_ignored_unless_included():
    X, Y = regression()
    assert_array_equal(
        HotellingDeletionDetector().fit(X, Y).statistic_,
        HotellingDeletionDetector().fit(X).statistic_,
    )
    with pytest.raises(ValueError, match="needs y too"):
        HotellingDeletionDetector(include_y=True).fit(X, Y).row_correlations(X)
