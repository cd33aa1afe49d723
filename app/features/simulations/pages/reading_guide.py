"""The last section of a simulation's report, which explains the terms that the report uses."""

from collections.abc import Iterator

from app.formats.documents.document import Block, Facts, Heading, Paragraph
from app.stats.design.design import Design
from app.stats.simulation.schemas import SimulationResult

_N_MSE = "N \N{MULTIPLICATION SIGN} MSE"
_TERMS = {
    "Coverage": "The share of trials whose interval holds the true effect. It should be near "
    "1 \N{MINUS SIGN} alpha.",
    "Power": "The share of trials that show a difference, or non-inferiority if the design has a "
    "margin. Where there is none to show, that share is the type I error.",
}
_RATIO_TERM = (
    "Ratios",
    "A ratio is the treatment's over the control's, so 1 is no effect. Its error, bias and "
    "interval width are those of its natural logarithm: a bias of 0.01 is about 1% of the ratio, "
    "and a width of 0.69 puts the upper limit at twice the lower.",
)
_PLANNED_EVENTS_TERM = (
    "Planned events",
    "A trial ends when that many events are known, or when its last stage closes if that is "
    "sooner. Such a trial has no oracle.",
)
_FAILURE_RATE_TERM = (
    "Failure rate",
    "The expected share of participants with the worse outcome, whether or not it is seen in time.",
)
_SEVERAL_ARMS_TERM = (
    "Several arms",
    "The error, bias and coverage are means over the comparisons with the control, each by its own "
    "interval. The power is the chance that any simultaneous interval shows an effect; an arm's "
    "power alone goes by its own interval. With a margin, each arm's chance goes by its "
    "simultaneous interval, and the power is the mean of those.",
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
    terms = [_error_term(designs), _oracle_term(designs[0]), *_TERMS.items()]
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
    yield Paragraph(
        "The design is from Xinwei Ma, Jingshen Wang and Waverly Wei, “Covariate-Adjusted "
        "Response-Adaptive Design with Delayed Outcomes”.",
        "muted",
    )


def _error_term(designs: list[Design]) -> tuple[str, str]:
    meaning = (
        "The number of participants times the mean squared error of the estimated effect. Lower "
        "is better."
    )
    if not all(design.measure.is_ratio for design in designs):
        meaning += " A difference is the treatment's less the control's."
    if any(design.measure.in_risks for design in designs):
        meaning += " In this one figure, risks run from 0 to 1 and are not in percentage points."
    return _N_MSE, meaning


def _oracle_term(design: Design) -> tuple[str, str]:
    ignored = "drift"
    if design.outcome.kind.has_mean:
        ignored += ", and any bias from delay that depends on the outcome"
    return (
        "Oracle",
        "It follows the design's objective, knows the scenario, and starts unadapted. Its bound "
        f"is the {_N_MSE} that it would reach in a large trial. It ignores {ignored}.",
    )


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
        f"Each trial does as the rule recommends, futility included, and {afterwards}. Its "
        "estimate and interval allow for the looks. N is still the planned size, and the oracle "
        "never stops. Futility that is advised once enrolment has ended spares nobody from "
        "enrolment, so it is counted apart. With several arms or a margin the intervals are "
        "repeated ones, which cover more often than 1 \N{MINUS SIGN} alpha.",
    )
