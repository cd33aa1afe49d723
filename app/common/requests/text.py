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
# Persian and Sinhala are spelt with these, but not every keyboard has them.
_JOINERS = "\u200c\u200d"
_WITHOUT_JOINERS = str.maketrans("", "", _JOINERS)
_CHOICES_SHOWN = 20
_EMAIL = re.compile(r"[\w%+'-]+(\.[\w%+'-]+)*@[A-Za-z0-9-]+(\.[A-Za-z0-9-]+)*", re.ASCII)
_SLUG = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]*")


def fold(name: str) -> str:
    """What is compared: case, outer spaces, joiners and the encoding of accents do not count."""
    if name.isascii():
        return name.strip().lower()
    name = name.translate(_WITHOUT_JOINERS).strip()
    return unicodedata.normalize("NFC", unicodedata.normalize("NFD", name).casefold())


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
    if text.isprintable():
        return _trimmed(text, ())
    invisible = (at for at, c in enumerate(text) if unicodedata.category(c) in _INVISIBLE)
    return _trimmed(text, (text[at] for at in invisible if not _joins_a_word(text, at)))


def _joins_a_word(text: str, at: int) -> bool:
    before, after = text[at - 1 : at] if at else "", text[at + 1 : at + 2]
    if text[at] not in _JOINERS or not before.isprintable():
        return False
    # In some scripts a joiner ends a word, or follows a digit or a vowel sign.
    return not before.isascii() or (before.isalpha() and after.isalpha())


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


def _email(text: str) -> str:
    if not _EMAIL.fullmatch(text):
        raise ValueError("Give one plain address, such as name@unit.example.")
    return text


Name = Annotated[str, Field(strict=True, max_length=MAX_NAME_LENGTH), AfterValidator(_name)]
Prose = Annotated[str, Field(strict=True, max_length=MAX_TEXT_LENGTH), AfterValidator(_prose)]
Slug = Annotated[Name, AfterValidator(_slug)]
EmailAddress = Annotated[Name, AfterValidator(_email)]
