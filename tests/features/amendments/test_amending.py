"""Amendments through the API. Every trial here must still verify."""

import copy
from datetime import UTC, datetime, timedelta

import pytest

from app.common import clock
from tests.support import robust
from tests.support.api import BINARY, import_export, invalid, ok, protocol, refused
from tests.support.bundles import first, rehash, verify_bundle

POCOCK = {"analysis": {"stopping": {"spending": "pocock"}}}
START = datetime(2030, 1, 1, tzinfo=UTC)


def amend(trial, name="1", dry_run=False, **terms):
    body = {"id": name, "reason": "The funder asked.", **terms}
    return trial.api.post(f"{trial.path}/amendments", json=body, params={"dry_run": dry_run})


def codes(reply):
    return {note["code"] for note in reply["notes"]}


def finish(trial):
    trial.complete()
    trial.verifies()
    bundle = ok(trial.get("bundle"))
    assert verify_bundle(bundle).difference is None
    return bundle["report"]


def month(number):
    return (START + timedelta(days=30 * number)).isoformat().replace("+00:00", "Z")


@pytest.mark.slow
@pytest.mark.any_database
@pytest.mark.parametrize("method", ["published", "guarded", "robust"])
def test_a_full_trial_is_extended_and_its_past_stays(api, method):
    trial = api.trial({"stages": [8, 8], "allocation": {"method": method}})
    trial.fill(16)
    refused(trial.enrol("more"), 409, "trial-full")
    before = trial.every("participants"), trial.every("interims"), trial.state()["commitment"]
    made = ok(amend(trial, stages=[8, 8, 6], follow_up_stages=1), 201)
    assert (made["status"], made["stage"], made["enrolled"]) == ("enrolling", 2, 16)
    assert "rose from 16 to 22" in made["summary"]
    assert [person["stage"] for person in trial.fill(6)] == [3] * 6
    refused(trial.enrol("more"), 409, "trial-full")
    state = trial.state()
    assert (
        trial.every("participants")[:16],
        trial.every("interims")[:1],
        state["commitment"],
    ) == before
    assert (state["design"]["stages"], state["amendments"]) == ([8, 8, 6], 1)
    report = finish(trial)
    assert (report["design"]["stages"], report["enrolled"]) == ([8, 8], 22)
    assert report["amendments"] == trial.every("amendments", limit=1)


def test_a_retry_is_harmless_and_a_dry_run_stores_nothing(api):
    trial = robust.robust_trial(api)
    robust.fill(trial, 5)
    before, terms = trial.state(), {"drop_arm": "LOW", "add_levels": {"Sex": ["X"]}}
    tried = ok(amend(trial, dry_run=True, **terms))
    assert (trial.state(), trial.every("amendments"), tried["dry_run"]) == (before, [], True)
    made = ok(amend(trial, **terms), 201)
    assert made | {"made_at": 0, "dry_run": True} == tried | {"made_at": 0}
    assert made["design"] == trial.state()["design"]
    assert ok(amend(trial, **terms)) == made
    refused(amend(trial, follow_up_stages=2), 409, "amendment-exists", "id")
    assert trial.state()["stage"] == 2
    finish(trial)
    ok(amend(trial, **terms))
    refused(amend(trial, "2", follow_up_stages=2), 409, "trial-complete")


def test_creating_the_trial_again_is_still_a_retry(sqlite_api):
    settings = protocol()
    ok(sqlite_api.post("/v1/trials", json=settings), 201)
    body = {"id": "1", "reason": "Why not.", "stages": [20, 30]}
    ok(sqlite_api.post(f"/v1/trials/{settings['id']}/amendments", json=body), 201)
    assert ok(sqlite_api.post("/v1/trials", json=settings))["design"]["stages"] == [20, 30]


@pytest.fixture(scope="module")
def under_way(shared_api):
    """In stage 2, with 6 in it."""
    trial = robust.robust_trial(shared_api("sqlite"), design={"follow_up_stages": 1})
    robust.fill(trial, 30)
    return trial


