"""What a pharmacist is told to check after loading a list of kits."""

from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import date
from itertools import pairwise

from app.common.requests.text import choices, fold
from app.common.wording import counted
from app.features.kits.load_plan import LoadPlan
from app.trial.kit import Kit, is_in_date
from app.trial.state import TrialState

_MIN_KITS_TO_JUDGE_ORDER = 20


def load_notices(state: TrialState, plan: LoadPlan, today: date) -> list[str]:
    return [*_new_kit_notices(state, plan.new, today), *_plan_notices(plan)]


def _new_kit_notices(state: TrialState, new_kits: Sequence[Kit], today: date) -> Iterator[str]:
    if not state.protocol.kits:
        yield (
            "This practice trial was created without kits, so enrolments get no kit. A real trial "
            "would refuse this list."
        )
    if expired := sum(not is_in_date(kit.expires_on, today) for kit in new_kits):
        yield f"Expired already, and so never given: {counted(expired, 'kit')}."
    at_depot = sum(kit.site is None for kit in new_kits)
    if state.sites and at_depot:
        yield f"At the depot, and not given until moved to a site: {counted(at_depot, 'kit')}."
    if state.protocol.blinded and _codes_reveal_arms(new_kits):
        yield (
            "In the order of their codes, these kits come in long runs of one arm, so staff could "
            "tell from the codes who has the same treatment. Number the kits at random."
        )
    if state.protocol.blinded and len({kit.arm for kit in new_kits}) == 1:
        yield (
            "These kits are all of one arm. If staff can tell them from the others, by their "
            "codes, their dates or when they arrive, that gives the arm away. Load and send them "
            "mixed with new kits of the other arms."
        )


def _plan_notices(plan: LoadPlan) -> Iterator[str]:
    if plan.placed_by_default:
        yield (
            f"The list names no site for {counted(plan.placed_by_default, 'kit')}, so they go to "
            "yours. Check that they are all there."
        )
    if quarantined := [kit.code for kit in plan.to_quarantine]:
        yield (
            "Put in quarantine, since the list does not call them usable: "
            f"{choices(quarantined)}. They are not given until a pharmacist lifts it."
        )
    if damaged := [kit.code for kit in plan.to_mark_damaged]:
        yield f"Marked as damaged, as the list says, and so never given: {choices(damaged)}."
    if dated := sum(len(kits) for kits in plan.to_give_expiry.values()):
        yield f"Given the date of expiry that they lacked: {counted(dated, 'kit')}."
    if plan.already_given:
        holders = [f"{kit.code} to {kit.participant}" for kit in plan.already_given]
        yield (
            f"Given already, so the list cannot take them out of use: {choices(holders)}. If one "
            "is recalled or spoilt, replace that participant's kit."
        )
    if plan.at_another_site:
        yield (
            "Loaded before, and not at the site that the list gives: "
            f"{choices(plan.at_another_site)}. They stay where they are. If the list is right, "
            "move them."
        )
    if plan.still_unusable:
        yield (
            "Still quarantined or damaged, since a list cannot undo that: "
            f"{choices(plan.still_unusable)}."
        )


def _codes_reveal_arms(kits: Sequence[Kit]) -> bool:
    """Say whether the arm changes far less often from one code to the next than by chance."""
    if len(kits) < _MIN_KITS_TO_JUDGE_ORDER:
        return False
    # Shorter codes come first, so that numbers are in their natural order.
    in_code_order = sorted(kits, key=lambda kit: (len(kit.code), fold(kit.code)))
    arms = [kit.arm for kit in in_code_order]
    changes = sum(arm != next_arm for arm, next_arm in pairwise(arms))
    # This is the mean over all orders of the same kits, as in the Wald-Wolfowitz runs test.
    expected_changes = len(arms) - sum(count**2 for count in Counter(arms).values()) / len(arms)
    return changes < expected_changes / 3
