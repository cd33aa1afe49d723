"""Giving a participant a kit."""

from datetime import date

from app.common.errors import NoKit
from app.trial.draw import random_number
from app.trial.kit import KitStore
from app.trial.person import Person
from app.trial.state import TrialState
from app.trial.store import TrialStore
from app.trial.trail.verification import VerificationError, require


def has_every_open_arm(state: TrialState, kits: KitStore, site: str | None, today: date) -> bool:
    return all(kits.usable_count(site, arm, today) for arm in state.design.open_arms(state.stage))


def require_stock(state: TrialState, kits: KitStore, site: str | None, today: date) -> None:
    """Refuse an enrolment unless the site has a usable kit of every open arm.

    That includes an arm that the current block has no place for. Otherwise, whether the enrolment
    was refused would tell what the block has left.
    """
    if state.protocol.kits and not has_every_open_arm(state, kits, site, today):
        at_site = f" at {site}" if site else ""
        raise NoKit(
            f"There are not enough kits{at_site}, so nobody was randomized. Ask the pharmacist "
            "for more, and then try again."
        )


def give_drawn_kit(trial: TrialStore, person: Person) -> None:
    """Give them one of the usable kits of their arm at their site, each with the same chance."""
    state = trial.state
    site = person.current_site
    today = trial.now.date()
    usable = trial.kits.usable_count(site, person.arm, today)
    require(usable, "the site had no kit of their arm")
    entry_number = state.trail_length + 1
    position = int(random_number(state.seed_list[-1], f"kit {entry_number}") * usable)
    kit = trial.kits.take(site, person.arm, today, position=position, holder=person.id)
    person.kit = kit.code


def give_remembered_kit(trial: TrialStore, person: Person, code: str) -> None:
    """Give them the kit that they got in the time that a restore lost.

    It may have expired since, or have been marked as unusable when it was missed on the shelf.
    """
    require(trial.state.recovering, "a kit was named without a restore")
    [kit] = trial.kits.find([code])
    if kit is None or not kit.was_never_given or kit.arm != person.arm:
        raise VerificationError("its kit was not to be had")
    kit.give_to(person.id)
    kit.site = person.current_site
    person.kit = kit.code
    trial.kits.save([kit])
