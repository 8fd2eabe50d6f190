import os

# Both are read at import: without the first, scikit-learn skips its array API check.
os.environ.setdefault("SCIPY_ARRAY_API", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import pytest
from hypothesis import HealthCheck, settings
from sklearn import config_context
from threadpoolctl import threadpool_limits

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
def one_openmp_thread():
    """Boosted trees spin while they wait for a thread, and crawl on a busy machine."""
    with threadpool_limits(1, user_api="openmp"):
        yield


@pytest.fixture(params=[False, True], ids=["routing_off", "routing_on"])
def routing(request):
    """Run a test with scikit-learn's metadata routing off, and again with it on."""
    with config_context(enable_metadata_routing=request.param):
        yield request.param
