"""Spread an exact search over a dask cluster. Needs the extra ``dask``.

For several machines, give ``Client`` the address of your scheduler. Every worker needs the same
release of mvoutlier_sk.
"""

import joblib
from distributed import Client, LocalCluster

from mvoutlier_sk import top_groups
from mvoutlier_sk.datasets import make_contaminated_regression

if __name__ == "__main__":
    X, Y, _ = make_contaminated_regression(300, contamination=0.02, shift=4, random_state=0)
    cluster = LocalCluster(2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    with cluster, Client(cluster), joblib.parallel_config(backend="dask"):
        strongest = top_groups(X, Y, size=7, n=3, by="ld", verbose=1)
    for rows, ld in zip(strongest.rows, strongest.ld, strict=True):
        print(f"rows {rows}: LD = {ld:.2f}")
