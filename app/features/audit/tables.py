"""Whether a stored trial's tables hold just what its trail says."""

from typing import Any

import numpy as np
from pydantic_core import from_json

from app.features.audit.replay import Replay
from app.stats.arrays import SparseArray
from app.storage.db.tables import interims
from app.storage.ledger.view import TrialView
from app.trial.changes.lifecycle import REPORT
from app.trial.draw import to_trail
from app.trial.interim_inputs import read_inputs
from app.trial.measurement import Measurement
from app.trial.person import PERSON_COLUMNS, Person
from app.trial.trail.chain import Fields
from app.trial.trail.verification import VerificationError, are_close, is_same, require


def compare_interim(view: TrialView, closing: Fields, inputs: Fields) -> None:
    """As each stage closes in the replay, so that only one interim is in memory at a time."""
    this_stage, on_trail = interims.c.stage == closing["stage"], closing["interim"]
    results = view.stages.interim_texts("result", this_stage)
    require(list(map(from_json, results)) == [on_trail], "the stored interim is not the trail's")
    look = from_json(view.stages.interim_text("look", closing["stage"]) or "null")
    require(look == on_trail["stopping"], "the stored look at the data is not the trail's")
    try:
        stored = read_inputs(view.stages.interim_text("inputs", closing["stage"]))
    except (ValueError, LookupError, TypeError):
        stored = {}
    require(_same_inputs(stored, inputs), "the interim's stored inputs are not the trail's")


def _same_inputs(stored: Any, computed: Any) -> bool:
    if isinstance(computed, dict):
        same_names = isinstance(stored, dict) and stored.keys() == computed.keys()
        return same_names and all(_same_inputs(stored[name], computed[name]) for name in computed)
    if isinstance(stored, SparseArray) and isinstance(computed, SparseArray):
        same_places = stored.shape == computed.shape and np.array_equal(stored.at, computed.at)
        return same_places and are_close(stored.values, computed.values)
    computed = computed.dense() if isinstance(computed, SparseArray) else computed
    is_numeric = isinstance(stored, np.ndarray | float | int)
    return is_numeric and are_close(np.asarray(stored), np.asarray(computed))


def compare_tables(view: TrialView, replay: Replay) -> None:
    """Once the replay has ended."""
    stored, trial = view.state, replay.trial
    require(
        stored.protocol == trial.state.protocol,
        "The trial's design or settings are not the trail's",
    )
    for name, value in (trial.state.columns | {"protocol_text": stored.protocol_text}).items():
        require(getattr(stored, name) == value, f"The trial's {name} is not what the trail gives")
    _compare_people(view, trial.history.people)
    require(
        is_same(
            *([list(map(to_trail, x)) for x in y.stages.probabilities()] for y in (view, trial))
        ),
        "A stored probability is not the trail's",
    )
    require(
        view.rule_memory.as_stored() == trial.rule_replay.memory,
        "What the assignment rule remembers is not the trail's",
    )
    require(
        list(view.kits.in_order()) == trial.kits.all and not view.kits.misfiled(),
        "The stored kits are not the trail's",
    )
    unclosed = ~interims.c.stage.between(1, stored.stage - 1)
    require(not view.stages.interim_texts("look", unclosed), "A stored interim is not on the trail")
    report = from_json(view.document(REPORT) or "null")
    require(report == replay.stored_report, "The report is not the trail's")


def _compare_people(view: TrialView, replayed: list[Person]) -> None:
    people = view.people.everyone()
    for person in replayed:
        row = next(people, None)
        if row == person:
            continue
        who = f"The participant who was enrolled as number {person.sequence}"
        if view.caller.covers_site(person.current_site):
            who = f"Participant {person.id!r}"
        if row is None:
            raise VerificationError(f"{who} is on the trail but not in the table")
        if name := _first_difference(row, person):
            raise VerificationError(f"{who}: the stored {name} is not what the trail gives")
    require(next(people, None) is None, "The table has a participant who is not on the trail")
    require(not view.people.misfiled(), "The list of those awaited is not what the trail gives")


def _first_difference(stored: Person, replayed: Person) -> str | None:
    """Name the first field in which the two differ by more than rounding."""
    for name in PERSON_COLUMNS:
        if not is_same(getattr(stored, name), getattr(replayed, name)):
            return name
    if len(stored.measurements) != len(replayed.measurements):
        return "value"
    for ours, theirs in zip(stored.measurements, replayed.measurements, strict=True):
        for name in Measurement._fields:
            if not is_same(getattr(ours, name), getattr(theirs, name)):
                return name
    return None
