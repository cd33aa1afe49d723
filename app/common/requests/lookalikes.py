"""When two ids look the same to a person, although `fold` tells them apart.

Plain forms are stored, so a change here needs a migration that makes them again.
"""

import re
import unicodedata
from itertools import pairwise

_SAME_SHAPE = str.maketrans(
    # Cyrillic and Greek letters whose capitals are drawn as Latin ones are, and the dotless i.
    "\u0430\u0432\u0435\u043a\u043c\u043d\u043e\u0440\u0441\u0442\u0443\u0445\u0455\u0456\u0458"
    "\u03b1\u03b2\u03b5\u03b6\u03b7\u03b9\u03ba\u03bc\u03bd\u03bf\u03c1\u03c4\u03c5\u03c7\u0131"
    # Minus signs, slashes and quotes, and Persian's yeh and kaf beside Arabic's.
    "\u2212\u2043\u02d7\u30fc\u2044\u2215\u2018\u2019\u02bc\u2032\u201c\u201d\u00d7\u06cc\u0649\u06a9",
    "abekmhopctyxsijabezhikmnoptyxi----//''''\"\"x\u064a\u064a\u0643",
)
# Joiners, variation selectors, fillers and the like, which `Name` allows and which draw nothing.
_UNSEEN = re.compile(
    "[\u034f\u0640\u115f\u1160\u17b4\u17b5\u180b-\u180f\u200c\u200d\u2800\ufe00-\ufe0f"
    "\U000e0100-\U000e01ef]|(?<=i)\u0307"
)
_LETTER_BY_A_DIGIT = re.compile(r"(?<=[0-9])[oil]|[oil](?=[0-9])")
_DIGITS_OR_LETTERS = re.compile(r"[0-9]+|[^\W0-9_]+")
_SEPARATORS = ("", "-", " ", "_", "/", ".")
_MAX_PADDED_DIGITS = 8


def plain_form(name: str) -> str:
    """Give a form that is the same for ids that look alike.

    Of ASCII text, it changes only letter case and runs of spaces.
    """
    if name.isascii():
        return " ".join(name.lower().split())
    letters = unicodedata.normalize("NFKD", unicodedata.normalize("NFKD", name).casefold())
    letters = "".join(map(_plain_digit_or_dash, _UNSEEN.sub("", letters).translate(_SAME_SHAPE)))
    return unicodedata.normalize("NFC", " ".join(letters.split()))


def _plain_digit_or_dash(character: str) -> str:
    if character.isdecimal():
        return str(int(character))
    return "-" if unicodedata.category(character) == "Pd" else character


def mistypings_of(name: str) -> set[str]:
    """Give the plain forms of ids that may be this one, as someone else typed it.

    They differ in separators, leading zeros, or a letter for a digit: A-017 beside A17, A 0017 or
    A-O17.
    """
    plain = plain_form(name)
    with_digits_for_letters = _LETTER_BY_A_DIGIT.sub(_digit_that_looks_like, plain)
    return (_respellings(plain) | _respellings(with_digits_for_letters)) - {plain}


def _digit_that_looks_like(letter: re.Match[str]) -> str:
    return "0" if letter[0] == "o" else "1"


def _respellings(plain: str) -> set[str]:
    """Write an id with each separator, and with its final number padded to each width."""
    parts = _DIGITS_OR_LETTERS.findall(plain)
    if not parts:
        return set()
    *leading_parts, last_part = parts
    endings = {last_part}
    if last_part.isdigit():
        number = last_part.lstrip("0")
        endings.update(number.zfill(width) for width in range(1, _MAX_PADDED_DIGITS + 1))
    respellings = set()
    for separator in _SEPARATORS:
        for ending in endings:
            respellings.add(separator.join([*leading_parts, ending]))
    return respellings


def transpositions_of(name: str) -> set[str]:
    """Give the plain forms of the ids that differ from this one by a swap of two neighbours."""
    plain = plain_form(name)
    swapped = set()
    for position, (first, second) in enumerate(pairwise(plain)):
        swapped.add(plain[:position] + second + first + plain[position + 2 :])
    return swapped - {plain}
