"""Working out what the codes of a REDCap field mean in the trial, where the mapping does not say.

Throughout, `allowed` holds the meanings that the trial can use, such as a factor's levels. It is
None for a number, a date or free text.
"""

from collections.abc import Mapping, Sequence

from app.common.requests.text import choices, fold
from app.features.redcap.dictionary import RedcapVariable
from app.features.redcap.spelling import matching_name
from app.formats.cells.codes import YES_OR_NO

QUESTION_ANSWERS = ("yes", "no")
"""What a field for consent or eligibility can mean."""
_BINARY_OUTCOMES = ("1", "0")

Meanings = Mapping[str, str | None]
"""What each code means in the trial. None means no answer."""


def meaning_of(text: str, allowed: Sequence[str] | None) -> str | None:
    """Give the trial's spelling of this text, or None if it is none of the allowed meanings."""
    if allowed is None:
        return text
    if _is_yes_or_no(allowed) and fold(text) in YES_OR_NO:
        yes, no = allowed
        return yes if YES_OR_NO[fold(text)] else no
    return matching_name(text, allowed)


class FieldCodes:
    """The codes of any field but a scale's or a status's, which `outcome_codes.py` has."""

    def __init__(self, variable: RedcapVariable, allowed: Sequence[str] | None) -> None:
        self._labels = variable.choices or {}
        self.allowed = allowed

    def meaning_of(self, text: str) -> str | None:
        """Give the trial's spelling of a meaning that the mapping states."""
        return meaning_of(text, self.allowed)

    def evident(self, stated: Meanings) -> dict[str, str]:
        """Give the meanings that a new link may take without being told."""
        return _evident_meanings(self._labels, self.allowed)

    def evident_in_use(self, stored: Meanings) -> dict[str, str]:
        """Give the meanings that the project shows now, to compare with a link's stored ones."""
        return _evident_meanings(self._labels, self.allowed)

    def why_unclear(self, meanings: Meanings) -> str | None:
        """Say what the mapping must still explain about this field's codes, if anything."""
        if not self.allowed:
            return None
        advice = f"Give each one of {choices(self.allowed)}, or null."
        if unexplained := self._unexplained(meanings):
            return f"Say what these codes mean: {choices(unexplained)}. {advice}"
        if self.allowed is QUESTION_ANSWERS and "yes" not in meanings.values():
            return f"Say which of this field's values mean yes. {advice}"
        return None

    def _unexplained(self, meanings: Meanings) -> list[str]:
        return [f"{code} ({label})" for code, label in self._labels.items() if code not in meanings]


def _evident_meanings(labels: Mapping[str, str], allowed: Sequence[str] | None) -> dict[str, str]:
    """Match a field's choices to meanings by their labels or, if no label fits, by their codes."""
    if allowed is None:
        return {}
    meanings = {}
    for code, label in labels.items():
        if meaning := meaning_of(label, allowed):
            meanings[code] = meaning
    # A bare code never says yes or no: a project may well use 1 for "No".
    if meanings or _is_yes_or_no(allowed):
        return meanings
    for code in labels:
        if meaning := matching_name(code, allowed):
            meanings[code] = meaning
    return meanings


def _is_yes_or_no(allowed: Sequence[str]) -> bool:
    return allowed in (QUESTION_ANSWERS, _BINARY_OUTCOMES)
