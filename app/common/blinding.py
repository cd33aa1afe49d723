"""Who may see what: the kinds of data that blinding hides, and the roles that see each."""

from collections.abc import Collection
from enum import Flag, auto
from typing import Any

from app.common.permissions import Role


class Visibility(Flag):
    """The kinds of data that some keys may not see."""

    ARMS = auto()
    OUTCOMES = auto()
    RESULTS = auto()
    """Probabilities, results by arm, and whatever gives them away."""
    REPORT = auto()
    """The result of a trial that is complete."""
    DRAWS = auto()
    """Each participant's chances and random number."""
    FIXED_RATIO = auto()
    """The probabilities of a design that does not adapt, which tell nothing of its results."""
    KITS = auto()
    """Which arm a kit is of, and the stock by arm."""


NOTHING = Visibility(0)
EVERYTHING = ~NOTHING

# What a key must be allowed to see, to be shown each field of a trail entry or an export. A field
# that is not listed counts as a result, and so is for statisticians alone.
_FIELD_VISIBILITY = {
    "arm": Visibility.ARMS,
    # Even a list of codes alone is hidden, since kits that are sent together are often of one arm.
    "kits": Visibility.KITS,
    "expires_on": Visibility.KITS,
    "probability": Visibility.DRAWS,
    "random_number": Visibility.DRAWS,
    "value": Visibility.OUTCOMES,
    "days": Visibility.OUTCOMES,
    "delay": Visibility.OUTCOMES,
    "late": Visibility.OUTCOMES,
    "observed_at": Visibility.OUTCOMES,
    "observed_on": Visibility.OUTCOMES,
    "recorded_at": Visibility.OUTCOMES,
    "retracted_value": Visibility.OUTCOMES,
    # That someone has a value of a harm tells what happened to them.
    "outcome": Visibility.OUTCOMES,
    "deviations": Visibility.OUTCOMES,
    "excludes": Visibility.OUTCOMES,
    "retracted": Visibility.OUTCOMES,
    # Every key may see the rest.
    "protocol": NOTHING,
    "factor_order": NOTHING,
    "method_version": NOTHING,
    "commitment": NOTHING,
    "sites": NOTHING,
    "shown": NOTHING,
    "participant": NOTHING,
    "site": NOTHING,
    "sequence": NOTHING,
    "stage": NOTHING,
    "covariates": NOTHING,
    "origin": NOTHING,
    "imported": NOTHING,
    "enrolled_at": NOTHING,
    "closed_at": NOTHING,
    "trigger": NOTHING,
    "status": NOTHING,
    "same_as": NOTHING,
    "format": NOTHING,
    "original_site": NOTHING,
    "unblinded": NOTHING,
    "paused": NOTHING,
    "no_results": NOTHING,
    "results_read": NOTHING,
    "id": NOTHING,
    "stages": NOTHING,
    "follow_up_stages": NOTHING,
    "stage_ends": NOTHING,
    "add_levels": NOTHING,
    "drop_arm": NOTHING,
    "drop_arms": NOTHING,
    "by_plan": NOTHING,
    "add_arm": NOTHING,
    "arm_label": NOTHING,
    "arm_share": NOTHING,
    "planned_events": NOTHING,
    "add_secondary": NOTHING,
    "not_eligible": NOTHING,
    "declined": NOTHING,
    "other": NOTHING,
    "criteria": NOTHING,
    "eligibility": NOTHING,
    "kit": NOTHING,
    "count": NOTHING,
    "connection": NOTHING,
    "change": NOTHING,
    "details": NOTHING,
    "what": NOTHING,
    "trial_completed": NOTHING,
}


def visible_to_roles(
    roles: Collection[Role], *, blinded: bool, foreseeable: bool = False
) -> Visibility:
    """Give what a key with these roles may see of a trial.

    A trial is `foreseeable` while it runs in blocks: a draw's chances would give the next arms
    away, even to a statistician.
    """
    if "statistician" in roles:
        return ~Visibility.DRAWS if foreseeable else EVERYTHING
    visibility = NOTHING
    if "pharmacist" in roles:
        visibility |= Visibility.ARMS | Visibility.KITS
    if "coordinator" in roles or "monitor" in roles:
        visibility |= Visibility.OUTCOMES
        if not blinded:
            visibility |= Visibility.ARMS
    if "coordinator" in roles:
        visibility |= Visibility.REPORT
    return visibility


def shows(visibility: Visibility, field: str) -> bool:
    """Say whether a key with this visibility may see a field of a trail entry or an export."""
    return _FIELD_VISIBILITY.get(field, Visibility.RESULTS) in visibility


def visible(visibility: Visibility, fields: dict[str, Any]) -> dict[str, Any]:
    """Keep only the fields that a key with this visibility may see."""
    return {name: value for name, value in fields.items() if shows(visibility, name)}


def is_unblinded(shown: Visibility, *, blinded: bool) -> bool:
    """Say whether a read that shows this much is unblinded, and so goes on the audit trail."""
    if shown & (Visibility.RESULTS | Visibility.REPORT | Visibility.FIXED_RATIO):
        return True
    return blinded and bool(shown & (Visibility.ARMS | Visibility.KITS))


def gives_results(visibility: Visibility, shows: Visibility) -> bool:
    """Say whether a read about many people gives results by arm away.

    `visibility` is what the reader may see, and `shows` is what the read holds.
    """
    shown = visibility & shows
    # A list that has people's arms has their outcomes too, for a reader who may see those.
    if Visibility.ARMS in shown and Visibility.OUTCOMES in visibility:
        return True
    return bool(shown & (Visibility.RESULTS | Visibility.REPORT))
