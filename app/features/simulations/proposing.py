"""Turning any plan into a request for a proposal."""

from typing import Any

from app.stats.design.specs import USUAL_POWER

# These are about the design as given, and would only add to the wait.
_LEFT_OUT = ("sample_size", "power_curve")


def asking_for_a_proposal(
    plan: dict[str, Any], *, power: float | None, max_size: int | None
) -> dict[str, Any]:
    """Give the plan with `propose`. What is given here goes before what the plan has there.

    The plan has not been checked yet, so a `propose` of the wrong shape is left to be refused.
    """
    asked = {name: value for name, value in plan.items() if name not in _LEFT_OUT}
    own = plan.get("propose")
    if own is not None and not isinstance(own, dict):
        return asked
    settings = {"power": USUAL_POWER} | (own or {})
    if power is not None:
        settings["power"] = power
    if max_size is not None:
        settings["max_size"] = max_size
    return asked | {"propose": settings}
