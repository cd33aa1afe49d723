import pytest

from tests.support.api import invalid, ok
from tests.support.console import Reader

pytestmark = pytest.mark.any_database

FIRST = {"consent": "They consent", "adult": "They are 18 or over", "well": "They are well"}
SECOND = {"teen": "They are 16 or over", "well": "They can walk", "Consent": "They consent"}
WHY = {"reason": "Recruitment is slow."}


def yes_to(questions):
    return dict.fromkeys(questions, True)


def codes(reply):
    return [note["code"] for note in reply["notes"]]


@pytest.mark.slow
def test_new_enrolments_answer_the_new_questions_and_earlier_ones_stand(api):
    trial = api.trial(eligibility=FIRST)
    first = ok(trial.enrol("1", eligibility=yes_to(FIRST)), 201)
    invalid(trial.post("amendments", id="1", eligibility=FIRST, **WHY))
    amendment = ok(trial.post("amendments", id="1", eligibility=SECOND, **WHY), 201)
    assert amendment["summary"] == (
        "The eligibility question “They are 18 or over” was removed. The eligibility question "
        "“They are 16 or over” was added. The eligibility question “They are well” became “They "
        "can walk”."
    )
    assert codes(amendment) == ["eligibility-changed"]
    assert ok(trial.post("amendments", id="1", eligibility=SECOND, **WHY)) == amendment
    assert list(trial.state()["eligibility"]) == ["consent", "well", "teen"]

    assert ok(trial.enrol("1", eligibility=yes_to(FIRST))) == first
    invalid(trial.enrol("1", eligibility=yes_to(FIRST) | {"well": False}), "eligibility.well")
    invalid(trial.enrol("2", eligibility=yes_to(FIRST)), "eligibility.adult", "eligibility.teen")
    ok(trial.enrol("2", eligibility=yes_to(SECOND)), 201)
    counts = {"not_eligible": 4, "declined": 0, "other": 0, "criteria": {"adult": 3, "teen": 1}}
    ok(trial.post("screening", **counts))

    ok(trial.post("amendments", id="2", eligibility={}, **WHY), 201)
    ok(trial.enrol("3"), 201)
    entries = [x["new"] for x in trial.every("audit") if x["action"] == "participant-enrolled"]
    answered = [sorted(entry.get("eligibility", ())) for entry in entries]
    assert answered == [["adult", "consent", "well"], ["consent", "teen", "well"], []]

    ok(trial.post("stop", reason="Enough."))
    invalid(trial.post("amendments", id="3", eligibility=FIRST, **WHY), "eligibility")
    trial.complete()
    assert "“They are 16 or over” was added" in trial.get("report.html").text
    trial.verifies()


def test_after_results_were_read_it_puts_the_error_rate_at_risk(api):
    trial = api.trial(stage_close="manual")
    trial.fill(4)
    ok(trial.close(1), 201)
    ok(trial.get("interims/1"))
    amendment = ok(trial.post("amendments", id="1", eligibility=FIRST, **WHY), 201)
    assert "error-rate-not-assured" in codes(amendment)
    # To send the same questions again, beside another change, changes none of them.
    harm = {"add_secondary": {"bleed": {"type": "binary", "better": "lower"}}}
    amendment = ok(trial.post("amendments", id="2", eligibility=FIRST, **harm, **WHY), 201)
    assert codes(amendment) == ["secondary-added"]


def test_the_console_gives_a_changed_question_a_new_name(api):
    trial = api.trial(eligibility={"q2": "They consent", "adult": "They are 18 or over"})
    reader = Reader(api)
    path = f"trials/{trial.id}/amend"
    unchanged = {"eligibility": "They consent\r\nThey are 18 or over"}
    assert "at least one thing" in reader.review(path, WHY | unchanged).text
    reader.do(path, WHY | {"eligibility": "They consent\r\nThey are 16 or over"})
    assert trial.state()["eligibility"] == {"q2": "They consent", "q3": "They are 16 or over"}
    assert "questions are now “They consent”" in reader.get(f"trials/{trial.id}/trail").text
    reader.do(path, WHY | {"remove_eligibility": "on"})
    assert trial.state()["eligibility"] == {}
