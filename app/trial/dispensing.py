"""Giving a participant a kit."""

from datetime import date

from app.common.errors import NoKit
from app.trial.draw import random_number
from app.trial.kit import KitStore
from app.trial.person import Person
from app.trial.state import TrialState
from app.trial.store import TrialStore
from app.trial.trail.verification import require


def has_every_open_arm(state: TrialState, kits: KitStore, site: str | None, today: date) -> bool:
    return all(kits.usable_count(site, arm, today) for arm in state.design.open_arms(state.stage))


def require_stock(state: TrialState, kits: KitStore, site: str | None, today: date) -> None:
    """Of every open arm, even one that a block has no place for: a refusal would tell of that."""
    if state.protocol.kits and not has_every_open_arm(state, kits, site, today):
        raise NoKit(
            f"There are not enough kits{_at(site)}, so nobody was randomized. Ask the pharmacist "
            "for more, and then try again."
        )


def give_drawn_kit(trial: TrialStore, person: Person) -> None:
    """Each usable kit of their arm at their site has the same chance."""
    state = trial.state
    shelf = (person.current_site, person.arm, trial.now.date())
    count = trial.kits.usable_count(*shelf)
    require(count, "the site had no kit of their arm")
    chance = random_number(state.seed_list[-1], f"kit {state.trail_length + 1}")
    person.kit = trial.kits.take(*shelf, int(chance * count), person.id).code


def give_remembered_kit(trial: TrialStore, person: Person, code: str) -> None:
    """Give them the kit that they got in the time that a restore lost.

    It may have expired since, or have been marked as unusable when it was missed on the shelf.
    """
    require(trial.state.recovering, "a kit was named without a restore")
    [kit] = trial.kits.find([code])
    require(kit and kit.was_never_given and kit.arm == person.arm, "its kit was not to be had")
    assert kit
    kit.give_to(person.id)
    kit.site, person.kit = person.current_site, kit.code
    trial.kits.save([kit])


def _at(site: str | None) -> str:
    return f" at {site}" if site else ""
