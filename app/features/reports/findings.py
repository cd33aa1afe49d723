"""The sentence that each report opens with."""

from app.common.wording import figure, p_phrase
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


def final_finding(design: Design, result: Report, *, practice: bool) -> str:
    effect, (control, treatment) = result.effects[0], design.arms
    trial = "This practice trial" if practice else "The trial"
    if effect.limits is None:
        known = "has no outcomes" if not result.observed else "has too few outcomes that differ"
        return f"{trial} cannot tell whether {treatment} differs from {control}: it {known}."
    lower, upper = effect.limits
    if lower <= 0 <= upper:
        verdict = f"shows no clear difference between {treatment} and {control}"
    else:
        helps = design.benefit_sign * lower > 0
        verdict = f"shows {treatment} to be {'better' if helps else 'worse'} than {control}"
    looks = ", allowing for the interim looks" if result.stopping and result.stopping.looks else ""
    caveat = _CAVEATS.get(result.stopping.ending, "") if result.stopping else ""
    return f"{trial} {verdict}: {effect_phrase(design, effect, looks)}{caveat}."


def interim_finding(design: Design, interim: Interim) -> str:
    effect, look = interim.effects[0], interim.stopping
    advice = f"the stopping rule's advice is to {ADVICE[look.recommendation]}, and " if look else ""
    if effect.limits is None:
        so_far = f"too little is known to compare {effect.arm} with {effect.versus}"
    else:
        phrase = effect_phrase(design, effect, ", with no allowance for looks")
        so_far = f"for {effect.arm} against {effect.versus} {phrase}"
    return f"At the close of stage {interim.stage}, {advice}{so_far}."


def effect_phrase(design: Design, effect: EffectEstimate, caveat: str = "") -> str:
    """Of an effect that has an interval."""
    limits = f"{figure(effect.lower)} to {figure(effect.upper)}"
    return (
        f"the {measure(design)} is {figure(effect.shown_estimate)} "
        f"({interval_name(design)} {limits}, {p_phrase(effect.p_value or 0)}{caveat}), "
        f"where {design.outcome.better} is better"
    )


def measure(design: Design) -> str:
    return "risk difference" if design.binary else "difference in means"


def interval_name(design: Design) -> str:
    return f"{100 * (1 - design.analysis.alpha):.10g}% CI"
