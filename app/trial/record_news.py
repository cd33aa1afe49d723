"""The events that tell of changes to participants' records, gathered over one transaction.

They say whose record changed and nothing more. Even an outcome's name is left out, since that
someone has a value of a harm tells what happened to them.
"""

from collections import defaultdict
from collections.abc import Iterator

from app.trial.events import EventType, Subscription
from app.trial.trail.chain import Action, Event, Fields

# A change to more people than this is told as one event, which only counts them.
MOST_TOLD_ONE_BY_ONE = 20

_EVENT_TYPES: dict[Action, EventType] = {
    "outcome-recorded": "outcome.recorded",
    "outcome-corrected": "outcome.corrected",
    "outcome-retracted": "outcome.corrected",
    "baseline-corrected": "participant.corrected",
    "site-corrected": "participant.corrected",
}
# A death is often the outcome, so events do not tell it from a withdrawal.
_WITHDRAWN_OR_DIED = ("withdrawn", "died")


def record_event_type(event: Event) -> EventType | None:
    """Give the type of event, among those about a record, that this trail entry calls for."""
    if event.action != "status-changed":
        return _EVENT_TYPES.get(event.action)
    assert event.old and event.new, "a change of status has both sides"
    if event.new["status"] not in _WITHDRAWN_OR_DIED:
        return "participant.corrected"
    if event.old["status"] in _WITHDRAWN_OR_DIED:
        return None
    return "participant.withdrawn"


class RecordNews:
    """Each person counts once for a type of event, however many of their values changed."""

    def __init__(self) -> None:
        self._ids: dict[tuple[EventType, str | None], list[str]] = defaultdict(list)
        """The participants' ids, by the type of event and the site."""

    def __bool__(self) -> bool:
        return bool(self._ids)

    def add(self, kind: EventType, event: Event) -> None:
        assert event.participant, "the entry is about someone's record"
        self._ids[kind, event.site].append(event.participant)
        if event.action == "site-corrected" and event.new:
            self._ids[kind, event.new["site"]].append(event.participant)

    def for_subscriber(self, subscriber: Subscription) -> Iterator[tuple[EventType, Fields]]:
        """Give the type and the data of each event that this subscriber is to be sent."""
        ids_by_type: dict[EventType, list[str]] = defaultdict(list)
        for (kind, site), ids in self._ids.items():
            if kind in subscriber.events and subscriber.covers_site(site):
                ids_by_type[kind] += ids
        for kind, ids in ids_by_type.items():
            different_ids = dict.fromkeys(ids)
            if len(different_ids) > MOST_TOLD_ONE_BY_ONE:
                yield kind, {"count": len(different_ids)}
            else:
                for participant in different_ids:
                    yield kind, {"participant": participant}
