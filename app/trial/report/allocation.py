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
    design, people = history.state.design, history.people
    cells = Counter((p.stage, p.stratum, p.arm) for p in people if p.analysed)
    imported = {at for at, closed in enumerate(history.stages, 1) if closed.trigger == "import"}
    stages = []
    for stage, targets in enumerate(history.probabilities[: people[-1].stage if people else 0], 1):
        strata = [
            StratumAllocation(
                covariates=covariates,
                probabilities=arm_probabilities(design, targets[stratum]),
                enrolled=named_counts(design, cells, stage, stratum),
            )
            for stratum, covariates in enumerate(history.state.design_at(stage).strata)
            if design.stages[stage - 1]
        ]
        stages.append(
            StageAllocation(
                stage=stage,
                planned=design.stages[stage - 1],
                enrolled={arm: sum(each.enrolled[arm] for each in strata) for arm in design.arms},
                imported=stage in imported,
                strata=strata,
            )
        )
    return stages


def interim_counts(history: History) -> list[InterimCounts]:
    return [InterimCounts(stage=at, **vars(closed)) for at, closed in enumerate(history.stages, 1)]


def adaptations(history: History, stages: list[StageAllocation]) -> list[Adaptation]:
    return [
        Adaptation(
            after_stage=following.stage - 1,
            covariates=old.covariates,
            before=old.probabilities,
            after=new.probabilities,
            reason=reason,
        )
        for closed, following in pairwise(stage for stage in stages if stage.planned)
        if not following.imported
        for old, new, reason in zip(
            closed.strata, following.strata, _reasons(history, following.stage - 1), strict=False
        )
        if largest_change(old.probabilities, new.probabilities) > _LEAST_CHANGE
    ]


def _reasons(history: History, closed: int) -> list[str]:
    """By stratum, for the stage after this one."""
    design, reasons = history.state.design_at(closed), history.stages[closed - 1].reasons
    if closed >= len(design.stages):
        return ["An amendment reopened enrolment, at the design's own ratio."] * len(reasons)
    dropped = [design.label(arm) for arm, last in design.dropped_after.items() if last == closed]
    return ["".join(f"An amendment dropped {arm}. " for arm in dropped) + x for x in reasons]


def largest_change(before: Probabilities, after: Probabilities) -> float:
    return max(abs(after[arm] - chance) for arm, chance in before.items())
