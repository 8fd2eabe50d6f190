"""What every Display promises: the detector's verdicts, legibly, whatever the table holds."""

import io
import pickle
import sys
from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import mvoutlier_sk as mv
from mvoutlier_sk import plotting
from mvoutlier_sk.cutoffs import QuantileCutoff
from mvoutlier_sk.plotting import DeletionDiagnosticsDisplay, InfluenceDisplay, ScoreDisplay

from ..helpers.plotting_support import (
    SUITED,
    TYPICAL,
    close_figures,  # noqa: F401
    flagged_points,
    label_boxes,
    labels,
    legend,
    on_page,
    pairs,
    panels,
    points,
)
from ..helpers.support import DETECTORS, build, ignoring, regression


def studentized(X, Y, kind=ScoreDisplay, **options):
    return kind.from_estimator(mv.StudentizedResidualDetector().fit(X, Y), X, Y, **options)


def test_every_display_is_under_test():
    assert {kind.__name__ for kind in SUITED} | {"CellMapDisplay"} == set(plotting.__all__)


@pairs((kind, cls) for kind, suited in SUITED.items() for cls in suited)
def test_flags_are_those_of_predict_on_a_messy_mix_of_old_and_new_rows(kind, cls):
    X, Y = regression(n=70, outliers=[3, 65])
    X = np.c_[X, np.arange(70) == 8]  # a category seen once
    X[[5, 62], 0] = np.nan
    with ignoring():
        detector = build(cls, nan_policy="omit").fit(X[:60], Y[:60])
        flagged = detector.predict(X, Y) == -1
    display = kind.from_estimator(detector, X, Y)
    assert_array_equal(display.flagged, flagged)
    for ax in panels(display):
        assert len(points(ax)) == 67
        assert len(flagged_points(ax)) == flagged.sum()
    assert any(
        text.startswith("Untestable") and "(3)" in text for text in legend(panels(display)[0])
    )


@pairs(TYPICAL.items())
def test_fill_values_do_not_flatten_the_picture(kind, cls):
    X, Y = regression(n=80)
    Y[7, 0], X[9, 1] = 9.97e36, -1e15
    display = kind.from_estimator(build(cls).fit(X, Y), X, Y)
    display.figure_.draw_without_rendering()
    assert display.flagged[7]
    for ax in panels(display):
        everything = on_page(ax, points(ax))
        assert len(everything) == 80
        assert ((everything > 0) & (everything < 1)).all()
        assert (
            not ax.get_legend()
            .get_window_extent()
            .count_contains(ax.transData.transform(points(ax)))
        )
        low, high = np.quantile(on_page(ax, points(ax, "Not flagged")), [0.05, 0.95], axis=0)
        assert (high - low > 0.04).all()


def test_a_value_off_scale_is_marked_and_written_out():
    X, Y = regression()
    Y[7, 0] = 1e35
    detector = mv.ResidualRobustDistanceDetector().fit(X, Y)
    ax = ScoreDisplay.from_estimator(detector, X, Y).ax_
    label = labels(ax)[0]
    assert detector.statistic_[7] > 1e60
    assert label.get_text() == f"7 (at {detector.statistic_[7]:.3g})"
    ticks = dict(zip(ax.get_yticks(), ax.get_yticklabels(), strict=True))
    assert ticks[label.xy[1]].get_text() == "off scale"
    assert label.xy[1] > np.delete(detector.statistic_, 7).max()


def test_a_cutoff_among_fill_values_does_not_flatten_the_picture():
    X, Y = regression()
    Y[7, 0] = 1e35
    detector = mv.ResidualRobustDistanceDetector(cutoff=QuantileCutoff(1 / 60)).fit(X, Y)
    ax = ScoreDisplay.from_estimator(detector, X, Y).ax_
    assert detector.offset_ < -1e60
    assert np.ptp(on_page(ax, points(ax, "Not flagged"))[:, 1]) > 0.4


def test_an_axis_says_when_it_is_not_linear():
    X, Y = regression()
    plain = studentized(X, Y, InfluenceDisplay).ax_
    Y[4] += 500
    bent = studentized(X, Y, InfluenceDisplay).ax_
    assert (plain.get_yscale(), "compressed" in plain.get_ylabel()) == ("linear", False)
    assert (bent.get_yscale(), "compressed" in bent.get_ylabel()) == ("asinh", True)


