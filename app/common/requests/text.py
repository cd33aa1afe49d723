"""Names and free text, and the rule for when two names are the same."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from typing import Annotated

from pydantic import AfterValidator, Field

from app.common.errors import Mistake
from app.common.limits import MAX_NAME_LENGTH, MAX_TEXT_LENGTH

# An invisible character would let one person in under two ids that look alike.
_INVISIBLE = {"Cc", "Cf", "Zl", "Zp"}
_CHOICES_SHOWN = 20
_SLUG = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]*")


def fold(name: str) -> str:
    """What is compared: letter case, outer spaces and the encoding of accents do not count."""
    if name.isascii():
        return name.strip().lower()
    return unicodedata.normalize("NFC", unicodedata.normalize("NFD", name.strip()).casefold())


def choices(names: Sequence[str]) -> str:
    shown = ", ".join(repr(name) for name in names[:_CHOICES_SHOWN])
    hidden = len(names) - _CHOICES_SHOWN
    return f"{shown} and {hidden} more" if hidden > 0 else shown


def repeats(names: Iterable[object]) -> Iterator[Mistake]:
    """A mistake at the position of each name that stands earlier in the list too."""
    seen: set[str] = set()
    for position, name in enumerate(names):
        if not isinstance(name, str):
            continue
        if fold(name) in seen:
            yield Mistake(
                (position,),
                f"{name!r} is given twice; letter case and outer spaces do not tell names apart.",
            )
        seen.add(fold(name))


def _trimmed(text: str, forbidden: Iterable[str]) -> str:
    for character in forbidden:
        raise ValueError(
            f"Remove the control or invisible character U+{ord(character):04X}; "
            "only visible text is allowed."
        )
    if not text.strip():
        raise ValueError("This cannot be blank; give at least one visible character.")
    return text.strip()


def _name(text: str) -> str:
    suspects = "" if text.isprintable() else text
    return _trimmed(text, (c for c in suspects if unicodedata.category(c) in _INVISIBLE))


def _prose(text: str) -> str:
    return _trimmed(
        text, (c for c in text if unicodedata.category(c) == "Cc" and c not in "\t\r\n")
    )


def _slug(text: str) -> str:
    if not _SLUG.fullmatch(text):
        raise ValueError(
            "Use only A to Z, digits, '.', '_' and '-', and start with a letter or digit."
        )
    return text


Name = Annotated[str, Field(strict=True, max_length=MAX_NAME_LENGTH), AfterValidator(_name)]
Prose = Annotated[str, Field(strict=True, max_length=MAX_TEXT_LENGTH), AfterValidator(_prose)]
Slug = Annotated[Name, AfterValidator(_slug)]
