"""A simulation's report speaks of each measure on its own scale."""

import re
from functools import cache

import pytest

from app.features.simulations.pages import plots
from app.features.simulations.pages.document import simulation_document
from app.features.simulations.wording import conventional_meaning
from app.formats.documents.document import Table
from app.stats.design.design import Design
from app.stats.simulation.run import simulate
from app.stats.simulation.schemas import SimulationOutput, SimulationRequest
from tests.features.simulations.test_page import Page
from tests.features.simulations.test_wording import CODE, GAP, texts
from tests.support.outcome_types import BY_MEASURE

OUTCOMES = BY_MEASURE | {"binary risk_difference": {"type": "binary", "better": "lower"}}
# What is assumed of the control and of a treatment that helps.
ARMS = {
    "binary": [{"mean": 0.4}, {"mean": 0.25}],
    "ordinal odds_ratio": [{"shares": [0.1, 0.1, 0.2, 0.2, 0.2, 0.1, 0.1]}, {"odds_ratio": 2}],
    "ordinal win_odds": [{"shares": [0.5, 0, 0.5]}, {"shares": [0.7, 0, 0.3]}],
    "count": [{"rate_per_year": 4, "dispersion": 0.5}, {"rate_ratio": 0.6}],
    "time_to_event": [{"risk": 0.75, "by_months": 90 / 30.4375}, {"hazard_ratio": 0.5}],
}


def design_for(measure, **more):
    outcome = OUTCOMES[measure] | {"due_after_days": 180}
    stages = {"stages": [50, 50], "follow_up_stages": 2, "allocation": {"objective": "equal"}}
    return {"arms": ["placebo", "drug"], "outcome": outcome, **stages, **more}


def scenario_for(measure, **more):
    arms = ARMS.get(measure) or ARMS[measure.split()[0]]
    arms = dict(zip(["placebo", "drug"], arms, strict=True))
    return {"arms": arms, "recruitment_per_month": 10, **more}


def simulated(designs, scenario, **more):
    raw = {"designs": designs, "scenarios": {"s": scenario}, "replicates": 40, "seed": 1}
    request = SimulationRequest.checked(raw | {"appendix": False} | more)
    return request, simulate(request)


def without_plots(request, output):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(plots, "plot_svg", lambda *_, **__: "")
        return simulation_document(request, output).blocks


@cache
def report_of(measure):
    scenario = scenario_for(measure, dropout_per_year=0.1)
    request, output = simulated({"d": design_for(measure)}, scenario, appendix=True)
    return output.results[0], without_plots(request, output)


def rows_of(blocks):
    tables = [block for block in blocks if isinstance(block, Table)]
    return {row[0]: list(row[1:]) for table in tables for row in [table.headings, *table.rows]}


def text_of(blocks):
    return " ".join(texts(blocks))


@pytest.mark.parametrize(
    ("measure", "sentence", "scale"),
    [
        ("binary risk_difference", "risk difference is -15.0 percentage points", "in percentage"),
        ("binary risk_ratio", "risk ratio is 0.625.", "log scale"),
        ("binary odds_ratio", "odds ratio is 0.500.", "log scale"),
        ("ordinal odds_ratio", "odds ratio of a better level is 2.00.", "log scale"),
        ("ordinal win_odds", "win odds of a better level is 1.50.", "log scale"),
        ("count rate_ratio", "rate ratio is 0.600.", "log scale"),
        ("time_to_event hazard_ratio", "hazard ratio is 0.500.", "log scale"),
        ("time_to_event risk_difference", "by day 90 is -25.0 percentage points", "in percentage"),
        ("time_to_event restricted_mean", "up to day 90 is 16.2 days.", "in days"),
    ],
)
def test_effects_are_on_the_measure_s_scale_and_no_sentence_has_a_gap(measure, sentence, scale):
    _, blocks = report_of(measure)
    text = text_of(blocks)
    assert sentence in text
    assert f"Bias, {scale}" in text and f"Interval width, {scale}" in text
    assert f"Root mean squared error, {scale}" in text
    assert "outcomes are worse" not in text
    assert not re.search(r"\bSD\b|Chance of a delay", text)
    assert [each for each in texts(blocks) if GAP.search(each) or CODE.search(each)] == []


def test_a_width_of_risks_is_in_percentage_points():
    result, blocks = report_of("binary risk_difference")
    [cell] = rows_of(blocks)["Interval width, in percentage points"]
    shown = [float(number) for number in cell.split(" ±")]
    width = result.interval_width
    assert shown == pytest.approx([100 * width.value, 100 * width.se], abs=0.01)


