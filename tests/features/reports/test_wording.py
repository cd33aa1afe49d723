"""What the reports say where a reader could be misled."""

import re
from dataclasses import replace
from io import BytesIO

import pytest
from pypdf import PdfReader

from app.common.wording import p_figure, p_phrase
from app.features.progress.overdue import OutcomeDeadline
from app.features.reports.interim import build_closed_report, build_open_report
from app.features.reports.pages import effects
from app.features.reports.pages.documents import document_of
from app.features.reports.pages.looks import stopping_section
from app.features.reports.pages.methods import methods_section
from app.formats.documents.document import Paragraph, Plot, Table
from app.formats.documents.findings import final_finding
from app.formats.documents.forecast_thresholds import shown_conditional_power
from app.formats.documents.html import as_html
from app.formats.documents.pdf import as_pdf
from app.stats.core.schemas import NonInferiority, Note
from app.trial.report.final import build_report
from app.trial.trail.formats import FORMATS
from tests.features.reports.histories import NOW, complete, run_trial, stopping
from tests.features.reports.test_reading import sections, tables, text
from tests.stats.results.test_misleading_figures import events_in_the_oldest
from tests.stats.results.trials import make_design, make_records
from tests.support.methods import run_report
from tests.support.people import set_value

SMALL = {"factors": {}, "stages": [40, 40]}
DRUG = "10 תרופה חדשה"
PLACEBO = "دواء وهمي"
UNIT = "נקודות"
# The left edge of each character, in the order in which they are written.
EDGES = """paragraph => {
    const walker = document.createTreeWalker(paragraph, NodeFilter.SHOW_TEXT);
    const edges = [];
    while (walker.nextNode()) {
        for (let at = 0; at < walker.currentNode.length; at++) {
            const range = document.createRange();
            range.setStart(walker.currentNode, at);
            range.setEnd(walker.currentNode, at + 1);
            edges.push(range.getBoundingClientRect().left);
        }
    }
    return edges;
}"""


def closed_report(history, interim):
    deadline = OutcomeDeadline(history.state, 0, "As asked.", NOW)
    return build_closed_report(history, interim, build_open_report(history.people, deadline))


@pytest.mark.parametrize(
    ("p_value", "alpha", "in_a_column", "in_a_sentence"),
    [
        (0.0496, 0.05, "0.0496", "p = 0.0496"),
        (0.0504, 0.05, "0.0504", "p = 0.0504"),
        (0.04999996, 0.05, "0.04999996", "p = 0.04999996"),
        (0.0304, 0.05, "0.030", "p = 0.03"),
        (0.01251, 0.0125, "0.013", "p = 0.013"),
        (0.01666, 0.0167, "0.01666", "p = 0.01666"),
        (0.0007, 0.05, "< 0.001", "p < 0.001"),
        (0.0007, 0.0005, "0.00070", "p = 0.0007"),
        (0.0002, 0.0005, "< 0.0005", "p < 0.0005"),
    ],
)
def test_a_p_value_shows_which_side_of_alpha_it_is_on(p_value, alpha, in_a_column, in_a_sentence):
    assert p_figure(p_value, alpha=alpha) == in_a_column
    assert p_phrase(p_value, alpha=alpha) == in_a_sentence


def test_the_headline_and_the_table_have_the_digits_of_their_verdict():
    design = make_design(analysis={"margin": 2})
    report = run_report(design, make_records(design))
    [effect] = report.effects
    effect.lower = -1.9996
    effect.p_value = 0.0504
    effect.non_inferiority = NonInferiority(margin=2, non_inferior=True, p_value=0.02497)
    finding = final_finding(design, report, practice=False)
    assert "CI -1.9996 to" in finding
    assert "one-sided p = 0.02497 " in finding
    blocks = list(effects.result_section(design, report))
    *_, interval, p_value = tables(blocks)[0].rows[0]
    assert interval.startswith("-1.9996 to")
    assert p_value == "0.0504"
    assert "p = 0.02497, against 0.025" in text(blocks)


def test_a_stored_risk_ratio_of_zero_is_not_shown_for_an_arm_with_an_event():
    design, records = events_in_the_oldest(1)
    stored = run_report(design, records, first_estimates=True)
    blocks = list(effects.result_section(design, stored))
    assert "The risk ratio cannot be estimated." in text(blocks)
    assert "0.0%" not in tables(blocks)[1].rows[1]


def test_only_a_report_in_an_older_format_gets_the_first_estimate_of_delays():
    history = run_trial({"factors": {}, "stages": [30, 10, 60]})
    first, second, third = (build_report(history, NOW, None, form).arms for form in FORMATS[:3])
    assert first == second != third == build_report(history, NOW, None).arms


def test_the_closed_report_has_the_product_limit_delays():
    history = run_trial({"factors": {}, "stages": [30, 10, 60], "follow_up_stages": 1})
    closed = closed_report(history, history.interims[2])
    assert closed.interim == history.interims[2]
    for person in history.people:
        if person.value is not None and person.stage + person.outcome.delay > 3:
            person.measurements = ()
    for name, arm in complete(history).arms.items():
        assert closed.delay_cdf[name] == pytest.approx(arm.delay_cdf)


