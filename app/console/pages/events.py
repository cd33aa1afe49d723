"""The pages for those who are told of a trial's events, by e-mail or by webhook."""

from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import ClassVar

from app.common.errors import InvalidInput, Mistake
from app.common.limits import MAX_SUBSCRIPTIONS
from app.common.paging import Paging
from app.common.permissions import Permission
from app.common.wording import listed
from app.console.blocks import Action, Actions, Block, Link, Screen, text_table, warning
from app.console.fields import Field, Values, heading_field, parse_answers
from app.console.page import TRIAL_PATH, ConsolePage, Reply, links_to
from app.console.page_request import PageRequest
from app.console.searching import id_in_query
from app.console.task import FormTask, Result, Review, ShownOnce
from app.console.visits import visit_names
from app.console.wording import EVENTS, list_events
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

_FOR_READERS_OF_OUTCOMES = "For coordinators, monitors and statisticians only. It gives no value."
_EVENT_HINTS: dict[str, str] = {
    "outcome.recorded": _FOR_READERS_OF_OUTCOMES,
    "outcome.corrected": _FOR_READERS_OF_OUTCOMES,
    "stock.low": "For pharmacists and statisticians only.",
    RECOMMENDATION: "This hints at results, so it is for statisticians only.",
}
_READS_RESULTS = (
    "Whoever can read this learns what the stopping rule recommends, even from its silence. So "
    "each interim is recorded as a read of results. If the trial is amended after one, its reports "
    "will say that the error rate is no longer assured."
)
_KIND_HEADINGS: dict[SubscriptionKind, str] = {"email": "E-mail", "webhook": "Webhooks"}
# A delivery's number comes in the page's address, and is parsed as this field's answer.
_DELIVERY_NUMBER = Field("number", "", "number")
_ALL_ON_ONE_PAGE = Paging(limit=MAX_SUBSCRIPTIONS)


class Subscribers(ConsolePage):
    path = TRIAL_PATH + "events"
    title = "E-mail and webhooks"
    permission = Permission.CONNECT
    hint = "Who is told what happens."

    def show(self) -> Reply:
        links = links_to(self.request, [AddRecipient, AddWebhook, Deliveries])
        blocks: list[Block] = [Actions(links)]
        for kind, heading in _KIND_HEADINGS.items():
            blocks.append(Heading(heading))
            rows = [self._row(subscriber) for subscriber in _subscribers(self.request, kind)]
            if rows:
                blocks.append(text_table(["To", "When", "State", "Test", "Remove"], rows))
            else:
                blocks.append(Paragraph("None has been added."))
        return self.screen(blocks)

    def _row(self, subscriber: Subscriber) -> list[str]:
        state = []
        if subscriber.waiting:
            state.append(f"Waiting: {subscriber.waiting:,}.")
        state += subscriber.problems
        return [
            subscriber.target,
            _describe_events(subscriber),
            " ".join(state) or "Nothing is waiting.",
            Link("Send a test", self.request.trial_url("events/test", id=subscriber.id)),
            Link("Remove", self.request.trial_url("events/remove", id=subscriber.id)),
        ]


class Deliveries(ConsolePage):
    path = TRIAL_PATH + "events/sent"
    title = "What was sent"
    permission = Permission.CONNECT

    def show(self) -> Reply:
        request = self.request
        options = DeliveryOptions.checked(dict(request.paging))
        page = service.list_deliveries(request.trial_context, options)
        targets = {}
        for kind in _KIND_HEADINGS:
            for subscriber in _subscribers(request, kind):
                targets[subscriber.id] = subscriber.target
        rows = [self._row(delivery, targets.get(delivery.to)) for delivery in page.items]
        caption = "Recommendations to stop are left out, since seeing one is a read of results."
        deliveries: Block = Paragraph("Nothing has been sent yet.")
        if rows:
            deliveries = text_table(["When", "Event", "To", "State", "Action"], rows, caption)
        return self.screen([deliveries, *self.next_page_button(page.next, "Earlier")])

    def _row(self, delivery: Delivery, target: str | None) -> list[str]:
        """Give a delivery's row. Its target is None if the subscriber has been removed."""
        request = self.request
        event = EVENTS.get(delivery.type, "A test")
        if participant_id := delivery.data.get("participant"):
            event += f": {participant_id}"
        resend_url = request.trial_url(
            "events/send-again", id=delivery.to, number=str(delivery.number)
        )
        return [
            request.format_time(delivery.timestamp),
            event,
            target or "Removed since",
            f"{delivery.status.capitalize()}. {delivery.error or ''}",
            Link("Send again", resend_url) if target else "",
        ]


class _EventsTask(FormTask):
    permission = Permission.CONNECT

    def next_actions(self, result: Result) -> list[Action]:
        url = self.request.trial_url("events")
        return [Action("Back to e-mail and webhooks", url, style="main")]


