"""The headline that each report opens with: its finding, after any warning that undoes it."""

from collections import defaultdict
from collections.abc import Sequence

from app.common.wording import digits_to_tell_apart, figure, listed, p_phrase
from app.stats.design.design import Design
from app.stats.results.schemas import EffectEstimate, Interim, Note, Report
from app.stats.stopping.schemas import Ending, Recommendation

ADVICE: dict[Recommendation, str] = {
    "continue": "carry on",
    "stop_for_benefit": "stop for benefit",
    "stop_for_harm": "stop for harm",
    "stop_for_futility": "stop for futility",
    "stop_at_full_information": "stop at full information",
}
_CAVEATS: dict[Ending, str] = {
    "early": "; but it was ended early with no boundary crossed, so this holds only if it was not "
    "ended because the results looked promising",
    "carried_on": "; it went on past a boundary, so the interval and p-value are repeated ones",
}
_MOST_WITH_FIGURES = 3
IN_THE_HEADLINE = ("far-outcome", "completed-before-due")
_BEFORE_DUE = (
    "This interim counted outcomes well before they were due. If bad news comes sooner than good, "
    "its figures are biased."
)
_ADVICE_BEFORE_DUE = "So is the stopping rule's advice: do not act on it alone."


def final_finding(design: Design, result: Report, *, practice: bool) -> str:
    return with_warnings(_final_result(design, result, practice=practice), result.notes)


def interim_finding(design: Design, interim: Interim) -> str:
    has_advice = interim.stopping is not None
    return with_warnings(_interim_result(design, interim), interim.notes, has_advice=has_advice)


def with_warnings(finding: str, notes: Sequence[Note], *, has_advice: bool = False) -> str:
    return " ".join([*headline_warnings(notes, has_advice=has_advice), finding])


def headline_warnings(notes: Sequence[Note], *, has_advice: bool = False) -> list[str]:
    """Word the notes that must be read before the result, and before any advice to stop."""
    warnings = []
    for note in notes:
        if note.code in IN_THE_HEADLINE:
            warnings.append(f"Warning: {note.detail}")
        elif note.code == "outcomes-before-due" and has_advice:
            warnings.append(f"Warning: {_BEFORE_DUE} {_ADVICE_BEFORE_DUE}")
        elif note.code == "outcomes-before-due":
            warnings.append(f"Warning: {_BEFORE_DUE}")
    return warnings


def _final_result(design: Design, result: Report, *, practice: bool) -> str:
    trial = "This practice trial" if practice else "The trial"
    stopping = result.stopping
    if all(effect.limits is None for effect in result.effects):
        known = "has no outcomes" if not result.observed else "has too few outcomes that differ"
        treatments, control = " or ".join(design.labels[1:]), design.labels[0]
        return f"{trial} cannot tell whether {treatments} differs from {control}: it {known}."
    looks = ", allowing for the interim looks" if stopping and stopping.looks else ""
    caveat = _CAVEATS.get(stopping.ending, "") if stopping else ""
    if stopping and stopping.ending == "early" and stopping.inference == "repeated":
        caveat = "; it was ended early, so the interval and p-value are repeated ones"
    if len(result.effects) == 1:
        [effect] = result.effects
        verdict = design.labels[1].join(_verdict(design, effect))
        return f"{trial} {verdict}: {_phrase(design, effect, looks)}{caveat}."
    in_figures = len(result.effects) <= _MOST_WITH_FIGURES
    by_verdict = defaultdict(list)
    for effect in result.effects:
        figures = _figures(design, effect) if in_figures else ""
        by_verdict[_verdict(design, effect)].append(design.label(effect.arm) + figures)
    verdicts = ". It ".join(listed(arms).join(verdict) for verdict, arms in by_verdict.items())
    key = _key(design, looks) if in_figures else f"This goes by the simultaneous intervals{looks}"
    return f"{trial} {verdicts}. {key}{caveat}."


def _interim_result(design: Design, interim: Interim) -> str:
    look = interim.stopping
    advice = f"the stopping rule's advice is to {ADVICE[look.recommendation]}, and " if look else ""
    so_far = effects_so_far(design, interim.effects, ", with no allowance for looks")
    if look and (crossed := [x for x in look.comparisons if x.crossed]):
        arms = listed(
            f"{design.label(str(x.arm))} is past its boundary for "
            + x.recommendation.removeprefix("stop_for_")
            for x in crossed
        )
        advice = f"{arms}. For the trial as a whole, {advice}"
    return f"At the close of stage {interim.stage}, {advice}{so_far}."