def test_a_far_outcome_leads_the_headline():
    history = run_trial(SMALL)
    set_value(next(person for person in history.people if person.outcome), 988888.0)
    finding = complete(history).finding
    assert finding.startswith("Warning: One outcome is far from the rest: 988888, where")


@pytest.mark.parametrize("analysis", [{}, stopping()])
def test_outcomes_counted_before_they_were_due_lead_the_closed_report(analysis):
    history = run_trial(SMALL | {"analysis": analysis})
    [interim] = history.interims
    assert "Warning" not in closed_report(history, interim).finding
    interim.notes.append(Note(code="outcomes-before-due", detail="Any words."))
    closed = closed_report(history, interim)
    found = sections(closed)
    assert closed.finding.startswith("Warning: This interim counted outcomes well before")
    assert found[""][0].text == closed.finding
    for place in closed.finding, text(found["Stopping"]):
        assert ("do not act on it alone" in place) is bool(analysis)


@pytest.mark.parametrize(
    ("imported", "said", "not_said"),
    [
        (0, ["Each assignment was made by", "From 2026-03-01"], ["import"]),
        (1, ["the first 40", "the other 40", "simple randomization"], ["Each assignment was"]),
        (2, ["made none of the assignments", "For stage 1,"], ["seed", "simple", "From 2026"]),
    ],
)
def test_the_methods_say_who_made_the_assignments(imported, said, not_said):
    history = run_trial(SMALL | {"analysis": stopping()}, imported=imported)
    methods = text(methods_section(history.state.design, complete(history)))
    assert [words for words in said if words not in methods] == []
    assert [words for words in not_said if words in methods] == []


@pytest.mark.slow
def test_no_sentence_quotes_a_field_or_a_path():
    sparse = {
        "factors": {"site": [*"ABCDEFGH"], "sex": ["F", "M"]},
        "outcome": {"type": "binary"},
        "stages": [20, 20],
        "allocation": {"method": "published"},
    }
    history = run_trial(sparse)
    reports = [closed_report(history, history.interims[0]), complete(history)]
    assert "stratum-no-spread" in [note.code for note in reports[1].notes]
    for report in reports:
        blocks = document_of(report).blocks
        words = [x.text for x in blocks if isinstance(x, Paragraph)]
        words += [x.caption for x in blocks if hasattr(x, "caption")]
        assert re.findall(r"\w+_\w+|`|JSON|/v1/", " ".join(words)) == []


@pytest.fixture(scope="module")
def right_to_left():
    outcome = {"type": "continuous", "better": "lower", "unit": UNIT}
    labels = {"placebo": PLACEBO, "zinc": DRUG}
    report = complete(run_trial(SMALL | {"outcome": outcome, "arm_labels": labels}))
    return report, document_of(report)


def test_right_to_left_names_leave_the_headlines_figures_in_order(right_to_left, browser):
    report, document = right_to_left
    assert report.finding.isprintable()
    page = browser.new_page()
    page.set_content(as_html(document))
    page.add_style_tag(content=".finding { white-space: nowrap }")
    headline = page.locator("p.finding")
    assert headline.text_content() == report.finding
    assert headline.locator("bdi").all_text_contents() == [DRUG, PLACEBO, UNIT]
    ours = report.finding
    for name in DRUG, PLACEBO, UNIT:
        ours = ours.replace(name, " " * len(name))
    edges = zip(ours, headline.evaluate(EDGES), strict=True)
    lefts = [left for letter, left in edges if letter != " "]
    assert lefts == sorted(lefts)
    assert page.locator("tbody th bdi").first.text_content() == PLACEBO
    in_plots = page.locator("svg text").all_text_contents()
    assert f"\N{FIRST STRONG ISOLATE}{DRUG}\N{POP DIRECTIONAL ISOLATE}" in in_plots
    page.close()


def test_a_number_after_a_right_to_left_name_keeps_its_place_in_the_pdf(right_to_left):
    _, document = right_to_left
    blocks = [Paragraph(f"A {PLACEBO} (-5.32, 95% CI)"), Table(["Arm"], [[f"{DRUG} -7.5"]])]
    [sheet] = PdfReader(BytesIO(as_pdf(replace(document, blocks=blocks)))).pages
    # This mode gives the letters in the order in which they stand on the paper.
    printed = sheet.extract_text(extraction_mode="layout")
    assert "(-5.32, 95% CI)" in printed
    assert "-7.5" in printed
    assert "U+" not in printed


@pytest.mark.parametrize(("futility_power", "is_shown"), [(0.01, True), (0, False)])
def test_conditional_power_is_shown_wherever_futility_is_judged(futility_power, is_shown):
    rule = stopping(futility_from=0.1, futility_power=futility_power)
    history = run_trial({"stages": [60, 60], "analysis": rule})
    look = history.looks[0].model_copy(update={"fraction": 0.22})
    assert (shown_conditional_power(history.state.design, look) is not None) == is_shown


def test_the_plot_of_looks_says_why_the_last_boundary_is_low():
    history = run_trial({"stages": [60] * 4, "analysis": stopping()}, effect=0, stop_after=1)
    report = complete(history)
    blocks = stopping_section(history.state.design, report.stopping, report.interims)
    [plot] = [block for block in blocks if isinstance(block, Plot)]
    assert "takes the place of the look at stage 1" in plot.caption
    assert "spends all the alpha that the earlier looks left" in plot.caption
