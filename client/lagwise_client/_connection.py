"""Sends a request until it has a sure answer, and follows the pages of a list."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import count
from time import sleep
from typing import Any, Literal, Self

import httpx

from lagwise_client._encoding import as_json, as_person_header, as_query
from lagwise_client._errors import ResultUnknown
from lagwise_client._replies import Json
from lagwise_client._retries import (
    LONGEST_WAIT,
    Failure,
    failure_in,
    failure_to_answer,
    seconds_to_wait,
)

PAGE_SIZE = 1000
_SECONDS_TO_CONNECT = 10
_Content = Literal["json", "file", "either"]


@dataclass(frozen=True)
class Connection:
    http: httpx.Client
    url: str
    key: str = field(repr=False)
    timeout: float
    retries: int
    person: bytes | None = None

    def on_behalf_of(self, person: str) -> Self:
        return replace(self, person=as_person_header(person))

    def get(self, path: str, **query: object) -> Json:
        reply: Json = self.send("GET", path, query=query, repeatable=True)
        return reply

    def post(self, path: str, body: Mapping[str, Any], **query: object) -> Json:
        """Send a request that Lagwise recognizes if it comes twice."""
        reply: Json = self.send("POST", path, body=body, query=query, repeatable=True)
        return reply

    def download(self, path: str, **query: object) -> bytes:
        file: bytes = self.send("GET", path, query=query, repeatable=True, gives="file")
        return file

    def pages(self, path: str, query: Mapping[str, object]) -> Iterator[Json]:
        query = {"limit": PAGE_SIZE, **query}
        while True:
            page: Json = self.send("GET", path, query=query, repeatable=True)
            yield page
            if page["next"] is None:
                return
            query["cursor"] = page["next"]

    def items(self, path: str, query: Mapping[str, object]) -> Iterator[Json]:
        for page in self.pages(path, query):
            yield from page["items"]

    def send(
        self,
        method: str,
        path: str,
        *,
        repeatable: bool,
        body: object = None,
        query: Mapping[str, object] | None = None,
        file: tuple[str, bytes] | None = None,
        form: Mapping[str, str] | None = None,
        gives: _Content = "json",
    ) -> Any:
        """Give the reply's JSON, or its bytes if it is a file."""
        if not path.startswith("/"):
            raise ValueError("Give a path that starts with a slash, such as /v1/keys.")
        request = self.http.build_request(
            method,
            httpx.URL(self.url + path).copy_merge_params(as_query(query or {})),
            headers=self._headers(has_json=body is not None),
            content=None if body is None else as_json(body),
            files={"file": file} if file else None,
            data=form,
            timeout=httpx.Timeout(self.timeout, connect=min(self.timeout, _SECONDS_TO_CONNECT)),
        )
        failures = []
        for retries_so_far in count():
            answer = self._attempt(request, gives)
            if not isinstance(answer, Failure):
                return answer
            failures.append(answer)
            is_safe = repeatable or not answer.may_be_stored
            has_patience = retries_so_far < self.retries and answer.retry_after <= LONGEST_WAIT
            if not (answer.is_worth_retrying and is_safe and has_patience):
                break
            sleep(seconds_to_wait(answer, retries_so_far))
        raise _error_after(failures, method, f"{self.url}{path}", repeatable=repeatable)

    def _headers(self, *, has_json: bool) -> dict[bytes, bytes]:
        headers = {b"Authorization": f"Bearer {self.key}".encode()}
        if has_json:
            headers[b"Content-Type"] = b"application/json"
        if self.person:
            headers[b"On-Behalf-Of"] = self.person
        return headers

    def _attempt(self, request: httpx.Request, gives: _Content) -> Any:
        """Give the reply's content, or a `Failure`."""
        try:
            reply = self.http.send(request, follow_redirects=False)
        except httpx.RequestError as error:
            return failure_to_answer(error)
        if not reply.is_success:
            return failure_in(reply)
        is_json = reply.headers.get("Content-Type", "").startswith("application/json")
        # Only a GET ever gives a file, so a change that gets a page was answered by someone else.
        if gives == "file" or (gives == "either" and request.method == "GET" and not is_json):
            return reply.content
        try:
            return reply.json()
        except ValueError:
            return Failure("The reply is not JSON", may_be_stored=True)


def _error_after(failures: list[Failure], method: str, url: str, *, repeatable: bool) -> Exception:
    """Give a refusal only if it is sure that no attempt was stored."""
    last = failures[-1]
    may_be_stored = method != "GET" and any(failure.may_be_stored for failure in failures)
    if last.refusal and (last.judges_the_request or not may_be_stored):
        return last.refusal
    if not may_be_stored:
        advice = "Nothing was changed. Send the same request again later."
    elif repeatable:
        advice = "The result is unknown. Send the same request again, which is safe."
    else:
        advice = "The result is unknown. Look whether it was stored before you send it again."
    return ResultUnknown(
        f"{method} {url} got no sure answer. {advice} Attempt {len(failures)} ended with: "
        f"{last.words}"
    )
