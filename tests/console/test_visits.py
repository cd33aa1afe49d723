"""Readouts, secondary outcomes, deviations and counts of people screened, in the console."""

import secrets
from datetime import UTC, datetime, timedelta

import pytest

from app.common import clock
from tests.support.api import Trial, ok
from tests.support.console import Reader
from tests.support.outcome_types import COUNT, NONE

VISITS = {
    "outcome": {
        "type": "continuous",
        "better": "lower",
        "name": "Pain",
        "due_after_days": 180,
        "readouts": {"week_6": {"name": "Early pain", "due_after_days": 42}},
    },
    "secondary": {
        "bleed": {"type": "binary", "better": "lower", "safety": True},
        "falls": COUNT | {"name": "Falls"},
        "grade": {"type": "ordinal", "levels": ["3", "5", "9"], "better": "lower"},
    },
}
NEW_TRIAL = {
    "practice": "practice",
    "blinded": "no",
    "design.arms": "usual care\nexercise",
    "design.outcome.type": "binary",
    "design.outcome.better": "lower",
    "design.stages": "40, 40",
}
BLEED = {"secondary1.type": "binary", "secondary1.key": "bleed", "secondary1.better": "lower"}


@pytest.fixture
def reader(sqlite_api):
    return Reader(sqlite_api)


@pytest.fixture
def trial(sqlite_api, monkeypatch):
    """Its one participant, A, was randomized 50 days ago."""
    with monkeypatch.context() as earlier:
        then = datetime.now(UTC) - timedelta(days=50)
        earlier.setattr(clock, "now", lambda: then)
        trial = sqlite_api.trial(VISITS)
        ok(trial.enrol("A"), 201)
    return trial


def record_of(reader, trial):
    return reader.get(f"trials/{trial.id}/participant", id="A")


def link_in(page, *parts):
    [link] = [link for link in page.links if all(part in link for part in parts)]
    return link


def test_each_visit_is_recorded_corrected_and_taken_back_from_the_table(reader, trial):
    def do(task, name, **answers):
        link = link_in(record_of(reader, trial), f"/{task}?", f"outcome={name}")
        return reader.do(link, **answers)

    assert "Early pain (readout) Overdue since" in record_of(reader, trial).text
    assert "Pain (primary outcome) Due" in record_of(reader, trial).text
    assert "Early pain (readout) is recorded for A." in do("outcome", "week_6", value="44").text
    do("outcome", "bleed", value="1")
    do("outcome", "grade", value="9")
    do("correct-outcome", "grade", value="5", reason="A slip.")
    do("retract-outcome", "bleed", reason="Not theirs.")
    do("correct-outcome", "bleed", value="0", reason="Theirs after all.")

    person = trial.person("A")
    values = {name: x["value"] for name, x in (person["readouts"] | person["secondary"]).items()}
    assert (person["outcome"], values) == (None, {"week_6": 44, "bleed": 0, "grade": "5"})
    history = record_of(reader, trial).text
    assert "grade (secondary outcome) corrected: from 9 to 5." in history
    assert "bleed (safety outcome) taken back: it was Yes." in history


def test_a_value_is_never_taken_for_the_primary_outcome_unasked(reader, trial):
    path = f"trials/{trial.id}/outcome"
    question = reader.get(path)
    assert "Which one is it?" in question.text and "value" not in question.values

    review = reader.review(link_in(question, "primary=yes"), participant="A", value="44")
    assert "Check the visit. Today is day 50" in review.text
    action, values = review.forms[-1]
    for other_choice in "", "outcome=week_6":
        reader.http.post(action.replace("primary=yes", other_choice), data=values)
    assert trial.person("A")["outcome"] is None and "readouts" not in trial.person("A")

    on_time = reader.review(link_in(question, "week_6"), participant="A", value="44")
    assert "Check the visit" not in on_time.text


def test_a_secondary_count_keeps_its_reports(reader, trial):
    for events, days in (1, 10), (3, 20), (4, 30):
        ok(trial.outcome("A", events, days=days, outcome="falls"), 201)
    record = record_of(reader, trial)
    assert "3 events by day 20" in record.text.partition("Follow-up: Falls")[2].split("History")[0]
    form = reader.get(link_in(record, "correct-outcome"))
    review = reader.send(form, value="2", days="30", reason="Counted twice.")
    assert "Earlier reports that go too 3 events by day 20 Reason" in review.text


