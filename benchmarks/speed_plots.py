"""How long each Display takes to score a million rows, draw them and write a PNG."""

import io
import time
from collections.abc import Iterator

import matplotlib.pyplot as plt
from timing import Row

import mvoutlier_sk as mv
from mvoutlier_sk import plotting

N_ROWS = 1_000_000


def rows() -> Iterator[Row]:
    """For each Display: the work, what it is measured against, the time, and the target."""
    plt.switch_backend("agg")
    X, Y, _ = mv.datasets.make_contaminated_regression(N_ROWS, contamination=0.001, random_state=0)
    single_rows = mv.MultivariateRegressionOutlierDetector(max_group_size=1).fit(X, Y)
    robust = mv.HighBreakdownRegressionDetector().fit(X, Y)
    hotelling = mv.HotellingDeletionDetector(include_y=True).fit(X, Y)
    for display, detector in (
        (plotting.ScoreDisplay, single_rows),
        (plotting.DeletionDiagnosticsDisplay, single_rows),
        (plotting.InfluenceDisplay, single_rows),
        (plotting.OutlierMapDisplay, robust),
        (plotting.ChiSquarePlotDisplay, robust),
        (plotting.MDSDisplay, hotelling),
    ):
        start = time.perf_counter()
        figure = display.from_estimator(detector, X, Y).figure_
        figure.savefig(io.BytesIO(), format="png")
        seconds = time.perf_counter() - start
        plt.close(figure)
        work = f"`{display.__name__}` of {N_ROWS:,} rows, to PNG"
        yield work, "wall time", f"{seconds:.1f} s", "under 10 s"
