"""Which of a design's choices go together, and the defaults that follow from them.

All of it reads a design that has not been validated, and may have any shape.
"""

from collections.abc import Iterator
from math import gcd, prod

from app.common.errors import Mistake
from app.common.limits import MAX_ARMS, MAX_PARTICIPANTS, MAX_STAGES, MAX_STRATA
from app.common.requests.model import peek, peek_list
from app.common.requests.text import choices, fold, repeats

Raw = dict[str, object]

_LEAST_PROBABILITY = 0.01
_LEAST_OF_AN_EQUAL_SHARE = 0.2
_PREFERENCE = 0.8
_MOST_PARTS = 24
_FIXED_RATIO_RULES = ("minimization", "blocks")
_TWO_ARM_CHOICES = {
    ("allocation", "objective", "neyman"): "Use 'power', which also allows for delays.",
    ("allocation", "objective", "ethical"): "Use 'failures', which also keeps the power.",
    ("allocation", "look_ahead", "one_step"): "Remove it; each stage is planned by itself.",
    ("allocation", "assignment", "dbcd"): "Use 'balanced', which also keeps close to the target.",
    ("analysis", "estimator", "stage_adjusted"): "Remove it; the regression allows for stages.",
}


def with_robust_defaults(raw: Raw) -> Raw:
    """A design that needs `robust` gets it without saying so, and that method's defaults."""
    allocation, analysis = raw.get("allocation", {}), raw.get("analysis", {})
    if not isinstance(allocation, dict) or not isinstance(analysis, dict):
        return raw
    if allocation.get("method", "robust" if any(_needs_robust(raw)) else None) != "robust":
        return raw
    parts = _parts(raw) or [1, 1]
    least = max(min(_LEAST_OF_AN_EQUAL_SHARE / len(parts), _least_share(parts)), _LEAST_PROBABILITY)
    allocation = {
        "method": "robust",
        "extrapolation": "neutral",
        "min_probability": round(least, 15),
        **allocation,
    }
    if allocation.get("assignment") == "minimization" and allocation.get("preference") is None:
        allocation["preference"] = _PREFERENCE
    if allocation.get("assignment") == "blocks" and allocation.get("block_sizes") is None:
        allocation["block_sizes"] = [times * min(sum(parts), _MOST_PARTS) for times in (2, 3)]
    # Clients made from the OpenAPI document send the field's default whatever the method.
    if analysis.get("estimator", "pooled") == "pooled":
        analysis = analysis | {"estimator": "regression"}
    return raw | {"allocation": allocation, "analysis": analysis}


def design_conflicts(raw: Raw) -> Iterator[Mistake]:
    yield from (mistake.under("arms") for mistake in repeats(peek_list(raw, "arms")))
    yield from _factor_conflicts(raw.get("factors"))
    yield from _baseline_conflicts(raw)
    yield from _arm_conflicts(raw)
    yield from stage_conflicts(peek_list(raw, "stages"), raw.get("follow_up_stages"))
    yield from _objective_conflicts(raw)
    yield from _method_conflicts(raw)
    yield from (mistake.under("allocation") for mistake in _ratio_conflicts(raw))
    yield from (mistake.under("allocation") for mistake in _rule_conflicts(raw))


