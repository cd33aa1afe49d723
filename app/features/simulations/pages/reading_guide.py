"""The last section of a simulation's report, which explains the terms that the report uses."""

from collections.abc import Iterator

from app.formats.documents.document import Block, Facts, Heading, Paragraph
from app.stats.design.design import Design
from app.stats.simulation.schemas import SimulationResult

_TERMS = {
    "Coverage": "The share of trials whose interval holds the true effect. It should be near "
    "the confidence level.",
    "Power": "The share of trials that show a difference, or non-inferiority if the design has a "
    "margin. If the scenario has no such effect, that share is the type I error.",
}
_RATIO_TERM = (
    "Ratios",
    "A ratio compares the treatment with the control, so 1 is no effect. Its error, bias and "
    "interval width are those of its natural logarithm. An error or a bias of 0.1 is about 10% of "
    "the ratio, and a width of 0.69 puts the upper limit at twice the lower.",
)
_PLANNED_EVENTS_TERM = (
    "Planned events",
    "A trial ends when that many events are known, or when its last stage closes if that is "
    "sooner.",
)
_FAILURE_RATE_TERM = (
    "Failure rate",
    "The expected share of participants with the worse outcome, whether or not it is seen in time.",
)
_SEVERAL_ARMS_TERM = (
    "Several arms",
    "The squared error, the bias and the coverage are averaged over the comparisons with the "
    "control. The coverage, and the power of one arm alone, use each comparison's own interval. "
    "The overall power is the chance that at least one simultaneous interval shows an effect. With "
    "a non-inferiority margin, each arm is judged by its simultaneous interval, and the overall "
    "power is the mean over the arms.",
)


def reading_guide_section(
    results: list[SimulationResult], designs: list[Design], *, has_proposals: bool
) -> Iterator[Block]:
    yield Heading("How to read this report")
    yield Paragraph(
        "Each simulated trial runs the interim analyses, the assignment rule and the final "
        "analysis that a live Lagwise trial runs. The results hold for these scenarios, and say "
        "nothing of others."
    )
    if not has_proposals and not any(result.appendix for result in results):
        yield Paragraph(
            "These designs were not compared with a conventional one. For that, and for each "
            "one's type I error, run the simulation again with the protocol's appendix turned on."
        )
    terms = [_error_term(designs), *_TERMS.items()]
    if any(design.measure.is_ratio for design in designs):
        terms.append(_RATIO_TERM)
    if any(result.follow_up for result in results):
        terms.append(_follow_up_term(designs))
    if any(design.outcome.planned_events for design in designs):
        terms.append(_PLANNED_EVENTS_TERM)
    if any(result.failure_rate for result in results):
        terms.append(_FAILURE_RATE_TERM)
    if any(len(result.comparisons) > 1 for result in results):
        terms.append(_SEVERAL_ARMS_TERM)
    if any(result.stopping for result in results):
        terms.append(_stopping_term(designs[0]))
    yield Facts(terms)
    if any(design.allocation.adapts for design in designs):
        yield Paragraph(
            "The adaptive allocation is based on Xinwei Ma, Jingshen Wang and Waverly Wei, "
            "“Covariate-Adjusted Response-Adaptive Design with Delayed Outcomes”.",
            "muted",
        )


def _error_term(designs: list[Design]) -> tuple[str, str]:
    meaning = (
        "How far a trial's estimate typically falls from the true effect, through chance and bias "
        "together. Lower is better. The bias and the interval width are on the same scale."
    )
    if not all(design.measure.is_ratio for design in designs):
        meaning += " A difference is the treatment minus the control."
    return "Root mean squared error", meaning


def _follow_up_term(designs: list[Design]) -> tuple[str, str]:
    meaning = (
        "Each participant counts for as long as they were followed, even if they then drop out. "
        "The expected events are the mean number reported by the end, on all arms together."
    )
    if any(design.measure.needs_horizon for design in designs):
        meaning += " They include any that come after the design's horizon."
    return "Follow-up", meaning


def _stopping_term(design: Design) -> tuple[str, str]:
    if design.outcome.kind.is_followed:
        afterwards = "its follow-up ends at that look"
    else:
        afterwards = "then waits for its pending outcomes"
    return (
        "Early stopping",
        f"Each trial follows the rule's advice, including advice to stop for futility, and "
        f"{afterwards}. Its estimate and interval allow for the interim analyses. Advice to stop "
        "for futility after enrolment has ended saves no participants, so it is counted "
        "separately. With several arms or a margin, the intervals are repeated confidence "
        "intervals, whose coverage is above the confidence level.",
    )
