"""The one HTTP client with which Lagwise calls other systems."""

import ssl
import time
from functools import cache

import httpx

from app import __version__
from app.common.addresses import host_of, is_loopback


class ReplyTooLong(httpx.TransportError):
    """In bytes or in time."""


def outbound_client(url: str, seconds: float) -> httpx.Client:
    """For an address that `why_not_callable` passes. Loopback is never reached by a proxy."""
    return httpx.Client(
        timeout=httpx.Timeout(seconds, connect=min(seconds, 5)),
        follow_redirects=False,
        verify=tls_context(),
        trust_env=not is_loopback(host_of(url)),
        headers={"User-Agent": f"Lagwise/{__version__}", "Accept-Encoding": "identity"},
    )


@cache
def tls_context() -> ssl.SSLContext:
    """It trusts what the system does, or what SSL_CERT_FILE names."""
    return ssl.create_default_context()


def limited_body(reply: httpx.Response, most_bytes: int, seconds: float) -> bytes:
    """httpx limits each wait, but not a reply that trickles in for ever."""
    body, deadline = bytearray(), time.monotonic() + seconds
    for chunk in reply.iter_bytes():
        body += chunk
        if len(body) > most_bytes or time.monotonic() > deadline:
            raise ReplyTooLong("")
    return bytes(body)


def failure_words(error: Exception) -> str:
    """Ours, since the error's own can quote an address, a secret or the other side's reply."""
    cause: BaseException | None = error
    while cause and not isinstance(cause, ssl.SSLError):
        cause = cause.__cause__ or cause.__context__
    if isinstance(cause, ssl.SSLCertVerificationError):
        return "Its certificate is not trusted, or is for another host."
    if cause:
        return "No TLS connection could be made."
    if isinstance(error, httpx.TimeoutException | TimeoutError):
        return "It did not answer in time."
    if isinstance(error, ReplyTooLong):
        return "Its answer was too long or too slow."
    return "It could not be reached, or it closed the connection."