@pairs(TYPICAL.items())
def test_one_new_row_and_a_perfect_fit_can_be_drawn(kind, cls):
    X, Y = regression()
    exact = X @ np.ones((3, 2))
    with ignoring():
        cases = [
            (build(cls).fit(X, Y), X[:1] + 0.5, Y[:1] + 40),
            (build(cls).fit(X, exact), X, exact),
        ]
    for detector, rows, responses in cases:
        for ax in panels(kind.from_estimator(detector, rows, responses)):
            assert len(points(ax)) == len(rows)
            assert (np.abs(on_page(ax, points(ax)) - 0.5) < 0.5).all()


def test_flags_differ_by_marker_and_by_colour():
    X, Y = mv.datasets.load_rohwer(return_X_y=True)
    ax = ScoreDisplay.from_estimator(mv.MultivariateRegressionOutlierDetector().fit(X, Y), X, Y).ax_
    plain, flagged, via_group = ax.collections
    assert (flagged.get_offsets()[0, 0], via_group.get_offsets()[0, 0]) == (24, 13)
    assert len({c.get_paths()[0].vertices.tobytes() for c in ax.collections}) == 3
    assert not np.allclose(plain.get_facecolor()[0, :3], flagged.get_facecolor()[0, :3])


def test_only_the_strongest_rows_are_labelled_each_at_its_own_point():
    X, Y = regression(n=300, outliers=range(0, 300, 30))
    index = [f"unit {i}" for i in range(300)]
    display = studentized(pd.DataFrame(X, index=index), Y, max_labels=4)
    strongest = np.argsort(display.score)[:4]
    assert display.flagged.sum() > 4
    assert [label.get_text() for label in labels(display.ax_)] == [index[i] for i in strongest]
    assert_allclose(
        [label.xy for label in labels(display.ax_)], np.c_[strongest, -display.score[strongest]]
    )
    assert labels(display.plot(max_labels=0).ax_) == []


@pytest.mark.parametrize(
    ("index", "text"),
    [
        (pd.RangeIndex(100, 160), "103"),
        (pd.date_range("2020-01-01", periods=60), "2020-01-04"),
        (pd.MultiIndex.from_product([["a", "b"], range(30)]), "a, 3"),
        ([f"$\\frac{{{i}$ _^" for i in range(60)], "$\\frac{3$ _^"),
        (
            [f"a very long\nname of the customer number {i}" for i in range(60)],
            "a very long n…tomer number 3",
        ),
    ],
)
def test_labels_are_the_callers_and_are_drawn_as_text(index, text):
    X, Y = regression(outliers=[3])
    display = studentized(X, pd.DataFrame(Y, index=index))
    display.figure_.draw_without_rendering()  # as mathematics, the fourth would raise
    assert [label.get_text() for label in labels(display.ax_)] == [text]


def test_a_label_stays_removed_or_hidden():
    display = studentized(*regression(n=200, outliers=[1, 2, 3]))
    removed, hidden, kept = labels(display.ax_)
    removed.remove()
    hidden.set_visible(False)
    display.figure_.draw_without_rendering()
    assert [label for label in display.ax_.texts if label.get_visible()] == [kept]


def test_a_sampler_before_the_detector_is_passed_over():
    from imblearn.pipeline import make_pipeline as with_samplers

    X, Y = regression(outliers=[7])
    pipeline = with_samplers(
        StandardScaler(), mv.OutlierRemover(), mv.StudentizedResidualDetector()
    ).fit(X, Y)
    display = ScoreDisplay.from_estimator(pipeline, X, Y)
    assert [label.get_text() for label in labels(display.ax_)] == ["7"]


def test_labels_of_coincident_rows_do_not_pile_up_at_any_size():
    X, Y = regression(n=400, outliers=range(8))
    X[:8], Y[:8] = X[0], Y[0]
    display = studentized(pd.DataFrame(X, index=np.arange(400) + 10**6), Y, InfluenceDisplay)
    for size in (6.4, 4.8), (5.5, 4.2):
        display.figure_.set_size_inches(size)
        display.figure_.draw_without_rendering()
        boxes = [*label_boxes(display.ax_), display.ax_.get_legend().get_window_extent()]
        assert len(boxes) >= 3  # the legend and two labels; a corner has room for no more
        assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))
        assert all(display.ax_.bbox.count_contains(box.corners()) == 4 for box in boxes[:-1])


