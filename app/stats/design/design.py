"""The design: one and the same object in live trials, analyses and simulations."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Annotated, Any, Self, cast

from pydantic import AfterValidator, BeforeValidator, Field, PrivateAttr, ValidationInfo

from app.common.errors import Mistake
from app.common.limits import (
    MAX_ARMS,
    MAX_BASELINE_VARIABLES,
    MAX_FACTORS,
    MAX_PARTICIPANTS,
    MAX_SECONDARY_OUTCOMES,
    MAX_STAGE_NUMBER,
    MAX_STAGES,
    MAX_STRATA,
)
from app.common.requests.model import Input, hide_default, is_empty
from app.common.requests.text import Name, choices, fold
from app.common.requests.values import WHOLE
from app.stats.design.baseline import Baseline, BaselineSpec, Excess
from app.stats.design.choices import GENERAL_METHOD
from app.stats.design.combinations import design_conflicts
from app.stats.design.covariates import CovariateReader
from app.stats.design.method_checks import with_method_defaults
from app.stats.design.outcome import PRIMARY, OutcomeSpec, SecondarySpec
from app.stats.design.raw_design import lowest_terms
from app.stats.design.specs import AllocationSpec, AnalysisSpec
from app.stats.design.strata import Strata
from app.stats.measures.interface import Measure

StageNumber = Annotated[int, Field(strict=True, ge=1, le=MAX_STAGE_NUMBER), WHOLE]
StageSize = Annotated[int, Field(strict=True, ge=0, le=MAX_PARTICIPANTS), WHOLE]
FollowUpStages = Annotated[int, Field(strict=True, ge=0, lt=MAX_STAGES), WHOLE]


AMENDED = object()
"""The context in which to check a design that may be a trial's after its amendments."""


def _not_empty(size: int, info: ValidationInfo) -> int:
    if not size and info.context is not AMENDED:
        raise ValueError("Give at least 1.")
    return size


def _only_if_amended(stage: int, info: ValidationInfo) -> int:
    if info.context is not AMENDED:
        raise ValueError("Remove this. An amendment drops or adds an arm, when the time comes.")
    return stage


SAME_LABEL = "Pages would show another outcome or readout under this name too. Choose a new one."


