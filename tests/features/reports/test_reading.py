"""What a committee and a journal read in the reports."""

import re
import statistics
from dataclasses import replace
from functools import cache

import pytest

from app.common.wording import ABSENT
from app.features.reports.interim import build_closed_report
from app.features.reports.pages.documents import document_of
from app.features.reports.pages.flow_boxes import Branch
from app.features.reports.pages.flow_plot import flow_plots
from app.features.reports.pages.looks import harm_warnings, looks_section
from app.formats.documents.design_paragraphs import DesignProse
from app.formats.documents.document import Heading, Paragraph, Table
from app.formats.documents.findings import interim_finding
from app.stats.design.design import Design
from app.stats.methods.interface import as_plan
from app.trial.as_records import records_of
from tests.features.reports.histories import (
    BASELINE,
    complete,
    reports_of,
    run_trial,
    stopping,
)
from tests.stats.results.trials import interim_at, make_design, make_records
from tests.support.api import DESIGN
from tests.support.people import set_value
from tests.support.prose import analysis_text

SPARSE = {
    "factors": {"site": [*"ABCDEFGH"], "sex": ["F", "M"], "age": ["young", "old"]},
    "stages": [60] * 5,
    "analysis": stopping("obrien_fleming"),
}


def sections(report):
    found, heading = {"": []}, ""
    for block in document_of(report).blocks:
        if isinstance(block, Heading) and block.level == 2:
            found[heading := block.text] = []
        else:
            found[heading].append(block)
    return found


def tables(blocks):
    return [block for block in blocks if isinstance(block, Table)]


def text(blocks):
    return " ".join(block.text for block in blocks if isinstance(block, Paragraph))


@cache
def sparse():
    history = run_trial(SPARSE)
    interim = history.interims[1]
    closed = build_closed_report(history, interim, reports_of("one stratum")["open"])
    return interim, sections(closed), sections(complete(history))


@pytest.mark.slow
def test_the_outcomes_are_one_number_on_the_first_page_and_in_the_table_of_looks():
    interim, closed, _ = sparse()
    known = sum(arm.observed for arm in interim.arms.values())
    assert known > interim.stopping.outcomes
    assert f"{known} outcomes" in text(closed[""])
    assert tables(closed["Estimates"])[1].rows[-1][2].startswith(f"{known} (")
    assert (
        tables(closed["Stopping"])[0].rows[-1][1] == f"{known} ({interim.stopping.outcomes} used)"
    )


def test_information_is_never_shown_rising_where_it_fell():
    history = run_trial({"factors": {}, "stages": [40] * 4, "analysis": stopping()})
    for person in history.people[80:]:
        set_value(person, person.value and 20 * person.value)
    design, method = history.state.design, history.state.method
    records = records_of(history.state.design, history.people)
    used = as_plan(history.state.design, history.probabilities)
    interim = method.interim(design, records, 3, used[:3], history.looks[:2]).interim
    before, look = history.looks[1], interim.stopping
    assert look.information < before.information and look.fraction > before.fraction
    assert "less precise" in look.reason
    [table] = tables(looks_section(design, [before, look], []))
    assert [row[table.headings.index("Info.")] for row in table.rows][1] == ABSENT


@pytest.mark.slow
def test_nothing_is_forecast_from_a_sliver():
    interim, closed, _ = sparse()
    assert interim.projected.variance and interim.stopping.conditional_power is not None
    assert tables(closed["Projected precision and power"]) == []
    first = reports_of("binary, stopped early")["closed"]
    [looks] = tables(sections(first)["Stopping"])
    shown = [row[looks.headings.index("Cond. power")] for row in looks.rows]
    assert first.looks[0].each[0].conditional_power is not None
    assert (shown[0], "%" in shown[-1]) == (ABSENT, True)


