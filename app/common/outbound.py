"""The one HTTP client with which Lagwise calls other systems.

Its transport gives every call a deadline, and a limit on the reply's size once decoded. So both
hold however a caller sends the request or reads the reply.
"""

import os
import ssl
import zlib
from collections.abc import Iterator
from contextlib import closing
from functools import cache
from typing import Any

import httpx

from app import __version__
from app.common.deadline import CallDeadline
from app.common.proxies import configured_proxy, proxy_for

_SECONDS_TO_CONNECT = 5
_MAX_ENCODINGS = 3
# These are the values of zlib's `wbits` to try for each encoding, which say what header to expect.
# Some servers send deflate with no header.
_ZLIB_WBITS = {
    "gzip": [zlib.MAX_WBITS | 16],
    "x-gzip": [zlib.MAX_WBITS | 16],
    "deflate": [zlib.MAX_WBITS, -zlib.MAX_WBITS],
}


class ReplyTooLong(httpx.TransportError):
    """The reply has more bytes than the call allows, as it was sent or once decoded."""


class ProxyUnreachable(httpx.TransportError):
    """No connection could be made to the proxy, so the other system was never tried."""


def outbound_client(*, seconds: float, most_bytes: int) -> httpx.Client:
    """Make a client for one thread, and for addresses that `why_not_callable` passes.

    Each call may take so many seconds in all, and its reply may have so many bytes once decoded.
    """
    return httpx.Client(
        transport=_BoundedTransport(seconds, most_bytes),
        timeout=httpx.Timeout(seconds, connect=min(seconds, _SECONDS_TO_CONNECT)),
        follow_redirects=False,
        trust_env=False,
        headers={"User-Agent": f"Lagwise/{__version__}", "Accept-Encoding": "identity"},
    )


class _BoundedTransport(httpx.BaseTransport):
    """A transport that holds each call to a deadline, and each reply to a size.

    It keeps one connection at a time, so that the deadline always knows which to cut.
    """

    def __init__(self, seconds: float, most_bytes: int) -> None:
        self._seconds = seconds
        self._most_bytes = most_bytes
        self._deadline = CallDeadline()
        self._proxy: str | None = None
        self._transport: httpx.HTTPTransport | None = None

    def handle_request(self, request: httpx.Request) -> httpx.Response:
        transport = self._transport_for(request.url)
        request.extensions["trace"] = self._on_trace_event
        reply = None
        body: httpx.SyncByteStream
        try:
            with self._deadline.within(self._seconds):
                reply = transport.handle_request(request)
                with closing(reply):
                    body = httpx.ByteStream(_read_body(reply, self._most_bytes))
        except (httpx.RequestError, TimeoutError) as error:
            self.close()
            failure = error if isinstance(error, httpx.RequestError) else httpx.ReadTimeout("")
            if reply is None:
                raise failure from error.__cause__
            body = _FailedBody(failure)
        # Without this header httpx decodes nothing more, which it would do with no limit.
        reply.headers.pop("content-encoding", None)
        return httpx.Response(reply.status_code, headers=reply.headers, stream=body)

    def close(self) -> None:
        self._deadline.close()
        if self._transport is not None:
            self._transport.close()
        self._transport = None

    def _transport_for(self, url: httpx.URL) -> httpx.HTTPTransport:
        proxy = proxy_for(url.host, url.port or 443)
        if self._transport is None or proxy != self._proxy:
            self.close()
            self._proxy = proxy
            self._transport = _new_transport(proxy)
        return self._transport

    def _on_trace_event(self, step: str, details: dict[str, Any]) -> None:
        """Watch each new connection, and tell a proxy's failure to connect from the host's.

        httpcore calls this at each step of a request.
        """
        if step.endswith("connect_tcp.complete"):
            self._deadline.watch(details["return_value"].get_extra_info("socket"))
        elif step.endswith("connect_tcp.failed") and self._proxy:
            raise ProxyUnreachable("")


class _FailedBody(httpx.SyncByteStream):
    """The body of a reply that could not be read.

    It raises the failure only when it is read, so a caller who needs just the status gets that.
    """

    def __init__(self, failure: httpx.RequestError) -> None:
        self._failure = failure

    def __iter__(self) -> Iterator[bytes]:
        raise self._failure


def _new_transport(proxy: str | None) -> httpx.HTTPTransport:
    limits = httpx.Limits(max_connections=1)
    return httpx.HTTPTransport(verify=tls_context(), proxy=proxy, limits=limits)


