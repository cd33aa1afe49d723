"""What the documents show of readouts, harms, deviations and screening, and on any day."""

import re
from functools import cache

import pytest
from typer.testing import CliRunner

from app.cli.main import cli
from app.cli.tables import print_report
from app.common.wording import significant
from app.features.reports.pages.documents import document_of
from app.formats.documents.design_paragraphs import DesignProse
from app.formats.documents.design_settings import design_settings
from app.formats.documents.document import Heading, Paragraph, Plot, Table
from app.formats.documents.html import as_html
from app.formats.documents.readout_tables import readouts_finding
from app.stats.design.design import Design
from app.trial.stored_protocol import read_stored_design
from tests.features.reports.dated_histories import FIXED, YES_OR_NO
from tests.features.reports.full_histories import KNEE, FullTrial, full_reports
from tests.support.api import DESIGN


@cache
def document(name, kind):
    return document_of(full_reports(name)[kind])


def headings(document):
    return [block.text for block in document.blocks if isinstance(block, Heading)]


def words(document):
    paragraphs = [block.text for block in document.blocks if isinstance(block, Paragraph)]
    return " ".join([document.subtitle, *paragraphs])


def under(document, heading, kind):
    """List the blocks of this kind, from a heading on."""
    start = next(n for n, block in enumerate(document.blocks) if block in headings_of(heading))
    return [block for block in document.blocks[start:] if isinstance(block, kind)]


def headings_of(text):
    return Heading(text), Heading(text, 3)


def drawn(plot):
    return " ".join(re.findall(r">([^<]+)</text>", plot.svg))


def test_a_design_says_how_it_uses_readouts_and_other_outcomes():
    knee = Design.checked(KNEE["design"])
    primary, readouts, harms = DesignProse(knee, past=False).analysis_paragraphs()
    assert "difference in means from the control will be estimated by linear regression" in primary
    assert "Knee pain at six weeks (day 42)" in readouts
    assert "never to stand in for it" in readouts
    assert harms.startswith("The safety outcome is Fall or injury (risk difference).")

    settings = design_settings(read_stored_design(full_reports("four arms")["final"].design))
    assert settings["Readouts"] == "Severity (day 1); day_14 (day 14)"
    assert settings["A missing outcome counts as"] == "“6”, in the final analysis"
    assert "Relapse (risk difference, missing counts as “Yes”)" in settings["Secondary outcomes"]


def test_the_result_stands_beside_those_without_readouts_and_per_protocol():
    report = full_reports("knee")["final"]
    table = under(document("knee", "final"), "Result", Table)[0]
    assert [row[:2] for row in table.rows] == [
        ["As planned", significant(report.effects[0].estimate)],
        ["Without the readouts", significant(report.readouts.without[0].estimate)],
        ["Per protocol", significant(report.per_protocol.effects[0].estimate)],
    ]
    assert report.readouts.finding in words(document("knee", "final"))


def test_a_readout_that_is_not_used_is_named():
    report = full_reports("knee")["final"]
    readouts = report.readouts.model_copy(deep=True)
    readouts.course[1].used = False
    finding = readouts_finding(read_stored_design(report.design), readouts)
    assert "Not used: “Knee pain at three months”." in finding


@pytest.mark.parametrize(("name", "panels"), [("knee", 1), ("four arms", 2)])
def test_only_visits_on_one_scale_share_an_axis(name, panels):
    plot = under(document(name, "final"), "Early readouts", Plot)[0]
    assert drawn(plot).count("Days after randomization") == panels


@pytest.mark.parametrize("name", ["knee", "four arms"])
def test_the_flow_diagram_adds_up(name):
    report = full_reports(name)["final"]
    text = drawn(under(document(name, "final"), "Flow of participants", Plot)[0])

    def total(label):
        return sum(int(count) for count in re.findall(rf"{label} \(n = (\d+)\)", text))

    assert total("Screened") == total("Not randomized") + total("Randomized")
    assert total("Not randomized") == total("(?:Not eligible|Declined|Other reasons)")
    assert total("Randomized") == total("With an outcome") + total("Without one")
    assert total("Without one") == total(
        r"• (?:Withdrew|Lost to follow-up|Died|.{0,10}[Nn]o reason\D*?)"
    )
    with_a_value = total("With an outcome") + total("missing outcome")
    assert with_a_value == total("Analysed") + total("Outcome not used")
    assert with_a_value == total("per protocol") + total("excluded by a deviation")
    assert total("readouts alone") == sum(report.readouts.by_readouts_alone.values())
    assert total("Died(?:, with an outcome)?") == sum(x.statuses.died for x in report.flow.values())
    assert "No counts of screening have come for" in words(document(name, "final"))


