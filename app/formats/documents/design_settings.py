"""Words a design's settings for a table, alike in a trial's reports and in a simulation's."""

from app.common.wording import counted
from app.formats.documents.effect_wording import EffectWording
from app.stats.design.design import Design
from app.stats.design.outcome import OutcomeSpec
from app.stats.design.specs import StoppingSpec

_AIMS = {
    "power": "for the most precise result",
    "failures": "for the fewest bad outcomes",
    "neyman": "by the arms' standard deviations (Neyman)",
    "ethical": "toward the arm with the better outcomes",
}
_LOOK_AHEADS = {"full": "all the stages left", "one_step": "the next stage"}
_EXTRAPOLATIONS = {
    "conservative": "never to arrive",
    "neutral": "to arrive evenly over the stages left",
    "optimistic": "to arrive in the next stage",
}
_ASSIGNMENT_RULES = {
    "coin": "simple randomization",
    "dbcd": "doubly adaptive biased coin",
    "balanced": "biased coin that balances the arms",
    "minimization": "minimization",
    "blocks": "permuted blocks",
}
_ESTIMATORS = {
    "pooled": "comparison within strata, over all stages",
    "stage_adjusted": "comparison within strata and stages",
    "regression": "weighted linear regression",
}
_MOST_LEVELS_LISTED = 12
_STOPPING_RULES = {
    "obrien_fleming": "O'Brien-Fleming type",
    "pocock": "Pocock type",
    "haybittle_peto": "Haybittle-Peto: a z of 3 at each interim, and the rest of alpha at the end",
}
_FOLLOW_UP_AT_INTERIMS = {
    "last_contact": "up to the last contact",
    "until_told": "up to the interim, for active participants with no event reported",
}


def stage_list(stages: list[int]) -> str:
    """Word the stages' sizes, such as "4 of 100" or "50 + 150"."""
    if len(stages) > 1 and len(set(stages)) == 1:
        return f"{len(stages)} of {stages[0]:,}"
    return " + ".join(f"{size:,}" for size in stages)


def outcome_phrase(outcome: OutcomeSpec) -> str:
    """Describe the outcome in a phrase.

    For example: "Pain, in points, 182 days after randomization (lower is better)".
    """
    kind = outcome.kind
    direction = kind.what_is_better()
    if not kind.is_measured:
        return direction

    details = ""
    if outcome.unit and kind.has_mean:
        details += f", in {outcome.unit}"
    if outcome.due_after_days is not None:
        days = counted(outcome.due_after_days, "day")
        when = f"followed for up to {days}" if kind.is_followed else days
        details += f", {when} after randomization"

    if outcome.name:
        return f"{outcome.name}{details} ({direction})"
    if kind.has_mean:
        return f"a {outcome.type} outcome{details} ({direction})"
    # The other types say what they are as they say what is better.
    return f"{direction}{details}"


def visit_phrase(design: Design, name: str) -> str:
    """Name a readout or the outcome with its day, such as "Pain at six weeks (day 42)"."""
    label = design.outcome_label(name)
    days = design.outcome_named(name).due_after_days
    return label if days is None else f"{label} (day {days:,})"


def secondary_names(design: Design, *, safety: bool) -> list[str]:
    """List the safety outcomes, or else the other secondary ones."""
    return [name for name in design.secondary_names if design.secondary[name].safety == safety]


def secondary_phrase(design: Design, name: str) -> str:
    """Name a secondary outcome with its measure, such as "Death (hazard ratio)"."""
    outcome = design.secondary[name]
    details = [EffectWording(outcome, outcome.kind.measure).name]
    if given := value_if_missing(outcome):
        details.append(f"missing counts as {given}")
    return f"{design.outcome_label(name)} ({', '.join(details)})"


def value_if_missing(outcome: OutcomeSpec) -> str | None:
    """Quote the value that someone with no outcome is given, if the design names one."""
    stored = outcome.value_if_missing
    return None if stored is None else f"“{outcome.kind.value_in_words(stored)}”"


def arm_names(design: Design) -> list[str]:
    """Give each arm's label, followed by its name in the data where that differs."""
    pairs = zip(design.labels, design.arms, strict=True)
    return [label if label == arm else f"{label} ({arm})" for label, arm in pairs]


def design_settings(design: Design, *, for_publication: bool = False) -> dict[str, str]:
    """Give each setting that bears on the design, by its heading.

    A protocol or a paper leaves out what the interims assume of delays that they cannot yet see.
    """
    settings = {"Arms, control first": ", ".join(arm_names(design))}
    if design.analysis.planned_arms:
        settings["Most arms, with any added"] = str(design.analysis.planned_arms)
    for heading, stages in (("Added", design.added_after), ("Dropped", design.dropped_after)):
        if stages:
            settings[heading] = "; ".join(
                f"{design.label(arm)}, after stage {stage}" for arm, stage in stages.items()
            )
    settings["Factors"] = ", ".join(design.factors) or "none"
    if design.baseline:
        settings["Baseline variables"] = ", ".join(sorted(design.baseline))
    settings |= _outcome_settings(design)
    settings |= _other_outcome_settings(design)
    settings["Participants"] = f"{design.size:,}"
    settings["Stages"] = stage_list(design.stages)
    is_measured = design.outcome.kind.is_measured
    if is_measured:
        settings["Follow-up stages"] = str(design.follow_up_stages)
    settings |= _allocation_settings(design)
    if not for_publication:
        settings |= unseen_delay_setting(design)
    if is_measured:
        settings |= _analysis_settings(design)
    return settings


