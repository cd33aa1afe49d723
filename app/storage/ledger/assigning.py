"""A trial's assignment rule, run on what is stored for one newcomer."""

import numpy as np

from app.stats.assignment.groups import group_names
from app.stats.core.arrays import Floats
from app.stats.design.covariates import Profile
from app.storage.ledger.draw import Draw, as_stored, random_number
from app.storage.ledger.person import Person
from app.storage.ledger.store import TrialStore


def next_draw(trial: TrialStore, profile: Profile, seed: str) -> Draw:
    """What this seed gives the next participant, if they have these covariates."""
    state, chances = trial.state, trial.targets(profile.stratum)
    if state.rule.remembers:
        memory = _recalled(trial, _groups(trial, profile))
        found = state.rule.chances(np.array(chances)[:, None], memory)
        chances = as_stored(tuple(found[:, 0].tolist()))
    return Draw(chances, random_number(seed, state.enrolled + 1))


def remember(trial: TrialStore, person: Person) -> None:
    rule, draw = trial.state.rule, person.draw
    if not rule.remembers:
        return
    names, targets = _groups(trial, person.profile), np.array(trial.targets(person.stratum))
    memory = rule.after(
        targets[:, None], _recalled(trial, names), np.array([person.arm]), draw and draw.as_batch()
    )
    trial.save_memory(dict(zip(names, map(tuple, memory[..., 0].T.tolist()), strict=True)))


def _groups(trial: TrialStore, profile: Profile) -> list[str]:
    state = trial.state
    return group_names(state.design, state.rule.margins(), state.stage, *profile)


def _recalled(trial: TrialStore, names: list[str]) -> Floats:
    blank = (0.0,) * trial.state.rule.width
    return np.array([numbers or blank for numbers in trial.memory(names)]).T[..., None]
