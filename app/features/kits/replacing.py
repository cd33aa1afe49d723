"""Giving a participant a new kit, without telling a blinded caller anything of their arm."""

from app.common.errors import InvalidInput, Mistake, NoKit
from app.common.requests.text import fold
from app.features.kits.schemas import ReplacedKit, Replacement
from app.storage.ledger.context import TrialContext
from app.storage.ledger.ledger import Ledger
from app.trial.changes.kits import KitReplaced, ReplacementRefused
from app.trial.person import Person
from app.trial.recovery_gate import require_recovered
from app.trial.state import TrialState


def replace(context: TrialContext, request: Replacement) -> tuple[ReplacedKit, bool]:
    """Give the kit that they now have, and whether it is new."""
    with context.change() as ledger:
        state = ledger.state
        state.require_kits()
        person = ledger.person(request.participant)
        if fold(request.kit or "") != fold(person.kit or ""):
            _require_earlier_kit(ledger, person, request.kit or "")
            return ReplacedKit(participant=person.id, kit=person.kit), False
        _require_open(state)
        sees_arms = ledger.caller.may_see_arms(blinded=state.protocol.blinded)
        if _site_can_supply(ledger, person, sees_arms=sees_arms):
            ledger.apply(KitReplaced(person, reason=request.reason))
            return ReplacedKit(participant=person.id, kit=person.kit), True
        if sees_arms and state.protocol.blinded:
            ledger.apply(ReplacementRefused(person.current_site, None))
        else:
            ledger.apply(ReplacementRefused(person.current_site, person, reason=request.reason))
    # It is raised once the refusal has been committed to the trail.
    raise _shortage(person.current_site, sees_arms=sees_arms)


def check_replacing(context: TrialContext) -> None:
    """Meet the refusals that tell nothing of the stock."""
    with context.read() as view:
        _require_open(view.state)


def _require_open(state: TrialState) -> None:
    state.require_incomplete()
    require_recovered(state, "kit-replaced")


def _site_can_supply(ledger: Ledger, person: Person, *, sees_arms: bool) -> bool:
    """For a blinded caller, ask for every arm that the person could be on.

    The answer is then the same for everyone at the site, and so sorts nobody by arm.
    """
    arms = [person.arm]
    if not sees_arms:
        arms += ledger.state.design.open_arms(person.stage)
    today = ledger.now.date()
    return all(ledger.kits.usable_count(person.current_site, arm, today) for arm in arms)


def _shortage(site: str | None, *, sees_arms: bool) -> NoKit:
    where = f" at {site}" if site else ""
    if sees_arms:
        return NoKit(
            f"There is no kit{where} to replace this one. Have more placed there, and then try "
            "again."
        )
    return NoKit(
        f"Kits are short{where}, so only the pharmacist can replace one there. Ask them to replace "
        "this kit, or to send more."
    )


def _require_earlier_kit(ledger: Ledger, person: Person, code: str) -> None:
    """A request that names a kit which they had before is a retry."""
    [named] = ledger.kits.find([code])
    if named is None or named.participant != person.id:
        has = f"the kit {person.kit!r}" if person.kit else "no kit"
        detail = f"{person.id!r} has {has}. Check the id, and name the kit that is replaced."
        raise InvalidInput([Mistake(("kit",), detail)])
