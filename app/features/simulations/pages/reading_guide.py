"""The last section of a simulation's report, which explains the terms that the report uses."""

from collections.abc import Iterator

from app.formats.documents.document import Block, Facts, Heading, Paragraph
from app.stats.simulation.schemas import SimulationResult

_N_MSE = "N \N{MULTIPLICATION SIGN} MSE"
_TERMS = {
    _N_MSE: "The number of participants times the mean squared error of the estimated effect. "
    "Lower is better. The effect is the treatment's mean less the control's.",
    "Oracle": "It follows the design's objective, knows the scenario, and starts unadapted. Its "
    f"bound is the {_N_MSE} that it would reach in a large trial. It ignores drift, and any bias "
    "from delay that depends on the outcome.",
    "Coverage": "The share of trials whose interval holds the true effect. It should be near "
    "1 \N{MINUS SIGN} alpha.",
    "Power": "The share of trials that show a difference, or non-inferiority if the design has a "
    "margin. Where there is none to show, that share is the type I error.",
}
_FAILURE_RATE_TERM = (
    "Failure rate",
    "The expected share of participants with the worse outcome, whether or not it is seen in time.",
)
_SEVERAL_ARMS_TERM = (
    "Several arms",
    "The error, bias and coverage are means over the comparisons with the control, each by its own "
    "interval. The power is the chance that any simultaneous interval excludes 0; an arm's power "
    "alone goes by its own interval. With a margin, each arm's chance goes by its "
    "simultaneous interval, and the power is the mean of those.",
)
_STOPPING_TERM = (
    "Early stopping",
    "Each trial does as the rule recommends, futility included, and then waits for its pending "
    "outcomes. Its estimate and interval allow for the looks. N is still the planned size, and "
    "the oracle never stops. Futility that is advised once enrolment has ended spares nobody, so "
    "it is counted apart. With several arms or a margin the intervals are repeated ones, which "
    "cover more often than 1 \N{MINUS SIGN} alpha.",
)


def reading_guide_section(results: list[SimulationResult]) -> Iterator[Block]:
    yield Heading("How to read this report")
    yield Paragraph(
        "Each simulated trial runs the interim analyses, the assignment rule and the final "
        "analysis that a live Lagwise trial runs. The results hold for these scenarios, and say "
        "nothing of others."
    )
    if not any(result.appendix for result in results):
        yield Paragraph(
            "These designs were not compared with a conventional one. For that, and for each "
            "one's type I error, run the simulation again with the protocol's appendix turned on."
        )
    terms = list(_TERMS.items())
    if any(result.failure_rate for result in results):
        terms.append(_FAILURE_RATE_TERM)
    if any(len(result.comparisons) > 1 for result in results):
        terms.append(_SEVERAL_ARMS_TERM)
    if any(result.stopping for result in results):
        terms.append(_STOPPING_TERM)
    yield Facts(terms)
    yield Paragraph(
        "The design is from Xinwei Ma, Jingshen Wang and Waverly Wei, “Covariate-Adjusted "
        "Response-Adaptive Design with Delayed Outcomes”.",
        "muted",
    )
