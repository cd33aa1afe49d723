"""What one REDCap record says, in the trial's terms. `record_reader.py` fills this in."""

from dataclasses import dataclass, field
from datetime import date, datetime
from typing import NamedTuple

from app.features.redcap.finding import RedcapFinding
from app.formats.cells.dates import Moment
from app.stats.design.baseline import CovariateValues
from app.trial.trail.chain import Fields


class FetchedOutcome(NamedTuple):
    value: float
    """It is as stored, so a level of a scale is its position."""
    moment: Moment | None

    @property
    def observed(self) -> datetime | date | None:
        """Give its time. A date with no time stays a calendar day, the same day in every zone."""
        if self.moment is None:
            return None
        return self.moment.as_given


class FetchedReport(NamedTuple):
    """One report of a count or a time to an event. It has either its days or its date."""

    value: float
    time_field: str
    """The field that gave the days or the date."""
    place: Fields
    """Its `event` and its `instance`, as far as the project has those."""
    days: float | None = None
    moment: Moment | None = None


@dataclass
class OutcomeReading:
    """What a record says of one outcome: the primary one, a readout or a secondary one."""

    fetched: FetchedOutcome | None = None
    reports: list[FetchedReport] = field(default_factory=list)
    """A count or a time to an event has these in place of `fetched`."""
    waits: bool = False
    """It is filled in, but its form is not yet marked Complete."""
    has_draft: bool = False
    """What waits is more than a 0 that REDCap has calculated from an empty form."""
    mistakes: list[RedcapFinding] = field(default_factory=list)

    @property
    def is_shown(self) -> bool:
        """Say whether REDCap shows a value, even one that is incomplete or cannot be used."""
        if self.fetched is not None or self.reports or self.has_draft:
            return True
        # A record in an arm that is not read is the only mistake that comes of a blank.
        return any(finding.code != "redcap-arm-not-linked" for finding in self.mistakes)


@dataclass
class RecordReading:
    """The values of a record that are filled in and sound.

    Any other field is among `blanks` or `mistakes`.
    """

    record: str

    # What enrolment needs.
    participant: str | None = None
    site: str | None = None
    covariates: CovariateValues = field(default_factory=dict)
    consents: bool = False
    answered_no: list[str] = field(default_factory=list)
    """The fields for consent and eligibility that say no."""
    once_ineligible_by: list[str] = field(default_factory=list)
    """The fields that say no to a question which an amendment has removed."""
    incomplete_forms: list[str] = field(default_factory=list)
    blanks: list[str] = field(default_factory=list)
    """The fields that have no answer, or one that counts as missing."""
    may_be_hidden: list[str] = field(default_factory=list)
    """Those of the blanks that branching logic can account for."""
    mistakes: list[RedcapFinding] = field(default_factory=list)
    unlinked_arm: RedcapFinding | None = None
    """This is set if its consent is in an arm of the project that the link does not read."""

    outcomes: dict[str, OutcomeReading] = field(default_factory=dict)
    """There is one for each outcome that the link fetches, keyed by its name."""

    # The fields that Lagwise fills in, keyed by the item of `write_back`.
    write_back_cells: dict[str, str] = field(default_factory=dict)
    """What each holds now, which may be a blank."""
    write_back_events: dict[str, str] = field(default_factory=dict)
    """The event to write each in. An item that has no event here is not written."""

    @property
    def outcomes_shown(self) -> list[str]:
        """Name the outcomes and readouts of which REDCap shows something."""
        return [name for name, outcome in self.outcomes.items() if outcome.is_shown]

    @property
    def shows_an_assignment(self) -> bool:
        return any(self.write_back_cells.values())
