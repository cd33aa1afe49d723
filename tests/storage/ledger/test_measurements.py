"""A participant's values are rows, and one that is corrected or retracted is kept."""

from contextlib import closing

import pytest
from sqlalchemy import select

from app.storage.db.engine import Database
from app.storage.db.tables import measurements
from tests.frozen import dumps
from tests.frozen.release import RELEASES
from tests.support.api import Api, Trial, ok


def stored(database_url, trial_id, *columns):
    query = select(*measurements.c[columns]).where(measurements.c.trial == trial_id)
    with closing(Database(database_url)) as database, database.read() as connection:
        rows = connection.execute(query.order_by(*measurements.primary_key))
        return [tuple(row) for row in rows]


def test_every_version_is_kept_and_only_the_last_is_in_force(api):
    trial = api.trial(stage_close="manual")
    trial.fill(2, outcomes=0)
    ok(trial.outcome("P001", 1), 201)
    ok(trial.close(1), 201)
    ok(trial.correct("outcome", "P001", value=2))
    ok(trial.correct("retraction", "P001"))
    ok(trial.correct("outcome", "P001", value=3))
    assert stored(api.database_url, trial.id, "version", "value", "delay", "superseded") == [
        (1, 1, 0, "corrected"),
        (2, 2, 0, "retracted"),
        (3, 3, 1, None),
    ]
    assert trial.person("P001")["outcome"]["value"] == 3
    trial.verifies()


def test_verification_finds_a_value_that_was_changed_with_the_guard_taken_off(
    own_api, new_database
):
    api = own_api(new_database("sqlite"))
    trial = api.trial()
    trial.fill(1, outcomes=1)
    with dumps.connect(api.database_url) as connection:
        connection.executescript(
            "DROP TRIGGER measurements_is_fixed; UPDATE measurements SET value = 0;"
        )
    assert "'P001': the stored value" in ok(trial.get("verification"))["difference"]


BEFORE_MEASUREMENTS = [release for release in RELEASES if release.facts["schema"] < "0005"]


@pytest.mark.parametrize("release", BEFORE_MEASUREMENTS, ids=str)
def test_a_release_s_superseded_values_are_recovered_from_its_trail(
    release, own_api, database_url, kind
):
    url = dumps.load(release.text(f"{kind}.sql.gz"), database_url)
    with dumps.connect(url) as connection:
        in_force = connection.execute(
            "SELECT value FROM participants WHERE trial = 'eventful' AND value IS NOT NULL "
            "ORDER BY sequence"
        ).fetchall()
    trial = Trial(Api(own_api(url).url, release.facts["admin_key"]), "eventful")
    on_the_trail = [
        (entry["old"]["value"], entry["action"].removeprefix("outcome-"))
        for entry in trial.every("audit")
        if entry["action"] in ("outcome-corrected", "outcome-retracted")
    ]
    assert {how for _, how in on_the_trail} == {"corrected", "retracted"}

    rows = stored(url, "eventful", "value", "superseded")
    assert [(value,) for value, how in rows if how is None] == in_force
    assert sorted(row for row in rows if row[1]) == sorted(on_the_trail)


@pytest.mark.slow
def test_a_damaged_entry_does_not_stop_the_migration(own_api, new_database):
    release = RELEASES[0]
    url = dumps.load(release.text("sqlite.sql.gz"), new_database("sqlite"))
    with dumps.connect(url) as connection:
        connection.executescript(
            "DROP TRIGGER trail_is_fixed; "
            "UPDATE trail SET content = replace(content, 'delay', 'x') "
            "WHERE chain = 'eventful' AND content LIKE '{\"action\":\"outcome-corrected%';"
        )
    api = Api(own_api(url).url, release.facts["admin_key"])
    assert not ok(Trial(api, "eventful").get("verification"))["holds"]
    Trial(api, "defaults").verifies()
