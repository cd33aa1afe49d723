from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest

from app.common import clock
from app.storage.db.engine import Database
from app.storage.ledger import changed_people
from app.storage.ledger.trail import first_entry_since
from tests.support.api import invalid, ok, refused

LONG_AGO = "2000-01-01T00:00:00Z"
SITES = ["north", "Süd"]


class Poller:
    """It stores only `resume`, as the manual advises."""

    def __init__(self, trial, route="participants", since=LONG_AGO, **query):
        self.trial = trial
        self.route = route
        self.query = query
        self.place = {"since": since}

    def page(self):
        page = ok(self.trial.get(self.route, **self.query, **self.place))
        self.place = {"cursor": page["resume"]}
        return page

    def pages(self):
        pages = [self.page()]
        while pages[-1]["next"]:
            pages.append(self.page())
        return pages

    def all(self, field="id"):
        return [item[field] for page in self.pages() for item in page["items"]]


def test_polling_misses_nothing_while_people_change_and_the_clock_steps_back(api, monkeypatch):
    monkeypatch.setattr(changed_people, "_ENTRIES_AT_ONCE", 3)
    trial = api.trial()
    noon = datetime.now(UTC).replace(microsecond=0) + timedelta(hours=1)
    monkeypatch.setattr(clock, "now", lambda: noon)
    for participant in "ABCé":
        ok(trial.enrol(participant), 201)
    ok(trial.outcome("B", 1), 201)
    poller = Poller(trial, limit=2)
    assert [person["id"] for person in poller.page()["items"]] == ["A", "C"]

    monkeypatch.setattr(clock, "now", lambda: noon - timedelta(minutes=5))
    ok(trial.outcome("A", 2), 201)
    assert poller.all() == ["é", "B", "A"]
    assert poller.all() == []
    ok(trial.correct("outcome", "A", value=3))
    assert [outcome["value"] for outcome in poller.all("outcome")] == [3]

    assert Poller(trial, since=noon.isoformat()).all() == ["C", "é", "B", "A"]
    assert Poller(trial, since=(noon + timedelta(microseconds=1)).isoformat()).all() == []
    assert ok(trial.get("participants")).keys() == {"items", "next"}


def test_nobody_shows_up_as_changed_for_what_the_key_may_not_see(api):
    trial = api.trial(sites=SITES)
    ok(trial.enrol("N", site="north"), 201)
    ok(trial.enrol("S", site="Süd"), 201)
    pharmacy = Poller(trial.seen_by("pharmacist"))
    north = Poller(trial.seen_by("coordinator", sites=["north"]))
    south = Poller(trial, site="SÜD")
    assert (pharmacy.all(), north.all(), south.all()) == (["N", "S"], ["N"], ["S"])

    ok(trial.correct("status", "S", status="withdrawn"))
    assert (pharmacy.all(), north.all(), south.all()) == (["S"], [], ["S"])
    ok(trial.correct("status", "S", status="died"))
    ok(trial.outcome("N", 1), 201)
    ok(trial.post("deviations", id="1", participant="N", reason="A missed dose."), 201)
    assert (pharmacy.all(), north.all(), south.all()) == ([], ["N"], ["S"])
    assert Poller(pharmacy.trial).all() == ["N", "S"]

    ok(trial.correct("site", "N", site="Süd"))
    assert south.all() == ["N"]
    left = north.page()
    assert (left["items"], left["moved_away"]) == ([], ["N"])
    ok(trial.correct("outcome", "N", value=2))
    assert north.page().keys() == {"items", "next", "resume"}

    assert ok(trial.get("participants", site="north"))["items"] == []
    assert len(ok(trial.get("participants", site="süd"))["items"]) == 2
    refused(north.trial.get("participants", site="Süd"), 403, "forbidden")
    invalid(trial.get("participants", site="west"), "site")


@pytest.mark.any_database
def test_outcomes_that_an_amendment_brings_in_time_count_as_changed(api):
    trial = api.trial({"stages": [3]}, stage_close="manual")
    trial.fill(3, outcomes=0)
    ok(trial.outcome("P002", 1), 201)
    ok(trial.close(1), 201)
    ok(trial.outcome("P003", 1), 201)
    ok(trial.outcome("P001", 1), 201)
    poller = Poller(trial, limit=1)
    pharmacy = Poller(trial.seen_by("pharmacist"))
    assert [outcome["late"] for outcome in poller.all("outcome")] == [False, True, True]
    pharmacy.all()

    ok(trial.post("amendments", id="1", reason="Slow.", follow_up_stages=1), 201)
    assert poller.all() == ["P001", "P003"]
    assert pharmacy.all() == []


@pytest.mark.any_database
def test_the_trail_is_polled_without_a_gap_though_each_read_lengthens_it(api):
    trial = api.trial()
    first, _ = trial.fill(2, outcomes=0)
    poller = Poller(trial, "audit", since=first["enrolled_at"], limit=1)
    numbers = poller.all("number")
    ok(trial.outcome("P001", 1), 201)
    numbers += poller.all("number")
    [outcome] = [entry for entry in trial.every("audit") if entry["action"] == "outcome-recorded"]
    assert numbers == list(range(2, outcome["number"] + 1))
    assert ok(trial.get("audit")).keys() == {"items", "next"}


@pytest.mark.any_database
@pytest.mark.parametrize("route", ["participants", "audit"])
def test_a_cursor_of_a_trail_that_is_not_this_one_is_refused(api, route):
    """A restored trial gives the lost entries' numbers out again, as another trial does."""
    trial = api.trial()
    other = api.trial()
    trial.fill(3, outcomes=0)
    cursor = Poller(other, route).page()["resume"]
    assert "restored" in invalid(trial.get(route, cursor=cursor), "cursor")["detail"]
    invalid(trial.get(route, since=LONG_AGO, cursor="1"), "cursor")
    invalid(trial.get(route, since="2027-03-01"), "since")


def test_the_index_by_time_is_used(api, monkeypatch):
    """The migration and the query must spell its expression alike."""
    with closing(Database(api.database_url)) as database, database.read() as connection:
        explain = "EXPLAIN QUERY PLAN" if database.is_sqlite else "EXPLAIN"
        if not database.is_sqlite:
            connection.exec_driver_sql("SET LOCAL enable_seqscan = off")

        def plan_of(query):
            text = query.compile(connection, compile_kwargs={"literal_binds": True})
            return str(connection.exec_driver_sql(f"{explain} {text}").all())

        monkeypatch.setattr(connection, "scalar", plan_of)
        assert "entries_by_time" in first_entry_since(connection, "knee", clock.now())
