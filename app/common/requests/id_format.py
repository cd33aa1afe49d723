"""The shape that a trial asks of its ids, such as A-999."""

import re
import unicodedata

# A symbol of a format is one character, with or without a backslash before it.
_SYMBOL = re.compile(r"\\?.", re.DOTALL)
_PLACEHOLDER_PATTERNS = {"9": "[0-9]", "A": "[A-Za-z]"}
_PLACEHOLDER_EXAMPLES = {"9": "0", "A": "X"}
FORMAT_LEGEND = "9 is a digit, A is a letter from A to Z, and anything else stands for itself"


def fits(participant_id: str, id_format: str) -> bool:
    """Say whether an id has this format.

    As with ids, letter case does not count. A backslash makes a 9 or an A stand for itself.
    """
    pattern = ""
    for symbol in _SYMBOL.findall(unicodedata.normalize("NFC", id_format)):
        if symbol in _PLACEHOLDER_PATTERNS:
            pattern += _PLACEHOLDER_PATTERNS[symbol]
        else:
            character = symbol[-1]
            pattern += f"(?i:{re.escape(character)})"
    return re.fullmatch(pattern, unicodedata.normalize("NFC", participant_id)) is not None


def example_id(id_format: str) -> str:
    """Make an id that has this format, such as X-000 for A-999."""
    symbols = _SYMBOL.findall(id_format)
    return "".join(_PLACEHOLDER_EXAMPLES.get(symbol, symbol[-1]) for symbol in symbols)


def has_placeholder(id_format: str) -> bool:
    """Say whether the format has a 9 or an A to fill in, so that more than one id fits it."""
    return any(symbol in _PLACEHOLDER_PATTERNS for symbol in _SYMBOL.findall(id_format))
