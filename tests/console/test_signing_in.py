"""Sessions, and signing in through a real OpenID Connect provider on loopback."""

import base64
import hashlib
import socket
from contextlib import ExitStack
from datetime import timedelta

import httpx
import pytest
from joserfc import jwt
from joserfc.jwk import KeySet, OctKey, RSAKey
from oidc_provider_mock import run_server_in_thread

from app.common import clock
from app.common.errors import CannotStart, ProviderUnavailable, Unauthorized
from app.common.settings import Settings
from app.features.access.provider import OidcLogin
from app.server import running_in_thread
from app.startup import prepare
from tests.support.api import Api, from_now, ok, refused
from tests.support.console import Reader, inspect
from tests.support.process import KEY


def is_signed_in(reader):
    return "Sign out" in reader.get().text


def test_a_session_holds_on_another_server_until_its_key_is_revoked(api, own_api):
    made = ok(api.post("/v1/keys", json={"name": "A monitor", "roles": ["monitor"]}), 201)
    reader = Reader(Api(api.url, made["key"]))
    reader.http.base_url = own_api(api.database_url).url
    assert is_signed_in(reader)
    ok(api.delete(f"/v1/keys/{made['id']}"))
    assert not is_signed_in(reader)


@pytest.mark.parametrize(
    ("gaps", "limits", "stays"),
    [
        ([29, 29, 29], [], True),
        ([29, 31], [], False),
        ([29] * 25, [], False),
        ([20, 20], ["expires_at"], False),
    ],
)
def test_a_session_ends_when_idle_old_or_expired(sqlite_api, monkeypatch, gaps, limits, stays):
    limits = {name: from_now(minutes=35) for name in limits}
    reader, now = Reader(sqlite_api.with_roles("admin", **limits)), [clock.now()]
    monkeypatch.setattr(clock, "now", lambda: now[0])
    for gap in gaps:
        assert is_signed_in(reader)
        now[0] += timedelta(minutes=gap)
    assert is_signed_in(reader) == stays


def test_signing_out_ends_the_session_and_not_just_its_cookie(sqlite_api):
    reader = Reader(sqlite_api)
    cookie = f"lagwise_session={reader.http.cookies['lagwise_session']}"
    reader.send(reader.get("sign-out"))
    reader.http.headers["Cookie"] = cookie
    assert not is_signed_in(reader)


def test_signing_in_needs_its_own_form_and_a_good_key_and_leads_nowhere_else(sqlite_api):
    reader = Reader(sqlite_api, signed_in=False)
    form = reader.get("sign-in")
    assert reader.send(form, key=KEY, csrf="0").status == 403
    wrong = reader.send(form, key="lw_wrong")
    assert wrong.status == 401 and "lw_wrong" not in wrong.reply.text
    reader.http.follow_redirects = False
    for wanted in "//localhost/console/", "http://localhost/console/", "/console/../docs", "/docs":
        reply = reader.send(reader.get("sign-in", next=wanted), key=KEY).reply
        assert reply.headers["location"] == "/console"


@pytest.mark.parametrize(
    ("headers", "secure"),
    [
        ({}, False),
        ({"Host": "trials.example"}, True),
        ({"X-Forwarded-Proto": "https"}, True),
        ({"X-Forwarded-For": "127.0.0.1"}, True),
    ],
)
def test_a_cookie_is_secure_unless_it_never_leaves_the_machine(sqlite_api, headers, secure):
    cookie = sqlite_api.get("/console/sign-in", headers=headers).headers["set-cookie"]
    assert ("Secure" in cookie) == secure
    assert "HttpOnly" in cookie and "SameSite=lax" in cookie


@pytest.fixture(scope="module")
def provider():
    with run_server_in_thread() as server:
        url = f"http://localhost:{server.server_port}"
        for name, verified in ("nurse", True), ("stranger", True), ("unconfirmed", False):
            address = "nurse" if name == "unconfirmed" else name
            claims = {"email": f"{address}@unit.example", "email_verified": verified}
            httpx.put(f"{url}/users/{name}", json=claims, trust_env=False).raise_for_status()
        yield url


