"""Xu, Abraham and Steiner's tests of rows and groups."""

import pickle
from functools import cache
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from mvoutlier_sk import MultivariateRegressionOutlierDetector as Detector
from mvoutlier_sk import group_statistics
from mvoutlier_sk._groups import basic_subset, branch_and_bound, procedure
from mvoutlier_sk.cutoffs import FixedCutoff
from mvoutlier_sk.datasets import load_rohwer
from mvoutlier_sk.exceptions import PerfectFitWarning, UntestableRowsWarning

from ..helpers.group_refits import ExactRefits, accepted_groups, all_statistics
from ..helpers.group_tables import (
    CALIBRATIONS,
    FILL,
    FILLS,
    KINDS,
    assert_same,
    awkward,
    with_fills,
)
from ..helpers.refits import deletion_pvalues, prediction_pvalue, with_ones
from ..helpers.support import regression

STATISTICS = ["lr", "ld", "both", "either"]


def flagged(detector):
    return np.flatnonzero(detector.labels_ == -1).tolist()


def masked_pair(n=40, at=(10, 11)):
    """Two rows far out in X pull the fit through both, so that each vouches for the other."""
    X, Y = regression(n, p=1, m=1, seed=2)
    slope = np.polyfit(X[:, 0], Y[:, 0], 1)
    X[list(at), 0] = [6 * np.sqrt(n), 6.001 * np.sqrt(n)]
    Y[list(at), 0] = np.polyval(slope, X[list(at), 0]) + 35
    return X, Y


def test_rohwer():
    X, Y = load_rohwer(return_X_y=True, as_frame=True)
    detector = Detector().fit(X, Y)
    assert flagged(detector) == [13, 24]
    assert detector.groups_.rows.tolist() == [(13, 24)]
    assert detector.leverage_points_.tolist() == [4, 9]
    assert (detector.search_, len(detector.basic_subset_)) == ("exhaustive", 0)
    assert_same(detector.groups_, group_statistics(X, Y, [[13, 24]], alpha=0.01))

    summary = detector.summary()
    columns = ["y_outlier", "x_outlier", "via_group"]
    assert [np.flatnonzero(summary[name]).tolist() for name in columns] == [[13, 24], [4, 9], [13]]
    assert_allclose(summary.iloc[24][["ld", "lr"]].astype(float), [1.8652, 9.1310], atol=5e-5)
    design, Y = with_ones(X), Y.to_numpy()
    without_24 = deletion_pvalues(np.delete(design, 24, 0), np.delete(Y, 24, 0))
    assert summary.score[13] == pytest.approx(np.log(without_24[13]))
    assert_allclose(detector.pvalues_, deletion_pvalues(design, Y))
    assert flagged(Detector(max_group_size=1).fit(X, Y)) == [24]


def test_the_papers_basic_subset():
    printed = [14, 25, 5, 10, 15, 16, 19, 27, 29, 3, 7, 8, 9, 12, 13, 17, 20, 21, 23, 31, 32]
    detector = Detector(max_group_size=3, search="basic_subset").fit(*load_rohwer(return_X_y=True))
    assert (detector.basic_subset_ + 1).tolist() == sorted([*printed, 30])
    assert (detector.search_, flagged(detector)) == ("basic_subset", [13, 24])


@pytest.mark.parametrize("statistic", STATISTICS)
@pytest.mark.parametrize("calibration", CALIBRATIONS)
def test_each_statistic_and_calibration(statistic, calibration):
    X, Y = load_rohwer(return_X_y=True)
    detector = Detector(statistic=statistic, calibration=calibration).fit(X, Y)
    assert flagged(detector) == [13, 24]
    singles = group_statistics(X, Y, np.arange(32)[:, None], calibration=calibration)
    lr, ld = singles.lr_pvalue, singles.ld_pvalue
    expected = {"lr": lr, "ld": ld, "both": np.maximum(lr, ld), "either": np.minimum(lr, ld)}
    assert_allclose(detector.pvalues_, expected[statistic])
    assert_allclose(detector.statistic_, singles.ld if statistic == "ld" else singles.lr)
    assert_allclose(detector.summary()[["lr", "ld"]].T, [singles.lr, singles.ld])

    restored = pickle.loads(pickle.dumps(detector))
    assert_allclose(restored.score_samples(X, Y), detector.summary().score)
    # A new row is judged as if it had been appended.
    settings = {"statistic": statistic, "calibration": calibration, "max_group_size": 1}
    new = Detector(**settings).fit(X[:24], Y[:24]).score_samples(X[24:25], Y[24:25])
    appended = Detector(**settings).fit(X[:25], Y[:25]).pvalues_[24]
    assert np.exp(new[0]) == pytest.approx(appended, rel=0.3 if "sim" in calibration else 1e-6)


