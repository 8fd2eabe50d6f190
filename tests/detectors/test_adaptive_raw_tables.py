"""The adaptive detector on text, dates and gaps."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

from mvoutlier_sk import AdaptiveRegressionDetector as Detector
from mvoutlier_sk.exceptions import NumbersAsTextWarning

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


@pytest.mark.parametrize("odd", ["n/a", "1,5"])
def test_numbers_that_arrived_as_text_are_pointed_out(odd):
    text = X[:, 0].round(2).astype(str).astype(object)
    text[17] = odd
    with pytest.warns(NumbersAsTextWarning, match=f"'size'.*'{odd}' in row 17"):
        Detector().fit(pd.DataFrame({"size": text, "x": X[:, 1]}), X[:, 2])


def test_a_response_of_text_is_refused():
    with pytest.raises(ValueError, match=r"'town'.*must be numbers"):
        Detector(responses=["town"]).fit(raw_table())
