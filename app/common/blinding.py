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


# The fields of trail entries and exports. One that is not listed is for statisticians alone.
_FIELD_VISIBILITY = {
    "arm": Visibility.ARMS,
    # Even a list of codes alone: kits that are sent together are often of one arm.
    "kits": Visibility.KITS,
    "expires_on": Visibility.KITS,
    **dict.fromkeys(("probability", "random_number"), Visibility.DRAWS),
    **dict.fromkeys(
        ("value", "delay", "late", "observed_at", "observed_on", "recorded_at", "retracted_value"),
        Visibility.OUTCOMES,
    ),
    **dict.fromkeys(
        (
            *("protocol", "factor_order", "method_version", "commitment", "sites", "shown"),
            *("participant", "site", "sequence", "stage", "covariates", "origin", "imported"),
            *("enrolled_at", "closed_at", "trigger", "status", "same_as", "format"),
            *("original_site", "unblinded", "paused", "no_results", "results_read", "id"),
            *("stages", "follow_up_stages", "stage_ends", "add_levels", "drop_arm"),
            *("eligibility", "kit", "count", "connection", "change", "details", "what"),
            "trial_completed",
        ),
        NOTHING,
    ),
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
    return _FIELD_VISIBILITY.get(field, Visibility.RESULTS) in visibility


def visible(visibility: Visibility, fields: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if shows(visibility, name)}


def is_unblinded(shown: Visibility, *, blinded: bool) -> bool:
    """Whether a read that shows this much goes on the trail."""
    of_results = Visibility.RESULTS | Visibility.REPORT | Visibility.FIXED_RATIO
    return bool(shown & of_results) or (
        blinded and bool(shown & (Visibility.ARMS | Visibility.KITS))
    )


def gives_results(visibility: Visibility, shows: Visibility) -> bool:
    """Of a read about many people. A list that has their arms has their outcomes too."""
    shown = visibility & shows
    with_outcomes = Visibility.ARMS in shown and Visibility.OUTCOMES in visibility
    return with_outcomes or bool(shown & (Visibility.RESULTS | Visibility.REPORT))
