"""How an effect is put to a reader: its name, its unit, and which side of it is good."""

from dataclasses import dataclass
from typing import Self

from app.common.wording import ABSENT, digits_to_tell_apart, significant
from app.stats.core.schemas import EffectEstimate
from app.stats.design.design import Design
from app.stats.design.outcome import OutcomeSpec
from app.stats.measures.interface import Measure

# An early look's interval of a ratio can span many powers of ten, whose digits tell nothing.
_SMALLEST_RATIO_SHOWN = 0.001
_LARGEST_RATIO_SHOWN = 1_000


@dataclass(frozen=True)
class EffectWording:
    """Words one measure of an outcome. Its methods take effects as the JSON has them."""

    outcome: OutcomeSpec
    measure: Measure

    @classmethod
    def of(cls, design: Design, measure_name: str | None = None) -> Self:
        """Word the design's own measure, or else the outcome's other measure of this name."""
        measure = design.measure
        if measure_name is not None:
            measure = design.outcome.kind.measure_named(measure_name) or measure
        return cls(design.outcome, measure)

    @property
    def name(self) -> str:
        """The measure in full, such as "risk difference by day 90"."""
        words = self.measure.words
        if self.measure.needs_horizon:
            preposition = "to" if self.measure.in_days else "by"
            return f"{words} {preposition} day {self.outcome.horizon_days:,}"
        if self.outcome.levels:
            return f"{words} of a better level"
        return words

    @property
    def unit(self) -> str:
        """The unit of what `scaled` gives. It is empty if there is none."""
        if self.measure.in_risks:
            return "percentage points"
        if self.measure.in_days:
            return "days"
        if self.outcome.kind.has_scale:
            return self.outcome.unit or ""
        return ""

    @property
    def heading(self) -> str:
        """The name over a column or under an axis. A unit that the user wrote could be too long."""
        if self.measure.in_risks or self.measure.in_days:
            return f"{self.name.capitalize()}, {self.unit}"
        return self.name.capitalize()

    @property
    def se_heading(self) -> str:
        return "SE of log" if self.measure.is_ratio else "SE"

    @property
    def what_is_better(self) -> str:
        """Which effects favour the treatment, such as "below 1 is better"."""
        is_higher = self.outcome.kind.benefit_sign(self.outcome.better, self.measure) > 0
        if self.measure.is_ratio:
            return "above 1 is better" if is_higher else "below 1 is better"
        return "higher is better" if is_higher else "lower is better"

    def unit_after(self, lead: str) -> str:
        """Give the unit after `lead`, or nothing if the effect has no unit."""
        return lead + self.unit if self.unit else ""

    def scaled(self, effect: float | None) -> float | None:
        """Give an effect, a limit or a standard error in the unit that a reader is shown."""
        if effect is None or not self.measure.in_risks:
            return effect
        return 100 * effect

    def amount(self, effect: float) -> str:
        """Write an effect that a design states, such as its margin, with its unit."""
        size = self.scaled(effect)
        unit = self.unit_after(" ")
        if size == 1 and (self.measure.in_risks or self.measure.in_days):
            unit = unit.removesuffix("s")
        return f"{size:g}{unit}"

    def stated_effect(self, effect: float, *, of_a_difference: str) -> str:
        """Write "a hazard ratio of 0.7", or else the given words and the size of a difference."""
        if not self.measure.is_ratio:
            return f"{of_a_difference} {self.amount(effect)}"
        words = self.measure.words
        article = "an" if words[0] in "aeiou" else "a"
        return f"{article} {words} of {effect:g}"

    def worse_by_margin(self, margin: float, control: str) -> str:
        """Say what an interval must rule out to show that an arm is non-inferior."""
        worse = self.stated_effect(margin, of_a_difference=f"being worse than {control} by")
        if self.measure.is_ratio:
            return f"{worse} or {'more' if margin > 1 else 'less'} against {control}"
        return worse

    def cell(self, effect: float | None, digits: int = 3) -> str:
        """Write an effect or a standard error for a table."""
        return significant(self.scaled(effect), digits)

    def interval_cell(
        self, lower: float | None, upper: float | None, *, margin: float | None, digits: int = 3
    ) -> str:
        if lower is None or upper is None:
            return ABSENT
        start = self.cell(lower, self.limit_digits(lower, margin, digits))
        end = self.cell(upper, self.limit_digits(upper, margin, digits))
        if self.measure.is_ratio and lower < _SMALLEST_RATIO_SHOWN < upper:
            start = f"< {_SMALLEST_RATIO_SHOWN:g}"
        if self.measure.is_ratio and lower < _LARGEST_RATIO_SHOWN < upper:
            end = f"> {_LARGEST_RATIO_SHOWN:,}"
        return f"{start} to {end}"

    def limit_digits(self, limit: float, margin: float | None, least: int = 3) -> int:
        """Count the digits that show on which side of the margin, and of 1, an interval ends."""
        digits = digits_to_tell_apart(abs(limit), margin, least)
        if self.measure.is_ratio:
            return digits_to_tell_apart(limit, self.measure.null_value, digits)
        return digits


def margin_of(effect: EffectEstimate) -> float | None:
    """Give the margin that an effect was judged against, if there was one."""
    return effect.non_inferiority.margin if effect.non_inferiority else None