class _AddSubscriber(_EventsTask):
    target_field: ClassVar[Field]

    @abstractmethod
    def add(self, context: TrialContext, subscription: Values) -> Subscriber: ...

    def fields(self) -> Sequence[Field]:
        trial = self.request.trial
        fields = [self.target_field]
        if len(trial.sites) > 1:
            hint = "One a line. With none, it is told of every site."
            fields.append(Field("sites", "Only these sites", "lines", hint, optional=True))
        fields.append(heading_field("Send it when"))
        for name, label in EVENTS.items():
            if name == "stock.low" and not trial.kits:
                continue
            if name == RECOMMENDATION and trial.design.analysis.stopping is None:
                continue
            if name == "planned_events.reached" and trial.design.outcome.planned_events is None:
                continue
            if name.startswith("outcome.") and not visit_names(trial.design):
                continue
            hint = _EVENT_HINTS.get(name, "")
            fields.append(Field(name, label, "tick", hint, stands_for=("events", name)))
        return fields

    def review(self, values: Values) -> Review:
        subscriber = self.add(self.request.trial_context.dry_run(), self._subscription(values))
        blocks: list[Block] = [_subscriber_facts(subscriber)]
        if RECOMMENDATION in subscriber.events:
            blocks.append(warning(_READS_RESULTS))
        return Review(blocks, "Add")

    def perform(self, values: Values) -> Result | ShownOnce:
        added = self.add(self.request.trial_context, self._subscription(values))
        if not isinstance(added, NewWebhook):
            return {"message": f"{added.target} gets e-mail from now on."}
        blocks = [
            warning("Copy this secret now, for the receiver. It is never shown again."),
            Facts([("Secret", added.secret)], monospace=True),
            Actions(self.next_actions({})),
        ]
        result = {
            "message": "The webhook has been added.",
            "notices": "Its secret was shown once. If you missed it, remove it and add it again.",
        }
        return ShownOnce(Screen("The webhook is added", blocks), result)

    def _subscription(self, values: Values) -> Values:
        events = [name for name in EVENTS if values.get(name)]
        if not events:
            raise InvalidInput([Mistake((), "Tick at least one event.")])
        return {
            self.target_field.name: values.get(self.target_field.name),
            "sites": values.get("sites"),
            "events": events,
            # The id comes from the draft, so that a second click adds no second subscriber.
            "id": self.draft.key[:12],
        }


class AddRecipient(_AddSubscriber):
    path = TRIAL_PATH + "events/add-recipient"
    title = "Send e-mail to someone"
    target_field = Field("address", "E-mail address")
    intro = "A message names the trial and the participant, and never an arm or an outcome."

    def add(self, context: TrialContext, subscription: Values) -> Subscriber:
        return service.add_recipient(
            context, self.request.settings, RecipientRequest.checked(subscription)
        )


class AddWebhook(_AddSubscriber):
    path = TRIAL_PATH + "events/add-webhook"
    title = "Add a webhook"
    target_field = Field("url", "URL", hint="The operator must have allowed its host.")

    def add(self, context: TrialContext, subscription: Values) -> Subscriber:
        return service.add_webhook(
            context, self.request.settings, WebhookRequest.checked(subscription)
        )


class _SubscriberTask(_EventsTask):
    consequence: ClassVar[str]

    @cached_property
    def subscriber(self) -> Subscriber:
        request = self.request
        return service.get(request.trial_context, request.settings, id_in_query(request))

    def review(self, values: Values) -> Review:
        return Review([_subscriber_facts(self.subscriber), Paragraph(self.consequence)], self.title)


class SendTest(_SubscriberTask):
    path = TRIAL_PATH + "events/test"
    title = "Send a test"
    consequence = "Whatever waits for it is tried again too."
    changes_the_trial = False

    def perform(self, values: Values) -> Result:
        service.send_test(self.request.trial_context, Receiver(to=self.subscriber.id))
        return {"message": "The test is on its way. “What was sent” shows whether it got through."}


class SendAgain(_SubscriberTask):
    path = TRIAL_PATH + "events/send-again"
    title = "Send it again"
    consequence = "If it got through before, it arrives a second time."
    changes_the_trial = False

    def perform(self, values: Values) -> Result:
        number = parse_answers([_DELIVERY_NUMBER], self.request.http.query_params)["number"]
        redelivery = Redelivery.checked({"to": self.subscriber.id, "number": number})
        service.send_again(self.request.trial_context, redelivery)
        return {"message": "It is on its way."}


class RemoveSubscriber(_SubscriberTask):
    path = TRIAL_PATH + "events/remove"
    title = "Stop sending"
    style = "danger"
    consequence = "What still waits for it is cancelled."

    def perform(self, values: Values) -> Result:
        request = self.request
        subscriber = self.subscriber
        service.remove(request.trial_context, request.settings, subscriber.kind, subscriber.id)
        return {"message": f"Nothing more is sent to {subscriber.target}."}


def _subscribers(request: PageRequest, kind: SubscriptionKind) -> list[Subscriber]:
    page = service.list_subscribers(request.trial_context, request.settings, kind, _ALL_ON_ONE_PAGE)
    return page.items


def _subscriber_facts(subscriber: Subscriber) -> Facts:
    return Facts([("To", subscriber.target), ("When", _describe_events(subscriber))])


def _describe_events(subscriber: Subscriber) -> str:
    """Say which events a subscriber is told of, and at which sites."""
    events = list_events(subscriber.events)
    text = f"{events[:1].upper()}{events[1:]}."
    if subscriber.sites:
        text += f" Only for {listed(subscriber.sites)}."
    return text