def effects_so_far(design: Design, effects: list[EffectEstimate], caveat: str) -> str:
    control, known = design.labels[0], [effect for effect in effects if effect.limits]
    unknown = " or ".join(design.label(effect.arm) for effect in effects if not effect.limits)
    if not known:
        return f"too little is known to compare {unknown} with {control}"
    if len(effects) == 1:
        return f"for {design.labels[1]} against {control} {_phrase(design, known[0], caveat)}"
    each = listed(design.label(effect.arm) + _figures(design, effect) for effect in known)
    rest = f" Too little is known of {unknown}." if unknown else ""
    return f"the effects against {control} are: {each}.{rest} {_key(design, caveat)}"


def non_inferiority_sentence(design: Design, effect: EffectEstimate) -> str:
    found, arm = effect.non_inferiority, design.label(effect.arm)
    if found is None or found.p_value is None:
        return f"Too little is known to judge whether {arm} is non-inferior."
    level = design.analysis.alpha / 2
    return (
        f"Non-inferiority of {arm} is {'shown' if found.non_inferior else 'not shown'}: the "
        f"interval {'rules' if found.non_inferior else 'does not rule'} out that it is worse than "
        f"{design.labels[0]} by {found.margin:g} "
        f"(one-sided {p_phrase(found.p_value, alpha=level)}, against {level:g})."
    )


def limit_digits(effect: EffectEstimate, limit: float | None, least: int = 3) -> int:
    """Count the digits that show on which side of the margin an interval ends."""
    if limit is None or effect.non_inferiority is None:
        return least
    return digits_to_tell_apart(abs(limit), effect.non_inferiority.margin, least)


def _verdict(design: Design, effect: EffectEstimate) -> tuple[str, str]:
    """The words before the arm's name, and those after it."""
    control, tested = design.labels[0], effect.non_inferiority
    if effect.decisive_limits is None:
        return "cannot compare ", f" with {control}"
    lower, upper = effect.decisive_limits
    null_value = design.measure.null_value
    differs = not lower <= null_value <= upper
    helps = design.benefit_sign * (lower - null_value) > 0
    if tested and not (differs and helps):
        claim = f" to be non-inferior to {control}, within a margin of {tested.margin:g}"
        if differs:
            claim += (
                ", though worse"
                if tested.non_inferior
                else f", and the outcomes are worse than on {control}"
            )
        return "shows " if tested.non_inferior else "does not show ", claim
    if differs:
        return "shows ", f" to be {'better' if helps else 'worse'} than {control}"
    if len(design.arms) > 2:
        return f"shows no clear difference from {control} for ", ""
    return "shows no clear difference between ", f" and {control}"


def _phrase(design: Design, effect: EffectEstimate, caveat: str) -> str:
    """Of an effect that has an interval."""
    alpha = design.analysis.alpha
    limits = _limits(effect, effect.lower, effect.upper)
    p_value = p_phrase(effect.p_value or 0, alpha=alpha)
    if tested := effect.non_inferiority:
        p_value = f"one-sided {p_phrase(tested.p_value or 0, alpha=alpha / 2)} for non-inferiority"
    return (
        f"the {design.measure.words}{_of_outcome(design)} is "
        f"{figure(effect.shown_estimate)}{unit_phrase(design)} "
        f"({interval_name(design)} {limits}, {p_value}{caveat}), "
        f"where {design.outcome.better} is better"
    )


def _figures(design: Design, effect: EffectEstimate) -> str:
    if (limits := effect.decisive_limits) is None:
        return ""
    interval = f"{interval_name(design)} {_limits(effect, *limits)}"
    return f" ({figure(effect.shown_estimate)}, {interval})"


def _limits(effect: EffectEstimate, lower: float | None, upper: float | None) -> str:
    return " to ".join(figure(end, limit_digits(effect, end)) for end in (lower, upper))


def _key(design: Design, caveat: str) -> str:
    return (
        f"Each is the {design.measure.words}{_of_outcome(design)}{unit_phrase(design, ', in ')}, "
        f"where {design.outcome.better} is better, and the intervals are simultaneous{caveat}"
    )


def _of_outcome(design: Design) -> str:
    return f" for “{design.outcome.name}”" if design.outcome.name else ""


def unit_phrase(design: Design, lead: str = " ") -> str:
    return (
        lead + design.outcome.unit if design.outcome.unit and design.outcome.kind.has_scale else ""
    )


def interval_name(design: Design) -> str:
    return f"{100 * (1 - design.analysis.alpha):.10g}% CI"
