"""What the reports and the terminal say of scales, counts, times to an event and ratios."""

import re
from functools import cache
from math import exp, log

import pytest
from matplotlib.figure import Figure

from app.cli.tables import print_interim, print_report
from app.cli.terminal import results
from app.features.reports.pages.documents import document_of
from app.formats.documents.design_paragraphs import DesignProse
from app.formats.documents.design_settings import design_settings
from app.formats.documents.document import Facts, Heading, Paragraph, Plot, Table
from app.formats.documents.effect_wording import EffectWording
from app.formats.documents.findings import final_finding
from app.formats.documents.plots import mark_ratios
from app.stats.design.design import Design
from app.trial.stored_protocol import read_stored_design
from tests.features.reports.dated_histories import FIXED, RECOVERY, dated_reports, run_dated
from tests.support.api import DESIGN, ok
from tests.support.console import Reader
from tests.support.outcome_types import BY_MEASURE, COUNT, RANKIN, SURVIVAL, run_stages
from tests.support.prose import analysis_text

slow = pytest.mark.slow


@cache
def blocks_of(name, kind="final"):
    return document_of(dated_reports(name)[kind]).blocks


def headings(blocks):
    return [block.text for block in blocks if isinstance(block, Heading)]


def rows_under(blocks, heading):
    """Give the rows of the first table that has this heading, each by its headings."""
    table = next(x for x in blocks if isinstance(x, Table) and heading in x.headings)
    return [dict(zip(table.headings, row, strict=True)) for row in table.rows]


def plot_texts(blocks, description):
    plot = next(x for x in blocks if isinstance(x, Plot) and f'label="{description}' in x.svg)
    return re.findall(r">([^<]+)</text>", plot.svg)


def words_of(blocks):
    texts = []
    for block in blocks:
        if isinstance(block, Heading | Paragraph):
            texts.append(block.text)
        elif isinstance(block, Table):
            texts += [*block.headings, block.caption]
        elif isinstance(block, Facts):
            texts += [": ".join(row) for row in block.rows]
        else:
            texts.append(block.caption)
    return " ".join(texts)


def numbers(cell):
    return [float(number) for number in re.findall(r"-?\d+\.?\d*", cell.replace(",", ""))]


def about(*expected):
    return pytest.approx(expected, rel=0.006)


def design_with(outcome, **more):
    return Design.checked(DESIGN | {"outcome": outcome} | more)


@slow
def test_a_time_to_an_event_has_curves_numbers_at_risk_medians_and_its_tests():
    report = dated_reports("cancer")["final"]
    blocks = blocks_of("cancer")
    [effect] = report.effects
    [row] = rows_under(blocks, "Hazard ratio")
    assert numbers(row["Hazard ratio"] + " " + row["95% CI"]) == about(
        effect.estimate, effect.lower, effect.upper
    )

    drawn = "|".join(plot_texts(blocks, "Kaplan-Meier"))
    medians = rows_under(blocks, "Median, days (95% CI)")
    rates = rows_under(blocks, "Person-years")
    for arm, median, rate in zip(report.arms.values(), medians, rates, strict=False):
        curve = arm.survival
        assert "|".join(str(count.people) for count in curve.at_risk) in drawn
        days = [curve.median_days, curve.median_lower, curve.median_upper]
        assert numbers(median["Median, days (95% CI)"]) == days
        assert numbers(median["Median, months (95% CI)"]) == about(*(x / 30.4375 for x in days))
        assert median["Risk by day 365"] == f"{curve.risk:.1%}"
        assert numbers(rate["Events"] + " " + rate["Rate a year"]) == about(
            arm.events, arm.rate_per_year
        )

    risk, mean_time = rows_under(blocks, "Other measure")
    assert risk["Other measure"].startswith("Risk difference by day 365, percentage points (lower")
    assert numbers(risk["Estimate"]) == about(100 * report.other_measures[0].estimate)
    assert mean_time["Other measure"].endswith("to day 365, days (higher is better)")
    events = [int(look["Events"]) for look in rows_under(blocks, "Alpha spent")]
    assert events == [look.events for look in report.stopping.looks]
    assert f"gives p = {report.log_rank[0].p_value:.2g}" in words_of(blocks)
    assert "Proportional hazards" in headings(blocks)
    assert "How long outcomes take" not in headings(blocks)
    forest = plot_texts(blocks, "Forest plot")
    assert "Below 1 favours combination; above 1 favours chemotherapy" in forest


