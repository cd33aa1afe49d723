"""The risk ratio: of the standardised risks, or Mantel and Haenszel's where those cannot serve."""

import numpy as np
from scipy.special import ndtri

from app.common.wording import listed
from app.stats.arrays import Floats, safe_divide
from app.stats.core.schemas import Note
from app.stats.core.student import t_from_z
from app.stats.core.tally import Tally
from app.stats.methods.shared.effect_measures import (
    as_one_stratum,
    as_risks,
    ratio_limits,
    risk_ratio_limits,
    wilson_limits,
)
from app.stats.methods.shared.parts import Findings
from app.stats.results.measure_schemas import RiskRatio

_NO_UPPER_LIMIT = 1e-36
_LEAST_SHARE_OF_CRUDE_RISK = 0.5

NO_CONTROL_EVENTS = Note(
    code="risk-ratio-unbounded",
    detail="The control arm's estimated chance of an event is 0, so the risk ratio has no "
    "estimate and no upper limit.",
)


def mantel_haenszel_note(arms: list[str]) -> Note:
    return Note(
        code="risk-ratio-unadjusted",
        detail=f"The risk ratio of {listed(arms)} is the Mantel-Haenszel ratio, which is not "
        "adjusted for baseline variables. The planned analysis estimates a difference, and it puts "
        "one arm's risk too near 0% or 100% to give a ratio.",
    )


def unsound_risks(found: Findings) -> list[int]:
    """List the arms whose standardised risks their own outcomes contradict.

    An adjustment that is linear can carry a small risk to 0 or below, though the arm had events.
    That does little to a difference, but a ratio is ruined well before the risk gets there.
    """
    if not found.design.outcome.kind.mean_is_risk:
        return []
    risks = as_risks(found.analysis.standardised_means())[:, 0]
    # The pooled estimator averages the strata's own rates, so only a risk of 0 can be at fault.
    is_linear = found.design.analysis.estimator != "pooled"
    arms = []
    for arm, risk in enumerate(risks.tolist()):
        events = found.tally.sums[:, arm].sum()
        outcomes = found.tally.observed[:, arm].sum()
        if not events:
            continue
        too_low = risk < _LEAST_SHARE_OF_CRUDE_RISK * events / outcomes
        too_high = risk == 1 and events < outcomes
        if risk == 0 or (is_linear and (too_low or too_high)):
            arms.append(arm)
    return arms


def risk_ratio(
    found: Findings, arm: int, boundary: float | None, *, mantel_haenszel: bool
) -> RiskRatio:
    """With a stopping rule, the final `boundary` takes the place of the usual quantile."""
    design = found.design
    pair = found.tally.of_comparison(arm)
    # The published variance is 0 where an arm has no event, which would give too short an interval.
    effect = found.side_analysis.overall(arm)
    z = np.array([boundary or -ndtri(design.analysis.alpha / 2)])
    quantile = t_from_z(z, effect.freedom)
    if mantel_haenszel:
        risks, sizes = _mantel_haenszel_risks(pair)
        limits = ratio_limits(risks, *wilson_limits(risks, quantile**2 / sizes))
    else:
        included = found.analysis.included
        if not found.rates_by_stratum:
            pair = as_one_stratum(pair)
            included = included[:1]
        risks = as_risks(found.analysis.standardised_means()[[0, arm]])
        limits = risk_ratio_limits(pair, included, risks, effect.se, quantile)
    control, treated = risks[:, 0].tolist()
    lower, inverse_upper = (limit.item() for limit in limits)
    known = effect.has_interval.item()
    return RiskRatio(
        arm=design.arms[arm],
        versus=design.arms[0],
        event="good" if design.benefit_sign > 0 else "bad",
        estimate=treated / control if control and effect.has_estimate.item() else None,
        lower=lower if known else None,
        upper=1 / inverse_upper if known and inverse_upper > _NO_UPPER_LIMIT else None,
    )


def _mantel_haenszel_risks(pair: Tally) -> tuple[Floats, Floats]:
    """Give two arms' weighted risks and their effective numbers of outcomes, each as (arm, 1).

    The arms are compared within stages and strata, since their shares can differ between those.
    If that would leave out all of an arm's events, the stages are merged, and then the strata.
    """
    observed = pair.observed[..., 0].swapaxes(0, 1)
    events = pair.sums[..., 0].swapaxes(0, 1)
    has_events = events.any(axis=(1, 2))
    for merged_axes in (), (1,), (1, 2):
        counts = observed.sum(axis=merged_axes).reshape(2, -1)
        rates = safe_divide(events.sum(axis=merged_axes).reshape(2, -1), counts)
        weights = safe_divide(counts[0] * counts[1], counts[0] + counts[1])
        weights = safe_divide(weights, weights.sum(keepdims=True))
        risks = (weights * rates).sum(axis=1)
        if weights.any() and risks[has_events].all():
            break
    sizes = 1 / safe_divide(weights**2, counts).sum(axis=1)
    return risks[:, None], sizes[:, None]
