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
    """Replace a participant's kit. Give the kit that they now have, and whether it is new."""
    with context.change() as ledger:
        state = ledger.state
        state.require_kits()
        person = ledger.person(request.participant)
        named_code = request.kit or ""
        if fold(named_code) != fold(person.kit or ""):
            # A request that names a kit which they had before is a retry.
            _require_earlier_kit(ledger, person, named_code)
            return ReplacedKit(participant=person.id, kit=person.kit), False

        _require_replacing_allowed(state)
        sees_arms = ledger.caller.may_see_arms(blinded=state.protocol.blinded)
        if _site_can_supply(ledger, person, sees_arms=sees_arms):
            ledger.apply(KitReplaced(person, reason=request.reason))
            return ReplacedKit(participant=person.id, kit=person.kit), True

        if sees_arms and state.protocol.blinded:
            # This refusal depends on the person's arm, so the trail must not say who it was.
            ledger.apply(ReplacementRefused(person.current_site, person=None))
        else:
            ledger.apply(ReplacementRefused(person.current_site, person, reason=request.reason))
    # This is raised outside the block, so that the refusal is first committed to the trail.
    raise _shortage_refusal(person.current_site, sees_arms=sees_arms)


def check_replacing(context: TrialContext) -> None:
    """Run those checks of `replace` that tell nothing of the stock. Nothing is changed."""
    with context.read() as view:
        _require_replacing_allowed(view.state)


def _require_replacing_allowed(state: TrialState) -> None:
    state.require_incomplete()
    require_recovered(state, "kit-replaced")


def _site_can_supply(ledger: Ledger, person: Person, *, sees_arms: bool) -> bool:
    """Say whether the person's site has a usable kit to give them.

    For a blinded caller, it must have one of every arm that the person could be on. The answer is
    then the same for everyone at the site, and so sorts nobody by arm.
    """
    arms = [person.arm]
    if not sees_arms:
        arms += ledger.state.design.open_arms(person.stage)
    today = ledger.now.date()
    return all(ledger.kits.usable_count(person.current_site, arm, today) for arm in arms)


def _shortage_refusal(site: str | None, *, sees_arms: bool) -> NoKit:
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
    """Refuse a code that is not of a kit which this person was given."""
    [kit] = ledger.kits.find([code])
    if kit is None or kit.participant != person.id:
        current_kit = f"the kit {person.kit!r}" if person.kit else "no kit"
        detail = (
            f"{person.id!r} has {current_kit}. Check the id, and name the kit that is replaced."
        )
        raise InvalidInput([Mistake(("kit",), detail)])
