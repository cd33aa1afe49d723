"""The shape that a trial asks of its ids, such as A-999."""

import re
import unicodedata

_PLACE = re.compile(r"\\?.", re.DOTALL)
_STANDS_FOR = {"9": "[0-9]", "A": "[A-Za-z]"}
MEANING = "9 is a digit, A is a letter from A to Z, and anything else stands for itself"


def fits(participant_id: str, id_format: str) -> bool:
    """As with ids, letter case does not count. A backslash makes a 9 or an A stand for itself."""
    places = _PLACE.findall(unicodedata.normalize("NFC", id_format))
    pattern = "".join(_STANDS_FOR.get(x) or f"(?i:{re.escape(x[-1])})" for x in places)
    return re.fullmatch(pattern, unicodedata.normalize("NFC", participant_id)) is not None


def example_id(id_format: str) -> str:
    return "".join({"9": "0", "A": "X"}.get(x, x[-1]) for x in _PLACE.findall(id_format))


def has_a_blank(id_format: str) -> bool:
    return not _STANDS_FOR.keys().isdisjoint(_PLACE.findall(id_format))
