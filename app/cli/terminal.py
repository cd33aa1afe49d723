"""What commands print with: results go to standard output, and all else to standard error."""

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

_EXIT_CODE_REFUSED = 2


def escape_what_streams_cannot_encode() -> None:
    """Make the streams write a JSON escape for any letter that their code page lacks."""
    codecs.register_error("json_escape", _json_escape)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="json_escape")


def _json_escape(error: UnicodeError) -> tuple[str, int]:
    """Give the text to write in place of the bad letters, and the position to go on from."""
    assert isinstance(error, UnicodeEncodeError)
    bad_letters = error.object[error.start : error.end]
    quoted = json.dumps(bad_letters)
    return quoted[1:-1], error.end


def print_json(result: "BaseModel", indent: int | None = None) -> None:
    """Print JSON in ASCII, which reads back the same whichever code page its reader assumes."""
    typer.echo(result.model_dump_json(indent=indent, ensure_ascii=True))


def progress_bar() -> Progress:
    columns = [*Progress.get_default_columns(), MofNCompleteColumn()]
    return Progress(*columns, console=messages)


def save(path: Path, content: bytes) -> None:
    """Write a file, making its folder if need be, and tell the user so."""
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
        raise typer.Exit(_EXIT_CODE_REFUSED) from error
    except Refusal as refusal:
        if refusal.mistakes:
            for mistake in refusal.mistakes:
                messages.print(f"Error: {mistake.field}: {mistake.detail}")
        else:
            messages.print(f"Error: {refusal.detail}")
        raise typer.Exit(_EXIT_CODE_REFUSED) from refusal
