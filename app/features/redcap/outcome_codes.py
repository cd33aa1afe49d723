"""What the codes of a scale, or of an event's status, mean where the mapping does not say.

A wrong guess here would shift or reverse every outcome, and each would still look sound. So these
are stricter than `code_meanings.py`, and leave to the statistician whatever has two readings.
"""

import re
from collections.abc import Sequence

from app.common.requests.text import choices, fold
from app.features.redcap.code_meanings import FieldCodes, Meanings
from app.features.redcap.dictionary import RedcapVariable
from app.features.redcap.spelling import matching_name
from app.stats.design.outcome import OutcomeSpec
from app.stats.outcomes.followed import FollowedOutcome

_EVENT = "1"


def outcome_codes(variable: RedcapVariable, outcome: OutcomeSpec) -> FieldCodes:
    """Choose how the codes of the outcome's field are understood."""
    kind = outcome.kind
    if outcome.levels:
        return _ScaleCodes(variable, outcome.levels)
    if isinstance(kind, FollowedOutcome) and kind.ends_with_event:
        return _StatusCodes(variable, kind)
    return FieldCodes(variable, tuple(kind.choices) or None)


class _ScaleCodes(FieldCodes):
    """The codes of a field that holds a level of an ordinal outcome."""

    def __init__(self, variable: RedcapVariable, levels: Sequence[str]) -> None:
        super().__init__(variable, levels)
        self._levels = levels

    def meaning_of(self, text: str) -> str | None:
        return matching_name(text, self._levels)

    def evident(self, stated: Meanings) -> dict[str, str]:
        """Go by the labels or by the codes, unless the two disagree."""
        if self._disagreeing_code():
            return {}
        return self._by_label() | self._by_code(stated)

    def evident_in_use(self, stored: Meanings) -> dict[str, str]:
        return {code: level for code, level in self._by_label().items() if code in stored}

    def why_unclear(self, meanings: Meanings) -> str | None:
        unexplained = self._unexplained(meanings)
        if not unexplained:
            return None
        question = (
            f"Say which level each of these codes is: {choices(unexplained)}. Give each one of "
            f"{choices(self._levels)}, or null."
        )
        if code := self._disagreeing_code():
            label = self._labels[code]
            return f"The code {code!r} is one level, and its label {label!r} is another. {question}"
        return question

    def _by_label(self) -> dict[str, str]:
        meanings = {}
        for code, label in self._labels.items():
            if level := self.meaning_of(label):
                meanings[code] = level
        return meanings

    def _by_code(self, stated: Meanings) -> dict[str, str]:
        """Take the codes for the levels, but only if they are all of the levels and no more.

        Codes from 1 to 7 share six names with levels from 0 to 6, and all six would be wrong.
        """
        meanings = {}
        for code in self._labels:
            level = self.meaning_of(code)
            if code in stated and stated[code] is None:
                continue
            if level is None or stated.get(code, level) != level:
                return {}
            meanings[code] = level
        return meanings if set(meanings.values()) == set(self._levels) else {}

    def _disagreeing_code(self) -> str | None:
        """Find a code that is one level while its label, such as "mRS 0", names another."""
        for code, label in self._labels.items():
            level = self.meaning_of(code)
            in_label = {self.meaning_of(text) for text in (label, *re.findall(r"\w+", label))}
            in_label.discard(None)
            if level and in_label and level not in in_label:
                return code
        return None


class _StatusCodes(FieldCodes):
    """The codes of a field that says whether the event has happened."""

    def __init__(self, variable: RedcapVariable, kind: FollowedOutcome) -> None:
        super().__init__(variable, tuple(kind.choices))
        self._kind = kind

    def meaning_of(self, text: str) -> str | None:
        return self._meaning_of_word(text) or super().meaning_of(text)

    def evident(self, stated: Meanings) -> dict[str, str]:
        """Go by the labels only if the codes say the same, with 1 for the event and 0 for none."""
        meanings = self._by_label()
        if any(code != status for code, status in meanings.items()):
            return {}
        return meanings

    def evident_in_use(self, stored: Meanings) -> dict[str, str]:
        return {code: status for code, status in self._by_label().items() if code in stored}

    def why_unclear(self, meanings: Meanings) -> str | None:
        advice = "Give 1 for the event, 0 for none so far, or null for no answer."
        if unexplained := self._unexplained(meanings):
            return (
                "A status can be coded either way round, so say what these codes mean: "
                f"{choices(unexplained)}. {advice}"
            )
        if _EVENT not in meanings.values():
            return f"Say what each of this field's values means, with one for the event. {advice}"
        return None

    def _by_label(self) -> dict[str, str]:
        """Give the status of each choice whose label says it. A yes may mean that they are well."""
        meanings = {}
        for code, label in self._labels.items():
            if status := self._meaning_of_word(label):
                meanings[code] = status
        return meanings

    def _meaning_of_word(self, text: str) -> str | None:
        status = self._kind.cell_words.get(fold(text))
        if status is None or text.isdecimal():
            return None
        return str(status)
