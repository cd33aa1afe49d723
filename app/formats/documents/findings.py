"""Words the headline that each report opens with: its finding, after any warning about it."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from app.common.wording import counted, listed, p_phrase
from app.formats.documents.arm_changes import arms_to_drop_sentence
from app.formats.documents.effect_phrases import (
    counts_without_estimates,
    effect_in_full,
    exact_test_in_full,
    figures_in_brackets,
    key_to_figures,
    measure_name,
)
from app.formats.documents.effect_wording import EffectWording
from app.formats.documents.final_tests import early_final_test_sentences
from app.stats.design.design import Design
from app.stats.results.measure_schemas import ArmSummary
from app.stats.results.schemas import EffectEstimate, Interim, Note, Report
from app.stats.stopping.schemas import Ending, Recommendation

ADVICE: dict[Recommendation, str] = {
    "continue": "carry on",
    "stop_for_benefit": "stop for benefit",
    "stop_for_harm": "stop for harm",
    "stop_for_futility": "stop for futility",
    "stop_at_full_information": "stop at full information",
}
_REPEATED_INFERENCE = (
    "so the analysis uses repeated confidence intervals and p-values, which hold whenever a trial "
    "ends"
)
_ENDING_CAVEATS: dict[Ending, str] = {
    "early": "; but it was ended early with no boundary crossed, so this holds only if it was not "
    "ended because the results looked promising",
    "carried_on": f"; it went on past a boundary, {_REPEATED_INFERENCE}",
}
# With more comparisons than this, the headline gives only the verdicts.
_MOST_EFFECTS_WITH_FIGURES = 3
# The notes with these codes are shown as warnings before the finding.
HEADLINE_NOTE_CODES = ("far-outcome", "completed-before-due", "follow-up-unconfirmed")
_BEFORE_DUE = (
    "This interim counted outcomes well before they were due. If bad news comes sooner than good, "
    "its figures are biased."
)
_KEY_TO_EXACT_TESTS = (
    "An arm with no estimate is judged by an exact test, which allows for the number of arms"
)
_ADVICE_BEFORE_DUE = "So is the stopping rule's advice: do not act on it alone."


class _Verdict(NamedTuple):
    """What a trial shows of an arm, as the words on each side of the arm's name."""

    before: str
    after: str

    def about(self, arms: str) -> str:
        return f"{self.before}{arms}{self.after}"


def final_finding(design: Design, result: Report, *, practice: bool) -> str:
    sentences = [_final_result(design, result, practice=practice)]
    if len(result.effects) <= _MOST_EFFECTS_WITH_FIGURES:
        sentences += early_final_test_sentences(design, result)
    return with_warnings(" ".join(sentences), result.notes)


def interim_finding(design: Design, interim: Interim, *, is_so_far: bool = False) -> str:
    """Word an interim's result. One that `is_so_far` is of a stage that is still open."""
    opening = f"At the close of stage {interim.stage}"
    caveat = ", with no allowance for looks"
    if is_so_far:
        opening = "On the data as they stand, with no test made"
        caveat = ", nominal and with no allowance for looks"
    has_advice = interim.stopping is not None
    return with_warnings(
        _interim_result(design, interim, opening, caveat), interim.notes, has_advice=has_advice
    )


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
    if not design.outcome.kind.is_measured:
        scope = "only randomized, so it has no result"
        if design.secondary:
            scope = "has no primary outcome, so it has no main result"
        return f"{trial} {scope}. It {_assigned(design, result.arms)}."
    if not any(effect.limits or effect.favours for effect in result.effects):
        control = design.labels[0]
        treatments = " or ".join(design.labels[1:])
        reason = _why_no_result(design, result)
        return f"{trial} cannot tell whether {treatments} differs from {control}: it {reason}."

    had_looks = result.stopping and result.stopping.looks
    allowance = ", allowing for the interim looks" if had_looks else ""
    caveat = _ending_caveat(result)
    if len(result.effects) == 1:
        effect = result.effects[0]
        verdict = _verdict(design, effect).about(design.labels[1])
        if effect.favours:
            return f"{trial} {verdict}: {exact_test_in_full(design, result.arms, effect)}{caveat}."
        return f"{trial} {verdict}: {effect_in_full(design, effect, allowance)}{caveat}."

    show_figures = len(result.effects) <= _MOST_EFFECTS_WITH_FIGURES
    verdicts = _grouped_verdicts(design, result, show_figures=show_figures)
    explanations = []
    if any(effect.limits for effect in result.effects):
        if show_figures:
            explanations.append(key_to_figures(design, allowance))
        else:
            explanations.append(f"This goes by the simultaneous intervals{allowance}")
    if any(effect.favours for effect in result.effects):
        explanations.append(_KEY_TO_EXACT_TESTS)
    return f"{trial} {verdicts}. {'. '.join(explanations)}{caveat}."


def _assigned(design: Design, arms: Mapping[str, ArmSummary]) -> str:
    total = counted(sum(arm.enrolled for arm in arms.values()), "participant")
    by_arm = [f"{arms[name].enrolled:,} to {design.label(name)}" for name in design.arms]
    return f"assigned {total}: {listed(by_arm)}"


def _why_no_result(design: Design, result: Report) -> str:
    if not result.observed:
        return "has no outcomes"
    if design.outcome.kind.is_followed:
        return "has too few events, or too little follow-up"
    return "has too few outcomes that differ"


