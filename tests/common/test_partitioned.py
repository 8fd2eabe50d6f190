"""flag_outliers and explain_outliers, against the same work in memory."""

import os
import signal

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator

import mvoutlier_sk as mv
from mvoutlier_sk import cutoffs
from mvoutlier_sk.dask import _sample, _suspects, _thresholds, explain_outliers, flag_outliers
from mvoutlier_sk.dask._sample import draw_sample
from mvoutlier_sk.datasets import make_contaminated_regression
from tests.helpers.cluster import local_client
from tests.helpers.support import ALL_DETECTORS

pytestmark = pytest.mark.filterwarnings("ignore::mvoutlier_sk.exceptions.ModelMisfitWarning")
RULES = [
    cutoffs.FDRCutoff(),
    cutoffs.HolmCutoff(),
    cutoffs.BonferroniCutoff(),
    cutoffs.QuantileCutoff(0.07),
    cutoffs.ConformalCutoff(),
]


@pytest.fixture(autouse=True)
def one_thread(request):
    with dask.config.set({} if "worker" in request.node.name else {"scheduler": "sync"}):
        yield


def table(n_rows=3_000):
    X, y, _ = make_contaminated_regression(n_rows, 3, 1, 0.05, shift=4, random_state=0)
    return pd.DataFrame(np.c_[X, y], columns=[*"abcy"], index=np.arange(n_rows) * 2)


def assert_same_lines(lazy, expected):
    found = lazy.compute()
    assert found.dtypes.equals(lazy.dtypes)
    found, expected = (
        one.astype(found.dtypes).sort_values(["row", "column"], ignore_index=True)
        for one in (found, expected)
    )
    pd.testing.assert_frame_equal(found, expected)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.floats(0.01, 1), st.sampled_from([1, 4, 15]), st.booleans())
def test_the_threshold_from_tallies_is_the_one_in_memory(seed, power, decimals, crowded):
    rng = np.random.default_rng(seed)
    scores = np.log(rng.random(500)) / np.where(rng.random(500) < 0.3, power**2, 1)
    if crowded:  # on the edge of a rule, where single ranks decide
        edge = 0.05 * np.arange(1, 501) / 500 if seed % 2 else 0.05 / np.arange(500, 0, -1)
        scores = np.log(edge) + rng.normal(-power / 100, 0.005, 500)
    scores = scores.round(decimals) + 0.0
    parts, merge = np.array_split(scores, 7), _thresholds.merge_tallies
    share = rng.choice([0, 1e-4, 1e-3, 1])  # from no window to one that holds everything
    window = _thresholds.likely_window(scores[:200], rng.choice(scores), share)
    whole = _thresholds.SortedScores(
        merge(*(_thresholds.count_bins(part, window) for part in parts)),
        lambda low, high: merge(*(_thresholds.count_between(low, high, part) for part in parts)),
        window,
    )
    sample = cutoffs.Evidence(scores=scores[:50], n_tests=50)
    for rule in RULES:
        expected = rule.threshold(cutoffs.Evidence(scores=scores, n_tests=500))
        assert _thresholds.table_threshold(rule, sample, whole) == pytest.approx(expected, 1e-12)


@pytest.mark.parametrize("cls", ALL_DETECTORS)
def test_a_table_within_n_fit_gets_the_result_in_memory(cls):
    frame, detector = table(300), cls()
    X, y = frame[[*"abc"]], frame.y
    parts = dd.from_pandas(frame, npartitions=5)
    result = flag_outliers(detector, parts[[*"abc"]], parts.y)
    assert (result.npartitions, result.divisions) == (5, parts.divisions)
    assert not hasattr(detector, "labels_")
    expected = detector.fit(X, y).summary(X, y)
    pd.testing.assert_frame_equal(result.compute(), expected, check_dtype=False)
    assert_same_lines(explain_outliers(cls(), parts[[*"abc"]], parts.y), detector.explain(X, y))


