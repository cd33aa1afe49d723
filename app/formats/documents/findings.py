"""Words the headline that each report opens with: its finding, after any warning about it."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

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
_ENDING_CAVEATS: dict[Ending, str] = {
    "early": "; but it was ended early with no boundary crossed, so this holds only if it was not "
    "ended because the results looked promising",
    "carried_on": "; it went on past a boundary, so the interval and p-value are repeated ones",
}
# With more comparisons than this, the headline gives only the verdicts.
_MOST_EFFECTS_WITH_FIGURES = 3
# The notes with these codes are shown as warnings before the finding.
HEADLINE_NOTE_CODES = ("far-outcome", "completed-before-due")
_BEFORE_DUE = (
    "This interim counted outcomes well before they were due. If bad news comes sooner than good, "
    "its figures are biased."
)
_ADVICE_BEFORE_DUE = "So is the stopping rule's advice: do not act on it alone."


class _Verdict(NamedTuple):
    """What a trial shows of an arm, as the words on each side of the arm's name."""

    before: str
    after: str

    def about(self, arms: str) -> str:
        return f"{self.before}{arms}{self.after}"


def final_finding(design: Design, result: Report, *, practice: bool) -> str:
    return with_warnings(_final_result(design, result, practice=practice), result.notes)


def interim_finding(design: Design, interim: Interim) -> str:
    has_advice = interim.stopping is not None
    return with_warnings(_interim_result(design, interim), interim.notes, has_advice=has_advice)


def with_warnings(finding: str, notes: Sequence[Note], *, has_advice: bool = False) -> str:
    """Put before the finding any warnings that must be read first."""
    warnings = headline_warnings(notes, has_advice=has_advice)
    return " ".join([*warnings, finding])


def headline_warnings(notes: Sequence[Note], *, has_advice: bool = False) -> list[str]:
    """Word the notes that must be read before the result, and before any advice to stop."""
    warnings = []
    for note in notes:
        if note.code in HEADLINE_NOTE_CODES:
            warnings.append(f"Warning: {note.detail}")
        elif note.code == "outcomes-before-due" and has_advice:
            warnings.append(f"Warning: {_BEFORE_DUE} {_ADVICE_BEFORE_DUE}")
        elif note.code == "outcomes-before-due":
            warnings.append(f"Warning: {_BEFORE_DUE}")
    return warnings


def _final_result(design: Design, result: Report, *, practice: bool) -> str:
    trial = "This practice trial" if practice else "The trial"
    if all(effect.limits is None for effect in result.effects):
        reason = "has too few outcomes that differ" if result.observed else "has no outcomes"
        control = design.labels[0]
        treatments = " or ".join(design.labels[1:])
        return f"{trial} cannot tell whether {treatments} differs from {control}: it {reason}."

    had_looks = result.stopping and result.stopping.looks
    allowance = ", allowing for the interim looks" if had_looks else ""
    caveat = _ending_caveat(result)
    if len(result.effects) == 1:
        effect = result.effects[0]
        verdict = _verdict(design, effect).about(design.labels[1])
        return f"{trial} {verdict}: {_effect_in_full(design, effect, allowance)}{caveat}."

    show_figures = len(result.effects) <= _MOST_EFFECTS_WITH_FIGURES
    verdicts = _grouped_verdicts(design, result.effects, show_figures=show_figures)
    if show_figures:
        explanation = _key_to_figures(design, allowance)
    else:
        explanation = f"This goes by the simultaneous intervals{allowance}"
    return f"{trial} {verdicts}. {explanation}{caveat}."


def _ending_caveat(result: Report) -> str:
    """Give the clause, if any, that says how the way the trial ended bears on its result."""
    stopping = result.stopping
    if not stopping:
        return ""
    if stopping.ending == "early" and stopping.inference == "repeated":
        return "; it was ended early, so the interval and p-value are repeated ones"
    return _ENDING_CAVEATS.get(stopping.ending, "")


def _grouped_verdicts(
    design: Design, effects: Sequence[EffectEstimate], *, show_figures: bool
) -> str:
    """Word the verdicts on several arms, with one sentence for all that share a verdict."""
    arms_by_verdict = defaultdict(list)
    for effect in effects:
        arm = design.label(effect.arm)
        if show_figures:
            arm += _figures_in_brackets(design, effect)
        arms_by_verdict[_verdict(design, effect)].append(arm)
    return ". It ".join(verdict.about(listed(arms)) for verdict, arms in arms_by_verdict.items())


def _interim_result(design: Design, interim: Interim) -> str:
    opening = f"At the close of stage {interim.stage}"
    effects = effects_so_far(design, interim.effects, ", with no allowance for looks")
    look = interim.stopping
    if not look:
        return f"{opening}, {effects}."

    advice = f"the stopping rule's advice is to {ADVICE[look.recommendation]}"
    crossings = []
    for comparison in look.comparisons:
        if comparison.crossed:
            arm = design.label(str(comparison.arm))
            boundary = comparison.recommendation.removeprefix("stop_for_")
            crossings.append(f"{arm} is past its boundary for {boundary}")
    if crossings:
        advice = f"{listed(crossings)}. For the trial as a whole, {advice}"
    return f"{opening}, {advice}, and {effects}."


