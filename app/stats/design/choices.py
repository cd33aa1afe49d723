"""The methods and assignment rules that a design can name. Each has one line here.

They are loaded by name when first asked for, as plug-ins are, since each is built on the design.
"""

from collections.abc import Collection
from importlib import import_module
from types import ModuleType
from typing import Annotated

from pydantic import GetPydanticSchema
from pydantic_core import core_schema

from app.stats.design.capabilities import MethodCapabilities, RuleCapabilities
from app.stats.outcomes.registry import MEASURE_NAMES, OUTCOME_TYPES

# The version that a new trial gets. Version N of NAME is the folder methods/NAME_vN, and earlier
# versions stay, for the trials that began on them.
METHOD_VERSIONS = {
    "guarded": 1,
    "published": 1,
    "robust": 1,
}
# A design that names no method gets the first of these, or the second if the first cannot run it.
DEFAULT_METHOD = "guarded"
GENERAL_METHOD = "robust"

# The rule NAME is the file assignment/NAME.py. A rule that would draw otherwise needs a new name.
ASSIGNMENT_RULES = (
    "coin",
    "dbcd",
    "balanced",
    "minimization",
    "blocks",
)


def method_module(name: str, version: int) -> ModuleType:
    return import_module(f"app.stats.methods.{name}_v{version}")


def rule_module(name: str) -> ModuleType:
    return import_module(f"app.stats.assignment.{name}")


def method_capabilities(name: str) -> MethodCapabilities:
    """Give the capabilities of the version that a new trial gets."""
    module = method_module(name, METHOD_VERSIONS[name])
    capabilities: MethodCapabilities = module.METHOD.capabilities
    return capabilities


def rule_capabilities(name: str) -> RuleCapabilities:
    capabilities: RuleCapabilities = rule_module(name).RULE.capabilities
    return capabilities


def _one_of(names: Collection[str]) -> GetPydanticSchema:
    return GetPydanticSchema(lambda _kind, _handler: core_schema.literal_schema(list(names)))


MethodName = Annotated[str, _one_of(METHOD_VERSIONS)]
RuleName = Annotated[str, _one_of(ASSIGNMENT_RULES)]
OutcomeTypeName = Annotated[str, _one_of(OUTCOME_TYPES)]
MeasureName = Annotated[str, _one_of(MEASURE_NAMES)]
