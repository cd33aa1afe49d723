"""Which of a design's fields go together.

All of it reads a design that has not been validated, and may have any shape.
"""

from collections.abc import Iterator
from math import prod

from app.common.errors import Mistake
from app.common.limits import MAX_PARTICIPANTS, MAX_STAGES, MAX_STRATA
from app.common.requests.model import peek, peek_list
from app.common.requests.text import choices, fold, repeats
from app.stats.design.capabilities import Raw
from app.stats.design.method_fit import method_conflicts, rule_conflicts, stated_method
from app.stats.design.raw_design import arm_names, ratio_parts
from app.stats.outcomes.registry import type_named


def design_conflicts(raw: Raw) -> Iterator[Mistake]:
    yield from (mistake.under("arms") for mistake in repeats(peek_list(raw, "arms")))
    yield from _factor_conflicts(raw.get("factors"))
    yield from _baseline_conflicts(raw)
    yield from _arm_conflicts(raw)
    yield from stage_conflicts(peek_list(raw, "stages"), raw.get("follow_up_stages"))
    yield from _objective_conflicts(raw)
    yield from method_conflicts(raw)
    yield from (mistake.under("allocation") for mistake in _ratio_conflicts(raw))
    yield from (mistake.under("allocation") for mistake in rule_conflicts(raw))


def _objective_conflicts(raw: Raw) -> Iterator[Mistake]:
    objective = peek(raw, "allocation", "objective")
    kind = type_named(peek(raw, "outcome", "type"))
    method = stated_method(raw)
    margin, better = peek(raw, "analysis", "margin"), peek(raw, "outcome", "better")
    stops = peek(raw, "analysis", "stopping") is not None
    favours = objective in ("failures", "ethical")
    if favours and kind and not kind.mean_is_risk:
        yield Mistake(
            ("allocation", "objective"),
            f"{objective!r} needs a binary outcome. For a {kind.name} one use 'power' or 'equal'.",
        )
    # A wrong default here would steer people to the worse arm, or rule out the wrong side.
    elif favours and better is None:
        yield Mistake(
            ("outcome", "better"),
            f"{objective!r} favours the better arm, so say which outcome is good: "
            "'higher' if 1 is good, 'lower' if 0 is.",
        )
    elif margin is not None and better is None:
        yield Mistake(
            ("outcome", "better"),
            "A margin is how much worse an arm may be, so say which values are good: 'higher' "
            "or 'lower'.",
        )
    elif method and method.stopping_needs_better and stops and better is None:
        yield Mistake(
            ("outcome", "better"),
            "A stopping rule tells benefit from harm, so say which values are good: 'higher' or "
            "'lower'.",
        )
    ends = margin, peek(raw, "outcome", "min"), peek(raw, "outcome", "max")
    if len(numbers := [x for x in ends if isinstance(x, int | float)]) == 3:
        width = numbers[2] - numbers[1]
        if 0 < width <= numbers[0]:
            detail = f"Give less than the outcome's whole range, which is {width:g}."
            yield Mistake(("analysis", "margin"), detail)
    if kind and isinstance(margin, int | float) and (refusal := kind.margin_mistake(margin)):
        yield Mistake(("analysis", "margin"), refusal)


def _arm_conflicts(raw: Raw) -> Iterator[Mistake]:
    arms, labels, dropped = arm_names(raw), raw.get("arm_labels"), raw.get("dropped_after")
    for field, given in ("arm_labels", labels), ("dropped_after", dropped):
        if isinstance(given, dict):
            yield from (Mistake((field,), mistake.detail) for mistake in repeats(given))
            for name in (name for name in given if fold(str(name)) not in _folded(arms)):
                yield Mistake((field, name), f"Unknown arm. Use one of: {choices(arms)}.")
    if isinstance(labels, dict) and labels and not any(repeats(arms)):
        own = {fold(str(name)): label for name, label in labels.items()}
        for mistake in repeats(own.get(fold(arm), arm) for arm in arms):
            yield Mistake(("arm_labels",), mistake.detail)
    gone = _folded(dropped) if isinstance(dropped, dict) and arms else []
    if gone and (fold(arms[0]) in gone or len(gone) > len(arms) - 2):
        yield Mistake(("dropped_after",), "The control and at least one other arm must stay.")


def _baseline_conflicts(raw: Raw) -> Iterator[Mistake]:
    baseline, factors = raw.get("baseline"), raw.get("factors")
    if not isinstance(baseline, dict):
        return
    yield from (Mistake(("baseline",), mistake.detail) for mistake in repeats(baseline))
    sites = [name for name, spec in baseline.items() if peek(spec, "type") == "site"]
    for name in sites[1:]:
        yield Mistake(("baseline", name), f"{sites[0]!r} is the site already; remove this.")
    taken = {fold(str(name)) for name in factors} if isinstance(factors, dict) else set()
    for name in baseline:
        if fold(str(name)) in taken and name not in sites:
            yield Mistake(
                ("baseline", name),
                "A factor has this name. Keep it as a factor for probabilities of its own, or "
                "else as a baseline variable.",
            )


def _ratio_conflicts(raw: Raw) -> Iterator[Mistake]:
    ratio, arms = peek(raw, "allocation", "ratio"), arm_names(raw)
    if peek(raw, "allocation", "objective") != "fixed":
        if ratio is not None:
            yield Mistake(("ratio",), "Set the objective to 'fixed', or remove this.")
    elif not isinstance(ratio, dict) or _folded(ratio) != _folded(arms):
        yield Mistake(
            ("ratio",),
            f"The objective 'fixed' needs a whole number for each of the arms {choices(arms)}, "
            'such as "ratio": {"placebo": 1, "drug": 2}.',
        )
    floor, parts = peek(raw, "allocation", "min_probability"), ratio_parts(raw)
    if parts and isinstance(floor, int | float) and _least_share(parts) + 1e-12 < floor <= 0.5:
        if ratio is None:
            detail = f"With {len(parts)} arms this can be at most {1 / len(parts):.3g}."
            yield Mistake(("min_probability",), detail)
        else:
            yield Mistake(
                ("ratio",),
                f"This gives an arm {_least_share(parts):.3g}, which is under min_probability, "
                f"{floor:g}. Give a more even ratio.",
            )


def _folded(names: list[str] | dict[str, object]) -> list[str]:
    return sorted(fold(str(name)) for name in names)


def _least_share(parts: list[int]) -> float:
    return min(parts) / sum(parts)


def _factor_conflicts(factors: object) -> Iterator[Mistake]:
    if not isinstance(factors, dict):
        return
    for mistake in repeats(factors):
        yield Mistake(("factors",), mistake.detail)
    levels = {name: given for name, given in factors.items() if isinstance(given, list)}
    for name, given in levels.items():
        yield from (mistake.under("factors", name) for mistake in repeats(given))
    if prod(map(len, levels.values())) > MAX_STRATA:
        yield Mistake(
            ("factors",), f"The factors make over {MAX_STRATA} strata. Use fewer factors or levels."
        )


def stage_conflicts(stages: list[object], follow_up: object) -> Iterator[Mistake]:
    sizes = [size for size in stages if isinstance(size, int | float)]
    if sum(size for size in sizes if 0 < size <= MAX_PARTICIPANTS) > MAX_PARTICIPANTS:
        yield Mistake(("stages",), f"The stages may enrol at most {MAX_PARTICIPANTS:,} in all.")
    if isinstance(follow_up, int | float) and follow_up > max(MAX_STAGES - len(stages), 0):
        yield Mistake(
            ("follow_up_stages",), f"A trial has at most {MAX_STAGES} stages, follow-up included."
        )