class Design(Input):
    """The trial's statistical design. Once the trial exists, only an amendment changes it."""

    arms: list[Name] = Field(
        min_length=2, max_length=MAX_ARMS, description="Their names. The first is the control."
    )
    arm_labels: dict[Name, Name] = Field(
        default_factory=dict,
        max_length=MAX_ARMS,
        exclude_if=is_empty,
        description="What reports call an arm, by its name. Requests always use the name.",
    )
    factors: dict[Name, Annotated[list[Name], Field(min_length=1, max_length=MAX_STRATA)]] = Field(
        default_factory=dict,
        max_length=MAX_FACTORS,
        description="Factors and their levels. Each combination is a stratum, with probabilities "
        "of its own.",
    )
    baseline: dict[Name, BaselineSpec] = Field(
        default_factory=dict,
        max_length=MAX_BASELINE_VARIABLES,
        exclude_if=is_empty,
        description="Variables that make no strata. The analysis adjusts for all of them, and the "
        "rules other than `coin` balance the arms on those with levels.",
    )
    outcome: OutcomeSpec
    stages: list[Annotated[StageSize, AfterValidator(_not_empty)]] = Field(
        min_length=1,
        max_length=MAX_STAGES,
        description="How many people each stage enrols. Only an amendment gives a stage 0.",
    )
    follow_up_stages: FollowUpStages = Field(
        0, description="Further stages that enrol nobody and wait for outcomes."
    )
    allocation: AllocationSpec = Field(AllocationSpec(), json_schema_extra=hide_default)
    analysis: AnalysisSpec = Field(AnalysisSpec(), json_schema_extra=hide_default)
    dropped_after: dict[Name, Annotated[StageNumber, AfterValidator(_only_if_amended)]] = Field(
        default_factory=dict,
        max_length=MAX_ARMS,
        exclude_if=is_empty,
        description="Set by an amendment: the last stage in which a dropped arm was assigned.",
    )
    added_after: dict[Name, Annotated[StageNumber, AfterValidator(_only_if_amended)]] = Field(
        default_factory=dict,
        max_length=MAX_ARMS,
        exclude_if=is_empty,
        description="Set by an amendment: the last stage before an added arm was assigned.",
    )
    secondary: dict[Name, SecondarySpec] = Field(
        default_factory=dict,
        max_length=MAX_SECONDARY_OUTCOMES,
        exclude_if=is_empty,
        description="Secondary and safety outcomes, by a short name. More can be added later.",
    )
    # Each factor's count of levels before each amendment that added some, for `Strata`.
    _earlier_level_counts: tuple[tuple[int, ...], ...] = PrivateAttr(())
    # It is set in the designs that are made here for side analyses.
    _scores_any_measure: bool = PrivateAttr(False)

    @classmethod
    def conflicts(cls, raw: dict[str, object]) -> Iterator[Mistake]:
        return design_conflicts(raw)

    def mistakes_once_valid(self) -> Iterator[Mistake]:
        if not self.stages[-1]:
            yield Mistake(("stages", len(self.stages) - 1), "Give at least 1.")
        if detail := self.baseline_size_mistake(sites=0):
            yield Mistake(("baseline",), detail)
        if (self.outcome.planned_events or 0) > self.size:
            detail = f"The trial has {self.size:,} places, and each person has one event at most."
            yield Mistake(("outcome", "planned_events"), detail)
        yield from self.outcome_name_mistakes()

    def outcome_name_mistakes(self) -> Iterator[Mistake]:
        """Refuse a name that two things share, since a request or a column names just one."""
        taken = {fold(name): "A factor" for name in self.factors}
        taken |= {fold(name): "A baseline variable" for name in self.baseline}
        places: list[tuple[str, ...]] = [("outcome", "readouts", name) for name in self.readouts]
        places += [("secondary", name) for name in self.secondary]
        for place in places:
            name = fold(place[-1])
            if name in taken:
                yield Mistake(place, f"{taken[name]} has this name. Choose another.")
            taken[name] = "A readout or a secondary outcome"

        labels = [fold(self.outcome_label(place[-1])) for place in places]
        for place, label in zip(places, labels, strict=True):
            if self.outcome_named(place[-1]).name and labels.count(label) > 1:
                yield Mistake((*place, "name"), SAME_LABEL)

    @classmethod
    def with_defaults(cls, raw: dict[str, object]) -> dict[str, object]:
        return with_method_defaults(raw)

    @cached_property
    def strata(self) -> Strata:
        return Strata(self.factors, self._earlier_level_counts)

    @cached_property
    def variables(self) -> Baseline:
        return Baseline(self.baseline, list(self.factors))

    @cached_property
    def covariates(self) -> CovariateReader:
        return CovariateReader(self.strata, self.variables)

    @cached_property
    def parts(self) -> list[int]:
        """The ratio that the trial starts with, by arm and in its lowest terms."""
        ratio = {fold(name): part for name, part in (self.allocation.ratio or {}).items()}
        return lowest_terms([ratio.get(fold(arm), 1) for arm in self.arms])

    @cached_property
    def labels(self) -> list[str]:
        """What a sentence calls each arm: its label, or else its name."""
        given = {fold(name): label for name, label in self.arm_labels.items()}
        return [given.get(fold(arm), arm) for arm in self.arms]

    def label(self, arm: str) -> str:
        return self.labels[self.arm_number(arm)]

    def open_arms(self, stage: int) -> list[int]:
        """Give the numbers of the arms that can be assigned in this stage."""
        closed = set()
        for name, last_stage in self.dropped_after.items():
            if last_stage < stage:
                closed.add(self.arm_number(name))
        for name, stage_before in self.added_after.items():
            if stage <= stage_before:
                closed.add(self.arm_number(name))
        return [arm for arm in range(len(self.arms)) if arm not in closed]

    @property
    def stages_ended_by_arms(self) -> list[int]:
        """The stages that closed because an arm was dropped or added."""
        return [*self.dropped_after.values(), *self.added_after.values()]

    @property
    def drops_futile_arms(self) -> bool:
        return self.analysis.stopping is not None and self.analysis.stopping.drop_futile_arms

    @property
    def plans_arm_changes(self) -> bool:
        """Say whether it provides for arms to leave or to join."""
        return self.drops_futile_arms or self.analysis.planned_arms is not None

    @property
    def can_have_closed_arms(self) -> bool:
        """Say whether an arm's probability can be 0 in some stage."""
        return bool(self.stages_ended_by_arms) or self.drops_futile_arms

    @property
    def comparisons_allowed_for(self) -> int:
        """Count the comparisons that share alpha.

        Looks spend alpha before an arm joins, so a stopping rule keeps a share for each that may.
        """
        if self.analysis.stopping and self.analysis.planned_arms:
            return self.analysis.planned_arms - 1
        return len(self.treatments)

    def chances_of_every_arm(self, chances: Sequence[float]) -> tuple[float, ...]:
        """Give a stage's stored chances with a 0 for each arm that was added since."""
        later_arms = len(self.arms) - len(chances)
        return tuple(chances) + (0.0,) * later_arms

    def ratio(self, stage: int = 1) -> str:
        """Write the ratio among the arms that are open in this stage, such as 2:1."""
        parts = lowest_terms([self.parts[arm] for arm in self.open_arms(stage)])
        return ":".join(str(part) for part in parts)

    @property
    def treatments(self) -> range:
        """The numbers of the arms that are compared with the control."""
        return range(1, len(self.arms))

    @property
    def size(self) -> int:
        return sum(self.stages)

    @property
    def horizon(self) -> int:
        """The number of stages, follow-up included."""
        return len(self.stages) + self.follow_up_stages

    @property
    def measure(self) -> Measure:
        """The measure of the primary outcome's effect."""
        return self.outcome.kind.measure

    @cached_property
    def named_outcomes(self) -> dict[str, OutcomeSpec]:
        """The readouts in their order, and then the secondary outcomes in that of their names."""
        secondary = {name: self.secondary[name] for name in sorted(self.secondary, key=fold)}
        return {**self.outcome.readout_outcomes, **secondary}

    @property
    def readouts(self) -> list[str]:
        """The readouts' names, in the order in which they are taken."""
        return list(self.outcome.readout_outcomes)

    @property
    def secondary_names(self) -> list[str]:
        return [name for name in self.named_outcomes if name in self.secondary]

    def outcome_named(self, name: str) -> OutcomeSpec:
        """Give the primary outcome, a readout or a secondary one, by the design's own spelling."""
        return self.outcome if name == PRIMARY else self.named_outcomes[name]

    def outcome_label(self, name: str) -> str:
        """Give what a page calls an outcome or a readout."""
        return self.outcome_named(name).name or name or "Outcome"

    def outcome_name(self, given: str | None) -> str:
        """Give the design's spelling of a name that `outcome_mistakes` passes, or `PRIMARY`."""
        if not given:
            return PRIMARY
        return next(name for name in self.named_outcomes if fold(name) == fold(given))

    def outcome_mistakes(self, given: str | None) -> Iterator[Mistake]:
        """Check the name that a request's `outcome` gives."""
        names = list(self.named_outcomes)
        if not given or fold(given) in map(fold, names):
            return
        if names:
            cure = f"Use one of: {choices(names)}. For the primary outcome, leave this out."
        else:
            cure = "It has only its primary outcome, so leave this out."
        detail = f"The trial has no readout or secondary outcome {given!r}. {cure}"
        yield Mistake(("outcome",), detail)

    def of_outcome(self, name: str) -> Self:
        """Give the design as if this outcome were its only one, with no margin and no looks."""
        if name == PRIMARY:
            return self
        design = self.changed(
            outcome=self.named_outcomes[name],
            secondary={},
            allocation=self.allocation.model_copy(update={"method": GENERAL_METHOD}),
            analysis=AnalysisSpec(alpha=self.analysis.alpha, estimator="regression"),
        )
        return design.scoring_any_measure()

    def without_readouts(self) -> Self:
        fields = self.outcome.model_dump(exclude={"readouts"})
        return self.changed(outcome=OutcomeSpec.from_stored(fields))

    def without_looks(self) -> Self:
        design = self.changed(analysis=self.analysis.model_copy(update={"stopping": None}))
        # It may be the stopping rule that calls for the scored analysis, which must stay.
        design._scores_any_measure = self.is_scored
        return design

    def scoring_any_measure(self) -> Self:
        """Give the design with the scored analysis, even for a difference in means."""
        design = self.changed()
        design._scores_any_measure = True
        return design

    @property
    def compares_means(self) -> bool:
        """Say whether its effect is a difference in means, or in a binary outcome's risks."""
        return self.outcome.kind.has_mean and not self.measure.is_ratio

    @property
    def is_scored(self) -> bool:
        """Say whether its analysis scores each person, and so needs more than tallies.

        Only a difference in means, with no readouts and no planned change of arms, does without.
        """
        if not self.outcome.kind.is_measured:
            return False
        if self._scores_any_measure or self.outcome.readouts or self.plans_arm_changes:
            return True
        return not self.compares_means

    @property
    def goes_by_dates(self) -> bool:
        """Say whether an interim's result turns on when people enrolled and stages closed."""
        outcome = self.outcome
        for any_outcome in (outcome, *self.named_outcomes.values()):
            if any_outcome.counts_after_days or any_outcome.follow_up == "until_told":
                return True
        return outcome.kind.is_followed and self.allocation.objective == "failures"

    @property
    def has_risks(self) -> bool:
        """Say whether each person has a good or a bad result, so that failures can be counted."""
        return self.outcome.kind.mean_is_risk or self.measure.in_risks

    @property
    def margin(self) -> float:
        """The size of the margin of non-inferiority as effects are analysed, or 0 with none."""
        if self.analysis.margin is None:
            return 0.0
        return abs(self.measure.as_analysed(self.analysis.margin))

    @property
    def stage_adjusted(self) -> bool:
        return self.analysis.estimator == "stage_adjusted"

    @property
    def benefit_sign(self) -> int:
        """The sign of an effect that favours the treatment."""
        return self.outcome.kind.benefit_sign(self.outcome.better, self.measure)

    def ended_at(self, stage: int) -> Self:
        """Give the design as it ran if enrolment ended with `stage`: the rest is follow-up."""
        stages = self.stages[:stage]
        return self.model_copy(
            update={"stages": stages, "follow_up_stages": self.horizon - len(stages)}
        )

    def with_arms_of(self, earlier: Self) -> Self:
        """Give the design with no arm added or dropped since an earlier one of the same trial."""
        return self.changed(
            arms=earlier.arms,
            allocation=earlier.allocation,
            added_after=earlier.added_after,
            dropped_after=earlier.dropped_after,
        )

    def changed(self, **fields: Any) -> Self:
        """Copy the design with these fields changed, without checking them.

        Unlike `model_copy`, it works out anew all that follows from the fields.
        """
        current = {name: getattr(self, name) for name in type(self).model_fields}
        design = cast(Self, self.model_construct(**(current | fields)))
        design._earlier_level_counts = () if "factors" in fields else self._earlier_level_counts
        design._scores_any_measure = self._scores_any_measure
        return design

    def with_levels(self, added: Mapping[str, Sequence[str]]) -> Self:
        """Copy the design with more levels. Its strata keep their numbers.

        `added` goes by the names of factors and baseline variables, as the design spells them.
        """
        factors = {name: [*levels, *added.get(name, ())] for name, levels in self.factors.items()}
        baseline = dict(self.baseline)
        for name, spec in self.baseline.items():
            if spec.levels:
                levels = [*spec.levels, *added.get(name, ())]
                baseline[name] = spec.model_copy(update={"levels": levels})
        design = self.changed(factors=factors, baseline=baseline)
        counts_until_now = tuple(len(levels) for levels in self.factors.values())
        design._earlier_level_counts = (*self._earlier_level_counts, counts_until_now)
        return design

    def closed_arm_mistakes(self, arm: int, stage: int) -> Iterator[Mistake]:
        """Refuse an arm that had been dropped before this stage, or that had yet to be added."""
        if not self.stages_ended_by_arms or arm in self.open_arms(stage):
            return
        if any(arm in self.open_arms(earlier) for earlier in range(1, stage)):
            problem = f"This arm was dropped before stage {stage}."
        else:
            problem = f"This arm had not been added by stage {stage}."
        yield Mistake(("arm",), f"{problem} Check the arm and the stage.")

    def baseline_excess(self, sites: int) -> Excess | None:
        """Find whether the baseline variables would be too many to analyse with so many sites."""
        if not self.baseline:
            return None
        cells = len(self.strata) * len(self.arms)
        return self.variables.excess(sites=sites, cells=cells, stages=len(self.stages))

    def baseline_size_mistake(self, sites: int) -> str | None:
        """Word any such excess, with its cure, for someone who is still designing the trial."""
        excess = self.baseline_excess(sites)
        return f"{excess.problem} {excess.cure}" if excess else None

    def arm_number(self, name: str) -> int:
        """Give the number of an arm whose name `arm_mistakes` passes. The control's is 0."""
        # Most callers spell it as the design does, which spares the folding.
        if name in self.arms:
            return self.arms.index(name)
        return [fold(arm) for arm in self.arms].index(fold(name))

    def arm_mistakes(self, name: str) -> Iterator[Mistake]:
        if fold(name) not in map(fold, self.arms):
            yield Mistake((), f"Unknown arm {name!r}. Use one of: {choices(self.arms)}.")


AmendedDesign = Annotated[
    Design, BeforeValidator(lambda raw: Design.model_validate(raw, context=AMENDED))
]