def _read_body(reply: httpx.Response, most_bytes: int) -> bytes:
    """Read and decompress a reply, and give up as soon as it has too many bytes."""
    received = bytearray()
    for chunk in reply.iter_raw():
        received += chunk
        if len(received) > most_bytes:
            raise ReplyTooLong("")
    declared = reply.headers.get_list("content-encoding", split_commas=True)
    encodings = [name.lower() for name in declared if name.lower() in _ZLIB_WBITS]
    if len(encodings) > _MAX_ENCODINGS:
        raise httpx.DecodingError("")
    body = bytes(received)
    for encoding in reversed(encodings):
        if body:
            body = _decompress(body, encoding, most_bytes)
    return body


def _decompress(compressed: bytes, encoding: str, most_bytes: int) -> bytes:
    for wbits in _ZLIB_WBITS[encoding]:
        decoder = zlib.decompressobj(wbits)
        try:
            decompressed = decoder.decompress(compressed, most_bytes + 1)
        except zlib.error:
            continue
        if len(decompressed) > most_bytes:
            raise ReplyTooLong("")
        if decoder.eof and not decoder.unused_data:
            return decompressed
    raise httpx.DecodingError("")


@cache
def tls_context() -> ssl.SSLContext:
    """Give the TLS settings, which trust the system's certificates or those in SSL_CERT_FILE."""
    return ssl.create_default_context()


def why_certificates_are_unusable() -> str | None:
    """Check SSL_CERT_FILE, since OpenSSL passes over a wrong one in silence."""
    path = os.environ.get("SSL_CERT_FILE")
    if not path:
        return None
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_verify_locations(path)
    except ssl.SSLError:
        reason = "it is not a file of certificates in PEM form"
    except OSError as error:
        reason = str(error.strerror).lower()
    else:
        return None
    return f"SSL_CERT_FILE names {path}, which cannot be used: {reason}. Correct it, or unset it."


def why_proxy_is_unusable() -> str | None:
    """Check the proxy's address without quoting it, since it may hold a password."""
    proxy = configured_proxy()
    if proxy is None:
        return None
    try:
        if httpx.URL(proxy).host:
            _new_transport(proxy).close()
            return None
    except ImportError:
        return "HTTPS_PROXY or ALL_PROXY names a SOCKS proxy. Install socksio, or name an HTTP one."
    except (httpx.InvalidURL, ValueError):
        pass
    return (
        "HTTPS_PROXY or ALL_PROXY is not a proxy's address. Give http://HOST:PORT or "
        "http://USER:PASSWORD@HOST:PORT, with the password percent-encoded."
    )


def failure_words(error: Exception) -> str:
    """Say why a call failed. The error's own words can quote an address, a secret or a reply."""
    if isinstance(error, httpx.TimeoutException | TimeoutError):
        return "It did not answer in time."
    tls_error = _tls_error_behind(error)
    if isinstance(tls_error, ssl.SSLCertVerificationError):
        return "Its certificate is not trusted, or is for another host."
    if tls_error:
        return "No TLS connection could be made."
    if isinstance(error, ProxyUnreachable):
        return "The proxy could not be reached. Ask the operator to check HTTPS_PROXY."
    if isinstance(error, httpx.ProxyError):
        return _proxy_refusal_words(error)
    if isinstance(error, ReplyTooLong):
        return "Its answer was too long."
    if isinstance(error, httpx.DecodingError):
        return "Its answer was compressed in a way that could not be read."
    return "It could not be reached, or it closed the connection."


def _tls_error_behind(error: Exception) -> ssl.SSLError | None:
    """Find a TLS error among this error and those that caused it."""
    cause: BaseException | None = error
    while cause:
        if isinstance(cause, ssl.SSLError):
            return cause
        cause = cause.__cause__ or cause.__context__
    return None


def _proxy_refusal_words(error: httpx.ProxyError) -> str:
    status = str(error).partition(" ")[0]
    if status == "407":
        return (
            "The proxy answered 407: it wants a user name and password that it knows. Ask the "
            "operator to put them in HTTPS_PROXY."
        )
    answer = f"answered {status}" if status.isdigit() else "refused"
    return (
        f"The proxy {answer}, and did not pass the call on. Ask the operator whether it allows "
        "and can reach that host."
    )
