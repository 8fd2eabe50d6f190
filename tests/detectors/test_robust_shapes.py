"""Long, wide and one-hot tables, against the plain search and against planted outliers."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import orth

import mvoutlier_sk as mv
from mvoutlier_sk._robust import levels, long_tables
from mvoutlier_sk._robust.c_steps import WhitenedData
from mvoutlier_sk._robust.split_tests import log_shift_pvalue
from mvoutlier_sk.datasets import make_contaminated_regression as contaminated
from mvoutlier_sk.exceptions import SlowFitWarning

pytestmark = pytest.mark.filterwarnings(
    "ignore::mvoutlier_sk.exceptions.ModelMisfitWarning",
    "ignore::mvoutlier_sk.exceptions.SharedValueWarning",
)
LONG = 32_000
ROBUST = pytest.mark.parametrize(
    "detector",
    [mv.HighBreakdownRegressionDetector(), mv.RobustDistanceDetector(include_y=True)],
    ids=["regression", "mcd"],
)


@ROBUST
@pytest.mark.parametrize(
    ("share", "kind", "shift"),
    [(0, "shifted", 0), (0.3, "scattered", 8), (0.1, "bad_leverage", 5), (0.0002, "shifted", 9)],
)
def test_a_sample_gives_the_labels_of_a_search_of_all_rows(
    detector, share, kind, shift, monkeypatch
):
    X, Y, _ = contaminated(LONG, 3, 2, share, kind, shift, random_state=0)
    labels, support = detector.fit_predict(X, Y), detector.support_
    assert support.all() == (share == 0)
    monkeypatch.setattr(long_tables, "_LONG", 1_000)
    assert np.mean(labels != detector.fit_predict(X, Y)) < 0.002
    assert np.mean(support != detector.support_) < 0.01


@ROBUST
def test_a_long_table_in_any_order_gives_the_same_answer(detector):
    X, Y, _ = contaminated(LONG, 3, 2, 0.1, shift=5, random_state=1)
    order = np.random.default_rng(0).permutation(LONG)
    labels, support = detector.fit_predict(X, Y), detector.support_
    assert_array_equal(detector.predict(X, Y), labels)
    assert_array_equal(detector.fit_predict(X[order], Y[order]), labels[order])
    assert_array_equal(detector.support_, support[order])


def test_the_raw_subset_of_a_long_table_has_nearly_the_least_determinant(monkeypatch):
    X = np.random.default_rng(0).lognormal(0, 0.4, (LONG, 4))
    raw = mv.RobustDistanceDetector().fit(X).raw_support_
    monkeypatch.setattr(long_tables, "_LONG", 1_000)
    best = mv.RobustDistanceDetector().fit(X).raw_support_
    assert raw.sum() == best.sum()
    assert np.linalg.det(np.cov(X[raw].T)) < 1.005 * np.linalg.det(np.cov(X[best].T))


def test_a_level_that_the_sample_lacks_is_searched_too():
    X, y, _ = contaminated(LONG, 3, 1, 0, random_state=2)
    rare = np.arange(LONG) < 9
    y = y.ravel() + 50 * rare + 30 * (np.arange(LONG) < 3)
    y[100:400] = 1e15
    detector = mv.HighBreakdownRegressionDetector().fit(np.c_[X, rare], y)
    assert np.flatnonzero(detector.labels_ == -1).tolist() == [0, 1, 2, *range(100, 400)]
    assert detector.coef_[-1] == pytest.approx(50, abs=3)


@ROBUST
def test_a_memory_map_is_read_by_blocks(detector, tmp_path):
    X = np.lib.format.open_memmap(tmp_path / "X.npy", "w+", float, (200_000, 36))
    X[:] = np.random.default_rng(0).normal(size=X.shape)
    y = X[:, 0] + np.random.default_rng(1).normal(size=len(X))
    tracemalloc.start()
    try:
        detector.fit(X, y)
        assert tracemalloc.get_traced_memory()[1] < X.nbytes
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("kind", ["scattered", "shifted", "bad_leverage"])
def test_a_wide_table(kind):
    X, Y, truth = contaminated(900, 60, 2, 0.2, kind, random_state=0)
    flagged = mv.HighBreakdownRegressionDetector().fit_predict(X, Y) == -1
    assert flagged[truth == -1].mean() > 0.98
    assert flagged[truth == 1].mean() < 0.03


def test_an_absorbed_category_gives_the_fits_of_its_dummies():
    rng = np.random.default_rng(0)
    codes = np.arange(120) % 10
    category = levels.Levels.of(codes, rng.uniform(0.5, 2, 120))
    dummies, values = category.dummies.toarray(), rng.normal(size=(4, 120))
    points = orth((values - values @ dummies.T @ dummies).T).T
    absorbed = levels.LevelledData(points, 2, levels=category)
    written_out = WhitenedData(np.vstack([dummies, points]), 12)
    subsets = rng.random((3, 120)) < 0.6
    subsets[0, codes == 4] = False
    ours, theirs = absorbed.fit(subsets), written_out.fit(subsets)
    assert_allclose(ours.log_dets, theirs.log_dets)
    assert_allclose(absorbed.distances(ours), written_out.distances(theirs), rtol=1e-6)
    assert_allclose(absorbed.leverages(ours), written_out.leverages(theirs), rtol=1e-6)
    assert_allclose(*(log_shift_pvalue(rows, subsets[0]) for rows in (absorbed, written_out)))


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("first", [0, 1], ids=["all dummies", "all but one"])
def test_a_large_category_with_a_column_that_is_constant_in_its_levels(weighted, first):
    rng = np.random.default_rng(0)
    codes, x, weights = rng.integers(60, size=900), rng.normal(size=900), rng.uniform(1, 4, 900)
    effects = rng.normal(0, 20, 60)[codes]
    y = x + effects + rng.normal(size=900) / np.sqrt(weights if weighted else 1)
    y[:135] += 10
    X = np.c_[x, effects, np.eye(60)[codes][:, first:]]
    detector = mv.HighBreakdownRegressionDetector().fit(X, y, weights if weighted else None)
    assert (detector.labels_[:135] == -1).all()
    assert (detector.labels_[135:] == -1).mean() < 0.02


@pytest.mark.parametrize("method", ["mcd", "mve"])
def test_distances_beside_a_large_category(method):
    rng = np.random.default_rng(0)
    codes = np.arange(600) % 30
    values = rng.normal(size=(600, 2)) + rng.normal(0, 10, (30, 2))[codes]
    values[:60] += 9
    detector = mv.RobustDistanceDetector(method=method, n_starts=50)
    assert (detector.fit_predict(np.c_[values, np.eye(30)[codes]])[:60] == -1).all()
    assert detector.support_[60:].mean() > 0.97


def test_a_wide_and_curved_table():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(800, 70))
    y = 3 * np.sin(3 * X[:, 0]) + rng.normal(0, 0.2, 800)
    y[5] += 8
    detector = mv.AdaptiveRegressionDetector(model="flexible", n_starts=5).fit(X, y)
    assert detector.score_samples(X, y).argmin() == 5


def test_a_long_fit_says_so_before_it_starts():
    """Warnings are errors here, so the fit never starts."""
    X = np.random.default_rng(0).normal(size=(4_000, 1_500)).astype(np.float32)
    for detector in mv.HighBreakdownRegressionDetector(), mv.AdaptiveRegressionDetector():
        with pytest.raises(SlowFitWarning, match=r"roughly \d+ minutes.*PCA"):
            detector.fit(X, X[:, 0])
    with pytest.raises(SlowFitWarning, match="block of related columns"):
        mv.CellwiseDetector().fit(X[:, :900])
    with pytest.raises(SlowFitWarning, match="600 columns"):  # each is a response
        mv.AdaptiveRegressionDetector().fit(X[:100, :600])
    X, Y, _ = contaminated(1_000, random_state=0)
    with pytest.raises(SlowFitWarning, match=r"groups of 5 .* smaller max_group_size"):
        mv.MultivariateRegressionOutlierDetector(
            max_group_size=5,
            alpha=[0.05, 1e-99, 1e-99, 1e-99, 0.01],
            search="exhaustive",
            max_evaluations=np.inf,
        ).fit(X, Y)


def test_an_endless_fit_is_refused():
    X, Y, _ = contaminated(random_state=0)
    detector = mv.HighBreakdownRegressionDetector(n_starts=10**10)
    with pytest.raises(ValueError, match=r"limit is 6 hours\. Lower n_starts"):
        detector.fit(X, Y)
    assert not hasattr(detector, "labels_")


@pytest.mark.parametrize(
    ("detector", "words"),
    [
        (mv.HighBreakdownRegressionDetector(), "Growing"),
        (mv.RobustDistanceDetector(include_y=True), "Trying 500 starts"),
        (mv.HotellingDeletionDetector(include_y=True, max_deletions=2), "Deleting row"),
    ],
)
def test_verbose(detector, words, capsys):
    X, Y, _ = contaminated(random_state=0)
    detector.fit(X, Y)
    assert capsys.readouterr().err == ""
    detector.set_params(verbose=1).fit(X, Y)
    assert words in capsys.readouterr().err
