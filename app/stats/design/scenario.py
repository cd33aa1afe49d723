"""A scenario: the true shares, outcomes and delays that a design is tried under."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import chain
from typing import Annotated, Literal

from pydantic import Field

from app.common.errors import Mistake
from app.common.limits import MAX_ARMS, MAX_BASELINE_VARIABLES, MAX_RECORDS, MAX_STRATA
from app.common.requests.model import Input, is_absent, is_empty
from app.common.requests.text import Name, fold, repeat_mistakes
from app.common.requests.values import BoundedNumber, Real
from app.stats.design.covariates import SiteNumbers
from app.stats.design.design import Design
from app.stats.design.record import Observation
from app.stats.design.scenario_baseline import (
    SHARE_ROUNDING,
    VariableScenario,
    baseline_mistakes,
    factor_mistakes,
    factors_among,
)
from app.stats.design.timing import Days, Dropout, Months, RecruitmentRate, timing_conflicts

Chance = Annotated[Real, Field(ge=0, le=1)]
DelayChances = Annotated[list[Chance], Field(min_length=1, max_length=1_000)]

_CHANCE_ROUNDING = 1e-6
_ITS_OWN = "Takes the place of the scenario's on this arm."


class ArmScenario(Input):
    mean: BoundedNumber = Field(description="For a binary outcome, the chance of a 1.")
    sd: BoundedNumber | None = Field(
        None, ge=1e-100, exclude_if=is_absent, description="For a continuous outcome."
    )
    delay: DelayChances | None = Field(
        None,
        exclude_if=is_absent,
        description="The chances of a delay of 0, 1, 2... stages. What is missing from 1 never "
        "arrives. A scenario in months has none.",
    )
    delay_if_high: DelayChances | None = Field(
        None,
        exclude_if=is_absent,
        description="Takes the place of `delay` for a high outcome: a 1, or a value above the "
        "arm's mean.",
    )
    reporting_lag_months: Months | None = Field(None, exclude_if=is_absent, description=_ITS_OWN)
    dropout: Dropout | None = Field(None, exclude_if=is_absent, description=_ITS_OWN)
    known_after_days: Days | None = Field(
        None,
        exclude_if=is_absent,
        description="For a binary outcome in months: the mean day on which a 1 becomes known, as a "
        "death does. A 0 waits for the outcome's time point.",
    )

    def mistakes(self, design: Design, drift: float) -> Iterator[Mistake]:
        delays = {"delay": self.delay, "delay_if_high": self.delay_if_high}
        for name, chances in delays.items():
            if chances and sum(chances) > 1 + _CHANCE_ROUNDING:
                yield Mistake(
                    (name,),
                    f"These add up to {sum(chances):.6g}. Give the chance of each delay, not a "
                    "running total, so that they add up to at most 1.",
                )
        kind = design.outcome.kind
        figure_mistakes = list(kind.assumption_mistakes(self))
        yield from figure_mistakes
        if self.known_after_days is not None and not kind.can_be_known_early:
            detail = "Only a binary outcome can be known before its time point; remove this."
            yield Mistake(("known_after_days",), detail)
        mean_is_refused = any(mistake.place == ("mean",) for mistake in figure_mistakes)
        if not mean_is_refused:
            for mistake in _drift_mistakes(design, self.mean, drift):
                yield mistake.under("mean")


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
        yield from _arm_mistakes(design, self.arms, drift)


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
            level = value if isinstance(value, str) else None
            spelling.append((name, level))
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
        description="From randomization. By default, the design's `due_after_days`.",
    )
    reporting_lag_months: Months | None = Field(
        None,
        exclude_if=is_absent,
        description="The mean of an exponential wait until the outcome is entered. 0 by default.",
    )
    dropout: Dropout | None = Field(
        None, exclude_if=is_absent, description="The share who give no outcome. 0 by default."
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
        0, description="Added to every mean once per stage after the first."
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
        baseline = raw.get("baseline")
        if isinstance(baseline, dict):
            for mistake in repeat_mistakes(baseline):
                yield Mistake(("baseline",), mistake.detail)

    def mistakes(self, design: Design) -> Iterator[Mistake]:
        """Find where the scenario does not fit the design."""
        untimed = self.outcome_after_months is None and design.outcome.due_after_days is None
        if self.recruitment_per_month and untimed:
            yield Mistake(
                ("outcome_after_months",), "Give the months from randomization to the outcome."
            )
        if self.arms is not None:
            for mistake in factor_mistakes(design, self.baseline):
                yield mistake.under("baseline")
            for mistake in baseline_mistakes(design, self.beside_strata(design)):
                yield mistake.under("baseline")
            yield from _arm_mistakes(design, self.arms, self.drift)
        elif self.strata:
            for mistake in baseline_mistakes(design, self.baseline):
                yield mistake.under("baseline")
            yield from self._strata_mistakes(design, self.strata)
        else:
            for mistake in self._record_mistakes(design):
                yield mistake.under("records")
        if self.shape != "normal" and not design.outcome.kind.has_scale:
            yield Mistake(("shape",), "Only a continuous outcome has a shape; remove this.")

    def lag_and_dropout(self, arm: ArmScenario) -> tuple[float, float]:
        """Give the arm's own reporting lag and dropout, or else the scenario's."""
        lag = arm.reporting_lag_months
        if lag is None:
            lag = self.reporting_lag_months or 0
        dropout = arm.dropout
        if dropout is None:
            dropout = self.dropout or 0
        return lag, dropout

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
                values = [record.value for record in records if record.value is not None]
                if values:
                    yield from _drift_mistakes(design, sum(values) / len(values), self.drift)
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


def _arm_mistakes(design: Design, arms: dict[str, ArmScenario], drift: float) -> Iterator[Mistake]:
    for name, arm in arms.items():
        for mistake in chain(design.arm_mistakes(name), arm.mistakes(design, drift)):
            yield mistake.under("arms", name)
    given = [fold(name) for name in arms]
    for name in design.arms:
        if given.count(fold(name)) != 1:
            yield Mistake(("arms", name), "Give each of the design's arms exactly once.")


def _drift_mistakes(design: Design, mean: float, drift: float) -> Iterator[Mistake]:
    """Refuse a drift that takes this mean out of range by the last stage that enrols."""
    last_mean = mean + drift * (len(design.stages) - 1)
    if not design.outcome.kind.can_have_mean(last_mean):
        yield Mistake(
            (),
            f"Drift takes this chance to {last_mean:.6g} by the last stage; keep it from 0 to 1.",
        )
