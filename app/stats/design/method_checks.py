"""Checking a design against what its method and its assignment rule declare that they can do.

All of it reads a design that has not been validated, and may have any shape.
"""

from collections.abc import Iterator
from typing import NamedTuple

from app.common.errors import Mistake
from app.common.requests.model import peek, peek_list
from app.stats.design.capabilities import (
    MOST_RATIO_PARTS,
    MethodCapabilities,
    Raw,
    RuleCapabilities,
)
from app.stats.design.choices import (
    ASSIGNMENT_RULES,
    DEFAULT_METHOD,
    GENERAL_METHOD,
    METHOD_VERSIONS,
    method_capabilities,
    rule_capabilities,
)
from app.stats.design.outcome import stated_measure
from app.stats.design.raw_design import ratio_parts
from app.stats.design.specs import FIXED_RATIO_OBJECTIVES, AnalysisSpec
from app.stats.outcomes.registry import type_named


class Lack(NamedTuple):
    """Something that a design uses, and that a method cannot do."""

    place: tuple[str, ...]
    words: str
    """Its name in a refusal, such as "more than two arms"."""
    instead: str = ""
    """What to do about it, short of changing the method."""


def with_method_defaults(raw: Raw) -> Raw:
    """Fill in the defaults of the design's method and of its rule.

    A design that names no method gets the general one if it needs it. If it does not, it is left
    as it is, since the fields' own defaults are those of the default method.
    """
    allocation = raw.get("allocation", {})
    analysis = raw.get("analysis", {})
    if not isinstance(allocation, dict) or not isinstance(analysis, dict):
        return raw
    kind = type_named(peek(raw, "outcome", "type"))
    if kind and not kind.is_measured:
        allocation = {"objective": "equal", **allocation}
    if "method" not in allocation and _needs_of_general_method(raw):
        allocation = {"method": GENERAL_METHOD, **allocation}
    method = stated_method({"allocation": allocation})
    if method is None:
        return raw
    parts = ratio_parts(raw) or [1, 1]
    allocation = method.allocation_defaults(parts) | allocation
    if rule := _stated_rule(raw):
        for name, default in rule.defaults(parts).items():
            if allocation.get(name) is None:
                allocation[name] = default
    # Clients made from the OpenAPI document send the field's default whatever the method.
    usual_estimator = AnalysisSpec.model_fields["estimator"].default
    if analysis.get("estimator", usual_estimator) == usual_estimator:
        analysis = analysis | {"estimator": method.default_estimator}
    return raw | {"allocation": allocation, "analysis": analysis}


def stated_method(raw: Raw) -> MethodCapabilities | None:
    name = peek(raw, "allocation", "method")
    if isinstance(name, str) and name in METHOD_VERSIONS:
        return method_capabilities(name)
    return None


def method_conflicts(raw: Raw) -> Iterator[Mistake]:
    """Refuse the method if the general one would do better, or else each choice that it lacks."""
    name = peek(raw, "allocation", "method")
    method = stated_method(raw)
    if method is None:
        return
    lacks = list(_lacks(method, raw))
    needs = _needs_of_general_method(raw)
    places_of_needs = [need.place for need in needs]
    unmet_needs = [lack for lack in lacks if lack.place in places_of_needs]
    if unmet_needs and name != GENERAL_METHOD:
        yield Mistake(
            ("allocation", "method"),
            f"{name!r} cannot run a design with {_in_words(unmet_needs)}. Use "
            f"{GENERAL_METHOD!r}, or leave the method out.",
        )
        return
    subject = f"The method {name!r}"
    if needs:
        subject += f", which this design needs for {_in_words(needs)},"
    for lack in lacks:
        choice = peek(raw, *lack.place)
        yield Mistake(lack.place, f"{subject} has no {choice!r}. {lack.instead}".strip())


