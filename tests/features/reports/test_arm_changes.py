"""What the reports show of trials that lose arms by plan, gain one, or keep alpha for one."""

import pytest

from app.features.reports.interim_schemas import ClosedReport
from app.features.reports.pages.documents import document_of
from app.formats.documents.document import Heading, Paragraph, Table
from app.trial.report.schemas import FinalReport
from tests.features.amendments.test_amending import finish
from tests.support.api import ok
from tests.support.bundles import first, rehash, verify_bundle
from tests.support.changing_arms import amend, changing_trial, fill

pytestmark = [pytest.mark.any_database, pytest.mark.slow]

ROOM_FOR_A_THIRD = {
    "arms": ["placebo", "high"],
    "stages": [24, 24, 24],
    "follow_up_stages": 0,
    "analysis": {"planned_arms": 3, "stopping": {"spending": "obrien_fleming"}},
}


@pytest.fixture(autouse=True)
def no_drawing(monkeypatch):
    """Plots take most of a report's time, and these tests read only its words and tables."""
    for page in ("stage_plots", "flow_plot", "recruitment"):
        monkeypatch.setattr(f"app.features.reports.pages.{page}.plot_svg", lambda *_, **__: "")


def blocks_of(model, report):
    blocks = document_of(model.model_validate(report)).blocks
    for table in blocks:
        if isinstance(table, Table):
            assert {len(row) for row in table.rows} <= {len(table.headings)}
    return blocks


def table_under(blocks, heading):
    [position] = [
        position
        for position, block in enumerate(blocks)
        if isinstance(block, Heading) and block.text == heading
    ]
    return blocks[position + 1]


def warnings_in(blocks):
    paragraphs = [block for block in blocks if isinstance(block, Paragraph)]
    return " ".join(block.text for block in paragraphs if block.style == "warning")


def test_only_the_closed_report_names_the_arms_and_only_until_they_are_dropped(api):
    trial = changing_trial(api, blinded=True)
    fill(trial, 48)
    ok(trial.close(1), 201)
    closed = ok(trial.get("interim-report/closed"))
    assert closed["finding"].startswith("The plan is to drop low and mid.")
    assert "goes on assigning them" in warnings_in(blocks_of(ClosedReport, closed))
    monitor = trial.seen_by("monitor")
    for route in ("", "interim-report/open", "audit", "export.csv"):
        reply = monitor.get(route)
        assert reply.is_success and "to_drop" not in reply.text and "to drop" not in reply.text

    ok(amend(trial, drop_arm="low"), 201)
    assert ok(trial.get("interim-report/closed", stage=1))["arms_to_drop"] == ["mid"]
    ok(amend(trial, "2", drop_arm="mid"), 201)
    fill(trial, 8)
    assert "arms_to_drop" not in ok(trial.get("interim-report/closed", now=True))

    report = finish(trial)
    periods = report["arm_periods"]
    assert [periods[arm]["stages"] for arm in ("high", "low")] == [[1, 4], [1]]
    assert [periods[arm]["controls"] for arm in ("high", "low")] == [16, 12]
    assert report["adaptations"][0]["reason"].count("An amendment dropped") == 2
    text = str(blocks_of(FinalReport, report))
    assert "the drop was by plan, so the error rate holds" in text
    assert "places were saved" in text
    assert "no longer assured" not in text and "makes no allowance for that" not in text


def test_an_added_arm_is_shown_beside_its_own_controls_after_a_jump(api):
    trial = changing_trial(api, ROOM_FOR_A_THIRD)
    fill(trial, 24)
    ok(trial.post("deviations", id="1", participant="P001", reason="Late.", excludes=True), 201)
    ok(trial.close(1), 201)
    ok(amend(trial, add_arm="new"), 201)
    fill(trial, 24, shift=50)

    # The report of a stage from before the arm joined has it only in the section on today.
    early = ok(trial.get("interim-report/closed", stage=1))
    assert [effect["arm"] for effect in early["per_protocol"]["effects"]] == ["high"]
    today = table_under(blocks_of(ClosedReport, early), "Withdrawals and unblindings, by arm")
    assert [row[0] for row in today.rows] == ["placebo", "high", "new", "All"]
    as_it_joined = blocks_of(ClosedReport, ok(trial.get("interim-report/closed", stage=2)))
    assert table_under(as_it_joined, "When each arm was open").rows[2][:2] == ["new", "None"]

    now = ok(trial.get("interim-report/closed", now=True))
    report = finish(trial)
    for model, each in ((ClosedReport, now), (FinalReport, report)):
        new = each["arm_periods"]["new"]
        assert (new["stages"], new["participants"], new["controls"]) == ([3], 8, 8)
        assert new["control_outcomes"]["mean"] == pytest.approx(50)
        table = table_under(blocks_of(model, each), "new, beside the controls of stage 3")
        assert [row[3][:4] for row in table.rows[:2]] == ["50.0", "50.5"]
    assert report["arms"]["placebo"]["mean"] == pytest.approx(20)


def test_two_arms_that_kept_alpha_for_a_third_show_the_interval_that_decides(api):
    trial = changing_trial(api, ROOM_FOR_A_THIRD)
    fill(trial, 72, effects={"placebo": 0, "high": 0.52})
    report = finish(trial)
    assert "arm_periods" not in report
    [effect] = report["effects"]
    assert effect["simultaneous"]["lower"] < 0 < effect["lower"]
    assert "no clear difference" in report["finding"]
    assert "simultaneous 95% CI -0.0" in report["finding"]
    blocks = blocks_of(FinalReport, report)
    assert "Simultaneous 95% CI" in table_under(blocks, "Result").headings
    assert "kept for 1 planned arm that was never added" in str(blocks)


def test_a_forged_drop_share_or_period_does_not_verify(api):
    trial = changing_trial(api)
    fill(trial, 48)
    ok(trial.close(1), 201)
    ok(amend(trial, drop_arm="high", add_arm="new", arm_share=2), 201)
    fill(trial, 10)
    trial.complete()

    def fails(action, forge):
        bundle = ok(trial.get("bundle"))
        assert verify_bundle(bundle).difference is None
        entry = first(bundle, action)
        forge(entry["new"])
        bundle["report"] = first(bundle, "trial-completed")["new"]["report"]
        rehash(bundle)
        return str(verify_bundle(bundle).difference)

    assert "by_plan" in fails("trial-amended", lambda new: new.update(by_plan=True))
    assert "stage-closed" in fails("trial-amended", lambda new: new.update(arm_share=1))
    assert "arm_periods" in fails(
        "trial-completed", lambda new: new["report"]["arm_periods"]["new"].update(controls=14)
    )
