"""The counts by block give the very kit that reading the whole shelf would."""

import random
from contextlib import closing
from dataclasses import replace
from datetime import date

import pytest
from alembic import command

from app.common.caller import SERVICE
from app.features.trials import service
from app.storage.db.engine import Database
from app.storage.db.migrate import _alembic_config, migrate
from app.storage.ledger.context import RequestContext
from app.storage.ledger.stored_kits import StoredKits
from app.trial.kit import Kit
from app.trial.protocol import Protocol
from app.trial.replay.kits_in_memory import KitsInMemory
from tests.support.api import ok, protocol
from tests.support.database import run_sql
from tests.support.kits import kit_trial

SITES = [None, "north", "south", "east", "west", "hill"]
DAYS = [date(2030, 1, 1), date(2030, 6, 1), date(2031, 1, 1)]


def mixed_kits(chance, count):
    return [
        Kit(number, f"K{number}", chance.randrange(2), chance.choice([*DAYS, None]), site)
        for number, site in enumerate(chance.choices(SITES, k=count), 1)
    ]


@pytest.fixture
def database(database_url):
    with closing(Database(database_url)) as opened:
        yield opened


def test_draws_and_changes_agree_with_the_plain_shelves_of_a_replay(database):
    migrate(database)
    service.create(RequestContext(database, SERVICE), Protocol.checked(protocol(id="t")))
    chance = random.Random(1)
    plain = KitsInMemory()
    loaded = mixed_kits(chance, 1_600)
    plain.add(loaded)
    with database.write() as connection:
        stored = StoredKits(connection, "t")
        stored.add(loaded)
        stored.flush()

    for today in [*DAYS, date(2030, 1, 2)]:
        with database.write() as connection:
            stored = StoredKits(connection, "t")
            unused = [kit for kit in plain.all if kit.is_unused]
            changed = [
                replace(
                    kit,
                    site=chance.choice(SITES),
                    status=chance.choice(["in_stock", "in_stock", "quarantined"]),
                    expires_on=kit.expires_on or chance.choice(DAYS),
                )
                for kit in chance.sample(unused, 120)
            ]
            stored.save(changed)
            plain.save(changed)
            # This empties a shelf of all that is usable, so some of its counts must go.
            shelf = (SITES[today.month % 5 + today.day % 2], today.year % 2, today)
            while usable := plain.usable_count(*shelf):
                assert stored.usable_count(*shelf) == usable
                position = chance.choice([0, usable - 1, chance.randrange(usable)])
                assert stored.take(*shelf, position, "P") == plain.take(*shelf, position, "P")
            stored.flush()
        with database.read() as connection:
            stored = StoredKits(connection, "t")
            assert list(stored.in_order()) == plain.all
            assert stored.has_counts_of(plain.all)


def test_the_migration_counts_the_kits_that_are_there(new_database):
    loaded = mixed_kits(random.Random(2), 1_100)
    loaded[5].status = "damaged"
    with closing(Database(new_database("sqlite"))) as database:
        with database.write() as connection:
            config = _alembic_config()
            config.attributes["connection"] = connection
            command.upgrade(config, "0007")
            connection.exec_driver_sql(
                "INSERT INTO trials (key, protocol, method_version, commitment, created_at, seeds, "
                "added_sites, stage, enrolled, stage_enrolled, outcomes, paused, trail_length, "
                "trail_head) VALUES ('t', '', 1, '', '2030-01-01', '', '', 1, 0, 0, 0, 0, 0, '')"
            )
            connection.exec_driver_sql("CREATE TABLE kit_counts (trial, shelf, last_day, by_block)")
            StoredKits(connection, "t").add(loaded)
            connection.exec_driver_sql("DROP TABLE kit_counts")
        migrate(database)
        with database.read() as connection:
            assert StoredKits(connection, "t").has_counts_of(loaded)


def test_verification_notices_a_wrong_count(sqlite_api):
    trial = kit_trial(sqlite_api, count=3)
    ok(trial.enrol("1", site="north"), 201)
    trial.verifies()
    tampering = f"UPDATE kit_counts SET by_block = x'0100' WHERE trial = '{trial.id}'"
    run_sql(sqlite_api.database_url, tampering)
    assert "counts of kits" in str(ok(trial.get("verification"))["difference"])
