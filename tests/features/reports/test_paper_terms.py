"""The final report uses a paper's terms, and the working papers say what was assumed."""

import pytest

from app.features.reports.pages import conduct
from app.features.reports.pages.risk_ratios import risk_ratio_blocks
from app.stats.core.schemas import EffectEstimate
from app.stats.design.design import Design
from app.stats.methods.shared.number_needed import number_needed
from tests.features.reports.histories import reports_of
from tests.features.reports.test_reading import sections

SETTING = "Very late outcomes are expected"
DESIGN = Design.checked(
    {"arms": ["placebo", "drug"], "outcome": {"type": "binary", "better": "higher"}, "stages": [50]}
)


@pytest.mark.slow
def test_only_the_working_papers_show_what_is_assumed_of_delays_not_yet_seen():
    reports = reports_of("binary, stopped early")
    final = sections(reports["final"])
    assert SETTING not in dict(final["Design"][0].rows)
    [plot] = final["How long outcomes take"]
    assert "assumed" not in (plot.caption + plot.svg).lower()

    closed = sections(reports["closed"])
    assert dict(closed["Design"][0].rows)[SETTING] == "never to arrive"
    [plot] = closed["How long outcomes take"]
    assert "The dashed part of each curve is assumed" in plot.caption
    assert "a delay of 2 stages or more" in plot.caption

    _, facts = sections(reports["supplement"])["What the interim analyses assumed"]
    assert facts.rows == [(SETTING, "never to arrive")]


def test_the_final_report_plots_only_the_delays_that_were_seen(monkeypatch):
    plotted = []
    monkeypatch.setattr(conduct, "delay_plot", lambda panels, *_: plotted.extend(panels[0].curves))
    final = reports_of("binary, stopped early")["final"]
    arms = {
        name: arm.model_copy(update={"extrapolated_from": 2}) for name, arm in final.arms.items()
    }
    curves = {name: [0.5, 0.7, 0.9, 1] for name in arms}
    design = Design.checked(final.design)
    list(conduct.delays_section(design, final.model_copy(update={"arms": arms}), curves))
    assert plotted == [[0.5, 0.7], [0.5, 0.7]]


@pytest.mark.parametrize(
    ("estimate", "lower", "upper", "words"),
    [
        (0.0654, 0.0132, 0.1172, "treat: 16 (95% CI 9 to 76)."),
        (-0.0654, -0.1172, -0.0132, "harm: 16 (95% CI 9 to 76)."),
        (0.3 - 0.2, 0, 0.2, "treat: 10 (95% CI 5 to infinity)."),
        (0.05, -0.025, 0.125, "treat: 20 (95% CI 8 for benefit to infinity to 40 for harm)."),
        (0, -0.1, 0.1, "treat: infinity (95% CI 10 for benefit to infinity to 10 for harm)."),
        (0.5, None, None, "treat: 2."),
    ],
)
def test_the_number_needed_to_treat_is_in_whole_people(estimate, lower, upper, words):
    effect = EffectEstimate.model_construct(
        arm="drug", versus="placebo", estimate=estimate, lower=lower, upper=upper, p_value=0.5
    )
    [paragraph] = risk_ratio_blocks(DESIGN, [], numbers_needed=[number_needed(DESIGN, effect)])
    assert paragraph.text.startswith(f"Number needed to {words}")
