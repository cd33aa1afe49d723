"""Signing in through an OpenID Connect provider: the code flow, with PKCE and a nonce."""

import hashlib
import hmac
from base64 import urlsafe_b64encode
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any
from urllib.parse import quote_plus

import httpx
from joserfc import jwt
from joserfc.errors import JoseError
from joserfc.jwk import KeySet

from app.common.addresses import host_of, is_protected, why_not_callable
from app.common.errors import ProviderUnavailable, Unauthorized
from app.common.logs import log
from app.common.outbound import outbound_client
from app.common.settings import Settings

_SECONDS_TO_ANSWER, _CLOCK_SLACK_SECONDS = 10, 120
_SIGNATURES = [f"{kind}{bits}" for kind in ("RS", "PS", "ES") for bits in (256, 384, 512)]
_AGAIN = "Try again, or sign in with a personal key."


@dataclass(frozen=True)
class Attempt:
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
        }
        with _client(self.settings) as client:
            endpoint = httpx.URL(self._discover(client)["authorization_endpoint"])
            return str(endpoint.copy_merge_params(asked))

    def identity(self, code: str, state: str) -> str:
        """Whom the provider vouches for."""
        if not hmac.compare_digest(state.encode(), self._derived("state").encode()):
            raise Unauthorized(f"This sign-in was not begun in this browser. {_AGAIN}")
        with _client(self.settings) as client:
            found = self._discover(client)
            token = self._redeemed(client, found["token_endpoint"], code)
            keys = KeySet.import_key_set(self._read(client, found["jwks_uri"]))
            claims = self._checked(token, keys)
        name = self.settings.oidc_claim
        if name == "email" and claims.get("email_verified") not in (True, "true"):
            raise Unauthorized("Your institution has not confirmed your e-mail. Ask an admin.")
        if not isinstance(identity := claims.get(name), str) or not identity.isprintable():
            raise Unauthorized(f"Your institution did not give your {name!r}. Ask an admin.")
        return identity

    def _redeemed(self, client: httpx.Client, endpoint: str, code: str) -> str:
        client_id, secret = str(self.settings.oidc_client_id), self.settings.oidc_client_secret
        sent = {
            "grant_type": "authorization_code",
            "code": code,
            "redirect_uri": self.return_url,
            "code_verifier": self._derived("verifier"),
        }
        if secret:
            client.auth = quote_plus(client_id), quote_plus(secret.get_secret_value())
        else:
            sent["client_id"] = client_id
        reply = client.post(self._callable(endpoint), data=sent)
        client.auth = httpx.Auth()
        if reply.is_client_error:
            log.warning("sign-in refused by the provider", status=reply.status_code)
            raise Unauthorized(f"Your institution did not accept this sign-in. {_AGAIN}")
        return str(reply.raise_for_status().json()["id_token"])

    def _checked(self, token: str, keys: KeySet) -> dict[str, Any]:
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
            log.warning("sign-in token refused", why=type(error).__name__)
            raise Unauthorized(
                f"Your institution's answer could not be trusted. {_AGAIN}"
            ) from error
        return claims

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


@contextmanager
def _client(settings: Settings) -> Iterator[httpx.Client]:
    try:
        with outbound_client(str(settings.oidc_issuer), _SECONDS_TO_ANSWER) as client:
            yield client
    except (
        httpx.HTTPError,
        httpx.InvalidURL,
        JoseError,
        LookupError,
        TypeError,
        ValueError,
    ) as error:
        log.warning("provider unavailable", why=type(error).__name__)
        detail = f"Your institution's sign-in service did not answer as it should. {_AGAIN}"
        raise ProviderUnavailable(detail) from error
