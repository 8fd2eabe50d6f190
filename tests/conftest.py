import gc
import os

# Both are read at import: without the first, scikit-learn skips its array API check.
os.environ.setdefault("SCIPY_ARRAY_API", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import pytest
from hypothesis import HealthCheck, settings
from sklearn import config_context
from threadpoolctl import threadpool_limits

from .helpers.shared_fits import remembered_steps, shared_fits  # noqa: F401

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=20,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def one_thread_for_each_worker():
    """BLAS and boosted trees spin while they wait for a thread, and the workers use every core."""
    with threadpool_limits(1):
        yield


def pytest_collection_finish():
    gc.freeze()  # or every full collection would go through all the modules and tests again


@pytest.fixture(params=[False, True], ids=["routing_off", "routing_on"])
def routing(request):
    """Run a test with scikit-learn's metadata routing off, and again with it on."""
    with config_context(enable_metadata_routing=request.param):
        yield request.param
