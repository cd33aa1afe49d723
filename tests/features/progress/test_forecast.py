"""Each state of a trial gets a forecast, or a plain reason for none."""

from datetime import UTC, date, datetime, timedelta

import pytest

from app.common import clock
from tests.support.api import Trial, import_export, ok
from tests.support.console import Reader
from tests.support.database import run_sql
from tests.support.outcome_types import SURVIVAL

START = datetime.now(UTC).replace(hour=12)


@pytest.fixture
def go_to(monkeypatch):
    def go_to_day(day):
        monkeypatch.setattr(clock, "now", lambda: START + timedelta(days=day))

    go_to_day(0)
    return go_to_day


def enrol_every_third_day(trial, go_to, people=12):
    for number in range(people):
        go_to(3 * number)
        trial.fill(1, outcomes=0)
    go_to(3 * people)


def forecast(trial):
    return ok(trial.get("interim-report/open")).get("forecast")


def codes(trial):
    dates = forecast(trial)
    return dates["next_interim"]["code"], dates["last_enrolment"]["code"]


def day_of(answer, which="expected"):
    return (date.fromisoformat(answer[which]) - START.date()).days


def test_the_report_and_the_dashboard_forecast_all_three_dates(api, go_to):
    outcome = SURVIVAL | {"planned_events": 20, "due_after_days": 365}
    trial = api.trial({"outcome": outcome, "stages": [20, 20, 20]}, recruitment_per_month=99)
    enrol_every_third_day(trial, go_to)
    assert forecast(trial)["planned_events"]["code"] == "too-little-data"
    for number in range(1, 6):
        ok(trial.outcome(f"P{number:03}", 1, days=10), 201)
    ok(trial.outcome("P006", 0, days=15), 201)

    dates = forecast(trial)
    assert (dates["pace"]["uses_plan"], round(dates["pace"]["per_month"])) == (False, 10)
    # At one in three days, the 21st person comes on day 60, and the 60th on day 177.
    for name, day in ("next_interim", 60), ("last_enrolment", 177):
        assert day_of(dates[name], "earliest") < day < day_of(dates[name], "latest")
    assert 36 < day_of(dates["planned_events"]) < 177
    assert dates["planned_events"]["expected"] in trial.get("interim-report/open.html").text
    assert trial.get("interim-report/open.pdf").content.startswith(b"%PDF")
    expected = date.fromisoformat(dates["planned_events"]["expected"])
    dashboard = Reader(api).get(f"trials/{trial.id}/dashboard").text
    assert f"Planned events {expected.day} {expected:%b %Y}" in dashboard
    go_to(36.3)
    assert forecast(trial) == dates

    pharmacist = trial.seen_by("pharmacist").get("interim-report/open")
    assert "planned_events" not in ok(pharmacist)["forecast"]
    ok(trial.post("stop", reason="No funds"))
    events = forecast(trial)["planned_events"]
    assert (events["code"], events["expected"], events["latest"]) == ("may-never-come", None, None)


def test_a_trial_that_is_not_moving_gets_a_reason_and_no_date(sqlite_api, go_to):
    trial = sqlite_api.trial({"stages": [12, 20]}, stage_close="manual")
    assert codes(trial) == ("too-little-data", "too-little-data")
    enrol_every_third_day(trial, go_to)
    assert codes(trial) == ("by-statistician", "forecast")
    go_to(100)
    assert codes(trial) == ("by-statistician", "stalled")
    ok(trial.post("pause", reason="No stock"))
    assert codes(trial) == ("by-statistician", "paused")
    ok(trial.post("interims", stage=1), 201)
    ok(trial.post("stop", reason="No funds"))
    assert codes(trial) == ("none-left", "reached")
    trial.complete()
    assert forecast(trial) is None


def test_paused_sites_are_warned_of_and_leave_no_date_once_all_are_paused(sqlite_api):
    trial = sqlite_api.trial({"stages": [20, 20]}, sites=["a", "b"], recruitment_per_month=10)
    assert "pause" not in forecast(trial)["basis"]
    ok(trial.post("pause", site="a", reason="No stock"))
    assert codes(trial) == ("forecast", "forecast")
    assert "does not allow for the pause of 1 site" in forecast(trial)["basis"]
    ok(trial.post("pause", site="b", reason="No stock"))
    assert codes(trial) == ("paused", "paused")


def test_people_who_all_came_at_once_leave_only_the_plan_to_go_by(sqlite_api, go_to):
    trial = sqlite_api.trial({"stages": [20, 22]}, stage_close="manual", recruitment_per_month=10)
    trial.fill(12, outcomes=0)
    go_to(1)
    dates = forecast(trial)
    assert "the plan of 10 a month" in dates["basis"]
    assert "will be full" in dates["next_interim"]["detail"]
    assert 85 < day_of(dates["last_enrolment"]) < 105


def test_a_calendar_gives_the_interim_and_may_cut_enrolment_short(sqlite_api, go_to):
    ends = [(START + timedelta(days=day)).isoformat() for day in (50, 90)]
    trial = sqlite_api.trial({"stages": [50, 50]}, stage_close="calendar", stage_ends=ends)
    enrol_every_third_day(trial, go_to)
    dates = forecast(trial)
    assert codes(trial) == ("by-calendar", "calendar-may-end-first")
    assert (day_of(dates["next_interim"]), day_of(dates["last_enrolment"], "latest")) == (50, 90)
    assert "about 29 of 100" in dates["last_enrolment"]["detail"]


def test_people_imported_with_no_dates_do_not_set_the_pace(sqlite_api, go_to):
    empty = sqlite_api.trial({"stages": [60, 60]})
    rows = [f"P{number},F,{empty.state()['design']['arms'][number % 2]},5" for number in range(40)]
    content = "\n".join(["participant,sex,arm,value", *rows]).encode()
    imported = ok(import_export(sqlite_api, empty, content), 201)
    trial = Trial(sqlite_api, imported["trial"]["id"])
    go_to(200)
    assert codes(trial)[1] == "too-little-data"
    enrol_every_third_day(trial, lambda day: go_to(200 + day))
    assert round(forecast(trial)["pace"]["per_month"]) == 10


def test_a_restored_trial_has_no_forecast_until_it_is_resumed(sqlite_api):
    trial = sqlite_api.trial({"stages": [20, 20]}, recruitment_per_month=10)
    restore = f"UPDATE trials SET paused = 1, seed_at_loss = 0 WHERE key = '{trial.id}'"
    run_sql(sqlite_api.database_url, restore)
    assert codes(trial) == ("restored", "restored")
