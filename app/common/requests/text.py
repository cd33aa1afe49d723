"""Names and free text, and the rule for when two names are the same."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from typing import Annotated

from pydantic import AfterValidator, Field

from app.common.errors import Mistake
from app.common.limits import MAX_NAME_LENGTH, MAX_TEXT_LENGTH

# An invisible character would let one person in under two ids that look alike.
_INVISIBLE_CATEGORIES = {"Cc", "Cf", "Zl", "Zp"}
# Persian and Sinhala are spelt with these, but not every keyboard has them.
_JOINERS = "\u200c\u200d"
_WITHOUT_JOINERS = str.maketrans("", "", _JOINERS)
_CHOICES_SHOWN = 20
_EMAIL = re.compile(r"[\w%+'-]+(\.[\w%+'-]+)*@[A-Za-z0-9-]+(\.[A-Za-z0-9-]+)*", re.ASCII)
_SLUG = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]*")


def fold(name: str) -> str:
    """Give the form in which names are compared.

    Letter case, outer spaces, joiners and the encoding of accents do not count.
    """
    if name.isascii():
        return name.strip().lower()
    name = name.translate(_WITHOUT_JOINERS).strip()
    return unicodedata.normalize("NFC", unicodedata.normalize("NFD", name).casefold())


def choices(names: Sequence[str]) -> str:
    """List names in quotes for a message. Of a long list, give the first and count the rest."""
    shown = ", ".join(repr(name) for name in names[:_CHOICES_SHOWN])
    hidden = len(names) - _CHOICES_SHOWN
    return f"{shown} and {hidden} more" if hidden > 0 else shown


def repeat_mistakes(names: Iterable[object]) -> Iterator[Mistake]:
    """Give a mistake at the position of each name that stands earlier in the list too."""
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


def _check_name(text: str) -> str:
    if not text.isprintable():
        for position, character in enumerate(text):
            is_invisible = unicodedata.category(character) in _INVISIBLE_CATEGORIES
            if is_invisible and not _is_joiner_in_a_word(text, position):
                raise _invisible_character_error(character)
    return _strip_and_refuse_blank(text)


def _is_joiner_in_a_word(text: str, position: int) -> bool:
    """Say whether the character here is a joiner, in a place where spelling can call for one."""
    if text[position] not in _JOINERS or position == 0:
        return False
    before = text[position - 1]
    after = text[position + 1 : position + 2]
    if not before.isprintable():
        return False
    # In some scripts a joiner ends a word, or follows a digit or a vowel sign.
    return not before.isascii() or (before.isalpha() and after.isalpha())


def _check_prose(text: str) -> str:
    for character in text:
        is_control = unicodedata.category(character) == "Cc"
        if is_control and character not in "\t\r\n":
            raise _invisible_character_error(character)
    return _strip_and_refuse_blank(text)


def _invisible_character_error(character: str) -> ValueError:
    return ValueError(
        f"Remove the control or invisible character U+{ord(character):04X}; "
        "only visible text is allowed."
    )


def _strip_and_refuse_blank(text: str) -> str:
    stripped = text.strip()
    if not stripped:
        raise ValueError("This cannot be blank; give at least one visible character.")
    return stripped


def _check_slug(text: str) -> str:
    if not _SLUG.fullmatch(text):
        raise ValueError(
            "Use only A to Z, digits, '.', '_' and '-', and start with a letter or digit."
        )
    return text


def _check_email(text: str) -> str:
    if not _EMAIL.fullmatch(text):
        raise ValueError("Give one plain address, such as name@unit.example.")
    return text


Name = Annotated[str, Field(strict=True, max_length=MAX_NAME_LENGTH), AfterValidator(_check_name)]
Prose = Annotated[str, Field(strict=True, max_length=MAX_TEXT_LENGTH), AfterValidator(_check_prose)]
Slug = Annotated[Name, AfterValidator(_check_slug)]
EmailAddress = Annotated[Name, AfterValidator(_check_email)]
