"""Which of a design's fields go together.

All of it reads a design that has not been validated, and may have any shape.
"""

from collections.abc import Iterable, Iterator

from app.common.errors import Mistake
from app.common.limits import MAX_PARTICIPANTS, MAX_STAGES, MAX_STRATA
from app.common.requests.model import peek, peek_list
from app.common.requests.text import choices, fold, repeat_mistakes
from app.stats.design.arm_change_checks import arm_change_conflicts
from app.stats.design.capabilities import Raw
from app.stats.design.measure_checks import measure_conflicts
from app.stats.design.method_checks import method_conflicts, rule_conflicts, stated_method
from app.stats.design.outcome import stated_measure
from app.stats.design.raw_design import arm_names, ratio_parts
from app.stats.design.specs import FIXED_RATIO_OBJECTIVES
from app.stats.outcomes.registry import type_named

# These send more people to the arm that is doing better.
_FAVOURING_OBJECTIVES = ("failures", "ethical")
_SHARE_ROUNDING = 1e-12
# Above this, the field's own check refuses the minimum probability.
_LARGEST_MIN_PROBABILITY = 0.5


def design_conflicts(raw: Raw) -> Iterator[Mistake]:
    for mistake in repeat_mistakes(peek_list(raw, "arms")):
        yield mistake.under("arms")
    yield from _factor_conflicts(raw.get("factors"))
    yield from _baseline_conflicts(raw)
    yield from _arm_conflicts(raw)
    yield from arm_change_conflicts(raw)
    yield from stage_conflicts(peek_list(raw, "stages"), raw.get("follow_up_stages"))
    yield from _objective_conflicts(raw)
    yield from measure_conflicts(raw)
    yield from method_conflicts(raw)
    for mistake in _allocation_conflicts(raw):
        yield mistake.under("allocation")


def _factor_conflicts(factors: object) -> Iterator[Mistake]:
    if not isinstance(factors, dict):
        return
    for mistake in repeat_mistakes(factors):
        yield Mistake(("factors",), mistake.detail)
    stratum_count = 1
    for name, levels in factors.items():
        if isinstance(levels, list):
            for mistake in repeat_mistakes(levels):
                yield mistake.under("factors", name)
            stratum_count *= len(levels)
    if stratum_count > MAX_STRATA:
        yield Mistake(
            ("factors",), f"The factors make over {MAX_STRATA} strata. Use fewer factors or levels."
        )


def _baseline_conflicts(raw: Raw) -> Iterator[Mistake]:
    baseline = raw.get("baseline")
    if not isinstance(baseline, dict):
        return
    for mistake in repeat_mistakes(baseline):
        yield Mistake(("baseline",), mistake.detail)
    sites = [name for name, spec in baseline.items() if peek(spec, "type") == "site"]
    for name in sites[1:]:
        yield Mistake(("baseline", name), f"{sites[0]!r} is the site already; remove this.")
    factors = raw.get("factors")
    factor_names = set(_folded(factors)) if isinstance(factors, dict) else set()
    for name in baseline:
        if fold(str(name)) in factor_names and name not in sites:
            yield Mistake(
                ("baseline", name),
                "A factor has this name. Keep it as a factor for probabilities of its own, or "
                "else as a baseline variable.",
            )


def _arm_conflicts(raw: Raw) -> Iterator[Mistake]:
    """Check the fields that name arms: `arm_labels`, `dropped_after` and `added_after`."""
    arms = arm_names(raw)
    labels = raw.get("arm_labels")
    dropped = raw.get("dropped_after")
    yield from _arm_name_conflicts("arm_labels", labels, arms)
    yield from _arm_name_conflicts("dropped_after", dropped, arms)
    yield from _arm_name_conflicts("added_after", raw.get("added_after"), arms)
    if isinstance(labels, dict) and labels and not any(repeat_mistakes(arms)):
        label_by_arm = {fold(str(name)): label for name, label in labels.items()}
        shown_as = [label_by_arm.get(fold(arm), arm) for arm in arms]
        for mistake in repeat_mistakes(shown_as):
            yield Mistake(("arm_labels",), mistake.detail)
    if isinstance(dropped, dict) and dropped and arms:
        drops_control = fold(arms[0]) in _folded(dropped)
        arms_left = len(arms) - len(dropped)
        if drops_control or arms_left < 2:
            yield Mistake(("dropped_after",), "The control and at least one other arm must stay.")


def _arm_name_conflicts(field: str, by_arm: object, arms: list[str]) -> Iterator[Mistake]:
    """Check that each key of this field is one of the arms, and is given once."""
    if not isinstance(by_arm, dict):
        return
    for mistake in repeat_mistakes(by_arm):
        yield Mistake((field,), mistake.detail)
    folded_arms = _folded(arms)
    for name in by_arm:
        if fold(str(name)) not in folded_arms:
            yield Mistake((field, name), f"Unknown arm. Use one of: {choices(arms)}.")


