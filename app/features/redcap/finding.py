"""A finding is something about a REDCap record that a person must look at.

It is a code with its facts. `finding_wording.py` puts it in words.
"""

from dataclasses import dataclass, field
from typing import Any, Literal

from app.stats.design.outcome import PRIMARY
from app.trial.trail.chain import Fields, canonical, digest

FindingKind = Literal["outcome", "baseline", "site", "write_back", "problem"]
DIFFERENCES: tuple[FindingKind, ...] = ("outcome", "baseline", "site")
"""The kinds of finding in which REDCap has a value that a coordinator may take."""

FindingCode = Literal[
    # REDCap has a value that a coordinator may take.
    "outcome-differs",
    "outcome-date-differs",
    "outcome-gone",
    "outcome-superseded",
    "outcome-like-missing-code",
    "outcome-far",
    "outcome-in-future",
    "outcome-before-randomization",
    "report-contradicts",
    "report-gone",
    "baseline-differs",
    "site-differs",
    # The assignment is not in REDCap.
    "not-written",
    "write-locked",
    "write-not-allowed",
    "write-refused",
    # A field cannot be read.
    "values-conflict",
    "value-not-mapped",
    "not-a-number",
    "outcome-unusable",
    "date-unusable",
    "days-unusable",
    "report-without-time",
    "report-unusable",
    "reports-conflict",
    "event-date-without-event",
    "instance-not-chosen",
    "group-not-matched",
    "redcap-arm-not-linked",
    # The record is not randomized.
    "forms-incomplete",
    "unanswered",
    "no-kits",
    "paused",
    "site-paused",
    "enrolment-ended",
    "ready-before-extension",
    "question-not-mapped",
    "failed-former-question",
    "unknown-assignment",
    "outcome-without-assignment",
    "id-taken",
    "id-in-doubt",
    "id-similar",
    "refused",
    # Something has happened to a participant's record.
    "id-changed",
    "now-ineligible",
    "assignment-differs",
    "outcome-form-incomplete",
    "duplicate",
    "record-gone",
]

# Any code that is not listed here is of the kind "problem".
_KIND_BY_CODE: dict[FindingCode, FindingKind] = {
    "outcome-differs": "outcome",
    "outcome-date-differs": "outcome",
    "outcome-gone": "outcome",
    "outcome-superseded": "outcome",
    "outcome-like-missing-code": "outcome",
    "outcome-far": "outcome",
    "outcome-in-future": "outcome",
    "outcome-before-randomization": "outcome",
    "report-contradicts": "outcome",
    "report-gone": "outcome",
    "baseline-differs": "baseline",
    "site-differs": "site",
    "write-locked": "write_back",
    "write-not-allowed": "write_back",
    "write-refused": "write_back",
}
_ID_LENGTH = 16


@dataclass(frozen=True)
class RedcapFinding:
    code: FindingCode
    facts: Fields = field(default_factory=dict)
    """These are plain JSON. When a fact changes, it is another finding."""
    ours: Any = None
    """Lagwise's value, if the finding is a difference."""
    theirs: Any = None
    """REDCap's value, if the finding is a difference."""
    explanation: str = ""
    """What one of the trial's own checks said. It is shown, and never compared."""
    outcome: str | None = None
    """The name of the outcome that it is about, if any. Earlier releases stored none."""

    @property
    def outcome_name(self) -> str:
        """Give the name of its outcome, which is `PRIMARY` unless it names another."""
        return self.outcome or PRIMARY

    @property
    def kind(self) -> FindingKind:
        return _KIND_BY_CODE.get(self.code, "problem")

    @property
    def offers_a_report(self) -> bool:
        """Say whether REDCap's value is a report of a count or a time to an event."""
        return "their_report" in self.facts

    def id_for(self, record: str) -> str:
        """Give the id of this finding in this record.

        A difference is known by its two values, and any other finding by its code and facts.
        """
        identity: list[object]
        if self.kind in DIFFERENCES:
            identity = [record, self.kind, [self.ours, self.theirs]]
        else:
            identity = [record, self.code, self.facts]
        # The primary outcome adds nothing, so that findings which are stored keep their ids.
        if self.outcome_name != PRIMARY:
            identity.append(self.outcome_name)
        return digest(canonical(identity))[:_ID_LENGTH]
