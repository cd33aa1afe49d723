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
_EMAIL_CONFIRMATION_CLAIMS = ("email_verified", "xms_edov")
_SIGNATURE_ALGORITHMS = [
    "RS256",
    "RS384",
    "RS512",
    "PS256",
    "PS384",
    "PS512",
    "ES256",
    "ES384",
    "ES512",
]
_TRY_AGAIN = "Try again, or sign in with a personal key."
_NOT_ACCEPTED = (
    f"Your institution did not accept this sign-in. {_TRY_AGAIN} If this lasts, tell whoever runs "
    "the service: its log has the reason."
)
_NOT_TRUSTED = f"Your institution's answer could not be trusted. {_TRY_AGAIN}"

Claims = dict[str, Any]


def new_login_secret() -> str:
    """Make the secret for one sign-in.

    It starts with the time. The nonce is derived from it, so that time cannot be changed unnoticed.
    """
    return f"{int(clock.now().timestamp())}~{secrets.token_urlsafe(32)}"


@dataclass(frozen=True)
class OidcLogin:
    """One person's attempt to sign in.

    The server stores nothing of it. The state, the nonce and the PKCE verifier are all derived
    from a secret that the person's browser keeps.
    """

    settings: Settings
    secret: str
    return_url: str

    def address(self) -> str:
        """Give the address at the provider to which the browser is sent to sign in."""
        challenge = hashlib.sha256(self._derive_from_secret("verifier").encode()).digest()
        parameters = {
            "response_type": "code",
            "scope": "openid email profile",
            "client_id": self.settings.oidc_client_id,
            "redirect_uri": self.return_url,
            "state": self._derive_from_secret("state"),
            "nonce": self._derive_from_secret("nonce"),
            "code_challenge": urlsafe_b64encode(challenge).decode().rstrip("="),
            "code_challenge_method": "S256",
            # On a ward's shared computer, the provider may still remember the last person.
            "prompt": "login",
            # This obliges the provider to say when the person signed in, so that it can be checked.
            "max_age": "0",
        }
        with _provider_client() as client:
            endpoint = httpx.URL(self._discover(client)["authorization_endpoint"])
            return str(endpoint.copy_merge_params(parameters))

    def identity(self, code: str, state: str) -> str:
        """Redeem the code that the browser came back with, and give the person's identity."""
        self._require_same_browser(state)
        with _provider_client() as client:
            discovery = self._discover(client)
            tokens = self._redeem_code(client, discovery["token_endpoint"], code)
            keys = KeySet.import_key_set(self._fetch_json(client, discovery["jwks_uri"]))
            claims = self._verify_id_token(str(tokens["id_token"]), keys)
            self._require_fresh(claims)
            if endpoint := self._userinfo_to_ask(discovery, claims):
                userinfo = self._fetch_userinfo(client, endpoint, tokens["access_token"], keys)
                claims = self._merge_userinfo(claims, userinfo)
        return self._identity_in(claims)

    def refuse(self, error: str, description: str, state: str) -> NoReturn:
        """Log the reason with which the provider sent the browser back, and tell the person."""
        self._require_same_browser(state)
        self._log_refusal({"error": error, "error_description": description})
        if error == "access_denied":
            raise Unauthorized(
                "That sign-in was cancelled, or your institution does not let you use Lagwise. "
                "Try again, or ask an admin."
            )
        raise Unauthorized(_NOT_ACCEPTED)

    def _identity_in(self, claims: Claims) -> str:
        """Give the claim that the operator chose as the identity. An e-mail must be confirmed."""
        identity_claim = self.settings.oidc_claim
        identity = claims.get(identity_claim)
        if not (isinstance(identity, str) and identity and identity.isprintable()):
            log.warning("sign-in lacks a claim", claim=identity_claim, given=sorted(claims))
            wanted = "e-mail address" if identity_claim == "email" else repr(identity_claim)
            raise Unauthorized(f"Your institution did not give your {wanted}. Ask an admin.")
        if identity_claim == "email" and not _email_is_confirmed(claims):
            confirmations = {name: claims.get(name) for name in _EMAIL_CONFIRMATION_CLAIMS}
            log.warning("sign-in has no confirmed e-mail", **confirmations)
            raise Unauthorized("Your institution has not confirmed your e-mail. Ask an admin.")
        return identity

    def _require_same_browser(self, state: str) -> None:
        if not hmac.compare_digest(state.encode(), self._derive_from_secret("state").encode()):
            raise Unauthorized(f"This sign-in was not begun in this browser. {_TRY_AGAIN}")

    def _redeem_code(self, client: httpx.Client, endpoint: str, code: str) -> Any:
        """Exchange the authorization code for the provider's tokens."""
        client_id = str(self.settings.oidc_client_id)
        form = {
            "grant_type": "authorization_code",
            "code": code,
            "redirect_uri": self.return_url,
            "code_verifier": self._derive_from_secret("verifier"),
        }
        auth: httpx.Auth
        if secret := self.settings.oidc_client_secret:
            auth = httpx.BasicAuth(quote_plus(client_id), quote_plus(secret.get_secret_value()))
        else:
            # A client with no secret sends no credentials, and names itself in the form.
            auth = httpx.Auth()
            form["client_id"] = client_id
        reply = client.post(self._require_allowed_url(endpoint), data=form, auth=auth)
        self._require_success(reply, code)
        return reply.json()

    def _require_success(self, reply: httpx.Response, credential: str) -> None:
        """Unless the reply is a success, log the provider's reason and fail."""
        if reply.is_success:
            return
        try:
            reason = dict(reply.json())
        except (TypeError, ValueError):
            reason = {"error_description": reply.headers.get("www-authenticate")}
        self._log_refusal(reason, credential, status=reply.status_code, path=reply.url.path)
        if reply.is_client_error:
            raise Unauthorized(_NOT_ACCEPTED)
        reply.raise_for_status()

    def _log_refusal(self, reason: Claims, credential: str = "", **log_fields: object) -> None:
        """Log the provider's reason, hiding the credential and the client secret if it has them."""
        to_hide = [credential]
        if secret := self.settings.oidc_client_secret:
            to_hide += [secret.get_secret_value(), quote_plus(secret.get_secret_value())]
        for name in ("error", "error_description"):
            words = str(reason.get(name) or "")
            for text in to_hide:
                if text:
                    words = words.replace(text, "[hidden]")
            log_fields[name] = words[:_LONGEST_REASON]
        log.warning("sign-in refused by the provider", **log_fields)

    def _verify_id_token(self, token: str, keys: KeySet) -> Claims:
        """Give the claims of an ID token that the provider signed for this very sign-in."""
        client_id = str(self.settings.oidc_client_id)
        required = jwt.JWTClaimsRegistry(
            leeway=_CLOCK_SLACK_SECONDS,
            iss={"essential": True, "value": str(self.settings.oidc_issuer)},
            aud={"essential": True, "value": client_id},
            azp={"value": client_id},
            nonce={"essential": True, "value": self._derive_from_secret("nonce")},
            exp={"essential": True},
            sub={"essential": True},
        )
        try:
            claims = jwt.decode(token, keys, _SIGNATURE_ALGORITHMS).claims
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
        began_at, _, _ = self.secret.partition("~")
        seconds_before = int(began_at) - int(float(claims["auth_time"]))
        if seconds_before > _CLOCK_SLACK_SECONDS:
            log.warning("sign-in is not fresh", auth_time_seconds_before=seconds_before)
            raise Unauthorized(
                "Your institution remembered an earlier sign-in on this computer, which may be "
                "someone else's. Sign out of your institution's account, and then try again."
            )

    def _userinfo_to_ask(self, discovery: Any, claims: Claims) -> str | None:
        """Give the address of userinfo, if the ID token leaves open who the person is."""
        identity_claim = self.settings.oidc_claim
        has_identity = bool(claims.get(identity_claim))
        lacks_confirmation = identity_claim == "email" and not _email_confirmations(claims)
        if has_identity and not lacks_confirmation:
            return None
        if "userinfo_endpoint" not in discovery:
            return None
        try:
            return self._require_allowed_url(discovery["userinfo_endpoint"])
        except ProviderUnavailable as refusal:
            if not has_identity:
                raise
            # On Entra ID the cure is xms_edov. Its userinfo, on another host, confirms nothing.
            log.warning("userinfo was not asked", why=refusal.detail)
            return None

    def _fetch_userinfo(
        self, client: httpx.Client, endpoint: str, token: str, keys: KeySet
    ) -> Claims:
        reply = client.get(endpoint, headers={"Authorization": f"Bearer {token}"})
        self._require_success(reply, token)
        if reply.headers.get("content-type", "").startswith("application/jwt"):
            return jwt.decode(reply.text.strip(), keys, _SIGNATURE_ALGORITHMS).claims
        return dict(reply.json())

    def _merge_userinfo(self, claims: Claims, userinfo: Claims) -> Claims:
        """Take the claims from userinfo, and the token's name for the person if it gives none.

        A confirmation in the token is left behind, since it may be of another address.
        """
        if userinfo.get("sub") != claims["sub"]:
            log.warning("sign-in token refused", why="userinfo gives another sub")
            raise Unauthorized(_NOT_TRUSTED)
        identity_claim = self.settings.oidc_claim
        if identity_claim in claims and not userinfo.get(identity_claim):
            return userinfo | {identity_claim: claims[identity_claim]}
        return userinfo

    def _discover(self, client: httpx.Client) -> Any:
        """Fetch the provider's discovery document, which lists its addresses."""
        issuer = str(self.settings.oidc_issuer)
        discovery = self._fetch_json(
            client, f"{issuer.rstrip('/')}/.well-known/openid-configuration"
        )
        if discovery["issuer"] != issuer or not is_protected(discovery["authorization_endpoint"]):
            raise ProviderUnavailable(
                f"The provider calls itself {discovery['issuer']!r}. LAGWISE_OIDC_ISSUER must be "
                "just that, and its addresses must use HTTPS. Tell whoever runs the service."
            )
        return discovery

    def _fetch_json(self, client: httpx.Client, url: str) -> Any:
        return client.get(self._require_allowed_url(url)).raise_for_status().json()

    def _require_allowed_url(self, url: str) -> str:
        """Give the address back if it is on the issuer's host, or one that the operator allows."""
        issuer_host = host_of(str(self.settings.oidc_issuer))
        if why := why_not_callable(url, f"{issuer_host},{self.settings.outbound_hosts}"):
            raise ProviderUnavailable(f"The provider uses an address that is not allowed. {why}")
        return url

    def _derive_from_secret(self, purpose: str) -> str:
        """Derive the state, the nonce or the verifier from the secret, by HMAC-SHA256."""
        return hmac.digest(self.secret.encode(), purpose.encode(), "sha256").hex()


