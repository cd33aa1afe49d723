"""The one place that chooses an assignment rule."""

from functools import cache

from app.common.errors import UnknownMethod
from app.stats.assignment.interface import AssignmentRule
from app.stats.design.choices import ASSIGNMENT_RULES, rule_module
from app.stats.design.design import Design


def rule_for(design: Design) -> AssignmentRule:
    rule_class = _rule_named(design.allocation.assignment)
    return rule_class(design)


@cache
def _rule_named(name: str) -> type[AssignmentRule]:
    if name not in ASSIGNMENT_RULES:
        raise UnknownMethod(
            f"This trial assigns by the rule {name!r}, which this release does not have. Upgrade "
            "Lagwise."
        )
    rule: type[AssignmentRule] = rule_module(name).RULE
    return rule