def unseen_delay_setting(design: Design) -> dict[str, str]:
    """Give the setting for delays longer than the trial has run, if the allocation uses it."""
    if not design.allocation.adapts or design.outcome.kind.is_followed:
        return {}
    return {"Very late outcomes are expected": unseen_delay_phrase(design)}


def unseen_delay_phrase(design: Design) -> str:
    """Say what is assumed of outcomes later than any yet seen, such as "never to arrive"."""
    return _EXTRAPOLATIONS[design.allocation.extrapolation]


def _outcome_settings(design: Design) -> dict[str, str]:
    outcome = design.outcome
    settings = {"Outcome": outcome_phrase(outcome)}
    if levels := outcome.levels:
        if len(levels) > _MOST_LEVELS_LISTED:
            levels = [*levels[:2], f"{len(levels) - 3} more", levels[-1]]
        settings["Levels, low to high"] = "; ".join(levels)
    if outcome.kind.is_measured and not design.compares_means:
        settings["Measure"] = EffectWording.of(design).name
    if outcome.horizon_days:
        settings["Horizon"] = f"day {outcome.horizon_days:,}"
    if outcome.planned_events:
        settings["Planned events"] = f"{outcome.planned_events:,}, on all arms together"
    if outcome.follow_up:
        settings["Interims count follow-up"] = _FOLLOW_UP_AT_INTERIMS[outcome.follow_up]
    if days := outcome.contact_every_days:
        settings["Contact at least every"] = counted(days, "day")
    if days := outcome.counts_after_days:
        settings["Interims count an outcome"] = f"from {counted(days, 'day')} after randomization"
    if given := value_if_missing(outcome):
        settings["A missing outcome counts as"] = f"{given}, in the final analysis"
    return settings


def _other_outcome_settings(design: Design) -> dict[str, str]:
    settings = {}
    if design.readouts:
        settings["Readouts"] = "; ".join(visit_phrase(design, name) for name in design.readouts)
    waits = [
        f"{design.outcome_label(name)} from day {readout.counts_after_days:,}"
        for name, readout in design.outcome.readout_outcomes.items()
        if readout.counts_after_days
    ]
    if waits:
        settings["Interims count a readout"] = "; ".join(waits)
    for heading, safety in (("Secondary outcomes", False), ("Safety outcomes", True)):
        if names := secondary_names(design, safety=safety):
            settings[heading] = "; ".join(secondary_phrase(design, name) for name in names)
    return settings


def _analysis_settings(design: Design) -> dict[str, str]:
    analysis = design.analysis
    wording = EffectWording.of(design)
    settings = {"Analysis": _ESTIMATORS[analysis.estimator]}
    if not design.compares_means:
        settings["Analysis"] += " of each participant's influence on the estimate"
    if design.readouts:
        settings["Analysis"] += ", sharpened by the readouts"
    settings["Alpha, two-sided"] = f"{analysis.alpha:g}"
    if analysis.margin:
        margin = wording.stated_effect(analysis.margin, of_a_difference="")
        settings["Non-inferiority margin"] = margin.strip()
    settings["Early stopping"] = _stopping_rule(analysis.stopping, wording)
    return settings


def _allocation_settings(design: Design) -> dict[str, str]:
    allocation = design.allocation
    settings = {"Allocation": _allocation_aim(design), "Method": allocation.method}
    if allocation.adapts:
        settings["Each interim plans"] = _LOOK_AHEADS[allocation.look_ahead]
        settings["Minimum probability"] = f"{allocation.min_probability:g}"
    rule = _ASSIGNMENT_RULES[allocation.assignment]
    if allocation.preference:
        rule += f", giving the arm that balances best a probability of {allocation.preference:g}"
    elif allocation.block_sizes:
        rule += " of " + " or ".join(str(size) for size in allocation.block_sizes)
    settings["Assignment"] = rule
    return settings


def _allocation_aim(design: Design) -> str:
    allocation = design.allocation
    if not allocation.adapts:
        if design.added_after:
            parts = ":".join(str(part) for part in design.parts)
            return f"fixed at {parts}, among the arms that are open"
        return f"fixed at {design.ratio()}"
    aim = f"adaptive, {_AIMS[allocation.objective]}"
    if target := allocation.keep_power:
        power = f"{100 * target.power:g}%"
        effect = EffectWording.of(design).stated_effect(
            target.effect, of_a_difference="a difference in risk of"
        )
        return f"{aim}, keeping a power of {power} for {effect}"
    if allocation.max_variance:
        limit = f"{allocation.max_variance:g}"
        return f"{aim}, with the effect's variance at most {limit} over the number of participants"
    return aim


def _stopping_rule(rule: StoppingSpec | None, wording: EffectWording) -> str:
    if rule is None:
        return "none"
    parts = [_STOPPING_RULES[rule.spending]]
    if rule.planned_information:
        parts.append(f"planned information {rule.planned_information:g}")
    if rule.futility_power:
        assumed = "the trend"
        if rule.futility_effect:
            assumed = wording.stated_effect(rule.futility_effect, of_a_difference="a benefit of")
        parts.append(
            f"futility below a conditional power of {rule.futility_power:g} under {assumed}, "
            f"from {rule.futility_from:g} of the information"
        )
    if rule.drop_futile_arms:
        parts.append("futile arms are dropped by plan")
    return "; ".join(parts)