def _email_confirmations(claims: Claims) -> list[object]:
    return [claims[name] for name in _EMAIL_CONFIRMATION_CLAIMS if claims.get(name) is not None]


def _email_is_confirmed(claims: Claims) -> bool:
    """Say whether the provider confirms the e-mail address, with no claim to the contrary."""
    values = _email_confirmations(claims)
    # Some providers send true as text, or as 1.
    return bool(values) and all(str(value).lower() in ("true", "1") for value in values)


@contextmanager
def _provider_client() -> Iterator[httpx.Client]:
    """Open a client. A failed call or a malformed answer in the block is `ProviderUnavailable`."""
    try:
        with outbound_client(seconds=_SECONDS_TO_ANSWER, most_bytes=_LARGEST_REPLY) as client:
            yield client
    except httpx.RequestError as error:
        why = failure_words(error)
        log.warning("provider unavailable", why=why, host=error.request.url.host)
        detail = f"The call to your institution's sign-in service failed. {why} {_TRY_AGAIN}"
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
        detail = f"Your institution's sign-in service did not answer as it should. {_TRY_AGAIN}"
        raise ProviderUnavailable(detail) from error


def _why_unreadable(error: Exception) -> str:
    if isinstance(error, httpx.HTTPStatusError):
        return f"{error.request.url.path} answered {error.response.status_code}."
    if isinstance(error, KeyError):
        return f"Its answer lacks {error}."
    return f"Its answer could not be read: {type(error).__name__}."
