"""Signing in through an OpenID Connect provider: the code flow, with PKCE and a nonce."""

import hashlib
import hmac
import secrets
from base64 import urlsafe_b64encode
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NoReturn
from urllib.parse import quote_plus

import httpx
from joserfc import jwt
from joserfc.errors import JoseError
from joserfc.jwk import KeySet

from app.common import clock
from app.common.addresses import host_of, is_protected, why_not_callable
from app.common.errors import ProviderUnavailable, Unauthorized
from app.common.logs import log
from app.common.outbound import failure_words, outbound_client
from app.common.settings import Settings

_SECONDS_TO_ANSWER = 10
_LARGEST_REPLY = 2**20
_CLOCK_SLACK_SECONDS = 120
_LONGEST_REASON = 500
# Entra ID sends no email_verified. Its xms_edov says that the address's domain vouches for it.
_CONFIRMATIONS = ("email_verified", "xms_edov")
_SIGNATURES = [f"{kind}{bits}" for kind in ("RS", "PS", "ES") for bits in (256, 384, 512)]
_AGAIN = "Try again, or sign in with a personal key."
_NOT_ACCEPTED = (
    f"Your institution did not accept this sign-in. {_AGAIN} If this lasts, tell whoever runs the "
    "service: its log has the reason."
)
_NOT_TRUSTED = f"Your institution's answer could not be trusted. {_AGAIN}"

Claims = dict[str, Any]


def new_secret() -> str:
    """Make an attempt's secret. It holds the time, which cannot then change without the nonce."""
    return f"{int(clock.now().timestamp())}~{secrets.token_urlsafe(32)}"


