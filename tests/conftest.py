import gc
import os
import random
import signal
import subprocess
import tempfile
from types import SimpleNamespace

import pytest
from hypothesis import settings as hypothesis
from redis import Redis

from pso.accel import dispatch
from pso.algorithms.auto import budget
from pso.request import resolve
from tests.support.api import Api
from tests.support.engines import using
from tests.support.evaluator import Evaluator, receiver
from tests.support.stack import REDIS_SERVER
from tests.support.waiting import Clock, eventually
from worker.settings import Settings
from worker.startup import loading
from worker.store.backend import Backend
from worker.store.connection import STORE_ERRORS

hypothesis.register_profile("seeded", derandomize=True, deadline=None, database=None)
hypothesis.load_profile("seeded")

# A developer's own settings must not reach the services under test.
for variable in [name for name in os.environ if name.startswith("PSO_")]:
    del os.environ[variable]
# The tests start hundreds of Python processes, which would each compile the project again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

# A shell starts a background command with SIGINT ignored, and the tests' processes would inherit
# that. A handler is not inherited, so they can be interrupted as in a terminal.
signal.signal(signal.SIGINT, signal.default_int_handler)

# As in the API's processes. At the default, collections would take a tenth of the API tests' time.
gc.set_threshold(50_000)

# Choose the engine now, as a worker does. Otherwise the first `pso.minimize` would switch engines
# in the middle of a test.
dispatch.use()

# A request without a seed gets one from this generator, which starts anew for each test. Other
# processes draw their own. Set TEST_SEED to see whether the tests hold for other seeds too.
SEEDS = random.Random()
resolve.secrets = SimpleNamespace(randbelow=SEEDS.randrange)

# The longest files start first, and those that mostly wait run beside those that compute.
# The system tests that share a service come in a row, so that a process starts only one.
# The many short files come last, so that all processes end together.
RUN_ORDER = (
    "tests/system/test_faults.py",
    "tests/system/test_production.py",
    "tests/engine/algorithms/test_variants.py",
    "tests/system/test_up.py",
    "tests/api/test_conformance.py",
    "tests/system/test_recovery.py",
    "tests/engine/algorithms/auto/test_rough_objectives.py",
    "tests/api/jobs/test_failures.py",
    "tests/api/jobs/test_callbacks.py",
    "tests/system/test_store.py",
    "tests/system/test_browser.py",
    "tests/system/test_service.py",
    "tests/system/",
    "tests/api/",
    "tests/formats/",
    "tests/worker/",
)

SMALL_BUDGET, SHORT_OPENING = 150, 25


def rank(item):
    matches = (i for i, prefix in enumerate(RUN_ORDER) if item.nodeid.startswith(prefix))
    return next(matches, len(RUN_ORDER))


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(items):
    items.sort(key=rank)


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    with loading():  # the thousands of tests, and all that they import
        return (yield)


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    SEEDS.seed(item.nodeid + os.environ.get("TEST_SEED", ""))


@pytest.fixture(scope="session")
def redis_server():
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:
        options = ["--port", "0", "--unixsocket", f"{folder}/sock", "--save", ""]
        with subprocess.Popen(
            [REDIS_SERVER, *options], cwd=folder, stdout=subprocess.DEVNULL
        ) as server:
            url = f"unix://{folder}/sock"
            eventually(Redis.from_url(url).ping, ignoring=STORE_ERRORS)
            yield url
            server.terminate()


@pytest.fixture
def redis(redis_server):
    with Redis.from_url(redis_server) as client:
        client.flushall()
        yield client


@pytest.fixture
def environment(redis, redis_server):
    """Override this fixture to change settings."""
    return {"PSO_REDIS_URL": redis_server, "PSO_CALLBACK_ALLOW": "127.0.0.1"}


@pytest.fixture
def settings(environment):
    return Settings.read(environment)


@pytest.fixture
def backend(settings):
    return Backend(settings)


@pytest.fixture
def api(settings):
    return Api(settings)


@pytest.fixture
def api_with(environment):
    """Return a function that makes another API on the same store, with changed settings."""
    return lambda **changed: Api(Settings.read(environment | changed))


@pytest.fixture(params=["numpy", "numba"])
def engine(request):
    """Run a test with numpy alone, and again with the `fast` extra's kernels."""
    with using(request.param):
        yield request.param


@pytest.fixture
def minimize_clock(monkeypatch):
    """The clock by which `pso.minimize` keeps to `max_seconds`."""
    monkeypatch.setattr("pso.api.watched_run.monotonic", clock := Clock())
    return clock


@pytest.fixture
def evaluator():
    with Evaluator() as server:
        yield server


@pytest.fixture
def inbox():
    with receiver() as server:
        yield server


@pytest.fixture
def short_opening(monkeypatch):
    """Have `auto` hand over early, so that a quick run covers all of its parts."""
    monkeypatch.setattr(budget, "for_model", lambda *_: SHORT_OPENING)


@pytest.fixture(autouse=True)
def _short_opening_of_large_budgets(request, monkeypatch):
    """The whole opening takes seconds. Tests of other processes have it, and marked ones."""
    for_model = budget.for_model

    def shortened(search, min_batch, context):
        whole = for_model(search, min_batch, context)
        return whole if context.spent + context.left <= SMALL_BUDGET else min(whole, SHORT_OPENING)

    if not (request.node.get_closest_marker("as_shipped") or request.path.parent.name == "system"):
        monkeypatch.setattr(budget, "for_model", shortened)