def effects_so_far(design: Design, effects: list[EffectEstimate], caveat: str) -> str:
    """Word the effects with no verdict on them, as the end of a sentence less its full stop."""
    control = design.labels[0]
    known = [effect for effect in effects if effect.limits]
    unknown_arms = " or ".join(design.label(effect.arm) for effect in effects if not effect.limits)
    if not known:
        return f"too little is known to compare {unknown_arms} with {control}"
    if len(effects) == 1:
        comparison = f"for {design.labels[1]} against {control}"
        return f"{comparison} {_effect_in_full(design, known[0], caveat)}"

    arms_with_figures = [
        design.label(effect.arm) + _figures_in_brackets(design, effect) for effect in known
    ]
    sentences = [f"the effects against {control} are: {listed(arms_with_figures)}."]
    if unknown_arms:
        sentences.append(f"Too little is known of {unknown_arms}.")
    sentences.append(_key_to_figures(design, caveat))
    return " ".join(sentences)


def non_inferiority_sentence(design: Design, effect: EffectEstimate) -> str:
    test = effect.non_inferiority
    arm = design.label(effect.arm)
    if test is None or test.p_value is None:
        return f"Too little is known to judge whether {arm} is non-inferior."
    if test.non_inferior:
        conclusion = "is shown: the interval rules out"
    else:
        conclusion = "is not shown: the interval does not rule out"
    one_sided_alpha = design.analysis.alpha / 2
    p_value = p_phrase(test.p_value, alpha=one_sided_alpha)
    return (
        f"Non-inferiority of {arm} {conclusion} that it is worse than {design.labels[0]} by "
        f"{test.margin:g} (one-sided {p_value}, against {one_sided_alpha:g})."
    )


def limit_digits(effect: EffectEstimate, limit: float | None, least: int = 3) -> int:
    """Count the digits that show on which side of the margin an interval ends."""
    if limit is None or effect.non_inferiority is None:
        return least
    return digits_to_tell_apart(abs(limit), effect.non_inferiority.margin, least)


def _verdict(design: Design, effect: EffectEstimate) -> _Verdict:
    control = design.labels[0]
    if effect.decisive_limits is None:
        return _Verdict("cannot compare ", f" with {control}")

    lower, upper = effect.decisive_limits
    null_value = design.measure.null_value
    differs = not lower <= null_value <= upper
    # If the interval leaves out the null value, either limit shows on which side it lies.
    if differs and design.benefit_sign * (lower - null_value) > 0:
        return _Verdict("shows ", f" to be better than {control}")

    if test := effect.non_inferiority:
        claim = f" to be non-inferior to {control}, within a margin of {test.margin:g}"
        if test.non_inferior:
            if differs:
                claim += ", though worse"
            return _Verdict("shows ", claim)
        if differs:
            claim += f", and the outcomes are worse than on {control}"
        return _Verdict("does not show ", claim)

    if differs:
        return _Verdict("shows ", f" to be worse than {control}")
    if len(design.arms) > 2:
        return _Verdict(f"shows no clear difference from {control} for ", "")
    return _Verdict("shows no clear difference between ", f" and {control}")


def _effect_in_full(design: Design, effect: EffectEstimate, caveat: str) -> str:
    """Word an effect's estimate, interval and p-value. The effect must have an interval."""
    alpha = design.analysis.alpha
    interval = _interval(design, effect, effect.lower, effect.upper)
    if test := effect.non_inferiority:
        p_value = f"one-sided {p_phrase(test.p_value or 0, alpha=alpha / 2)} for non-inferiority"
    else:
        p_value = p_phrase(effect.p_value or 0, alpha=alpha)
    return (
        f"the {_measure_name(design)} is {figure(effect.shown_estimate)}{unit_phrase(design)} "
        f"({interval}, {p_value}{caveat}), where {design.outcome.better} is better"
    )


def _figures_in_brackets(design: Design, effect: EffectEstimate) -> str:
    """Give what follows an arm's name, such as " (-4.1, 95% CI -7 to -1.2)", if it is known."""
    if effect.decisive_limits is None:
        return ""
    lower, upper = effect.decisive_limits
    return f" ({figure(effect.shown_estimate)}, {_interval(design, effect, lower, upper)})"


def _interval(
    design: Design, effect: EffectEstimate, lower: float | None, upper: float | None
) -> str:
    shown_lower = figure(lower, limit_digits(effect, lower))
    shown_upper = figure(upper, limit_digits(effect, upper))
    return f"{interval_name(design)} {shown_lower} to {shown_upper}"


def _key_to_figures(design: Design, caveat: str) -> str:
    """Explain the figures in brackets that follow several arms' names."""
    return (
        f"Each is the {_measure_name(design)}{unit_phrase(design, lead=', in ')}, "
        f"where {design.outcome.better} is better, and the intervals are simultaneous{caveat}"
    )


def _measure_name(design: Design) -> str:
    if design.outcome.name:
        return f"{design.measure.words} for “{design.outcome.name}”"
    return design.measure.words


def unit_phrase(design: Design, lead: str = " ") -> str:
    """Give the outcome's unit after `lead`, or nothing if the effect has no unit."""
    outcome = design.outcome
    if outcome.unit and outcome.kind.has_scale:
        return lead + outcome.unit
    return ""


def interval_name(design: Design) -> str:
    """Name the confidence interval by its level, such as "95% CI"."""
    return f"{100 * (1 - design.analysis.alpha):.10g}% CI"
