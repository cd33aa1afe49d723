"""A count, or a time to an event, is a stream of reports."""

from datetime import UTC, datetime, timedelta

import pytest

from app.common import clock
from app.features.reports.interim_schemas import ClosedReport
from app.features.reports.pages.documents import document_of
from app.formats.documents.html import as_html
from tests.support.api import invalid, ok, refused
from tests.support.outcome_types import COUNT, RANKIN, SURVIVAL


@pytest.fixture
def go_to(monkeypatch):
    start = datetime.now(UTC)

    def go_to_day(day):
        monkeypatch.setattr(clock, "now", lambda: start + timedelta(days=day))
        return clock.now().date().isoformat()

    go_to_day(0)
    return go_to_day


def trial_of(api, outcome, people=1, **design):
    design = {"outcome": outcome, "stages": [8], "follow_up_stages": 2, **design}
    trial = api.trial(design, stage_close="manual")
    trial.fill(people, outcomes=0)
    return trial


def reports_of(trial, participant="P001"):
    person = trial.person(participant)
    reports = [*person.get("earlier_reports", []), person["outcome"]]
    return [(report["value"], report["days"]) for report in reports if report]


def totals(result):
    arms = result["arms"].values()
    return sum(arm["events"] for arm in arms), sum(arm["person_days"] for arm in arms)


def test_a_later_report_follows_an_older_one_is_harmless_and_a_contradiction_is_refused(api):
    trial = trial_of(api, SURVIVAL)
    for value, days in [(0, 90), (0, 180), (1, 200)]:
        ok(trial.outcome("P001", value, days=days), 201)
    for value, days in [(1, 200), (0, 90), (0, 120)]:
        assert ok(trial.outcome("P001", value, days=days))["days"] == 200
    for value, days in [(0, 270), (0, 200), (1, 150), (1, 210)]:
        problem = refused(trial.outcome("P001", value, days=days), 409, "outcome-exists")
        assert "the event on day 200" in problem["detail"]
        assert "correction" in problem["detail"]
    assert reports_of(trial) == [(0, 90), (0, 180), (1, 200)]
    assert trial.state()["outcomes"] == 1
    trial.verifies()


def test_a_count_never_falls_and_must_agree_with_every_report(sqlite_api):
    trial = trial_of(sqlite_api, COUNT)
    for value, days in [(1, 30), (4, 90)]:
        ok(trial.outcome("P001", value, days=days), 201)
    ok(trial.outcome("P001", 2, days=60))
    for value, days in [(3, 120), (5, 90), (0, 60), (2, 20)]:
        refused(trial.outcome("P001", value, days=days), 409, "outcome-exists")
    invalid(trial.outcome("P001", 5), "days")
    invalid(trial.outcome("P001", 5.5, days=100), "value")


def test_a_date_stands_for_the_days_since_randomization(sqlite_api, go_to):
    trial = trial_of(sqlite_api, SURVIVAL)
    too_early = go_to(-2)
    day_40 = go_to(40)
    invalid(trial.outcome("P001", 0, date=too_early), "date")
    invalid(trial.outcome("P001", 0, date=day_40, days=40), "date")
    recorded = ok(trial.outcome("P001", 0, date=day_40), 201)
    assert (recorded["days"], recorded["observed_on"], recorded["notices"]) == (40, day_40, [])
    assert "randomized 40 days ago" in ok(trial.outcome("P001", 1, days=400), 201)["notices"][0]
    invalid(trial_of(sqlite_api, RANKIN).outcome("P001", 2, date=day_40), "date")


def test_a_correction_keeps_the_reports_that_agree_and_no_retry_brings_the_others_back(api):
    trial = trial_of(api, SURVIVAL)
    for days in (90, 180, 270):
        ok(trial.outcome("P001", 0, days=days), 201)
    for _ in range(2):
        ok(trial.correct("outcome", "P001", value=0, days=100))
    assert reports_of(trial) == [(0, 90), (0, 100)]
    refused(trial.outcome("P001", 0, days=180), 409, "outcome-exists")

    for _ in range(2):
        ok(trial.correct("retraction", "P001"))
    assert reports_of(trial) == []
    refused(trial.outcome("P001", 0, days=90), 409, "outcome-exists")
    ok(trial.outcome("P001", 1, days=50), 201)
    trial.verifies()


def test_a_report_that_comes_too_late_leaves_the_one_before_it_in_the_result(api):
    trial = trial_of(api, SURVIVAL, follow_up_stages=0)
    ok(trial.outcome("P001", 0, days=90), 201)
    ok(trial.close(1), 201)
    assert ok(trial.outcome("P001", 1, days=120), 201)["late"]
    assert ok(trial.post("complete?dry_run=true"))["outcomes"] == 1
    trial.complete()

    report = ok(trial.get("report"))
    assert totals(report) == (0, 90)
    assert sum(arm["late_outcome"] for arm in report["flow"].values()) == 0
    assert report["recruitment"]["last_outcome_on"] is not None
    refused(trial.correct("retraction", "P001"), 409, "trial-complete")
    refused(trial.correct("outcome", "P001", value=1, days=60), 409, "trial-complete")
    ok(trial.correct("outcome", "P001", value=1, days=110))
    trial.verifies()