def test_harms_come_first_by_arm_and_are_of_today():
    report = full_reports("no primary")["closed"]
    closed = document("no primary", "closed")
    assert headings(closed)[:2] == ["Harms", "Secondary outcomes"]
    assert "and not as of stage 2's close. These comparisons are not adjusted" in words(closed)

    table = under(closed, "Harms", Table)[0]
    assert table.subheadings[1:] == ["Death: hazard ratio", "Falls: rate ratio"]
    falls = report.secondary["falls"]
    zinc = falls.arms["zinc"]
    label, people, with_event, summary, effect, _p, _log_rank = table.rows[-1]
    assert (label, people) == ("zinc", f"{zinc.observed} / {zinc.enrolled}")
    assert with_event.startswith(f"{falls.with_event['zinc']} (")
    assert summary.startswith(f"{zinc.events} events in")
    assert effect.startswith(significant(falls.effects[0].estimate))
    assert "Died" in under(closed, "Withdrawals, deaths and unblindings, by arm", Table)[0].headings


@pytest.mark.parametrize("kind", ["open", "closed", "final"])
def test_a_harm_with_only_events_is_warned_of_before_any_section_and_has_no_risk(kind):
    blocks = document("no primary", kind).blocks
    first_heading = next(n for n, block in enumerate(blocks) if isinstance(block, Heading))
    warnings = [block.text for block in blocks[:first_heading] if block.style == "warning"]
    assert any("only events have been reported for “Major bleed”" in text for text in warnings)
    heading = "Harms, on all arms together" if kind == "open" else "Harms"
    table = under(document("no primary", kind), heading, Table)[0]
    assert "ONLY EVENTS" in str([table.subheadings[:1], table.rows[0]])
    assert "%" not in str(table.rows[0])


def test_the_open_report_names_no_arm():
    html = as_html(document("no primary", "open"))
    for heading in ("Screening", "Readouts and other outcomes", "Deviations from the protocol"):
        assert heading in html
    assert "placebo" not in html
    assert "zinc" not in html


def test_both_analyses_are_held_against_the_margin_and_a_disagreement_is_warned_of():
    report = full_reports("margin")["final"].model_copy(deep=True)
    report.effects[0].non_inferiority.non_inferior = True
    report.per_protocol.effects[0].non_inferiority.non_inferior = False
    final = document_of(report)
    assert [row[:3] for row in under(final, "Result", Table)[1].rows] == [
        ["As randomized", "zinc", "shown"],
        ["Per protocol", "zinc", "not shown"],
    ]
    assert "disagree on the non-inferiority of zinc" in words(final)


def test_an_outcome_added_after_the_interim_is_shown_and_risks_no_error_rate():
    closed = document("margin", "closed")
    assert "“rash”: This outcome was added by the amendment “more”" in words(closed)
    assert "no longer assured" not in words(closed)
    assert "only adds outcomes" in under(closed, "Amendments", Table)[0].rows[0][-1]


def test_the_supplement_has_the_outcomes_with_late_values():
    supplement = document("no primary", "supplement")
    assert "Falls: rate ratio" in under(supplement, "Harms", Table)[0].subheadings


def test_a_report_of_the_data_as_they_stand_has_earlier_looks_but_no_test_or_plan():
    now = document("four arms", "now")
    assert "makes no test and spends no alpha" in words(now)
    assert not re.search(r"\bclosed\b(?! part)|close of", words(now))
    assert not [text for text in headings(now) if text.startswith(("Next prob", "Projected"))]
    assert "Nominal p" in under(now, "Estimates", Table)[0].headings
    assert [row[0] for row in under(now, "Stopping", Table)[0].rows] == ["1", "2"]


def test_a_trial_of_one_stage_has_that_report_from_its_first_day_until_after_its_close():
    outcome = YES_OR_NO | {"due_after_days": 30, "readouts": {"early": {"due_after_days": 7}}}
    trial = FullTrial(DESIGN | {"outcome": outcome, "stages": [30], "allocation": FIXED})
    assert "has 0 participants" in words(document_of(trial.closed_report(now=True)))
    trial.run_stage()
    assert "has 30 participants" in words(document_of(trial.closed_report(now=True)))
    trial.close_stage()
    assert "has 30 participants" in words(document_of(trial.closed_report(now=True)))


@pytest.mark.parametrize(
    ("options", "refusal"),
    [([], "needs --kind closed"), (["--kind", "closed", "--stage", "1"], "not both")],
)
def test_the_command_refuses_now_where_it_means_nothing(options, refusal):
    result = CliRunner().invoke(cli, ["report", "--trial", "knee", "--now", *options])
    assert result.exit_code == 2
    assert refusal in re.sub(r"\x1b\[[\d;]*m", "", result.output)


def test_the_terminal_has_the_analyses_beside_the_main_one(capsys):
    report = full_reports("four arms")["final"]
    print_report(read_stored_design(report.design), report, "Final analysis")
    printed = capsys.readouterr().out
    for text in ("Without the readouts", "Per protocol", "Death: hazard ratio", "only events"):
        assert text in printed
    assert significant(report.per_protocol.effects[0].estimate, 4) in printed


def test_the_first_page_counts_those_who_died_with_no_outcome():
    flows = full_reports("margin")["final"].flow
    died = {arm: flow.no_outcome.died for arm, flow in flows.items()}
    arm = max(died, key=died.get)
    warning = re.search(
        "Of those with no outcome, (.*) had died", words(document("margin", "final"))
    )
    assert f"{died[arm]} on {arm}" in warning[1]
