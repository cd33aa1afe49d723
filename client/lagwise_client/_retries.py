"""What a reply that is not a success means, and how long to wait before trying again."""

import random
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime

import httpx

from lagwise_client._errors import LagwiseError

# A request that is asked to wait longer than this gives up at once.
LONGEST_WAIT = 60.0
_FIRST_BACKOFF = 0.5
_LONGEST_BACKOFF = 8.0
# These come with a status that usually passes, but trying again would not help.
_LASTING_CODES = ("too-many-bad-keys", "database-rejected", "redcap-unavailable", "redcap-banned")
# The code of a reply that is not a problem document, and so came from a proxy or another program.
_NOT_FROM_LAGWISE = "unexpected-reply"
# Drawing from the shared generator would disturb a program that has seeded it.
_jitter = random.SystemRandom()


@dataclass(frozen=True)
class Failure:
    """One attempt that did not succeed."""

    words: str
    may_be_stored: bool
    is_worth_retrying: bool = True
    refusal: LagwiseError | None = None
    retry_after: float = 0.0

    @property
    def judges_the_request(self) -> bool:
        """Say whether Lagwise compared the request with what it holds, and then refused it.

        Had an earlier attempt been stored, Lagwise would have answered with that one's result.
        """
        if self.refusal is None or self.refusal.code == _NOT_FROM_LAGWISE:
            return False
        return self.refusal.status in (404, 409, 422)


def failure_to_answer(error: httpx.RequestError) -> Failure:
    never_sent = isinstance(error, httpx.ConnectError | httpx.ConnectTimeout | httpx.PoolTimeout)
    return Failure(f"{type(error).__name__}: {error}", may_be_stored=not never_sent)


def failure_in(reply: httpx.Response) -> Failure:
    refusal = _refusal_in(reply)
    words = str(refusal)
    wait = _seconds_asked_for(reply.headers.get("Retry-After", ""))
    is_lasting = refusal.code in _LASTING_CODES
    if reply.is_server_error and not is_lasting:
        # The service may have failed after its commit, or a proxy may have lost the reply.
        return Failure(words, may_be_stored=True, retry_after=wait)
    return Failure(
        words,
        may_be_stored=False,
        is_worth_retrying=reply.status_code in (408, 429) and not is_lasting,
        refusal=refusal,
        retry_after=wait,
    )


def seconds_to_wait(failure: Failure, retries_so_far: int) -> float:
    """Back off exponentially, with jitter so that many clients do not come back together."""
    backoff = min(_FIRST_BACKOFF * 2 ** min(retries_so_far, 10), _LONGEST_BACKOFF)
    return failure.retry_after + _jitter.uniform(backoff / 2, backoff)


def _refusal_in(reply: httpx.Response) -> LagwiseError:
    if reply.headers.get("Content-Type", "").startswith("application/problem+json"):
        with suppress(ValueError, KeyError, TypeError):
            problem = reply.json()
            return LagwiseError(
                status=reply.status_code,
                code=problem["code"],
                detail=problem["detail"],
                errors=problem.get("errors") or [],
                request_id=problem.get("request_id"),
            )
    # The body is not quoted, since a proxy's error page may repeat the request's headers.
    detail = "The reply is not from Lagwise. Check the address, and any proxy on the way."
    if reply.is_redirect:
        detail = "The address redirects, which is never followed. Give the final address."
    return LagwiseError(reply.status_code, _NOT_FROM_LAGWISE, detail)


def _seconds_asked_for(retry_after: str) -> float:
    """Read Retry-After, which holds seconds or a date."""
    if retry_after.isdecimal():
        return float(retry_after)
    try:
        return max((parsedate_to_datetime(retry_after) - datetime.now(UTC)).total_seconds(), 0)
    except (ValueError, TypeError, OverflowError):
        return 0
