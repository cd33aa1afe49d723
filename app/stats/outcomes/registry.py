"""The types of outcome that a design can name."""

from app.stats.outcomes.binary import Binary
from app.stats.outcomes.continuous import Continuous
from app.stats.outcomes.interface import OutcomeType

OUTCOME_TYPES: dict[str, type[OutcomeType]] = {
    Continuous.name: Continuous,
    Binary.name: Binary,
}


def type_named(name: object) -> type[OutcomeType] | None:
    """Find a type by a name that has not been validated, and may not even be text."""
    return OUTCOME_TYPES.get(name) if isinstance(name, str) else None
