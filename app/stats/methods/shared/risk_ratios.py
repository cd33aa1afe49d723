"""A report's risk ratios.

Each is the ratio of the standardised risks, or Mantel and Haenszel's where those cannot serve.
"""

import numpy as np
from scipy.special import ndtri

from app.common.wording import listed
from app.stats.arrays import Floats, safe_divide
from app.stats.core.schemas import EffectEstimate, Note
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

# An upper limit whose inverse is as small as this is taken to be infinite.
_NO_UPPER_LIMIT = 1e-36
_LEAST_SHARE_OF_CRUDE_RISK = 0.5

_NO_CONTROL_EVENTS = Note(
    code="risk-ratio-unbounded",
    detail="The control arm's estimated chance of an event is 0, so the risk ratio has no "
    "estimate and no upper limit.",
)


def arms_with_unsound_risks(findings: Findings) -> list[int]:
    """List the arms whose standardised risks their own outcomes contradict.

    An adjustment that is linear can carry a small risk to 0 or below, though the arm had events.
    That does little to a difference, but a ratio is ruined well before the risk gets there.
    """
    if not findings.design.outcome.kind.mean_is_risk:
        return []
    risks = as_risks(findings.analysis.standardised_means())[:, 0]
    # The pooled estimator averages the strata's own rates, so only a risk of 0 can be at fault.
    is_linear = findings.design.analysis.estimator != "pooled"
    arms = []
    for arm, risk in enumerate(risks.tolist()):
        events = findings.tally.sums[:, arm].sum()
        outcomes = findings.tally.observed[:, arm].sum()
        if not events:
            continue
        too_low = risk < _LEAST_SHARE_OF_CRUDE_RISK * events / outcomes
        too_high = risk == 1 and events < outcomes
        if risk == 0 or (is_linear and (too_low or too_high)):
            arms.append(arm)
    return arms


def risk_ratios(
    findings: Findings,
    effects: list[EffectEstimate],
    boundaries: list[float | None],
    unsound_arms: list[int],
) -> tuple[list[RiskRatio], list[Note]]:
    """Give each treatment's risk ratio and the notes on them, if the outcome has risks."""
    design = findings.design
    if not design.outcome.kind.mean_is_risk:
        return [], []
    ratios = []
    unadjusted_arms = []
    any_unbounded = False
    for arm, effect, boundary in zip(design.treatments, effects, boundaries, strict=True):
        has_estimate = effect.estimate is not None
        falls_back = has_estimate and (0 in unsound_arms or arm in unsound_arms)
        ratio = _risk_ratio(findings, arm, boundary, mantel_haenszel=falls_back)
        ratios.append(ratio)
        if falls_back:
            unadjusted_arms.append(design.labels[arm])
        if has_estimate and ratio.estimate is None:
            any_unbounded = True
    notes = []
    if any_unbounded:
        notes.append(_NO_CONTROL_EVENTS)
    if unadjusted_arms:
        notes.append(_mantel_haenszel_note(unadjusted_arms))
    return ratios, notes


def _risk_ratio(
    findings: Findings, arm: int, boundary: float | None, *, mantel_haenszel: bool
) -> RiskRatio:
    """Give one arm's ratio. With a stopping rule, the final `boundary` replaces the quantile."""
    design = findings.design
    pair = findings.tally.of_comparison(arm)
    # The published variance is 0 where an arm has no event, which would give too short an interval.
    effect = findings.side_analysis.overall(arm)
    z = np.array([boundary or -ndtri(design.analysis.alpha / 2)])
    quantile = t_from_z(z, effect.freedom)
    if mantel_haenszel:
        risks, sizes = _mantel_haenszel_risks(pair)
        low, high = wilson_limits(risks, quantile**2 / sizes)
        lower, inverse_upper = ratio_limits(risks, low, high)
    else:
        included = findings.analysis.included
        if not findings.rates_by_stratum:
            pair = as_one_stratum(pair)
            included = included[:1]
        risks = as_risks(findings.analysis.standardised_means()[[0, arm]])
        lower, inverse_upper = risk_ratio_limits(
            pair, included, risks, se=effect.se, quantile=quantile
        )
    control_risk, treated_risk = risks[:, 0].tolist()
    has_estimate = control_risk != 0 and effect.has_estimate.item()
    has_interval = effect.has_interval.item()
    has_upper_limit = has_interval and inverse_upper.item() > _NO_UPPER_LIMIT
    return RiskRatio(
        arm=design.arms[arm],
        versus=design.arms[0],
        event="good" if design.benefit_sign > 0 else "bad",
        estimate=treated_risk / control_risk if has_estimate else None,
        lower=lower.item() if has_interval else None,
        upper=1 / inverse_upper.item() if has_upper_limit else None,
    )


def _mantel_haenszel_risks(pair: Tally) -> tuple[Floats, Floats]:
    """Give two arms' weighted risks and their effective numbers of outcomes, each as (arm, 1).

    The arms are compared within stages and strata, since their shares can differ between those.
    If that would leave out all of an arm's events, the stages are merged, and then the strata.
    """
    # These two are (arm, stage, stratum).
    observed = pair.observed[..., 0].swapaxes(0, 1)
    events = pair.sums[..., 0].swapaxes(0, 1)
    has_events = events.any(axis=(1, 2))
    for merged_axes in [(), (1,), (1, 2)]:
        counts = observed.sum(axis=merged_axes).reshape(2, -1)
        rates = safe_divide(events.sum(axis=merged_axes).reshape(2, -1), counts)
        weights = safe_divide(counts[0] * counts[1], counts[0] + counts[1])
        weights = safe_divide(weights, weights.sum(keepdims=True))
        risks = (weights * rates).sum(axis=1)
        if weights.any() and risks[has_events].all():
            break
    sizes = 1 / safe_divide(weights**2, counts).sum(axis=1)
    return risks[:, None], sizes[:, None]


def _mantel_haenszel_note(arms: list[str]) -> Note:
    return Note(
        code="risk-ratio-unadjusted",
        detail=f"The risk ratio of {listed(arms)} is the Mantel-Haenszel ratio, which is not "
        "adjusted for baseline variables. The planned analysis estimates a difference, and it puts "
        "one arm's risk too near 0% or 100% to give a ratio.",
    )
