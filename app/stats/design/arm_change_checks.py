"""Whether a design's provisions for dropping and adding arms fit the rest of it.

All of it reads a design that has not been validated, and may have any shape.
"""

from collections.abc import Iterator

from app.common.errors import Mistake
from app.common.requests.model import peek
from app.common.requests.text import fold
from app.stats.design.capabilities import Raw
from app.stats.design.raw_design import arm_names

_PLANNED_ARMS = ("analysis", "planned_arms")
_DROP_FUTILE_ARMS = ("analysis", "stopping", "drop_futile_arms")


def arm_change_conflicts(raw: Raw) -> Iterator[Mistake]:
    arms = arm_names(raw)
    most_arms = len(arms)
    planned_arms = peek(raw, *_PLANNED_ARMS)
    if isinstance(planned_arms, int | float):
        if planned_arms < len(arms):
            detail = f"Count every arm, the control too. The design has {len(arms)} already."
            yield Mistake(_PLANNED_ARMS, detail)
        elif planned_arms > len(arms):
            most_arms += 1

    if peek(raw, *_DROP_FUTILE_ARMS) is True:
        if most_arms == 2:
            detail = "With one treatment, futility stops the whole trial; remove this."
            yield Mistake(_DROP_FUTILE_ARMS, detail)
        elif peek(raw, "allocation", "objective") == "failures":
            yield Mistake(
                _DROP_FUTILE_ARMS,
                "The objective 'failures' keeps its power by counting on every place, so it can "
                "save none. Remove this, or use 'power' or 'equal'.",
            )

    added = raw.get("added_after")
    if isinstance(added, dict) and added:
        first_arms = {fold(arm) for arm in arms[:2]}
        if planned_arms is None:
            yield Mistake(_PLANNED_ARMS, "A trial that has gained an arm has this. Give its own.")
        elif any(fold(str(name)) in first_arms for name in added):
            yield Mistake(("added_after",), "The first two arms are there from the start.")