@pytest.mark.parametrize(
    ("terms", "field", "words"),
    [
        ({}, "body", "changes nothing"),
        ({"stages": [24, 24, 24]}, "body", "changes nothing"),
        ({"stages": [25, 24, 24]}, "stages[0]", "has closed, so keep its 24"),
        ({"stages": [24, 5, 24]}, "stages[1]", "has 6 already"),
        ({"stages": [24]}, "stages", "keep the 2 that have opened"),
        ({"stages": [24, 24, 0, 24]}, "stages[2]", "at least 1"),
        ({"stages": [24, 24, 24, 0]}, "stages[3]", "must enrol somebody"),
        ({"stages": [24, 10**6]}, "stages", "at most 1,000,000"),
        ({"follow_up_stages": 58}, "follow_up_stages", "at most 60 stages"),
        ({"stage_ends": [month(1)]}, "stage_ends", "do not close by date"),
        ({"add_levels": {"sex": ["m"]}}, "add_levels.sex[0]", "has 'm'"),
        ({"add_levels": {"sex": ["X", "x"]}}, "add_levels.sex[1]", "given twice"),
        ({"add_levels": {"pain": ["much"]}}, "add_levels.pain", "'age', 'sex'"),
        ({"add_levels": {"site": ["York"]}}, "add_levels.site", "Add a site"),
        ({"add_levels": {"sex": [*map(str, range(511))]}}, "add_levels", "over 512 strata"),
        ({"add_levels": {"age": [*map(str, range(499))]}}, "add_levels", "limit is 500"),
        ({"drop_arm": "placebo"}, "drop_arm", "control"),
        ({"drop_arm": "middle"}, "drop_arm", "'low', 'high'"),
        ({"drop_arm": "low", "stages": [24, 30]}, "drop_arm", '"stages": [24, 6, 24]'),
        ({"drop_arm": "low", "stages": [24, 6]}, "drop_arm", "Enrolment has ended"),
    ],
)
def test_what_cannot_be_is_refused_with_the_reason(under_way, terms, field, words):
    before = under_way.state()
    for dry_run in True, False:
        assert words in invalid(amend(under_way, dry_run=dry_run, **terms), field)["detail"]
    assert under_way.state() == before


def test_fewer_people_can_end_enrolment_and_a_stopped_trial_cannot_grow(sqlite_api):
    trial = sqlite_api.trial({"stages": [4, 9, 9]}, stage_close="manual")
    trial.fill(7)
    assert "7 are enrolled" in invalid(amend(trial, stages=[4, 1]), "stages")["detail"]
    assert "enrolment-over" in codes(ok(amend(trial, stages=[7]), 201))
    refused(trial.enrol("more"), 409, "trial-full")
    ok(amend(trial, "2", stages=[7, 5]), 201)
    ok(trial.post("stop", reason="Enough."))
    assert "stopped for good" in invalid(amend(trial, "3", stages=[7, 9]), "stages")["detail"]
    invalid(amend(trial, "3", add_levels={"sex": ["X"]}), "add_levels.sex")
    ok(amend(trial, "3", follow_up_stages=2), 201)
    for stage in 1, 2, 3:
        ok(trial.close(stage), 201)
    finish(trial)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["guarded", "robust"])
def test_enrolment_reopens_after_follow_up_and_late_outcomes_then_count(api, method):
    trial = api.trial({"stages": [12], "follow_up_stages": 1, "allocation": {"method": method}})
    trial.fill(11, outcomes=1)
    ok(trial.enrol("slow"), 201)
    for stage in 1, 2:
        ok(trial.close(stage), 201)
    assert ok(trial.outcome("slow", 3), 201)["late"]
    made = ok(amend(trial, stages=[12, 10]), 201)
    assert (made["design"]["stages"], made["status"]) == ([12, 0, 10], "enrolling")
    assert codes(made) >= {"enrolment-reopened", "late-outcomes-count"}
    assert ok(amend(trial, stages=[12, 10])) == made
    assert ok(trial.get("allocation"))["strata"][0]["probabilities"]["zinc"] == 0.5
    assert {person["stage"] for person in trial.fill(10, outcomes=1)} == {3}
    ok(trial.close(3), 201)
    report = finish(trial)
    assert (report["observed"], trial.person("slow")["outcome"]["late"]) == (22, False)
    assert "<svg" in trial.get("report.html").text + trial.get("interim-report/closed.html").text
    assert ok(trial.post("rerandomization"), 201)["notes"][0]["code"] == "amendments-fixed"


