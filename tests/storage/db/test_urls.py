import pytest
from sqlalchemy import make_url

from app.common.errors import CannotStart
from app.storage.db.engine import Database
from tests.support.api import Api, ok
from tests.support.postgres import free_port
from tests.support.process import Server, lagwise

TWO_HOSTS = [
    "postgresql://lagwise:hunter2@127.0.0.1:{0},127.0.0.1:{1}/{2}?target_session_attrs=read-write",
    "postgresql://lagwise:hunter2@/{2}?host=127.0.0.1:{0}&host=127.0.0.1:{1}",
    "postgresql://lagwise@/{2}?host=127.0.0.1,127.0.0.1&port={0},{1}&password=hunter2",
]


@pytest.mark.parametrize("form", TWO_HOSTS)
def test_of_two_hosts_the_live_one_is_used(new_database, form):
    live = make_url(new_database("postgresql"))
    with Server(form.format(free_port(), live.port, live.database)) as server:
        ok(Api(server.url).trial().enrol("1"), 201)
    assert str(live.port) in server.output.splitlines()[0]
    assert "hunter2" not in server.output


def test_two_dead_hosts_are_refused_with_no_password():
    run = lagwise("migrate", database_url=TWO_HOSTS[0].format(free_port(), free_port(), "x"))
    assert (run.returncode, "Connection refused" in run.stderr) == (2, True)
    assert "hunter2" not in run.stderr


@pytest.mark.parametrize(
    ("url", "place"),
    [
        ("postgres://me:hunter2@a/x?password=hunter2", "postgresql://me:***@a/x"),
        ("postgresql://me:hunter,2/@a/x", "postgresql://me:***@a/x"),
        ("postgresql://me:hunter,2@a:1,b/x", "postgresql://me:***@/x?host=a,b&port=1,"),
        ("postgresql://[::1]:1,[::1]:2/x", "postgresql:///x?host=::1,::1&port=1,2"),
        ("postgresql://a,b:2/x", "postgresql://a,b:2/x"),
    ],
)
def test_the_place_has_every_host_and_no_password(url, place):
    assert Database(url).place == place


@pytest.mark.parametrize(
    "url",
    [
        "sqlite://",
        "sqlite:///:memory:",
        "mysql://a/b",
        "lagwise.db",
        "postgresql://me:p@hunter2@a/x",
        "postgresql://me:hunter2@a:1,b:two/x",
        "postgresql://me:hunter2@/x?host=a,b&port=1,2,3",
    ],
)
def test_a_url_that_cannot_keep_a_trial_is_refused(url):
    with pytest.raises(CannotStart, match="LAGWISE_DATABASE_URL") as refusal:
        Database(url)
    assert "hunter2" not in str(refusal.value)