@pytest.mark.parametrize("kind", [ScoreDisplay, InfluenceDisplay])
def test_a_long_table_keeps_every_row_in_a_small_vector_file(kind):
    X, Y = regression(n=30_000, outliers=range(0, 30_000, 1000))
    display, file = studentized(X, Y, kind), io.BytesIO()
    display.figure_.savefig(file, format="svg")
    assert len(points(display.ax_)) == 30_000
    assert len(flagged_points(display.ax_)) == display.flagged.sum() >= 30
    assert file.tell() < 400_000


@pairs((kind, cls) for kind, suited in SUITED.items() for cls in DETECTORS if cls not in suited)
def test_an_unsuitable_detector_is_told_which_suit(kind, cls):
    with pytest.raises(ValueError, match=f"does not suit {cls.__name__}") as raised:
        kind.from_estimator(cls(), *regression())
    offered = str(raised.value).partition("It takes")[2]
    assert {one for one in DETECTORS if f" {one.__name__}" in offered} == set(SUITED[kind])


def test_mistakes_are_refused_before_a_figure_is_made():
    X, Y = regression()
    fitted = mv.StudentizedResidualDetector(nan_policy="omit").fit(X, Y)
    model_free = mv.HotellingDeletionDetector().fit(X)
    for arguments, options, message in [
        ((Ridge().fit(X, Y), X, Y), {}, "does not suit Ridge"),
        ((mv.StudentizedResidualDetector, X, Y), {}, "the class StudentizedResidualDetector"),
        ((fitted, X), {}, "ScoreDisplay needs y"),
        ((fitted, X * np.nan, Y), {}, "no row to draw"),
        ((fitted, X, Y), {"max_labels": -1}, "max_labels"),
        ((fitted, X, Y), {"ax": "left"}, "ax must be one"),
        ((model_free, X), {"sample_weight": np.ones(60)}, "takes no sample_weight"),
    ]:
        with pytest.raises(ValueError, match=message):
            ScoreDisplay.from_estimator(*arguments, **options)
    with pytest.raises(NotFittedError):
        ScoreDisplay.from_estimator(mv.StudentizedResidualDetector(), X, Y)
    assert plt.get_fignums() == []


def test_without_matplotlib_the_error_names_the_extra(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "matplotlib.pyplot", None)
        with pytest.raises(ImportError, match=r"mvoutlier_sk\[plot\]"):
            studentized(*regression())


def test_a_display_draws_where_it_is_told_and_can_draw_again():
    figure, (left, right) = plt.subplots(1, 2)
    display = studentized(*regression(outliers=[3]), ax=left)
    assert (display.ax_, display.figure_) == (left, figure)
    assert display.plot(right) is display
    assert display.ax_ is right
    assert_array_equal(points(left), points(right))
    assert plt.get_fignums() == [figure.number]
    assert_array_equal(points(pickle.loads(pickle.dumps(display)).plot().ax_), points(left))


def test_three_panels_take_three_axes_or_split_one():
    X, Y = regression()
    detector = mv.MultivariateRegressionOutlierDetector().fit(X, Y)
    figure, axes = plt.subplots(1, 4)
    display = DeletionDiagnosticsDisplay.from_estimator(detector, X, Y, ax=axes[:3])
    assert panels(display) == list(axes[:3])
    assert display.plot(axes[3]).figure_ is figure
    assert [ax.get_position().x0 for ax in panels(display)] == [axes[3].get_position().x0] * 3
    with pytest.raises(ValueError, match="three matplotlib Axes"):
        display.plot(axes[:2])


def test_a_pipeline_transforms_the_rows_and_keeps_their_index():
    X, Y = regression(outliers=[3])
    X = pd.DataFrame(X * 100 + 7, index=np.arange(60) + 500)
    pipeline = make_pipeline(StandardScaler(), mv.StudentizedResidualDetector()).fit(X, Y)
    display = ScoreDisplay.from_estimator(pipeline, X, Y)
    assert_allclose(display.score, np.log(pipeline[-1].pvalues_))
    assert [label.get_text() for label in labels(display.ax_)] == ["503"]
