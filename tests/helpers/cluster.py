"""A Dask cluster of the test's own, on loopback."""

from contextlib import contextmanager


@contextmanager
def local_client(n_workers=2, processes=True):
    import dask
    from distributed import Client, LocalCluster

    # Without an address of its own, the scheduler takes port 8787, which a parallel test may hold.
    settings = {
        "host": "127.0.0.1",
        "protocol": "tcp://",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
        "silence_logs": 50,
    }
    # Every two seconds the memory manager drops a worker's idle copy of a result, to be sent
    # again when it is needed. A slow run would count those as ours.
    with (
        dask.config.set({"distributed.scheduler.active-memory-manager.start": False}),
        LocalCluster(
            n_workers=n_workers, threads_per_worker=1, processes=processes, **settings
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client
