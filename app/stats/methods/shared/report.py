"""The final analysis as a document."""

from collections.abc import Iterator, Sequence

import numpy as np

from app.stats.core.comparisons import compare_arms
from app.stats.core.delay_tally import tally_by_delay
from app.stats.core.delays import product_limit_delay_cdf
from app.stats.core.effect import Analyse, effect_estimates
from app.stats.core.tally import Records
from app.stats.design.design import Design
from app.stats.methods.shared.arms import arm_results
from app.stats.methods.shared.baseline_notes import baseline_notes
from app.stats.methods.shared.checks import check_notes, run_checks
from app.stats.methods.shared.measures import (
    arm_summaries,
    heterogeneity_test,
    number_needed,
    planning_delay_cdf,
)
from app.stats.methods.shared.parts import Findings
from app.stats.methods.shared.risk_ratios import (
    NO_CONTROL_EVENTS,
    mantel_haenszel_note,
    risk_ratio,
    unsound_risks,
)
from app.stats.methods.shared.tipping_point import Conclusion, tipping_point
from app.stats.results import notes
from app.stats.results.far_outcomes import far_outcome_notes
from app.stats.results.measure_schemas import ArmSummary, RiskRatio
from app.stats.results.schemas import EffectEstimate, Look, Note, Report, StratumResult
from app.stats.stopping.conclusion import conclude


def describe_report(
    found: Findings,
    analyse: Analyse,
    records: Records,
    looks: Sequence[Look],
    *,
    stopped_at: int | None,
    version: int,
    first_estimates: bool,
) -> Report:
    design, tally, analysis = found.design, found.tally, found.analysis
    boundaries: list[float | None] = [None] * len(design.treatments)
    if design.analysis.stopping:
        tests, stopping, stopping_notes = conclude(
            analyse, design, records, tally, looks, stopped_at
        )
        effects, boundaries = [x.adjusted for x in tests], [x.own_boundary for x in tests]
    else:
        effects, stopping, stopping_notes = compare_arms(design, analysis), None, []
    missing = tipping_point(found, [Conclusion(x.decisive_limits) for x in effects], final=True)
    checks = run_checks(found, tally_by_delay(design, records, design.horizon), missing)
    with_risks = design.treatments if design.outcome.kind.mean_is_risk else ()
    unsound = [] if first_estimates else unsound_risks(found)
    ratios, ratio_notes = _risk_ratios(found, effects, boundaries, unsound)
    by_arm = [effect_estimates(design, analysis.by_stratum(arm), arm) for arm in design.treatments]
    strata = zip(design.strata, arm_results(design, tally), *by_arm, strict=True)
    flat = [design.strata.label(at) for at, effect in enumerate(by_arm[0]) if effect.se == 0]
    return Report(
        effects=effects,
        risk_ratios=ratios,
        numbers_needed_to_treat=[number_needed(design, effects[arm - 1]) for arm in with_risks],
        arms=_arms(found, records, unsound, first_estimates=first_estimates),
        heterogeneity=heterogeneity_test(found),
        strata=[
            StratumResult(covariates=covariates, arms=arms, effects=own)
            for covariates, arms, *own in strata
        ],
        enrolled=int(tally.enrolled.sum()),
        observed=int(tally.observed.sum()),
        alpha=design.analysis.alpha,
        stopping=stopping,
        checks=checks,
        notes=[
            *far_outcome_notes(records, design.horizon),
            *_notes(found, records, effects),
            *([notes.strata_without_width(flat)] if flat and len(design.strata) > 1 else []),
            *ratio_notes,
            *stopping_notes,
            *check_notes(checks),
        ],
        method_version=version,
    )


def _risk_ratios(
    found: Findings,
    effects: list[EffectEstimate],
    boundaries: list[float | None],
    unsound: list[int],
) -> tuple[list[RiskRatio], list[Note]]:
    """`unsound` are the arms whose standardised risks cannot give a ratio."""
    design = found.design
    if not design.outcome.kind.mean_is_risk:
        return [], []
    ratios = []
    unadjusted = []
    unbounded = False
    for arm, effect, boundary in zip(design.treatments, effects, boundaries, strict=True):
        falls_back = effect.estimate is not None and (0 in unsound or arm in unsound)
        ratios.append(risk_ratio(found, arm, boundary, mantel_haenszel=falls_back))
        if falls_back:
            unadjusted.append(design.labels[arm])
        if effect.estimate is not None and ratios[-1].estimate is None:
            unbounded = True
    remarks = []
    if unbounded:
        remarks.append(NO_CONTROL_EVENTS)
    if unadjusted:
        remarks.append(mantel_haenszel_note(unadjusted))
    return ratios, remarks


def _arms(
    found: Findings, records: Records, unsound: list[int], *, first_estimates: bool
) -> dict[str, ArmSummary]:
    design = found.design
    seen = _stages_run(design, records)
    if first_estimates:
        delay_cdf = planning_delay_cdf(found, seen, "conservative")
    else:
        delay_cdf = product_limit_delay_cdf(design, records, seen, "conservative")
    arms = arm_summaries(found, delay_cdf, seen)
    for arm in unsound:
        arms[design.arms[arm]].standardised_mean = None
    return arms


def _stages_run(design: Design, records: Records) -> int:
    """A trial may be completed before its horizon, and then cannot show the longest delays."""
    latest = np.fmax(records.stage + records.delay, records.stage).max(initial=1)
    return min(int(latest), design.horizon)


def _notes(found: Findings, records: Records, effects: list[EffectEstimate]) -> Iterator[Note]:
    design, tally = found.design, found.tally
    if arms := [design.label(x.arm) for x in effects if x.estimate is None]:
        yield notes.no_estimate(arms)
    untested = (x.arm for x in effects if x.estimate is not None and x.p_value is None)
    if arms := list(map(design.label, untested)):
        yield notes.no_interval(arms)
    left_out = (tally.stratum_sizes * ~found.analysis.included)[:, 0]
    for stratum in np.flatnonzero(left_out).tolist():
        yield notes.stratum_left_out(
            design.strata.label(stratum),
            int(left_out[stratum]),
            within_stages=design.stage_adjusted,
        )
    if late := records.outcomes_after(design.horizon):
        yield notes.outcomes_after_end(late, design.horizon)
    enrolled = int(tally.enrolled.sum())
    if missing := enrolled - int(tally.observed.sum()):
        yield notes.outcomes_missing(missing, enrolled)
    yield from baseline_notes(design, records)
