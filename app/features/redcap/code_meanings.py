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


def meaning_of(text: str, allowed: Sequence[str] | None) -> str | None:
    """Give the trial's spelling of this text, or None if it is none of the allowed meanings."""
    if allowed is None:
        return text
    if _is_yes_or_no(allowed) and fold(text) in YES_OR_NO:
        yes, no = allowed
        return yes if YES_OR_NO[fold(text)] else no
    return matching_name(text, allowed)


def evident_meanings(labels: Mapping[str, str], allowed: Sequence[str] | None) -> dict[str, str]:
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


def why_codes_are_unclear(
    variable: RedcapVariable, allowed: Sequence[str], meanings: Mapping[str, str | None]
) -> str | None:
    """Say what the mapping must still explain about this field's codes, if anything."""
    advice = f"Give each one of {choices(allowed)}, or null."
    labels = variable.choices or {}
    unexplained = [f"{code} ({label})" for code, label in labels.items() if code not in meanings]
    if unexplained:
        return f"Say what these codes mean: {choices(unexplained)}. {advice}"
    if allowed is QUESTION_ANSWERS and "yes" not in meanings.values():
        return f"Say which of this field's values mean yes. {advice}"
    return None


def _is_yes_or_no(allowed: Sequence[str]) -> bool:
    return allowed in (QUESTION_ANSWERS, _BINARY_OUTCOMES)
