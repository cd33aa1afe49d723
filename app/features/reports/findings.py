"""The sentence that each report opens with."""

from collections import defaultdict

from app.common.wording import figure, listed, p_phrase
from app.stats.design.design import Design
from app.stats.results.schemas import EffectEstimate, Interim, Report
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


def final_finding(design: Design, result: Report, *, practice: bool) -> str:
    trial, stopping = "This practice trial" if practice else "The trial", result.stopping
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
    in_figures, by_verdict = len(result.effects) <= _MOST_WITH_FIGURES, defaultdict(list)
    for effect in result.effects:
        by_verdict[_verdict(design, effect)].append(
            design.label(effect.arm) + _figures(design, effect) * in_figures
        )
    verdicts = ". It ".join(listed(arms).join(verdict) for verdict, arms in by_verdict.items())
    key = _key(design, looks) if in_figures else f"This goes by the simultaneous intervals{looks}"
    return f"{trial} {verdicts}. {key}{caveat}."


def interim_finding(design: Design, interim: Interim) -> str:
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
    rest = f" Too little is known of {unknown}." * bool(unknown)
    return f"the effects against {control} are: {each}.{rest} {_key(design, caveat)}"


def non_inferiority_sentence(design: Design, effect: EffectEstimate) -> str:
    found, arm = effect.non_inferiority, design.label(effect.arm)
    if found is None or found.p_value is None:
        return f"Too little is known to judge whether {arm} is non-inferior."
    return (
        f"Non-inferiority of {arm} is {'shown' if found.non_inferior else 'not shown'}: the "
        f"interval {'rules' if found.non_inferior else 'does not rule'} out that it is worse than "
        f"{design.labels[0]} by {found.margin:g} (one-sided {p_phrase(found.p_value)}, against "
        f"{design.analysis.alpha / 2:g})."
    )


def _verdict(design: Design, effect: EffectEstimate) -> tuple[str, str]:
    """The words before the arm's name, and those after it."""
    control, tested = design.labels[0], effect.non_inferiority
    if effect.decisive_limits is None:
        return "cannot compare ", f" with {control}"
    lower, upper = effect.decisive_limits
    differs, helps = not lower <= 0 <= upper, design.benefit_sign * lower > 0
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
    limits = f"{figure(effect.lower)} to {figure(effect.upper)}"
    p_value = p_phrase(effect.p_value or 0)
    if tested := effect.non_inferiority:
        p_value = f"one-sided {p_phrase(tested.p_value or 0)} for non-inferiority"
    return (
        f"the {measure(design)}{_of_outcome(design)} is "
        f"{figure(effect.shown_estimate)}{unit_phrase(design)} "
        f"({interval_name(design)} {limits}, {p_value}{caveat}), "
        f"where {design.outcome.better} is better"
    )


def _figures(design: Design, effect: EffectEstimate) -> str:
    if (limits := effect.decisive_limits) is None:
        return ""
    interval = f"{interval_name(design)} {figure(limits[0])} to {figure(limits[1])}"
    return f" ({figure(effect.shown_estimate)}, {interval})"


def _key(design: Design, caveat: str) -> str:
    return (
        f"Each is the {measure(design)}{_of_outcome(design)}{unit_phrase(design, ', in ')}, where "
        f"{design.outcome.better} is better, and the intervals are simultaneous{caveat}"
    )


def _of_outcome(design: Design) -> str:
    return f" for “{design.outcome.name}”" if design.outcome.name else ""


def unit_phrase(design: Design, lead: str = " ") -> str:
    return lead + design.outcome.unit if design.outcome.unit and not design.binary else ""


def measure(design: Design) -> str:
    return "risk difference" if design.binary else "difference in means"


def interval_name(design: Design) -> str:
    return f"{100 * (1 - design.analysis.alpha):.10g}% CI"
