"""People and their keys."""

from collections.abc import Sequence
from operator import itemgetter

from app.common import clock
from app.common.errors import InvalidInput, Mistake
from app.common.permissions import ROLES, Permission
from app.common.requests.text import fold
from app.console.blocks import Action, Actions, Form, Link, Screen, table_of, warnings, worded_table
from app.console.design_fields import one_site_each, sought_id, start_of_day
from app.console.fields import Field, Values
from app.console.page import ConsolePage, Reply
from app.console.page_request import PageRequest
from app.console.task import FormTask, Result, Review, ShownOnce, changes_nothing
from app.features.access import service
from app.features.access.schemas import Key, KeyRequest
from app.features.audit.service import read_key_trail
from app.formats.documents.document import Facts, Paragraph

_ROLES = {
    "coordinator": "Coordinator: randomizes, and records outcomes",
    "pharmacist": "Pharmacist: sees arms, and keeps the kits",
    "monitor": "Monitor: reads the trail, and verifies",
    "statistician": "Statistician: sets up and directs trials, and sees results",
    "admin": "Admin: manages people and keys",
}
_OWN_KEY = (
    "This is the key that you are using now. If no other admin is left, only whoever runs the "
    "server can add one."
)
_CHECK_SPELLING = (
    "Check the spelling of trials and sites. They may not exist yet, so Lagwise cannot."
)
_EMAIL = Field(
    "email",
    "E-mail address for events",
    hint="Needed to mail them about low stock or a recommendation to stop.",
    optional=True,
)


class People(ConsolePage):
    path, title, permission = "people", "People and keys", Permission.MANAGE_KEYS
    hint = "Add someone, or take their access away."

    def show(self) -> Reply:
        visit = self.visit
        sought = visit.query("q")
        fields = [Field("q", "Name, role, trial or site")]
        search = Form(fields, "Find", visit.top("people"), {"q": sought}, method="get")
        keys = service.all_keys(visit.context)
        keys.sort(key=lambda key: (bool(key.revoked_at), fold(key.name), key.id))
        found = [key for key in keys if fold(sought) in _searched_text(key)]
        [skipped] = visit.paging.numbers(0)
        numbered = list(enumerate(found, 1))[skipped:]
        page = visit.paging.page(numbered, lambda pair: self._row(pair[1]), itemgetter(0))
        table = table_of(page.items) if page.items else Paragraph("Nobody matches.")
        ways = Actions([*AddPerson.link(visit), *KeyTrail.link(visit)])
        return self.screen(ways, search, table, *self.next_page(page.next))

    def _row(self, key: Key) -> dict[str, str]:
        revoke = Link("Revoke", self.visit.top("people/revoke", id=key.id))
        return {
            "Name": key.name,
            "Roles": ", ".join(key.roles),
            "For": _scope(key),
            "Signs in with": key.identity or "A personal key",
            "State": _state(self.visit, key),
            "Action": "" if key.revoked_at else revoke,
        }


class _OfPeople(FormTask):
    permission = Permission.MANAGE_KEYS

    def next_actions(self, result: Result) -> list[Action]:
        return [Action("Back to the people", self.visit.top("people"), style="main")]


