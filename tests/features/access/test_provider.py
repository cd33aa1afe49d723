"""What providers put in the ID token and in userinfo, with a stand-in that plays each of them."""

import json
from unittest.mock import Mock

import httpx
import pytest
from joserfc import jwt
from joserfc.jwk import ECKey, KeySet

from app.common import clock
from app.common.errors import ProviderUnavailable, Unauthorized
from app.common.settings import Settings
from app.features.access.provider import OidcLogin, new_login_secret
from tests.support.console import Reader
from tests.support.loopback import serving

NURSE = "nurse@unit.example"
CONFIRMED = {"email": NURSE, "email_verified": True}
KEY = ECKey.generate_key("P-256")


class Provider:
    def __init__(self):
        self.url = None
        self.discovery = {}
        self.in_token = {}
        self.userinfo = {}
        self.signs_userinfo = False
        self.refusal = None
        self.asked = {}
        self.paths = []

    @property
    def settings(self):
        return {
            "public_url": "https://trials.example",
            "oidc_issuer": self.url,
            "oidc_client_id": "lagwise",
            "oidc_client_secret": "hush",
        }

    def answer(self, request, body):
        self.paths.append(request.path)
        if request.path == "/token" and self.refusal:
            return 401, [], json.dumps(self.refusal).encode()
        if request.path == "/token":
            claims = {"iss": self.url, "aud": "lagwise", "sub": "7", "exp": 2**32}
            claims |= {"nonce": self.asked["nonce"], **self.in_token}
            found = {"id_token": jwt.encode({"alg": "ES256"}, claims, KEY), "access_token": "pass"}
        elif request.path == "/userinfo":
            assert request.headers["Authorization"] == "Bearer pass"
            found = {"sub": "7", **self.userinfo}
            if self.signs_userinfo:
                signed = jwt.encode({"alg": "ES256"}, found, KEY)
                return 200, [("Content-Type", "application/jwt")], signed.encode()
        elif request.path == "/keys":
            found = KeySet([KEY]).as_dict(private=False)
        else:
            names = ("authorization", "token", "userinfo")
            found = {f"{name}_endpoint": f"{self.url}/{name}" for name in names}
            found |= {"issuer": self.url, "jwks_uri": f"{self.url}/keys", **self.discovery}
        return 200, [], json.dumps(found).encode()

    def sign_in(self, **more):
        attempt = OidcLogin(
            Settings(**self.settings, **more), new_login_secret(), "https://trials.example"
        )
        self.asked = httpx.URL(attempt.address()).params
        return attempt.identity("one-use", self.asked["state"])


@pytest.fixture
def provider():
    playing = Provider()
    with serving(playing.answer) as playing.url:
        yield playing


@pytest.fixture
def log(monkeypatch):
    noted = Mock()
    monkeypatch.setattr("app.features.access.provider.log", noted)
    return noted.warning


@pytest.mark.parametrize(
    ("in_token", "userinfo"),
    [
        pytest.param(CONFIRMED, {}, id="Google, Keycloak"),
        pytest.param({"email": NURSE, "xms_edov": True}, {}, id="Entra"),
        pytest.param({"email": NURSE, "xms_edov": "1"}, {}, id="Entra, as text"),
        pytest.param({"email": NURSE}, CONFIRMED, id="Okta"),
        pytest.param({}, CONFIRMED, id="userinfo alone"),
        pytest.param({"email": "other@unit.example"}, CONFIRMED, id="only userinfo's is confirmed"),
    ],
)
def test_a_confirmed_address_is_found_wherever_it_is(provider, in_token, userinfo):
    provider.in_token = in_token
    provider.userinfo = userinfo
    assert provider.sign_in() == NURSE
    assert ("/userinfo" in provider.paths) == bool(userinfo)


@pytest.mark.parametrize(
    ("in_token", "userinfo", "words"),
    [
        ({}, CONFIRMED | {"sub": "8"}, "could not be trusted"),
        ({"email": NURSE}, {"email": NURSE}, "not confirmed"),
        ({"email": NURSE, "email_verified": False}, CONFIRMED, "not confirmed"),
        ({"email": NURSE, "xms_edov": False}, CONFIRMED, "not confirmed"),
        ({"email_verified": True}, {"email": NURSE}, "not confirmed"),
        ({}, {}, "did not give your e-mail"),
    ],
)
def test_any_other_address_is_refused(provider, in_token, userinfo, words):
    provider.in_token = in_token
    provider.userinfo = userinfo
    with pytest.raises(Unauthorized, match=words):
        provider.sign_in()


def test_another_claim_can_come_from_a_signed_userinfo(provider):
    provider.userinfo = {"staff_number": "S17"}
    provider.signs_userinfo = True
    assert provider.sign_in(oidc_claim="staff_number") == "S17"


def test_userinfo_on_a_host_that_is_not_listed_is_not_asked(provider, log):
    provider.discovery = {"userinfo_endpoint": provider.url.replace("127.0.0.1", "localhost")}
    with pytest.raises(ProviderUnavailable, match="LAGWISE_OUTBOUND_HOSTS"):
        provider.sign_in()
    provider.in_token = {"email": NURSE}
    with pytest.raises(Unauthorized, match="not confirmed"):
        provider.sign_in()
    assert "xms_edov" in log.call_args.kwargs and "/" not in provider.paths


def test_a_sign_in_that_the_provider_only_remembers_is_refused(provider):
    now = int(clock.now().timestamp())
    provider.in_token = CONFIRMED | {"auth_time": now}
    assert provider.sign_in() == NURSE
    assert (provider.asked["max_age"], provider.asked["prompt"]) == ("0", "login")
    for minutes in 5, 9 * 60:
        provider.in_token = CONFIRMED | {"auth_time": now - 60 * minutes}
        with pytest.raises(Unauthorized, match="someone else's"):
            provider.sign_in()


def test_the_provider_s_reason_is_logged_without_secrets(provider, log):
    provider.refusal = {"error": "invalid_client", "error_description": "hush expired (one-use)"}
    with pytest.raises(Unauthorized, match="log has the reason"):
        provider.sign_in()
    logged = log.call_args.kwargs
    assert logged["error"] == "invalid_client"
    assert logged["error_description"] == "[hidden] expired ([hidden])"


@pytest.mark.slow
def test_the_reason_that_the_browser_brings_back_is_logged(provider, log, own_api, new_database):
    # Under HTTPS the attempt's cookie would not be sent back to this plain server.
    settings = provider.settings | {"public_url": "http://127.0.0.1"}
    reader = Reader(own_api(new_database("sqlite"), **settings), signed_in=False)
    for own_state in False, True:
        there = reader.http.get("/console/sign-in/provider", follow_redirects=False)
        state = httpx.URL(there.headers["location"]).params["state"] if own_state else "other"
        query = f"error=access_denied&error_description=Not+assigned&state={state}"
        page = reader.get(f"/console/sign-in/back?{query}")
        assert (page.status, log.called) == (401, own_state)
    assert "does not let you use Lagwise" in page.text
    assert log.call_args.kwargs == {"error": "access_denied", "error_description": "Not assigned"}