@pytest.fixture(scope="module")
def unit(provider, new_database):
    """A service under a prefix, where the nurse has a role."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    settings = Settings(
        database_url=new_database("sqlite"),
        admin_key=KEY,
        log_level="error",
        path_prefix="/unit",
        public_url=f"http://127.0.0.1:{port}",
        oidc_issuer=provider,
        oidc_client_id="lagwise",
        oidc_client_secret="a secret",
    )
    list(prepare(settings))
    with running_in_thread(settings, port) as url:
        api = Api(url)
        nurse = {"name": "Ward nurse", "identity": "Nurse@unit.example", "coordinator": "on"}
        assert "lw_" not in Reader(api).do("/unit/console/people/add", nurse).text
        yield api


def through_the_provider(unit, person):
    """The reader, and the address to which the provider sends them back."""
    reader = Reader(unit, signed_in=False)
    there = reader.http.get("/unit/console/sign-in/provider", follow_redirects=False)
    back = reader.http.post(there.headers["location"], data={"sub": person}, follow_redirects=False)
    return reader, back.headers["location"]


def test_a_nurse_signs_in_through_the_institution_and_lands_where_she_was_going(unit, browser):
    trial, page = unit.trial(), browser.new_page()
    # The provider's own page asks for a stylesheet from the internet.
    page.route(
        lambda url: not url.startswith(("http://127.0.0.1", "http://localhost")),
        lambda x: x.abort(),
    )
    page.goto(f"{unit.url}/unit/console/trials/{trial.id}")
    inspect(page)
    page.get_by_text("Sign in through your institution").click()
    page.locator("input[name=sub]").first.fill("nurse")
    page.keyboard.press("Enter")
    page.get_by_role("link", name="Randomize").click()
    page.get_by_label("Participant's id").fill("A")
    page.get_by_label("F", exact=True).check()
    page.get_by_role("button", name="Continue").click()
    page.get_by_role("button", name="Randomize A").click()
    page.get_by_text("A is randomized").wait_for()
    assert trial.every("audit")[1]["actor"]["name"] == "Ward nurse"


def test_only_a_confirmed_person_with_a_role_gets_in_and_only_once_in_their_own_browser(unit):
    for person, status in ("stranger", 403), ("unconfirmed", 401):
        reader, back = through_the_provider(unit, person)
        assert reader.get(back).status == status
    reader, back = through_the_provider(unit, "nurse")
    assert through_the_provider(unit, "stranger")[0].get(back).status == 401
    assert Reader(unit, signed_in=False).get(back).status == 401
    assert "Ward nurse" in reader.get(back).text
    assert reader.get(back).status == 401
    twin = {"name": "Twin", "roles": ["admin"], "identity": "nurse@UNIT.example"}
    refused(unit.post("/v1/keys", json=twin), 409, "key-exists", "identity")


def test_the_verifier_that_is_sent_fits_the_challenge(unit, monkeypatch):
    """The provider takes any verifier, so it is checked here."""
    sent, post = {}, httpx.Client.post

    def noting(client, url, **more):
        sent.update(more["data"], **httpx.URL(url).params)
        return post(client, url, **more)

    monkeypatch.setattr(httpx.Client, "post", noting)
    reader, back = through_the_provider(unit, "nurse")
    assert "Ward nurse" in reader.get(back).text
    digest = hashlib.sha256(sent["code_verifier"].encode()).digest()
    assert base64.urlsafe_b64encode(digest).decode().rstrip("=") == sent["code_challenge"]
    assert sent["code_verifier"] not in (sent["state"], sent["nonce"])


@pytest.fixture(scope="module")
def signing_key():
    return RSAKey.generate_key(2048)


@pytest.mark.parametrize(
    "forged",
    [
        {},
        {"iss": "https://other.example"},
        {"aud": "other"},
        {"nonce": "old"},
        {"exp": 1},
        {"azp": "other"},
        "signature",
        "hmac",
    ],
)
def test_a_token_that_is_not_for_this_sign_in_is_refused(signing_key, forged):
    issuer = "https://id.example"
    settings = Settings(
        public_url="https://trials.example", oidc_issuer=issuer, oidc_client_id="lagwise"
    )
    attempt = OidcLogin(settings, "secret", "")
    claims = {
        "iss": issuer,
        "aud": "lagwise",
        "sub": "1",
        "exp": 2**32,
        "nonce": attempt._derive_from_secret("nonce"),
    }
    algorithm, key = "RS256", signing_key
    if forged == "signature":
        key = RSAKey.generate_key(2048)
    elif forged == "hmac":
        algorithm, key = "HS256", OctKey.generate_key(256)
    else:
        claims |= forged
    token = jwt.encode({"alg": algorithm}, claims, key)
    with pytest.raises(Unauthorized) if forged else ExitStack():
        assert attempt._verify_id_token(token, KeySet([signing_key]))["sub"] == "1"


def test_only_the_provider_s_host_and_listed_ones_are_called():
    given = {
        "public_url": "https://trials.example",
        "oidc_issuer": "https://id.example",
        "oidc_client_id": "x",
    }
    attempt = OidcLogin(Settings(**given, outbound_hosts="a.example, Keys.example"), "", "")
    assert [
        attempt._require_allowed_url(x) for x in ("https://id.example/t", "https://keys.example/k")
    ]
    for url in "https://other.example/t", "http://id.example/t":
        with pytest.raises(ProviderUnavailable):
            attempt._require_allowed_url(url)


@pytest.mark.parametrize(
    "given",
    [
        {"OIDC_ISSUER": "https://id.example"},
        {"OIDC_CLIENT_ID": "x"},
        {"PUBLIC_URL": "http://trials.example"},
    ],
)
def test_half_a_set_up_is_refused_at_the_start(monkeypatch, given):
    for name, value in given.items():
        monkeypatch.setenv(f"LAGWISE_{name}", value)
    with pytest.raises(CannotStart, match="LAGWISE_PUBLIC_URL"):
        Settings.load()