@slow
def test_a_scale_shows_its_levels_by_name_and_a_ratio_above_1_is_good():
    report = dated_reports("eight arms, named levels")["closed"]
    blocks = blocks_of("eight arms, named levels", "closed")
    rows = rows_under(blocks, "dose 7")
    assert [row["Level"] for row in rows] == RECOVERY
    arm = report.interim.arms["dose 7"]
    assert [numbers(row["dose 7"])[0] for row in rows] == [arm.levels[x] for x in RECOVERY]
    drawn = "|".join(plot_texts(blocks, "The levels"))
    assert "|".join(f"{100 * arm.levels[x] / arm.observed:.0f}" for x in RECOVERY) in drawn
    assert "in hospital &lt;b&gt;$x$&lt;/b&gt;" in drawn
    assert "win odds of a better level, where above 1 is better" in report.finding
    by_sex = [row for row in rows_under(blocks, "Factor") if row["Arm"] == "dose 7"]
    assert sum(numbers(row["Outcomes"])[-1] for row in by_sex) == arm.observed
    assert not re.search(r"\bmeans\b|Mean|tandardised", words_of(blocks))


@slow
def test_a_count_s_closed_report_adds_its_strata_up_and_has_no_empty_section():
    report = dated_reports("exacerbations")["closed"]
    blocks = blocks_of("exacerbations", "closed")
    for name, arm in report.interim.arms.items():
        by_sex = [numbers(row[name]) for row in rows_under(blocks, "Factor")]
        assert sum(figures[0] for figures in by_sex) == arm.events
        assert [sum(figures[1] for figures in by_sex)] == about(arm.person_days / 365.25)
    assert not [x for x in headings(blocks) if re.match("Checks|Projected|How long", x)]
    assert "within a margin of 1.3 on the rate ratio" in (
        dated_reports("exacerbations")["final"].finding
    )


@slow
def test_the_open_report_has_the_pooled_events_and_nothing_by_arm():
    report = dated_reports("cancer")["open"]
    words = words_of(blocks_of("cancer", "open"))
    assert f"{report.events.events} of the 300 planned events" in report.finding
    assert f"overdue for {report.total.overdue}." in report.finding
    assert "chemotherapy" not in words


@slow
def test_a_risk_at_a_horizon_is_in_points_and_a_dropped_arm_keeps_its_own_controls():
    report = dated_reports("four arms")["final"]
    blocks = blocks_of("four arms")
    heading = "Risk difference by day 90, percentage points"
    shown = [float(row[heading]) for row in rows_under(blocks, heading)]
    assert shown == about(*(100 * effect.estimate for effect in report.effects))
    assert len(rows_under(blocks, "Number needed to treat, by day 90")) == 3
    assert "Have had the event" in plot_texts(blocks, "Kaplan-Meier")
    words = words_of(blocks)
    assert "only with the controls who were enrolled while it was open" in words
    assert "also uses the controls" not in words


@slow
def test_an_arm_with_no_events_gets_a_verdict_from_the_exact_test():
    reports = dated_reports("no events on an arm")
    report = reports["final"].model_copy(deep=True)
    design = read_stored_design(report.design)
    placebo, vaccine = report.arms.values()
    counts = f"0 events among {vaccine.observed} on vaccine, against {placebo.events} among"
    assert report.finding.startswith("The trial shows vaccine to be better than placebo")
    assert counts in report.finding
    assert "no estimate yet (0 events among" in reports["closed"].finding

    [effect] = report.effects
    effect.favours = "control"
    assert "vaccine to be worse" in final_finding(design, report, practice=False)
    effect.p_value = 0.0501
    finding = final_finding(design, report, practice=False)
    assert "no clear difference" in finding
    assert "exact p = 0.0501" in finding


@slow
def test_with_several_arms_an_exact_test_goes_by_the_p_value_that_allows_for_them():
    report = dated_reports("risk ratio")["final"].model_copy(deep=True)
    design = read_stored_design(report.design)
    assert re.search(r"iron \(0 events among [^)]+\) to be better", report.finding)
    report.effects[1].simultaneous.p_value = 0.06
    assert "to be better" not in final_finding(design, report, practice=False)


@slow
def test_a_trial_that_only_randomizes_has_nothing_on_results():
    assert headings(blocks_of("none")) == [
        "Flow of participants",
        "Baseline",
        "Methods, for a paper",
        "Recruitment and stages",
        "Allocation by stage",
        "Design",
        "How to verify this trial",
    ]
    for kind in "final", "closed", "open", "supplement":
        words = words_of(blocks_of("none", kind))
        assert not re.search(r"(?i)\bmeans?\b|overdue|alpha|estimate", words), kind


@slow
@pytest.mark.parametrize("outcome", [RANKIN, COUNT, BY_MEASURE["time_to_event restricted_mean"]])
def test_a_trial_of_two_people_and_no_events_has_its_reports(outcome):
    design = {"outcome": outcome | {"due_after_days": 400}, "stages": [1, 1], "allocation": FIXED}
    reports = run_dated(design, [0, 0])
    assert "cannot tell" in reports["final"].finding
    for kind in "final", "supplement":
        assert not re.search(r"\b(None|nan)\b", words_of(document_of(reports[kind]).blocks))


