"""Storing what other systems must hear of a change: its events, and a prompt to read REDCap.

They are stored in the change's own transaction and sent later, so no change waits for the network.
An event's data are picked here one by one, so that no arm, outcome or probability can get in.
"""

import json
import secrets
from datetime import datetime
from functools import cached_property
from math import inf

from sqlalchemy import Connection, bindparam, func, insert, select, update

from app.common.clock import stamp
from app.stats.design.outcome import PRIMARY
from app.storage.db.prepared import Prepared
from app.storage.db.tables import deliveries, redcap_links, subscriptions
from app.storage.ledger.stock import Stock, new_shortages, stock_of
from app.storage.ledger.subscriptions import is_subscription, subscriptions_of
from app.storage.ledger.view import TrialView
from app.trial.events import RECOMMENDATION, EventType, Subscription
from app.trial.measurement import outcome_in
from app.trial.person import Person
from app.trial.record_news import RecordNews, record_event_type
from app.trial.state import TrialState
from app.trial.trail.chain import Action, Event, Fields

_ADD = Prepared(insert(deliveries))
_LAST_NUMBER = Prepared(
    select(func.max(deliveries.c.number)).where(deliveries.c.trial == bindparam("trial"))
)

_EVENT_TYPES: dict[Action, EventType] = {
    "participant-enrolled": "participant.enrolled",
    "participant-unblinded": "participant.unblinded",
    "stage-closed": "stage.closed",
    "trial-amended": "trial.amended",
    "trial-completed": "trial.completed",
}
_TAKES_A_KIT: set[Action] = {"participant-enrolled", "kit-replaced"}
_RESTOCKS: set[Action] = {"kits-loaded", "kits-moved", "kits-released"}
_REMOVES_KITS: set[Action] = {"kits-damaged", "kits-quarantined", "kits-dated"}
_CHANGES_THE_NEED: set[Action] = {"stage-closed", "trial-amended", "site-paused", "site-resumed"}
_BEARS_ON_ALL_STOCK: set[Action] = {*_RESTOCKS, *_REMOVES_KITS, *_CHANGES_THE_NEED}
_MAY_CAUSE_AN_EVENT = {*_EVENT_TYPES, *_TAKES_A_KIT, *_BEARS_ON_ALL_STOCK}
# After these, a record may stop waiting, or REDCap may show a kit that is no longer the one.
_PROMPTS_REDCAP: set[Action] = {
    *_RESTOCKS,
    "kit-replaced",
    "trial-resumed",
    "site-resumed",
    "trial-amended",
}


