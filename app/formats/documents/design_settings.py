"""A design in words, alike in a trial's reports and in a simulation's."""

from app.common.wording import counted
from app.stats.design.design import Design
from app.stats.design.specs import OutcomeSpec, StoppingSpec


def stage_list(stages: list[int]) -> str:
    if len(stages) > 1 and len(set(stages)) == 1:
        return f"{len(stages)} of {stages[0]:,}"
    return " + ".join(f"{size:,}" for size in stages)


def outcome_phrase(outcome: OutcomeSpec) -> str:
    """Such as: Pain, in points, 182 days after randomization (lower is better)."""
    parts = [outcome.name or f"a {outcome.type} outcome"]
    parts += [f"in {outcome.unit}"] * bool(outcome.unit)
    if outcome.due_after_days is not None:
        parts.append(f"{counted(outcome.due_after_days, 'day')} after randomization")
    good = f"{outcome.better} is better"
    if outcome.type == "binary":
        good = f"yes or no, where yes is {'good' if outcome.better == 'higher' else 'bad'}"
    return f"{', '.join(parts)} ({good})"


def arm_names(design: Design) -> list[str]:
    """Each label, with the name that the data have where that differs."""
    pairs = zip(design.labels, design.arms, strict=True)
    return [label if label == arm else f"{label} ({arm})" for label, arm in pairs]


def design_settings(design: Design) -> dict[str, str]:
    allocation, objective = design.allocation, str(design.allocation.objective)
    if keep := allocation.keep_power:
        objective += f", keeping power {keep.power:g} for an effect of {keep.effect:g}"
    elif allocation.max_variance:
        objective += f", with a variance of at most {allocation.max_variance:g}"
    elif allocation.ratio:
        objective += f", at {design.ratio()}"
    assignment = allocation.assignment
    if allocation.preference:
        assignment += f", with a preference of {allocation.preference:g}"
    elif allocation.block_sizes:
        assignment += f" of {' or '.join(map(str, allocation.block_sizes))}"
    margin = design.analysis.margin
    dropped = [f"{design.label(x)}, after stage {at}" for x, at in design.dropped_after.items()]
    return {
        "Arms, control first": ", ".join(arm_names(design)),
        **({"Dropped": "; ".join(dropped)} if dropped else {}),
        "Factors": ", ".join(design.factors) or "none",
        **({"Baseline variables": ", ".join(sorted(design.baseline))} if design.baseline else {}),
        "Outcome": outcome_phrase(design.outcome),
        "Participants": f"{design.size:,}",
        "Stages": stage_list(design.stages),
        "Follow-up stages": str(design.follow_up_stages),
        "Objective": objective,
        "Method": allocation.method,
        "Look-ahead": allocation.look_ahead,
        "Extrapolation": allocation.extrapolation,
        "Least probability": f"{allocation.min_probability:g}",
        "Assignment": assignment,
        "Estimator": design.analysis.estimator,
        "Alpha, two-sided": f"{design.analysis.alpha:g}",
        **({"Non-inferiority margin": f"{margin:g}"} if margin else {}),
        "Early stopping": _stopping_rule(design.analysis.stopping),
    }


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
