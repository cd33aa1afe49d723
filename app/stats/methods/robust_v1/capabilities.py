"""The designs that the robust method can run, and its defaults."""

from app.stats.design.capabilities import MethodCapabilities, RatioParts, Raw

_LEAST_PROBABILITY = 0.01
_LEAST_OF_AN_EQUAL_SHARE = 0.2


def _allocation_defaults(parts: RatioParts) -> Raw:
    """Give the defaults. The minimum probability is a fifth of an equal share, within limits."""
    smallest_share = min(parts) / sum(parts)
    floor = min(_LEAST_OF_AN_EQUAL_SHARE / len(parts), smallest_share)
    return {
        "extrapolation": "neutral",
        "min_probability": round(max(floor, _LEAST_PROBABILITY), 15),
    }


CAPABILITIES = MethodCapabilities(
    outcome_types=("continuous", "binary", "ordinal", "count", "time_to_event", "none"),
    ratios=True,
    readouts=True,
    objectives=("power", "failures", "equal", "fixed"),
    look_aheads=("full",),
    # A design that states `pooled`, which is the field's default, gets `regression` too.
    estimators=("regression", "pooled"),
    several_arms=True,
    adjusts=True,
    non_inferiority=True,
    stopping_needs_better=True,
    instead={
        "neyman": "Use 'power', which also allows for delays.",
        "ethical": "Use 'failures', which also keeps the power.",
        "one_step": "Remove it; each stage is planned by itself.",
        "stage_adjusted": "Remove it; the regression allows for stages.",
    },
    allocation_defaults=_allocation_defaults,
)
