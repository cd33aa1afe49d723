"""What a scenario found, in a sentence or two at the head of the report."""

from collections.abc import Iterator, Mapping
from math import hypot

from app.common.wording import counted, fixed, listed, percent
from app.features.simulations import effects
from app.features.simulations.wording import (
    arms_dropped,
    can_end_early,
    has_no_effect,
    months,
    power_of,
)
from app.formats.documents.document import Block, Paragraph
from app.stats.design.design import Design
from app.stats.simulation.results import (
    EARLY_OUTCOMES,
    LOW_COVERAGE,
    READOUT_NOT_ASSUMED,
    SHORT_FOLLOW_UP,
    TOO_FEW_EVENTS,
)
from app.stats.simulation.schemas import SimulationResult

# A design is called the best only if it leads by more than this many Monte Carlo standard errors.
_STANDARD_ERRORS_FOR_A_LEAD = 2
_NOTES_AT_THE_HEAD = (
    SHORT_FOLLOW_UP.code,
    EARLY_OUTCOMES.code,
    TOO_FEW_EVENTS.code,
    READOUT_NOT_ASSUMED,
)


def headline(
    scenario: str, results: list[SimulationResult], designs: Mapping[str, Design]
) -> Iterator[Block]:
    """Give the findings and warnings for one scenario.

    With the protocol's appendix, each design has a finding. Without it, the best design has,
    unless the designs have different measures, whose errors cannot be compared.
    """
    in_scenario = f"In the scenario {_quoted(scenario)},"
    estimated = [result for result in results if result.n_mse.value is not None]
    if not estimated:
        finding = "no simulated trial could estimate the effect."
        yield Paragraph(f"{in_scenario} {finding}", "finding")
    elif results[0].appendix is None and not effects.have_one_measure(designs.values()):
        for result in estimated:
            finding = design_finding(result, designs[result.design])
            yield Paragraph(f"{in_scenario} {finding}", "finding")
    elif results[0].appendix is None:
        finding = _best_design_finding(estimated, has_rivals=len(results) > 1)
        yield Paragraph(f"{in_scenario} {finding}", "finding")
    for result in results:
        if result.appendix:
            verdict = result.appendix.verdict.detail
            finding = design_finding(result, designs[result.design])
            yield Paragraph(f"{in_scenario} {finding} {verdict}", "finding")
            if gains := result.appendix.readouts:
                yield Paragraph(gains.finding, "finding")
        for sentence in arms_dropped(result, designs[result.design]):
            yield Paragraph(f"{_quoted(result.design)}: {sentence}")
        for note in result.notes:
            if note.code in _NOTES_AT_THE_HEAD:
                yield Paragraph(f"{_quoted(result.design)}: {note.detail}", "warning")
    for warning in harm_warnings(results, designs):
        yield Paragraph(warning, "warning")
    low_coverage = [result.design for result in estimated if _has_note(result, LOW_COVERAGE.code)]
    if low_coverage:
        warning = f"coverage is too low for {_all_quoted(low_coverage)}."
        yield Paragraph(f"{in_scenario} {warning}", "warning")


def _has_note(result: SimulationResult, code: str) -> bool:
    return any(note.code == code for note in result.notes)


def design_finding(result: SimulationResult, design: Design) -> str:
    size = counted(result.size, "participant")
    finding = f"{_quoted(result.design)} has {_power_phrase(result)} with {size}"
    if result.duration_months and can_end_early(design):
        finding += f" over at most {months(result.duration_months)} months"
    elif result.duration_months:
        finding += f" over {months(result.duration_months)} months"
    if result.follow_up is None:
        return f"{finding}."
    events = f"{fixed(result.follow_up.events.value)} events"
    if can_end_early(design):
        ends_after = months(result.follow_up.months.value)
        return f"{finding}. On average it ends after {ends_after} months, with {events}."
    return f"{finding}. On average it sees {events}."


def harm_warnings(results: list[SimulationResult], designs: Mapping[str, Design]) -> list[str]:
    """Give one scenario's warnings of harm. One that several designs share is given once."""
    warnings = [_harm_warning(result, designs[result.design]) for result in results]
    return [warning for warning in dict.fromkeys(warnings) if warning]


def _harm_warning(result: SimulationResult, design: Design) -> str | None:
    """Warn if a treatment is truly worse than the control, since the power counts that too."""
    worse_arms = [
        design.label(comparison.arm)
        for comparison in result.comparisons
        if design.benefit_sign * effects.as_analysed(design, comparison.true_effect) < 0
    ]
    if not worse_arms or design.analysis.margin:
        return None
    return (
        f"In the scenario {_quoted(result.scenario)}, the outcomes are worse on "
        f"{listed(worse_arms)} than on the control, since {design.outcome.better} is better. The "
        "power includes showing that."
    )


def _best_design_finding(estimated: list[SimulationResult], *, has_rivals: bool) -> str:
    """Name the design with the smallest root mean squared error, and any that tie with it."""
    best = min(estimated, key=lambda result: effects.root_mean_squared_error(result).value or 0)
    name = _quoted(best.design)
    tied = [other.design for other in estimated if other is not best and _are_tied(best, other)]
    if tied:
        subject = (
            f"{name} ties with {_all_quoted(tied)} for the most precise estimate, within Monte "
            f"Carlo error. {name}"
        )
    elif has_rivals:
        subject = f"{name} has the smallest root mean squared error. It"
    else:
        subject = name
    return (
        f"{subject} has {_power_phrase(best)}, and its interval covers the true effect in "
        f"{percent(best.coverage.value)} of trials."
    )


def _are_tied(best: SimulationResult, other: SimulationResult) -> bool:
    """Say whether the best design's lead in root mean squared error could be Monte Carlo error."""
    best_error = effects.root_mean_squared_error(best)
    other_error = effects.root_mean_squared_error(other)
    if best_error.se is None or other_error.se is None:
        return True
    lead = (other_error.value or 0) - (best_error.value or 0)
    return lead <= _STANDARD_ERRORS_FOR_A_LEAD * hypot(best_error.se, other_error.se)


def _power_phrase(result: SimulationResult) -> str:
    share = percent(power_of(result).value)
    if has_no_effect(result):
        return f"a type I error of {share}"
    if result.non_inferiority_rate:
        return f"a power of {share} to show non-inferiority"
    if len(result.comparisons) > 1:
        return f"a power of {share} to show that some arm differs"
    return f"a power of {share}"


def _quoted(name: str) -> str:
    """Put a name in quotation marks, since it may be a phrase with commas of its own."""
    return f"“{name}”"


def _all_quoted(names: list[str]) -> str:
    return listed(_quoted(name) for name in names)