def lowest_terms(parts: list[int]) -> list[int]:
    common = gcd(*parts)
    return [part // common for part in parts]


def _needs_robust(raw: Raw) -> Iterator[str]:
    assignment = peek(raw, "allocation", "assignment")
    uses = {
        "more than two arms": len(peek_list(raw, "arms")) > 2,
        "baseline variables": raw.get("baseline"),
        "the objective 'fixed'": peek(raw, "allocation", "objective") == "fixed",
        f"the assignment {assignment!r}": assignment in ("balanced", *_FIXED_RATIO_RULES),
        "a margin": peek(raw, "analysis", "margin") is not None,
        "the estimator 'regression'": peek(raw, "analysis", "estimator") == "regression",
    }
    return (what for what, used in uses.items() if used)


def _method_conflicts(raw: Raw) -> Iterator[Mistake]:
    method, needs = peek(raw, "allocation", "method"), " and ".join(_needs_robust(raw))
    if method == "robust":
        because = f", which this design needs for {needs}" * bool(needs)
        for (*place, choice), cure in _TWO_ARM_CHOICES.items():
            if peek(raw, *place) == choice:
                yield Mistake(
                    tuple(place),
                    f"The method 'robust'{because}{',' * bool(needs)} has no {choice!r}. {cure}",
                )
    elif needs and method in ("guarded", "published"):
        yield Mistake(
            ("allocation", "method"),
            f"{method!r} cannot run a design with {needs}. Use 'robust', or leave the method out.",
        )
    elif method == "published" and peek(raw, "analysis", "estimator") == "stage_adjusted":
        yield Mistake(
            ("analysis", "estimator"),
            "'stage_adjusted' needs allocation.method 'guarded'. Change that, or use 'pooled'.",
        )


def _objective_conflicts(raw: Raw) -> Iterator[Mistake]:
    objective, kind = peek(raw, "allocation", "objective"), peek(raw, "outcome", "type")
    margin, better = peek(raw, "analysis", "margin"), peek(raw, "outcome", "better")
    stops = peek(raw, "analysis", "stopping") is not None
    favours = objective in ("failures", "ethical")
    if favours and kind == "continuous":
        yield Mistake(
            ("allocation", "objective"),
            f"{objective!r} needs a binary outcome. For a continuous one use 'power' or 'equal'.",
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
    # The two-arm methods took a stopping rule without it when they were released.
    elif peek(raw, "allocation", "method") == "robust" and stops and better is None:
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
    if kind == "binary" and isinstance(margin, int | float) and margin >= 1:
        yield Mistake(
            ("analysis", "margin"),
            "For a binary outcome give a difference in risk below 1, such as 0.1 for 10 points.",
        )


def _arm_conflicts(raw: Raw) -> Iterator[Mistake]:
    arms, labels, dropped = _arms(raw), raw.get("arm_labels"), raw.get("dropped_after")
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
    ratio, arms = peek(raw, "allocation", "ratio"), _arms(raw)
    if peek(raw, "allocation", "objective") != "fixed":
        if ratio is not None:
            yield Mistake(("ratio",), "Set the objective to 'fixed', or remove this.")
    elif not isinstance(ratio, dict) or _folded(ratio) != _folded(arms):
        yield Mistake(
            ("ratio",),
            f"The objective 'fixed' needs a whole number for each of the arms {choices(arms)}, "
            'such as "ratio": {"placebo": 1, "drug": 2}.',
        )
    floor, parts = peek(raw, "allocation", "min_probability"), _parts(raw)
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


def _rule_conflicts(raw: Raw) -> Iterator[Mistake]:
    rule, parts = peek(raw, "allocation", "assignment"), sum(_parts(raw))
    preference = peek(raw, "allocation", "preference")
    for name, user in ("preference", "minimization"), ("block_sizes", "blocks"):
        if rule != user and peek(raw, "allocation", name) is not None:
            yield Mistake((name,), f"Set the assignment to {user!r}, or remove this.")
    if rule not in _FIXED_RATIO_RULES:
        return
    if peek(raw, "allocation", "objective") not in ("equal", "fixed"):
        yield Mistake(
            ("assignment",),
            f"{rule!r} keeps one ratio throughout, so set the objective to 'equal' or 'fixed'. "
            "For a design that adapts, use 'balanced'.",
        )
    elif parts > _MOST_PARTS:
        yield Mistake(
            ("ratio",),
            f"For {rule!r} the ratio, in its lowest terms, may add up to {_MOST_PARTS} at most. "
            "Round it, or use 'balanced'.",
        )
    elif parts:
        if isinstance(preference, int | float) and 0 < preference <= 1 / parts:
            detail = f"Give more than {1 / parts:.3g}, which is no preference at all."
            yield Mistake(("preference",), detail)
        for position, size in enumerate(peek_list(raw, "allocation", "block_sizes")):
            if isinstance(size, int | float) and size % parts:
                detail = f"Give a multiple of {parts}, so that a block holds the ratio exactly."
                yield Mistake(("block_sizes", position), detail)


def _arms(raw: Raw) -> list[str]:
    return [arm for arm in peek_list(raw, "arms") if isinstance(arm, str)]


def _folded(names: list[str] | dict[str, object]) -> list[str]:
    return sorted(fold(str(name)) for name in names)


def _parts(raw: Raw) -> list[int]:
    """The ratio in its lowest terms and in any order; empty if it cannot be read."""
    ratio, arms = peek(raw, "allocation", "ratio"), len(_arms(raw))
    given = list(ratio.values()) if isinstance(ratio, dict) else [1] * arms
    whole = [int(x) for x in given if isinstance(x, int | float) and 1 <= x < 1e9 and x % 1 == 0]
    return lowest_terms(whole) if 2 <= len(whole) == len(given) == arms <= MAX_ARMS else []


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