def test_a_pharmacist_sees_no_visit_and_no_deviation(sqlite_api, trial):
    ok(trial.outcome("A", 2, days=20, outcome="falls"), 201)
    ok(trial.post("deviations", id="D1", participant="A", reason="Took aspirin."), 201)
    seen = {
        role: record_of(Reader(sqlite_api.with_roles(role)), trial).text
        for role in ("monitor", "pharmacist")
    }
    for words in "Visits", "Falls", "2 events", "Deviation", "aspirin", "Overdue":
        assert words in seen["monitor"] and words not in seen["pharmacist"]


def test_the_dashboard_leads_to_those_who_are_overdue_until_they_die(reader, trial):
    dashboard = reader.get(f"trials/{trial.id}/dashboard")
    overdue = link_in(dashboard, "outcome=week_6")
    assert "Was due A" in reader.get(overdue).text
    assert "for nobody" in reader.get(link_in(dashboard, "primary=yes")).text

    answers = {"participant": "A", "status": "died", "reason": "The hospital told us."}
    review = reader.review(f"trials/{trial.id}/change-status", answers)
    assert "not an outcome" in review.text
    reader.send(review)
    assert "for nobody" in reader.get(overdue).text
    assert "Do not dispense" in record_of(reader, trial).text


def test_a_trial_with_no_primary_outcome_takes_secondary_ones(sqlite_api, reader):
    secondary = {"bleed": VISITS["secondary"]["bleed"]}
    design = {"outcome": NONE, "secondary": secondary, "allocation": {"objective": "equal"}}
    trial = sqlite_api.trial(design)
    ok(trial.enrol("A"), 201)
    question = reader.get(link_in(reader.get(f"trials/{trial.id}"), f"{trial.id}/outcome"))
    reader.do(link_in(question, "/outcome?"), participant="A", value="1")
    assert "bleed (safety outcome) Yes" in record_of(reader, trial).text
    assert "for nobody" in reader.get(f"trials/{trial.id}/overdue").text
    assert "An outcome is recorded" in reader.get(f"trials/{trial.id}/events/add-webhook").text
    assert "follow_up_stages" in reader.get(f"trials/{trial.id}/amend").values
    trial.complete()
    assert "Supplement" in reader.get(f"trials/{trial.id}/reports").text


def test_a_deviation_reuses_earlier_words_and_can_be_taken_back(reader, trial):
    path = f"trials/{trial.id}/deviation"
    reader.do(path, participant="A", words="Missed\ndoses", excludes="no")
    again = {"participant": "A", "earlier": "Missed doses", "excludes": "yes"}
    assert "but not both" in reader.review(path, again, words="Other words").text
    review = reader.review(path, again)
    for _ in range(2):
        reader.send(review)
    first, second = trial.every("deviations")
    assert (first["excludes"], second["excludes"]) == (False, True)
    assert "in these words already" in reader.review(path, again).text

    listing = reader.get(f"trials/{trial.id}/deviations")
    reader.do(link_in(listing, first["id"]), verdict="excludes", reason="The review said so.")
    reader.do(link_in(listing, second["id"]), verdict="retracted", reason="Entered twice.")
    [standing] = trial.person("A")["deviations"]
    assert (standing["id"], standing["excludes"]) == (first["id"], True)
    trail = reader.get(f"trials/{trial.id}/trail").text
    assert (
        f"{first['id']} now leaves them out" in trail and f"{second['id']} is taken back" in trail
    )


def test_a_site_s_totals_start_from_the_present_ones(sqlite_api):
    trial = sqlite_api.trial(sites=["Leeds", "York"], eligibility={"adult": "Over 18?"})
    reader = Reader(sqlite_api.with_roles("coordinator", "monitor", sites=["York"]))
    listing = reader.get(f"trials/{trial.id}/count-screened", site="Leeds")
    assert "Leeds" not in listing.text
    york = link_in(listing, "count-screened")
    reader.do(york, {"not_eligible": "12", "declined": "5", "criteria.adult": "3"})

    form = reader.get(york)
    assert (form.values["not_eligible"], form.values["criteria.adult"]) == ("12", "3")
    assert "changes nothing" in reader.send(form).text
    assert "Declined : The site's total is 5 already" in reader.send(form, declined="2").text
    review = reader.send(form, declined="2", reason="Three joined after all.")
    assert "Declined 2, in place of 5" in review.text
    reader.send(review)
    assert "York 12 2 0" in reader.get(f"trials/{trial.id}/screening").text
    assert "at York, 12 not eligible, 2 declined" in reader.get(f"trials/{trial.id}/trail").text


