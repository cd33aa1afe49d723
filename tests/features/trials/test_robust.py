"""The robust method, live: several arms, baseline variables and every rule."""

import csv
import json

import pytest

from app.features.reports import supplement
from tests.stats.results.trials import leaves
from tests.support.api import Trial, import_export, invalid, ok, protocol, refused
from tests.support.bundles import rehash, verify_bundle
from tests.support.process import lagwise
from tests.support.robust import DESIGN, PERSON, RULES, SITES, as_records, enrol, fill, robust_trial


def rows_of(reply):
    return list(csv.DictReader(reply.content.decode("utf-8-sig").splitlines()))


def correct_some(trial):
    ok(trial.correct("baseline", "P001", covariates=PERSON | {"pain": None}))
    ok(trial.correct("baseline", "P002", covariates=PERSON | {"sex": "M", "pain": 0.1}))
    for name in "P002", "P003":
        ok(
            trial.correct(
                "site", name, site=next(x for x in SITES if x != trial.person(name)["site"])
            )
        )


@pytest.mark.slow
@pytest.mark.parametrize("rule", RULES)
def test_a_trial_runs_to_a_verified_report_that_its_records_give_again(api, rule, monkeypatch):
    trial = robust_trial(api, rule)
    fill(trial, 30)
    correct_some(trial)
    ok(trial.post("sites", sites=["Bern"], reason="It opened."))
    ok(enrol(trial, "Swiss", "Bern"), 201)
    fill(trial, 41)
    people = trial.every("participants")
    assert {person["arm"] for person in people} == set(DESIGN["arms"])
    assert trial.verifies()["assignments"] == 72
    trial.complete()

    report, body = (
        ok(trial.get("report")),
        {"design": trial.state()["design"], "records": as_records(people)},
    )
    assert sum(flow["analysed"] for flow in report["flow"].values()) == report["observed"]
    assert [x["arm"] for x in report["effects"]] == ["low", "high"]
    for effect in report["effects"]:
        assert (
            effect["simultaneous"]["lower"]
            < effect["lower"]
            < effect["upper"]
            < effect["simultaneous"]["upper"]
        )
    [pain] = report["baseline_numbers"]
    assert (pain["corrected"], sum(x["known"] for x in pain["arms"].values())) == (2, 63)
    final = ok(api.post("/v1/analyses/final", json=body))
    assert leaves([final["effects"], final["strata"]]) == pytest.approx(
        leaves([report["effects"], report["strata"]])
    )
    monkeypatch.setattr(supplement, "REPLICATES", 99)
    assert 0 < ok(trial.post("rerandomization"), 201)["p_value"] <= 1
    assert verify_bundle(ok(trial.get("bundle"))).difference is None


def test_covariates_are_checked_and_a_retry_must_have_the_same(api):
    trial = robust_trial(api)
    invalid(
        trial.post("participants", id="1", site="Oslo", covariates={"sex": "F"}),
        "covariates.age",
        "covariates.pain",
    )
    invalid(
        enrol(trial, "1", pain="7", age=64, sex=None, weight=80),
        *(f"covariates.{x}" for x in ("pain", "age", "sex", "weight")),
    )
    invalid(enrol(trial, "1", pain=True), "covariates.pain")
    invalid(
        trial.post("participants", id="1", site="Oslo", covariates=PERSON | {"site": "Cork"}),
        "covariates.site",
    )
    first = ok(trial.post("participants", id="1", covariates=PERSON | {"Site": "oslo"}), 201)
    assert (first["site"], first["covariates"]) == ("Oslo", PERSON)
    assert ok(enrol(trial, "1", "Oslo", age="UNDER 65")) == first
    for other in {"pain": 7.6}, {"pain": None}, {"age": "65 or over"}:
        refused(enrol(trial, "1", "Oslo", **other), 409, "participant-exists")
    ok(trial.correct("site", "1", site="Cork"))
    assert trial.person("1")["corrected_covariates"] is None
    ok(enrol(trial, "1", "Oslo"))
    invalid(trial.correct("baseline", "1", covariates=PERSON | {"site": "Oslo"}), "covariates.site")
    assert trial.verifies()["assignments"] == 1


