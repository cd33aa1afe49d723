"""Words the figures of an effect for a sentence: its estimate and interval, or its counts."""

from collections.abc import Mapping

from app.common.wording import counted, figure, p_phrase
from app.formats.documents.effect_wording import EffectWording, margin_of
from app.stats.design.design import Design
from app.stats.results.measure_schemas import ArmSummary
from app.stats.results.schemas import EffectEstimate, Interim, Report


def effect_in_full(design: Design, effect: EffectEstimate, caveat: str) -> str:
    """Word an effect's estimate, interval and p-value. The effect must have an interval."""
    alpha = design.analysis.alpha
    wording = EffectWording.of(design)
    assert effect.decisive_limits is not None, "the caller has checked"
    estimate = figure(wording.scaled(effect.shown_estimate)) + wording.unit_after(" ")
    interval = _interval(design, effect, effect.decisive_limits)
    if effect.simultaneous:
        interval = f"simultaneous {interval}"
        if len(design.arms) == 2:
            interval += f" for {design.analysis.planned_arms} planned arms"
    if test := effect.non_inferiority:
        p_value = f"one-sided {p_phrase(test.p_value or 0, alpha=alpha / 2)} for non-inferiority"
    else:
        p_value = p_phrase(effect.decisive_p_value or 0, alpha=alpha)
    return (
        f"the {measure_name(design)} is {estimate} "
        f"({interval}, {p_value}{caveat}), where {wording.what_is_better}"
    )


def exact_test_in_full(
    design: Design, arms: Mapping[str, ArmSummary], effect: EffectEstimate
) -> str:
    return f"the {measure_name(design)} has no estimate ({_exact_test(design, arms, effect)})"


def figures_in_brackets(
    design: Design, arms: Mapping[str, ArmSummary], effect: EffectEstimate
) -> str:
    """Give what follows an arm's name, such as " (-4.1, 95% CI -7 to -1.2)", if it is known."""
    if effect.favours:
        return f" ({_exact_test(design, arms, effect)})"
    if effect.decisive_limits is None:
        return ""
    estimate = figure(EffectWording.of(design).scaled(effect.shown_estimate))
    return f" ({estimate}, {_interval(design, effect, effect.decisive_limits)})"


def counts_without_estimates(design: Design, result: Report | Interim) -> str:
    """Give the counts behind the comparisons that have no test, if each is a matter of events.

    No events on one arm and many on the other is news, though it gives no ratio.
    """
    if not design.measure.is_ratio or design.outcome.levels:
        return ""
    untested = [effect for effect in result.effects if not (effect.limits or effect.favours)]
    arms = result.arms
    for effect in untested:
        events = _events(arms[effect.arm]) + _events(arms[effect.versus])
        if effect.estimate is not None or not events:
            return ""
    return "; ".join(_counts(design, arms, effect) for effect in untested)


def key_to_figures(design: Design, caveat: str) -> str:
    """Explain the figures in brackets that follow several arms' names."""
    wording = EffectWording.of(design)
    return (
        f"Each is the {measure_name(design)}{wording.unit_after(', in ')}, "
        f"where {wording.what_is_better}, and the intervals are simultaneous{caveat}"
    )


def measure_name(design: Design) -> str:
    name = EffectWording.of(design).name
    if design.outcome.name:
        return f"{name} for “{design.outcome.name}”"
    return name


def interval_name(design: Design) -> str:
    """Name the confidence interval by its level, such as "95% CI"."""
    return f"{100 * (1 - design.analysis.alpha):.10g}% CI"


def _exact_test(design: Design, arms: Mapping[str, ArmSummary], effect: EffectEstimate) -> str:
    """Give the counts of a comparison that has no estimate, and the p-value of its exact test."""
    p_value = p_phrase(effect.decisive_p_value or 0, alpha=design.analysis.alpha)
    return f"{_counts(design, arms, effect)}; exact {p_value}"


def _counts(design: Design, arms: Mapping[str, ArmSummary], effect: EffectEstimate) -> str:
    treated = arms[effect.arm]
    control = arms[effect.versus]
    on_treatment = f"{treated.observed:,} on {design.label(effect.arm)}"
    on_control = f"{control.observed:,} on {design.labels[0]}"
    if effect.arm in design.added_after or effect.arm in design.dropped_after:
        on_control += " in all stages"
    if design.outcome.levels:
        return f"the levels of the {on_treatment} and the {on_control} do not overlap"
    return (
        f"{counted(_events(treated), 'event')} among {on_treatment}, against "
        f"{_events(control):,} among {on_control}"
    )


def _events(arm: ArmSummary) -> int:
    """Count an arm's events, which for a binary outcome are its outcomes of 1."""
    if arm.events is not None:
        return arm.events
    return round((arm.mean or 0) * arm.observed)


def _interval(design: Design, effect: EffectEstimate, limits: tuple[float, float]) -> str:
    wording = EffectWording.of(design)
    lower, upper = (
        figure(wording.scaled(limit), wording.limit_digits(limit, margin_of(effect)))
        for limit in limits
    )
    return f"{interval_name(design)} {lower} to {upper}"
