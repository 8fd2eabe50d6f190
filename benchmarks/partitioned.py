"""Parquet files on a cluster, beside the time to read them: ``python benchmarks/partitioned.py``.

``numbers`` flags rows by a robust regression. ``raw`` finds the wrong cells of a table with text
and dates. It starts two workers on this machine, and writes up to 4 GB to a temporary folder.
"""

import argparse
import importlib
import resource
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
from distributed import Client, LocalCluster
from report import print_table

from mvoutlier_sk import CellwiseDetector, HighBreakdownRegressionDetector
from mvoutlier_sk.dask import explain_outliers, flag_outliers

ROWS_PER_FILE, N_PREDICTORS, SHARE = 500_000, 8, 0.01
SLIP_EVERY, RARE_EVERY = 1_000, 100_003  # rows of the raw table
TOWNS = [
    start + end
    for start in ("Ash", "Brad", "Carl", "Dun", "Ex", "Fair", "Glen", "Hol")
    for end in ("ford", "ton", "bury", "wick", "mouth")
]


def write_numbers(number: int, folder: Path) -> None:
    rng = np.random.default_rng(number)
    X = rng.normal(size=(ROWS_PER_FILE, N_PREDICTORS))
    y = X.sum(axis=1) + rng.normal(size=len(X)) + 8 * (rng.random(len(X)) < SHARE)
    pd.DataFrame(X).add_prefix("x").assign(y=y).to_parquet(folder / f"{number:04}.parquet")


def write_raw(number: int, folder: Path) -> None:
    """Parcels in order of time. Some weights have a slipped point, and some towns occur once."""
    rng, count = np.random.default_rng(number), ROWS_PER_FILE
    rows = number * count + np.arange(count)
    service, town = rng.choice(3, count, p=[0.6, 0.3, 0.1]), rng.integers(0, 40, count)
    weight, distance = rng.lognormal(1, 0.5, count), (town + 5) * rng.lognormal(2, 0.1, count)
    price = (2 + service) * weight * rng.lognormal(0, 0.03, count)
    towns = np.array(TOWNS, dtype=object)[town]
    rare = np.flatnonzero(rows % RARE_EVERY == 1)
    towns[rare] = ["".join(rng.choice(list("aeiouklmnprst"), 9)).title() for _ in rare]
    table = {
        "sent": pd.Timestamp("2020") + pd.to_timedelta(2 * rows, unit="s"),
        "service": np.array(["standard", "express", "overnight"])[service],
        "town": towns,
        "weight": weight.round(2) * np.where(rows % SLIP_EVERY == 0, 100, 1),
        "volume": (5 * weight * rng.lognormal(0, 0.1, count)).round(1),
        "distance": distance.round(),
        "price": price.round(2),
    }
    pd.DataFrame(table).to_parquet(folder / f"{number:04}.parquet")


def flag_numbers(table: Any) -> Callable[[], str]:
    flags = flag_outliers(HighBreakdownRegressionDetector(responses=["y"]), table)

    def result() -> str:
        share = flags.outlier.mean().compute()
        assert SHARE < share < 1.07 * SHARE
        return f"{share:.2%} flagged"

    return result


def explain_raw(table: Any) -> Callable[[], str]:
    lines = explain_outliers(CellwiseDetector(), table)

    def result() -> str:
        is_slip = (lines["column"] == "weight") & (lines["row"] % SLIP_EVERY == 0)
        is_rare = (lines["column"] == "town") & (lines["row"] % RARE_EVERY == 1)
        slips, others, rare = dask.compute(is_slip.sum(), (~is_slip).sum(), is_rare.sum())
        planted = table.npartitions * ROWS_PER_FILE // SLIP_EVERY
        return f"{slips / planted:.1%} of the slips; {others:,} other cells, {rare:,} rare towns"

    return result


TABLES = {"numbers": (write_numbers, flag_numbers), "raw": (write_raw, explain_raw)}


def peak_mebibytes() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024  # Linux counts in KiB


def clocks(client: Any) -> tuple[float, float]:
    """The time on the wall, and the CPU time of all processes, which other work disturbs less."""
    return time.perf_counter(), time.process_time() + sum(client.run(time.process_time).values())


def measure(name: str, n_rows: int, folder: Path, client: Any) -> list[str]:
    write, judge = TABLES[name]
    client.gather(client.map(write, range(n_rows // ROWS_PER_FILE), folder=folder))
    table = dd.read_parquet(folder)
    read = table.map_partitions(lambda part: part.take([0])).compute
    read()  # the workers make their imports before the clock starts
    client.run(lambda: importlib.import_module("mvoutlier_sk.dask").__name__)
    times = [clocks(client)]
    read()
    times.append(clocks(client))
    result = judge(table)
    times.append(clocks(client))
    found = result()
    times.append(clocks(client))
    reading, call, rest = np.diff(times, axis=0)
    memory = peak_mebibytes(), max(client.run(peak_mebibytes).values())
    return [
        f"{name}, {n_rows:,}",
        *(f"{wall:.1f} s" for wall, _ in (reading, call, rest)),
        "{:.1f}× ({:.1f}×)".format(*(call + rest) / reading),
        *(f"{each} MiB" for each in memory),
        found,
    ]


def line(name: str, n_rows: int) -> list[str]:
    cluster = LocalCluster(2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    with cluster, Client(cluster) as client, tempfile.TemporaryDirectory() as folder:
        return measure(name, n_rows, Path(folder), client)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", nargs="+", choices=list(TABLES), default=list(TABLES))
    parser.add_argument("--millions", nargs="+", type=int, default=[5, 50])
    chosen = parser.parse_args()
    print_table(
        [
            "table and rows",
            "reading",
            "the call",
            "its result",
            "both over reading (in CPU time)",
            "client",
            "largest worker",
            "found",
        ],
        (line(name, count * 10**6) for name in chosen.tables for count in chosen.millions),
    )