def test_a_calendar_gets_new_dates_for_what_is_to_come(sqlite_api, monkeypatch):
    def go_to(number):
        monkeypatch.setattr(clock, "now", lambda: datetime.fromisoformat(month(number)))

    go_to(0)
    trial = sqlite_api.trial(stage_close="calendar", stage_ends=[month(1), month(2), month(3)])
    go_to(1.5)
    for ends, field, words in (
        ([1.2, 2, 3], "stage_ends[0]", "has closed"),
        ([1, 1.4, 3], "stage_ends[1]", "has passed"),
        ([1, 4, 3], "stage_ends[2]", "after the one before"),
        ([1, 4], "stage_ends", "3 times, not 2"),
    ):
        assert words in invalid(amend(trial, stage_ends=[*map(month, ends)]), field)["detail"]
    invalid(amend(trial, follow_up_stages=1), "stage_ends")
    ends = [*map(month, (1, 4, 5, 6))]
    ok(amend(trial, follow_up_stages=1, stage_ends=ends), 201)
    go_to(3.9)
    assert (ok(trial.enrol("A"), 201)["stage"], trial.state()["stage_ends"]) == (2, ends)
    go_to(5.5)
    assert [x["closed_at"] for x in trial.every("interims")] == ends[:3]
    finish(trial)


@pytest.mark.slow
@pytest.mark.any_database
@pytest.mark.parametrize(
    "allocation",
    [
        {"assignment": "dbcd"},
        {"method": "published"},
        {"objective": "equal", "assignment": "minimization"},
    ],
)
def test_a_new_level_leaves_every_stored_stratum_its_number(api, allocation):
    design = {"factors": {"age": ["young", "old"], "sex": ["F", "M"]}, "allocation": allocation}
    trial = api.trial(design | {"stages": [10, 10, 10]})

    def enrol(name, age, sex):
        return trial.post("participants", id=name, covariates={"age": age, "sex": sex})

    for number in range(14):
        ok(enrol(f"P{number}", ("young", "old")[number % 2], "FM"[number % 3 > 0]), 201)
        ok(trial.outcome(f"P{number}", number**2 % 7), 201)
    invalid(enrol("new", "old", "X"), "covariates.sex")
    people, strata = trial.every("participants"), ok(trial.get("allocation"))["strata"]
    ok(amend(trial, add_levels={"sex": ["X"]}), 201)
    ok(amend(trial, "2", add_levels={"age": ["middle"]}), 201)
    now = ok(trial.get("allocation"))["strata"]
    assert (trial.every("participants"), now[:4], len(now)) == (people, strata, 9)
    for number in range(9):
        assert ok(enrol(f"N{number}", "middle", "X"), 201)["covariates"]["sex"] == "X"
    ok(trial.correct("baseline", "P0", covariates={"age": "old", "sex": "X"}))
    assert "age=middle" not in trial.get("interim-report/closed.html", stage=1).text
    report = finish(trial)
    assert [len(stage["strata"]) for stage in report["allocation"]] == [4, 9, 9]
    assert sum(x["enrolled"] for x in report["strata"][-1]["arms"].values()) == 9
    assert "<svg" in trial.get("report.html").text


