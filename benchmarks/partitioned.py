"""flag_outliers on Parquet files beside the time to read: ``python benchmarks/partitioned.py``.

It starts two workers on this machine, and writes up to 4 GB to a temporary folder.
"""

import resource
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import dask.dataframe as dd
import numpy as np
import pandas as pd
from distributed import Client, LocalCluster
from report import print_table

from mvoutlier_sk import HighBreakdownRegressionDetector
from mvoutlier_sk.dask import flag_outliers

ROWS_PER_FILE, N_PREDICTORS, SHARE = 500_000, 8, 0.01


def write_file(number: int, folder: Path) -> None:
    rng = np.random.default_rng(number)
    X = rng.normal(size=(ROWS_PER_FILE, N_PREDICTORS))
    y = X.sum(axis=1) + rng.normal(size=len(X)) + 8 * (rng.random(len(X)) < SHARE)
    pd.DataFrame(X).add_prefix("x").assign(y=y).to_parquet(folder / f"{number:04}.parquet")


def peak_mebibytes() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024  # Linux counts in KiB


def measure(n_rows: int, folder: Path, client: Any) -> list[str]:
    client.gather(client.map(write_file, range(n_rows // ROWS_PER_FILE), folder=folder))
    table, times = dd.read_parquet(folder), [time.perf_counter()]
    table.map_partitions(lambda part: part.iloc[:1].copy()).compute()
    times.append(time.perf_counter())
    flags = flag_outliers(HighBreakdownRegressionDetector(responses=["y"]), table)
    times.append(time.perf_counter())
    share = flags.outlier.mean().compute()
    times.append(time.perf_counter())
    assert SHARE < share < 1.07 * SHARE
    memory = peak_mebibytes(), max(client.run(peak_mebibytes).values())
    seconds = (f"{each:.1f} s" for each in np.diff(times))
    return [f"{n_rows:,}", *seconds, *(f"{each} MiB" for each in memory)]


def lines() -> Iterator[list[str]]:
    for n_rows in (5_000_000, 50_000_000):
        cluster = LocalCluster(2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
        with cluster, Client(cluster) as client, tempfile.TemporaryDirectory() as folder:
            yield measure(n_rows, Path(folder), client)


if __name__ == "__main__":
    print_table(["rows", "reading", "the call", "its result", "client", "largest worker"], lines())
