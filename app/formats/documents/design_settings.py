"""Words a design's settings for a table, alike in a trial's reports and in a simulation's."""

from app.common.wording import counted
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


def stage_list(stages: list[int]) -> str:
    """Word the stages' sizes, such as "4 of 100" or "50 + 150"."""
    if len(stages) > 1 and len(set(stages)) == 1:
        return f"{len(stages)} of {stages[0]:,}"
    return " + ".join(f"{size:,}" for size in stages)


def outcome_phrase(outcome: OutcomeSpec) -> str:
    """Describe the outcome in a phrase.

    For example: "Pain, in points, 182 days after randomization (lower is better)".
    """
    parts = [outcome.name or f"a {outcome.type} outcome"]
    if outcome.unit:
        parts.append(f"in {outcome.unit}")
    if outcome.due_after_days is not None:
        parts.append(f"{counted(outcome.due_after_days, 'day')} after randomization")
    direction = outcome.kind.what_is_better()
    return f"{', '.join(parts)} ({direction})"


def arm_names(design: Design) -> list[str]:
    """Give each arm's label, followed by its name in the data where that differs."""
    pairs = zip(design.labels, design.arms, strict=True)
    return [label if label == arm else f"{label} ({arm})" for label, arm in pairs]


def design_settings(design: Design) -> dict[str, str]:
    """Give each setting that bears on the design, by its heading."""
    settings = {"Arms, control first": ", ".join(arm_names(design))}
    if design.dropped_after:
        settings["Dropped"] = "; ".join(
            f"{design.label(arm)}, after stage {stage}"
            for arm, stage in design.dropped_after.items()
        )
    settings["Factors"] = ", ".join(design.factors) or "none"
    if design.baseline:
        settings["Baseline variables"] = ", ".join(sorted(design.baseline))
    settings["Outcome"] = outcome_phrase(design.outcome)
    if days := design.outcome.counts_after_days:
        settings["Interims count an outcome"] = f"from {counted(days, 'day')} after randomization"
    settings["Participants"] = f"{design.size:,}"
    settings["Stages"] = stage_list(design.stages)
    settings["Follow-up stages"] = str(design.follow_up_stages)
    settings |= _allocation_settings(design)
    settings["Analysis"] = _ESTIMATORS[design.analysis.estimator]
    settings["Alpha, two-sided"] = f"{design.analysis.alpha:g}"
    if design.analysis.margin:
        settings["Non-inferiority margin"] = f"{design.analysis.margin:g}"
    settings["Early stopping"] = _stopping_rule(design.analysis.stopping)
    return settings


def _allocation_settings(design: Design) -> dict[str, str]:
    allocation = design.allocation
    settings = {"Allocation": _allocation_aim(design), "Method": allocation.method}
    if allocation.adapts:
        settings["Each interim plans"] = _LOOK_AHEADS[allocation.look_ahead]
        settings["Very late outcomes are expected"] = _EXTRAPOLATIONS[allocation.extrapolation]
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
        return f"fixed at {design.ratio()}"
    aim = f"adaptive, {_AIMS[allocation.objective]}"
    if target := allocation.keep_power:
        power = f"{100 * target.power:g}%"
        return f"{aim}, keeping a power of {power} for a difference in risk of {target.effect:g}"
    if allocation.max_variance:
        limit = f"{allocation.max_variance:g}"
        return f"{aim}, with the effect's variance at most {limit} over the number of participants"
    return aim


def _stopping_rule(rule: StoppingSpec | None) -> str:
    if rule is None:
        return "none"
    parts = ["Pocock type" if rule.spending == "pocock" else "O'Brien-Fleming type"]
    if rule.planned_information:
        parts.append(f"planned information {rule.planned_information:g}")
    if rule.futility_power:
        assumed = f"a benefit of {rule.futility_effect:g}" if rule.futility_effect else "the trend"
        parts.append(
            f"futility below a conditional power of {rule.futility_power:g} under {assumed}, "
            f"from {rule.futility_from:g} of the information"
        )
    return "; ".join(parts)
