"""A scenario: the true shares, outcomes and delays that a design is tried under."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import chain
from typing import Annotated, Literal

from pydantic import Field

from app.common.errors import Mistake
from app.common.limits import (
    MAX_ARMS,
    MAX_BASELINE_VARIABLES,
    MAX_READOUTS,
    MAX_RECORDS,
    MAX_STRATA,
)
from app.common.requests.model import Input, is_absent, is_empty
from app.common.requests.text import Name, fold, repeat_mistakes
from app.common.requests.values import BoundedNumber, Real
from app.stats.design.covariates import SiteNumbers
from app.stats.design.design import Design
from app.stats.design.record import Observation
from app.stats.design.scenario_arms import (
    DROPOUT_IS_PER_YEAR,
    ArmScenario,
    Chance,
    arms_mistakes,
    drift_mistakes,
)
from app.stats.design.scenario_baseline import (
    SHARE_ROUNDING,
    VariableScenario,
    baseline_mistakes,
    factor_mistakes,
    factors_among,
)
from app.stats.design.scenario_readouts import ReadoutScenario, readout_mistakes
from app.stats.design.timing import Dropout, Months, RecruitmentRate, timing_conflicts
from app.stats.outcomes.assumptions import DAYS_A_MONTH
from app.stats.outcomes.followed import FollowedOutcome

_DAYS_OF_ROUNDING = 2


class StratumScenario(Input):
    covariates: dict[Name, Name] = Field(default_factory=dict)
    share: Chance = Field(description="The stratum's share of the population.")
    arms: dict[Name, ArmScenario]
    drift: BoundedNumber | None = Field(
        None, exclude_if=is_absent, description="Takes the place of the scenario's drift here."
    )

    def mistakes(self, design: Design, drift: float) -> Iterator[Mistake]:
        if self.drift is not None:
            drift = self.drift
        yield from design.strata.mistakes(self.covariates)
        yield from arms_mistakes(design, self.arms, drift)


class PastRecord(Observation):
    """One participant of an earlier trial."""

    stage: Real | None = Field(None, exclude=True, description="Allowed, and not used.")
    probability: Real | None = Field(None, exclude=True, description="Allowed, and not used.")

    @property
    def spelling(self) -> tuple[object, ...]:
        """Its arm and covariates as written, without the numbers.

        Names are slow to match, so records that have the same spelling are matched only once.
        """
        spelling: list[object] = [self.arm]
        for name, value in self.covariates.items():
            # A null is a level that is not known, so it must not pass for a number.
            level_or_type = value if isinstance(value, str) else type(value)
            spelling.append((name, level_or_type))
        return tuple(spelling)


class Scenario(Input):
    """What is assumed to be true: of each arm, of each stratum, or as an earlier trial found it."""

    arms: Annotated[dict[Name, ArmScenario], Field(max_length=MAX_ARMS)] | None = Field(
        None, exclude_if=is_absent, description="In place of `strata`: the same for everyone."
    )
    recruitment_per_month: RecruitmentRate | None = Field(
        None, exclude_if=is_absent, description="With it, delays are in months and not in stages."
    )
    outcome_after_months: Months | None = Field(
        None,
        exclude_if=is_absent,
        description="From randomization. For a count or a time to an event, how long each person "
        "is followed. By default, the design's `due_after_days`.",
    )
    reporting_lag_months: Months | None = Field(
        None,
        exclude_if=is_absent,
        description="The mean of an exponential wait until the outcome is entered. 0 by default.",
    )
    dropout: Dropout | None = Field(
        None, exclude_if=is_absent, description="The share who give no outcome. 0 by default."
    )
    dropout_per_year: Dropout | None = Field(
        None,
        exclude_if=is_absent,
        description="In place of `dropout`: the chance of leaving within a year. A count or a time "
        "to an event is censored then.",
    )
    follow_up_months: Months | None = Field(
        None,
        exclude_if=is_absent,
        description="From the last enrolment to the end, shared evenly among the follow-up stages. "
        "By default each lasts as long as the last enrolling stage.",
    )
    strata: Annotated[list[StratumScenario], Field(min_length=1, max_length=MAX_STRATA)] | None = (
        Field(None, exclude_if=is_absent)
    )
    records: Annotated[list[PastRecord], Field(min_length=2, max_length=MAX_RECORDS)] | None = (
        Field(
            None,
            exclude_if=is_absent,
            description="In place of `strata`: each simulated participant gets the outcome and "
            "the delay of one of these, drawn from the same stratum and arm.",
        )
    )
    drift: BoundedNumber = Field(
        0,
        description="Added to every mean once per stage after the first. It adds to the logarithm "
        "of a rate or a hazard, and to the log odds of a higher level.",
    )
    shape: Literal["normal", "skewed"] = Field(
        "normal", description="`skewed` is a lognormal with log-SD 0.75, scaled to the mean and SD."
    )
    baseline: dict[Name, VariableScenario] = Field(
        default_factory=dict,
        max_length=MAX_BASELINE_VARIABLES,
        exclude_if=is_empty,
        description="How baseline variables are spread, and their pull on the mean. They act "
        "whether or not a design adjusts for them. With `arms`, a factor may stand here too.",
    )
    readouts: dict[Name, ReadoutScenario] = Field(
        default_factory=dict,
        max_length=MAX_READOUTS,
        exclude_if=is_empty,
        description="By their names in the design. Dropout is spread evenly over the visits. A "
        "design that lacks one does not see it.",
    )

    @classmethod
    def conflicts(cls, raw: dict[str, object]) -> Iterator[Mistake]:
        yield from timing_conflicts(raw)
        forms = [name for name in ("arms", "strata", "records") if raw.get(name) is not None]
        if len(forms) != 1:
            yield Mistake(("strata",), "Give exactly one of arms, strata and records.")
        elif "records" in forms and raw.get("shape") == "skewed":
            yield Mistake(("shape",), "Records have a shape of their own; remove this.")
        elif "records" in forms and raw.get("baseline"):
            yield Mistake(("baseline",), "Records have baseline values of their own; remove this.")
        for field in ("baseline", "readouts"):
            by_name = raw.get(field)
            if isinstance(by_name, dict):
                for mistake in repeat_mistakes(by_name):
                    yield Mistake((field,), mistake.detail)

    def mistakes(self, design: Design) -> Iterator[Mistake]:
        """Find where the scenario does not fit the design."""
        unsuited = list(self._form_mistakes(design))
        if unsuited:
            yield from unsuited
            return
        yield from self._timing_mistakes(design)
        yield from readout_mistakes(design, self.readouts)
        if self.arms is not None:
            for mistake in factor_mistakes(design, self.baseline):
                yield mistake.under("baseline")
            for mistake in baseline_mistakes(design, self.beside_strata(design)):
                yield mistake.under("baseline")
            yield from arms_mistakes(design, self.arms, self.drift)
        elif self.strata:
            for mistake in baseline_mistakes(design, self.baseline):
                yield mistake.under("baseline")
            yield from self._strata_mistakes(design, self.strata)
        else:
            for mistake in self._record_mistakes(design):
                yield mistake.under("records")
        if self.shape != "normal" and not design.outcome.kind.has_scale:
            yield Mistake(("shape",), "Only a continuous outcome has a shape; remove this.")

    def _form_mistakes(self, design: Design) -> Iterator[Mistake]:
        """Refuse a way of writing a scenario that the design's type of outcome does not have."""
        kind = design.outcome.kind
        if not kind.is_measured:
            yield Mistake((), "A trial with no outcome has nothing to simulate.")
        elif self.records and not kind.has_mean:
            detail = f"For the type {kind.name!r} give each arm's figures, under `arms`."
            yield Mistake(("records",), detail)
        elif kind.is_followed and self.recruitment_per_month is None:
            detail = f"The type {kind.name!r} is planned in months. Give the participants a month."
            yield Mistake(("recruitment_per_month",), detail)

    def _timing_mistakes(self, design: Design) -> Iterator[Mistake]:
        kind = design.outcome.kind
        days = self.days_to_outcome(design)
        if isinstance(kind, FollowedOutcome):
            if self.dropout is not None:
                yield Mistake(("dropout",), DROPOUT_IS_PER_YEAR)
            if days == 0 or (days is None and not kind.ends_with_event):
                detail = "Give the months for which each person is followed."
                yield Mistake(("outcome_after_months",), detail)
            elif days is not None and days < (design.outcome.horizon_days or 0):
                detail = "Nobody would reach the design's `horizon_days`. Give more months."
                yield Mistake(("outcome_after_months",), detail)
        elif self.recruitment_per_month and days is None:
            yield Mistake(
                ("outcome_after_months",), "Give the months from randomization to the outcome."
            )

    def days_to_outcome(self, design: Design) -> float | None:
        """Give the days to the outcome, or to the end of one person's follow-up, if any are set."""
        if self.outcome_after_months is None:
            return design.outcome.due_after_days
        days = self.outcome_after_months * DAYS_A_MONTH
        # Twelve months are meant as the 366 days, or six as the 183, that a design may name.
        horizon = design.outcome.horizon_days
        if horizon is not None and 0 < horizon - days < _DAYS_OF_ROUNDING:
            return horizon
        return days

    def lag(self, arm: ArmScenario) -> float:
        """Give the arm's own reporting lag in months, or else the scenario's."""
        if arm.reporting_lag_months is not None:
            return arm.reporting_lag_months
        return self.reporting_lag_months or 0

    def dropout_within(self, arm: ArmScenario, months: float) -> float:
        """Give the share who have left so many months in: the arm's own, or else the scenario's."""
        for stated in (arm, self):
            if stated.dropout is not None:
                return stated.dropout
            if stated.dropout_per_year is not None:
                return 1 - float((1 - stated.dropout_per_year) ** (months / 12))
        return 0

    def beside_strata(self, design: Design) -> dict[str, VariableScenario]:
        """Give the baseline variables, without those that stand for this design's factors."""
        if not self.arms:
            return dict(self.baseline)
        factors = factors_among(design, self.baseline).values()
        return {name: assumed for name, assumed in self.baseline.items() if name not in factors}

    def records_by_cell(self, design: Design) -> dict[tuple[int, int], list[PastRecord]]:
        """Give the records of each (arm, stratum) that has any."""
        sites = SiteNumbers()
        cell_by_spelling = {
            spelling: (design.arm_number(record.arm), record.profile(design, sites).stratum)
            for spelling, record in self._one_record_per_spelling().items()
        }
        grouped = defaultdict(list)
        for record in self.records or []:
            grouped[cell_by_spelling[record.spelling]].append(record)
        return dict(grouped)

    def _one_record_per_spelling(self) -> dict[tuple[object, ...], PastRecord]:
        return {record.spelling: record for record in self.records or []}

    def _record_mistakes(self, design: Design) -> Iterator[Mistake]:
        """Check each record, and then the records as a whole."""
        all_are_sound = True
        for mistake in self._mistakes_in_each_record(design):
            all_are_sound = False
            yield mistake
        sites = {
            fold(design.covariates.site_in(record.covariates) or "")
            for record in self.records or []
        }
        if detail := design.baseline_size_mistake(len(sites)):
            yield Mistake((), detail)
        if all_are_sound:
            yield from self._cell_mistakes(design)

    def _mistakes_in_each_record(self, design: Design) -> Iterator[Mistake]:
        mistakes_by_spelling = {
            spelling: list(record.name_mistakes(design))
            for spelling, record in self._one_record_per_spelling().items()
        }
        # A spelling leaves the numbers out, so it cannot tell whether they are in range.
        has_range = any(variable.bounds != (None, None) for variable in design.variables.variables)
        for position, record in enumerate(self.records or []):
            if has_range:
                name_mistakes = list(record.name_mistakes(design))
            else:
                name_mistakes = mistakes_by_spelling[record.spelling]
            for mistake in chain(name_mistakes, record.outcome_mistakes(design)):
                yield mistake.under(position)

    def _cell_mistakes(self, design: Design) -> Iterator[Mistake]:
        """Check that each stratum with records has outcomes on every arm, and their drift."""
        records_by_cell = self.records_by_cell(design)
        for stratum in sorted({stratum for _, stratum in records_by_cell}):
            for arm, name in enumerate(design.arms):
                records = records_by_cell.get((arm, stratum), [])
                values = [float(record.value) for record in records if record.value is not None]
                if values:
                    yield from drift_mistakes(design, sum(values) / len(values), self.drift)
                else:
                    yield Mistake(
                        (),
                        f"The stratum {design.strata.label(stratum)} has no outcome on {name!r}. "
                        "Add one, or remove the stratum's records.",
                    )

    def _strata_mistakes(self, design: Design, strata: list[StratumScenario]) -> Iterator[Mistake]:
        """Check each stratum, that each is given just once, and that the shares add up to 1."""
        covered: set[int] = set()
        for position, stratum in enumerate(strata):
            for mistake in stratum.mistakes(design, self.drift):
                yield mistake.under("strata", position)
            if any(design.strata.mistakes(stratum.covariates)):
                continue
            number = design.strata.number(stratum.covariates)
            if number in covered:
                yield Mistake(
                    ("strata", position, "covariates"), "This stratum is given twice; give it once."
                )
            covered.add(number)
        for number in range(len(design.strata)):
            if number not in covered:
                detail = f"Add the stratum {design.strata.label(number)}; its share may be 0."
                yield Mistake(("strata",), detail)
        total = sum(stratum.share for stratum in strata)
        if abs(total - 1) > SHARE_ROUNDING:
            yield Mistake(("strata",), f"The shares add up to {total:.6g}; make them add up to 1.")
