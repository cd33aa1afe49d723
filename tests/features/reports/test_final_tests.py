"""What the reports say where one arm's final test came early, and another arm joined late."""

import re
from functools import cache

import pytest

from app.features.reports.pages import arm_periods, effects, opening, people, subgroups
from app.formats.documents.design_paragraphs import DesignProse
from app.formats.documents.document import Plot
from app.stats.design.design import Design
from app.trial.amendment import design_in_force
from app.trial.stored_protocol import read_stored_design
from tests.features.reports.dated_histories import DEATH, FIXED, run_dated
from tests.features.reports.histories import stopping
from tests.support.api import DESIGN, ok
from tests.support.changing_arms import changing_trial, fill
from tests.support.prose import analysis_text


@cache
def trial_with_an_added_arm():
    """Give its design and report. Zinc has its planned events at a look, and more come later."""
    design = {
        "factors": {},
        "baseline": {"age": {"levels": ["young", "old"]}},
        "outcome": DEATH | {"planned_events": 45},
        "stages": [40, 40, 45],
        "follow_up_stages": 1,
        "allocation": FIXED,
        "analysis": stopping("obrien_fleming") | {"planned_arms": 3},
    }
    report = run_dated(design, [1, 0.8, 1], rate=1 / 700, days_a_stage=400, add="iron")["final"]
    return design_in_force(read_stored_design(report.design), report.amendments), report


def texts_of_plots(blocks):
    plots = [block for block in blocks if isinstance(block, Plot)]
    return ["|".join(re.findall(r">([^<]+)</text>", plot.svg)) for plot in plots]


@pytest.mark.slow
def test_an_added_arm_has_a_number_at_risk_under_each_day_of_its_own_axis():
    design, report = trial_with_an_added_arm()
    blocks = arm_periods.outcomes_by_period(design, report, report.arm_periods)
    of_zinc, of_iron = texts_of_plots(blocks)
    assert of_zinc.startswith("0|365|730|1,095|")
    assert of_iron.startswith("0|90|180|270|360|450|540|Days")
    counts = []
    for arm in (report.arm_periods["iron"].control_outcomes, report.arms["iron"]):
        by_day = {count.day: count.people for count in arm.survival.at_risk}
        counts += [str(by_day[day]) for day in range(0, 541, 90)]
    assert f"iron|{'|'.join(counts)}|Number at risk" in of_iron


@pytest.mark.slow
def test_a_result_from_an_earlier_look_is_told_apart_from_those_with_all_the_data():
    design, report = trial_with_an_added_arm()
    zinc = report.stopping.comparisons[0]
    events_then = zinc.looks[zinc.stage - 1].events
    events = report.arms["placebo"].events + report.arms["zinc"].events
    assert events_then < events
    look = f"the look at stage {zinc.stage}, which counted {events_then} events"
    with_all = f"{zinc.with_pending.estimate:.3f}"
    assert f"its result for zinc from {look}" in report.finding

    [warning] = opening.early_final_test_warning(design, report)
    assert look in warning.text and "iron" not in warning.text
    assert f"({events} events), the hazard ratio for “Death” is {with_all}" in warning.text
    [flow] = texts_of_plots(people.flow_section(design, report))
    assert flow.count("Counted only up to") == 1
    forest = texts_of_plots(subgroups.subgroups_section(design, report))[0]
    assert "Overall, with all the data" in forest and f"|{with_all} (" in forest


@pytest.mark.slow
def test_a_table_names_the_method_of_its_simultaneous_intervals():
    design, report = trial_with_an_added_arm()
    _heading, planned, *_ = effects.result_section(design, report, report.arm_periods)
    assert "by Bonferroni's method." in planned.caption
    unadjusted = [arm.unadjusted for arm in report.stopping.comparisons]
    assert "by Dunnett's method." in effects.effect_table(design, {"": unadjusted}).caption


def test_a_protocol_names_both_methods_and_puts_not_after_will():
    design = DESIGN | {"arms": ["a", "b", "c"], "analysis": stopping(drop_futile_arms=True)}
    text = analysis_text(DesignProse(Design.checked(design), past=False))
    assert "Bonferroni's method, in the stopping rule" in text
    assert "Dunnett's method will be used instead" in text
    assert "its alpha will not be passed" in text and "be not" not in text


@pytest.mark.any_database
def test_the_dry_run_of_completing_says_that_a_look_was_a_final_test(api):
    trial = changing_trial(api, {"analysis": stopping(planned_information=0.01)})

    def notes():
        check = ok(trial.post("complete?dry_run=true", reason="Enough."))
        return {note["code"]: note["detail"] for note in check["notes"]}

    fill(trial, 48)
    assert "final-test-made" not in notes()
    ok(trial.close(1), 201)
    assert "The look at stage 1 had all the information" in notes()["final-test-made"]
