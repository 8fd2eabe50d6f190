"""The same results, and no leftovers, on every joblib backend."""

import os
import sys
import time
from pathlib import Path

import joblib
import numpy as np
import psutil
import pytest
from numpy.testing import assert_equal
from threadpoolctl import threadpool_info, threadpool_limits

from mvoutlier_sk import MultivariateRegressionOutlierDetector as Detector
from mvoutlier_sk import group_statistics, top_groups
from mvoutlier_sk._distributions import monte_carlo
from mvoutlier_sk._groups import branch_and_bound
from mvoutlier_sk._utils.parallel import run_tasks

from ..helpers.cluster import local_client
from ..helpers.support import regression


@pytest.fixture
def small_tasks(monkeypatch):
    """Tasks are planned in this process, so the workers need not know."""
    monkeypatch.setattr(branch_and_bound.Goal, "work_per_task", 1e5)
    monkeypatch.setattr(monte_carlo, "_DRAWS_PER_TASK", 300)


def results(**settings):
    X, Y = regression(70, outliers=[3])
    Y[5, 0] = 9.97e36  # so that workers refit too
    detector = Detector(max_group_size=3, alpha=[0.2] * 3, max_groups=5, **settings).fit(X, Y)
    simulated = group_statistics(
        X, Y, [[1, 2], [7, 8, 9]], calibration="simulation", n_simulations=1000, **settings
    )
    top = top_groups(*regression(70), 4, n=3, by="ld", **settings)
    return [detector.pvalues_, *map(dict, (detector.groups_, simulated, top))]


def blas_threads(shared=None, task=None):
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_results_do_not_depend_on_the_backend(backend, small_tasks):
    with joblib.parallel_config(backend=backend):
        assert_equal(results(n_jobs=2), results(n_jobs=1))


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_tasks_get_one_blas_thread_and_the_callers_setting_comes_back(n_jobs):
    with threadpool_limits(2), joblib.parallel_config(backend="threading"):
        before = blas_threads()
        assert set().union(*run_tasks(blas_threads, None, range(8), n_jobs=n_jobs)) <= {1}
        assert blas_threads() == before


@pytest.mark.parametrize("with_tqdm", [True, False])
def test_verbose_shows_progress(with_tqdm, small_tasks, monkeypatch, capsys):
    if not with_tqdm:
        monkeypatch.setitem(sys.modules, "tqdm.auto", None)
    top_groups(*regression(70), 4, by="ld")
    assert capsys.readouterr().err == ""
    top_groups(*regression(70), 4, by="ld", verbose=1)
    shown = capsys.readouterr().err
    assert "Groups of 4" in shown
    assert ("100%" if with_tqdm else "tasks, 0:00:00 left") in shown


def sign_in_and_wait(folder, task):
    """The first task ends once another is under way, and the others never do."""
    if task:
        Path(folder, str(os.getpid())).touch()
        time.sleep(600)
    while not os.listdir(folder):
        time.sleep(0.01)


def test_an_interrupt_leaves_no_worker_running(tmp_path):
    def interrupted_work():
        for _ in run_tasks(sign_in_and_wait, tmp_path, range(50), n_jobs=2):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        interrupted_work()
    busy = [int(name) for name in os.listdir(tmp_path)]
    workers = [child for child in psutil.Process().children(recursive=True) if child.pid in busy]
    assert busy
    assert psutil.wait_procs(workers, timeout=60)[1] == []


class CountedCargo:
    """Leaves a file each time that a process other than its maker's unpacks it."""

    def __init__(self, folder):
        self.folder, self.maker, self.values = folder, os.getpid(), np.arange(200_000)

    def __setstate__(self, state):
        vars(self).update(state)
        if os.getpid() != self.maker:
            Path(self.folder, f"{os.getpid()}-{time.monotonic_ns()}").touch()


def pick(cargo, task):
    return cargo.values[task]


class KillsItsFirstWorker:
    """Runs a search's tasks, but one worker dies on the spot, part of the way through."""

    def __init__(self, marker):
        self.marker = marker

    def __call__(self, plan, task):
        if task.start > 0 and not self.marker.exists():
            self.marker.write_text(str(os.getpid()))
            os._exit(1)
        return branch_and_bound._run(plan, task)  # the worker's own, which is not patched


@pytest.fixture(scope="module")
def client():
    with local_client() as client:
        yield client


def test_a_cluster_gives_the_same_results(client, small_tasks):
    expected = results()
    with joblib.parallel_config(backend="dask"):
        assert_equal(results(), expected)


def test_a_cluster_gets_the_shared_arrays_once(client, tmp_path):
    with joblib.parallel_config(backend="dask"):
        assert list(run_tasks(pick, CountedCargo(tmp_path), range(200))) == list(range(200))
    assert 1 <= len(os.listdir(tmp_path)) <= 2


def test_a_search_survives_the_death_of_a_worker(client, small_tasks, tmp_path, monkeypatch):
    X, Y = regression(70)
    expected, workers = dict(top_groups(X, Y, 4, by="ld")), set(client.run(os.getpid).values())
    monkeypatch.setattr(branch_and_bound, "_run", KillsItsFirstWorker(tmp_path / "killed"))
    with joblib.parallel_config(backend="dask"):
        assert_equal(dict(top_groups(X, Y, 4, by="ld")), expected)
    assert int((tmp_path / "killed").read_text()) in workers
