"""What other systems must hear of a transaction, stored in it: events, and a prompt for REDCap.

An event's data are picked here one by one, so that no arm, outcome or probability can get in.
"""

import json
import secrets
from datetime import datetime
from functools import cached_property

from sqlalchemy import Connection, bindparam, func, insert, select, update

from app.common.clock import stamp
from app.storage.db.prepared import Prepared
from app.storage.db.tables import deliveries, redcap_links, subscriptions
from app.storage.ledger.stock import new_shortages, stock_of
from app.storage.ledger.subscriptions import is_subscription, subscriptions_of
from app.storage.ledger.view import TrialView
from app.trial.events import RECOMMENDATION, EventType, Subscription
from app.trial.state import TrialState
from app.trial.trail.chain import Action, Event, Fields

_ADD = Prepared(insert(deliveries))
_LAST_NUMBER = Prepared(
    select(func.max(deliveries.c.number)).where(deliveries.c.trial == bindparam("trial"))
)
_TYPES: dict[Action, EventType] = {
    "participant-enrolled": "participant.enrolled",
    "participant-unblinded": "participant.unblinded",
    "stage-closed": "stage.closed",
    "trial-amended": "trial.amended",
    "trial-completed": "trial.completed",
}
_TAKES_A_KIT: set[Action] = {"participant-enrolled", "kit-replaced"}
_RESTOCKS: set[Action] = {"kits-loaded", "kits-moved", "kits-released"}
_REMOVES_KITS: set[Action] = {"kits-damaged", "kits-quarantined", "kits-dated"}
_BEARS_ON_ALL_STOCK: set[Action] = {*_RESTOCKS, *_REMOVES_KITS, "stage-closed", "trial-amended"}
_OF_NOTE = {*_TYPES, *_TAKES_A_KIT, *_BEARS_ON_ALL_STOCK}
# After these, a record may stop waiting, or REDCap may show a kit that is no longer the one.
_PROMPTS_REDCAP: set[Action] = {*_RESTOCKS, "kit-replaced", "trial-resumed", "trial-amended"}


class Outbox:
    def __init__(self, connection: Connection, state: TrialState, now: datetime) -> None:
        self._connection, self._state, self._now = connection, state, now
        self._rows: list[Fields] = []
        self._sites_to_check: set[str | None] = set()
        self._restocked = False
        self.told_of_a_look = False
        """Someone now knows what the stopping rule says, even if only by its silence."""

    @cached_property
    def subscribers(self) -> list[Subscription]:
        return subscriptions_of(self._connection, self._state.key)

    def follow(self, event: Event) -> None:
        """Told of each trail entry as it is made."""
        if event.action in _PROMPTS_REDCAP:
            link = update(redcap_links).where(redcap_links.c.trial == self._state.key)
            self._connection.execute(link.values(prompted=True))
        if event.action not in _OF_NOTE or not self.subscribers:
            return
        if event.action == "stage-closed":
            self._stage_closed(event.new or {})
        elif kind := _TYPES.get(event.action):
            about = {"participant": event.participant} if event.participant else {}
            for each in self._wanting(kind):
                if not about or each.covers_site(event.site):
                    self.add(each, kind, about)
        if event.action in _TAKES_A_KIT:
            self._sites_to_check.add(event.site)
        elif event.action in _BEARS_ON_ALL_STOCK:
            self.check_all_stock()
            self._restocked |= event.action in _RESTOCKS

    def check_all_stock(self) -> None:
        self._sites_to_check.update(self._state.sites.values() or [None])

    def add(self, to: Subscription, kind: str, data: Fields) -> None:
        about = {"trial": self._state.protocol.id, **data}
        body = json.dumps({"type": kind, "timestamp": stamp(self._now), "data": about})
        # A random id, since a gap in a series would tell of an event that went to someone else.
        row = {"subscription": to.id, "message_id": f"msg_{secrets.token_hex(16)}", "type": kind}
        self._rows.append(row | {"body": body})

    def flush(self, view: TrialView) -> None:
        if self._sites_to_check and self._state.protocol.kits and self._wanting("stock.low"):
            self._warn_of_stock(view)
        self._sites_to_check, self._restocked = set(), False
        if not self._rows:
            return
        trial = self._state.key
        [[last]] = _LAST_NUMBER.all(self._connection, trial=trial)
        new = {"trial": trial, "due_at": self._now, "attempts": 0}
        new |= dict.fromkeys(("delivered_at", "error"))
        numbered = enumerate(self._rows, (last or 0) + 1)
        _ADD.run(self._connection, [row | new | {"number": number} for number, row in numbered])
        self._rows = []

    def _wanting(self, kind: EventType) -> list[Subscription]:
        return [each for each in self.subscribers if kind in each.events]

    def _stage_closed(self, closing: Fields) -> None:
        about, look = {"stage": closing["stage"]}, closing["interim"].value.stopping
        for each in self._wanting("stage.closed"):
            self.add(each, "stage.closed", about)
        if look is None or self._state.stopped_at is not None:
            return
        for each in self._wanting(RECOMMENDATION):
            self.told_of_a_look = True
            if look.recommendation != "continue":
                self.add(each, RECOMMENDATION, about)

    def _warn_of_stock(self, view: TrialView) -> None:
        stock = stock_of(view, self._now.date(), self._sites_to_check)
        for each in self._wanting("stock.low"):
            own = [site for site in stock.sites if each.covers_site(site.site)]
            warned, worse = new_shortages(own, stock.stage, each.stock_warnings, self._restocked)
            if worse:
                names = [site.site for site in worse if site.site]
                halted = not all(site.can_enrol for site in worse)
                self.add(each, "stock.low", {"sites": names, "halted": halted})
            if warned != each.stock_warnings:
                each.stock_warnings = warned
                store = update(subscriptions).where(is_subscription(each))
                self._connection.execute(store.values(stock_warnings=warned))