@pytest.mark.parametrize("rule", RULES, ids=str)
def test_the_cutoff_is_that_of_the_whole_table(rule):
    frame = table().sort_values("y", ignore_index=True)
    detector = mv.HighBreakdownRegressionDetector(responses=["y"], cutoff=rule)
    result = flag_outliers(detector, dd.from_pandas(frame, npartitions=9), n_fit=400).compute()
    scores = result.score.to_numpy()
    threshold = rule.threshold(cutoffs.Evidence(scores=scores, n_tests=len(scores)))
    assert result.outlier.tolist() == (scores < threshold).tolist()
    assert result.outlier.any()
    in_memory = clone(detector).fit(frame).summary(frame)
    assert (result.expected - in_memory.expected).std() < 0.3 * in_memory.residual.std()


def test_raw_columns_empty_partitions_and_unseen_levels(tmp_path):
    frame = table()
    frame["town"] = np.where(frame.a > 0, "Ayr", "Oban")
    frame.loc[5000, "town"], frame.loc[[10, 5000], "y"] = "Wick", 500
    frame.loc[frame.index[::9], "b"] = np.nan
    frame.loc[2400:3598, "y"] = np.nan  # a whole partition
    parts = dd.from_pandas(frame, npartitions=5)
    parts = parts.map_partitions(lambda part: part[(part.index < 1200) | (part.index >= 2400)])
    detector = mv.AdaptiveRegressionDetector(responses=["y"], model="flexible")
    flag_outliers(detector, parts, n_fit=500).to_parquet(tmp_path)
    result = dd.read_parquet(tmp_path).compute().sort_index()
    assert result.index.equals(parts.compute().index)
    assert set(result.score.nsmallest(2).index) == {10, 5000}
    assert result.untestable.equals(frame.y[result.index].isna().rename("untestable"))
    lines = explain_outliers(detector, parts, n_fit=500).compute()
    assert sorted(set(lines.row)) == result.index[result.outlier].tolist()


def test_arrays_frames_and_their_mixtures_agree():
    frame = table(600).reset_index(drop=True)
    X, y, parts = frame[[*"abc"]].to_numpy(), frame.y.to_numpy(), dd.from_pandas(frame, 4)
    detector = mv.StudentizedResidualDetector(cutoff="fdr")
    expected = clone(detector).fit(X, y).summary(X, y)
    for features in da.from_array(X, chunks=(170, 2)), parts[[*"abc"]]:
        for responses in da.from_array(y, chunks=250), parts.y:
            result = flag_outliers(detector, features, responses).compute()
            pd.testing.assert_frame_equal(result, expected, check_index_type=False)


@pytest.mark.parametrize("rule", RULES, ids=str)
def test_a_frozen_detector_raises_the_alarms_that_it_raises_in_memory(rule):
    frame = table(900)
    detector = mv.StudentizedResidualDetector(responses=["y"], cutoff=rule).fit(frame[:100])
    frame.loc[::4, "y"] += 50
    frozen, parts = FrozenEstimator(detector), dd.from_pandas(frame, 3)
    result = flag_outliers(frozen, parts).compute()
    assert result.outlier[::4].all()
    pd.testing.assert_frame_equal(result, detector.summary(frame))
    assert_same_lines(explain_outliers(frozen, parts), detector.explain(frame))


def test_the_cells_of_a_raw_table_in_files_are_named_by_their_place_in_the_whole(tmp_path):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(20, 3, (900, 1)) + rng.normal(0, 0.2, (900, 3)))
    frame = frame.add_prefix("x").assign(town=rng.choice(["Ayr", "Oban"], 900))
    frame["day"] = pd.date_range("2020", periods=900).as_unit("ns")
    frame.loc[[5, 700], "x1"] += 60
    for i, rows in enumerate([slice(300), slice(300, 400), slice(400, None)]):
        frame[rows].to_parquet(tmp_path / f"{i}.parquet", index=False)
    parts, detector = dd.read_parquet(tmp_path), mv.CellwiseDetector()
    lazy = explain_outliers(detector, parts, n_fit=400)
    lines = lazy.compute()
    assert lazy.npartitions == 3
    assert lines.index.tolist() == lines.row.tolist()
    worst = lines.nsmallest(2, "pvalue").sort_index()
    assert worst[["row", "column"]].to_numpy().tolist() == [[5, "x1"], [700, "x1"]]
    assert worst.observed.tolist() == frame.x1[[5, 700]].tolist()
    flags = flag_outliers(detector, parts, n_fit=400).outlier.compute()
    assert sorted(set(lines.row)) == np.flatnonzero(flags).tolist()
    assert lazy.partitions[2].compute().row.min() >= 400


