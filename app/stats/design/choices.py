"""The methods and assignment rules that a design can name. Each has one line here."""

from collections.abc import Collection
from typing import Annotated

from pydantic import GetPydanticSchema
from pydantic_core import core_schema

# The version that a new trial gets. Version N of NAME is the folder methods/NAME_vN, and earlier
# versions stay, for the trials that began on them.
METHOD_VERSIONS = {
    "guarded": 1,
    "published": 1,
    "robust": 1,
}

# The rule NAME is the file assignment/NAME.py. A rule that would draw otherwise needs a new name.
ASSIGNMENT_RULES = (
    "coin",
    "dbcd",
    "balanced",
    "minimization",
    "blocks",
)


def _one_of(names: Collection[str]) -> GetPydanticSchema:
    return GetPydanticSchema(lambda _kind, _handler: core_schema.literal_schema(list(names)))


MethodName = Annotated[str, _one_of(METHOD_VERSIONS)]
RuleName = Annotated[str, _one_of(ASSIGNMENT_RULES)]
