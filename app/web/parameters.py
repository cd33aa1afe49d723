"""The parameters that many endpoints take, and the kinds of reply that many of them give."""

from collections.abc import Iterator
from io import SEEK_END, BytesIO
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

_CHUNK_BYTES = 2**18


def prefilled_path(description: str, value: object) -> object:
    """Declare a path parameter that Swagger UI fills in with this value."""
    return Path(description=description, openapi_examples={"example": {"value": value}})


# These three are async only so that FastAPI does not give each of them a thread.
async def _request_context(request: Request) -> RequestContext:
    context: RequestContext = request.state.context
    return context


async def _trial_context(
    request: Request, trial: Annotated[Name, prefilled_path("The trial's id.", examples.TRIAL)]
) -> TrialContext:
    request.state.log["trial"] = trial
    context = await _request_context(request)
    return context.trial(trial)


async def _settings(request: Request) -> Settings:
    settings: Settings = request.app.state.settings
    return settings


AppSettings = Annotated[Settings, Depends(_settings)]
Context = Annotated[RequestContext, Depends(_request_context)]
OnTrial = Annotated[TrialContext, Depends(_trial_context)]
Paged = Annotated[Paging, Query()]
StageInPath = Annotated[
    int, Path(ge=1, le=MAX_STAGE_NUMBER, openapi_examples={"example": {"value": 1}})
]


def as_json(stored: str, status: int = 200) -> Response:
    """Send JSON just as it was stored."""
    return Response(stored, status, media_type="application/json")


def created(result: BaseModel | str, is_new: bool) -> Response:
    """Answer 201 if the request stored something new, and otherwise 200, as for a retry."""
    text = result if isinstance(result, str) else result.model_dump_json()
    return as_json(text, 201 if is_new else 200)


def download(file: IO[bytes], media_type: str, name: str) -> Response:
    """Send a finished file and close it."""
    size = file.seek(0, SEEK_END)

    def chunks() -> Iterator[bytes]:
        file.seek(0)
        while chunk := file.read(_CHUNK_BYTES):
            yield chunk

    headers = {
        "Content-Disposition": f'attachment; filename="{quote(name)}"',
        "Content-Length": str(size),
    }
    return StreamingResponse(
        chunks(), headers=headers, media_type=media_type, background=BackgroundTask(file.close)
    )


def download_document(content: bytes, form: DocumentForm, stem: str) -> Response:
    """Send a PDF or a page. A page too is an attachment, or Swagger UI would show its source."""
    if form == "pdf":
        return download(BytesIO(content), "application/pdf", f"{stem}.pdf")
    response = download(BytesIO(content), "text/html", f"{stem}.html")
    response.headers["Content-Security-Policy"] = "default-src 'none'; style-src 'unsafe-inline'"
    return response
