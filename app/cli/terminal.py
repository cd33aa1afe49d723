"""How commands speak: results on standard output, everything else on standard error."""

import codecs
import io
import json
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import typer
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from app.common.errors import CannotStart, Refusal

if TYPE_CHECKING:
    from pydantic import BaseModel

# Markup and emoji codes are off, so that users' text is printed as it is.
results = Console(markup=False, emoji=False, highlight=False)
messages = Console(stderr=True, markup=False, emoji=False, highlight=False, soft_wrap=True)

REFUSED = 2


def escape_what_streams_cannot_encode() -> None:
    """A letter that the code page lacks is written as JSON would write it, and stops nothing."""
    codecs.register_error("json_escape", _json_escape)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="json_escape")


def _json_escape(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return json.dumps(error.object[error.start : error.end])[1:-1], error.end


def print_json(result: "BaseModel", indent: int | None = None) -> None:
    """In ASCII, which reads back the same whichever code page its reader assumes."""
    typer.echo(result.model_dump_json(indent=indent, ensure_ascii=True))


def progress_bar() -> Progress:
    return Progress(*Progress.get_default_columns(), MofNCompleteColumn(), console=messages)


def save(path: Path, content: bytes) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
    except OSError as error:
        raise CannotStart(f"Cannot write {path}: {error.strerror}. Give another path.") from error
    messages.print(f"Wrote {path}")


@contextmanager
def plain_errors() -> Iterator[None]:
    """Turn a refusal into its message and an exit code, with no traceback."""
    try:
        yield
    except CannotStart as error:
        messages.print(f"Error: {error}")
        raise typer.Exit(REFUSED) from error
    except Refusal as refusal:
        lines = [f"{mistake.field}: {mistake.detail}" for mistake in refusal.mistakes]
        for line in lines or [refusal.detail]:
            messages.print(f"Error: {line}")
        raise typer.Exit(REFUSED) from refusal