def test_rows_that_say_the_same_are_one_sentence():
    _, closed, final = sparse()
    assert re.search(r"In \d\d of the 32 strata", text(closed["Next probabilities, and why"]))
    longest = max(len(x.rows) for part in (closed, final) for y in part.values() for x in tables(y))
    assert longest <= 16
    assert [row[0] for row in tables(final["Subgroups"])[0].rows if row[0]] == [
        "site",
        "sex",
        "age",
    ]


@pytest.mark.slow
def test_means_come_with_sds_and_the_baseline_table_adds_up():
    history = run_trial({"baseline": BASELINE}, sites=["Leeds", "Oslo"])
    report = complete(history)
    values = [p.value for p in history.people if p.arm and p.value is not None]
    zinc = report.arms["zinc"]
    assert (zinc.mean, zinc.sd) == pytest.approx(
        (statistics.mean(values), statistics.stdev(values))
    )
    pains = [p.baseline[1] for p in history.people if p.baseline[1] is not None]
    [table] = tables(sections(report)["Baseline"])
    [row] = (row for row in table.rows if row[0] == "pain")
    assert row[-1] == f"{statistics.mean(pains):.1f} ({statistics.stdev(pains):#.3g})"


@pytest.mark.parametrize("arms", range(2, 9))
def test_the_flow_diagram_adds_up_for_any_number_of_arms(arms):
    flows = [*reports_of("imported and troubled")["final"].flow.values()] * 4
    labels, flows = [f"Arm{arm}" for arm in range(arms)], flows[:arms]
    kind = Design.checked(DESIGN).outcome.kind
    drawn = " ".join(
        re.findall(r">([^<]+)</text>", "".join(flow_plots(kind, list(map(Branch, labels, flows)))))
    )

    def counts(words):
        return [int(x) for x in re.findall(rf"{words} \(n = (\d+)\)", drawn)]

    allocated, known = counts(r"Allocated to Arm\d"), counts("With an outcome")
    assert (counts("Randomized"), len(allocated)) == ([sum(allocated)], arms)
    others = counts("Without one"), counts("left\\s+out")
    assert allocated == list(map(sum, zip(known, *others, strict=True)))
    assert counts("Analysed") == [flow.analysed for flow in flows]
    assert known == list(map(sum, zip(counts("Analysed"), counts("Outcome not used"), strict=True)))


@pytest.mark.parametrize(
    ("changes", "past", "future"),
    [
        ({}, "by simple randomization", "separately by sex"),
        (
            {"allocation": {"objective": "equal", "assignment": "blocks"}},
            "size (4 or 6)",
            "size, strat",
        ),
        (
            {"allocation": {"objective": "equal", "assignment": "minimization"}},
            "on sex",
            "fixed at 1:1",
        ),
        ({"arms": ["a", "b", "c"], "arm_labels": {"c": "Cod oil"}}, "b or Cod oil", "Dunnett"),
        ({"analysis": {"margin": 2, **stopping()}}, "Pocock type", "control by 2"),
    ],
)
def test_the_paragraphs_follow_the_design(changes, past, future):
    design = Design.checked(DESIGN | changes)
    paper, plan = (
        f"{prose.randomization()} {analysis_text(prose)}"
        for prose in (DesignProse(design, past=True), DesignProse(design, past=False))
    )
    assert past in paper and " will " not in paper
    assert future in plan and not re.search(r" (was|were) ", plan)


def test_an_arm_that_harms_is_in_the_headline_though_the_trial_may_go_on():
    three = {"arms": ["usual", "low", "high"], "stages": [300] * 3}
    rule = {"analysis": stopping(futility_power=0), "allocation": {"objective": "equal"}}
    design = make_design(**three, **rule)
    records = make_records(design)
    records = replace(records, value=records.value - 2 * (records.arm == 1))
    interim = interim_at(design, records, 1)
    assert interim.stopping.recommendation == "continue"
    assert "1, low is past its boundary for harm. For" in interim_finding(design, interim)
    [warning] = harm_warnings(design, [interim.stopping])
    assert warning.text.startswith("low was shown to be worse than usual at stage 1")
    assert not [*harm_warnings(design.changed(dropped_after={"low": 1}), [interim.stopping])]
