"""`lagwise copy-database`: everything arrives, and the two copies never both enrol."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from itertools import chain, takewhile

import pytest

from app.common.errors import DatabaseRejected, DatabaseUnavailable
from app.features.recovery import moving
from app.storage.db.engine import Database
from app.storage.db.handover import Handover, close_to_changes
from tests.support.api import Api, Trial, ok, protocol, refused
from tests.support.console import Reader
from tests.support.database import run_sql
from tests.support.eventful import eventful_trial
from tests.support.postgres import free_port
from tests.support.process import lagwise
from tests.support.receivers import subscribe_unserved
from tests.support.redcap import StandIn, linked

pytestmark = pytest.mark.slow

OTHER = {"sqlite": "postgresql", "postgresql": "sqlite"}
READS = (
    "",
    "participants",
    "interims",
    "kits",
    "webhooks",
    "deliveries",
    "redcap",
    "redcap/findings",
)


def copy(source, *arguments):
    return lagwise("copy-database", *arguments, database_url=source)


def takes_changes(url):
    try:
        run_sql(url, "UPDATE trials SET paused = paused")
    except DatabaseUnavailable:
        return False
    with closing(Database(url)) as database, database.read() as connection:
        return bool(connection.exec_driver_sql("SELECT count(*) FROM trials").scalar())


def test_everything_moves_and_moves_back_and_only_the_newest_enrols(
    own_api, new_database, kind, serve
):
    first, second, third = map(new_database, (kind, OTHER[kind], kind))
    with ExitStack() as stack, StandIn().served() as project:
        api = serve(first, stack, outbound_hosts="127.0.0.1")
        trial, done = eventful_trial(api, kits=True, blinded=True), api.trial()
        done.fill(6)
        done.complete()
        project.save("S2", score="-0.0", follow_up_complete="2")
        project.save("S1", score="3", follow_up_complete="2")
        linked(trial, project, {"outcome": {"field": "score"}})
    old = own_api(first)
    subscribe_unserved(Trial(old, trial.id))
    nurse = old.with_roles("coordinator", sites=["north"])
    ok(Trial(nurse, trial.id).enrol("before"), 201)
    session, bundle = Reader(nurse), Trial(old, done.id).get("bundle").json()
    before = {route: ok(Trial(old, trial.id).get(route)) for route in reversed(READS)}

    run = copy(first, second)
    assert run.returncode == 0, run.stderr
    assert f"Verified {trial.id}: 33 participants." in run.stderr and done.id in run.stderr
    problem = refused(Trial(nurse, trial.id).enrol("during"), 503, "database-unavailable")
    assert "moving to another database" in problem["detail"]
    refused(old.post("/v1/trials", json=protocol()), 503, "database-unavailable")
    refused(old.get(trial.path), 503, "database-unavailable")
    refused(old.get("/readyz"), 503, "database-unavailable")
    for run in (
        lagwise("serve", "--port", 0, database_url=first),
        copy(first, third),
        copy(first, "--cancel"),
    ):
        assert (run.returncode, "was copied to" in run.stderr) == (2, True), run.stderr

    new = own_api(second)
    assert {route: ok(Trial(new, trial.id).get(route)) for route in READS} == before
    assert Trial(new, done.id).get("bundle").json()["report"] == bundle["report"]
    session.http.base_url = new.url
    assert "Sign out" in session.get().text
    made = ok(Trial(Api(new.url, nurse.key), trial.id).enrol("during"), 201)

    assert copy(second, third).returncode == 0
    back = Trial(own_api(third), trial.id)
    assert back.person("during")["kit"] == made["kit"]
    ok(back.enrol("after", site="north"), 201)
    back.verifies()
    assert list(map(takes_changes, (first, second, third))) == [False, False, True]
    with pytest.raises(DatabaseRejected):
        run_sql(third, "UPDATE participants SET arm = 1 - arm")


def test_nothing_that_was_answered_during_a_copy_is_lost(own_api, database_url, new_database, kind):
    trial, target = own_api(database_url).trial({"stages": [5000]}), new_database(OTHER[kind])

    def enrol_until_refused(lane):
        replies = (trial.enrol(f"{lane}-{number}") for number in range(1000))
        return [
            (x.json()["id"], x.json()["arm"]) for x in takewhile(lambda x: x.is_success, replies)
        ]

    with ThreadPoolExecutor(3) as pool:
        lanes = pool.map(enrol_until_refused, "abc")
        run = copy(database_url, target)
    assert run.returncode == 0, run.stderr
    moved = Trial(own_api(target), trial.id).every("participants")
    assert sorted((x["id"], x["arm"]) for x in moved) == sorted(chain(*lanes))
    assert 0 < len(moved) < 3000


class Killed(BaseException):
    pass


@pytest.mark.parametrize("commits", range(1, 6))
def test_a_copy_that_is_killed_after_any_commit_leaves_at_most_one_open_and_can_be_finished(
    own_api, database_url, new_database, kind, monkeypatch, commits
):
    trial, url = own_api(database_url).trial(), new_database(OTHER[kind])
    trial.fill(3)
    write, left = Database.write_exclusively, [commits]

    @contextmanager
    def until_killed(database, lock):
        if not left[0]:
            raise Killed
        with write(database, lock) as connection:
            yield connection
        left[0] -= 1

    with closing(Database(database_url)) as source, closing(Database(url)) as target:
        with monkeypatch.context() as patch, pytest.raises(Killed):
            patch.setattr(Database, "write_exclusively", until_killed)
            moving.move(source, target, print)
        assert not takes_changes(database_url) and (commits == 1 or not takes_changes(url))
        moving.move(source, target, print)
    assert (takes_changes(database_url), takes_changes(url)) == (False, True)
    assert Trial(own_api(url), trial.id).verifies()["assignments"] == 3


def test_a_copy_that_cannot_be_made_leaves_the_source_as_it_was(own_api, new_database, tmp_path):
    source, used, empty = map(new_database, ("sqlite", "postgresql", "postgresql"))
    trial, _ = own_api(source).trial(), own_api(used)
    trial.fill(3, outcomes=1)
    assert lagwise("backup", tmp_path / "b.db", database_url=source).returncode == 0
    assert "is a backup" in copy(f"sqlite:///{tmp_path}/b.db", empty).stderr
    run_sql(source, "UPDATE measurements SET delay = 9")
    for target, words in {
        source: "the database in use",
        used: "is not empty",
        "mysql://db": "SQLite and PostgreSQL only",
        f"postgresql://lagwise:hush@127.0.0.1:{free_port()}/db": "cannot be used",
        f"sqlite:///{tmp_path}/no/folder.db": "cannot be made",
        empty: "does not verify",
    }.items():
        run = copy(source, target)
        assert (run.returncode, words in run.stderr) == (2, True), run.stderr
        assert takes_changes(source) and "hush" not in run.stderr
    assert "is not finished" in lagwise("serve", "--port", 0, database_url=empty).stderr


def test_a_source_can_be_reopened_before_it_has_left_and_afterwards_only_as_a_backup(
    own_api, database_url
):
    trial = own_api(database_url).trial()
    for state in "leaving", "left":
        with closing(Database(database_url)) as database, database.write() as connection:
            close_to_changes(connection, Handover("token", state, "elsewhere"))
        assert (copy(database_url, "--cancel").returncode == 0) == (state == "leaving")
        assert trial.enrol(state).is_success == (state == "leaving")
    assert (
        lagwise("restored", "--reason", "The copy was lost.", database_url=database_url).returncode
        == 0
    )
    assert (trial.state()["status"], len(trial.state()["later_commitments"])) == ("paused", 1)
