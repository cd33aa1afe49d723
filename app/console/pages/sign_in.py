"""Signing in, with a personal key or through the institution's provider, and signing out."""

import secrets
from typing import TYPE_CHECKING
from urllib.parse import quote, unquote

from starlette.responses import Response

from app.common.caller import Caller
from app.common.errors import Forbidden, Refusal, Unauthorized
from app.console import cookies
from app.console.blocks import Action, Actions, Block, Form, Screen, Style
from app.console.fields import Field
from app.console.page import ConsolePage, Reply, go_to
from app.console.page_request import ROOT
from app.console.rendering import render
from app.features.access import sessions
from app.features.access.keys import caller_with_identity, caller_with_key
from app.formats.documents.document import Paragraph

if TYPE_CHECKING:
    from app.features.access.provider import OidcLogin

_KEY = Field(
    "key", "Your personal key", "secret", "An admin gave it to you. Nobody else may use it."
)
_SECONDS_AT_THE_PROVIDER = 900
_NO_COOKIE = (
    "Your browser did not keep the console's cookie. Allow cookies and try again. From another "
    "computer, the console works only at an address that starts with https."
)


class SignIn(ConsolePage):
    path, title, permission, public = "sign-in", "Sign in", None, True

    def show(self) -> Reply:
        return self.form()

    def act(self) -> Reply:
        request = self.visit.request
        key = self.visit.posted.get("key", "").strip().encode(errors="replace").decode()
        if caller := caller_with_key(self.visit.database, key):
            return self.enter(caller, self.visit.query("next"))
        if request.app.state.bad_keys.is_one_too_many(
            request.client.host if request.client else ""
        ):
            return self.form(("key", "Too many unknown keys came from here. Check yours."), 429)
        return self.form(("key", "This key is unknown, expired or revoked. Ask an admin."), 401)

    def refuse_stale(self) -> Reply:
        return self.form((None, _NO_COOKIE), 403)

    def enter(self, caller: Caller, wanted: str) -> Response:
        visit = self.visit
        visit.request.state.log["key"] = caller.id
        if earlier := visit.request.cookies.get(cookies.SESSION):
            sessions.end(visit.database, earlier)
        is_ours = (
            wanted.startswith(visit.top() + "/") and wanted.isprintable() and "/.." not in wanted
        )
        reply = go_to(wanted if is_ours else visit.top())
        cookies.set_cookie(visit, reply, cookies.SESSION, sessions.start(visit.database, caller))
        return reply

    def form(self, mistake: tuple[str | None, str] | None = None, status: int = 200) -> Response:
        visit, blocks = self.visit, list[Block]()
        secret = visit.request.cookies.get(cookies.VISITOR) or secrets.token_urlsafe(32)
        visit.csrf, wanted = cookies.form_token(secret), visit.query("next")
        if visit.query("ended"):
            blocks.append(
                Paragraph("You were signed out. Sign in to carry on where you were.", "finding")
            )
        if elsewhere := visit.settings.oidc_issuer:
            address = visit.top("sign-in/provider", next=wanted)
            blocks.append(
                Actions([Action("Sign in through your institution", address, style="main")])
            )
        address, mistakes = visit.top("sign-in", next=wanted), [mistake] if mistake else []
        style: Style = "plain" if elsewhere else "main"
        blocks.append(Form([_KEY], "Sign in", address, mistakes=mistakes, style=style))
        reply = render(visit, Screen(SignIn.title, blocks, status))
        cookies.set_cookie(visit, reply, cookies.VISITOR, secret)
        return reply


class GoToProvider(SignIn):
    path = "sign-in/provider"

    def show(self) -> Reply:
        from app.features.access.provider import new_secret  # Most services never need it.

        secret = new_secret()
        try:
            reply = go_to(self.attempt(secret).address())
        except Refusal as refusal:
            return self.form((None, refusal.detail), refusal.status)
        kept = f"{secret}.{quote(self.visit.query('next'), safe='')}"
        cookies.set_cookie(self.visit, reply, cookies.ATTEMPT, kept, _SECONDS_AT_THE_PROVIDER)
        return reply

    def attempt(self, secret: str) -> "OidcLogin":
        from app.features.access.provider import OidcLogin  # Most services never need it.

        settings = self.visit.settings
        if not (settings.oidc_issuer and settings.public_url):
            raise Forbidden("No institution's sign-in has been set up here. Use a personal key.")
        origin = settings.public_root.removesuffix(settings.path_prefix)
        return OidcLogin(
            settings, secret, f"{origin}{settings.path_prefix}{ROOT}/{BackFromProvider.path}"
        )


class BackFromProvider(GoToProvider):
    path = "sign-in/back"

    def show(self) -> Reply:
        visit = self.visit
        secret, _, wanted = visit.request.cookies.get(cookies.ATTEMPT, "").partition(".")
        try:
            reply = self.enter(self._vouched_for(secret), unquote(wanted))
        except Refusal as refusal:
            reply = self.form((None, refusal.detail), refusal.status)
        cookies.set_cookie(visit, reply, cookies.ATTEMPT, "", 0)
        return reply

    def _vouched_for(self, secret: str) -> Caller:
        visit = self.visit
        if secret and (error := visit.query("error")):
            description = visit.query("error_description")
            self.attempt(secret).refuse(error, description, visit.query("state"))
        if not (secret and visit.query("code")):
            raise Unauthorized("That sign-in was cancelled, or took too long. Try again.")
        identity = self.attempt(secret).identity(visit.query("code"), visit.query("state"))
        with visit.database.single_query() as connection:
            if caller := caller_with_identity(connection, identity):
                return caller
        raise Forbidden(f"{identity} has no role in Lagwise. Ask an admin to add you.")


class SignOut(ConsolePage):
    path, title, permission = "sign-out", "Sign out", None

    def show(self) -> Reply:
        return self.screen(Form([], self.title, self.visit.here()))

    def act(self) -> Reply:
        visit = self.visit
        sessions.end(visit.database, visit.request.cookies[cookies.SESSION])
        reply = go_to(visit.top("sign-in"))
        cookies.set_cookie(visit, reply, cookies.SESSION, "", 0)
        return reply
