"""Reading a request's body as JSON that can mean only one thing."""

import json
import re
from collections.abc import AsyncGenerator
from typing import Any

from fastapi import Request
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import UploadFile

from app.common.errors import BodyTooLarge, InvalidInput, Mistake
from app.common.limits import MAX_JSON_VALUES
from app.common.requests.model import Input
from app.common.strict_json import RepeatedKey, load_json

_CHUNK_BYTES = 2**18
_LARGE_BODY_BYTES = 16_384
_CHARACTERS_AROUND_AN_ERROR = 40
# Slips that people make when they type JSON by hand. Each pattern is tried on the text around the
# error, in which a `|` has been put where the parser stopped.
_ADVICE_BY_SLIP = {
    r"\d,\|\d": "Write decimals with a point: 2.4.",
    r",\s*\|[}\]]|\|,\s*[}\]]": "Remove the comma after the last item.",
    "\\|['\u2018\u2019\u201c\u201d]": 'Use straight double quotes: "like this".',
    r"0\|\d|:\s*\|[^\W\d]": 'Put ids and other text in double quotes: "017".',
    r'\n\s*\|"': "Put a comma at the end of the line before.",
}


class ReceivedRequest(Request):
    """A request whose whole body is already here."""

    def __init__(self, request: Request, spooled: UploadFile, model: type[Input] | None) -> None:
        super().__init__(request.scope, request.receive)
        self._spooled = spooled
        self._model = model

    async def stream(self) -> AsyncGenerator[bytes]:
        while chunk := await self._spooled.read(_CHUNK_BYTES):
            yield chunk
        # Starlette's form parsers take this for the end.
        yield b""

    async def json(self) -> Any:
        body = await self.body()
        if len(body) < _LARGE_BODY_BYTES or self._model is None:
            return parse_json(body)
        # Left to FastAPI, a large body would be checked on the event loop and stall enrolments.
        model = self._model
        return await run_in_threadpool(lambda: model.checked(parse_json(body)))


def parse_json(text: bytes) -> Any:
    """Parse a body, or refuse it in words that say how to mend it."""
    # Counting the marks that can come before a value bounds the work before any is done.
    most_values = text.count(b",") + text.count(b"[") + text.count(b"{")
    if most_values > MAX_JSON_VALUES:
        raise BodyTooLarge(f"A request may hold at most {MAX_JSON_VALUES:,} values. Send less.")
    try:
        return load_json(text)
    except RepeatedKey as repeat:
        detail = "This field is given twice; give it once."
        raise InvalidInput([Mistake((repeat.key,), detail)]) from None
    except json.JSONDecodeError as error:
        advice = _advice_for(error)
        detail = f"This is not JSON, from line {error.lineno}, column {error.colno}. {advice}"
    except UnicodeDecodeError:
        detail = "This is not UTF-8 text. Send JSON encoded as UTF-8."
    except RecursionError:
        detail = "This JSON is nested far deeper than any request needs. See the docs page."
    except ValueError:
        detail = "This JSON holds a number with thousands of digits. Give a shorter one."
    raise InvalidInput([Mistake((), detail)])


def _advice_for(error: json.JSONDecodeError) -> str:
    """Give the advice for a common slip, or else the parser's own message."""
    start = max(error.pos - _CHARACTERS_AROUND_AN_ERROR, 0)
    end = error.pos + _CHARACTERS_AROUND_AN_ERROR
    marked_text = error.doc[start : error.pos] + "|" + error.doc[error.pos : end]
    for slip, advice in _ADVICE_BY_SLIP.items():
        if re.search(slip, marked_text):
            return advice
    return f"{error.msg}."
