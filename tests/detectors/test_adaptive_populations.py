"""The adaptive detector keeps populations, follows time, and does not mind units or copies."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_iris
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import LinearRegression

from mvoutlier_sk import AdaptiveRegressionDetector as Detector
from mvoutlier_sk import HighBreakdownRegressionDetector, OutlierFilteredRegressor
from mvoutlier_sk.exceptions import ManyRowsDroppedWarning, OpenQuestionWarning

from ..helpers.bent_tables import N, X, curved, flagged

NOISE = np.random.default_rng(9).normal(size=N)


def test_a_species_is_expected_as_it_is():
    iris = load_iris(as_frame=True)
    table = iris.data.assign(species=iris.target_names[iris.target])
    table.loc[9, "petal width (cm)"] = 2.0
    summary = Detector(responses=["petal width (cm)"]).fit(table).summary(table)
    assert_allclose(summary.expected[:50].mean(), 0.25, atol=0.1)
    assert np.flatnonzero(summary.outlier).tolist() == [9]


@pytest.mark.parametrize(
    ("step", "is_low"),
    [
        ("D", lambda t: t.day_of_week >= 5),
        ("h", lambda t: t.hour == 3),
        ("3D", lambda t: t.month == 8),
    ],
    ids=["weekends", "an hour", "a month"],
)
def test_what_the_calendar_names_is_kept(step, is_low):
    times = pd.date_range("2022-01-03", periods=N, freq=step)
    y = np.where(is_low(times), 400, 1000) * np.exp(0.05 * NOISE)
    y[np.flatnonzero(~is_low(times))[40]] = 400
    found = flagged(Detector().fit(pd.DataFrame({"time": times}), y))
    assert found == [np.flatnonzero(~is_low(times))[40]]


def test_the_band_of_a_random_walk_widens_as_the_root_of_the_time():
    days = pd.DataFrame({"day": pd.date_range("2022", periods=425)})
    walk = 100 + NOISE[:425].cumsum()
    detector = Detector().fit(days[:365], walk[:365])
    assert (detector.predict(days[365:], walk[365:]) == 1).all()
    jumped = detector.predict(days[365:], np.full(60, walk[364] + 22))
    assert (jumped[0], jumped[-1]) == (-1, 1)


def test_a_missing_category_widens_the_test():
    town = np.array(list("abc"), dtype=object)[np.arange(N) % 3]
    frame = pd.DataFrame({"x": X[:, 0], "town": np.where(X[:, 1] > 1, None, town)})
    assert flagged(Detector().fit(frame, X[:, 0] + 5 * (town == "a") + 0.3 * NOISE)) == []


def test_one_site_in_another_unit_is_a_question():
    site = np.arange(N) % 8
    frame = pd.DataFrame({"site": np.array(list("abcdefgh"))[site], "x": X[:, 0]})
    celsius = 17 + 2.5 * X[:, 0] + 0.7 * NOISE
    with pytest.warns(OpenQuestionWarning, match="site is 'a'"):
        assert flagged(Detector().fit(frame, np.where(site, celsius, 1.8 * celsius + 32))) == []


def test_a_shifted_fifth_is_found_where_the_predictors_say_little():
    y = np.exp(2 + 0.1 * X[:, 0] + 0.3 * NOISE)
    y[:120] += 5 * y.std()
    detector = Detector().fit(X, y)
    assert np.mean(detector.labels_[:120] == -1) > 0.9
    assert np.mean(detector.labels_[120:] == -1) < 0.02
    assert detector.explain(X, y).cause.mode()[0] == "offset"


def test_explain_names_the_cause_and_a_wrong_predictor():
    frame = pd.DataFrame({"area": (90 + 15 * X[:, 0]).round(), "age": (40 + 9 * X[:, 1]).round()})
    frame["price"] = (frame.area**2 * np.exp(-frame.age / 90 + 0.05 * NOISE)).round()
    truth = frame.copy()
    frame.loc[3, "price"] *= 10
    frame.loc[5, "area"] *= 10
    cells = Detector(responses=["price"]).fit(frame).explain(frame).sort_values("row")
    assert cells[["row", "column", "cause", "suggested"]].to_numpy().tolist() == [
        [3, "price", "decimal_slip", truth.price[3]],
        [5, "area", "decimal_slip", truth.area[5]],
    ]


def test_a_wrong_date_is_blamed_as_a_date():
    frame = pd.DataFrame({"date": pd.date_range("2024", periods=300)})
    frame["height"], frame["girth"] = np.arange(300) / 5 + X[:300, :2].T
    detector = Detector(responses=["height", "girth"], model="flexible").fit(frame)
    (cell,) = detector.explain(frame[150:151].assign(date=frame.date[280])).itertuples()
    assert (cell.column, cell.value) == ("date", frame.date[280])
    assert abs(cell.suggested - frame.date[150]) < pd.Timedelta(days=15)


def test_responses_are_judged_together_around_a_regressor():
    Y = X[:, :1] + np.c_[NOISE, NOISE + 0.05 * X[:, 2]]
    Y[0], Y[1, 0] = X[0, 0] + np.array([0.7, -0.7]), 30
    detector = Detector(model="flexible", regressor=LinearRegression()).fit(X[:, :2], Y)
    assert flagged(detector) == [0, 1]
    assert detector.explain(X[:, :2], Y).query("row == 1").column.tolist() == ["y0"]


def test_codes_and_record_numbers_keep_their_coefficients():
    frame = pd.DataFrame({"id": np.arange(N), "dose": np.array([1, 2, 10])[np.arange(N) % 3]})
    frame = frame.assign(treated=X[:, 1] > 0.5, x=X[:, 0])
    y = frame.x + frame.dose + frame.treated + NOISE
    ours = Detector().fit(frame, y)
    assert list(ours.roles_.values()) == ["identifier", "category", "category", "measurement"]
    assert_array_equal(ours.coef_, HighBreakdownRegressionDetector().fit(frame, y).coef_)
    assert len(Detector(roles={"id": "ignored", "dose": "category"}).fit(frame, y).coef_) == 4


def test_without_a_response_only_measurements_are_judged():
    frame = pd.DataFrame({"id": np.r_[1:N, 10**6], "a": np.exp(X[:, 1]), "b": curved()})
    frame["name"] = [f"row {i}" for i in range(N)]
    assert flagged(Detector(nan_policy="raise").fit(frame)) == []


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize("by_column", [False, True])
@pytest.mark.parametrize("parameter", ["genuine_values", "missing_values"])
def test_declared_values_of_a_response_are_not_tested(parameter, by_column, dtype):
    y = np.r_[[-99.9] * 20, (X[:, 0] + NOISE)[20:100]].astype(dtype)
    detector = Detector(**{parameter: {"y": [-99.9]} if by_column else [-99.9]}).fit(X[:100], y)
    assert np.flatnonzero(detector.untestable_).tolist() == list(range(20))


def test_a_missing_value_of_a_predictor_is_a_gap():
    coded, gaps = X.copy(), X.copy()
    coded[:30, 1], gaps[:30, 1] = -999, np.nan
    found = Detector(missing_values={1: [-999]}).fit(coded, curved())
    assert_allclose(found.pvalues_, Detector().fit(gaps, curved()).pvalues_)


def test_many_levels_pickle_small():
    frame = pd.DataFrame({"x": X[:, 0], "shop": [f"s{i % 250}" for i in range(N)]})
    assert len(pickle.dumps(Detector().fit(frame, curved()))) < 300_000


def test_a_filter_says_what_many_dropped_rows_have_in_common():
    y, keep = X[:200, 0] + NOISE[:200], OutlierFilteredRegressor(DummyRegressor())
    with pytest.warns(ManyRowsDroppedWarning, match="of the 200 rows.*% of them have .* in y,"):
        keep.fit(X[:200], y + 12 * (np.arange(200) < 30))
    remote = X[:200] + 9 * (np.arange(200) < 30)[:, None] * [1, 0, 0]
    with pytest.warns(ManyRowsDroppedWarning, match=r"% of them have .* in X\[:, 0\]"):
        keep.fit(remote, y)
    assert not keep.fit(X, curved() * np.where(np.arange(N) < 60, 10, 1)).inlier_mask_[:60].any()