def stage_conflicts(stages: list[object], follow_up: object) -> Iterator[Mistake]:
    """Check the trial's size and length. A size that is wrong in itself is left to its field."""
    sizes = [size for size in stages if isinstance(size, int | float)]
    if sum(size for size in sizes if 0 < size <= MAX_PARTICIPANTS) > MAX_PARTICIPANTS:
        yield Mistake(("stages",), f"The stages may enrol at most {MAX_PARTICIPANTS:,} in all.")
    most_follow_up = max(MAX_STAGES - len(stages), 0)
    if isinstance(follow_up, int | float) and follow_up > most_follow_up:
        yield Mistake(
            ("follow_up_stages",), f"A trial has at most {MAX_STAGES} stages, follow-up included."
        )


def _objective_conflicts(raw: Raw) -> Iterator[Mistake]:
    """Check that the outcome suits the objective, and says which way is better if that matters."""
    objective = peek(raw, "allocation", "objective")
    kind = type_named(peek(raw, "outcome", "type"))
    measure = stated_measure(raw.get("outcome"))
    if kind and not kind.is_measured:
        if objective not in FIXED_RATIO_OBJECTIVES:
            detail = "With no outcome there is nothing to adapt to. Use 'equal' or 'fixed'."
            yield Mistake(("allocation", "objective"), detail)
    elif objective in _FAVOURING_OBJECTIVES and measure and not measure.in_risks:
        yield Mistake(
            ("allocation", "objective"),
            f"{objective!r} needs the measure 'risk_difference', of a binary outcome or of a time "
            f"to an event. For {measure.name!r} use 'power' or 'equal'.",
        )
    elif kind and not kind.has_mean:
        # These types must always say what is better, and the outcome's own check asks for it.
        return
    elif peek(raw, "outcome", "better") is None:
        # A wrong default here would steer people to the worse arm, or rule out the wrong side.
        reason = _why_better_is_needed(raw)
        if reason:
            yield Mistake(("outcome", "better"), reason)


def _why_better_is_needed(raw: Raw) -> str | None:
    objective = peek(raw, "allocation", "objective")
    if objective in _FAVOURING_OBJECTIVES:
        return (
            f"{objective!r} favours the better arm, so say which outcome is good: "
            "'higher' if 1 is good, 'lower' if 0 is."
        )
    if peek(raw, "analysis", "margin") is not None:
        return (
            "A margin is how much worse an arm may be, so say which values are good: 'higher' "
            "or 'lower'."
        )
    method = stated_method(raw)
    if method and method.stopping_needs_better and peek(raw, "analysis", "stopping") is not None:
        return (
            "A stopping rule tells benefit from harm, so say which values are good: 'higher' or "
            "'lower'."
        )
    return None


def _allocation_conflicts(raw: Raw) -> Iterator[Mistake]:
    """Check the allocation. The places of these mistakes are within `allocation`."""
    yield from _ratio_conflicts(raw)
    yield from _min_probability_conflicts(raw)
    yield from rule_conflicts(raw)


def _ratio_conflicts(raw: Raw) -> Iterator[Mistake]:
    ratio = peek(raw, "allocation", "ratio")
    arms = arm_names(raw)
    if peek(raw, "allocation", "objective") != "fixed":
        if ratio is not None:
            yield Mistake(("ratio",), "Set the objective to 'fixed', or remove this.")
    elif not isinstance(ratio, dict) or _folded(ratio) != _folded(arms):
        yield Mistake(
            ("ratio",),
            f"The objective 'fixed' needs a whole number for each of the arms {choices(arms)}, "
            'such as "ratio": {"placebo": 1, "drug": 2}.',
        )


def _min_probability_conflicts(raw: Raw) -> Iterator[Mistake]:
    """Check that the starting ratio gives every arm the minimum probability."""
    floor = peek(raw, "allocation", "min_probability")
    parts = ratio_parts(raw)
    if not parts or not isinstance(floor, int | float):
        return
    least_share = min(parts) / sum(parts)
    if least_share + _SHARE_ROUNDING < floor <= _LARGEST_MIN_PROBABILITY:
        if peek(raw, "allocation", "ratio") is None:
            detail = f"With {len(parts)} arms this can be at most {1 / len(parts):.3g}."
            yield Mistake(("min_probability",), detail)
        else:
            yield Mistake(
                ("ratio",),
                f"This gives an arm {least_share:.3g}, which is under min_probability, "
                f"{floor:g}. Give a more even ratio.",
            )


def _folded(names: Iterable[object]) -> list[str]:
    """Fold the names and sort them, so that two lists can be compared."""
    return sorted(fold(str(name)) for name in names)
