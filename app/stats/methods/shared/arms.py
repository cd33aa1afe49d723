"""What one trial's interims and reports show of each arm, within strata and over all of them."""

from math import sqrt

from app.stats.arrays import Floats, total
from app.stats.core.delays import estimate_delay_cdf
from app.stats.core.effect import Effect, effect_estimates
from app.stats.core.schemas import EffectEstimate
from app.stats.core.tally import Tally
from app.stats.design.design import Design
from app.stats.design.specs import Extrapolation
from app.stats.methods.shared.effect_measures import as_one_stratum, as_risks
from app.stats.methods.shared.outcome_counts import CountsByCell
from app.stats.methods.shared.parts import Findings
from app.stats.outcomes.assumptions import DAYS_A_YEAR
from app.stats.results.measure_schemas import ArmSummary
from app.stats.results.schemas import ArmResult


def arm_results(design: Design, tally: Tally) -> list[dict[str, ArmResult]]:
    """List, for each stratum, each arm's counts and mean."""
    moments = tally.moments()
    enrolled = total(tally.enrolled)[..., 0]
    observed = moments.count[..., 0]
    means = moments.mean[..., 0] + tally.origin
    counts = CountsByCell(design, tally)
    has_mean = design.outcome.kind.has_mean
    strata = []
    for stratum in range(len(design.strata)):
        arms = {}
        for arm, name in enumerate(design.arms):
            arms[name] = ArmResult(
                enrolled=int(enrolled[arm, stratum]),
                observed=int(observed[arm, stratum]),
                mean=means[arm, stratum] if has_mean and observed[arm, stratum] else None,
                **dict(counts.of(arm, stratum)),
            )
        strata.append(arms)
    return strata


def estimates_by_stratum(design: Design, effects: dict[int, Effect]) -> list[list[EffectEstimate]]:
    """List, for each stratum, each treatment's estimate. `effects` is by the treatment's number."""
    by_treatment = [effect_estimates(design, effect, arm) for arm, effect in effects.items()]
    strata = []
    for stratum in range(len(by_treatment[0])):
        strata.append([estimates[stratum] for estimates in by_treatment])
    return strata


def planning_delay_cdf(
    findings: Findings, stages_seen: int, extrapolation: Extrapolation
) -> Floats:
    """Estimate the delays as a plan does, but over all strata, as (delay, arm)."""
    pooled = as_one_stratum(findings.tally)
    delay_cdf = estimate_delay_cdf(
        pooled.enrolled[:stages_seen],
        pooled.arrivals[:stages_seen],
        findings.design.horizon,
        extrapolation,
    )
    return delay_cdf[..., 0, 0]


def arm_summaries(findings: Findings, delay_cdf: Floats, stages_seen: int) -> dict[str, ArmSummary]:
    """Sum up each arm over all strata. `delay_cdf` is (delay, arm), from the stages seen."""
    design = findings.design
    tally = findings.tally
    analysis = findings.analysis
    if design.is_scored:
        return _scored_summaries(findings, delay_cdf, stages_seen)

    if design.outcome.kind.mean_is_risk:
        standardised_means = as_risks(analysis.standardised_means())
    else:
        standardised_means = analysis.standardised_means() + tally.origin
    is_compared = {arm: analysis.overall(arm).has_estimate.item() for arm in design.treatments}
    # The control has a standardised mean if any treatment can be compared with it.
    is_compared[0] = any(is_compared.values())
    return {
        name: ArmSummary(
            enrolled=int(tally.enrolled[:, arm].sum()),
            observed=int(tally.observed[:, arm].sum()),
            **_crude_mean_and_sd(tally, arm),
            standardised_mean=standardised_means[arm, 0] if is_compared[arm] else None,
            delay_cdf=delay_cdf[:, arm].tolist(),
            extrapolated_from=stages_seen if stages_seen < design.horizon else None,
        )
        for arm, name in enumerate(design.arms)
    }


def _scored_summaries(
    findings: Findings, delay_cdf: Floats, stages_seen: int
) -> dict[str, ArmSummary]:
    design = findings.design
    tally = findings.tally
    kind = design.outcome.kind
    counts_by_cell = CountsByCell(design, tally)
    summaries = {}
    for arm, name in enumerate(design.arms):
        counts = counts_by_cell.of(arm)
        summary = ArmSummary(
            **dict(counts),
            enrolled=int(tally.enrolled[:, arm].sum()),
            observed=int(tally.observed[:, arm].sum()),
            **(_crude_mean_and_sd(tally, arm) if kind.has_mean else {}),
            standardised_mean=None,
            delay_cdf=[],
            extrapolated_from=None,
            survival=findings.scored.curves.get(arm),
        )
        if counts.events is not None and counts.person_days:
            summary.rate_per_year = DAYS_A_YEAR * counts.events / counts.person_days
        if not kind.is_followed:
            summary.delay_cdf = delay_cdf[:, arm].tolist()
            summary.extrapolated_from = stages_seen if stages_seen < design.horizon else None
        summaries[name] = summary
    return summaries


def _crude_mean_and_sd(tally: Tally, arm: int) -> dict[str, float | None]:
    """Give those two fields of an arm's summary, or neither if it has no known outcome."""
    moments = tally.moments()
    counts = moments.count[arm, :, 0]
    means = moments.mean[arm, :, 0]
    count = counts.sum()
    if not count:
        return {}
    mean = (counts * means).sum() / count
    within_strata = moments.squares[arm, :, 0].sum()
    between_strata = (counts * (means - mean) ** 2).sum()
    sd = sqrt((within_strata + between_strata) / (count - 1)) if count > 1 else None
    return {"mean": mean + tally.origin, "sd": sd}