@dataclass(frozen=True)
class OidcLogin:
    """One person's try. All that it needs comes from a secret that their browser keeps."""

    settings: Settings
    secret: str
    return_url: str

    def address(self) -> str:
        """Where to send the browser."""
        challenge = hashlib.sha256(self._derived("verifier").encode()).digest()
        asked = {
            "response_type": "code",
            "scope": "openid email profile",
            "client_id": self.settings.oidc_client_id,
            "redirect_uri": self.return_url,
            "state": self._derived("state"),
            "nonce": self._derived("nonce"),
            "code_challenge": urlsafe_b64encode(challenge).decode().rstrip("="),
            "code_challenge_method": "S256",
            # On a ward's shared computer, the provider may still remember the last person.
            "prompt": "login",
            # This obliges the provider to say when the person signed in, so that it can be checked.
            "max_age": "0",
        }
        with _client() as client:
            endpoint = httpx.URL(self._discover(client)["authorization_endpoint"])
            return str(endpoint.copy_merge_params(asked))

    def identity(self, code: str, state: str) -> str:
        """Give the person whom the provider vouches for."""
        self._require_own(state)
        with _client() as client:
            found = self._discover(client)
            tokens = self._redeemed(client, found["token_endpoint"], code)
            keys = KeySet.import_key_set(self._read(client, found["jwks_uri"]))
            claims = self._checked(str(tokens["id_token"]), keys)
            self._require_fresh(claims)
            if endpoint := self._userinfo_to_ask(found, claims):
                userinfo = self._userinfo(client, endpoint, tokens["access_token"], keys)
                claims = self._completed(claims, userinfo)
        name = self.settings.oidc_claim
        identity = claims.get(name)
        if not (isinstance(identity, str) and identity and identity.isprintable()):
            log.warning("sign-in lacks a claim", claim=name, given=sorted(claims))
            wanted = "e-mail address" if name == "email" else repr(name)
            raise Unauthorized(f"Your institution did not give your {wanted}. Ask an admin.")
        if name == "email" and not _is_confirmed(claims):
            said = {claim: claims.get(claim) for claim in _CONFIRMATIONS}
            log.warning("sign-in has no confirmed e-mail", **said)
            raise Unauthorized("Your institution has not confirmed your e-mail. Ask an admin.")
        return identity

    def refuse(self, error: str, description: str, state: str) -> NoReturn:
        """Log the reason with which the provider sent the browser back, and tell the person."""
        self._require_own(state)
        self._log_refusal({"error": error, "error_description": description})
        if error == "access_denied":
            raise Unauthorized(
                "That sign-in was cancelled, or your institution does not let you use Lagwise. "
                "Try again, or ask an admin."
            )
        raise Unauthorized(_NOT_ACCEPTED)

    def _require_own(self, state: str) -> None:
        if not hmac.compare_digest(state.encode(), self._derived("state").encode()):
            raise Unauthorized(f"This sign-in was not begun in this browser. {_AGAIN}")

    def _redeemed(self, client: httpx.Client, endpoint: str, code: str) -> Any:
        client_id = str(self.settings.oidc_client_id)
        sent = {
            "grant_type": "authorization_code",
            "code": code,
            "redirect_uri": self.return_url,
            "code_verifier": self._derived("verifier"),
        }
        auth = httpx.Auth()
        if secret := self.settings.oidc_client_secret:
            auth = httpx.BasicAuth(quote_plus(client_id), quote_plus(secret.get_secret_value()))
        else:
            sent["client_id"] = client_id
        reply = client.post(self._callable(endpoint), data=sent, auth=auth)
        return self._accepted(reply, code).json()

    def _accepted(self, reply: httpx.Response, credential: str) -> httpx.Response:
        """Give a successful reply back. Of any other, log the provider's reason."""
        if reply.is_success:
            return reply
        try:
            said = dict(reply.json())
        except (TypeError, ValueError):
            said = {"error_description": reply.headers.get("www-authenticate")}
        self._log_refusal(said, credential, status=reply.status_code, path=reply.url.path)
        if reply.is_client_error:
            raise Unauthorized(_NOT_ACCEPTED)
        return reply.raise_for_status()

    def _log_refusal(self, said: Claims, credential: str = "", **more: object) -> None:
        hidden = [credential]
        if secret := self.settings.oidc_client_secret:
            hidden += [secret.get_secret_value(), quote_plus(secret.get_secret_value())]
        for name in ("error", "error_description"):
            words = str(said.get(name) or "")
            for each in filter(None, hidden):
                words = words.replace(each, "[hidden]")
            more[name] = words[:_LONGEST_REASON]
        log.warning("sign-in refused by the provider", **more)

    def _checked(self, token: str, keys: KeySet) -> Claims:
        client_id = str(self.settings.oidc_client_id)
        required = jwt.JWTClaimsRegistry(
            leeway=_CLOCK_SLACK_SECONDS,
            iss={"essential": True, "value": str(self.settings.oidc_issuer)},
            aud={"essential": True, "value": client_id},
            azp={"value": client_id},
            nonce={"essential": True, "value": self._derived("nonce")},
            exp={"essential": True},
            sub={"essential": True},
        )
        try:
            claims = jwt.decode(token, keys, _SIGNATURES).claims
            required.validate(claims)
        except (JoseError, ValueError) as error:
            # joserfc's words name the claim that failed, and not its value.
            why = str(error) if isinstance(error, JoseError) else type(error).__name__
            log.warning("sign-in token refused", why=why[:_LONGEST_REASON])
            raise Unauthorized(_NOT_TRUSTED) from error
        return claims

    def _require_fresh(self, claims: Claims) -> None:
        """Refuse a sign-in from before this attempt. Google, for one, does not give its time."""
        if claims.get("auth_time") is None:
            return
        began = int(self.secret.partition("~")[0])
        seconds_before = began - int(float(claims["auth_time"]))
        if seconds_before > _CLOCK_SLACK_SECONDS:
            log.warning("sign-in is not fresh", auth_time_seconds_before=seconds_before)
            raise Unauthorized(
                "Your institution remembered an earlier sign-in on this computer, which may be "
                "someone else's. Sign out of your institution's account, and then try again."
            )

    def _userinfo_to_ask(self, found: Any, claims: Claims) -> str | None:
        """Give the address of userinfo, if the ID token leaves open who the person is."""
        name = self.settings.oidc_claim
        if claims.get(name) and (name != "email" or _confirmations(claims)):
            return None
        if "userinfo_endpoint" not in found:
            return None
        try:
            return self._callable(found["userinfo_endpoint"])
        except ProviderUnavailable as refusal:
            if not claims.get(name):
                raise
            # On Entra ID the cure is xms_edov. Its userinfo, on another host, confirms nothing.
            log.warning("userinfo was not asked", why=refusal.detail)
            return None

    def _userinfo(self, client: httpx.Client, endpoint: str, token: str, keys: KeySet) -> Claims:
        reply = client.get(endpoint, headers={"Authorization": f"Bearer {token}"})
        self._accepted(reply, token)
        if reply.headers.get("content-type", "").startswith("application/jwt"):
            return jwt.decode(reply.text.strip(), keys, _SIGNATURES).claims
        return dict(reply.json())

    def _completed(self, claims: Claims, userinfo: Claims) -> Claims:
        """Take the claims from userinfo, and the token's name for the person if it gives none.

        A confirmation in the token is left behind, since it may be of another address.
        """
        if userinfo.get("sub") != claims["sub"]:
            log.warning("sign-in token refused", why="userinfo gives another sub")
            raise Unauthorized(_NOT_TRUSTED)
        name = self.settings.oidc_claim
        if name in claims and not userinfo.get(name):
            return userinfo | {name: claims[name]}
        return userinfo

    def _discover(self, client: httpx.Client) -> Any:
        issuer = str(self.settings.oidc_issuer)
        found = self._read(client, f"{issuer.rstrip('/')}/.well-known/openid-configuration")
        if found["issuer"] != issuer or not is_protected(found["authorization_endpoint"]):
            raise ProviderUnavailable(
                f"The provider calls itself {found['issuer']!r}. LAGWISE_OIDC_ISSUER must be just "
                "that, and its addresses must use HTTPS. Tell whoever runs the service."
            )
        return found

    def _read(self, client: httpx.Client, url: str) -> Any:
        return client.get(self._callable(url)).raise_for_status().json()

    def _callable(self, url: str) -> str:
        own_host = host_of(str(self.settings.oidc_issuer))
        if why := why_not_callable(url, f"{own_host},{self.settings.outbound_hosts}"):
            raise ProviderUnavailable(f"The provider uses an address that is not allowed. {why}")
        return url

    def _derived(self, purpose: str) -> str:
        return hmac.digest(self.secret.encode(), purpose.encode(), "sha256").hex()


