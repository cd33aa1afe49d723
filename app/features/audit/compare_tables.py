"""Whether a stored trial's tables hold just what its trail says."""

from typing import Any

import numpy as np
from pydantic_core import from_json

from app.features.audit.replay import Replay
from app.stats.arrays import Chances, SparseArray
from app.storage.db.tables import interims
from app.storage.ledger.view import TrialView
from app.trial.changes.lifecycle import REPORT
from app.trial.draw import to_trail
from app.trial.interim_inputs import read_inputs
from app.trial.measurement import Measurement
from app.trial.person import PERSON_COLUMNS, Person
from app.trial.state import TrialState
from app.trial.trail.chain import Fields
from app.trial.trail.verification import VerificationError, are_close, is_same, require


def compare_interim(view: TrialView, closing: Fields, replayed_inputs: Fields) -> None:
    """Require that a stage's stored interim is the one on the audit trail.

    `closing` is the `new` part of the stage's "stage-closed" entry. This is called as each stage
    closes in the replay, so only one interim is in memory at a time.
    """
    stage = closing["stage"]
    interim_on_trail = closing["interim"]
    result_texts = view.stages.interim_texts("result", interims.c.stage == stage)
    results = [from_json(text) for text in result_texts]
    require(results == [interim_on_trail], "the stored interim is not the trail's")

    # The column `look` repeats the interim's field `stopping`, so that it can be read alone.
    look = from_json(view.stages.interim_text("look", stage) or "null")
    require(look == interim_on_trail["stopping"], "the stored look at the data is not the trail's")

    try:
        stored_inputs = read_inputs(view.stages.interim_text("inputs", stage))
    except (ValueError, LookupError, TypeError):
        # Inputs that cannot be read are reported as inputs that differ.
        stored_inputs = {}
    require(
        _same_inputs(stored_inputs, replayed_inputs),
        "the interim's stored inputs are not the trail's",
    )


def _same_inputs(stored: Any, replayed: Any) -> bool:
    """Say whether two numbers, arrays or nested dicts of them are the same but for rounding."""
    if isinstance(replayed, dict):
        if not isinstance(stored, dict) or stored.keys() != replayed.keys():
            return False
        return all(_same_inputs(stored[name], replayed[name]) for name in replayed)
    if isinstance(replayed, SparseArray):
        if isinstance(stored, SparseArray):
            same_places = stored.shape == replayed.shape and np.array_equal(stored.at, replayed.at)
            return same_places and are_close(stored.values, replayed.values)
        replayed = replayed.dense()
    if not isinstance(stored, np.ndarray | float | int):
        return False
    return are_close(np.asarray(stored), np.asarray(replayed))


def compare_tables(view: TrialView, replay: Replay) -> None:
    """Require that the tables hold the trial that a replay has ended with."""
    replayed = replay.trial
    _compare_state(view.state, replayed.state)
    _compare_people(view, replayed.history.people)
    require(
        is_same(
            _as_on_trail(view.stages.probabilities()), _as_on_trail(replayed.stages.probabilities())
        ),
        "A stored probability is not the trail's",
    )
    require(
        view.rule_memory.as_stored() == replayed.rule_replay.memory,
        "What the assignment rule remembers is not the trail's",
    )
    require(
        list(view.kits.in_order()) == replayed.kits.all and not view.kits.has_wrong_lookup_keys(),
        "The stored kits are not the trail's",
    )
    require(
        view.kits.has_counts_of(replayed.kits.all),
        "The stored counts of kits in stock are not the trail's",
    )
    require(
        view.screening.by_site() == replayed.screening.by_site(),
        "The stored counts of people screened are not the trail's",
    )

    # The interims of the closed stages were compared during the replay. Any column would show
    # that another exists, and `look` is the smallest.
    of_no_closed_stage = ~interims.c.stage.between(1, view.state.stage - 1)
    stray_interims = view.stages.interim_texts("look", of_no_closed_stage)
    require(not stray_interims, "A stored interim is not on the trail")
    report = from_json(view.document(REPORT) or "null")
    require(report == replay.report_on_trail, "The report is not the trail's")


def _compare_state(stored: TrialState, replayed: TrialState) -> None:
    require(
        stored.protocol == replayed.protocol, "The trial's design or settings are not the trail's"
    )
    for name, value in replayed.columns.items():
        # The same protocol can be written in several ways, so its text is not compared.
        if name != "protocol_text":
            require(
                getattr(stored, name) == value, f"The trial's {name} is not what the trail gives"
            )


def _as_on_trail(probabilities: list[list[Chances]]) -> list[list[object]]:
    """Give the probabilities, by stage and stratum, in the form in which the trail has them."""
    by_stage: list[list[object]] = []
    for by_stratum in probabilities:
        by_stage.append([to_trail(chances) for chances in by_stratum])
    return by_stage


def _compare_people(view: TrialView, replayed_people: list[Person]) -> None:
    stored_people = view.people.everyone()
    for replayed in replayed_people:
        stored = next(stored_people, None)
        if stored == replayed:
            continue
        who = _name_for_caller(view, replayed)
        if stored is None:
            raise VerificationError(f"{who} is on the trail but not in the table")
        if name := _first_difference(stored, replayed):
            raise VerificationError(f"{who}: the stored {name} is not what the trail gives")
    one_too_many = next(stored_people, None)
    require(one_too_many is None, "The table has a participant who is not on the trail")
    require(not view.people.has_stray_measurements(), "A stored value is of nobody on the trail")
    without_outcome = [person.sequence for person in replayed_people if person.outcome is None]
    require(
        view.people.sequences_without_outcome() == without_outcome,
        "The list of those awaited is not what the trail gives",
    )


def _name_for_caller(view: TrialView, person: Person) -> str:
    """Name a participant by their id only if the caller may see their site."""
    if view.caller.covers_site(person.current_site):
        return f"Participant {person.id!r}"
    return f"The participant who was enrolled as number {person.sequence}"


def _first_difference(stored: Person, replayed: Person) -> str | None:
    """Name the first field in which the two differ by more than rounding."""
    for name in PERSON_COLUMNS:
        if not is_same(getattr(stored, name), getattr(replayed, name)):
            return name
    if len(stored.measurements) != len(replayed.measurements):
        return "value"  # A value has been added or lost.
    for in_table, on_trail in zip(stored.measurements, replayed.measurements, strict=True):
        for name in Measurement._fields:
            if not is_same(getattr(in_table, name), getattr(on_trail, name)):
                return name
    return None