def test_until_told_counts_the_active_up_to_the_interim_and_the_end_does_not(api, go_to):
    outcome = SURVIVAL | {"follow_up": "until_told", "due_after_days": 90}
    trial = trial_of(api, outcome, people=4)
    go_to(50)
    ok(trial.outcome("P001", 1, days=7), 201)
    ok(trial.outcome("P002", 0, days=10), 201)
    ok(trial.outcome("P003", 0, days=20), 201)
    ok(trial.correct("status", "P003", status="withdrawn"))
    assert totals(ok(trial.close(1), 201)) == pytest.approx((1, 7 + 50 + 20 + 50))
    go_to(200)
    assert totals(ok(trial.close(2), 201)) == (1, 7 + 90 + 20 + 90)
    trial.complete()
    report = ok(trial.get("report"))
    assert totals(report) == (1, 7 + 10 + 20)
    assert "Warning: Events were reported at once, but 1 of the 4" in report["finding"]
    assert "trial is complete" in ok(trial.outcome("P002", 1, days=5), 409)["detail"]
    trial.verifies()


@pytest.mark.any_database
def test_a_closed_report_warns_if_its_look_knew_of_deaths_and_not_of_survivors(api, go_to):
    trial = trial_of(api, SURVIVAL, people=4)
    go_to(50)
    ok(trial.outcome("P004", 1, days=40), 201)
    ok(trial.close(1), 201)
    for person in "P001", "P002", "P003":
        ok(trial.outcome(person, 0, days=50), 201)

    warning = "Warning: Events seem to be reported sooner than other follow-up: 3 of the 4"
    assert ok(trial.get("interim-report/closed"))["finding"].startswith(warning)
    assert "Warning" not in ok(trial.get("interim-report/closed", now=True))["finding"]


@pytest.mark.any_database
def test_a_secondary_outcome_is_warned_of_while_its_events_run_ahead_of_follow_up(api, go_to):
    death = SURVIVAL | {"due_after_days": 90}
    secondary = {"death": death, "told": death | {"follow_up": "until_told"}}
    trial = trial_of(api, RANKIN, people=2, secondary=secondary)

    def warned_of(route, **query):
        results = ok(trial.get(route, **query))["secondary"]
        return [name for name in results if "follow-up-unconfirmed" in str(results[name]["notes"])]

    go_to(80)
    trial.fill(2, outcomes=0)
    go_to(100)
    for name in secondary:
        ok(trial.outcome("P001", 0, days=90, outcome=name), 201)
        ok(trial.outcome("P002", 1, days=89, outcome=name), 201)
    # All the news so far could have come from visits, and the later two have yet to have theirs.
    assert warned_of("interim-report/closed", now=True) == []

    for name in secondary:
        ok(trial.outcome("P004", 1, days=15, outcome=name), 201)
    assert warned_of("interim-report/closed", now=True) == ["death"]
    report = ClosedReport.model_validate(ok(trial.get("interim-report/closed", now=True)))
    page = as_html(document_of(report))
    assert "1 of the 4 participants have no event" in page and "Log-rank p" in page

    ok(trial.outcome("P003", 0, days=20, outcome="death"), 201)
    trial.complete()
    assert warned_of("report") == ["told"]
    trial.verifies()


def test_the_overdue_list_has_those_whose_follow_up_is_stale(api, go_to):
    trial = trial_of(api, SURVIVAL | {"due_after_days": 365}, people=6)
    go_to(89)
    assert trial.every("overdue") == []
    go_to(370)
    for participant, value, days in [(1, 1, 5), (2, 0, 365), (3, 0, 30), (4, 0, 350)]:
        ok(trial.outcome(f"P00{participant}", value, days=days), 201)
    ok(trial.correct("status", "P005", status="lost_to_follow_up"))

    stale = [(person["id"], person.get("followed_days")) for person in trial.every("overdue")]
    assert stale == [("P003", 30), ("P004", 350), ("P006", None)]
    open_report = ok(trial.get("interim-report/open"))
    assert (open_report["total"]["overdue"], open_report["events"]["events"]) == (3, 1)
    notes = ok(trial.post("complete?dry_run=true", reason="Enough."))["notes"]
    assert (
        "P003, P004, P006" in next(x for x in notes if x["code"] == "follow-up-overdue")["detail"]
    )


def test_the_trail_has_a_level_s_own_text_and_a_pharmacist_sees_no_days(sqlite_api):
    scale = trial_of(sqlite_api, RANKIN | {"levels": ["1", "2", "3"]})
    assert ok(scale.outcome("P001", 3), 201)["value"] == "3"
    ok(scale.outcome("P001", "3"))
    [entry] = [each for each in scale.every("audit") if each["action"] == "outcome-recorded"]
    assert entry["new"]["value"] == "3"

    trial = trial_of(sqlite_api, COUNT)
    for days in (77, 88):
        ok(trial.outcome("P001", 0, days=days), 201)
    assert "days" not in str(trial.seen_by("pharmacist").person("P001"))
