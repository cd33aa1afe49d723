"""Taking in a whole body before any work begins, so that a slow sender holds nobody up."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from tempfile import SpooledTemporaryFile
from typing import BinaryIO, cast

from fastapi import Request
from starlette.datastructures import UploadFile
from starlette.requests import ClientDisconnect

from app.common import limits
from app.common.errors import BodyTooLarge, RequestTimeout

_BYTES_IN_MEMORY = 2**16


@asynccontextmanager
async def spooled_body(request: Request, limit: int) -> AsyncIterator[UploadFile]:
    """Receive a whole body. Unless it is small it waits on disk, so many cannot fill the memory."""
    _require_within(int(request.headers.get("content-length", 0)), limit)
    with SpooledTemporaryFile(_BYTES_IN_MEMORY) as file:
        # The wrapper keeps the disk's work off the event loop.
        body = UploadFile(cast(BinaryIO, file))
        try:
            await _receive(request, body, limit)
        except TimeoutError:
            raise RequestTimeout(
                f"The request stopped arriving for {limits.MAX_SILENCE_SECONDS} s, or came slower "
                f"than {limits.MIN_BYTES_A_SECOND} bytes a second. Nothing was stored. Check your "
                "connection, and send it again."
            ) from None
        file.seek(0)
        yield body


async def _receive(request: Request, body: UploadFile, limit: int) -> None:
    """Write the body as it arrives, and raise `TimeoutError` if its sender is too slow.

    Each byte earns its sender time, but no more than the longest silence can be saved up.
    """
    loop = asyncio.get_running_loop()
    bytes_received = 0
    seconds_left: float = limits.MAX_SILENCE_SECONDS
    has_more = True
    while has_more:
        # Only the wait for the sender counts against them, not the wait for our own disk.
        asked_at = loop.time()
        async with asyncio.timeout(seconds_left):
            message = await request.receive()
        if message["type"] == "http.disconnect":
            raise ClientDisconnect
        chunk = message.get("body", b"")
        has_more = message.get("more_body", False)
        bytes_received += len(chunk)
        _require_within(bytes_received, limit)

        waited = loop.time() - asked_at
        earned = len(chunk) / limits.MIN_BYTES_A_SECOND
        seconds_left = min(seconds_left - waited + earned, limits.MAX_SILENCE_SECONDS)
        await body.write(chunk)


def _require_within(size: int, limit: int) -> None:
    if size > limit:
        raise BodyTooLarge(f"This request may hold at most {limit // 2**20} MiB. Send less.")
