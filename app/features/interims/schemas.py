"""The request to close a stage, the probabilities in force, and an interim's inputs."""

from typing import Any

from pydantic import BaseModel, Field

from app.common.requests.trial_changes import TrialChangeRequest
from app.stats.design.design import StageNumber
from app.stats.design.strata import Covariates
from app.stats.results.schemas import Probabilities


class CloseRequest(TrialChangeRequest):
    stage: StageNumber = Field(description="The open stage. Naming it makes a retry harmless.")


class StratumProbabilities(BaseModel):
    covariates: Covariates
    probabilities: Probabilities | None = Field(description="Null once enrolment has ended.")


class Allocation(BaseModel):
    stage: int
    strata: list[StratumProbabilities]


class InterimInputs(BaseModel):
    """The counts and moments that an interim was computed from. Baseline values are not here."""

    stage: int
    method_version: int
    probabilities: list[list[float | list[float]]] = Field(
        description="By stage and stratum: the treatment's, or with several arms a list of each "
        "one's."
    )
    origin: float = Field(description="Taken off every outcome before it was summed.")
    tally: dict[str, Any] = Field(description="By stage (`arrivals`: by delay), arm and stratum.")
    by_delay: dict[str, Any] = Field(description="By stage, delay, arm and stratum.")
