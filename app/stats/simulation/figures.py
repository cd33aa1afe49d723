"""The figures of a study's results, each worked out from its summary."""

from math import sqrt

import numpy as np

from app.stats.core.comparisons import worst_allowed_effect
from app.stats.design.design import Design
from app.stats.methods.interface import Oracle
from app.stats.simulation.schemas import (
    AllocationSpread,
    ComparisonFigures,
    EffectFigures,
    Estimate,
    LeftOut,
    ProtocolFigures,
    StageStopping,
    StoppingChances,
    StoppingFigures,
    StratumSpread,
)
from app.stats.simulation.study import Study
from app.stats.simulation.summary import (
    FALLBACKS,
    PERCENT,
    STOP_CAUSES,
    Average,
    Summary,
    error_unit,
    name_for_arm,
    plotted_probabilities,
)

# An effect this small, in units of `error_unit`, is only rounding.
_NO_EFFECT = 1e-9


def as_estimate(average: Average, index: int | tuple[int, ...] = (), unit: float = 1) -> Estimate:
    """Give a mean with its Monte Carlo error. `index` picks one from an array of means."""
    count = average.count
    return Estimate(
        value=unit * average.mean[index] if count else None,
        se=unit * sqrt(average.squares[index] / (count - 1) / count) if count > 1 else None,
    )


def estimate_if_measured(summary: Summary, name: str) -> Estimate | None:
    if name not in summary.averages:
        return None
    return as_estimate(summary.averages[name])


def power(design: Design, summary: Summary) -> Estimate:
    """Give the chance of what the trial sets out to show: non-inferiority, or any arm to differ."""
    name = "non_inferior" if design.analysis.margin else "any_rejected"
    return as_estimate(summary.averages[name])


def null_is_true(study: Study) -> bool:
    """Say whether no arm has an effect or, with a margin, whether no arm is within it."""
    design = study.design
    unit = error_unit(study.population)
    effects = study.population.effects / unit
    if not design.analysis.margin:
        return bool((np.abs(effects) < _NO_EFFECT).all())
    lead_over_margin = design.benefit_sign * (effects - worst_allowed_effect(design) / unit)
    return bool((lead_over_margin < _NO_EFFECT).all())


def protocol_figures(study: Study, summary: Summary, under_null: Summary | None) -> ProtocolFigures:
    """Give what a protocol states. `under_null` is the same design's summary with no benefit."""
    return ProtocolFigures(
        power=power(study.design, summary),
        type_i_error=power(study.design, under_null) if under_null else None,
        interval_width=as_estimate(summary.averages["width"], unit=error_unit(study.population)),
        site_imbalance=estimate_if_measured(summary, "worst_site"),
        left_out=people_left_out(summary),
        failure_rate=estimate_if_measured(summary, "failed"),
        expected_size=estimate_if_measured(summary, "people"),
    )


def effect_figures(study: Study, summary: Summary, arm: int | None = None) -> EffectFigures:
    """Give the figures of one arm's comparison or, with no arm, their means over all."""
    design = study.design
    averages = summary.averages
    effects = study.population.effects
    unit = error_unit(study.population)

    def key(name: str) -> str:
        if arm is None or len(design.treatments) == 1:
            return name
        return name_for_arm(name, arm)

    true_effect = effects.mean() if arm is None else effects[arm - 1, 0]
    return EffectFigures(
        true_effect=design.measure.as_reported(true_effect),
        n_mse=as_estimate(averages[key("squared_error")], unit=design.size * unit**2),
        bias=as_estimate(averages[key("error")], unit=unit),
        coverage=as_estimate(averages[key("covered")]),
        interval_width=as_estimate(averages[key("width")], unit=unit),
        rejection_rate=as_estimate(averages[key("rejected")]),
        non_inferiority_rate=estimate_if_measured(summary, key("non_inferior")),
    )


def comparison_figures(study: Study, summary: Summary, arm: int) -> ComparisonFigures:
    dropped = summary.averages.get("dropped")
    return ComparisonFigures(
        **dict(effect_figures(study, summary, arm)),
        arm=study.design.arms[arm],
        versus=study.design.arms[0],
        share=as_estimate(summary.averages["on_arm"], arm),
        drop_rate=as_estimate(dropped, arm - 1) if dropped else None,
    )


def people_left_out(summary: Summary) -> LeftOut:
    averages = summary.averages
    too_late = estimate_if_measured(summary, "too_late")
    # The late ones are an expectation, which the simulated count can fall short of by chance.
    if too_late and averages["too_late"].mean > averages["no_outcome"].mean:
        too_late.value = float(averages["no_outcome"].mean)
    return LeftOut(
        total=as_estimate(averages["left_out"]),
        no_outcome=as_estimate(averages["no_outcome"]),
        too_late=too_late,
        not_compared=as_estimate(averages["not_compared"]),
    )


def fallback_rates(summary: Summary) -> dict[str, Estimate]:
    fired = summary.averages["fallbacks"]
    return {code: as_estimate(fired, position) for position, code in enumerate(FALLBACKS)}


def stopping_figures(summary: Summary) -> StoppingFigures:
    by_cause = summary.averages["stops"]
    by_stage = summary.averages["stops_by_stage"]
    overall = {cause: as_estimate(by_cause, position) for position, cause in enumerate(STOP_CAUSES)}
    stages = []
    for stage in range(len(by_stage.mean)):
        chances = {
            cause: as_estimate(by_stage, (stage, position))
            for position, cause in enumerate(STOP_CAUSES)
        }
        stages.append(StageStopping(stage=stage + 1, **chances))
    return StoppingFigures(
        expected_size=as_estimate(summary.averages["people"]),
        expected_months=estimate_if_measured(summary, "months"),
        overall=StoppingChances(**overall),
        stages=stages,
    )


def allocation_spreads(
    study: Study, summary: Summary, oracle: Oracle | None
) -> list[StratumSpread]:
    """Say how each stage's probabilities varied over the trials, in each stratum."""
    design = study.design
    # All these arrays are (stage, series, stratum), with the series of `plotted_probabilities`.
    probabilities = summary.averages["probabilities"]
    sds = probabilities.sd
    trials_up_to = np.cumsum(summary.histogram, axis=-1)
    p05 = np.argmax(trials_up_to >= 0.05 * probabilities.count, axis=-1) / PERCENT
    median = np.argmax(trials_up_to >= 0.5 * probabilities.count, axis=-1) / PERCENT
    p95 = np.argmax(trials_up_to >= 0.95 * probabilities.count, axis=-1) / PERCENT
    ideal = plotted_probabilities(oracle.plan) if oracle else None

    def by_stage(series: int, stratum: int) -> list[AllocationSpread]:
        spreads = []
        for stage in range(len(design.stages)):
            cell = (stage, series, stratum)
            spread = AllocationSpread(
                stage=stage + 1,
                mean=as_estimate(probabilities, cell),
                sd=sds[cell],
                p05=p05[cell],
                median=median[cell],
                p95=p95[cell],
                oracle=None if ideal is None else ideal[cell],
            )
            spreads.append(spread)
        return spreads

    strata = []
    for stratum, covariates in enumerate(design.strata):
        by_arm = {}
        if len(design.arms) > 2:
            by_arm = {arm: by_stage(series, stratum) for series, arm in enumerate(design.arms, 1)}
        strata.append(
            StratumSpread(
                covariates=covariates,
                share=study.population.shares[stratum, 0],
                stages=by_stage(series=0, stratum=stratum),
                arms=by_arm,
            )
        )
    return strata
