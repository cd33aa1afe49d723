"""A connection to the unit's mail server, on which every exchange has a deadline."""

import io
import smtplib
import socket
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from email.message import EmailMessage
from typing import Any

from app.common.deadline import CallDeadline
from app.common.outbound import ReplyTooLong, tls_context
from app.common.settings import Settings

_SECONDS_TO_CONNECT = 15
_SECONDS_TO_ANSWER = 60
# RFC 5321, 4.5.3.2.6. A server that is still scanning a letter will deliver it even if we hang up,
# so giving up early sends it twice.
_SECONDS_AFTER_DATA = 600
_SECONDS_TO_QUIT = 5
_DEFAULT_PORTS = {"starttls": 587, "tls": 465, "none": 25}
_MAX_BYTES_READ = 2**20

# SMTP reply codes.
_SERVICE_READY = 220
_WRONG_PASSWORD = 535


class _LimitedReader(io.BufferedReader):
    """A limit on all that a server says on one connection.

    smtplib limits the length of a line, but not how many lines come.
    """

    bytes_read = 0

    def readline(self, size: int | None = -1, /) -> bytes:
        line = super().readline(size)
        self.bytes_read += len(line)
        if self.bytes_read > _MAX_BYTES_READ:
            raise ReplyTooLong("")
        return line


class MailServer(smtplib.SMTP):
    """smtplib's client, with deadlines and a limit on what it reads."""

    def __init__(self, settings: Settings, deadline: CallDeadline) -> None:
        super().__init__()
        self._settings = settings
        self._deadline = deadline
        # smtplib checks the certificate against this name.
        self._host = str(settings.smtp_host)

    def open(self) -> None:
        """Connect, and then start TLS and sign in if the settings ask for that."""
        settings = self._settings
        port = settings.smtp_port or _DEFAULT_PORTS[settings.smtp_security]
        with self._deadline.within(_SECONDS_TO_ANSWER):
            code, greeting = self.connect(self._host, port)
            if code != _SERVICE_READY:
                raise smtplib.SMTPConnectError(code, greeting)
            if settings.smtp_security == "starttls":
                self.starttls(context=tls_context())
            if settings.smtp_user and settings.smtp_password:
                self._sign_in(settings.smtp_user, settings.smtp_password.get_secret_value())

    def send_letter(self, letter: EmailMessage) -> None:
        with self._deadline.within(_SECONDS_TO_ANSWER):
            self.send_message(letter)

    def data(self, msg: Any) -> tuple[int, bytes]:
        """Allow more time for the letter's content, which smtplib sends through this."""
        self._deadline.restart(_SECONDS_AFTER_DATA)
        return super().data(msg)

    def getreply(self) -> tuple[int, bytes]:
        """Put our reader in place before smtplib, which reads every reply here, makes its own."""
        if self.file is None and self.sock is not None:
            self.file = _LimitedReader(self.sock.makefile("rb", buffering=0))
        return super().getreply()

    def _get_socket(self, host: str, port: int, _timeout: object) -> socket.socket:
        """Open a socket that the deadline can cut off. smtplib calls this to connect."""
        connection = socket.create_connection((host, port), _SECONDS_TO_CONNECT)
        connection.settimeout(_SECONDS_AFTER_DATA)
        self._deadline.watch(connection)
        if self._settings.smtp_security == "tls":
            return tls_context().wrap_socket(connection, server_hostname=host)
        return connection

    def _sign_in(self, user: str, password: str) -> None:
        """Sign in as `login` does, but try a wrong password once, and not once for each method."""
        self.ehlo_or_helo_if_needed()
        self.user = user
        self.password = password
        offered = self.esmtp_features.get("auth", "").upper().split()
        methods: dict[str, Any] = {
            "PLAIN": self.auth_plain,
            "LOGIN": self.auth_login,
            "CRAM-MD5": self.auth_cram_md5,
        }
        failure: smtplib.SMTPException = smtplib.SMTPNotSupportedError()
        for name, method in methods.items():
            if name not in offered:
                continue
            try:
                self.auth(name, method)
            except smtplib.SMTPAuthenticationError as error:
                if error.smtp_code == _WRONG_PASSWORD:
                    raise
                failure = error
            else:
                return
        raise failure


@contextmanager
def mail_server(settings: Settings) -> Iterator[MailServer]:
    """Give an open connection. A failure to say goodbye is ignored, as the letters have gone."""
    with closing(CallDeadline()) as deadline, closing(MailServer(settings, deadline)) as server:
        server.open()
        yield server
        with suppress(OSError, ReplyTooLong), deadline.within(_SECONDS_TO_QUIT):
            server.quit()