@pytest.mark.parametrize(
    ("outcome", "good_side"),
    [
        (SURVIVAL, "below 1"),
        (SURVIVAL | {"better": "shorter"}, "above 1"),
        (BY_MEASURE["time_to_event risk_difference"], "lower"),
        (BY_MEASURE["time_to_event restricted_mean"], "higher"),
        (BY_MEASURE["time_to_event restricted_mean"] | {"better": "shorter"}, "lower"),
        (RANKIN, "above 1"),
        (RANKIN | {"better": "higher"}, "above 1"),
        (COUNT, "below 1"),
        (BY_MEASURE["binary odds_ratio"], "below 1"),
    ],
)
def test_the_good_side_of_each_measure(outcome, good_side):
    assert EffectWording.of(design_with(outcome)).what_is_better == f"{good_side} is better"


@pytest.mark.parametrize(
    ("outcome", "margin", "ruled_out"),
    [
        (SURVIVAL, 1.3, "a hazard ratio of 1.3 or more"),
        (RANKIN, 0.8, "an odds ratio of 0.8 or less"),
        ({"type": "binary", "better": "lower"}, 0.07, "by 7 percentage points"),
        (BY_MEASURE["time_to_event restricted_mean"], 1, "by 1 day."),
    ],
)
def test_a_margin_is_worded_on_its_own_scale(outcome, margin, ruled_out):
    design = design_with(outcome, analysis={"margin": margin})
    assert ruled_out in analysis_text(DesignProse(design, past=True))


def test_a_ratio_s_interval_shows_on_which_side_of_1_and_of_the_margin_it_ends():
    wording = EffectWording.of(design_with(SURVIVAL))
    assert wording.interval_cell(1.0004, 1.2996, margin=1.3) == "1.0004 to 1.2996"
    assert wording.interval_cell(0.7004, 1.2996, margin=None) == "0.700 to 1.30"
    assert wording.interval_cell(6.52e-9, 1.45e9, margin=None) == "< 0.001 to > 1,000"


@pytest.mark.parametrize(("low", "high"), [(0.99, 1.02), (0.4, 2.2), (0.01, 30), (1e-80, 1e60)])
def test_an_axis_of_ratios_has_a_few_ticks_each_at_its_logarithm(low, high):
    axis = Figure().subplots().xaxis
    mark_ratios(axis, log(low), log(high))
    labels = [float(label.get_text()) for label in axis.get_ticklabels()]
    assert 3 <= len(labels) <= 7
    assert 1 in labels
    assert labels == pytest.approx([exp(place) for place in axis.get_ticklocs()])


def test_the_methods_and_the_settings_name_what_the_design_does():
    outcome = SURVIVAL | {"planned_events": 40, "follow_up": "until_told", "horizon_days": 90}
    design = design_with(outcome, analysis={"stopping": {"spending": "haybittle_peto"}})
    prose = analysis_text(DesignProse(design, past=False))
    for words in "Cox's model", "a z of 3", "40 events", "will be taken to be free of it":
        assert words in prose
    assert "Lan-DeMets" not in prose
    settings = design_settings(design)
    assert settings["Early stopping"].startswith("Haybittle-Peto")
    assert settings["Horizon"] == "day 90"


@slow
@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("cancer", ["hazard ratio of combination", "SE of log", "Median, days", "log-rank"]),
        ("eight arms, named levels", ["Median (quartiles)", RECOVERY[2], "Odds ratio"]),
        ("exacerbations", ["rate ratio of dual inhaler", "Person-years"]),
        ("four arms", ["by day 90", "percentage points"]),
        ("none", ["Enrolled"]),
    ],
)
def test_the_terminal_speaks_in_the_outcome_s_own_terms(name, expected):
    reports = dated_reports(name)
    design = read_stored_design(reports["final"].design)
    with results.capture() as final:
        print_report(design, reports["final"], "Final analysis")
    with results.capture() as interim:
        print_interim(design, reports["closed"].interim)
    for printed in final.get(), interim.get():
        assert [words for words in expected if words not in printed] == []
        assert not re.search("Mean|SD|the mean on", printed)


@slow
def test_a_live_trial_s_results_reach_the_console_and_its_pdf(sqlite_api):
    trial = sqlite_api.trial({"outcome": SURVIVAL, "stages": [24, 10]}, stage_close="manual")
    run_stages(trial, stages=1)
    page = Reader(sqlite_api).review(f"trials/{trial.id}/results")
    assert "Median, days" in page.text
    assert ok(trial.get("interim-report/closed"))["finding"] in page.text
    assert trial.get("interim-report/closed.pdf").content.startswith(b"%PDF")
