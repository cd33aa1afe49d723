"""The checks on what a method assumes, as an interim or a report shows them."""

import numpy as np

from app.common.wording import p_phrase
from app.stats.arrays import Floats, group_totals
from app.stats.core.delay_tally import DelayTally
from app.stats.core.schemas import Note
from app.stats.design.design import Design
from app.stats.methods.shared.parts import Findings
from app.stats.methods.shared.score_tests import CHECK_LEVEL, check_delay, check_drift
from app.stats.outcomes.interface import SingleOutcome
from app.stats.results.check_schemas import (
    ArmMean,
    Checks,
    CrudeMeans,
    DelayCheck,
    DelayMean,
    DriftCheck,
    MissingCheck,
    StageMean,
)

# These are axes of a `DelayTally`.
_STAGE_AXIS = 0
_DELAY_AXIS = 1
_ARM_AXIS = 2


def run_checks(findings: Findings, by_delay: DelayTally, missing: MissingCheck | None) -> Checks:
    """Run the checks that have a meaning for the outcome. `missing` is the tipping point."""
    checks = Checks(
        drift=None,
        outcome_depends_on_delay=None,
        missing_outcomes=missing,
        proportional_hazards=findings.scored.proportional_hazards,
    )
    # Follow-up that is reported again and again has neither one value nor one delay to test.
    if isinstance(findings.design.outcome.kind, SingleOutcome):
        checks.drift = _drift_check(findings, by_delay)
        checks.outcome_depends_on_delay = _delay_check(findings.design, by_delay)
    return checks


def check_notes(checks: Checks) -> list[Note]:
    """Give a note for each check that tripped."""
    by_code = {
        "drift": checks.drift,
        "outcome-depends-on-delay": checks.outcome_depends_on_delay,
        "tipping-point": checks.missing_outcomes,
        "hazards-not-proportional": checks.proportional_hazards,
    }
    return [
        Note(code=code, detail=check.finding)
        for code, check in by_code.items()
        if check and check.tripped
    ]


def _drift_check(findings: Findings, by_delay: DelayTally) -> DriftCheck:
    design = findings.design
    check = check_drift(design, by_delay)
    p_value = check.p_value.item() if check.testable.item() else None
    if p_value is None:
        finding = (
            "Drift cannot be checked: no two stages have differing outcomes from the same stratum "
            "and arm that came with the same delay."
        )
    elif check.tripped.item():
        finding = (
            f"Outcomes changed over the stages, within strata and arms ({_p_phrase(p_value)}). "
            f"{findings.drift_advice}"
        )
    else:
        finding = f"There is no clear sign of drift over the stages ({_p_and_level(p_value)})."
    stage_means = _crude_means(design, by_delay, _STAGE_AXIS)
    return DriftCheck(
        tripped=check.tripped.item(),
        finding=finding,
        p_value=p_value,
        estimates=findings.drift_estimates,
        by_stage=[
            StageMean(stage=position + 1, **dict(means)) for position, means in stage_means.items()
        ],
    )


def _delay_check(design: Design, by_delay: DelayTally) -> DelayCheck:
    check = check_delay(design, by_delay)
    p_value = check.p_value.item() if check.testable.item() else None
    if p_value is None:
        finding = (
            "Whether outcomes depend on their delay cannot be checked: no stage has differing "
            "outcomes from the same stratum and arm that came with different delays."
        )
    elif check.tripped.item():
        finding = (
            "Outcomes that came early differ from those that came late, within stages, strata and "
            f"arms ({_p_phrase(p_value)}). The method assumes that they do not, so an estimate "
            "made while outcomes are pending may be biased. Follow-up long enough for nearly all "
            "to arrive removes that bias."
        )
    else:
        finding = f"There is no clear sign that outcomes depend on delay ({_p_and_level(p_value)})."
    delay_means = _crude_means(design, by_delay, _DELAY_AXIS)
    return DelayCheck(
        tripped=check.tripped.item(),
        finding=finding,
        p_value=p_value,
        by_delay=[DelayMean(delay=delay, **dict(means)) for delay, means in delay_means.items()],
    )


def _p_phrase(p_value: float) -> str:
    return p_phrase(p_value, alpha=CHECK_LEVEL)


def _p_and_level(p_value: float) -> str:
    return f"{_p_phrase(p_value)}; the check warns below {CHECK_LEVEL}"


def _crude_means(design: Design, by_delay: DelayTally, axis: int) -> dict[int, CrudeMeans]:
    """Give the means of each stage or delay that has outcomes, by its position along `axis`."""
    if not design.outcome.kind.has_mean:
        return {}
    positions = by_delay.shape[axis]
    arm_count = len(design.arms)
    groups = arm_count * by_delay.places[axis] + by_delay.places[_ARM_AXIS]

    def by_position_and_arm(values: Floats) -> Floats:
        return group_totals(values, groups, arm_count * positions).reshape(positions, arm_count)

    observed = by_position_and_arm(by_delay.observed)
    sums = by_position_and_arm(by_delay.sums)
    means = {}
    for position in np.flatnonzero(observed.any(axis=1)).tolist():
        arms = {}
        for arm, name in enumerate(design.arms):
            count = observed[position, arm]
            mean = sums[position, arm] / count + by_delay.origin if count else None
            arms[name] = ArmMean(observed=int(count), mean=mean)
        means[position] = CrudeMeans(
            observed=int(observed[position].sum()),
            mean=sums[position].sum() / observed[position].sum() + by_delay.origin,
            arms=arms,
        )
    return means