class AddPerson(_OfPeople):
    path, title, style = "people/add", "Add a person", "main"
    intro = "Roles add up: a coordinator who is also a pharmacist is not blinded."

    def fields(self) -> Sequence[Field]:
        settings = self.visit.settings
        what = "E-mail address" if settings.oidc_claim == "email" else settings.oidc_claim
        hint = "They then sign in through the institution, and get no key."
        identity = Field("identity", f"{what} at the institution", hint=hint, optional=True)
        who = [Field("name", "Name", hint="The trail shows it beside all that they do.")]
        if settings.oidc_issuer:
            who.append(identity)
        if settings.smtp_host:
            who.append(_EMAIL)
        return [
            *who,
            Field("", "Roles", "heading"),
            *(Field(role, label, "tick", stands_for=("roles",)) for role, label in _ROLES.items()),
            Field("", "Limits", "heading"),
            Field("trials", "Only these trials", "lines", "Their ids, one a line.", optional=True),
            Field(
                "sites",
                "Only these sites",
                "lines",
                "One a line, spelt as the trial has them.",
                optional=True,
            ),
            Field("expires_at", "First day without access", "date", optional=True),
        ]

    def review(self, values: Values) -> Review:
        request = self._request(values)
        facts = [
            ("Name", request.name),
            ("Roles", ", ".join(request.roles)),
            ("For", _scope(request)),
        ]
        facts += [("Signs in with", request.identity or "A personal key")]
        facts += [("E-mail", request.email)] if request.email else []
        facts += [("Until", self.visit.time(request.expires_at))] if request.expires_at else []
        service.require_unexpired(request)
        cautions = warnings(one_site_each(request.sites or ()))
        if request.trials or request.sites:
            cautions = [*warnings([_CHECK_SPELLING]), *cautions]
        return Review([Facts(facts), *cautions], f"Add {request.name}")

    def perform(self, values: Values) -> Result | ShownOnce:
        made = service.create(self.visit.context, self._request(values))
        if made.identity:
            return {"message": f"{made.name} can now sign in through the institution."}
        blocks = [
            *warnings(["Copy this key now, and hand it over safely. It is never shown again."]),
            Facts([("Key", made.key)], monospace=True),
            Actions(self.next_actions({})),
        ]
        again = "Their key was shown once. If you missed it, revoke it and add them again."
        kept = {"message": f"{made.name} has been added.", "notices": again}
        return ShownOnce(Screen(f"{made.name} is added", blocks), kept)

    def _request(self, values: Values) -> KeyRequest:
        """Named after the draft, so that a second click makes no second key."""
        if not (roles := [role for role in ROLES if values[role]]):
            raise InvalidInput([Mistake(("roles",), "Tick at least one role.")])
        fields = {
            name: values.get(name) for name in ("name", "identity", "email", "trials", "sites")
        }
        ends = start_of_day(self.visit, values, "expires_at")
        return KeyRequest.checked(
            fields | {"roles": roles, "expires_at": ends, "id": self.draft.key[:12]}
        )


class Revoke(_OfPeople):
    path, title, style = "people/revoke", "Revoke access", "danger"

    def review(self, values: Values) -> Review:
        key = service.get(self.visit.context, sought_id(self.visit, "id"))
        cautions = ["They are signed out at once, on every server. This cannot be undone."]
        if key.id == self.visit.caller.id:
            cautions.append(_OWN_KEY)
        facts = [
            ("Name", key.name),
            ("Roles", ", ".join(key.roles)),
            ("For", _scope(key)),
            ("Key's id", key.id),
        ]
        if key.revoked_at:
            return changes_nothing("This access has been revoked already.", Facts(facts))
        return Review([Facts(facts), *warnings(cautions)], f"Revoke the access of {key.name}")

    def perform(self, values: Values) -> Result:
        key = service.revoke(self.visit.context, sought_id(self.visit, "id"))
        return {"message": f"The key {key.id} of {key.name} no longer works."}


class KeyTrail(ConsolePage):
    path, title, permission = "people/trail", "Who was added or revoked", Permission.MANAGE_KEYS

    def show(self) -> Reply:
        visit = self.visit
        page = read_key_trail(visit.context, visit.paging)
        rows = [
            [
                visit.time(x.at),
                x.actor.name,
                f"{verb} {key.name}: {', '.join(key.roles)}. {_scope(key)}.",
            ]
            for x in page.items
            for verb, key in [
                ("Added" if x.action == "key-created" else "Revoked", Key.model_validate(x.new))
            ]
        ]
        return self.screen(
            worded_table(["When", "By", "What happened"], rows), *self.next_page(page.next)
        )


def _searched_text(key: Key) -> str:
    parts = [key.name, key.id, key.identity or "", key.email or "", *key.roles]
    return fold("\n".join([*parts, *(key.trials or ()), *(key.sites or ())]))


def _scope(key: Key | KeyRequest) -> str:
    trials = f"The trials {', '.join(key.trials)}" if key.trials else "All trials"
    return trials + (f", at {', '.join(key.sites)}" if key.sites else "")


def _state(visit: PageRequest, key: Key) -> str:
    if key.revoked_at:
        return f"Revoked {visit.time(key.revoked_at)}"
    if key.expires_at is None:
        return "In force"
    state = "Expired" if key.expires_at <= clock.now() else "In force until"
    return f"{state} {visit.time(key.expires_at)}"
