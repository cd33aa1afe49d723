import gc
from contextlib import ExitStack, closing
from functools import cache

import pytest
from hypothesis import HealthCheck, settings

from app.common.settings import Settings
from app.server import running_in_thread
from app.startup import prepare
from tests.support.api import Api
from tests.support.browser import chromium
from tests.support.data import lacking
from tests.support.postgres import Postgres, find_binaries
from tests.support.process import KEY
from tests.support.seeds import seeds_named_after

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Leave out the PostgreSQL run of an `any_database` test, and mark what `make quick` skips."""
    items[:] = [
        item
        for item in items
        if not (runs_on_postgresql(item) and item.get_closest_marker("any_database"))
    ]
    for item in items:
        if runs_on_postgresql(item) or {"browser", "distributed"} & set(item.fixturenames):
            item.add_marker(pytest.mark.slow)


def runs_on_postgresql(item):
    return hasattr(item, "callspec") and item.callspec.params.get("kind") == "postgresql"


def pytest_collection_finish():
    """Collect garbage as `lagwise serve` does. Python's default takes a tenth of the time."""
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    with seeds_named_after(item.nodeid):
        return (yield)


@pytest.hookimpl(wrapper=True)
def pytest_fixture_setup(fixturedef):
    """A fixture that tests share has seeds of its own, whichever test first asks for it."""
    if fixturedef.scope == "function":
        return (yield)
    with seeds_named_after(f"{fixturedef.baseid} {fixturedef.argname}"):
        return (yield)


@pytest.fixture(scope="session")
def until_the_end():
    with ExitStack() as stack:
        yield stack


@pytest.fixture(scope="session")
def postgres(until_the_end):
    """Call it to get the shared server, which starts on first use."""

    @cache
    def started():
        binaries = find_binaries() or lacking("PostgreSQL")
        return until_the_end.enter_context(closing(Postgres(binaries)))

    return started


@pytest.fixture(scope="session")
def new_database(postgres, tmp_path_factory):
    def url_of_new(kind):
        if kind == "postgresql":
            return postgres().new_database()
        return f"sqlite:///{tmp_path_factory.mktemp('sqlite')}/lagwise.db"

    return url_of_new


@pytest.fixture(scope="session")
def serve(until_the_end):
    """Start the real service on a database, in a thread of this process."""

    def api_on(database_url, stack=until_the_end, **more):
        # Other tests keep the machine busy, and would starve a simulation at low priority.
        chosen = Settings(
            database_url=database_url, admin_key=KEY, log_level="error", simulation_nice=0, **more
        )
        list(prepare(chosen))
        return Api(stack.enter_context(running_in_thread(chosen)), database_url=database_url)

    return api_on


@pytest.fixture(scope="session")
def shared_api(serve, new_database):
    return cache(lambda kind: serve(new_database(kind)))


@pytest.fixture(params=["sqlite", "postgresql"])
def kind(request):
    return request.param


@pytest.fixture
def api(shared_api, kind):
    """A service that tests share, once on each database. Its key has every role."""
    return shared_api(kind)


@pytest.fixture
def sqlite_api(shared_api):
    """For what does not touch the database's own behaviour, such as drawing a page."""
    return shared_api("sqlite")


@pytest.fixture
def database_url(new_database, kind):
    return new_database(kind)


@pytest.fixture
def own_api(serve):
    """Call it with a database's URL to get a service that stops with the test."""
    with ExitStack() as stack:
        yield lambda url, **more: serve(url, stack, **more)


@pytest.fixture(scope="module")
def calling_api(serve, new_database):
    """Call it for a service that may call loopback, and that stops when the test file is done."""
    with ExitStack() as stack:
        yield cache(lambda kind: serve(new_database(kind), stack, outbound_hosts="127.0.0.1"))


@pytest.fixture(scope="module")
def shared_browser():
    """It lasts no longer than a file, since Playwright holds this thread's event loop meanwhile."""
    with chromium() as started:
        yield started


@pytest.fixture
def browser(shared_browser):
    yield shared_browser
    for context in shared_browser.contexts:
        context.close()


@pytest.fixture
def distributed():
    try:
        import distributed
    except ImportError:
        lacking("Dask")
    return distributed
