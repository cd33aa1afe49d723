"""The replies of a trial's daily work, with typed fields.

Each keeps the whole reply as `raw`, with any field that a later release adds.
"""

from dataclasses import dataclass, field, fields
from datetime import date, datetime
from typing import Any, Generic, TypeVar

Json = dict[str, Any]
Covariates = dict[str, str | float | None]
_Reply = TypeVar("_Reply", "Assignment", "Outcome", "Participant", "TrialState")
_Item = TypeVar("_Item")


@dataclass(frozen=True, kw_only=True)
class Assignment:
    """Someone's randomization. `arm` is None if the key may not see it, as in a blinded trial."""

    id: str
    arm: str | None
    kit: str | None
    site: str | None
    sequence: int
    stage: int
    covariates: Covariates
    """These are the values at randomization. A correction never changes them."""
    enrolled_at: datetime
    practice: bool
    raw: Json = field(repr=False)


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """A stored value. `outcome` names a readout or a secondary outcome, and is otherwise None."""

    participant: str
    outcome: str | None
    value: float | str
    days: float | None
    late: bool
    observed_at: datetime | None
    observed_on: date | None
    recorded_at: datetime
    notices: list[str]
    raw: Json = field(repr=False)


@dataclass(frozen=True, kw_only=True)
class Participant(Assignment):
    """Someone as they now stand. A field named in `withheld` is None because of the key's roles."""

    status: str
    outcome: Outcome | None
    readouts: dict[str, Outcome]
    secondary: dict[str, Outcome]
    corrected_covariates: Covariates | None
    """These are all the values after the latest correction, or None if there has been none."""
    withheld: list[str]
    notices: list[str]

    @property
    def current_covariates(self) -> Covariates:
        """The values as corrected, or else as they were at randomization."""
        return self.corrected_covariates or self.covariates


@dataclass(frozen=True, kw_only=True)
class TrialState:
    id: str
    title: str | None
    status: str
    practice: bool
    stage: int
    enrolled: int
    outcomes: int
    sites: list[str]
    paused_sites: list[str]
    commitment: str
    advice: list[Json]
    design: Json = field(repr=False)
    raw: Json = field(repr=False)


@dataclass(frozen=True, kw_only=True)
class Changes(Generic[_Item]):
    """What is new or changed. Store `cursor` once you have dealt with all the `items`."""

    items: list[_Item]
    cursor: str
    moved_away: list[str] = field(default_factory=list)
    """The ids of participants who have been moved out of the sites that you read."""


def read_assignment(raw: Json) -> Assignment:
    return _read(Assignment, raw, enrolled_at=datetime.fromisoformat(raw["enrolled_at"]))


def read_outcome(raw: Json) -> Outcome:
    observed_at = raw.get("observed_at")
    observed_on = raw.get("observed_on")
    return _read(
        Outcome,
        raw,
        observed_at=datetime.fromisoformat(observed_at) if observed_at else None,
        observed_on=date.fromisoformat(observed_on) if observed_on else None,
        recorded_at=datetime.fromisoformat(raw["recorded_at"]),
    )


def read_participant(raw: Json) -> Participant:
    return _read(
        Participant,
        raw,
        enrolled_at=datetime.fromisoformat(raw["enrolled_at"]),
        outcome=read_outcome(raw["outcome"]) if raw["outcome"] else None,
        readouts=_outcomes_by_name(raw.get("readouts", {})),
        secondary=_outcomes_by_name(raw.get("secondary", {})),
    )


def read_state(raw: Json) -> TrialState:
    return _read(TrialState, raw, paused_sites=raw.get("paused_sites", []))


def _outcomes_by_name(raw: Json) -> dict[str, Outcome]:
    return {name: read_outcome(outcome) for name, outcome in raw.items()}


def _read(kind: type[_Reply], raw: Json, **converted: object) -> _Reply:
    """Take the fields that the class has. The service leaves out some that would be null."""
    values: Json = {each.name: raw.get(each.name) for each in fields(kind)}
    return kind(**{**values, **converted, "raw": raw})