def test_the_form_for_a_new_trial_takes_every_kind_of_outcome(sqlite_api, reader):
    answers = NEW_TRIAL | BLEED | {"id": f"form-{secrets.token_hex(4)}"}
    answers |= {"design.outcome.if_missing": "Yes", "secondary1.safety": "on"}
    answers |= {"readout1.type": "like", "readout1.key": "week_6", "readout1.due_after_days": "42"}
    reader.do("new-trial", answers)
    design = Trial(sqlite_api, answers["id"]).state()["design"]
    assert design["outcome"]["if_missing"] == 1
    assert design["outcome"]["readouts"] == {"week_6": {"due_after_days": 42}}
    assert design["secondary"] == {"bleed": {"type": "binary", "better": "lower", "safety": True}}
    assert "In files and the API: week_6" in reader.get(f"trials/{answers['id']}/design").text


@pytest.mark.parametrize(
    ("answers", "problem"),
    [
        ({"secondary1.key": "bleed"}, "Secondary outcome 1 : Choose its type"),
        (BLEED | {"secondary1.key": ""}, "1: short name : Fill this in"),
        (BLEED | {"secondary1.key": "site"}, "1: short name : A baseline variable has this name"),
        (BLEED | {"secondary1.better": "longer"}, "1: which is better? : For an outcome"),
        (
            BLEED | {name.replace("1", "2"): answer for name, answer in BLEED.items()},
            "2: short name : Another has this name",
        ),
        ({"design.outcome.if_missing": "maybe"}, "is missing : Type yes or no."),
    ],
    ids=lambda given: given if isinstance(given, str) else "",
)
def test_a_mistake_is_given_to_the_outcome_that_has_it(reader, answers, problem):
    page = reader.review("new-trial", NEW_TRIAL | answers, id="mistaken")
    assert page.status == 422 and problem in page.text


def test_the_simulation_form_asks_about_each_readout(reader, trial):
    answers = {"arm0.mean": "50", "arm0.sd": "10", "arm1.mean": "45", "arm1.sd": "10"}
    answers |= {"scenarios.expected.recruitment_per_month": "20", "readout0.effect_share": "0.5"}
    path = f"trials/{trial.id}/simulate"
    refusal = reader.review(path, answers)
    assert refusal.status == 422 and "Early pain: correlation with the outcome :" in refusal.text
    review = reader.review(path, answers | {"readout0.correlation": "0.6"})
    assert "correlation with the outcome 0.6" in review.text and "reviewed" in review.values


@pytest.mark.slow
def test_the_results_by_arm_tell_of_the_readouts(reader, trial):
    ok(trial.outcome("A", 44, outcome="week_6"), 201)
    ok(trial.close(1), 201)
    results = reader.send(reader.get(f"trials/{trial.id}/results"))
    assert "Early pain (day 42)" in results.text.partition("Early readouts")[2]


@pytest.mark.slow
def test_a_closed_report_on_any_day_is_a_reading_that_added_outcomes_survive(sqlite_api, reader):
    trial = sqlite_api.trial({"stages": [20], "follow_up_stages": 0})
    trial.fill(8)
    here = f"trials/{trial.id}"
    entries = trial.state()["audit"]["entries"]
    review = reader.get(f"{here}/closed-report-now")
    assert "reading of results" in review.text and "zinc" not in review.text
    assert trial.state()["audit"]["entries"] == entries

    page = reader.send(review)
    assert "CONFIDENTIAL" in page.text and "zinc" in page.text
    assert reader.send(review, form="pdf").reply.content.startswith(b"%PDF")
    assert (trial.state()["audit"]["entries"], trial.state()["stage"]) == (entries + 2, 1)

    reader.do(f"{here}/amend", BLEED, reason="The committee asked.")
    assert list(trial.state()["design"]["secondary"]) == ["bleed"]
    trail = reader.get(f"{here}/trail").text
    assert "bleed (secondary outcome) is added" in trail and "no error rate at risk" in trail
    ok(trial.outcome("P001", 0, outcome="bleed"), 201)
    assert '<tr class="subheading">' in reader.send(review).reply.text
