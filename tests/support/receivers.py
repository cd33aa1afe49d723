"""What events are sent to: a webhook's receiver, and a mail server."""

import asyncio
import email
import email.policy
import json
import socketserver
import ssl
import threading
import time
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from typing import get_args

import trustme
from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult
from standardwebhooks import Webhook

from app.common.caller import SERVICE
from app.common.outbound import tls_context
from app.common.settings import Settings
from app.features.events import service
from app.features.events.schemas import WebhookRequest
from app.storage.db.engine import Database
from app.storage.ledger.context import TrialContext
from app.trial.events import EventType
from tests.support.api import ok
from tests.support.loopback import serving
from tests.support.postgres import free_port
from tests.support.process import eventually

RECORD_EVENTS = [
    "outcome.recorded",
    "outcome.corrected",
    "participant.corrected",
    "participant.withdrawn",
]
EVENTS = [kind for kind in get_args(EventType) if kind not in RECORD_EVENTS]


class Inbox:
    """It checks every delivery with the standardwebhooks library."""

    def __init__(self, url=None):
        self.url, self.requests, self.secret, self.id = url, [], None, None
        self.status = lambda event: 204
        self.headers = [("Location", "/elsewhere")]

    def answer(self, request, body):
        status = self.status(json.loads(body))
        self.requests.append((dict(request.headers), body, status))
        return status, self.headers, b""

    def subscribe(self, trial, events=EVENTS, **more):
        made = ok(trial.post("webhooks", url=self.url, events=events, **more), 201)
        self.secret, self.id = made["secret"], made["id"]
        return made

    @property
    def taken(self):
        check = Webhook(self.secret).verify
        return [check(body, headers) for headers, body, status in self.requests if status < 300]

    def once_all_are_in(self, trial):
        eventually(
            lambda: not ok(trial.get("deliveries", status="waiting", to=self.id))["items"], 30
        )
        return [(event["type"], event["data"]) for event in self.taken]


@contextmanager
def inbox(port=0, tls=None):
    with serving((box := Inbox()).answer, port, tls) as url:
        box.url = f"{url}/hook"
        yield box


@contextmanager
def dripping(start, drop, *, pause=0.02, tls=None, speaks_first=False):
    """A server that sends `start`, and then `drop` again and again for 20 s. Gives its port."""

    class Handler(socketserver.BaseRequestHandler):
        def handle(self):
            end = time.monotonic() + 20
            with suppress(OSError):
                line = tls.wrap_socket(self.request, server_side=True) if tls else self.request
                with line:
                    if not speaks_first:
                        line.recv(2**16)
                    line.sendall(start)
                    while not stopping.wait(pause) and time.monotonic() < end:
                        line.sendall(drop)

    stopping = threading.Event()
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,)).start()
        try:
            yield server.server_address[1]
        finally:
            stopping.set()
            server.shutdown()


def subscribe_unserved(trial, events=EVENTS):
    """On a service that may call nobody, so that the deliveries only wait."""
    request = WebhookRequest(url="http://127.0.0.1:1/never-called", events=events)
    with closing(Database(trial.api.database_url)) as database:
        [first, *_] = (
            x for x in ok(trial.api.get("/v1/keys?limit=1000"))["items"] if x["name"] == "first key"
        )
        context = TrialContext(database, replace(SERVICE, id=first["id"]), trial.id)
        return service.add_webhook(context, Settings(outbound_hosts="127.0.0.1"), request)


@contextmanager
def trusted_tls(folder, monkeypatch):
    """A server's context for 127.0.0.1, from an authority that the service is told to trust."""
    authority, context = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    authority.cert_pem.write_to_path(folder / "authority.pem")
    monkeypatch.setenv("SSL_CERT_FILE", str(folder / "authority.pem"))
    tls_context.cache_clear()
    try:
        yield context
    finally:
        tls_context.cache_clear()


class Mailbox:
    def __init__(self):
        self.letters, self.port, self.refused = [], free_port(), set()
        self.sign_ins = 0
        self.answers_to_data = []
        """What to answer the next letters with, before it goes back to taking them."""
        self.is_scanning = False
        """While this is set, a letter that has come gets no answer."""

    @property
    def settings(self):
        return {
            "smtp_host": "127.0.0.1",
            "smtp_port": self.port,
            "smtp_from": "lagwise@unit.example",
        }

    async def handle_RCPT(self, server, session, envelope, address, options):
        if address in self.refused:
            return "550 No such user"
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, server, session, envelope):
        letter = email.message_from_bytes(envelope.content, policy=email.policy.default)
        assert envelope.rcpt_tos == [letter["To"]]
        self.letters.append(letter)
        while self.is_scanning:
            await asyncio.sleep(0.01)
        return self.answers_to_data.pop(0) if self.answers_to_data else "250 OK"

    def to(self, address):
        return [letter for letter in self.letters if letter["To"] == address]

    @contextmanager
    def served(self, password=None, **options):
        def check(server, session, envelope, mechanism, given):
            self.sign_ins += 1
            return AuthResult(success=given.password.decode() == password, handled=False)

        options |= {"authenticator": check, "auth_required": True} if password else {}
        server = Controller(self, "127.0.0.1", self.port, **options)
        server.start()
        try:
            yield self
        finally:
            server.stop()
