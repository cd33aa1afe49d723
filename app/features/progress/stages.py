"""How full the open stage is."""

from typing import NamedTuple

from app.trial.state import TrialState


class StageFilling(NamedTuple):
    """How many participants the open stage has, and how many it has room for in all."""

    enrolled: int
    places: int


def open_stage_filling(state: TrialState) -> StageFilling | None:
    """Say how full the open stage is, or give None once the last enrolling stage has closed."""
    enrolling_stages = state.design.stages
    if state.stage > len(enrolling_stages):
        return None
    # The last enrolling stage takes all the places that the trial has left.
    places = state.stage_enrolled + max(state.design.size - state.enrolled, 0)
    if state.stage < len(enrolling_stages):
        places = min(enrolling_stages[state.stage - 1], places)
    return StageFilling(enrolled=state.stage_enrolled, places=places)
