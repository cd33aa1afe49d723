"""The checks on what the method assumes, in numbers and in words."""

import numpy as np

from app.common.wording import p_phrase
from app.stats.arrays import group_totals
from app.stats.core.delay_tally import DelayTally
from app.stats.core.schemas import Note
from app.stats.design.design import Design
from app.stats.methods.shared.parts import Findings
from app.stats.methods.shared.score_tests import CHECK_LEVEL, check_delay, check_drift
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


def run_checks(found: Findings, by_delay: DelayTally, missing: MissingCheck) -> Checks:
    return Checks(
        drift=_drift(found, by_delay),
        outcome_depends_on_delay=_delay(found.design, by_delay),
        missing_outcomes=missing,
    )


def check_notes(checks: Checks) -> list[Note]:
    coded = {
        "drift": checks.drift,
        "outcome-depends-on-delay": checks.outcome_depends_on_delay,
        "tipping-point": checks.missing_outcomes,
    }
    return [Note(code=code, detail=check.finding) for code, check in coded.items() if check.tripped]


def _drift(found: Findings, by_delay: DelayTally) -> DriftCheck:
    design = found.design
    check = check_drift(design, by_delay)
    p_value = check.p_value.item() if check.testable.item() else None
    if p_value is None:
        finding = (
            "Drift cannot be checked: no two stages have differing outcomes from the same stratum "
            "and arm that came with the same delay."
        )
    elif check.tripped.item():
        finding = (
            f"Outcomes changed over the stages, within strata and arms ({_phrase(p_value)}). "
            f"{found.if_drifting}"
        )
    else:
        finding = f"There is no clear sign of drift over the stages ({_short_of(p_value)})."
    return DriftCheck(
        tripped=check.tripped.item(),
        finding=finding,
        p_value=p_value,
        estimates=found.drift_estimates,
        by_stage=[
            StageMean(stage=at + 1, **dict(x)) for at, x in _means(design, by_delay, 0).items()
        ],
    )


def _phrase(p_value: float) -> str:
    return p_phrase(p_value, alpha=CHECK_LEVEL)


def _short_of(p_value: float) -> str:
    return f"{_phrase(p_value)}; the check warns below {CHECK_LEVEL}"


def _delay(design: Design, by_delay: DelayTally) -> DelayCheck:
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
            f"arms ({_phrase(p_value)}). The method assumes that they do not, so an estimate made "
            "while outcomes are pending may be biased. Follow-up long enough for nearly all to "
            "arrive removes that bias."
        )
    else:
        finding = f"There is no clear sign that outcomes depend on delay ({_short_of(p_value)})."
    return DelayCheck(
        tripped=check.tripped.item(),
        finding=finding,
        p_value=p_value,
        by_delay=[DelayMean(delay=at, **dict(x)) for at, x in _means(design, by_delay, 1).items()],
    )


def _means(design: Design, by_delay: DelayTally, axis: int) -> dict[int, CrudeMeans]:
    """By position, for each stage (axis 0) or delay (axis 1) that has outcomes."""
    places, length, arms = by_delay.places, by_delay.shape[axis], len(design.arms)
    observed, sums = (
        group_totals(x, arms * places[axis] + places[2], arms * length).reshape(length, arms)
        for x in (by_delay.observed, by_delay.sums)
    )
    return {
        at: CrudeMeans(
            observed=int(observed[at].sum()),
            mean=sums[at].sum() / observed[at].sum() + by_delay.origin,
            arms={
                name: ArmMean(observed=int(n), mean=added / n + by_delay.origin if n else None)
                for name, n, added in zip(design.arms, observed[at], sums[at], strict=True)
            },
        )
        for at in np.flatnonzero(observed.any(axis=1)).tolist()
    }
