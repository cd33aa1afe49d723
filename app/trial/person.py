"""A participant: their assignment, what is known of them now, and their measured values."""

from dataclasses import dataclass, fields, replace
from datetime import datetime
from typing import Literal, Self

from app.common.blinding import Visibility
from app.common.clock import stamp
from app.stats.arrays import Chances
from app.stats.design.baseline import BaselineValues, CovariateValues
from app.stats.design.covariates import Profile
from app.stats.design.design import Design
from app.stats.design.outcome import PRIMARY
from app.stats.design.record import ParticipantStatus
from app.trial.deviation import Deviation
from app.trial.draw import Draw, from_columns, to_columns
from app.trial.measurement import Measurement
from app.trial.trail.chain import Fields

_NEIGHBOURS_EACH_SIDE = 100

Origin = Literal["randomized", "imported", "recovered"]


@dataclass(slots=True)
class Person:
    """One participant. Each field but `measurements` is a column of their row.

    The site, stratum and baseline stay as they were at randomization. A correction goes in the
    matching `corrected_` field, and the `current_` properties give whichever is in force.
    """

    sequence: int
    id: str
    site: str | None
    stage: int
    stratum: int
    arm: int
    probability: float | None
    random_number: float | None
    """This and the probability are None for an arm that no seed of ours is known to have given."""
    origin: Origin
    enrolled_at: datetime
    baseline: BaselineValues = ()
    chances: Chances = ()
    """With over two arms, this has each one's. `probability` is that of any arm but the control."""
    corrected_stratum: int | None = None
    status: ParticipantStatus = "active"
    same_as: str | None = None
    """For a duplicate, this is the id under which they were first randomized."""
    unblinded: bool = False
    corrected_site: str | None = None
    corrected_baseline: BaselineValues = ()
    kit: str | None = None
    """The code of the kit that they have now."""
    deviations: tuple[Deviation, ...] = ()
    """They are oldest first, with those that were retracted."""
    measurements: tuple[Measurement, ...] = ()
    """Every value that they have had, with those that were corrected or retracted."""

    @classmethod
    def undrawn(
        cls,
        *,
        sequence: int,
        participant_id: str,
        site: str | None,
        stage: int,
        profile: Profile,
        arm: int,
        origin: Origin,
        enrolled_at: datetime,
    ) -> Self:
        """Make a participant who has an arm, but no record yet of the draw that gave it."""
        return cls(
            sequence=sequence,
            id=participant_id,
            site=site,
            stage=stage,
            stratum=profile.stratum,
            arm=arm,
            probability=None,
            random_number=None,
            origin=origin,
            enrolled_at=enrolled_at,
            baseline=profile.baseline,
        )

    def current(self, outcome: str) -> Measurement | None:
        """Give their value in force of the outcome with this name."""
        for measurement in self.measurements:
            if measurement.superseded is None and measurement.outcome == outcome:
                return measurement
        return None

    def versions(self, outcome: str) -> list[Measurement]:
        """Give every value that they have had of the outcome with this name, oldest first."""
        return [measurement for measurement in self.measurements if measurement.outcome == outcome]

    def keep_measurement(self, measurement: Measurement) -> None:
        """Add a measurement, or put it in place of the one with its outcome and version."""
        if not self.measurements:
            self.measurements = (measurement,)
            return
        by_version = {(kept.outcome, kept.version): kept for kept in self.measurements}
        by_version[measurement.outcome, measurement.version] = measurement
        self.measurements = tuple(by_version[key] for key in sorted(by_version))

    @property
    def outcome(self) -> Measurement | None:
        """Their primary outcome, if they have one."""
        return self.current(PRIMARY)

    @property
    def value(self) -> float | None:
        """The value of their primary outcome."""
        outcome = self.current(PRIMARY)
        return outcome.value if outcome else None

    @property
    def days(self) -> float | None:
        """The days that their count, or their time to an event, covers."""
        outcome = self.current(PRIMARY)
        return outcome.days if outcome else None

    def reports_of(self, outcome: str) -> list[Measurement]:
        """Give their value of this outcome, after any earlier reports of it that still stand."""
        standing = [version for version in self.versions(outcome) if version.stands]
        return sorted(standing, key=lambda report: (report.days or 0, report.superseded is None))

    @property
    def reports(self) -> list[Measurement]:
        """Their primary outcome, after any earlier reports of it that still stand."""
        return self.reports_of(PRIMARY)

    @property
    def outcome_in_time(self) -> Measurement | None:
        """The latest report of their primary outcome that came in time for the result."""
        outcome = self.current(PRIMARY)
        if outcome is None or not outcome.late:
            return outcome
        return next((report for report in reversed(self.reports) if not report.late), None)

    @property
    def late(self) -> bool:
        """Whether their primary outcome, or its latest report, came too late for the result."""
        outcome = self.current(PRIMARY)
        return outcome.late if outcome else False

    @property
    def has_late_value(self) -> bool:
        return any(measurement.late for measurement in self.measurements)

    def without(self, outcome: str) -> Self:
        """Give a copy of them as if this outcome had never come."""
        others = tuple(kept for kept in self.measurements if kept.outcome != outcome)
        return replace(self, measurements=others)

    def without_late_outcome(self) -> Self:
        """Give a copy of them with only what came in time for the result."""
        in_time = self.outcome_in_time
        kept = tuple(version for version in self.measurements if not version.late)
        person = replace(self, measurements=kept)
        if in_time is not None:
            person.keep_measurement(in_time._replace(superseded=None))
        return person

    @property
    def analysed(self) -> bool:
        """Say whether they count. By intention to treat everyone does, but nobody counts twice."""
        return self.status != "duplicate"

    def status_seen_with(self, visibility: Visibility) -> ParticipantStatus:
        """Give their status as it is shown to someone with this visibility.

        A death is often the outcome, so it looks like a withdrawal to whoever sees no outcomes.
        """
        if self.status == "died" and Visibility.OUTCOMES not in visibility:
            return "withdrawn"
        return self.status

    @property
    def standing_deviations(self) -> list[Deviation]:
        return [deviation for deviation in self.deviations if not deviation.retracted]

    @property
    def is_excluded(self) -> bool:
        """Say whether a deviation leaves them out of the per-protocol analysis."""
        return any(deviation.excludes and not deviation.retracted for deviation in self.deviations)

    @property
    def known_enrolment(self) -> datetime | None:
        """Give the time of randomization, unless the stored time may be only that of an import."""
        return None if self.origin == "imported" else self.enrolled_at

    @property
    def current_site(self) -> str | None:
        return self.corrected_site or self.site

    @property
    def original_site(self) -> str | None:
        """Give their site at randomization if it has since been changed, and otherwise None."""
        return self.site if self.corrected_site else None

    @property
    def current_stratum(self) -> int:
        return self.stratum if self.corrected_stratum is None else self.corrected_stratum

    @property
    def profile(self) -> Profile:
        return Profile(self.stratum, self.baseline)

    @property
    def current_profile(self) -> Profile:
        return Profile(self.current_stratum, self.corrected_baseline or self.baseline)

    def correct_profile(self, profile: Profile) -> None:
        """Make this their current profile. Only what differs from randomization is kept."""
        self.corrected_stratum = None if profile.stratum == self.stratum else profile.stratum
        self.corrected_baseline = () if profile.baseline == self.baseline else profile.baseline

    def corrected_covariates(self, design: Design) -> CovariateValues | None:
        """Give their covariates if any but the site differs from randomization, or else None."""
        if self.corrected_stratum is None and not self.corrected_baseline:
            return None
        current = design.covariates.named(self.current_profile)
        at_randomization = design.covariates.named(self.profile)
        return None if current == at_randomization else current

    @property
    def draw(self) -> Draw | None:
        if self.probability is None or self.random_number is None:
            return None
        return Draw(from_columns(self.probability, self.chances), self.random_number)

    def keep_draw(self, draw: Draw) -> None:
        self.probability, self.chances = to_columns(draw.chances)
        self.random_number = draw.random_number

    def assignment_fields(self, design: Design) -> Fields:
        """Give their assignment as the audit trail writes it."""
        return {
            "sequence": self.sequence,
            "stage": self.stage,
            "covariates": design.covariates.named(self.profile),
            "arm": design.arms[self.arm],
            "probability": list(self.chances) if self.chances else self.probability,
            "random_number": self.random_number,
            "origin": self.origin,
            "enrolled_at": stamp(self.enrolled_at),
        }


PERSON_COLUMNS = tuple(field.name for field in fields(Person) if field.name != "measurements")


def enrolled_around(person: Person) -> tuple[int, int]:
    """Give the first and last sequence numbers of those enrolled at about the same time."""
    first = max(person.sequence - _NEIGHBOURS_EACH_SIDE, 1)
    return first, first + 2 * _NEIGHBOURS_EACH_SIDE