def _ending_caveat(result: Report) -> str:
    """Give the clause, if any, that says how the way the trial ended bears on its result."""
    stopping = result.stopping
    if not stopping:
        return ""
    # An exact test has no repeated form, so a choice of when to stop can bias it.
    has_exact_test = any(effect.favours for effect in result.effects)
    if stopping.ending == "early" and stopping.inference == "repeated" and not has_exact_test:
        return f"; it was ended early, {_REPEATED_INFERENCE}"
    return _ENDING_CAVEATS.get(stopping.ending, "")


def _grouped_verdicts(design: Design, result: Report, *, show_figures: bool) -> str:
    """Word the verdicts on several arms, with one sentence for all that share a verdict."""
    arms_by_verdict = defaultdict(list)
    for effect in result.effects:
        arm = design.label(effect.arm)
        if show_figures or effect.favours:
            arm += figures_in_brackets(design, result.arms, effect)
        arms_by_verdict[_verdict(design, effect)].append(arm)
    return ". It ".join(verdict.about(listed(arms)) for verdict, arms in arms_by_verdict.items())


def _interim_result(design: Design, interim: Interim, opening: str, caveat: str) -> str:
    if not design.outcome.kind.is_measured:
        scope = "It has no primary outcome" if design.secondary else "It only randomizes"
        return f"{opening}, the trial had {_assigned(design, interim.arms)}. {scope}."
    effects = effects_so_far(design, interim, caveat)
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
    finding = f"{opening}, {advice}, and {effects}."
    if look.arms_to_drop:
        return f"{arms_to_drop_sentence(design, look.arms_to_drop)} {finding}"
    return finding


def effects_so_far(design: Design, result: Report | Interim, caveat: str) -> str:
    """Word the effects with no verdict on them, as the end of a sentence less its full stop."""
    control = design.labels[0]
    effects = result.effects
    known = [effect for effect in effects if effect.limits or effect.favours]
    unknown_arms = " or ".join(
        design.label(effect.arm) for effect in effects if effect not in known
    )
    counts = counts_without_estimates(design, result)
    if not known:
        if counts:
            return f"the {measure_name(design)} has no estimate yet ({counts})"
        return f"too little is known to compare {unknown_arms} with {control}"
    if len(effects) == 1:
        if known[0].favours:
            return exact_test_in_full(design, result.arms, known[0])
        comparison = f"for {design.labels[1]} against {control}"
        return f"{comparison} {effect_in_full(design, known[0], caveat)}"

    arms_with_figures = [
        design.label(effect.arm) + figures_in_brackets(design, result.arms, effect)
        for effect in known
    ]
    sentences = [f"the effects against {control} are: {listed(arms_with_figures)}"]
    if counts:
        sentences.append(f"There is no estimate yet for {unknown_arms} ({counts})")
    elif unknown_arms:
        sentences.append(f"Too little is known of {unknown_arms}")
    if any(effect.limits for effect in known):
        sentences.append(key_to_figures(design, caveat))
    if any(effect.favours for effect in known):
        sentences.append(_KEY_TO_EXACT_TESTS)
    return ". ".join(sentences)


def non_inferiority_sentence(design: Design, effect: EffectEstimate) -> str:
    test = effect.non_inferiority
    arm = design.label(effect.arm)
    if test is None or test.p_value is None:
        return f"Too little is known to judge whether {arm} is non-inferior."
    interval = "simultaneous interval" if effect.simultaneous else "interval"
    if test.non_inferior:
        conclusion = f"is shown: the {interval} rules out"
    else:
        conclusion = f"is not shown: the {interval} does not rule out"
    one_sided_alpha = design.analysis.alpha / 2
    p_value = p_phrase(test.p_value, alpha=one_sided_alpha)
    worse = EffectWording.of(design).worse_by_margin(test.margin, design.labels[0])
    return (
        f"Non-inferiority of {arm} {conclusion} {worse} "
        f"(one-sided {p_value}, against {one_sided_alpha:g})."
    )


def _verdict(design: Design, effect: EffectEstimate) -> _Verdict:
    control = design.labels[0]
    if effect.favours:
        return _exact_verdict(design, effect)
    if effect.decisive_limits is None:
        return _Verdict("cannot compare ", f" with {control}")

    lower, upper = effect.decisive_limits
    null_value = design.measure.null_value
    differs = not lower <= null_value <= upper
    # If the interval leaves out the null value, either limit shows on which side it lies.
    if differs and design.benefit_sign * (lower - null_value) > 0:
        return _Verdict("shows ", f" to be better than {control}")

    if test := effect.non_inferiority:
        margin = EffectWording.of(design).amount(test.margin)
        if design.measure.is_ratio:
            margin += f" on the {design.measure.words}"
        claim = f" to be non-inferior to {control}, within a margin of {margin}"
        if test.non_inferior:
            if differs:
                claim += ", though worse"
            return _Verdict("shows ", claim)
        if differs:
            claim += f", and the outcomes are worse than on {control}"
        return _Verdict("does not show ", claim)

    if differs:
        return _Verdict("shows ", f" to be worse than {control}")
    return _no_clear_difference(design)


def _exact_verdict(design: Design, effect: EffectEstimate) -> _Verdict:
    """Judge an effect that has no estimate, and so no interval to hold against a margin."""
    control = design.labels[0]
    p_value = effect.decisive_p_value
    if p_value is not None and p_value < design.analysis.alpha:
        side = "better" if effect.favours == "arm" else "worse"
        return _Verdict("shows ", f" to be {side} than {control}")
    if design.analysis.margin:
        return _Verdict("cannot judge whether ", f" is non-inferior to {control}")
    return _no_clear_difference(design)


def _no_clear_difference(design: Design) -> _Verdict:
    control = design.labels[0]
    if len(design.arms) > 2:
        return _Verdict(f"shows no clear difference from {control} for ", "")
    return _Verdict("shows no clear difference between ", f" and {control}")
