"""Why an arm gets more people, in words that a clinician follows.

A method picks the causes that apply. Each is a clause, and `gets_more_people` makes the sentence.
"""

from collections.abc import Sequence

from app.common.wording import figure, percent

NEARLY_EVEN = 0.02
"""Shares are about equal if the largest and the smallest probability are closer than this."""
_CLEARLY_LARGER_SD = 1.15

EVEN_SHARES = (
    "Nothing known so far calls for more people on one arm, so the shares are about equal."
)
POWER_KEPT = "The trial keeps the power that it was designed for."
NO_POWER_TO_SPARE = "Favouring the better arm would cost more power than the design allows."


def gets_more_people(names: Sequence[str], arm: int, share: float, causes: Sequence[str]) -> str:
    """Join the causes into the sentence that says why this arm has the largest share."""
    why = ", and ".join(causes or [f"more outcomes on {names[arm]} would sharpen the result"])
    amount = "more" if len(names) == 2 else "the most"
    return f"{why[0].upper()}{why[1:]}, so {names[arm]} gets {amount} people ({percent(share, 0)})."


def varies_more(arm: str, other: str, sd_ratio: float) -> str:
    if sd_ratio < _CLEARLY_LARGER_SD:
        return f"outcomes on {arm} vary a little more than on {other}"
    return f"outcomes on {arm} vary {figure(round(sd_ratio, 1))} times as much as on {other}"


def tells_less(arm: str, other: str) -> str:
    return f"by the outcomes so far, one person on {arm} adds less precision than one on {other}"


def fewer_in_time(arm: str, other: str, arm_chance: float, other_chance: float) -> str:
    return (
        f"fewer outcomes on {arm} are expected in time ({percent(arm_chance, 0)}, against "
        f"{percent(other_chance, 0)} on {other})"
    )


def needed_for_power(arm: str) -> str:
    return f"the trial needs more outcomes on {arm} to keep its power"
