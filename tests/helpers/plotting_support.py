"""Reading a picture back, as a viewer would."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.text import Annotation, Text

import mvoutlier_sk as mv
from mvoutlier_sk import plotting

from .support import DETECTORS, REGRESSION_DETECTORS

SUITED = {
    plotting.ScoreDisplay: DETECTORS,
    plotting.ChiSquarePlotDisplay: [
        cls
        for cls in DETECTORS
        if cls not in (mv.CooksDistanceDetector, mv.BayesianRealizedErrorDetector)
    ],
    plotting.MDSDisplay: [mv.HotellingDeletionDetector, mv.RobustDistanceDetector],
    plotting.ResidualDisplay: REGRESSION_DETECTORS,
    plotting.InfluenceDisplay: REGRESSION_DETECTORS,
    plotting.OutlierMapDisplay: [mv.HighBreakdownRegressionDetector, mv.AdaptiveRegressionDetector],
    plotting.DeletionDiagnosticsDisplay: [mv.MultivariateRegressionOutlierDetector],
}
TYPICAL = {display: suited[0] for display, suited in SUITED.items()} | {
    plotting.ScoreDisplay: mv.ResidualRobustDistanceDetector,
    plotting.ChiSquarePlotDisplay: mv.StudentizedResidualDetector,
    plotting.ResidualDisplay: mv.HighBreakdownRegressionDetector,
    plotting.InfluenceDisplay: mv.StudentizedResidualDetector,
}


def pairs(combinations):
    return pytest.mark.parametrize(("kind", "cls"), list(combinations), ids=lambda c: c.__name__)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def panels(display):
    return np.ravel(display.ax_).tolist()


def points(ax, *names):
    """The drawn rows of the named kinds, or of all, ordered by x and then y."""
    rows = [c for c in ax.collections if c.get_label() != "Would pass"]
    found = [c.get_offsets() for c in rows if not names or c.get_label() in names]
    return ordered(np.vstack([np.empty((0, 2)), *found]))


def flagged_points(ax):
    return points(ax, "Flagged", "Flagged in a group", "Flagged for another response")


def ordered(xy):
    xy = np.asarray(xy)
    return xy[np.lexsort(xy.T[::-1])]


def lines(ax, start):
    return [line for line in ax.lines if line.get_label().startswith(start)]


def height(ax, start="Cutoff"):
    (line,) = lines(ax, start)
    return line.get_ydata()[0]


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def labels(ax):
    return [text for text in ax.texts if isinstance(text, Annotation)]


def label_boxes(ax):
    return [Text.get_window_extent(label) for label in labels(ax) if label.get_visible()]


def on_page(ax, xy):
    """Where points stand, from 0 to 1 along each side of the panel."""
    return ax.transAxes.inverted().transform(ax.transData.transform(xy))