def assert_follows_the_rule(
    X, Y, neg_log_lambda, levels, statistic="lr", candidates=combinations, **params
):
    (n, p), m, largest = X.shape, Y.shape[1], len(levels)
    params = {"alpha": levels, "statistic": statistic, "max_group_size": largest, **params}
    detector = Detector(max_groups=4, **params).fit(X, Y)
    expected = Detector(**{**params, "max_group_size": 1}).fit(X, Y).score_samples(X, Y)
    alone, strongest = expected < detector.offset_, []
    for size in range(2, largest + 1):
        passing = accepted_groups(
            neg_log_lambda, candidates(range(n), size), bool, n - p - 1, m, detector.offset_
        )
        table = group_statistics(X, Y, list(passing))
        lr, ld = table.lr_pvalue, table.ld_pvalue
        pvalues = {"lr": lr, "ld": ld, "both": np.fmax(lr, ld), "either": np.fmin(lr, ld)}[
            statistic
        ]
        significant = pvalues < levels[size - 1]
        strongest += [(size, pvalue) for pvalue in np.sort(pvalues[significant])[:4]]
        for group in table.rows[significant]:
            for row, log_p in passing[group].items():
                expected[row] = expected[row] if alone[row] else min(expected[row], log_p)
    finite = expected > -300  # SciPy's F law underflows soon after
    assert_allclose(detector.score_samples(X, Y)[finite], expected[finite], rtol=1e-6, atol=1e-9)
    assert_array_equal(detector.labels_ == -1, expected < detector.offset_)
    lr, ld = detector.groups_.lr_pvalue, detector.groups_.ld_pvalue
    pvalues = {"lr": lr, "ld": ld, "both": np.fmax(lr, ld), "either": np.fmin(lr, ld)}[statistic]
    assert [len(rows) for rows in detector.groups_.rows] == [size for size, _ in strongest]
    assert_allclose(pvalues, [pvalue for _, pvalue in strongest], rtol=1e-6)
    return detector


def enumerated_neg_log_lambda(X, Y, largest):
    tables = [all_statistics(with_ones(X), Y, size) for size in range(1, largest + 1)]
    return {g: d for table in tables for g, d in zip(table.groups, table.lr, strict=True)}.get


@given(
    kind=st.sampled_from(KINDS),
    shape=st.sampled_from([(50, 2), (20, 3), (14, 4)]),
    statistic=st.sampled_from(["lr", *STATISTICS]),
    alpha=st.sampled_from([0.05, 0.2]),
    m=st.integers(1, 2),
    seed=st.integers(0, 1000),
)
def test_the_acceptance_rule_by_enumeration(kind, shape, statistic, alpha, m, seed):
    (n, largest), kind = shape, "gross" if kind == "duplicates" and shape[0] < 20 else kind
    X, Y = awkward(kind, n, 1, m, seed)
    levels = [alpha, alpha / 3, alpha / 5, alpha / 5][:largest]
    assert_follows_the_rule(X, Y, enumerated_neg_log_lambda(X, Y, largest), levels, statistic)


@pytest.mark.parametrize("statistic", ["lr", "ld"])
def test_small_batches_and_tasks_change_nothing(statistic, monkeypatch):
    """They make the bar rise early, which is what lets weak groups be skipped."""
    monkeypatch.setattr(branch_and_bound, "_EVALUATE_FROM", 8)
    monkeypatch.setattr(branch_and_bound, "_BLOCK_CELLS", 256)
    monkeypatch.setattr(branch_and_bound.Goal, "work_per_task", 3e4 if statistic == "ld" else 500)
    X, Y = awkward("heavy tails", 90, 2, 2, 5)
    detector = assert_follows_the_rule(
        X, Y, enumerated_neg_log_lambda(X, Y, 2), [0.3, 0.2], statistic
    )
    assert detector.summary().via_group.any()


@pytest.mark.parametrize("name", FILLS)
def test_the_rule_holds_in_exact_arithmetic_beside_fill_values(name):
    X, Y = with_fills(name, n=14)
    neg_log_lambda = cache(ExactRefits(with_ones(X), Y).neg_log_lambda)
    detector = assert_follows_the_rule(X, Y, neg_log_lambda, [0.1, 0.05])
    assert np.isfinite(detector.score_samples(X, Y)).all()


