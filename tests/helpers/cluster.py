"""A Dask cluster of the test's own, on loopback."""

import multiprocessing
from contextlib import contextmanager


@contextmanager
def local_client(n_workers=2, processes=True):
    import dask
    from distributed import Client, LocalCluster
    from distributed.utils import get_mp_context

    # Without an address of its own, the scheduler takes port 8787, which a parallel test may hold.
    settings = {
        "host": "127.0.0.1",
        "protocol": "tcp://",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
        "silence_logs": 50,
    }
    # Workers are forked from a process that has made the imports, which take longer than any test.
    method = "forkserver" if "forkserver" in multiprocessing.get_all_start_methods() else "spawn"
    # Every two seconds the memory manager drops a worker's idle copy of a result, to be sent
    # again when it is needed. A slow run would count those as ours.
    options = {
        "distributed.scheduler.active-memory-manager.start": False,
        "distributed.worker.multiprocessing-method": method,
    }
    with dask.config.set(options):
        get_mp_context().set_forkserver_preload(["distributed", "dask.dataframe", "mvoutlier_sk"])
        cluster = LocalCluster(
            n_workers=n_workers, threads_per_worker=1, processes=processes, **settings
        )
        with cluster, Client(cluster) as client:
            yield client
