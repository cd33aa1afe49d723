"""Reading a request's body: within a size, and as JSON that can mean only one thing."""

import json
import re
from collections.abc import AsyncGenerator
from typing import Any

from fastapi import Request
from starlette.concurrency import run_in_threadpool

from app.common.errors import BodyTooLarge, InvalidInput, Mistake
from app.common.limits import MAX_JSON_VALUES
from app.common.requests.model import Input
from app.common.strict_json import RepeatedKey, load_json

_QUICK_BYTES = 16_384
# What people type by hand; `|` stands where the parser stopped.
_SLIPS = {
    r"\d,\|\d": "Write decimals with a point: 2.4.",
    r",\s*\|[}\]]|\|,\s*[}\]]": "Remove the comma after the last item.",
    "\\|['\u2018\u2019\u201c\u201d]": 'Use straight double quotes: "like this".',
    r"0\|\d|:\s*\|[^\W\d]": 'Put ids and other text in double quotes: "017".',
    r'\n\s*\|"': "Put a comma at the end of the line before.",
}


class BoundedRequest(Request):
    def __init__(self, request: Request, limit: int, model: type[Input] | None) -> None:
        super().__init__(request.scope, request.receive)
        self._limit, self._model = limit, model
        if int(request.headers.get("content-length", 0)) > limit:
            raise self._too_large()

    async def stream(self) -> AsyncGenerator[bytes]:
        received = 0
        async for chunk in super().stream():
            received += len(chunk)
            if received > self._limit:
                raise self._too_large()
            yield chunk

    async def json(self) -> Any:
        body = await self.body()
        if len(body) < _QUICK_BYTES or self._model is None:
            return parse_json(body)
        # Left to FastAPI, a large body would be checked on the event loop and stall enrolments.
        model = self._model
        return await run_in_threadpool(lambda: model.checked(parse_json(body)))

    def _too_large(self) -> BodyTooLarge:
        return BodyTooLarge(f"This request may hold at most {self._limit // 2**20} MiB. Send less.")


def parse_json(text: bytes) -> Any:
    if sum(map(text.count, (b",", b"[", b"{"))) > MAX_JSON_VALUES:
        raise BodyTooLarge(f"A request may hold at most {MAX_JSON_VALUES:,} values. Send less.")
    try:
        return load_json(text)
    except RepeatedKey as repeat:
        detail = "This field is given twice; give it once."
        raise InvalidInput([Mistake((repeat.key,), detail)]) from None
    except json.JSONDecodeError as error:
        detail = f"This is not JSON, from line {error.lineno}, column {error.colno}. {_cure(error)}"
    except UnicodeDecodeError:
        detail = "This is not UTF-8 text. Send JSON encoded as UTF-8."
    except RecursionError:
        detail = "This JSON is nested far deeper than any request needs. See /docs for its shape."
    except ValueError:
        detail = "This JSON holds a number with thousands of digits. Give a shorter one."
    raise InvalidInput([Mistake((), detail)])


def _cure(error: json.JSONDecodeError) -> str:
    before, after = (
        error.doc[max(error.pos - 40, 0) : error.pos],
        error.doc[error.pos : error.pos + 40],
    )
    near = f"{before}|{after}"
    return next((cure for slip, cure in _SLIPS.items() if re.search(slip, near)), f"{error.msg}.")
