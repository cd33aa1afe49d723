"""The pages on which an admin lists people, adds them, and revokes their access."""

from collections.abc import Sequence

from app.common import clock
from app.common.errors import InvalidInput, Mistake
from app.common.permissions import ROLES, Permission
from app.common.requests.text import fold
from app.console.blocks import (
    Action,
    Actions,
    Form,
    Link,
    Screen,
    table_from_dicts,
    text_table,
    warning,
    warnings,
)
from app.console.date_fields import start_of_day_in
from app.console.fields import Field, Values, heading_field
from app.console.page import ConsolePage, Reply, links_to
from app.console.page_request import PageRequest
from app.console.searching import id_in_query
from app.console.task import FormTask, Result, Review, ShownOnce, changes_nothing
from app.console.wording import doubts_about_sites
from app.features.access import service
from app.features.access.schemas import Key, KeyRequest
from app.features.audit.service import read_key_trail
from app.formats.documents.document import Facts, Paragraph

_ROLE_LABELS = {
    "coordinator": "Coordinator: randomizes, and records outcomes",
    "pharmacist": "Pharmacist: sees arms, and keeps the kits",
    "monitor": "Monitor: reads the trail, and verifies",
    "statistician": "Statistician: sets up and directs trials, and sees results",
    "admin": "Admin: manages people and keys",
}
_REVOKING_OWN_KEY = (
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
_LIMIT_FIELDS = [
    heading_field("Limits"),
    Field("trials", "Only these trials", "lines", "Their ids, one a line.", optional=True),
    Field(
        "sites",
        "Only these sites",
        "lines",
        hint="One a line, spelt as the trial has them.",
        optional=True,
    ),
    Field("expires_at", "First day without access", "date", optional=True),
]


class People(ConsolePage):
    path = "people"
    title = "People and keys"
    permission = Permission.MANAGE_KEYS
    hint = "Add someone, or take their access away."

    def show(self) -> Reply:
        request = self.request
        text = request.query("q")
        search = Form(
            [Field("q", "Name, role, trial or site")],
            button="Find",
            url=request.console_url("people"),
            answers={"q": text},
            method="get",
        )
        keys = service.all_keys(request.context)
        keys.sort(key=lambda key: (bool(key.revoked_at), fold(key.name), key.id))
        matches = [key for key in keys if fold(text) in _searchable_text(key)]
        # The cursor is the number of matches on earlier pages.
        [skipped] = request.paging.numbers(0)
        page = request.paging.page(
            range(skipped, len(matches)),
            show=lambda index: self._row(matches[index]),
            cursor=lambda index: index + 1,
        )
        table = table_from_dicts(page.items) if page.items else Paragraph("Nobody matches.")
        buttons = Actions(links_to(request, [AddPerson, KeyTrail]))
        return self.screen([buttons, search, table, *self.next_page_button(page.next)])

    def _row(self, key: Key) -> dict[str, str]:
        revoke = Link("Revoke", self.request.console_url("people/revoke", id=key.id))
        return {
            "Name": key.name,
            "Roles": ", ".join(key.roles),
            "For": _describe_scope(key),
            "Signs in with": key.identity or "A personal key",
            "State": _describe_state(self.request, key),
            "Action": "" if key.revoked_at else revoke,
        }


class _AccessTask(FormTask):
    permission = Permission.MANAGE_KEYS

    def next_actions(self, result: Result) -> list[Action]:
        return [Action("Back to the people", self.request.console_url("people"), style="main")]


class AddPerson(_AccessTask):
    path = "people/add"
    title = "Add a person"
    style = "main"
    intro = "Roles add up: a coordinator who is also a pharmacist is not blinded."

    def fields(self) -> Sequence[Field]:
        settings = self.request.settings
        fields = [Field("name", "Name", hint="The trail shows it beside all that they do.")]
        if settings.oidc_issuer:
            fields.append(_identity_field(settings.oidc_claim))
        if settings.smtp_host:
            fields.append(_EMAIL)
        fields.append(heading_field("Roles"))
        for role, label in _ROLE_LABELS.items():
            fields.append(Field(role, label, "tick", stands_for=("roles",)))
        return fields + _LIMIT_FIELDS

    def review(self, values: Values) -> Review:
        key = self._key_request(values)
        service.require_unexpired(key)
        rows = _key_rows(key)
        rows.append(("Signs in with", key.identity or "A personal key"))
        if key.email:
            rows.append(("E-mail", key.email))
        if key.expires_at:
            rows.append(("Until", self.request.format_time(key.expires_at)))
        cautions = []
        if key.trials or key.sites:
            cautions.append(_CHECK_SPELLING)
        cautions += doubts_about_sites(key.sites or ())
        return Review([Facts(rows), *warnings(cautions)], f"Add {key.name}")

    def perform(self, values: Values) -> Result | ShownOnce:
        added = service.create(self.request.context, self._key_request(values))
        if added.identity:
            return {"message": f"{added.name} can now sign in through the institution."}
        blocks = [
            warning("Copy this key now, and hand it over safely. It is never shown again."),
            Facts([("Key", added.key)], monospace=True),
            Actions(self.next_actions({})),
        ]
        result = {
            "message": f"{added.name} has been added.",
            "notices": "Their key was shown once. If you missed it, revoke it and add them again.",
        }
        return ShownOnce(Screen(f"{added.name} is added", blocks), result)

    def _key_request(self, values: Values) -> KeyRequest:
        roles = [role for role in ROLES if values[role]]
        if not roles:
            raise InvalidInput([Mistake(("roles",), "Tick at least one role.")])
        return KeyRequest.checked(
            {
                "name": values.get("name"),
                "identity": values.get("identity"),
                "email": values.get("email"),
                "trials": values.get("trials"),
                "sites": values.get("sites"),
                "roles": roles,
                "expires_at": start_of_day_in(values, "expires_at", self.request.zone),
                # The id comes from the draft, so that a second click makes no second key.
                "id": self.draft.key[:12],
            }
        )


class Revoke(_AccessTask):
    path = "people/revoke"
    title = "Revoke access"
    style = "danger"

    def review(self, values: Values) -> Review:
        key = service.get(self.request.context, id_in_query(self.request))
        facts = Facts([*_key_rows(key), ("Key's id", key.id)])
        if key.revoked_at:
            return changes_nothing("This access has been revoked already.", [facts])
        cautions = ["They are signed out at once, on every server. This cannot be undone."]
        if key.id == self.request.caller.id:
            cautions.append(_REVOKING_OWN_KEY)
        return Review([facts, *warnings(cautions)], f"Revoke the access of {key.name}")

    def perform(self, values: Values) -> Result:
        key = service.revoke(self.request.context, id_in_query(self.request))
        return {"message": f"The key {key.id} of {key.name} no longer works."}


class KeyTrail(ConsolePage):
    path = "people/trail"
    title = "Who was added or revoked"
    permission = Permission.MANAGE_KEYS

    def show(self) -> Reply:
        request = self.request
        page = read_key_trail(request.context, request.paging)
        rows = []
        for entry in page.items:
            verb = "Added" if entry.action == "key-created" else "Revoked"
            key = Key.model_validate(entry.new)
            description = f"{verb} {key.name}: {', '.join(key.roles)}. {_describe_scope(key)}."
            rows.append([request.format_time(entry.at), entry.actor.in_words, description])
        table = text_table(["When", "By", "What happened"], rows)
        return self.screen([table, *self.next_page_button(page.next)])


def _identity_field(oidc_claim: str) -> Field:
    claim_label = "E-mail address" if oidc_claim == "email" else oidc_claim
    hint = "They then sign in through the institution, and get no key."
    return Field("identity", f"{claim_label} at the institution", hint=hint, optional=True)


def _searchable_text(key: Key) -> str:
    parts = [key.name, key.id, key.identity or "", key.email or ""]
    parts += key.roles
    parts += key.trials or []
    parts += key.sites or []
    return fold("\n".join(parts))


def _key_rows(key: Key | KeyRequest) -> list[tuple[str, str]]:
    return [("Name", key.name), ("Roles", ", ".join(key.roles)), ("For", _describe_scope(key))]


def _describe_scope(key: Key | KeyRequest) -> str:
    scope = f"The trials {', '.join(key.trials)}" if key.trials else "All trials"
    if key.sites:
        scope += f", at {', '.join(key.sites)}"
    return scope


def _describe_state(request: PageRequest, key: Key) -> str:
    if key.revoked_at:
        return f"Revoked {request.format_time(key.revoked_at)}"
    if key.expires_at is None:
        return "In force"
    state = "Expired" if key.expires_at <= clock.now() else "In force until"
    return f"{state} {request.format_time(key.expires_at)}"