def test_consecutive_rows():
    def windows(rows, size):
        return (tuple(rows[start : start + size]) for start in range(len(rows) - size + 1))

    X, Y = masked_pair()
    neg_log_lambda, levels = enumerated_neg_log_lambda(X, Y, 3), [0.2, 0.1, 0.1]
    found = assert_follows_the_rule(
        X, Y, neg_log_lambda, levels, candidates=windows, search="consecutive"
    )
    assert found.search_ == "consecutive"
    assert (10, 11) in found.groups_.rows.tolist()
    assert 10 not in flagged(Detector(search="consecutive").fit(*masked_pair(at=(10, 12))))


def test_a_single_alpha_is_lowered_as_in_the_paper():
    X, Y = regression(30, outliers=[0, 1, 2, 3])
    Y[:4] *= [[1], [10], [100], [1000]]
    found = Detector(alpha=0.1, max_group_size=4, max_groups=1).fit(X, Y).groups_
    for number, level in enumerate([0.02, 0.002, 0.0002]):
        alone = group_statistics(X, Y, [found.rows[number]], alpha=level)
        assert found.lr_critical[number] == pytest.approx(alone.lr_critical[0])


def test_an_outlier_does_not_drag_its_companions_in():
    shares = []
    for seed in range(60):
        labels = Detector(max_groups=1).fit_predict(*regression(60, 4, 3, seed, outliers=[0]))
        assert labels[0] == -1
        shares.append(np.mean(labels[1:] == -1))
    assert np.mean(shares) < 0.12


@pytest.mark.parametrize("search", ["exhaustive", "basic_subset"])
def test_a_pair_that_hides_itself_is_found(search):
    X, Y = masked_pair()
    assert not {10, 11} & set(flagged(Detector(max_group_size=1).fit(X, Y)))
    detector = Detector(search=search).fit(X, Y)
    assert {10, 11} <= set(flagged(detector))
    assert_array_equal(detector.predict(X[::-1], Y[::-1]), detector.labels_[::-1])


def test_beyond_its_budget_auto_takes_a_capped_subset_that_holds_the_hidden_rows():
    X, Y = masked_pair(n=10_001)
    detector = Detector().fit(X, Y)
    assert (detector.search_, len(detector.basic_subset_)) == ("basic_subset", 1000)
    assert {10, 11} <= set(flagged(detector))
    assert Detector().fit(X[1:], Y[1:]).search_ == "exhaustive"

    X, Y = regression(10_001, m=1, outliers=[5000])
    Y[0] = FILL
    hidden = flagged(Detector(cutoff="bonferroni", max_group_size=1).fit(X[1:], Y[1:]))
    assert 4999 in hidden
    assert flagged(Detector(cutoff="bonferroni").fit(X, Y)) == [0, *np.add(hidden, 1)]
    assert flagged(Detector(cutoff="bonferroni", max_group_size=1).fit(X, Y)) == [0]


def test_auto_changes_search_between_sizes(monkeypatch):
    monkeypatch.setattr(procedure, "_MOST_PAIRS_OR_TRIPLES", 2000)
    monkeypatch.setattr(basic_subset, "_MOST_GROUPS", 220)
    monkeypatch.setattr(basic_subset, "_MOST_PAIRED_ROWS", 20)
    detector = Detector(max_group_size=3).fit(*regression(outliers=[1, 2, 3]))
    assert (detector.search_, len(detector.basic_subset_)) == ("basic_subset", 12)
    assert (1, 2, 3) in detector.groups_.rows.tolist()


def test_identical_rows_get_identical_results_even_if_one_is_in_no_window():
    X, Y = regression(40, outliers=[1])
    X[39], Y[39], Y[0] = X[1], Y[1], 1e6
    detector = Detector(search="consecutive").fit(X, Y[:, 0])
    assert detector.groups_.rows.tolist() == [(0, 1)]
    assert detector.summary().via_group[[1, 39]].all()
    assert detector.summary().score[1] == detector.summary().score[39]


@pytest.mark.parametrize("search", procedure.SEARCHES)
def test_untestable_rows_leave_the_others_as_they_would_be(search):
    X, Y = masked_pair()
    expected = Detector(search=search).fit(X, Y)
    X = np.column_stack([np.r_[np.nan, 1, 2, X[:, 0]], np.arange(43) == 2])
    Y, weights = np.r_[0, 50, 50, Y[:, 0]], np.r_[1, 0, np.ones(41)]
    with pytest.warns(UntestableRowsWarning):
        found = Detector(search=search, nan_policy="omit").fit(X, Y, sample_weight=weights)
    assert_allclose(found.pvalues_, [np.nan] * 3 + expected.pvalues_.tolist())
    assert_allclose(found.summary().ld[3:], expected.summary().ld)
    assert_same(found.groups_, expected.groups_)
    assert found.groups_.rows.tolist() == [(a + 3, b + 3) for a, b in expected.groups_.rows]
    assert_array_equal(found.basic_subset_, expected.basic_subset_ + 3)
    assert_array_equal(found.leverage_points_, [2, *(expected.leverage_points_ + 3)])
    assert_array_equal(found.summary().via_group[3:], expected.summary().via_group)


