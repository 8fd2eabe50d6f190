"""The adaptive detector on text, dates and gaps."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

from mvoutlier_sk import AdaptiveRegressionDetector as Detector
from mvoutlier_sk import HighBreakdownRegressionDetector
from mvoutlier_sk._models import missing
from mvoutlier_sk.exceptions import NumbersAsTextWarning, SlowFitWarning

from ..helpers.bent_tables import N, X, flagged, raw_table
from ..helpers.refits import prediction_pvalue, with_ones


def test_every_library_gives_one_result():
    frame = raw_table()
    expected = Detector(responses=["price"]).fit(frame)
    assert (expected.model_, flagged(expected)) == ("flexible", [3])
    assert not expected.untestable_.any()
    for table in pa.table(frame), pl.from_pandas(frame), frame.astype({"town": "category"}):
        found = Detector(responses=["price"]).fit(table)
        assert_allclose(found.pvalues_, expected.pvalues_, rtol=1e-4)


@pytest.mark.filterwarnings("ignore::mvoutlier_sk.exceptions.BatchFaultWarning")
def test_an_unseen_level_or_a_gap_widens_the_test_but_keeps_it():
    frame = raw_table()
    detector = Detector(responses=["price"]).fit(frame)
    for new in frame[10:60].assign(town="Atlantis"), frame[10:60].assign(area=np.nan):
        assert (detector.predict(new) == 1).all()
        assert (detector.predict(new.assign(price=1e7)) == -1).all()


def test_a_row_with_a_gap_gets_the_exact_test_of_the_columns_that_it_has():
    y = X.sum(axis=1) + np.random.default_rng(4).normal(size=N)
    detector = Detector().fit(X, y)
    assert detector.model_ == "linear"
    expected = prediction_pvalue(with_ones(X[:, :2]), y[:, None], np.r_[1, 0.5, -1], np.r_[4.0])
    assert_allclose(np.exp(detector.score_samples([[0.5, -1, np.nan]], [4.0])), expected)


def test_a_row_without_a_response_is_untestable():
    frame = raw_table()
    frame.loc[5, "price"] = np.nan
    assert np.flatnonzero(Detector(responses=["price"]).fit(frame).untestable_).tolist() == [5]


def test_numbers_that_arrived_as_text_are_read_and_an_unreadable_cell_is_pointed_out():
    numbers = pd.DataFrame({"size": X[:, 0].round(2), "x": X[:, 1]})
    text = numbers.astype({"size": str})
    numbers.loc[17, "size"], text.loc[17, "size"] = np.nan, "n/a"
    expected = Detector().fit(numbers, X[:, 2]).pvalues_
    assert_allclose(Detector().fit(text, X[:, 2]).pvalues_, expected)
    text.loc[17, "size"] = "large"
    with pytest.warns(NumbersAsTextWarning, match="'size'.*'large' in row 17"):
        assert_allclose(Detector().fit(text, X[:, 2]).pvalues_, expected)


def test_a_response_of_text_is_refused():
    with pytest.raises(ValueError, match=r"'town'.*must be numbers"):
        Detector(responses=["town"]).fit(raw_table())


def shops(n_rows, n_levels):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.normal(size=n_rows), "shop": np.arange(n_rows) % n_levels})
    return frame.astype({"shop": "category"}), frame.x + rng.normal(size=n_rows)


@pytest.mark.parametrize("shape", [(18_000, 5_500), (60_000, 3_000)])
def test_too_many_dummies_are_refused_before_they_are_made(shape):
    with pytest.raises(ValueError, match=rf"{shape[1] - 1:,} of them for .*shop.*model='auto'"):
        Detector(model="linear").fit(*shops(*shape))


def test_a_long_fit_of_dummies_is_announced():
    with pytest.raises(SlowFitWarning, match="model='auto'"):  # warnings are errors here
        Detector(model="linear").fit(*shops(20_000, 3_000))


def test_the_outlier_map_measures_a_category_by_its_dummies():
    frame, y = shops(90, 3)
    detector = Detector(model="linear").fit(frame, y)
    assert isinstance(detector, HighBreakdownRegressionDetector)
    plotted = detector._plot_data("OutlierMapDisplay", detector, frame, y, None, None)
    assert_allclose(plotted.robust_leverage()[0], detector.robust_leverage_)


def test_missing_values_are_conditioned_on_the_rest_in_small_blocks(monkeypatch):
    monkeypatch.setattr(missing, "_BLOCK_CELLS", 50)
    rng = np.random.default_rng(0)
    covariance, absent = np.cov(rng.normal(size=(6, 30))), rng.random((6, 80)) < 0.4
    seen = []
    for rows, columns, found in missing.missing_patterns(np.linalg.inv(covariance), absent):
        assert found.size <= 50
        seen += rows.tolist()
        for row, some, one in zip(rows, columns, found, strict=True):
            rest = np.flatnonzero(~absent[:, row])
            across = covariance[np.ix_(rest, some)]
            explained = across.T @ np.linalg.solve(covariance[np.ix_(rest, rest)], across)
            assert_allclose(one, covariance[np.ix_(some, some)] - explained)
    assert sorted(seen) == np.flatnonzero(absent.any(axis=0)).tolist()
