"""A review shows what will happen, acts on nothing else, and tells done from nothing changed."""

import pytest

from app.console.pages.menus import TRIAL_MENUS
from app.console.task import FormTask
from app.features.trials import service as trials
from tests.support.api import ok
from tests.support.console import Reader
from tests.support.kits import kit_list, kit_trial, kits_of

WHY = {"reason": "The committee's advice."}
THREE_ARMS = {"arms": ["placebo", "zinc", "iron"]}


def offers_nothing(page):
    return "changes nothing" in page.text and "reviewed" not in page.values


def test_an_amendment_is_not_made_on_other_figures_than_were_reviewed(api):
    trial = api.trial({"stages": [20, 20]})
    reader = Reader(api)
    review = reader.review(f"trials/{trial.id}/amend", WHY, id="A", stages="20, 40")
    assert "rose from 40 to 60" in review.text
    ok(trial.post("amendments", id="B", stages=[20, 120], **WHY), 201)
    again = reader.send(review)
    assert again.status == 409 and "fell from 140 to 60" in again.text
    assert trial.state()["design"]["stages"] == [20, 120]


@pytest.mark.parametrize(("page", "answers"), [("amend", {"drop.iron": "on"}), ("close-stage", {})])
def test_a_review_of_one_stage_never_closes_the_next(sqlite_api, page, answers):
    trial = sqlite_api.trial(THREE_ARMS | {"stages": [20] * 4})
    reader = Reader(sqlite_api)
    trial.fill(3)
    review = reader.get(f"trials/{trial.id}/{page}")
    if answers:
        review = reader.send(review, answers | WHY)
    ok(trial.close(1), 201)
    assert reader.send(review).status == 409
    assert trial.state()["stage"] == 2


def test_a_change_between_the_last_check_and_the_act_voids_the_review(api, monkeypatch):
    trial = api.trial()
    reader = Reader(api)
    review = reader.review(f"trials/{trial.id}/stop", WHY)
    stop = trials.stop

    def stop_after_an_enrolment(context, reason):
        if context.commits:
            trial.enrol("Late")
        return stop(context, reason)

    monkeypatch.setattr(trials, "stop", stop_after_an_enrolment)
    assert reader.send(review).status == 409
    assert trial.state()["status"] == "enrolling"


def test_no_form_can_step_around_the_binding():
    tasks = [page for pages in TRIAL_MENUS.values() for page in pages if issubclass(page, FormTask)]
    assert len(tasks) > 15
    for task in tasks:
        assert (task.act, task._perform_as_reviewed) == (
            FormTask.act,
            FormTask._perform_as_reviewed,
        )


def test_doing_it_again_says_that_nothing_changes(sqlite_api):
    trial = sqlite_api.trial()
    reader = Reader(sqlite_api)
    trial.fill(1)
    withdrawal = {"participant": "P001", "status": "withdrawn"}
    for page, answers in ("change-status", withdrawal), ("pause", {}), ("stop", {}):
        path = f"trials/{trial.id}/{page}"
        left_open = reader.get(path)
        colleagues = reader.review(path, answers | WHY)
        reader.do(path, answers | WHY)
        entries = trial.state()["audit"]["entries"]
        assert offers_nothing(reader.send(left_open, answers | WHY))
        assert "changes nothing" in reader.send(colleagues).text
        assert trial.state()["audit"]["entries"] == entries


def test_after_a_stop_randomize_says_why_and_keeps_only_answers_that_were_sent(sqlite_api):
    trial = sqlite_api.trial()
    reader = Reader(sqlite_api)
    path = f"trials/{trial.id}/randomize"
    left_open = reader.get(path)
    reader.do(f"trials/{trial.id}/stop", WHY)
    reopened = reader.get(path)
    assert "Enrolment has ended." in reopened.text and "id" not in reopened.values
    refused = reader.send(left_open, {"id": "A", "covariates.sex": "F"})
    assert (refused.status, refused.values["id"]) == (409, "A")


@pytest.mark.parametrize(
    ("blinded", "reason", "named"),
    [
        (True, "NERINEX  forte was better than placebo.", "“placebo” and “Nerinex forte”"),
        (True, "Arm A did harm.", "“A”"),
        (True, "It was a lack of placebos.", None),
        (False, "Worse than placebo.", None),
    ],
)
def test_a_reason_that_names_an_arm_of_a_blinded_trial_is_warned_of(
    sqlite_api, blinded, reason, named
):
    design = {"arms": ["placebo", "A"], "arm_labels": {"A": "Nerinex forte"}}
    trial = sqlite_api.trial(design, blinded=blinded)
    review = Reader(sqlite_api).review(f"trials/{trial.id}/stop", reason=reason)
    assert "reviewed" in review.values
    assert ("Your words name" in review.text) == bool(named)
    assert not named or f"Your words name {named}," in review.text


