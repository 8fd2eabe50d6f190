"""Monitor new rows against a stored reference fit."""

import pickle

import numpy as np

from mvoutlier_sk import HighBreakdownRegressionDetector

rng = np.random.default_rng(0)


def run_process(n_rows: int, drift: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
    """Three settings, and two readings that normally move together."""
    settings = rng.normal(size=(n_rows, 3))
    noise = rng.multivariate_normal([0, 0], [[1, 0.9], [0.9, 1]], size=n_rows)
    return settings, settings @ [[2, 1], [0, 1], [1, -1]] + noise + [drift, -drift]


# "conformal" makes alpha the false-alarm rate of each new row, whatever the errors' distribution.
reference = HighBreakdownRegressionDetector(cutoff="conformal", alpha=0.01).fit(*run_process(300))
stored = pickle.dumps(reference)

monitor = pickle.loads(stored)
for day, drift in enumerate([0.0, 0.0, 0.4, 0.8], start=1):
    alarms = np.mean(monitor.predict(*run_process(1000, drift)) == -1)
    print(f"Day {day}, readings {2 * drift:.1f} apart: {alarms:.1%} of rows raise an alarm")