@pytest.mark.slow
@pytest.mark.any_database
@pytest.mark.parametrize("rule", [*robust.RULES, "failures"])
def test_a_dropped_arm_gets_nobody_and_is_still_followed_and_reported(api, rule):
    kind = {"outcome": BINARY, "allocation": {"objective": "failures", "max_variance": 9}}
    trial = robust.robust_trial(api, *(["coin", kind] if rule == "failures" else [rule]))
    for number in range(36):
        ok(robust.enrol(trial, f"E{number}", sex="FM"[number % 2]), 201)
        ok(trial.outcome(f"E{number}", number % 3 % 2), 201) if number > 5 else None
    made = ok(amend(trial, drop_arm="low", add_levels={"age": ["unborn"]}), 201)
    assert (made["design"]["dropped_after"], "stage-closed" in codes(made)) == ({"low": 2}, True)
    assert ok(trial.get("interims/2"))["trigger"] == "amendment"
    assert {x["probabilities"]["low"] for x in ok(trial.get("allocation"))["strata"]} == {0}
    later = {ok(robust.enrol(trial, f"L{n}", age="unborn"), 201)["arm"] for n in range(36)}
    assert "low" not in later
    for number in range(6):
        ok(trial.outcome(f"E{number}", 1), 201)
    assert "dropped already" in amend(trial, "2", drop_arm="low", stages=[24] * 5).text
    assert "only treatment left" in amend(trial, "2", drop_arm="high", stages=[24] * 5).text

    moved = ok(import_export(api, trial, trial.get("export.csv").content), 201)["trial"]
    assert (moved["enrolled"], moved["design"]) == (72, made["design"])
    assert ok(api.get(f"/v1/trials/{moved['id']}/verification"))["holds"]
    report = finish(trial)
    assert [x["arm"] for x in report["effects"]] == ["low", "high"]
    assert report["flow"]["low"]["analysed"] == report["flow"]["low"]["randomized"]
    records = robust.as_records(trial.every("participants"))
    again = ok(api.post("/v1/analyses/final", json={"design": made["design"], "records": records}))
    for effect, stored in zip(again["effects"], report["effects"], strict=True):
        assert effect["estimate"] == pytest.approx(stored["estimate"])
    records[-1]["arm"] = "low"
    request = {"design": made["design"], "records": records}
    invalid(api.post("/v1/analyses/final", json=request), "records[71].arm")


def test_only_an_amendment_drops_an_arm_or_empties_a_stage(sqlite_api):
    design = robust.DESIGN | {"dropped_after": {"low": 1}, "stages": [9, 0, 9]}
    reply = sqlite_api.post("/v1/trials", json=protocol(design))
    invalid(reply, "design.dropped_after.low", "design.stages[1]")


@pytest.mark.slow
def test_a_stopping_rule_keeps_its_alpha_and_its_final_test_is_final(sqlite_api):
    trial = sqlite_api.trial({"factors": {}, "stages": [50, 10], **POCOCK}, stage_close="manual")

    def run_stage(stage, people):
        for number in range(people):
            ok(trial.post("participants", id=f"{stage}-{number}"), 201)
            ok(trial.outcome(f"{stage}-{number}", number % 5), 201)
        return ok(trial.close(stage), 201)["stopping"]

    before = run_stage(1, 50)
    assert "looks-keep-their-alpha" in codes(ok(amend(trial, stages=[50, 10, 30]), 201))
    skipped, last = run_stage(2, 10), run_stage(3, 30)
    assert (skipped["boundary"], skipped["alpha_spent"]) == (
        None,
        pytest.approx(before["alpha_spent"]),
    )
    assert last["alpha_spent"] == pytest.approx(0.05)
    for terms in {"stages": [50, 10, 30, 9]}, {"follow_up_stages": 1}:
        assert "final test at stage 3" in invalid(amend(trial, "2", **terms), *terms)["detail"]
    finish(trial)


READS = {
    "nothing": (lambda trial: trial.get("interim-report/open"), False),
    "one person": (lambda trial: trial.get("participants/P001"), False),
    "a pharmacist's list": (lambda trial: trial.seen_by("pharmacist").get("export.csv"), False),
    "a blinded list": (lambda trial: trial.seen_by("coordinator").get("participants"), False),
    "a fixed ratio": (lambda trial: trial.get("allocation"), False),
    "a dry run": (lambda trial: amend(trial, dry_run=True, follow_up_stages=3), False),
    "an interim": (lambda trial: trial.get("interims/1"), True),
    "the closed report": (lambda trial: trial.get("interim-report/closed"), True),
    "an unblinded list": (lambda trial: trial.get("participants"), True),
    "the trail": (lambda trial: trial.get("audit"), True),
    "closing a stage": (lambda trial: trial.close(2), True),
}