def test_the_second_nurse_is_told_who_was_first(sqlite_api):
    trial = sqlite_api.trial()
    first = Reader(sqlite_api.with_roles("coordinator", name="Night nurse"))
    second = Reader(sqlite_api.with_roles("coordinator"))
    person = {"id": "A", "covariates.sex": "F"}
    review = second.review(f"trials/{trial.id}/randomize", person)
    first.do(f"trials/{trial.id}/randomize", person)
    assert "Night nurse did it" in second.send(review).text


def test_a_correction_shows_the_present_value_and_can_clear_the_date(sqlite_api):
    trial = sqlite_api.trial()
    reader = Reader(sqlite_api)
    trial.fill(1, outcomes=0)
    ok(trial.outcome("P001", 4.5, observed_at="2027-07-01"), 201)
    form = reader.get(f"trials/{trial.id}/correct-outcome", participant="P001")
    assert "It is now 4.5, measured on 1 Jul 2027" in form.text
    assert offers_nothing(reader.send(form, WHY, observed_at="2027-07-01"))
    review = reader.send(form, WHY, observed_at="")
    assert "No date" in review.text
    reader.send(review)
    assert trial.person("P001")["outcome"]["observed_at"] is None


def test_an_upload_shows_its_rows_and_lets_the_columns_be_chosen(sqlite_api):
    trial = sqlite_api.trial()
    reader = Reader(sqlite_api)
    trial.fill(2, outcomes=0)
    ok(trial.correct("status", "P002", status="withdrawn"))
    form = reader.review(f"trials/{trial.id}/upload", file="Code,Pain,Ward\nP001,4,a\nP002,5,b")
    assert form.status == 422 and "the list “Column of ids”" in form.text
    assert '<option value="Pain"' in form.reply.text

    review = reader.send(form, {"use.participant": "Code", "use.value": "Pain"})
    assert "Code Ids Pain Outcomes Ward Not read" in review.text
    assert "2 P001 4 New 3 P002 (Withdrew) 5 New" in review.text
    assert "who have withdrawn" in review.text
    assert "2 new outcomes" in reader.send(review).text


def test_a_kit_list_s_review_shows_where_each_kit_goes(sqlite_api):
    trial = kit_trial(sqlite_api, count=0)
    reader = Reader(sqlite_api)
    file = "Kit No.,Arm,Held by,Status\nK1,zinc,north,OK\nK2,zinc,south,Damaged"
    form = reader.review(f"trials/{trial.id}/load-kits", file=file)
    assert "set the list “Column of sites” to “Held by”" in form.text
    review = reader.send(form, {"use.site": "Held by"})
    assert "north 1 0 K1 south 0 1 K2" in review.text
    review = reader.send(form, {"use.site": "(no column)"})
    assert "The depot 1 1 K1, K2" in review.text


def test_a_move_s_review_shows_an_expired_kit_and_one_from_another_site(sqlite_api):
    trial = kit_trial(sqlite_api, count=0)
    ok(trial.post("kits", kits=kit_list(1, expires_on="2020-01-31")), 201)
    code = next(iter(kits_of(trial)))
    review = Reader(sqlite_api).review(f"trials/{trial.id}/move-kits", codes=code, site="south")
    assert f"Expired, and so never given: '{code}'" in review.text
    assert f"Taken out of the stock at north: '{code}'" in review.text


def test_an_upload_s_review_names_options_and_columns_as_the_form_does(sqlite_api):
    trial = sqlite_api.trial()
    trial.fill(2, outcomes=0)
    file = "participant,outcome,date,visit\nP001,4,2031-01-02,last\nP002,5,2031-01-02,first"
    answers = {"read.where": "visit=last"}
    review = Reader(sqlite_api).review(f"trials/{trial.id}/upload", answers, file=file)
    assert "do not match “Only rows where”" in review.text
    assert "`" not in review.text and "observed_at" not in review.text


def test_a_review_of_one_quarantine_never_lifts_the_next(sqlite_api):
    trial = kit_trial(sqlite_api, count=1)
    kits = {"codes": list(kits_of(trial))[:1], **WHY}
    ok(trial.post("kits/quarantine", **kits))
    reader = Reader(sqlite_api)
    review = reader.review(f"trials/{trial.id}/release-kits", WHY, codes=kits["codes"][0])
    ok(trial.post("kits/release", **kits))
    ok(trial.post("kits/quarantine", **kits))
    assert reader.send(review).status == 409
    assert kits_of(trial)[kits["codes"][0]]["status"] == "quarantined"


def test_a_replacement_that_cannot_be_made_has_no_review(sqlite_api):
    trial = kit_trial(sqlite_api)
    reader = Reader(sqlite_api)
    path = f"trials/{trial.id}/replace-kit"
    trial.fill(2, outcomes=0, site="north")
    ok(trial.correct("status", "P001", status="withdrawn"))
    assert "no longer to be treated" in reader.review(path, WHY, participant="P001").text
    ok(trial.post("restore", **WHY))
    assert "no kit can be given" in reader.review(path, WHY, participant="P002").text
    assert "restored from a backup" in reader.get(f"trials/{trial.id}").text
