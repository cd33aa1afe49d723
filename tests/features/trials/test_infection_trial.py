"""The trial of interferon in chronic granulomatous disease, lived through again by its dates."""

import csv
import json
from datetime import UTC, date, datetime, time, timedelta
from itertools import count
from math import log

import pytest

from app.common import clock
from tests.support.api import ok
from tests.support.data import real_data
from tests.support.outcome_types import COUNT, SURVIVAL

pytestmark = pytest.mark.slow

# Enrolment ran from August 1988 to March 1989, and follow-up to January 1990.
STAGE_ENDS = [date(1988, 12, 15), date(1989, 4, 1), date(1989, 7, 15), date(1990, 2, 1)]
VISIT_DAYS = 90


def reports_of(row, first_only):
    """Give a person's reports as (days, events): at each visit, each infection, and the end."""
    infections = [int(day) for day in row["event_days"].split(";") if day]
    last_day = int(row["days"] if first_only else row["exposure_days"])
    days = sorted({*range(VISIT_DAYS, last_day, VISIT_DAYS), *infections, last_day})
    return [(day, sum(x <= day for x in infections)) for day in days if day <= last_day]


def replay(api, monkeypatch, outcome, *, first_only):
    """Run the trial by the calendar, with a random number for each person that gives their arm."""
    rows = list(csv.DictReader(real_data("cgd-events.csv").read_text().splitlines()))
    rows.sort(key=lambda row: row["enroll_date"])
    for module in ("trial.randomizing", "trial.changes.enrolment"):
        monkeypatch.setattr(
            f"app.{module}.random_number", lambda _, number: 0.75 - int(rows[number - 1]["arm"]) / 2
        )
    seconds = count()

    def go_to(day):
        morning = datetime.combine(day, time(8), UTC)
        monkeypatch.setattr(clock, "now", lambda: morning + timedelta(seconds=next(seconds)))

    happenings = []
    for row in rows:
        entry = date.fromisoformat(row["enroll_date"])
        happenings.append((entry, row, None))
        for days, events in reports_of(row, first_only):
            happenings.append((entry + timedelta(days=days), row, events))

    go_to(date(1988, 8, 1))
    design = {
        "arms": ["placebo", "interferon"],
        "factors": {},
        "outcome": outcome,
        "stages": [64, 64],
        "follow_up_stages": 2,
        "allocation": {"objective": "equal"},
        "analysis": {"stopping": {"spending": "obrien_fleming", "futility_power": 0}},
    }
    ends = [f"{day}T00:00:00Z" for day in STAGE_ENDS]
    trial = api.trial(design, stage_close="calendar", stage_ends=ends)
    for day, row, events in sorted(happenings, key=lambda happening: happening[0]):
        go_to(day)
        if events is None:
            ok(trial.post("participants", id=row["id"]), 201)
        else:
            ok(trial.outcome(row["id"], events, date=day.isoformat()), 201)
    go_to(STAGE_ENDS[-1])
    trial.complete()
    trial.verifies()
    return trial


def reference(family):
    return json.loads(real_data("outcomes-expected.json").read_text())[family]["cgd"]


def test_the_time_to_the_first_infection(own_api, new_database, monkeypatch):
    outcome = SURVIVAL | {"planned_events": 50, "follow_up": "until_told"}
    trial = replay(own_api(new_database("sqlite")), monkeypatch, outcome, first_only=True)
    report = ok(trial.get("report"))
    expected = reference("time_to_event")
    assert [arm["events"] for arm in report["arms"].values()] == expected["events"]
    assert report["log_rank"][0]["z"] == pytest.approx(expected["logrank"]["z"])
    cox = expected["cox"]["breslow"]
    estimate = log(report["stopping"]["unadjusted"]["estimate"])
    assert estimate == pytest.approx(cox["estimate"], abs=0.1 * cox["se"])

    looks = [interim["stopping"] for interim in trial.every("interims")]
    assert [look["fraction"] for look in looks] == [look["events"] / 50 for look in looks]
    assert [look["events"] for look in looks] == events_before_each_stage_ended()
    assert report["finding"].startswith("The trial shows interferon to be better")


def events_before_each_stage_ended():
    days = [
        date.fromisoformat(row["enroll_date"]) + timedelta(days=int(row["days"]))
        for row in csv.DictReader(real_data("cgd-events.csv").read_text().splitlines())
        if row["event"] == "1"
    ]
    return [sum(day < end for day in days) for end in STAGE_ENDS]


def test_the_rate_of_all_infections(own_api, new_database, monkeypatch):
    trial = replay(own_api(new_database("postgresql")), monkeypatch, COUNT, first_only=False)
    report = ok(trial.get("report"))
    expected = reference("counts")
    assert [arm["events"] for arm in report["arms"].values()] == expected["events"]
    assert [arm["person_days"] for arm in report["arms"].values()] == expected["exposure"]
    model = expected["unadjusted"]["negative_binomial"]
    estimate = log(report["stopping"]["unadjusted"]["estimate"])
    # The live analysis also adjusts for the two stages of enrolment, which R's model lacks.
    assert estimate == pytest.approx(model["estimate"], abs=0.2 * model["se"])