def parcels(n_rows):
    """Some weights are a hundred times too large, and a town is written in another case."""
    rng = np.random.default_rng(0)
    weight, town = rng.lognormal(1, 0.4, n_rows), rng.choice(["Ashford", "Bradwell"], n_rows)
    frame = pd.DataFrame({"weight": weight, "price": weight * rng.lognormal(1, 0.03, n_rows)})
    frame = frame.round(2).assign(town=town, day=pd.date_range("2020", periods=n_rows, unit="ns"))
    frame.loc[7::150, "weight"] *= 100
    frame.loc[1001, "town"] = frame.town[1001].upper()
    return frame


@pytest.fixture
def judged(monkeypatch):
    """The number of rows in each call of explain."""
    counts, explain = [], mv.CellwiseDetector.explain
    monkeypatch.setattr(
        mv.CellwiseDetector, "explain", lambda self, X, y: counts.append(len(X)) or explain(self, X)
    )
    return counts


@pytest.mark.parametrize("rule", ["fdr", cutoffs.QuantileCutoff(0.02)], ids=str)
def test_only_the_flagged_rows_are_judged_again_and_no_line_is_lost(rule, judged, monkeypatch):
    parts = dd.from_pandas(parcels(1_500), 3)
    lazy = explain_outliers(mv.CellwiseDetector(cutoff=rule), parts, n_fit=300)
    judged.clear()
    lines = lazy.compute()
    assert sum(judged) == lines.row.nunique()
    assert {*range(7, 1_500, 150), 1001} <= set(lines.row)
    monkeypatch.setattr(_suspects.Suspects, "below", lambda *_: None)
    pd.testing.assert_frame_equal(lazy.compute(), lines)
    assert sum(judged[-3:]) == 1_500


def test_rows_that_come_in_another_order_each_time_are_all_judged_again():
    rng, frame = np.random.default_rng(0), parcels(1_500)
    parts = dd.from_pandas(frame, 3)
    parts = parts.map_partitions(lambda part: part.take(rng.permutation(len(part))), meta=parts)
    lines = explain_outliers(mv.CellwiseDetector(), parts, n_fit=300).compute()
    assert {*range(7, 1_500, 150), 1001} <= set(lines.row)


def test_suspects_vouch_only_for_thresholds_up_to_their_bound():
    part = pd.DataFrame({"x": [1.0, 2.0, 3.0, 4.0]})
    suspects = _suspects.Suspects(part, np.array([-9.0, -1.0, np.nan, -4.0]), -3.0)
    assert suspects.below(-5.0, part).tolist() == [0]
    assert suspects.below(-3.0, part).tolist() == [0, 3]
    assert suspects.below(-2.0, part) is None
    assert suspects.below(-5.0, part.iloc[[3, 1, 2, 0]]) is None


def test_a_rare_level_that_the_sample_missed_is_no_error_but_a_misspelt_one_is():
    frame, rare = parcels(1_500), {100: "Wick", 600: "Thurso", 900: "Lerwick", 1400: "Oban"}
    frame.loc[list(rare), "town"], frame.loc[1200, "town"] = list(rare.values()), "Ashfrod"
    parts = dd.from_pandas(frame, 3)
    assert set(draw_sample(parts.to_delayed(), 0, 150).compute().rows.town) == {
        "Ashford",
        "Bradwell",
    }
    lines = explain_outliers(mv.CellwiseDetector(), parts, n_fit=150).compute()
    assert sorted(lines.row[lines["column"] == "town"]) == [1001, 1200]


