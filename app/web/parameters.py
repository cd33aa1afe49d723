"""What endpoints are given, and the replies that they share."""

from collections.abc import Iterator
from io import BytesIO
from typing import IO, Annotated
from urllib.parse import quote

from fastapi import Depends, Path, Query, Request, Response
from fastapi.responses import StreamingResponse
from pydantic import BaseModel
from starlette.background import BackgroundTask

from app.common import examples
from app.common.limits import MAX_STAGE_NUMBER
from app.common.paging import Paging
from app.common.requests.text import Name
from app.common.settings import Settings
from app.formats.documents.rendering import DocumentForm
from app.storage.ledger.context import RequestContext, TrialContext

_CHUNK = 2**18


def prefilled(description: str, value: object) -> object:
    """A path parameter that Swagger UI fills in."""
    return Path(description=description, openapi_examples={"example": {"value": value}})


async def _context(request: Request) -> RequestContext:
    context: RequestContext = request.state.context
    return context


async def _trial_context(
    request: Request, trial: Annotated[Name, prefilled("The trial's id.", examples.TRIAL)]
) -> TrialContext:
    request.state.log["trial"] = trial
    return (await _context(request)).trial(trial)


async def _settings(request: Request) -> Settings:
    settings: Settings = request.app.state.settings
    return settings


Configured = Annotated[Settings, Depends(_settings)]
Context = Annotated[RequestContext, Depends(_context)]
OnTrial = Annotated[TrialContext, Depends(_trial_context)]
Paged = Annotated[Paging, Query()]
StageInPath = Annotated[
    int, Path(ge=1, le=MAX_STAGE_NUMBER, openapi_examples={"example": {"value": 1}})
]


def as_json(stored: str, status: int = 200) -> Response:
    """JSON that goes out just as it was stored."""
    return Response(stored, status, media_type="application/json")


def created(result: BaseModel | str, is_new: bool) -> Response:
    text = result if isinstance(result, str) else result.model_dump_json()
    return as_json(text, 201 if is_new else 200)


def download(file: IO[bytes], media_type: str, name: str) -> Response:
    """Send a finished file and close it."""
    size = file.seek(0, 2)

    def chunks() -> Iterator[bytes]:
        file.seek(0)
        while chunk := file.read(_CHUNK):
            yield chunk

    headers = {
        "Content-Disposition": f'attachment; filename="{quote(name)}"',
        "Content-Length": str(size),
    }
    return StreamingResponse(chunks(), 200, headers, media_type, BackgroundTask(file.close))


def download_document(content: bytes, form: DocumentForm, stem: str) -> Response:
    """A page too is an attachment, so that Swagger UI offers the file and not its source."""
    if form == "pdf":
        return download(BytesIO(content), "application/pdf", f"{stem}.pdf")
    response = download(BytesIO(content), "text/html", f"{stem}.html")
    response.headers["Content-Security-Policy"] = "default-src 'none'; style-src 'unsafe-inline'"
    return response
