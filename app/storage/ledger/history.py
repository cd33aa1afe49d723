"""A whole trial in memory: as the tables hold it, or as a replay of its trail gives it."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal

import numpy as np
from pydantic import Field

from app.stats.core.delay_tally import tally_by_delay
from app.stats.core.tally import Records, tally_records
from app.stats.methods.two_arm.results.interim import run_interim
from app.stats.results.schemas import Interim, Look
from app.storage.ledger.chain import Fields
from app.storage.ledger.person import Person
from app.storage.ledger.state import TrialState

Trigger = Literal["when_full", "manual", "calendar", "import", "recovery"]


class StoredInterim(Interim):
    """What was known when a stage closed, and the plan made from it. It never changes."""

    closed_at: datetime
    trigger: Trigger = Field(description="What closed the stage.")


@dataclass
class History:
    state: TrialState
    people: list[Person] = field(default_factory=list)
    """In order of enrolment."""
    probabilities: list[list[float]] = field(default_factory=list)
    """Of treatment, for each stratum in each enrolling stage that has opened."""
    interims: list[StoredInterim] = field(default_factory=list)

    @property
    def looks(self) -> list[Look]:
        return [interim.stopping for interim in self.interims if interim.stopping]


@dataclass(frozen=True)
class Closing:
    interim: StoredInterim
    next_probabilities: list[float]
    inputs: Fields


def analyse_open_stage(
    state: TrialState,
    records: Records,
    probabilities: list[list[float]],
    looks: list[Look],
    trigger: Trigger,
    closed_at: datetime,
) -> Closing:
    design = state.design
    tally = tally_records(design, records, state.stage)
    by_delay = tally_by_delay(design, records, state.stage)
    interim, upcoming = run_interim(
        design,
        tally,
        np.array(probabilities)[..., None],
        looks,
        by_delay=by_delay,
        stopped_at=state.stopped_at,
    )
    inputs = {
        "stage": state.stage,
        "method_version": state.method_version,
        "probabilities": probabilities,
        "origin": tally.origin,
        "tally": _arrays(tally),
        "by_delay": _arrays(by_delay),
    }
    return Closing(
        StoredInterim(**dict(interim), closed_at=closed_at, trigger=trigger), upcoming, inputs
    )


def _arrays(tally: object) -> Fields:
    return {k: v[..., 0].tolist() for k, v in vars(tally).items() if isinstance(v, np.ndarray)}
