"""The residual plot and the cell map."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mvoutlier_sk as mv
from mvoutlier_sk.cutoffs import QuantileCutoff
from mvoutlier_sk.plotting import CellMapDisplay, ChiSquarePlotDisplay, ResidualDisplay

from ..helpers.bent_tables import raw_table
from ..helpers.plotting_support import close_figures, lines, on_page  # noqa: F401
from ..helpers.support import REGRESSION_DETECTORS, each, ignoring, regression


def assert_band_decides(display):
    outside = (display.residual < display.low) | (display.residual > display.high)
    assert display.flagged.any()
    assert_array_equal(outside, display.flagged)


@each(REGRESSION_DETECTORS)
def test_a_row_is_flagged_just_if_it_is_outside_its_band(cls):
    X, Y = regression(m=1, outliers=[4])
    single = {"max_group_size": 1} if cls is mv.MultivariateRegressionOutlierDetector else {}
    detector = cls(cutoff=QuantileCutoff(0.2), **single).fit(X[:50], Y[:50], np.linspace(1, 2, 50))
    display = ResidualDisplay.from_estimator(detector, X, Y)
    assert_band_decides(display)
    assert_allclose(display.residual, detector.summary(X, Y).residual)


@pytest.mark.parametrize("alternative", ["two-sided", "greater"])
@pytest.mark.parametrize("model", ["linear", "flexible"])
def test_the_band_holds_on_a_raw_table_against_any_column(model, alternative):
    table = raw_table()
    options = {"model": model, "alternative": alternative, "cutoff": "pointwise"}
    options["roles"] = {"area": "context"}  # or a row could be flagged for this predictor
    with ignoring():
        detector = mv.AdaptiveRegressionDetector(responses=["price"], **options).fit(table)
    for column in "area", "sold", "town":
        display = ResidualDisplay.from_estimator(detector, table, against=column)
        assert_band_decides(display)
    assert {label.get_text() for label in display.ax_.get_xticklabels()} == set(table.town.dropna())


def test_a_row_that_is_flagged_for_another_response_is_told_apart():
    X, Y = regression()
    Y[3, 0] += 30
    Y[[5, 7], 1] += 30
    detector = mv.HighBreakdownRegressionDetector(cutoff="bonferroni").fit(X, Y)
    legend = ResidualDisplay.from_estimator(detector, X, Y).ax_.get_legend()
    names = {text.get_text() for text in legend.get_texts()}
    assert {"Flagged (1)", "Flagged for another response (2)"} <= names


def test_the_cell_map_shows_the_worst_rows_of_a_long_table():
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(3000, 3)), columns=list("abc"))
    table.loc[2000, "b"], table.loc[10, "c"] = -30, 12
    display = CellMapDisplay.from_estimator(mv.CellwiseDetector().fit(table), table)
    assert [label.get_text() for label in display.ax_.get_yticklabels()][:2] == ["2000", "10"]
    written = {text.get_text(): text.get_position() for text in display.ax_.texts}
    _, b, c = display.ax_.get_xticks()
    assert written == {"▼ -30": (b, 0.5), "▲ 12": (c, 1.5)}


def test_the_cell_map_explains_every_colour_and_gives_text_no_direction():
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(200, 2)), columns=["a", "b"])
    table["shop"] = ["$north_$", "south"] * 100
    table.loc[0, ["a", "b"]], table.loc[1, "b"], table.loc[2, "shop"] = (
        (40, np.nan),
        -40,
        "$NORTH_$",
    )
    display = CellMapDisplay.from_estimator(mv.CellwiseDetector().fit(table), table)
    display.figure_.draw_without_rendering()
    assert {text.get_text() for text in display.ax_.texts} == {"▲ 40", "▼ -40", "× $NORTH_$"}
    drawn = set(map(tuple, display.ax_.collections[0].get_facecolors().tolist()))
    assert len(drawn) == 5
    assert drawn == {one.get_facecolor() for one in display.ax_.get_legend().get_patches()}


def test_the_line_of_the_chi_square_plot_stays_straight_on_compressed_axes():
    X = regression(n=300)[0]
    X[:5] += 40
    ax = ChiSquarePlotDisplay.from_estimator(mv.RobustDistanceDetector().fit(X), X).ax_
    x, y = on_page(ax, lines(ax, "Expected")[0].get_xydata()).T
    assert ax.get_yscale() == "asinh"
    assert_allclose(y, np.polyval(np.polyfit(x, y, 1), x), atol=1e-9)
