"""A scenario: the true shares, outcomes and delays that a design is tried under."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Annotated, Literal

from pydantic import Field

from app.common.errors import Mistake
from app.common.limits import MAX_ARMS, MAX_BASELINE_VARIABLES, MAX_RECORDS, MAX_STRATA
from app.common.requests.model import Input, is_absent, is_empty
from app.common.requests.text import Name, fold, repeats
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
        for name, chances in ("delay", self.delay), ("delay_if_high", self.delay_if_high):
            if chances and sum(chances) > 1 + _CHANCE_ROUNDING:
                yield Mistake(
                    (name,),
                    f"These add up to {sum(chances):.6g}. Give the chance of each delay, not a "
                    "running total, so that they add up to at most 1.",
                )
        kind = design.outcome.kind
        found = list(kind.assumption_mistakes(self))
        yield from found
        if self.known_after_days is not None and not kind.can_be_known_early:
            detail = "Only a binary outcome can be known before its time point; remove this."
            yield Mistake(("known_after_days",), detail)
        if all(mistake.place != ("mean",) for mistake in found):
            yield from (mistake.under("mean") for mistake in _drifts_out(design, self.mean, drift))


class StratumScenario(Input):
    covariates: dict[Name, Name] = Field(default_factory=dict)
    share: Chance = Field(description="The stratum's share of the population.")
    arms: dict[Name, ArmScenario]
    drift: BoundedNumber | None = Field(
        None, exclude_if=is_absent, description="Takes the place of the scenario's drift here."
    )

    def mistakes(self, design: Design, drift: float) -> Iterator[Mistake]:
        drift = drift if self.drift is None else self.drift
        yield from design.strata.mistakes(self.covariates)
        yield from _arm_mistakes(design, self.arms, drift)


class PastRecord(Observation):
    """One participant of an earlier trial."""

    stage: Real | None = Field(None, exclude=True, description="Allowed, and not used.")
    probability: Real | None = Field(None, exclude=True, description="Allowed, and not used.")

    @property
    def spelling(self) -> tuple[object, ...]:
        """Its arm and stratum as written. Names are slow to match, so each is matched once."""
        return self.arm, *(
            (name, value if isinstance(value, str) else None)
            for name, value in self.covariates.items()
        )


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
        if sum(raw.get(name) is not None for name in ("arms", "strata", "records")) != 1:
            yield Mistake(("strata",), "Give exactly one of arms, strata and records.")
        elif raw.get("records") is not None and raw.get("shape") == "skewed":
            yield Mistake(("shape",), "Records have a shape of their own; remove this.")
        elif raw.get("records") is not None and raw.get("baseline"):
            yield Mistake(("baseline",), "Records have baseline values of their own; remove this.")
        if isinstance(baseline := raw.get("baseline"), dict):
            yield from (Mistake(("baseline",), mistake.detail) for mistake in repeats(baseline))

    def mistakes(self, design: Design) -> Iterator[Mistake]:
        """Where the scenario does not fit the design."""
        untimed = self.outcome_after_months is None and design.outcome.due_after_days is None
        if self.recruitment_per_month and untimed:
            yield Mistake(
                ("outcome_after_months",), "Give the months from randomization to the outcome."
            )
        if self.arms is not None:
            found = [
                *factor_mistakes(design, self.baseline),
                *baseline_mistakes(design, self.beside_strata(design)),
            ]
            yield from (mistake.under("baseline") for mistake in found)
            yield from _arm_mistakes(design, self.arms, self.drift)
        elif self.strata:
            yield from (m.under("baseline") for m in baseline_mistakes(design, self.baseline))
            yield from self._strata_mistakes(design, self.strata)
        else:
            yield from (mistake.under("records") for mistake in self._record_mistakes(design))
        if self.shape != "normal" and not design.outcome.kind.has_scale:
            yield Mistake(("shape",), "Only a continuous outcome has a shape; remove this.")

    def lag_and_dropout(self, arm: ArmScenario) -> tuple[float, float]:
        """The arm's own, or else the scenario's."""
        lag, dropout = arm.reporting_lag_months, arm.dropout
        return (
            (self.reporting_lag_months or 0) if lag is None else lag,
            (self.dropout or 0) if dropout is None else dropout,
        )

    def beside_strata(self, design: Design) -> dict[str, VariableScenario]:
        """The baseline variables, without those that are this design's factors."""
        factors = factors_among(design, self.baseline).values() if self.arms else ()
        return {name: x for name, x in self.baseline.items() if name not in factors}

    def records_by_cell(self, design: Design) -> dict[tuple[int, int], list[PastRecord]]:
        """The records of each (arm, stratum) that has any."""
        sites = SiteNumbers()
        cells = {
            spelling: (design.arm_number(record.arm), record.profile(design, sites).stratum)
            for spelling, record in self._spellings().items()
        }
        grouped = defaultdict(list)
        for record in self.records or []:
            grouped[cells[record.spelling]].append(record)
        return dict(grouped)

    def _spellings(self) -> dict[tuple[object, ...], PastRecord]:
        return {record.spelling: record for record in self.records or []}

    def _record_mistakes(self, design: Design) -> Iterator[Mistake]:
        misnamed = {key: list(r.name_mistakes(design)) for key, r in self._spellings().items()}
        # A spelling leaves the numbers out, so it cannot tell whether they are in range.
        has_range = any(x.bounds != (None, None) for x in design.variables.variables)
        sound = True
        for position, record in enumerate(self.records or []):
            own = record.name_mistakes(design) if has_range else misnamed[record.spelling]
            for mistake in (*own, *record.outcome_mistakes(design)):
                sound = False
                yield mistake.under(position)
        cells = self.records_by_cell(design) if sound else {}
        sites = {fold(design.covariates.site_in(r.covariates) or "") for r in self.records or []}
        if detail := design.baseline_size_mistake(len(sites)):
            yield Mistake((), detail)
        for stratum in sorted({stratum for _, stratum in cells}):
            for arm, name in enumerate(design.arms):
                values = [r.value for r in cells.get((arm, stratum), []) if r.value is not None]
                if not values:
                    yield Mistake(
                        (),
                        f"The stratum {design.strata.label(stratum)} has no outcome on {name!r}. "
                        "Add one, or remove the stratum's records.",
                    )
                else:
                    yield from _drifts_out(design, sum(values) / len(values), self.drift)

    def _strata_mistakes(self, design: Design, strata: list[StratumScenario]) -> Iterator[Mistake]:
        covered: set[int] = set()
        for position, stratum in enumerate(strata):
            for mistake in stratum.mistakes(design, self.drift):
                yield mistake.under("strata", position)
            if any(design.strata.mistakes(stratum.covariates)):
                continue
            if (number := design.strata.number(stratum.covariates)) in covered:
                yield Mistake(
                    ("strata", position, "covariates"), "This stratum is given twice; give it once."
                )
            covered.add(number)
        for number in sorted(set(range(len(design.strata))) - covered):
            yield Mistake(
                ("strata",), f"Add the stratum {design.strata.label(number)}; its share may be 0."
            )
        if abs((total := sum(stratum.share for stratum in strata)) - 1) > SHARE_ROUNDING:
            yield Mistake(("strata",), f"The shares add up to {total:.6g}; make them add up to 1.")


def _arm_mistakes(design: Design, arms: dict[str, ArmScenario], drift: float) -> Iterator[Mistake]:
    for name, arm in arms.items():
        for mistake in (*design.arm_mistakes(name), *arm.mistakes(design, drift)):
            yield mistake.under("arms", name)
    given = [fold(name) for name in arms]
    for name in design.arms:
        if given.count(fold(name)) != 1:
            yield Mistake(("arms", name), "Give each of the design's arms exactly once.")


def _drifts_out(design: Design, mean: float, drift: float) -> Iterator[Mistake]:
    last = mean + drift * (len(design.stages) - 1)
    if not design.outcome.kind.can_have_mean(last):
        yield Mistake(
            (), f"Drift takes this chance to {last:.6g} by the last stage; keep it from 0 to 1."
        )
