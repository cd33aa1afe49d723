"""Signing in, with a personal key or through the institution's provider, and signing out."""

import secrets
from typing import TYPE_CHECKING
from urllib.parse import quote, unquote

from starlette.responses import Response

from app.common.caller import Caller
from app.common.errors import Forbidden, Refusal, Unauthorized
from app.console import cookies
from app.console.blocks import Action, Actions, Block, Form, Screen
from app.console.fields import Field, FormMistake
from app.console.page import ConsolePage, Reply, redirect
from app.console.page_request import ROOT
from app.console.rendering import render
from app.features.access import sessions
from app.features.access.keys import caller_with_identity, caller_with_key
from app.formats.documents.document import Paragraph

if TYPE_CHECKING:
    from app.features.access.provider import OidcLogin

_KEY_FIELD = Field(
    "key", "Your personal key", "secret", "An admin gave it to you. Nobody else may use it."
)
_SECONDS_AT_THE_PROVIDER = 900
_SIGNED_OUT = "You were signed out. Sign in to carry on where you were."
_BAD_KEY = "This key is unknown, expired or revoked. Ask an admin."
_TOO_MANY_BAD_KEYS = "Too many unknown keys came from here. Check yours."
_NO_COOKIE = (
    "Your browser did not keep the console's cookie. Allow cookies and try again. From another "
    "computer, the console works only at an address that starts with https."
)


class SignIn(ConsolePage):
    path = "sign-in"
    title = "Sign in"
    permission = None
    is_public = True

    def show(self) -> Reply:
        return self.sign_in_form()

    def act(self) -> Reply:
        request = self.request
        # A character that UTF-8 cannot hold is replaced, so that the key is merely unknown.
        key = request.posted.get("key", "").strip().encode(errors="replace").decode()
        if caller := caller_with_key(request.database, key):
            return self.start_session(caller, return_url=request.query("next"))
        client_address = request.http.client.host if request.http.client else ""
        if request.http.app.state.bad_keys.is_one_too_many(client_address):
            return self.sign_in_form(FormMistake(_TOO_MANY_BAD_KEYS, _KEY_FIELD.name), status=429)
        return self.sign_in_form(FormMistake(_BAD_KEY, _KEY_FIELD.name), status=401)

    def refuse_stale_form(self) -> Reply:
        return self.sign_in_form(FormMistake(_NO_COOKIE), status=403)

    def start_session(self, caller: Caller, return_url: str) -> Response:
        """Sign the caller in, and send them on. An address outside the console is ignored."""
        request = self.request
        request.http.state.log["key"] = caller.id
        if earlier_secret := request.http.cookies.get(cookies.SESSION):
            sessions.end(request.database, earlier_secret)
        is_in_the_console = (
            return_url.startswith(request.console_url() + "/")
            and return_url.isprintable()
            and "/.." not in return_url
        )
        response = redirect(return_url if is_in_the_console else request.console_url())
        secret = sessions.start(request.database, caller)
        cookies.set_cookie(request, response, cookies.SESSION, secret)
        return response

    def sign_in_form(self, mistake: FormMistake | None = None, status: int = 200) -> Response:
        """Give the sign-in page, with the cookie that its form's CSRF token is made from."""
        request = self.request
        secret = request.http.cookies.get(cookies.VISITOR) or secrets.token_urlsafe(32)
        request.csrf_token = cookies.csrf_token(secret)
        return_url = request.query("next")
        has_provider = bool(request.settings.oidc_issuer)

        blocks: list[Block] = []
        if request.query("ended"):
            blocks.append(Paragraph(_SIGNED_OUT, "finding"))
        if has_provider:
            url = request.console_url("sign-in/provider", next=return_url)
            blocks.append(Actions([Action("Sign in through your institution", url, style="main")]))
        key_form = Form(
            [_KEY_FIELD],
            button="Sign in",
            url=request.console_url("sign-in", next=return_url),
            mistakes=[mistake] if mistake else [],
            style="plain" if has_provider else "main",
        )
        blocks.append(key_form)

        response = render(request, Screen(SignIn.title, blocks, status))
        cookies.set_cookie(request, response, cookies.VISITOR, secret)
        return response


class GoToProvider(SignIn):
    """This starts an OpenID Connect login, by sending the browser to the provider."""

    path = "sign-in/provider"

    def show(self) -> Reply:
        # Most services have no provider, so this is loaded only when it is needed.
        from app.features.access.provider import new_login_secret

        secret = new_login_secret()
        try:
            response = redirect(self.oidc_login(secret).address())
        except Refusal as refusal:
            return self.sign_in_form(FormMistake(refusal.detail), refusal.status)
        return_url = quote(self.request.query("next"), safe="")
        cookies.set_cookie(
            self.request,
            response,
            name=cookies.OIDC_LOGIN,
            value=f"{secret}.{return_url}",
            seconds=_SECONDS_AT_THE_PROVIDER,
        )
        return response

    def oidc_login(self, secret: str) -> "OidcLogin":
        # Most services have no provider, so this is loaded only when it is needed.
        from app.features.access.provider import OidcLogin

        settings = self.request.settings
        if not (settings.oidc_issuer and settings.public_url):
            raise Forbidden("No institution's sign-in has been set up here. Use a personal key.")
        origin = settings.public_root.removesuffix(settings.path_prefix)
        redirect_url = f"{origin}{settings.path_prefix}{ROOT}/{BackFromProvider.path}"
        return OidcLogin(settings, secret, redirect_url)


class BackFromProvider(GoToProvider):
    """This ends an OpenID Connect login, when the provider sends the browser back."""

    path = "sign-in/back"

    def show(self) -> Reply:
        cookie = self.request.http.cookies.get(cookies.OIDC_LOGIN, "")
        secret, _, return_url = cookie.partition(".")
        try:
            response = self.start_session(self._identify_caller(secret), unquote(return_url))
        except Refusal as refusal:
            response = self.sign_in_form(FormMistake(refusal.detail), refusal.status)
        cookies.clear_cookie(self.request, response, cookies.OIDC_LOGIN)
        return response

    def _identify_caller(self, secret: str) -> Caller:
        """Give the caller whom the provider vouches for, or refuse the login."""
        request = self.request
        code = request.query("code")
        state = request.query("state")
        error = request.query("error")
        if secret and error:
            self.oidc_login(secret).refuse(error, request.query("error_description"), state)
        if not (secret and code):
            raise Unauthorized("That sign-in was cancelled, or took too long. Try again.")
        identity = self.oidc_login(secret).identity(code, state)
        with request.database.single_query() as connection:
            if caller := caller_with_identity(connection, identity):
                return caller
        raise Forbidden(f"{identity} has no role in Lagwise. Ask an admin to add you.")


class SignOut(ConsolePage):
    path = "sign-out"
    title = "Sign out"
    permission = None

    def show(self) -> Reply:
        return self.screen([Form([], button=self.title, url=self.request.this_url())])

    def act(self) -> Reply:
        request = self.request
        sessions.end(request.database, request.http.cookies[cookies.SESSION])
        response = redirect(request.console_url("sign-in"))
        cookies.clear_cookie(request, response, cookies.SESSION)
        return response
