"""The end-of-trial report's own facts."""

import json

import pytest

from tests.features.reports.histories import AWKWARD, complete, reports_of, run_trial, stopping
from tests.support.api import Trial, ok, protocol, refused
from tests.support.people import set_value


def codes(report):
    return [note["code"] for note in report["notes"]]


def added(report, field):
    return sum(flow[field] for flow in report["flow"].values())


def test_the_report_tells_what_became_of_everyone_and_the_trial_verifies(api):
    trial = api.trial({"stages": [30, 10]}, stage_close="manual", sites=["Leeds"], practice=True)
    arms = {person["id"]: person["arm"] for person in trial.fill(30, outcomes=1)}
    ok(trial.close(1), 201)
    for name in ("gone", "lost", "twice", "late", "silent"):
        arms[name] = ok(trial.enrol(name), 201)["arm"]
    ok(trial.outcome("twice", 99), 201)
    ok(trial.correct("status", "gone", status="withdrawn"))
    ok(trial.correct("status", "lost", status="lost_to_follow_up"))
    ok(trial.correct("status", "twice", status="duplicate", same_as="P001"))
    ok(trial.correct("status", "P002", status="randomized_in_error"))
    ok(trial.correct("baseline", "P003", covariates={"sex": "F"}))
    assert trial.post("unblindings", participant="P004", reason="A rash.").is_success
    ok(trial.close(2), 201)
    ok(trial.outcome("late", 5), 201)
    before = trial.state()
    trial.complete()

    report = ok(trial.get("report"))
    flow = report["flow"]
    for arm in flow:
        assert flow[arm]["randomized"] == list(arms.values()).count(arm)
        assert flow[arm]["participants"] == report["arms"][arm]["enrolled"]
    assert flow[arms["twice"]]["duplicates"] == added(report, "duplicates") == 1
    assert flow[arms["late"]]["late_outcome"] == added(report, "late_outcome") == 1
    assert flow[arms["P004"]]["unblinded"] == added(report, "unblinded") == 1
    assert flow[arms["gone"]]["no_outcome"]["withdrawn"] == 1
    assert flow[arms["lost"]]["no_outcome"]["lost_to_follow_up"] == 1
    assert flow[arms["silent"]]["no_outcome"]["active"] == 1
    assert flow[arms["P002"]]["statuses"]["randomized_in_error"] == 1
    assert added(report, "analysed") + added(report, "not_compared") == report["observed"] == 30
    women, men = report["baseline"][0]["levels"]
    assert [sum(level["arms"].values()) for level in (women, men)] == [19, 15]
    assert (sum(women["corrected"].values()), men["corrected"][arms["P003"]]) == (0, 1)
    assert {"practice-trial", "duplicates-left-out", "emergency-unblinding"} <= set(codes(report))
    assert report["finding"].startswith("This practice trial")
    assert report["completion"]["enrolment"] == "out_of_stages"
    assert report["completion"]["reason"] == "Enough."
    assert report["proof"] == {
        "commitment": before["commitment"],
        "later_commitments": [],
        "trail_head": before["audit"]["head"],
        "trail_length": before["audit"]["entries"],
    }
    assert trial.verifies()["report"]


def test_imported_and_recovered_people_are_marked(sqlite_api):
    settings = protocol()
    rows = [f"I{n},F,{('placebo', 'zinc')[n % 2]},{1 + n // 8},{n * n % 7},0" for n in range(12)]
    file = "\n".join(["participant,sex,arm,stage,value,delay", *rows])
    form = {"data": {"trial": json.dumps(settings)}, "files": {"file": ("old.csv", file)}}
    ok(sqlite_api.post("/v1/imports/trial", **form), 201)
    trial = Trial(sqlite_api, settings["id"])
    ok(trial.post("restore", reason="The disk failed."))
    lost = {"id": "L1", "covariates": {"sex": "F"}, "arm": "zinc", "stage": 2}
    ok(trial.post("lost-entries", participants=[lost], unchecked=True, reason="From paper."))
    trial.complete()

    report = ok(trial.get("report"))
    assert (added(report, "imported"), report["flow"]["zinc"]["recovered"]) == (12, 1)
    assert {"imported-participants", "recovered-participants"} <= set(codes(report))
    assert [stage["imported"] for stage in report["allocation"]] == [True, False]
    assert report["proof"]["later_commitments"] == trial.state()["later_commitments"] != []
    assert ok(trial.post("rerandomization"), 201)["fixed"] == 12
    trial.verifies()