@pytest.mark.parametrize("labels", ["text", "dates"])
def test_lines_carry_the_rows_labels_and_positions(labels):
    frame = table(300)
    dates = pd.date_range("2020", periods=300, tz="UTC")
    frame.index = dates if labels == "dates" else dates.astype(str)
    last = frame.index[120]
    parts = dd.from_pandas(frame, 3).map_partitions(lambda part: part[part.index > last])
    detector = mv.HighBreakdownRegressionDetector(responses=["y"])
    lazy, frame = explain_outliers(detector, parts), frame[121:]
    assert_same_lines(lazy, detector.fit(frame).explain(frame))
    lines = lazy.compute()
    assert frame.index[lines.index].tolist() == lines.row.tolist() != []


class Capped(mv.StudentizedResidualDetector):
    def _cap_threshold(self, cutoff, offset):
        return min(offset, -9.0) if isinstance(cutoff, cutoffs.FDRCutoff) else offset


def test_a_detector_may_cap_the_threshold_and_the_table_is_read_twice():
    reads = []
    parts = dd.from_pandas(table(), 3)
    parts = parts.map_partitions(lambda part: reads.append(1) or part, meta=table(1)[:0])
    result = flag_outliers(Capped(responses=["y"], cutoff="fdr"), parts, n_fit=1_000)
    assert len(reads) == 6
    result = result.compute()
    assert result.outlier.tolist() == (result.score < -9).tolist()
    assert result.score.between(-9, -8).any()


@pytest.mark.parametrize("lengths", [[300] * 9, [2_000, 0, *[5] * 20], [290, *[1] * 9], [700]])
def test_the_sample_is_the_rows_with_the_least_keys_however_uneven_the_partitions(lengths):
    parts = np.split(np.arange(sum(lengths)), np.cumsum(lengths)[:-1])
    parts = [dask.delayed(pd.DataFrame)({"place": part}) for part in parts]
    sample = _sample.draw_sample(parts, 7, 400).compute()
    keys = np.concatenate(
        [np.random.default_rng([7, i]).spawn(1)[0].random(n) for i, n in enumerate(lengths)]
    )
    assert sample.rows.place.tolist() == sorted(keys.argsort()[:400])
    assert sample.lengths == lengths


def test_bad_input_is_named():
    frame, detector = table(100), mv.StudentizedResidualDetector()
    parts = dd.from_pandas(frame, 4)
    with pytest.raises(TypeError, match="X must be a Dask"):
        flag_outliers(detector, frame)
    with pytest.raises(TypeError, match="this package's detectors"):
        flag_outliers(mv.OutlierRemover(), parts)
    with pytest.raises(ValueError, match="4 partitions and y has 2"):
        flag_outliers(detector, parts, dd.from_pandas(frame.y, 2))
    with pytest.raises(ValueError, match="different rows"):
        flag_outliers(detector, parts[[*"abc"]], parts.y[parts.y > 0])
    with pytest.raises(ValueError, match="100 rows and y has 99"):
        flag_outliers(detector, parts, da.ones(99))


def die_once(part, marker):
    if part.index[0] > 3_000 and marker.exists():
        try:
            marker.unlink()
        except FileNotFoundError:  # another worker was quicker
            return part
        os.kill(os.getpid(), signal.SIGKILL)
    return part


def test_a_worker_is_killed_on_the_way(tmp_path):
    marker, detector = tmp_path / "armed", mv.HighBreakdownRegressionDetector(responses=["y"])
    parts = dd.from_pandas(table(), 6)
    parts = parts.map_partitions(die_once, marker, meta=table(1)[:0])
    with dask.config.set(scheduler="sync"):
        expected = flag_outliers(detector, parts, n_fit=500).compute()
    # A peer calls the dead worker until this timeout, which is half a minute by default.
    with dask.config.set({"distributed.comm.timeouts.connect": "10s"}), local_client():
        marker.touch()
        result = flag_outliers(detector, parts, n_fit=500)
        assert not marker.exists()
        marker.touch()
        pd.testing.assert_frame_equal(result.compute(), expected)
        assert not marker.exists()


def test_the_sample_is_unrelated_to_a_table_that_was_drawn_with_the_same_seed():
    frame = pd.DataFrame({"u": np.random.default_rng(0).random(5_000)})
    with dask.config.set(scheduler="sync"):
        sample = draw_sample(dd.from_pandas(frame, 1).to_delayed(), 0, 500).compute()
    assert 0.45 < sample.rows.u.mean() < 0.55
