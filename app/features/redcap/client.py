"""Calls to REDCap's API.

Whatever goes wrong is put in our own words, which hold no token and no value from a record.
"""

import json
import threading
import time
from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime, timedelta
from urllib.parse import urlsplit

import httpx

from app.common.errors import RedcapBanned, RedcapUnavailable
from app.common.outbound import failure_words
from app.common.wording import listed
from app.features.redcap.finding import FindingCode
from app.features.redcap.mapping import GROUP

ApiRow = dict[str, str]
"""One row of an export or an import, with every value as text."""

SECONDS_TO_WAIT = 90.0
LARGEST_REPLY = 64 * 2**20
# REDCap bans an address at 600 requests a minute. Each process keeps to a fifth of that.
SECONDS_A_REQUEST = 0.5
_REQUESTS_IN_A_BURST = 20
_LONGEST_PAUSE_SECONDS = 3_600
_LONGEST_QUOTED_ERROR = 200
_WORDS_OF_A_BAN = b"has been banned"
BANNED_MESSAGE = (
    "REDCap has banned this service's address for too many requests, so nothing more is sent. Ask "
    "its administrator to lift the ban. Then ask for a read of a trial that is linked to it, and "
    "say that the ban is lifted."
)

# For each server, the time by which the requests so far would be over at the steady pace.
_paced_until: dict[str, float] = defaultdict(float)
_pacing_lock = threading.Lock()


class WriteRefused(Exception):
    """REDCap stored nothing of an import. Its own words may repeat an arm, so they are dropped."""

    def __init__(self, code: FindingCode) -> None:
        super().__init__(code)
        self.code = code


class RedcapThrottled(RedcapUnavailable):
    """A gateway in front of REDCap asks for fewer requests. Unlike a ban, that passes by itself."""

    def __init__(self, retry_after: str) -> None:
        super().__init__("REDCap's server is getting too many requests, and has asked for a pause.")
        seconds = float(retry_after) if retry_after.isascii() and retry_after.isdigit() else 0
        self.pause = timedelta(seconds=min(seconds, _LONGEST_PAUSE_SECONDS))


class RedcapClient:
    def __init__(self, http: httpx.Client, url: str, token: str) -> None:
        self._http = http
        self._url = url
        self._token = token

    def project(self) -> ApiRow:
        """Export the project's id, title and settings."""
        body = self._export("project")
        if isinstance(body, dict):
            body = [body]
        return _checked_rows(body, ["project_id"], at_least=1)[0]

    def dictionary(self) -> list[ApiRow]:
        """Export the data dictionary, which has a row for each field."""
        body = self._export("metadata")
        return _checked_rows(body, ["field_name", "form_name", "field_type"], at_least=1)

    def forms_by_event(self) -> list[ApiRow]:
        return _checked_rows(self._export("formEventMapping"), ["unique_event_name", "form"])

    def repeating_forms(self) -> list[ApiRow] | None:
        """Export the forms and events that repeat, or give None if REDCap refuses."""
        return self._export_if_allowed("repeatingFormsEvents", ["form_name"])

    def groups(self) -> list[ApiRow] | None:
        """Export the data access groups, or give None if REDCap refuses."""
        return self._export_if_allowed("dag", ["unique_group_name", "data_access_group_name"])

    def group_by_record(
        self, id_field: str, changed_since: datetime | None = None
    ) -> dict[str, str]:
        """List the records' names, each with its data access group or a blank."""
        options = {"exportDataAccessGroups": "true"}
        if changed_since:
            options["dateRangeBegin"] = f"{changed_since:%Y-%m-%d %H:%M:%S}"
        rows = self._export_records([id_field], options)
        return {row[id_field]: row.get(GROUP, "") for row in rows}

    def records(self, fields: Sequence[str], names: Sequence[str]) -> list[ApiRow]:
        """Export these fields of the named records. The first field must be the record's name."""
        options = {"exportDataAccessGroups": "true", **_array_parameter("records", names)}
        return self._export_records(fields, options)

    def write(self, rows: Sequence[ApiRow]) -> None:
        """Import rows, only of records that were just read: an unknown name makes a new record."""
        options = {
            "type": "flat",
            "overwriteBehavior": "normal",
            "returnContent": "count",
            "data": json.dumps(rows),
        }
        status, body = self._post("record", options)
        if status == 403:
            raise WriteRefused("write-not-allowed")
        if status == 400 or (status == 200 and _has_key(body, "error")):
            is_locked = "locked" in str(body).lower()
            raise WriteRefused("write-locked" if is_locked else "write-refused")
        if status != 200 or not _has_key(body, "count"):
            raise _unexpected_reply(status)

    def may_write(self) -> bool:
        """Find out whether the token may import, by importing no rows."""
        status, _ = self._post("record", {"type": "flat", "data": "[]"})
        return status != 403

    def _export_if_allowed(self, content: str, columns: Sequence[str]) -> list[ApiRow] | None:
        """Give None if REDCap refuses, as it does for a token without the right for this."""
        status, body = self._post(content, {})
        if status >= 500:
            raise _unexpected_reply(status)
        if status != 200:
            return None
        try:
            return _checked_rows(body, columns)
        except RedcapUnavailable:
            return None

    def _export_records(self, fields: Sequence[str], options: dict[str, str]) -> list[ApiRow]:
        shape = {"type": "flat", "rawOrLabel": "raw", **_array_parameter("fields", fields)}
        id_field = fields[0]
        return _checked_rows(self._export("record", shape | options), [id_field])

    def _export(self, content: str, options: dict[str, str] | None = None) -> object:
        status, body = self._post(content, options or {})
        if status == 403:
            raise RedcapUnavailable(
                "REDCap refused the token. Check it, and that its user has the API Export right."
            )
        if isinstance(body, dict) and "error" in body:
            words = _storable_text(body["error"]).replace(self._token, "TOKEN")
            raise RedcapUnavailable(
                f"REDCap refused to export, and said: {words[:_LONGEST_QUOTED_ERROR]}"
            )
        if status != 200 or body is None:
            raise _unexpected_reply(status)
        return body

    def _post(self, content: str, options: dict[str, str]) -> tuple[int, object]:
        """Send one request. Give the reply's status, and its JSON or None."""
        _wait_for_a_turn(self._url)
        form = {"token": self._token, "content": content, "format": "json", "returnFormat": "json"}
        try:
            reply = self._http.post(self._url, data=form | options)
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            raise RedcapUnavailable(f"REDCap could not be read. {failure_words(error)}") from None
        if reply.status_code == 429:
            single_spaced = b" ".join(reply.content.lower().split())
            if _WORDS_OF_A_BAN in single_spaced:
                raise RedcapBanned(BANNED_MESSAGE)
            raise RedcapThrottled(reply.headers.get("Retry-After", ""))
        try:
            return reply.status_code, json.loads(reply.content)
        except (ValueError, RecursionError):
            return reply.status_code, None


