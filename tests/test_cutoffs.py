import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from statsmodels.stats.multitest import multipletests

from mvoutlier_sk import CooksDistanceDetector, StudentizedResidualDetector, cutoffs
from mvoutlier_sk.cutoffs import (
    ChiSquarePlotCutoff,
    Evidence,
    FixedCutoff,
    IQRCutoff,
    QuantileCutoff,
)
from mvoutlier_sk.exceptions import DegenerateDataWarning

from .helpers.support import regression


def flags(cutoff, scores, **facts):
    return scores < cutoff.threshold(Evidence(scores=scores, n_tests=len(scores), **facts))


def distance_flags(cutoff, squared, dims):
    return flags(cutoff, -squared, kind="distance", n_dimensions=dims)


@pytest.mark.parametrize(
    ("cutoff", "method"),
    [
        (cutoffs.BonferroniCutoff(), "bonferroni"),
        (cutoffs.SidakCutoff(), "sidak"),
        (cutoffs.HolmCutoff(), "holm"),
        (cutoffs.FDRCutoff(), "fdr_bh"),
    ],
)
@given(seed=st.integers(0, 10**6), n=st.integers(1, 60), power=st.floats(1, 30))
def test_multiple_testing_rules_match_statsmodels(cutoff, method, seed, n, power):
    p = np.random.default_rng(seed).uniform(size=n) ** power
    assert_array_equal(flags(cutoff, np.log(p), alpha=0.1), multipletests(p, 0.1, method)[0])


@pytest.mark.parametrize(("dims", "c", "share"), [(2, 3, 0.037), (2, 1.5, 0.19), (10, 3, 0.065)])
def test_the_literal_iqr_rule_flags_the_documented_share(dims, c, share):
    squared = stats.chi2.ppf((np.arange(10_000) + 0.5) / 10_000, dims)
    assert_allclose(distance_flags(IQRCutoff(c), squared, dims).mean(), share, rtol=0.02)
    fence = np.quantile(squared, 0.75) + c * stats.iqr(squared)
    assert_array_equal(distance_flags(IQRCutoff(c, fence=True), squared, dims), squared > fence)


def test_an_iqr_rule_that_would_flag_most_rows_falls_back_to_chi2():
    squared = stats.chi2.ppf((np.arange(10_000) + 0.5) / 10_000, 10)
    assert_allclose(np.mean(squared > 1.5 * stats.iqr(squared)), 0.56, atol=0.005)
    with pytest.warns(DegenerateDataWarning, match="χ²"):
        assert_allclose(distance_flags(IQRCutoff(1.5), squared, 10).mean(), 0.025, atol=2e-4)


@pytest.mark.parametrize("cutoff", [IQRCutoff(), IQRCutoff(fence=True), ChiSquarePlotCutoff()])
def test_ties_do_not_condemn_every_other_row(cutoff):
    squared = np.r_[np.full(90, 0.1), np.linspace(0.2, 3, 9), 50]
    with pytest.warns(DegenerateDataWarning):
        assert np.flatnonzero(distance_flags(cutoff, squared, 1)).tolist() == [99]


@pytest.mark.parametrize("n", [20, 100, 2000])
def test_chi2_plot_rarely_trims_a_straight_line_of_any_slope(n):
    rng = np.random.default_rng(n)
    trimmed = [
        distance_flags(ChiSquarePlotCutoff(), 7 * rng.chisquare(3, n), 3) for _ in range(300)
    ]
    assert np.mean(np.any(trimmed, axis=1)) < 0.075


@pytest.mark.parametrize("n_outliers", [1, 20, 60])
def test_chi2_plot_trims_the_tail_that_leaves_the_line(n_outliers):
    rng, found, false = np.random.default_rng(0), [], []
    for _ in range(30):
        squared = np.r_[rng.noncentral_chisquare(3, 80, n_outliers), rng.chisquare(3, 200)]
        flagged = distance_flags(ChiSquarePlotCutoff(), squared, 3)
        found.append(flagged[:n_outliers].mean())
        false.append(flagged[n_outliers:].mean())
    assert np.mean(found) > 0.98
    assert np.mean(false) < 0.005


def test_quantile_flags_its_share_and_never_splits_a_tie():
    assert flags(QuantileCutoff(0.3), np.arange(10.0)).sum() == 3
    assert flags(QuantileCutoff(0.3), np.array([0, 1, 2, 2 + 1e-15, *range(4, 10)])).sum() == 2
    assert not flags(QuantileCutoff(0.3), np.zeros(10)).any()


def test_fixed_reads_as_the_rule_of_thumb():
    detector = CooksDistanceDetector(cutoff=FixedCutoff(4 / 60)).fit(*regression(m=1))
    assert_array_equal(detector.labels_ == -1, detector.statistic_ > 4 / 60)
    assert (detector.labels_ == -1).any()


class Meddling(cutoffs.Cutoff):
    def threshold(self, evidence):
        evidence.scores.sort()


@pytest.mark.parametrize(
    ("cutoff", "message"),
    [
        (IQRCutoff(c=0), "c must be"),
        (IQRCutoff(fence="yes"), "fence must be"),
        (QuantileCutoff(1), "contamination must be"),
        (FixedCutoff(np.inf), "value must be"),
        (IQRCutoff, "is not a cutoff"),
        (0.05, "is not a cutoff"),
        (Meddling(), "read-only"),
    ],
)
def test_a_bad_cutoff_is_refused(cutoff, message):
    with pytest.raises(ValueError, match=message):
        StudentizedResidualDetector(cutoff=cutoff).fit(*regression())


def test_the_chi_square_plot_has_a_threshold_at_a_tiny_level():
    detector = StudentizedResidualDetector(cutoff="chi2_plot", alpha=1e-20).fit(*regression())
    assert -np.inf < detector.offset_ < np.log(1e-20)
