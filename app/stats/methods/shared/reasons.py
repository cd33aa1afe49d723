"""Why an arm gets more people, in words that a clinician follows. A cause is a clause."""

from collections.abc import Sequence

from app.common.wording import figure, percent

NEARLY_EVEN = 0.02
"""The gap between the largest and the smallest probability."""
EVEN_SHARES = (
    "Nothing known so far calls for more people on one arm, so the shares are about equal."
)
POWER_KEPT = "The trial keeps the power that it was designed for."
NO_KINDER_PLAN = "Favouring the better arm would cost more power than the design allows."


def leaning(names: Sequence[str], arm: int, share: float, causes: Sequence[str]) -> str:
    why = ", and ".join(causes or [f"more outcomes on {names[arm]} would sharpen the result"])
    amount = "more" if len(names) == 2 else "the most"
    return f"{why[0].upper()}{why[1:]}, so {names[arm]} gets {amount} people ({percent(share, 0)})."


def varies_more(arm: str, other: str, times: float) -> str:
    """`times` is the ratio of the SDs."""
    if times < 1.15:
        return f"outcomes on {arm} vary a little more than on {other}"
    return f"outcomes on {arm} vary {figure(round(times, 1))} times as much as on {other}"


def fewer_in_time(arm: str, other: str, own: float, others: float) -> str:
    return (
        f"fewer outcomes on {arm} are expected in time ({percent(own, 0)}, against "
        f"{percent(others, 0)} on {other})"
    )


def power_needs(arm: str) -> str:
    return f"the trial needs more outcomes on {arm} to keep its power"
