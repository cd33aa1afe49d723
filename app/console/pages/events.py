"""Who is told of a trial's events, and what has been sent."""

from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import ClassVar

from app.common.errors import InvalidInput, Mistake
from app.common.limits import MAX_SUBSCRIPTIONS
from app.common.paging import Paging
from app.common.permissions import Permission
from app.common.wording import listed
from app.console.blocks import Action, Actions, Block, Link, Screen, warnings, worded_table
from app.console.design_fields import sought_id
from app.console.fields import Field, Values, values_of
from app.console.page import OF_A_TRIAL, ConsolePage, Reply
from app.console.task import FormTask, Result, Review, ShownOnce
from app.console.wording import EVENTS, events_named
from app.features.events import service
from app.features.events.schemas import (
    Delivery,
    DeliveryOptions,
    NewWebhook,
    Receiver,
    RecipientRequest,
    Redelivery,
    Subscriber,
    WebhookRequest,
)
from app.formats.documents.document import Facts, Heading, Paragraph
from app.storage.ledger.context import TrialContext
from app.trial.events import RECOMMENDATION, SubscriptionKind

_HINTS: dict[str, str] = {
    "stock.low": "For pharmacists and statisticians only.",
    RECOMMENDATION: "This hints at results, so it is for statisticians only.",
}
_READS_RESULTS = (
    "Whoever can read this learns what the stopping rule recommends, even from its silence. So "
    "each interim is recorded as a read of results. If the trial is amended after one, its reports "
    "will say that the error rate is no longer assured."
)
_KINDS: dict[SubscriptionKind, str] = {"email": "E-mail", "webhook": "Webhooks"}
_NUMBER = Field("number", "", "number")
_EVERYONE = Paging(limit=MAX_SUBSCRIPTIONS)


class Subscribers(ConsolePage):
    path, title, permission = OF_A_TRIAL + "events", "E-mail and webhooks", Permission.CONNECT
    hint = "Who is told what happens."

    def show(self) -> Reply:
        visit = self.visit
        links = [x for page in (AddRecipient, AddWebhook, Deliveries) for x in page.link(visit)]
        blocks: list[Block] = [Actions(links)]
        for kind, heading in _KINDS.items():
            found = service.list_subscribers(visit.at_trial, visit.settings, kind, _EVERYONE).items
            headings = ["To", "When", "State", "Test", "Remove"]
            table = worded_table(headings, list(map(self._row, found)))
            blocks += [Heading(heading), table if found else Paragraph("None has been added.")]
        return self.screen(*blocks)

    def _row(self, each: Subscriber) -> list[str]:
        waiting = [f"Waiting: {each.waiting:,}."] if each.waiting else []
        return [
            each.target,
            _when(each),
            " ".join([*waiting, *each.problems]) or "Nothing is waiting.",
            Link("Send a test", self.visit.url("events/test", id=each.id)),
            Link("Remove", self.visit.url("events/remove", id=each.id)),
        ]


class Deliveries(ConsolePage):
    path, title, permission = OF_A_TRIAL + "events/sent", "What was sent", Permission.CONNECT

    def show(self) -> Reply:
        visit = self.visit
        options = DeliveryOptions.checked(dict(visit.paging))
        page = service.list_deliveries(visit.at_trial, options)
        targets = {
            each.id: each.target
            for kind in _KINDS
            for each in service.list_subscribers(
                visit.at_trial, visit.settings, kind, _EVERYONE
            ).items
        }
        rows = [self._row(each, targets.get(each.to)) for each in page.items]
        caption = "Recommendations to stop are left out, since seeing one is a read of results."
        table = worded_table(["When", "Event", "To", "State", "Action"], rows, caption)
        found = table if rows else Paragraph("Nothing has been sent yet.")
        return self.screen(found, *self.next_page(page.next, "Earlier"))

    def _row(self, each: Delivery, target: str | None) -> list[str]:
        visit = self.visit
        what = EVENTS.get(each.type, "A test")
        if participant := each.data.get("participant"):
            what += f": {participant}"
        again = visit.url("events/send-again", id=each.to, number=str(each.number))
        return [
            visit.time(each.timestamp),
            what,
            target or "Removed since",
            f"{each.status.capitalize()}. {each.error or ''}",
            Link("Send again", again) if target else "",
        ]


class _OfEvents(FormTask):
    permission = Permission.CONNECT

    def next_actions(self, result: Result) -> list[Action]:
        return [Action("Back to e-mail and webhooks", self.visit.url("events"), style="main")]


