"""Real servers, killed and starved, with clients that retry."""

import itertools
import random
import resource
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress

import httpx
import pytest
from sqlalchemy import text

from app.storage.db.engine import Database
from tests.support.api import Api, Trial, from_now, ok, refused
from tests.support.data import lacking
from tests.support.database import run_sql
from tests.support.postgres import Postgres, find_binaries, free_port
from tests.support.process import Server, eventually

pytestmark = pytest.mark.slow

MANY_STAGES = {"stages": [12] * 59 + [50_000], "allocation": {"assignment": "dbcd"}}


class Crowd:
    """Clients who enrol people and record outcomes, at any server, until each gets an answer."""

    def __init__(self, urls, trial_id):
        self.acknowledged, self.unanswered, self._urls, self._id = {}, 0, urls, trial_id
        self._numbers, self._leaving = itertools.count(), threading.Event()

    def _work(self):
        trials = itertools.cycle([Trial(Api(url), self._id) for url in self._urls])

        def insist(send):
            deadline = time.monotonic() + 90
            while time.monotonic() < deadline:
                with suppress(httpx.TransportError):
                    if (reply := send(next(trials))).status_code != 503:
                        assert reply.status_code in (200, 201), reply.text
                        return reply.json()
                self.unanswered += 1
                time.sleep(0.1)
            raise TimeoutError("no server answered")

        while not self._leaving.is_set() and (number := next(self._numbers)) < 20_000:
            person = insist(lambda trial: trial.enrol(f"P{number}", "FM"[number % 2]))
            outcome = insist(lambda trial: trial.outcome(f"P{number}", number % 7))
            self.acknowledged[person["id"]] = person | {"outcome": outcome}

    @contextmanager
    def at_work(self):
        with ThreadPoolExecutor(6) as pool:
            self._clients = [pool.submit(self._work) for _ in range(6)]
            try:
                yield self
            finally:
                self._leaving.set()
        for client in self._clients:
            client.result()

    def wait_for_more(self, people):
        target = len(self.acknowledged) + people
        eventually(lambda: len(self.acknowledged) >= target or any(c.done() for c in self._clients))

    def check(self, trial):
        stored = {person["id"]: person for person in trial.every("participants")}
        assert [person["sequence"] for person in stored.values()] == list(range(1, len(stored) + 1))
        assert stored.keys() == self.acknowledged.keys()
        assert all(told.items() <= stored[name].items() for name, told in self.acknowledged.items())
        assert trial.verifies()["interims"] == min((len(stored) - 1) // 12, 59)


def test_twenty_kills_lose_double_and_change_nothing(database_url):
    port, chance = free_port(), random.Random(1)
    server = Server(database_url, port=port)
    try:
        trial = Api(server.url).trial(MANY_STAGES)
        with Crowd([server.url], trial.id).at_work() as crowd:
            for _ in range(20):
                crowd.wait_for_more(chance.randrange(3, 12))
                server.kill()
                server = Server(database_url, port=port).ready()
        assert crowd.unanswered >= 20
        crowd.check(Trial(Api(server.url), trial.id))
    finally:
        server.stop()


def test_two_servers_start_together_share_a_trial_and_one_is_killed(new_database):
    url = new_database("postgresql")
    first, second = Server(url), Server(url)
    with first, second:
        trial = Api(second.url).trial(MANY_STAGES)
        calendar = Api(first.url).trial(
            stage_close="calendar", stage_ends=[from_now(seconds=s) for s in (3, 3.1, 9999)]
        )
        assert len(ok(trial.api.get("/v1/keys"))["items"]) == 1
        with Crowd([first.url, second.url], trial.id).at_work() as crowd:
            crowd.wait_for_more(40)
            views = [calendar, Trial(trial.api, calendar.id)] * 3
            with ThreadPoolExecutor(6) as pool:
                list(pool.map(lambda v: eventually(lambda: v.state()["stage"] == 3), views))
            first.kill()
            crowd.wait_for_more(30)
        assert all('"status": 201' in server.output for server in (first, second))
        crowd.check(trial)
        assert views[1].verifies()["interims"] == 2


def unavailable(reply):
    refused(reply, 503, "database-unavailable")
    assert int(reply.headers["retry-after"]) > 0


def test_a_postgresql_restart_gives_503_and_the_service_recovers():
    with (
        closing(Postgres(find_binaries() or lacking("PostgreSQL"))) as postgres,
        Server(postgres.new_database()) as server,
    ):
        trial = Api(server.url).trial(MANY_STAGES)
        with Crowd([server.url], trial.id).at_work() as crowd:
            crowd.wait_for_more(20)
            postgres.crash()
            try:
                unavailable(trial.enrol("never"))
                unavailable(trial.api.get("/readyz"))
                ok(trial.api.get("/healthz"))
            finally:
                postgres.start()
            crowd.wait_for_more(20)
        crowd.check(trial)


FAIL_AT_COMMIT = {
    "sqlite": [
        "CREATE TABLE doomed (trial TEXT REFERENCES trials (key) DEFERRABLE INITIALLY DEFERRED)",
        "CREATE TRIGGER doom AFTER INSERT ON trail BEGIN INSERT INTO doomed VALUES ('none'); END",
    ],
    # The error that PostgreSQL gives when its disk is full.
    "postgresql": [
        "CREATE FUNCTION doom() RETURNS trigger LANGUAGE plpgsql AS "
        "$$ BEGIN RAISE disk_full USING DETAIL = NEW.content; END $$",
        "CREATE CONSTRAINT TRIGGER doom AFTER INSERT ON trail INITIALLY DEFERRED "
        "FOR EACH ROW EXECUTE FUNCTION doom()",
    ],
}
AFTER_FAILED_COMMIT = {
    "sqlite": (500, "database-rejected"),
    "postgresql": (503, "database-unavailable"),
}


def test_a_commit_that_fails_is_never_a_success(database_url, kind):
    with Server(database_url) as server:
        trial = Api(server.url).trial()
        trial.fill(1, outcomes=0)
        before = trial.state()
        run_sql(database_url, *FAIL_AT_COMMIT[kind])
        for reply in (
            trial.enrol("2"),
            trial.outcome("P001", 1),
            trial.close(1),
            trial.get("allocation"),
        ):
            refused(reply, *AFTER_FAILED_COMMIT[kind])
        assert trial.state() == before
        run_sql(database_url, "DROP TRIGGER doom" + " ON trail" * (kind == "postgresql"))
        assert ok(trial.enrol("2"), 201)["sequence"] == 2
        trial.verifies()
    assert "zinc" not in server.output and "placebo" not in server.output


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="only Linux can limit another process")
def test_a_full_disk_gives_503_and_the_service_recovers(new_database):
    with Server(new_database("sqlite")) as server:
        trial = Api(server.url).trial({"stages": [5_000]})
        pid, size = server.process.pid, resource.RLIMIT_FSIZE
        room = resource.prlimit(pid, size)
        resource.prlimit(pid, size, (500_000, room[1]))
        replies = (trial.enrol(f"P{number}") for number in range(1_000))
        stored = [ok(r, 201) for r in itertools.takewhile(lambda r: r.status_code != 503, replies)]
        unavailable(trial.enrol("no room"))
        resource.prlimit(pid, size, room)
        assert ok(trial.enrol("no room"), 201)["sequence"] == len(stored) + 1
        assert trial.verifies()["assignments"] == len(stored) + 1