def test_sites_count_toward_the_500_levels(sqlite_api):
    many = [f"site {number}" for number in range(499)]
    invalid(sqlite_api.post("/v1/trials", json=protocol(DESIGN, sites=many)), "design.baseline")
    trial = robust_trial(sqlite_api, sites=many[1:])
    invalid(trial.post("sites", sites=["one more"], reason="It opened."), "sites")
    assert len(trial.state()["sites"]) == 498


def test_a_baseline_variable_named_for_the_site_may_not_contradict_it(sqlite_api):
    trial = sqlite_api.trial({"baseline": {"centre": {"levels": SITES}}}, sites=SITES)
    invalid(
        trial.post("participants", id="1", site="Oslo", covariates={"sex": "F", "centre": "Cork"}),
        "covariates.centre",
    )


def test_a_trial_and_a_design_alone_get_the_same_advice(sqlite_api):
    trial = robust_trial(sqlite_api, "blocks").state()
    checked = ok(sqlite_api.post("/v1/analyses/design", json={"design": trial["design"]}))
    assert checked["design"] == trial["design"]
    assert checked["advice"][0] == trial["advice"][0]
    assert trial["advice"][0]["code"] == "blocks-foreseeable"


@pytest.mark.slow
def test_nothing_shows_a_block_until_the_trial_is_complete(sqlite_api):
    trial = robust_trial(sqlite_api, "blocks", blinded=True)
    fill(trial, 26)
    for role in "coordinator", "monitor", "pharmacist":
        other = trial.seen_by(role)
        replies = [
            other.get(route)
            for route in (
                "",
                "participants",
                "audit",
                "audit.csv",
                "export.csv",
                "interim-report/open",
            )
        ]
        for reply in (*replies, other.api.get("/v1/trials", params={"limit": 1000})):
            assert '"block_sizes":' not in reply.text.replace('""', '"')
    [created, *_] = trial.seen_by("monitor").every("audit")
    assert (created["withheld"], created["salt"]) == (["block_sizes"], None)

    def draws():
        entry = next(x for x in trial.every("audit") if x["action"] == "participant-enrolled")
        return {"probability", "random_number", "probability_low"} & {
            *entry["new"],
            *rows_of(trial.get("export.csv"))[0],
        }

    assert trial.state()["design"]["allocation"]["block_sizes"] == [3, 12]
    assert draws() == set()
    trial.complete()
    assert len(draws()) == 3


def test_a_blinded_role_sees_no_chance_from_which_a_surplus_would_follow(sqlite_api):
    trial = robust_trial(sqlite_api, blinded=True)
    fill(trial, 5)
    monitor = trial.seen_by("monitor")
    assert not [name for name in rows_of(monitor.get("export.csv"))[0] if "probability" in name]
    for entry in (x for x in monitor.every("audit") if x["action"] == "participant-enrolled"):
        assert entry["withheld"] == ["arm", "probability", "random_number"]