class Outbox:
    """It gathers the deliveries of one transaction, and `flush` writes them."""

    def __init__(self, connection: Connection, state: TrialState, now: datetime) -> None:
        self._connection = connection
        self._state = state
        self._now = now
        self._deliveries: list[Fields] = []
        self._record_news = RecordNews()
        self._sites_to_check: set[str | None] = set()
        self._restocked = False
        self._events_gained = 0.0
        self._planned_events_before: float | None = None
        """This is set if an amendment in this transaction has given the number."""
        self.revealed_the_recommendation = False
        """Someone now knows what the stopping rule says, even if only by its silence."""

    @cached_property
    def subscribers(self) -> list[Subscription]:
        return subscriptions_of(self._connection, self._state.key)

    def follow(self, event: Event) -> None:
        """Queue whatever a new entry on the audit trail calls for."""
        if event.action in _PROMPTS_REDCAP:
            self._prompt_redcap()
        kind = record_event_type(event)
        if kind and self.has_subscribers_to(kind):
            self._record_news.add(kind, event)
        if event.action not in _MAY_CAUSE_AN_EVENT or not self.subscribers:
            return

        if event.action == "stage-closed":
            self._announce_closed_stage(event.new or {})
        elif event.action in _EVENT_TYPES:
            self._announce(event)

        if event.action == "trial-amended" and event.old and "planned_events" in event.old:
            # A trial that had no such plan was infinitely far from reaching it.
            self._planned_events_before = event.old["planned_events"] or inf

        if event.action in _TAKES_A_KIT:
            self._sites_to_check.add(event.site)
        elif event.action in _BEARS_ON_ALL_STOCK:
            self.check_all_stock()
            if event.action in _RESTOCKS:
                self._restocked = True

    def has_subscribers_to(self, kind: EventType) -> bool:
        return bool(self._subscribers_to(kind))

    def counts_toward_planned_events(self, event: Event) -> bool:
        """Say whether this entry can change the count that is held against `planned_events`."""
        if self._state.design.outcome.planned_events is None:
            return False
        if event.action.startswith("outcome-"):
            return outcome_in(event.new or {}) == PRIMARY
        return event.action == "status-changed"

    def count_events(self, event: Event, person: Person) -> None:
        """Keep count of the events that this transaction adds. `person` is as it left them."""
        old = event.old or {}
        new = event.new or {}
        if event.action == "status-changed":
            own_events = person.outcome.value if person.outcome else 0
            if old.get("status") == "duplicate":
                self._events_gained += own_events
            if new.get("status") == "duplicate":
                self._events_gained -= own_events
        else:
            self._events_gained += (new.get("value") or 0) - (old.get("value") or 0)

    def check_all_stock(self) -> None:
        """Have `flush` look for low stock at every site. None stands for a trial with no sites."""
        self._sites_to_check.update(self._state.sites.values() or [None])

    def add(self, to: Subscription, kind: str, data: Fields) -> None:
        """Queue one event for one subscriber."""
        body = {
            "type": kind,
            "timestamp": stamp(self._now),
            "data": {"trial": self._state.protocol.id, **data},
        }
        delivery = {
            "subscription": to.id,
            # It is random, since a gap in a series would tell of an event sent to someone else.
            "message_id": f"msg_{secrets.token_hex(16)}",
            "type": kind,
            "body": json.dumps(body),
        }
        self._deliveries.append(delivery)

    def flush(self, view: TrialView) -> None:
        """Add any news of records, stock and the planned events, and write all that is queued."""
        self._announce_record_news()
        self._announce_planned_events(view)
        if self._sites_to_check and self._state.protocol.kits and self._subscribers_to("stock.low"):
            stock = stock_of(view, self._now.date(), only=self._sites_to_check)
            for subscriber in self._subscribers_to("stock.low"):
                self._warn_of_low_stock(subscriber, stock)
        self._sites_to_check = set()
        self._restocked = False
        if self._deliveries:
            self._write_deliveries()

    def _subscribers_to(self, kind: EventType) -> list[Subscription]:
        return [subscriber for subscriber in self.subscribers if kind in subscriber.events]

    def _prompt_redcap(self) -> None:
        update_link = update(redcap_links).where(redcap_links.c.trial == self._state.key)
        self._connection.execute(update_link.values(prompted=True))

    def _announce(self, event: Event) -> None:
        """Tell every subscriber, or for an event about a participant only those at their site."""
        kind = _EVENT_TYPES[event.action]
        for subscriber in self._subscribers_to(kind):
            if not event.participant:
                self.add(subscriber, kind, {})
            elif subscriber.covers_site(event.site):
                self.add(subscriber, kind, {"participant": event.participant})

    def _announce_record_news(self) -> None:
        if not self._record_news:
            return
        for subscriber in self.subscribers:
            for kind, data in self._record_news.for_subscriber(subscriber):
                self.add(subscriber, kind, data)
        self._record_news = RecordNews()

    def _announce_closed_stage(self, closing: Fields) -> None:
        data = {"stage": closing["stage"]}
        look = closing["interim"].value.stopping
        for subscriber in self._subscribers_to("stage.closed"):
            self.add(subscriber, "stage.closed", data)
        if look is None or self._state.stopped_at is not None:
            return
        for subscriber in self._subscribers_to(RECOMMENDATION):
            self.revealed_the_recommendation = True
            if look.recommendation != "continue":
                self.add(subscriber, RECOMMENDATION, data)
            elif look.arms_to_drop:
                self.add(subscriber, RECOMMENDATION, data | {"only_some_arms": True})

    def _announce_planned_events(self, view: TrialView) -> None:
        """Tell of it if this transaction has raised the events to the plan, or lowered the plan."""
        planned = self._state.design.outcome.planned_events
        gained = self._events_gained
        planned_before = self._planned_events_before
        self._events_gained = 0
        self._planned_events_before = None
        if planned is None or self._state.completed_at is not None:
            return
        if planned_before is not None:
            # To lower the plan closes the gap just as new events would.
            gained += planned_before - planned
        if gained <= 0:
            return
        subscribers = self._subscribers_to("planned_events.reached")
        if subscribers and planned <= view.people.count_events() < planned + gained:
            for subscriber in subscribers:
                self.add(subscriber, "planned_events.reached", {"planned_events": planned})

    def _warn_of_low_stock(self, subscriber: Subscription, stock: Stock) -> None:
        warnings, short_sites = new_shortages(
            [site for site in stock.sites if subscriber.covers_site(site.site)],
            stage=stock.stage,
            warned=subscriber.stock_warnings,
            restocked=self._restocked,
        )
        if short_sites:
            names = [site.site for site in short_sites if site.site]
            halted = not all(site.can_enrol for site in short_sites)
            self.add(subscriber, "stock.low", {"sites": names, "halted": halted})
        if warnings != subscriber.stock_warnings:
            subscriber.stock_warnings = warnings
            update_subscriber = update(subscriptions).where(is_subscription(subscriber))
            self._connection.execute(update_subscriber.values(stock_warnings=warnings))

    def _write_deliveries(self) -> None:
        trial = self._state.key
        [[last_number]] = _LAST_NUMBER.all(self._connection, trial=trial)
        first_number = (last_number or 0) + 1
        not_yet_tried = {"due_at": self._now, "attempts": 0, "delivered_at": None, "error": None}
        rows = [
            {"trial": trial, "number": number, **delivery, **not_yet_tried}
            for number, delivery in enumerate(self._deliveries, first_number)
        ]
        _ADD.run(self._connection, rows)
        self._deliveries = []
