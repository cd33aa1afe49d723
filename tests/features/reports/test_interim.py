"""The open and closed parts, and the overdue list."""

from dataclasses import replace

import pytest

from app.features.progress.overdue import OutcomeDeadline
from app.features.reports.interim import build_open_report
from tests.features.reports.histories import NOW, render, run_trial
from tests.support.api import invalid, ok, refused
from tests.support.people import set_value

OPEN, CLOSED = "interim-report/open", "interim-report/closed"


def overdue(trial, **query):
    return [person["id"] for person in ok(trial.get("overdue", **query))["items"]]


@pytest.fixture
def trial(api):
    """Stage 2 is open. Of stage 1, A has an outcome, B and C have none, and D withdrew."""
    trial = api.trial(stage_close="manual", sites=["Leeds", "Oslo", "Lima"], blinded=True)
    for name, site in {"A": "Leeds", "B": "Leeds", "C": "Oslo", "D": "Oslo"}.items():
        ok(trial.enrol(name, site=site), 201)
    ok(trial.outcome("A", 1), 201)
    ok(trial.correct("status", "D", status="withdrawn"))
    assert overdue(trial) == []
    ok(trial.close(1), 201)
    ok(trial.enrol("E", "M", site="Oslo"), 201)
    return trial


@pytest.mark.any_database
def test_the_open_part_counts_by_stage_site_and_stratum(trial):
    def table(rows):
        columns = "enrolled", "received", "not_yet_due", "overdue", "not_expected"
        return [[row[column] for column in columns] for row in rows]

    report = ok(trial.seen_by("pharmacist").get(OPEN))
    assert table([report["total"]]) == [[5, 1, 1, 2, 1]]
    assert table(report["stages"]) == [[4, 1, 0, 2, 1], [1, 0, 1, 0, 0], [0] * 5]
    assert table(report["sites"]) == [[2, 1, 0, 1, 0], [3, 0, 1, 1, 1], [0] * 5]
    assert table(report["strata"]) == [[4, 1, 0, 2, 1], [1, 0, 1, 0, 0]]
    assert "5 of the 60 planned" in report["finding"]


def test_the_overdue_list_is_paged_and_keeps_to_the_callers_sites(trial):
    assert [person["id"] for person in trial.every("overdue", limit=1)] == ["B", "C"]
    [listed] = ok(trial.seen_by("coordinator", sites=["Oslo"]).get("overdue"))["items"]
    assert listed.pop("enrolled_at")
    assert listed == {"id": "C", "site": "Oslo", "stage": 1, "due_by_stage": 1, "due_at": None}
    refused(trial.seen_by("pharmacist").get("overdue"), 403, "forbidden")


def test_overdue_follows_the_usual_delay_or_the_one_asked_for(trial):
    assert overdue(trial, due_within=1) == []
    invalid(trial.get("overdue", due_within=-1), "due_within")
    ok(trial.outcome("B", 1), 201)
    assert overdue(trial) == ["C"]
    ok(trial.outcome("D", 1), 201)
    assert (overdue(trial), ok(trial.get(OPEN))["due_within"]) == ([], 1)
    ok(trial.close(2), 201)
    assert (overdue(trial), overdue(trial, due_within=0)) == (["C"], ["C", "E"])
    trial.complete()
    assert overdue(trial) == ["C", "E"]


def test_the_open_part_is_the_same_whatever_the_arms_and_the_values():
    history = run_trial(sites=["Leeds", "Oslo"])
    others = [replace(p, arm=0, probability=0.3) for p in history.people]
    for other in others:
        set_value(other, 7.0)
    deadline = OutcomeDeadline(history.state, 0, "", NOW)
    real, other = (build_open_report(people, deadline) for people in (history.people, others))
    assert real == other
    for text in real.model_dump_json(), render(real, "html").decode():
        assert "zinc" not in text
        assert "placebo" not in text


@pytest.mark.slow
def test_the_closed_part_shows_a_stored_interim_to_the_statistician_and_is_logged(sqlite_api):
    trial = sqlite_api.trial({"analysis": {"stopping": {"spending": "pocock"}}})
    refused(trial.get(CLOSED), 404, "interim-not-found")
    trial.fill(41)
    refused(trial.get(CLOSED, stage=3), 404, "interim-not-found", "stage")
    entries = trial.state()["audit"]["entries"]
    others = trial.seen_by("coordinator", "monitor", "pharmacist")
    for ending in "", ".html", ".pdf":
        refused(others.get(CLOSED + ending), 403, "forbidden")
        assert others.get(OPEN + ending).status_code == 200
        assert trial.get(CLOSED + ending).status_code == 200
    assert trial.state()["audit"]["entries"] == entries + 3

    for stage, report in (2, ok(trial.get(CLOSED))), (1, ok(trial.get(CLOSED, stage=1))):
        assert report["interim"] == ok(trial.get(f"interims/{stage}"))
        assert len(report["looks"]) == len(report["allocation"]) == stage
        assert report["open"]["total"]["enrolled"] == 41
        assert report["finding"].startswith(f"At the close of stage {stage}, the stopping rule")