@pytest.mark.slow
@pytest.mark.parametrize("rule", RULES)
def test_the_old_seed_confirms_what_a_restore_lost(sqlite_api, rule, monkeypatch):
    monkeypatch.setattr("app.storage.ledger.creation.new_seed", lambda: "ab" * 32)
    original, restored = robust_trial(sqlite_api, rule), robust_trial(sqlite_api, rule)
    for trial in original, restored:
        fill(trial, 10)
    fill(original, 25)
    people = original.every("participants")
    lost = [
        {name: x[name] for name in ("id", "covariates", "site", "arm", "stage")} for x in people
    ]
    outcomes = [
        {k: x["outcome"][k] for k in ("participant", "value", "stage")}
        for x in people
        if x["outcome"]
    ]
    ok(restored.post("restore", reason="A drill."))
    wrong = [*lost[:-1], lost[-1] | {"arm": "low" if lost[-1]["arm"] != "low" else "high"}]
    invalid(
        restored.post("lost-entries", participants=wrong, outcomes=outcomes, reason="Found."),
        "participants[34].arm",
    )
    ok(restored.post("lost-entries", participants=lost, outcomes=outcomes, reason="Found."))
    ok(restored.post("resume"))
    assert ok(restored.get("allocation")) == ok(original.get("allocation"))
    fill(restored, 5)
    assert (restored.verifies()["assignments"], restored.verifies()["on_trust"]) == (40, 0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rule", "form"), [("balanced", "csv"), ("minimization", "xlsx"), ("blocks", "csv")]
)
def test_an_export_comes_back_whole_and_the_command_analyses_it(sqlite_api, tmp_path, rule, form):
    trial = robust_trial(sqlite_api, rule)
    fill(trial, 55)
    correct_some(trial)
    export = trial.get(f"export.{form}").content
    copy = Trial(sqlite_api, ok(import_export(sqlite_api, trial, export), 201)["trial"]["id"])
    kept = "id", "arm", "site", "original_site", "covariates", "corrected_covariates"
    ours, theirs = (
        [[x[name] for name in kept] for x in each.every("participants")] for each in (trial, copy)
    )
    assert ours == theirs
    for each in trial, copy:
        each.closed = ok(each.close(3), 201)
    assert leaves(copy.closed["effects"]) == pytest.approx(leaves(trial.closed["effects"]))
    stages = [
        leaves(ok(each.get("interims/3/inputs"))["probabilities"][:2]) for each in (trial, copy)
    ]
    assert stages[0] == pytest.approx(stages[1], abs=0.02)
    copy.verifies()
    if rule == "balanced":
        (tmp_path / "export.csv").write_bytes(export)
        (tmp_path / "trial.json").write_text(json.dumps(trial.state()))
        run = lagwise("analyze", "trial.json", "export.csv", "--json", cwd=tmp_path)
        assert leaves(json.loads(run.stdout)["effects"]) == pytest.approx(
            leaves(trial.closed["effects"])
        )


def favouring_its_own_arm(new):
    """The arm's stretch only grows, so any random number still gives that arm."""
    chances = [chance / 2 for chance in new["probability"]]
    chances[DESIGN["arms"].index(new["arm"])] += 0.5
    return {"probability": chances}


@pytest.mark.parametrize(
    ("forged", "words"),
    [
        (lambda new: {"arm": "low" if new["arm"] != "low" else "high"}, "another arm"),
        (favouring_its_own_arm, "probability differs"),
        (lambda new: {"probability": new["probability"][:2]}, "probability differs"),
        (lambda new: {"covariates": new["covariates"] | {"pain": 40}}, "interim differs"),
    ],
)
def test_a_forged_draw_or_baseline_value_is_caught(finished_bundle, forged, words):
    bundle = json.loads(finished_bundle)
    entries = [x for x in bundle["trail"] if x["action"] == "participant-enrolled"]
    with_outcome = {x["participant"] for x in bundle["trail"] if x["action"] == "outcome-recorded"}
    new = next(
        x["new"]
        for x in entries
        if x["participant"] in with_outcome
        and x["new"]["probability"][0] != x["new"]["probability"][2]
    )
    new |= forged(new)
    rehash(bundle)
    assert words in verify_bundle(bundle).difference


@pytest.fixture(scope="module")
def finished_bundle(shared_api):
    trial = robust_trial(shared_api("sqlite"))
    fill(trial, 30)
    trial.complete()
    return trial.get("bundle").content


def test_an_import_keeps_the_sites_and_those_enrolled_before_there_were_any(sqlite_api):
    trial = robust_trial(sqlite_api, sites=[])
    ok(enrol(trial, "early", site=None), 201)
    ok(trial.post("sites", sites=SITES, reason="They have opened."))
    fill(trial, 5)
    export = trial.get("export.csv").content
    copy = Trial(sqlite_api, ok(import_export(sqlite_api, trial, export), 201)["trial"]["id"])
    sites = [[x["site"] for x in each.every("participants")] for each in (trial, copy)]
    assert sites[0] == sites[1] and sites[1][0] is None
    copy.verifies()
    form = {"trial": json.dumps({"id": "no-sites", "design": trial.state()["design"]})}
    reply = sqlite_api.post("/v1/imports/trial", data=form, files={"file": ("a.csv", export)})
    invalid(reply, "trial.sites")
