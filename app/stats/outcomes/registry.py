"""The types of outcome that a design can name."""

from app.common.wording import listed
from app.stats.outcomes.binary import Binary
from app.stats.outcomes.continuous import Continuous
from app.stats.outcomes.count import Count
from app.stats.outcomes.interface import OutcomeType
from app.stats.outcomes.ordinal import Ordinal
from app.stats.outcomes.time_to_event import TimeToEvent
from app.stats.outcomes.unmeasured import Unmeasured

OUTCOME_TYPES: dict[str, type[OutcomeType]] = {
    Continuous.name: Continuous,
    Binary.name: Binary,
    Ordinal.name: Ordinal,
    Count.name: Count,
    TimeToEvent.name: TimeToEvent,
    Unmeasured.name: Unmeasured,
}

MEASURE_NAMES = tuple(
    dict.fromkeys(
        measure.name
        for kind in OUTCOME_TYPES.values()
        if kind.is_measured
        for measure in kind.measures
    )
)


def type_named(name: object) -> type[OutcomeType] | None:
    """Find a type by a name that has not been validated, and may not even be text."""
    return OUTCOME_TYPES.get(name) if isinstance(name, str) else None


def refusal_for_other_types(field: str) -> str:
    """Say which types of outcome have this field, for a design of another type that gives it."""
    names = [repr(name) for name, kind in OUTCOME_TYPES.items() if field in kind.own_fields]
    return f"Only an outcome of the type {listed(names, 'or')} has this; remove it."
