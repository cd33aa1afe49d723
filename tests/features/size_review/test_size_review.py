"""The size review over the API and in the console, and the amendment that it offers."""

import pytest

from tests.support.api import from_now, invalid, ok, refused
from tests.support.console import Reader

pytestmark = pytest.mark.any_database


def started(api, design=None, **settings):
    """Twelve people, whose outcomes have an SD of 10."""
    trial = api.trial({"factors": {}, "stages": [8, 20, 20]} | (design or {}), **settings)
    for number in range(12):
        ok(trial.post("participants", id=f"P{number}"), 201)
        ok(trial.outcome(f"P{number}", (-1) ** number * 10 * (11 / 12) ** 0.5), 201)
    return trial


def codes(review):
    return [note["code"] for note in review["notes"]]


def amend(trial, review):
    return ok(trial.post("amendments", id="1", reason="The review.", **review["amendment"]), 201)


def test_a_review_reads_no_result_and_its_amendment_is_taken_as_it_is(api):
    trial = started(api, blinded=True)
    audit = trial.state()["audit"]
    review = ok(trial.get("size-review", effect=5, power=0.8))
    assert (review["needed"], review["amendment"]) == (126, {"stages": [8, 59, 59]})
    assert trial.state()["audit"] == audit

    smaller = ok(trial.get("size-review", effect=30))
    assert smaller["amendment"] == {"stages": [8, 4], "follow_up_stages": 1}
    assert "too-soon-to-shrink" in codes(smaller)
    ok(
        trial.api.post(
            f"{trial.path}/amendments?dry_run=true",
            json={"id": "0", "reason": "Try.", **smaller["amendment"]},
        )
    )

    assert amend(trial, review)["results_read"] is False
    again = ok(trial.get("size-review", effect=5, power=0.8))
    assert again["amendment"] is None and "size-stands" in codes(again)
    assert "cannot-amend" in codes(ok(trial.get("size-review", effect=0.01)))

    assert ok(trial.seen_by("monitor").get("size-review", effect=5, power=0.8)) == again
    refused(trial.seen_by("pharmacist").get("size-review", effect=5), 403, "forbidden")
    refused(
        trial.seen_by("coordinator", sites=["a"]).get("size-review", effect=5), 403, "forbidden"
    )
    invalid(trial.get("size-review"), "effect")
    invalid(trial.get("size-review", effect="nan", power=80), "effect", "power")
    invalid(trial.get("size-review", effect=5, follow_up_days=30), "follow_up_days")

    ok(trial.post("stop", reason="No money."))
    stopped = ok(trial.get("size-review", effect=5))
    assert stopped["amendment"] is None and "cannot-amend" in codes(stopped)
    trial.complete()
    refused(trial.get("size-review", effect=5), 409, "trial-complete")


def test_a_trial_with_nothing_to_go_by_is_refused(api):
    refused(api.trial().get("size-review", effect=5), 409, "too-few-outcomes")
    trial = api.trial({"outcome": {"type": "none"}, "allocation": {"objective": "equal"}})
    refused(trial.get("size-review", effect=5), 409, "no-size-to-review")


def test_reopening_a_calendar_trial_leaves_the_dates_to_the_user(api):
    ends = [from_now(days=days) for days in (1, 2, 3)]
    design = {"stages": [12], "follow_up_stages": 1}
    trial = started(api, design, stage_close="calendar", stage_ends=ends[:2])
    assert "stage-ends-stay" in codes(ok(trial.get("size-review", effect=5)))
    ok(trial.close(1), 201)
    review = ok(trial.get("size-review", effect=5, power=0.8))
    assert review["amendment"] == {"stages": [12, 114]} and "stage-ends-needed" in codes(review)
    amend(trial, {"amendment": review["amendment"] | {"stage_ends": ends}})


def test_the_console_leads_from_the_review_to_more_people_and_events(api):
    outcome = {"type": "time_to_event", "better": "longer", "planned_events": 30}
    trial = api.trial({"outcome": outcome, "factors": {}})
    for number in range(12):
        ok(trial.post("participants", id=f"P{number}"), 201)
        ok(trial.outcome(f"P{number}", number % 2, days=0.5), 201)
    review = ok(trial.get("size-review", effect=0.5, follow_up_days=1))
    assert review["amendment"]["planned_events"] == review["events_needed"] == 88

    reader, page = Reader(api), f"trials/{trial.id}/size-review"
    assert "names no effect" in reader.get(page, effect="").text
    shown = reader.get(page, effect="0,5", follow_up_days="1")
    assert f"needs {review['needed']} participants and 88 events" in shown.text
    shown.forms.pop()
    assert "The amendment is made" in reader.send(reader.send(shown)).text
    design = trial.state()["design"]
    assert (sum(design["stages"]), design["outcome"]["planned_events"]) == (review["needed"], 88)

    coordinator = Reader(api.with_roles("coordinator"))
    assert "statistician can make it" in coordinator.get(page, effect="0.4").text


def test_a_review_warns_that_its_amendment_would_follow_a_reading_of_results(api):
    trial = started(api)
    assert "results-were-read" not in codes(ok(trial.get("size-review", effect=5)))
    ok(trial.get("interims/1"))
    review = ok(trial.get("size-review", effect=5))
    assert "results-were-read" in codes(review)
    assert amend(trial, review)["results_read"] is True


def test_a_review_warns_that_a_restored_trial_may_lack_people(api):
    trial = started(api)
    ok(trial.post("restore", reason="The disk failed."))
    assert codes(ok(trial.get("size-review", effect=5)))[0] == "recovery-not-ended"