@pytest.mark.any_database
@pytest.mark.parametrize("what", READS)
def test_the_reports_say_whether_results_had_been_read(api, what):
    read, counts = READS[what]
    trial = api.trial({"stages": [3, 3, 3], "allocation": {"objective": "equal"}}, blinded=True)
    trial.get("export.csv")  # With no outcome yet, there are no results to read.
    trial.fill(4, outcomes=1)
    assert read(trial).is_success
    made = ok(amend(trial, follow_up_stages=1), 201)
    assert (made["results_read"], "error-rate-not-assured" in codes(made)) == (counts, counts)
    [listed] = ok(trial.seen_by("coordinator").get("interim-report/open"))["amendments"]
    assert listed.items() <= made.items()
    report = finish(trial)
    assert ("error-rate-not-assured" in codes(report)) == counts
    assert ("no longer assured" in report["finding"]) == counts


def test_adding_a_site_says_if_a_factor_needs_the_level(sqlite_api):
    sites = ["north", "south"]
    trial, plain = (sqlite_api.trial(x, sites=sites) for x in ({"factors": {"centre": sites}}, {}))

    def advice(trial):
        added = ok(trial.post("sites", sites=["east"], reason="Approved."))
        return {note["code"]: note["detail"] for note in added["advice"]}.get("site-needs-level")

    assert advice(plain) is None
    assert '"add_levels": {"centre": ["east"]}' in advice(trial)
    ok(amend(trial, add_levels={"centre": ["east"]}), 201)
    assert advice(trial) is None
    person = {"id": "1", "site": "east"}
    invalid(
        trial.post("participants", covariates={"centre": "north"}, **person), "covariates.centre"
    )
    ok(trial.post("participants", covariates={"centre": "east"}, **person), 201)


def test_an_amendment_that_a_restore_lost_is_made_again_among_the_lost_entries(sqlite_api):
    trial = robust.robust_trial(sqlite_api)
    robust.fill(trial, 3)
    ok(trial.post("restore", reason="From a backup."))
    ok(amend(trial, drop_arm="low"), 201)
    lost = {"id": "lost", "site": "Leeds", "covariates": robust.PERSON, "stage": 2}
    take_in = {"reason": "From the site's log.", "unchecked": True}
    reply = trial.post("lost-entries", participants=[lost | {"arm": "low"}], **take_in)
    invalid(reply, "participants[0].arm")
    assert trial.post("lost-entries", participants=[lost | {"arm": "high"}], **take_in).is_success
    finish(trial)


@pytest.fixture(scope="module")
def amended_bundle(shared_api):
    trial = robust.robust_trial(shared_api("sqlite"))
    robust.fill(trial, 26)
    ok(trial.get("interims/1"))
    ok(amend(trial, stages=[24, 24, 30], drop_arm="low"), 201)
    robust.fill(trial, 4)
    trial.complete()
    return ok(trial.get("bundle"))


@pytest.mark.parametrize(
    ("forged", "words"),
    [
        ({"results_read": False}, "results_read is not what the trail gives"),
        ({"stages": [20, 24, 30]}, "Stage 1 has closed"),
        ({"stages": [24, 24, 31]}, "differs from the recomputed one"),
        ({"drop_arm": None}, "not due to close"),
        ({"drop_arm": "high"}, "the interim differs"),
    ],
)
def test_a_forged_amendment_does_not_verify(amended_bundle, forged, words):
    bundle = copy.deepcopy(amended_bundle)
    first(bundle, "trial-amended")["new"].update(forged)
    rehash(bundle)
    assert words in verify_bundle(bundle).difference