def server_of(url: str) -> str:
    return urlsplit(url).netloc.lower()


def _wait_for_a_turn(url: str) -> None:
    """Let a burst of requests to one server go at once, and hold the rest to the steady pace."""
    with _pacing_lock:
        now = time.monotonic()
        server = server_of(url)
        _paced_until[server] = max(_paced_until[server], now) + SECONDS_A_REQUEST
        wait = _paced_until[server] - now - _REQUESTS_IN_A_BURST * SECONDS_A_REQUEST
    time.sleep(max(wait, 0))


def _array_parameter(name: str, items: Sequence[str]) -> dict[str, str]:
    """Spell a list as REDCap takes it in a form: `fields[0]`, `fields[1]` and so on."""
    return {f"{name}[{index}]": item for index, item in enumerate(items)}


def _has_key(body: object, key: str) -> bool:
    return isinstance(body, dict) and key in body


def _checked_rows(body: object, columns: Sequence[str], *, at_least: int = 0) -> list[ApiRow]:
    """Give a reply's rows as text. Refuse it unless it is a list of rows with these columns."""
    if not isinstance(body, list) or len(body) < at_least:
        raise _lacking_columns(columns)
    required = set(columns)
    rows = []
    for row in body:
        if not (isinstance(row, dict) and required <= row.keys()):
            raise _lacking_columns(columns)
        rows.append({name: _storable_text(value) for name, value in row.items()})
    return rows


def _storable_text(value: object) -> str:
    """Give text that either database can store, with "?" for a lone surrogate or a NUL."""
    text = "" if value is None else str(value)
    return text.encode(errors="replace").decode().replace("\0", "?")


def _lacking_columns(columns: Sequence[str]) -> RedcapUnavailable:
    return RedcapUnavailable(
        f"REDCap's answer lacks {listed(map(repr, columns))}. Check the URL, and give the "
        "token's user the right to export the full data set."
    )


def _unexpected_reply(status: int) -> RedcapUnavailable:
    what = "a redirect, which is never followed" if 300 <= status < 400 else "not its usual answer"
    return RedcapUnavailable(
        f"REDCap answered {status}, and that is {what}. If this lasts, check that the URL is the "
        "API's own, which ends in /api/."
    )