def _confirmations(claims: Claims) -> list[object]:
    return [claims[name] for name in _CONFIRMATIONS if claims.get(name) is not None]


def _is_confirmed(claims: Claims) -> bool:
    """Some providers send true as text, or as 1."""
    given = _confirmations(claims)
    return bool(given) and all(str(each).lower() in ("true", "1") for each in given)


@contextmanager
def _client() -> Iterator[httpx.Client]:
    try:
        with outbound_client(seconds=_SECONDS_TO_ANSWER, most_bytes=_LARGEST_REPLY) as client:
            yield client
    except httpx.RequestError as error:
        why = failure_words(error)
        log.warning("provider unavailable", why=why, host=error.request.url.host)
        detail = f"The call to your institution's sign-in service failed. {why} {_AGAIN}"
        raise ProviderUnavailable(detail) from error
    except (
        httpx.HTTPStatusError,
        httpx.InvalidURL,
        JoseError,
        LookupError,
        OverflowError,
        RecursionError,
        TypeError,
        ValueError,
    ) as error:
        log.warning("provider unavailable", why=_why_unreadable(error))
        detail = f"Your institution's sign-in service did not answer as it should. {_AGAIN}"
        raise ProviderUnavailable(detail) from error


def _why_unreadable(error: Exception) -> str:
    if isinstance(error, httpx.HTTPStatusError):
        return f"{error.request.url.path} answered {error.response.status_code}."
    if isinstance(error, KeyError):
        return f"Its answer lacks {error}."
    return f"Its answer could not be read: {type(error).__name__}."
