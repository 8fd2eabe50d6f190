"""Each kind of pandas index that is stored as plain arrays, with forty labels."""

import numpy as np
import pandas as pd

INDEXES = {
    "range": pd.RangeIndex(100, 20, -2, name="id"),
    "integers": pd.Index(np.arange(40) ** 2),
    "strings": pd.Index([f"row {i}" for i in range(40)], name="label"),
    "objects": pd.Index([f"row {i}" for i in range(40)], dtype=object),
    "dates": pd.date_range("2020-01-01", periods=40, tz="UTC"),
    "duplicated": pd.Index(list("ab") * 20),
    "levels": pd.MultiIndex.from_product([list("ab"), range(20)], names=["site", "day"]),
    "categories": pd.CategoricalIndex(list("ab") * 20, categories=list("ba")),
    "local_dates": pd.date_range("2020-03-01", periods=40, tz="Europe/Paris", name="day"),
    "offset_dates": pd.DatetimeIndex(["2020-01-01 12:00+05:30", None] * 20),
    "durations": pd.timedelta_range(0, periods=40, freq="h"),
    "periods": pd.period_range("2020-01", periods=40, freq="M"),
    "dated_levels": pd.MultiIndex.from_product([pd.date_range("2020", periods=20), [1.5, None]]),
    "nullable": pd.Index([None, *range(39)], dtype="Int64"),
    "text_with_gaps": pd.Index([None, "a"] * 20, dtype="string"),
    "mixed": pd.Index(["a", 1] * 20),
    "arrow": pd.Index(range(40), dtype="int64[pyarrow]"),
}