class _AddSubscriber(_OfEvents):
    target: ClassVar[Field]

    @abstractmethod
    def add(self, context: TrialContext, request: Values) -> Subscriber: ...

    def fields(self) -> Sequence[Field]:
        trial = self.visit.trial
        fields = [self.target]
        if len(trial.sites) > 1:
            hint = "One a line. With none, it is told of every site."
            fields.append(Field("sites", "Only these sites", "lines", hint, optional=True))
        fields.append(Field("", "Send it when", "heading"))
        for name, label in EVENTS.items():
            if name == "stock.low" and not trial.kits:
                continue
            if name == RECOMMENDATION and trial.design.analysis.stopping is None:
                continue
            hint = _HINTS.get(name, "")
            fields.append(Field(name, label, "tick", hint, stands_for=("events", name)))
        return fields

    def review(self, values: Values) -> Review:
        found = self.add(self.visit.at_trial.dry_run(), self._request(values))
        facts = Facts([("To", found.target), ("When", _when(found))])
        if RECOMMENDATION in found.events:
            return Review([facts, *warnings([_READS_RESULTS])], "Add")
        return Review([facts], "Add")

    def perform(self, values: Values) -> Result | ShownOnce:
        added = self.add(self.visit.at_trial, self._request(values))
        if not isinstance(added, NewWebhook):
            return {"message": f"{added.target} gets e-mail from now on."}
        blocks = [
            *warnings(["Copy this secret now, for the receiver. It is never shown again."]),
            Facts([("Secret", added.secret)], monospace=True),
            Actions(self.next_actions({})),
        ]
        again = "Its secret was shown once. If you missed it, remove it and add it again."
        kept = {"message": "The webhook has been added.", "notices": again}
        return ShownOnce(Screen("The webhook is added", blocks), kept)

    def _request(self, values: Values) -> Values:
        """Named after the draft, so that a second click adds no second one."""
        if not (events := [name for name in EVENTS if values.get(name)]):
            raise InvalidInput([Mistake((), "Tick at least one event.")])
        named = {name: values.get(name) for name in (self.target.name, "sites")}
        return named | {"events": events, "id": self.draft.key[:12]}


class AddRecipient(_AddSubscriber):
    path, title = OF_A_TRIAL + "events/add-recipient", "Send e-mail to someone"
    target = Field("address", "E-mail address")
    intro = "A message names the trial and the participant, and never an arm or an outcome."

    def add(self, context: TrialContext, request: Values) -> Subscriber:
        return service.add_recipient(
            context, self.visit.settings, RecipientRequest.checked(request)
        )


class AddWebhook(_AddSubscriber):
    path, title = OF_A_TRIAL + "events/add-webhook", "Add a webhook"
    target = Field("url", "URL", hint="The operator must have allowed its host.")

    def add(self, context: TrialContext, request: Values) -> Subscriber:
        return service.add_webhook(context, self.visit.settings, WebhookRequest.checked(request))


class _AboutSubscriber(_OfEvents):
    consequence: ClassVar[str]

    @cached_property
    def subscriber(self) -> Subscriber:
        return service.get(self.visit.at_trial, self.visit.settings, sought_id(self.visit, "id"))

    def review(self, values: Values) -> Review:
        facts = Facts([("To", self.subscriber.target), ("When", _when(self.subscriber))])
        return Review([facts, Paragraph(self.consequence)], self.title)


class SendTest(_AboutSubscriber):
    path, title = OF_A_TRIAL + "events/test", "Send a test"
    consequence = "Whatever waits for it is tried again too."
    changes_the_trial = False

    def perform(self, values: Values) -> Result:
        service.send_test(self.visit.at_trial, Receiver(to=self.subscriber.id))
        return {"message": "The test is on its way. “What was sent” shows whether it got through."}


class SendAgain(_AboutSubscriber):
    path, title = OF_A_TRIAL + "events/send-again", "Send it again"
    consequence = "If it got through before, it arrives a second time."
    changes_the_trial = False

    def perform(self, values: Values) -> Result:
        number = values_of([_NUMBER], self.visit.request.query_params)["number"]
        request = Redelivery.checked({"to": self.subscriber.id, "number": number})
        service.send_again(self.visit.at_trial, request)
        return {"message": "It is on its way."}


class RemoveSubscriber(_AboutSubscriber):
    path, title, style = OF_A_TRIAL + "events/remove", "Stop sending", "danger"
    consequence = "What still waits for it is cancelled."

    def perform(self, values: Values) -> Result:
        found = self.subscriber
        service.remove(self.visit.at_trial, self.visit.settings, found.kind, found.id)
        return {"message": f"Nothing more is sent to {found.target}."}


def _when(each: Subscriber) -> str:
    events = events_named(each.events).capitalize()
    return events + (f". Only for {listed(each.sites)}." if each.sites else ".")