def rule_conflicts(raw: Raw) -> Iterator[Mistake]:
    """Check the assignment rule. The places of these mistakes are within `allocation`."""
    name = peek(raw, "allocation", "assignment")
    for other in ASSIGNMENT_RULES:
        for setting in rule_capabilities(other).settings:
            if other != name and peek(raw, "allocation", setting) is not None:
                yield Mistake((setting,), f"Set the assignment to {other!r}, or remove this.")
    rule = _stated_rule(raw)
    if rule is None:
        return
    parts = ratio_parts(raw)
    adapts = peek(raw, "allocation", "objective") not in FIXED_RATIO_OBJECTIVES
    if rule.keeps_one_ratio and adapts:
        yield Mistake(
            ("assignment",),
            f"{name!r} keeps one ratio throughout, so set the objective to 'equal' or 'fixed'. "
            f"{rule.instead}",
        )
    elif rule.keeps_one_ratio and sum(parts) > MOST_RATIO_PARTS:
        yield Mistake(
            ("ratio",),
            f"For {name!r} the ratio, in its lowest terms, may add up to {MOST_RATIO_PARTS} at "
            "most. Round it, or use 'balanced'.",
        )
    elif parts:
        settings = {setting: peek(raw, "allocation", setting) for setting in rule.settings}
        yield from rule.conflicts(settings, parts)


def _stated_rule(raw: Raw) -> RuleCapabilities | None:
    name = peek(raw, "allocation", "assignment")
    if isinstance(name, str) and name in ASSIGNMENT_RULES:
        return rule_capabilities(name)
    return None


def _needs_of_general_method(raw: Raw) -> list[Lack]:
    """List what the design uses that the default method cannot do."""
    return list(_lacks(method_capabilities(DEFAULT_METHOD), raw))


def _in_words(lacks: list[Lack]) -> str:
    return " and ".join(lack.words for lack in lacks)


def _lacks(method: MethodCapabilities, raw: Raw) -> Iterator[Lack]:
    """Find what the design uses and the method cannot do.

    A choice that no method has is left to the field's own check.
    """
    if len(peek_list(raw, "arms")) > 2 and not method.several_arms:
        yield Lack(("arms",), "more than two arms")
    elif peek(raw, "analysis", "planned_arms") is not None and not method.several_arms:
        yield Lack(("analysis", "planned_arms"), "arms that may be added")
    if raw.get("baseline") and not method.adjusts:
        yield Lack(("baseline",), "baseline variables")
    kind = type_named(peek(raw, "outcome", "type"))
    measure = stated_measure(raw.get("outcome"))
    if kind and kind.name not in method.outcome_types:
        yield Lack(("outcome", "type"), f"the type of outcome {kind.name!r}")
    elif measure and measure.is_ratio and not method.ratios:
        yield Lack(("outcome", "measure"), f"the measure {measure.name!r}")
    if peek(raw, "outcome", "readouts") and not method.readouts:
        yield Lack(("outcome", "readouts"), "readouts")
    every_method = [method_capabilities(name) for name in METHOD_VERSIONS]

    objective = peek(raw, "allocation", "objective")
    is_offered = any(objective in other.objectives for other in every_method)
    if is_offered and objective not in method.objectives:
        yield _lacking_choice(method, ("allocation", "objective"), objective)
    look_ahead = peek(raw, "allocation", "look_ahead")
    is_offered = any(look_ahead in other.look_aheads for other in every_method)
    if is_offered and look_ahead not in method.look_aheads:
        yield _lacking_choice(method, ("allocation", "look_ahead"), look_ahead)

    rule = _stated_rule(raw)
    if rule and not _takes_rule(method, rule):
        words = f"the assignment {peek(raw, 'allocation', 'assignment')!r}"
        yield Lack(("allocation", "assignment"), words, rule.instead)
    if peek(raw, "analysis", "margin") is not None and not method.non_inferiority:
        yield Lack(("analysis", "margin"), "a margin")
    estimator = peek(raw, "analysis", "estimator")
    is_offered = any(estimator in other.estimators for other in every_method)
    if is_offered and estimator not in method.estimators:
        yield _lacking_choice(method, ("analysis", "estimator"), estimator)


def _lacking_choice(method: MethodCapabilities, place: tuple[str, str], choice: object) -> Lack:
    return Lack(place, f"the {place[-1]} {choice!r}", method.instead.get(str(choice), ""))


def _takes_rule(method: MethodCapabilities, rule: RuleCapabilities) -> bool:
    if rule.needs_adjustment and not method.adjusts:
        return False
    return not (rule.needs_two_arm_method and method.several_arms)
