"""Small raw tables, and short ways to profile one column."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa

from mvoutlier_sk._data.profile import apply_profile, learn_profile

CONTAINERS = {"pandas": lambda X: X, "polars": pl.from_pandas, "arrow": pa.table}


def learn(cells, name="c", **options):
    """The values, the notes as lists of rows, and the profile of one column."""
    matrix, profile = learn_profile(pd.DataFrame({name: cells}), **options)
    return matrix.values[:, 0], notes_of(matrix), profile.columns[0]


def read_after(training, cells):
    """The values and the notes of later cells."""
    profile = learn_profile(pd.DataFrame({"c": training}))[1]
    matrix = apply_profile(pd.DataFrame({"c": cells}), profile)
    return matrix.values[:, 0], notes_of(matrix)


def notes_of(matrix):
    return {name: list(found[0]) for name, found in vars(matrix.notes).items() if 0 in found}


def days(stamps):
    stamps = pd.DatetimeIndex(stamps)
    return np.asarray((stamps - pd.Timestamp(0, tz=stamps.tz and "UTC")) / pd.Timedelta(days=1))


def survey(n=80):
    rng = np.random.default_rng(0)
    length = rng.normal(200, 14, n).round()
    return pd.DataFrame(
        {
            "length": length.astype(int),
            "bill": (length / 5 + rng.normal(0, 2, n)).round(1),
            "mass": (20 * length + rng.normal(0, 200, n)).round(1),
            "island": rng.choice(["Dream", "Biscoe", "Torgersen"], n),
            "seen": pd.date_range("2024-01-01", periods=n).strftime("%Y-%m-%d"),
        }
    )
