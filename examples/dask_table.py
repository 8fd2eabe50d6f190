"""Flag a Parquet table that is never in memory as a whole. Needs the extra ``dask``.

It runs on threads as it stands. For several machines, open a ``distributed.Client`` first.
"""

import tempfile
from pathlib import Path

import dask.dataframe as dd

from mvoutlier_sk import AdaptiveRegressionDetector
from mvoutlier_sk.dask import flag_outliers
from mvoutlier_sk.datasets import load_diamonds

with tempfile.TemporaryDirectory() as name:
    stored, flags_stored = Path(name, "stones"), Path(name, "flags")
    dd.from_pandas(load_diamonds(as_frame=True).frame[:6_000], npartitions=4).to_parquet(stored)

    stones = dd.read_parquet(stored)
    flags = flag_outliers(AdaptiveRegressionDetector(responses=["z"]), stones, n_fit=1_000)
    flags[flags.outlier].to_parquet(flags_stored)
    print(dd.read_parquet(flags_stored).nsmallest(5, "score").compute()[["expected", "residual"]])
