"""How commands speak: results on standard output, everything else on standard error."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import typer
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from app.common.errors import CannotStart, Refusal

# Markup and emoji codes are off, so that users' text is printed as it is.
results = Console(markup=False, emoji=False, highlight=False)
messages = Console(stderr=True, markup=False, emoji=False, highlight=False, soft_wrap=True)

REFUSED = 2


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
