import ssl

import httpx
import pytest

from lagwise_client import Lagwise, _connection


@pytest.fixture
def connect(sqlite_api):
    """Call it for a client of the shared service, or of what stands in front of it."""
    # Plain HTTP on loopback: loading certificates would only slow each test.
    with httpx.Client(trust_env=False, verify=ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)) as http:

        def client(url=sqlite_api.url, key=sqlite_api.key, **options):
            return Lagwise(url, key, http_client=http, **options)

        yield client


@pytest.fixture
def lagwise(connect):
    return connect()


@pytest.fixture
def waits(monkeypatch):
    """The seconds that the client would have slept between its attempts."""
    asked = []
    monkeypatch.setattr(_connection, "sleep", asked.append)
    return asked
