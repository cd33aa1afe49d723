"""What earlier releases stored must open whole, verify and carry on."""

import json
import sqlite3
from contextlib import closing
from pathlib import Path

import psycopg
import pytest

from app.features.audit.verify import verify_bundle
from app.storage.db.migrate import latest_revision
from tests.support.api import Trial, ok

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/bundle.json"))
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)


def test_this_release_s_schema_is_frozen():
    assert latest_revision() in [folder.name for folder in RELEASES]


@each_release
def test_a_frozen_bundle_verifies(release):
    found = verify_bundle(json.loads((release / "bundle.json").read_text()))
    assert (found.difference, found.assignments, found.interims, found.report) == (
        None,
        31,
        2,
        True,
    )


@each_release
def test_a_frozen_database_opens_verifies_and_carries_on(release, own_api, database_url, kind):
    dump = (release / f"{kind}.sql").read_text()
    if kind == "sqlite":
        with closing(sqlite3.connect(database_url.removeprefix("sqlite:///"))) as connection:
            connection.executescript(dump)
    else:
        with psycopg.connect(database_url) as connection:
            connection.execute(dump)
    api = own_api(database_url)

    finished = Trial(api, "finished")
    assert finished.verifies()["report"]
    assert "<svg" in finished.get("report.html").text
    assert verify_bundle(ok(finished.get("bundle"))).holds

    running = Trial(api, "running")
    people = running.every("participants")
    assert (len(people), running.verifies()["interims"]) == (32, 2)
    assert ok(running.enrol("P001", "M", site="north")).items() <= people[0].items()
    assert [person["sequence"] for person in running.fill(5, site="south")] == [33, 34, 35, 36, 37]
    ok(running.close(3), 201)
    running.complete()
    assert running.every("participants")[:32] == people
    assert verify_bundle(ok(running.get("bundle"))).interims == 3
    running.verifies()