@pytest.mark.parametrize(
    ("measure", "headings", "control", "treatment"),
    [
        ("ordinal odds_ratio", ["Shares, low to high", "Odds ratio"],
         ["10%, 10%, 20%, 20%, 20%, 10%, 10%", "\N{EN DASH}"], ["\N{EN DASH}", "2"]),
        ("count rate_ratio", ["Events a year", "Dispersion", "Rate ratio"],
         ["4", "0.5", "\N{EN DASH}"], ["\N{EN DASH}", "\N{EN DASH}", "0.6"]),
    ],
)  # fmt: skip
def test_the_assumptions_are_shown_as_stated(measure, headings, control, treatment):
    rows = rows_of(report_of(measure)[1])
    assert rows["Arm"] == [*headings, "Lag, in months", "Dropout"]
    assert rows["placebo"] == [*control, "0", "10.0% a year"]
    assert rows["drug"] == [*treatment, "0", "10.0% a year"]


def test_a_trial_to_planned_events_shows_its_events_and_when_it_ends():
    result, blocks = report_of("time_to_event hazard_ratio")
    rows = rows_of(blocks)
    assert rows["Expected events"] == ["55.0"]
    assert rows["Planned duration, in months"] == ["20"]
    assert float(*rows["Expected months"]) == pytest.approx(result.follow_up.months.value, abs=0.05)
    assert "over at most 20 months. On average it ends after" in text_of(blocks)
    assert not {"Outcomes seen", "\N{BULLET} Outcome came too late"} & rows.keys()


def test_only_a_design_with_no_looks_is_called_conventional():
    result, blocks = report_of("binary risk_difference")
    assert "Conventional 1:1" in rows_of(blocks)
    analysis = {"stopping": {"spending": "pocock"}}
    with_looks = Design.checked(design_for("binary risk_difference", analysis=analysis))
    meaning = conventional_meaning(result.appendix, with_looks)
    assert meaning.startswith("“1:1 in blocks, same looks” has")
    assert meaning.endswith("it too can stop early.")


def test_a_ratio_of_1_is_no_effect_and_one_on_the_wrong_side_is_harm():
    arms = {"placebo": {"median_months": 3}, "same": {"hazard_ratio": 1}}
    arms["worse"] = {"hazard_ratio": 1.5}
    design = design_for("time_to_event hazard_ratio", arms=list(arms))
    scenario = {"arms": arms, "recruitment_per_month": 10}
    blocks = without_plots(*simulated({"d": design}, scenario, appendix=True, replicates=5))
    assert {"Type I error, same alone", "Power, worse alone"} <= rows_of(blocks).keys()
    assert "A figure for one arm alone makes no such allowance" in text_of(blocks)
    assert "is 1 for same and 1.50 for worse." in text_of(blocks)
    assert "outcomes are worse on worse than on the control" in text_of(blocks)


def test_a_true_ratio_that_is_not_the_stated_one_is_explained():
    measure = "ordinal odds_ratio"
    scenario = scenario_for(measure, baseline={"severity": {"sd": 1, "slope": 1.5}})
    text = text_of(without_plots(*simulated({"d": design_for(measure)}, scenario, replicates=2)))
    assert "people who are alike at baseline" in text
    assert "shifts the log odds of a higher level" in text
    assert "alike at baseline" not in text_of(report_of(measure)[1])


def test_errors_on_different_measures_are_not_ranked():
    designs = {name: design_for(f"binary risk_{name}") for name in ("ratio", "difference")}
    blocks = without_plots(*simulated(designs, scenario_for("binary risk_ratio")))
    text = text_of(blocks)
    assert "smallest" not in text
    assert "For “ratio”, the true risk ratio is 0.625. For “difference”, the true risk" in text
    assert rows_of(blocks)["Bias, log scale"][1] == "\N{EN DASH}"


@pytest.mark.slow
def test_a_search_gives_its_events_and_a_curve_has_a_ratio_s_axis():
    measure = "time_to_event hazard_ratio"
    options = {"sample_size": {"power": 0.8}, "power_curve": {"effects": [1, 0.2, 2]}}
    request, output = simulated({"d": design_for(measure)}, scenario_for(measure), **options)
    blocks = simulation_document(request, output).blocks
    [sizes] = [x for x in blocks if isinstance(x, Table) and "Planned events" in x.headings]
    assert sizes.rows[0][2] == str(output.searches[0].planned_events)
    [plot] = [block for block in blocks if block.kind == "plot"]
    labels = set(Page(plot.svg).plot_text)
    assert {"True hazard ratio (log scale)", "0.2", "0.5", "1", "2"} <= labels


def test_a_result_that_an_earlier_release_stored_is_read_by_its_design_s_measure():
    arms = {"placebo": {"mean": 0.4, "delay": [1]}, "drug": {"mean": 0.25, "delay": [1]}}
    request, output = simulated({"d": design_for("binary risk_difference")}, {"arms": arms})
    added_since = {"measure", "comparisons", "power", "any_rejection_rate", "left_out", "stopping"}
    stored = output.model_dump(exclude={"results": {0: added_since}})
    text = text_of(without_plots(request, SimulationOutput.model_validate(stored)))
    assert "The true risk difference is -15.0 percentage points." in text