@contextmanager
def lock_held(database_url, trial):
    with closing(Database(database_url)) as database, database.write() as connection:
        connection.execute(
            text("UPDATE trials SET stage = stage WHERE key = :id"), {"id": trial.id}
        )
        yield


def test_sigterm_finishes_the_requests_in_flight(database_url):
    with Server(database_url) as server, ThreadPoolExecutor(1) as pool:
        trial, other = Api(server.url).trial(), Api(server.url)

        def refuses_connections():
            with suppress(httpx.TransportError):
                return not other.get("/healthz")
            return True

        with lock_held(database_url, trial):
            sent = threading.Event()
            request = trial.api.http.build_request(
                "POST",
                f"{trial.path}/participants",
                json={"id": "1", "covariates": {"sex": "F"}},
                extensions={"trace": lambda name, _: "receive_response" in name and sent.set()},
            )
            waiting = pool.submit(trial.api.http.send, request)
            assert sent.wait(30)
            ok(other.get("/healthz"))
            server.process.send_signal(signal.SIGTERM)
            eventually(refuses_connections)
            assert not waiting.done()
        assert ok(waiting.result(), 201)["sequence"] == 1
        server.process.wait(30)


def test_a_busy_trial_does_not_hold_up_another(shared_api):
    api = shared_api("postgresql")
    busy, other = api.trial({"stages": [100]}), api.trial()
    with ThreadPoolExecutor(60) as pool:
        with lock_held(api.database_url, busy):
            waiting = [pool.submit(busy.enrol, f"P{number}") for number in range(60)]
            assert len(other.fill(20)) == 20
            assert busy.state()["enrolled"] == 0
            assert not any(future.done() for future in waiting)
        assert {future.result().status_code for future in waiting} == {201}
