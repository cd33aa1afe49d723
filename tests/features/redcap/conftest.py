import pytest

from app.features.redcap.poller import Poller
from tests.support.database import run_sql
from tests.support.redcap import StandIn


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setattr("app.features.redcap.client.SECONDS_A_REQUEST", 0)
    monkeypatch.setattr(Poller, "poll_seconds", 0.05)


@pytest.fixture
def api(calling_api, kind):
    yield calling_api(kind)
    run_sql(calling_api(kind).database_url, "UPDATE redcap_links SET token = NULL")


@pytest.fixture
def project():
    with StandIn().served() as served:
        yield served