def test_weights_are_precisions():
    X, Y = awkward("gross", 50, 2, 2, 0)
    root = np.random.default_rng(0).uniform(0.5, 2, (50, 1))
    found = Detector(alpha=0.2).fit(X, Y, sample_weight=root[:, 0] ** 2)
    expected = Detector(alpha=0.2, fit_intercept=False).fit(root * with_ones(X), root * Y)
    assert found.summary().via_group.any()
    assert_allclose(found.pvalues_, expected.pvalues_)
    assert_same(found.groups_, expected.groups_)


@pytest.mark.parametrize("statistic", ["lr", "either"])
def test_a_category_of_two_is_never_a_group(statistic):
    X, Y = regression(40, p=1, outliers=[0])
    X = np.column_stack([X, pd.get_dummies(np.arange(40) // 2)]).astype(float)
    detector = Detector(max_group_size=3, statistic=statistic).fit(X, Y)
    assert {0, 1} <= set(flagged(detector))
    assert len(detector.groups_.rows)
    assert all(len({row // 2 for row in rows}) == len(rows) for rows in detector.groups_.rows)


@pytest.mark.parametrize("calibration", CALIBRATIONS)
@pytest.mark.parametrize("off", [[], [4], [4, 9], [4, 9, 15]], ids=str)
def test_a_fit_that_is_perfect_but_for_a_few_rows(calibration, off):
    X, _ = regression(30)
    y = X @ [1, 2, 3]
    y[off] += [100, 1, 0.01][: len(off)]
    detector = Detector(max_group_size=3, calibration=calibration, statistic="either")
    if off:
        detector.fit(X, y)
    else:
        with pytest.warns(PerfectFitWarning):
            detector.fit(X, y)
    assert flagged(detector) == off
    assert np.isfinite(detector.score_samples(X, y)).all()


def test_the_search_stops_where_the_rows_run_out():
    X, Y = regression(9)
    found, expected = (Detector(alpha=0.4, max_group_size=size).fit(X, Y) for size in (50, 3))
    assert_array_equal(found.pvalues_, expected.pvalues_)


@pytest.mark.parametrize("threshold", [-1.0, 0.0, 1e6])
def test_extreme_thresholds(threshold):
    detector = Detector(cutoff=FixedCutoff(threshold)).fit(*regression(20))
    assert len(flagged(detector)) == (0 if threshold > 0 else 20)


def test_simulation_is_seeded_and_reaches_past_its_draws():
    X, Y = regression(outliers=[3])
    settings = {"calibration": "simulation", "n_simulations": 99, "cutoff": "bonferroni"}
    first, same, other = (Detector(random_state=s, **settings).fit(X, Y) for s in (1, 1, 2))
    assert_array_equal(first.pvalues_, same.pvalues_)
    assert not np.array_equal(first.pvalues_, other.pvalues_)
    assert flagged(first) == [3]
    others = np.delete(with_ones(X), 3, 0), np.delete(Y, 3, 0)
    assert first.pvalues_[3] == pytest.approx(prediction_pvalue(*others, with_ones(X)[3], Y[3]))
    unseeded = Detector(random_state=None, **settings).fit(X, Y)
    assert_allclose(unseeded.score_samples(X, Y), unseeded.summary().score)


def test_the_largest_size_is_priced_before_any_search(monkeypatch):
    monkeypatch.setattr(procedure, "search", None)
    with pytest.raises(ValueError, match="groups of 6 among 5,000 rows"):
        Detector(max_group_size=6, search="exhaustive").fit(*regression(5000))


def test_too_long_a_search_is_refused():
    detector = Detector(search="exhaustive", max_evaluations=1000)
    with pytest.raises(ValueError, match=r"1,999,000 groups of 2 among 2,000.*'consecutive'"):
        detector.fit(*regression(2000))


@pytest.mark.parametrize(
    "bad",
    [
        {"alpha": 0},
        {"alpha": "0.05"},
        {"alpha": [0.05]},
        {"alpha": [0.05, 2]},
        {"statistic": "adq"},
        {"calibration": None},
        {"max_group_size": 1.5},
        {"search": "all"},
        {"max_groups": 0},
        {"max_evaluations": 0},
        {"n_simulations": 0},
        {"fit_intercept": 1},
        {"n_jobs": 0},
        {"random_state": -1},
        {"verbose": "yes"},
    ],
    ids=str,
)
def test_bad_parameters_are_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        Detector(**bad).fit(*regression())
