"""From a flag to its cause: summaries of any rows, the cells to blame, and other cutoffs."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import mvoutlier_sk as mv
from mvoutlier_sk.cutoffs import ConformalCutoff, QuantileCutoff
from mvoutlier_sk.exceptions import TooFewRowsError

from ..helpers import bent_tables
from ..helpers.refits import with_ones
from ..helpers.support import ALL_DETECTORS, REGRESSION_DETECTORS, build, each, ignoring, regression

X, Y = regression(n=80, outliers=[4])
WEIGHTS = np.random.default_rng(1).uniform(0.3, 3, 80)
ONE_SIDED = [cls for cls in ALL_DETECTORS if "alternative" in cls().get_params()]


def related(n=200, seed=0):
    """Four columns that follow one another closely, each about its own level."""
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(n, 1)) + 0.1 * rng.normal(size=(n, 4)) + [10, 12, 14, 16]
    return pd.DataFrame(values, columns=list("abcd"), index=[f"r{i}" for i in range(n)])


def named(detector, *rows):
    return set(detector.explain(*rows)[["row", "column"]].itertuples(index=False, name=None))


@each(ALL_DETECTORS)
def test_the_summary_of_the_training_rows_is_the_fitted_one(cls):
    x = pd.DataFrame(X, index=np.arange(80)[::-1], copy=True)
    x.iloc[9, 0] = np.nan
    detector = build(cls, nan_policy="omit").fit(x, Y)
    before = detector.summary()
    pd.testing.assert_frame_equal(detector.summary(x, Y), before, rtol=1e-6)
    pd.testing.assert_frame_equal(detector.summary(x[3:12], Y[3:12]), before[3:12], rtol=1e-6)
    pd.testing.assert_frame_equal(detector.summary(), before)


def test_deleted_rows_keep_their_statistic_in_a_summary():
    detector = mv.HotellingDeletionDetector(max_deletions=3).fit(Y)
    assert_allclose(detector.summary(Y).statistic, detector.statistic_)


@pytest.mark.parametrize("wrong", [15, 9.97e36])
@pytest.mark.parametrize("weights", [None, WEIGHTS])
def test_the_expected_value_and_its_range_are_those_of_a_refit(wrong, weights):
    y, w = np.r_[wrong, regression(n=80)[1][1:, 0]], np.ones(80) if weights is None else weights
    detector = mv.StudentizedResidualDetector().fit(X, y, weights)
    refit = sm.WLS(y[1:], with_ones(X)[1:], w[1:]).fit()
    theirs = refit.get_prediction(with_ones(X)[:1], weights=w[:1]).summary_frame().iloc[0]
    summary, (line,) = detector.summary(X, y).iloc[0], detector.explain(X, y).itertuples()
    assert_allclose([summary.expected, summary.residual], [theirs["mean"], wrong - theirs["mean"]])
    assert (line.row, line.column, line.observed) == (0, "y", wrong)
    expected = theirs[["mean", "obs_ci_lower", "obs_ci_upper"]]
    assert_allclose([line.expected, line.low, line.high], expected, rtol=1e-6)
    assert_allclose(line.pvalue, detector.pvalues_[0], rtol=1e-5)


@each(ALL_DETECTORS)
def test_every_detector_names_a_wrong_cell_in_the_users_terms(cls):
    table = related()
    truth, table.loc["r7", "c"] = table.loc["r7", "c"], 140
    detector = cls(responses=["c", "d"]) if cls in REGRESSION_DETECTORS else cls()
    found = detector.set_params(cutoff=QuantileCutoff(1 / 200)).fit(table).explain(table)
    assert found[["row", "column", "observed"]].to_numpy().tolist() == [["r7", "c", 140]]
    assert found.low[0] < found.expected[0] < found.high[0] < found.low[0] + 1
    assert abs(found.expected[0] - truth) < 0.4
    assert list(detector.explain(table[:5]).columns) == list(found.columns)


@pytest.mark.parametrize("model", ["linear", "flexible"])
def test_exchanged_values_give_two_lines_and_a_wrong_predictor_is_blamed(model):
    table = related(400)
    table.loc["r3", ["c", "d"]] = table.loc["r3", ["d", "c"]].to_numpy()
    truth = table.loc["r9", "a"]
    table.loc["r9", "a"] += 3
    detector = mv.AdaptiveRegressionDetector(responses=["c", "d"], model=model, alpha=0.01)
    assert named(detector.fit(table), table) == {("r3", "c"), ("r3", "d"), ("r9", "a")}
    assert abs(detector.explain(table).set_index("row").expected["r9"] - truth) < 0.3


@pytest.mark.parametrize("make", [mv.RobustDistanceDetector, mv.HighBreakdownRegressionDetector])
def test_a_group_does_not_mask_its_column(make):
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(100, 4)), columns=list("abcd"))
    table.loc[:19, "c"] += 9
    assert named(make().fit(table), table[:20]) == {(row, "c") for row in range(20)}


def test_a_learned_shape_names_the_cell_too():
    table = np.exp(related() / 2).assign(site="north")
    table.loc["r7", "b"] *= 3
    detector = mv.RobustDistanceDetector(calibration="adaptive", cutoff="fdr").fit(table)
    assert (detector.model_, named(detector, table)) == ("flexible", {("r7", "b")})


@pytest.mark.parametrize("model", ["linear", "flexible"])
def test_a_raw_table_with_gaps_is_explained(model):
    table = bent_tables.raw_table()
    table.loc[24, "price"] *= 30  # its area is missing
    with ignoring():
        detector = mv.AdaptiveRegressionDetector(responses=["price"], model=model).fit(table)
    rows = table.loc[[3, 24]]
    assert named(detector, rows) == {(3, "price"), (24, "price")}
    if model == "flexible":  # a plane does not fit this table
        assert_allclose(detector.summary(rows).expected, rows.price / [10, 30], rtol=0.6)


@each(ALL_DETECTORS)
@pytest.mark.parametrize("cutoff", [QuantileCutoff(0.1), "conformal"], ids=str)
def test_another_cutoff_equals_a_refit(cls, cutoff):
    y = Y.copy()
    y[6, 0] = 1e15
    single = {"max_group_size": 1} if cls is mv.MultivariateRegressionOutlierDetector else {}
    with ignoring():
        detector = build(cls, **single).fit(X, y)
        labels, changed = detector.labels_.copy(), detector.with_cutoff(cutoff)
        refit = build(cls, cutoff=cutoff, **single).fit(X, y)
    assert changed.offset_ == refit.offset_
    assert repr(changed) == repr(refit)
    pd.testing.assert_frame_equal(changed.summary(), refit.summary())
    assert_array_equal(changed.predict(X + 0.1, y), refit.predict(X + 0.1, y))
    assert_array_equal(detector.labels_, labels)


def test_another_level_equals_a_refit():
    for cls in mv.HighBreakdownRegressionDetector, mv.CellwiseDetector:
        changed = cls().fit(Y).with_cutoff("pointwise", alpha=0.2)
        assert_array_equal(changed.labels_, cls(cutoff="pointwise", alpha=0.2).fit(Y).labels_)


def test_a_fit_that_depends_on_its_threshold_refuses_another():
    for one in (
        mv.MultivariateRegressionOutlierDetector(),
        mv.HotellingDeletionDetector(max_deletions=2),
    ):
        with pytest.raises(ValueError, match="depends on the threshold"):
            one.fit(X, Y).with_cutoff(alpha=0.01)
    with pytest.raises(ValueError, match="no alpha"):
        mv.CooksDistanceDetector().fit(X, Y).with_cutoff(alpha=0.01)


@each(ONE_SIDED)
def test_a_one_sided_test_flags_its_own_side(cls):
    y = regression(n=80)[1][:, 0] + np.r_[9, -9, np.zeros(78)]
    for alternative, row in ("greater", 0), ("less", 1):
        detector = cls(alternative=alternative).fit(X, y)
        assert bent_tables.flagged(detector) == [row]
        assert_array_equal(detector.predict(X, y), detector.labels_)
    with pytest.raises(ValueError, match="needs one response"):
        cls(alternative="less").fit(X, Y)


def test_one_sided_pvalues_are_students():
    t = sm.OLS(Y[:, 0], with_ones(X)).fit().get_influence().resid_studentized_external
    detector = mv.StudentizedResidualDetector(alternative="greater").fit(X, Y[:, 0])
    assert_allclose(detector.pvalues_, stats.t.sf(t, 75))


def test_the_flexible_model_takes_a_side_too():
    y = bent_tables.curved() * np.r_[3, 1 / 3, np.ones(bent_tables.N - 2)]
    detector = mv.AdaptiveRegressionDetector(alternative="less").fit(bent_tables.X, y)
    assert detector.labels_[:2].tolist() == [1, -1]


def test_a_conformal_cutoff_holds_its_level_for_any_distribution():
    rng, shares = np.random.default_rng(0), []
    for _ in range(150):
        x, y = rng.normal(size=(400, 2)), rng.lognormal(size=400)
        detector = mv.StudentizedResidualDetector(cutoff="conformal", alpha=0.1).fit(x[:99], y[:99])
        shares.append(np.mean(detector.predict(x[99:], y[99:]) == -1))
    assert np.mean(shares) == pytest.approx(0.1, abs=0.01)


def test_a_conformal_level_that_is_too_small_gives_the_rows_needed():
    with pytest.raises(TooFewRowsError, match="at least 99 "):
        mv.CooksDistanceDetector(cutoff=ConformalCutoff(0.01)).fit(X, Y)
