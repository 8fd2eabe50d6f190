"""Small tables for the whole-table detector, and its findings in a form that is easy to compare."""

import numpy as np
import pandas as pd

from mvoutlier_sk import CellwiseDetector


def people(n=300, seed=0):
    rng = np.random.default_rng(seed)
    height = rng.normal(170, 9, n).round()
    return pd.DataFrame(
        {
            "height": height,
            "weight": (height**2 * 23e-4 * rng.lognormal(0, 0.08, n)).round(1),
            "age": rng.integers(18, 80, n),
            "town": rng.choice(["north", "south", "east"], n),
        }
    )


def findings(table, new=None, **params):
    """By row and column, in the order of the table."""
    found = CellwiseDetector(**params).fit(table).explain(table if new is None else new)
    return found.set_index(["row", "column"]).sort_index()


def cells(rows, *columns):
    return sorted((row, column) for row in rows for column in columns)