@pytest.mark.parametrize("route", ["report", "report.html", "report.pdf"])
def test_a_read_waits_for_completion_and_is_logged(sqlite_api, route):
    trial = sqlite_api.trial()
    refused(trial.get(route), 409, "trial-not-complete")
    assert trial.state()["audit"]["entries"] == 1
    trial.complete()
    assert trial.seen_by("coordinator").get(route).status_code == 200
    refused(trial.seen_by("monitor", "pharmacist").get(route), 403, "forbidden")
    actions = [entry["action"] for entry in ok(trial.get("audit"))["items"]]
    assert actions[:3] == ["trial-created", "trial-completed", "unblinded-read"]


@pytest.mark.parametrize("name", AWKWARD)
def test_the_counts_add_up(name):
    report = reports_of(name)["final"]
    for arm, flow in report.flow.items():
        fates = flow.late_outcome, flow.after_final_test, flow.not_compared, flow.analysed
        assert min(fates) >= 0
        assert (
            flow.randomized - flow.duplicates
            == flow.participants
            == sum(dict(flow.statuses).values())
        )
        assert flow.participants == sum(dict(flow.no_outcome).values()) + sum(fates)
        assert flow.participants == sum(stage.enrolled[arm] for stage in report.allocation)
        for groups in filter(None, [*(factor.levels for factor in report.baseline), report.sites]):
            assert flow.participants == sum(group.arms[arm] for group in groups)


@pytest.mark.parametrize(
    ("estimator", "silenced", "uncompared"),
    [
        ("pooled", lambda p: p.stratum == 1, lambda p: p.stratum == 1),
        ("pooled", lambda p: p.stage == 2, lambda p: False),
        ("stage_adjusted", lambda p: p.stage == 2, lambda p: p.stage == 2),
    ],
)
def test_an_outcome_with_nothing_to_compare_is_not_counted_as_analysed(
    estimator, silenced, uncompared
):
    def report(bump):
        history = run_trial({"stages": [80] * 3, "analysis": {"estimator": estimator}})
        known = [person for person in history.people if person.value is not None]
        idle = [person for person in known if not person.arm and uncompared(person)]
        for person in known:
            if person.arm and silenced(person):
                person.measurements = ()
        for person in idle:
            set_value(person, person.value + bump)
        return complete(history), len(idle)

    (plain, idle), (bumped, _) = report(0), report(100)
    assert plain.flow["placebo"].not_compared == idle
    assert bumped.effects[0].estimate == pytest.approx(plain.effects[0].estimate)


def test_outcomes_after_a_look_that_spent_all_the_alpha_are_not_counted_as_analysed():
    design = {"stages": [60] * 3, "analysis": stopping(planned_information=1)}
    report = complete(run_trial(design, effect=0, stop_after=1))
    [look] = report.stopping.looks
    assert sum(flow.analysed for flow in report.flow.values()) == look.outcomes
    later = sum(flow.after_final_test for flow in report.flow.values())
    assert later == report.stopping.outcomes_after_stop > 0


@pytest.mark.parametrize(
    ("effect", "better", "words"),
    [
        (-2, "lower", "shows zinc to be better than placebo"),
        (-2, "higher", "shows zinc to be worse than placebo"),
        (2, "higher", "shows zinc to be better than placebo"),
        (0.3, "lower", "shows no clear difference"),
    ],
)
def test_the_finding_follows_the_interval_and_which_way_is_better(effect, better, words):
    design = {"outcome": {"type": "continuous", "better": better}}
    report = complete(run_trial(design, effect=effect))
    assert words in report.finding
    assert f"is {report.effects[0].estimate:.3g} (95% CI" in report.finding


def test_each_change_of_probability_has_the_reason_that_its_interim_gave():
    history = run_trial({"stages": [60] * 3})
    report = complete(history)
    assert [change.after_stage for change in report.adaptations] == [1, 1, 2, 2]
    plans = [stratum for interim in history.interims for stratum in interim.strata]
    for change, plan in zip(report.adaptations, plans, strict=True):
        assert (change.after, change.reason) == (plan.probabilities, plan.reason)
    assert complete(run_trial({"allocation": {"objective": "equal"}})).adaptations == []
    assert {x.after_stage for x in reports_of("imported and troubled")["final"].adaptations} == {
        2,
        3,
    }
