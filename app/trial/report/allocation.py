"""The probabilities that each stage ran with, and why they changed."""

from collections import Counter
from itertools import pairwise

from app.stats.results.schemas import Probabilities, arm_probabilities
from app.trial.history import History
from app.trial.report.flow import named_counts
from app.trial.report.schemas import Adaptation, InterimCounts, StageAllocation, StratumAllocation

# A solver that finds the same plan twice differs in digits far below this.
_LEAST_CHANGE = 1e-6


def allocation_by_stage(history: History) -> list[StageAllocation]:
    """Give each stage's probabilities and counts, up to the last stage that enrolled anybody."""
    design = history.state.design
    people = history.people
    counts = Counter(
        (person.stage, person.stratum, person.arm) for person in people if person.analysed
    )
    imported_stages = {
        stage for stage, closed in enumerate(history.stages, 1) if closed.trigger == "import"
    }
    last_stage = people[-1].stage if people else 0
    allocations = []
    for stage, targets in enumerate(history.probabilities[:last_stage], 1):
        planned = design.stages[stage - 1]
        strata = []
        if planned:
            for stratum, covariates in enumerate(history.state.design_at(stage).strata):
                in_stratum = StratumAllocation(
                    covariates=covariates,
                    probabilities=arm_probabilities(design, targets[stratum]),
                    enrolled=named_counts(design, counts, stage, stratum),
                )
                strata.append(in_stratum)
        allocations.append(
            StageAllocation(
                stage=stage,
                planned=planned,
                enrolled={arm: _enrolled_in_arm(strata, arm) for arm in design.arms},
                imported=stage in imported_stages,
                strata=strata,
            )
        )
    return allocations


def _enrolled_in_arm(strata: list[StratumAllocation], arm: str) -> int:
    return sum(stratum.enrolled[arm] for stratum in strata)


def interim_counts(history: History) -> list[InterimCounts]:
    return [
        InterimCounts(
            stage=stage,
            closed_at=closed.closed_at,
            trigger=closed.trigger,
            observed=closed.observed,
        )
        for stage, closed in enumerate(history.stages, 1)
    ]


def adaptations(history: History, stages: list[StageAllocation]) -> list[Adaptation]:
    """List each change in a stratum's probabilities from one enrolling stage to the next."""
    enrolling_stages = [stage for stage in stages if stage.planned]
    changes = []
    for earlier, later in pairwise(enrolling_stages):
        if later.imported:
            continue  # Another system set its probabilities.
        after_stage = later.stage - 1
        reasons = _reasons_for_next_stage(history, after_stage, since=earlier.stage)
        # An amendment may have added strata, which have no earlier probabilities to change from.
        for old, new, reason in zip(earlier.strata, later.strata, reasons, strict=False):
            if largest_change(old.probabilities, new.probabilities) > _LEAST_CHANGE:
                change = Adaptation(
                    after_stage=after_stage,
                    covariates=old.covariates,
                    before=old.probabilities,
                    after=new.probabilities,
                    reason=reason,
                )
                changes.append(change)
    return changes


def _reasons_for_next_stage(history: History, closed_stage: int, *, since: int) -> list[str]:
    """Say for each stratum why it got the probabilities that it had after this stage.

    `since` is the last stage before that had places. Those after it closed with nobody in them.
    """
    design = history.state.design_at(closed_stage)
    reasons = history.stages[closed_stage - 1].reasons
    if closed_stage >= len(design.stages):
        return ["An amendment reopened enrolment, at the design's own ratio."] * len(reasons)
    changes = ""
    for arm, last_stage in design.dropped_after.items():
        if since <= last_stage <= closed_stage:
            changes += f"An amendment dropped {design.label(arm)}. "
    for arm, stage_before in design.added_after.items():
        if since <= stage_before <= closed_stage:
            changes += f"An amendment added {design.label(arm)}. "
    return [changes + reason for reason in reasons]


def largest_change(before: Probabilities, after: Probabilities) -> float:
    return max(abs(after[arm] - chance) for arm, chance in before.items())
