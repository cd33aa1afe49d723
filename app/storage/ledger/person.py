"""A participant. Each field is a column of their row."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from datetime import datetime
from typing import Literal

from app.common.clock import stamp
from app.stats.core.tally import Records
from app.stats.design.design import Design
from app.stats.design.record import ParticipantStatus
from app.storage.ledger.chain import Fields

Origin = Literal["randomized", "imported", "recovered"]


@dataclass(slots=True)
class Person:
    sequence: int
    id: str
    site: str | None
    """As at randomization."""
    stage: int
    stratum: int
    arm: int
    probability: float | None
    random_number: float | None
    """This and the probability are None for an arm that no seed of ours is known to have given."""
    origin: Origin
    enrolled_at: datetime
    corrected_stratum: int | None = None
    status: ParticipantStatus = "active"
    same_as: str | None = None
    unblinded: bool = False
    value: float | None = None
    delay: int | None = None
    late: bool = False
    """The outcome came after the last stage or after completion."""
    observed_at: datetime | None = None
    recorded_at: datetime | None = None
    retracted_value: float | None = None
    """Kept so that an old file or a slow retry cannot bring a retracted outcome back."""
    corrected_site: str | None = None

    @property
    def analysed(self) -> bool:
        """Intention to treat: everyone counts as randomized, but nobody counts twice."""
        return self.status != "duplicate"

    @property
    def current_site(self) -> str | None:
        return self.corrected_site or self.site

    @property
    def original_site(self) -> str | None:
        """Only of someone whose site was changed."""
        return self.site if self.corrected_site else None

    @property
    def current_stratum(self) -> int:
        return self.stratum if self.corrected_stratum is None else self.corrected_stratum

    def assignment_fields(self, design: Design) -> Fields:
        return {
            "sequence": self.sequence,
            "stage": self.stage,
            "covariates": design.strata[self.stratum],
            "arm": design.arms[self.arm],
            "probability": self.probability,
            "random_number": self.random_number,
            "origin": self.origin,
            "enrolled_at": stamp(self.enrolled_at),
        }

    def outcome_fields(self) -> Fields:
        return {
            "value": self.value,
            "delay": self.delay,
            "late": self.late,
            "observed_at": stamp(self.observed_at),
        }


PERSON_FIELDS = [field.name for field in fields(Person)]
CHANGING_FIELDS = PERSON_FIELDS[PERSON_FIELDS.index("corrected_stratum") :]


def records_of(people: Iterable[Person]) -> Records:
    """What the method sees: the stratum at randomization, and each outcome as it now stands."""
    return Records.from_rows(
        [(p.stage, p.arm, p.stratum, p.value, p.delay) for p in people if p.analysed]
    )
