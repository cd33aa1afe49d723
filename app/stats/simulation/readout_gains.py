"""What a design's readouts buy: at each close of a stage, and in the trial's power."""

import numpy as np

from app.common.wording import counted, percent
from app.stats.arrays import total
from app.stats.core.effect import every_effect
from app.stats.core.population import Population
from app.stats.core.tally import Tally
from app.stats.design.design import Design
from app.stats.methods.registry import method_for
from app.stats.simulation.schemas import Estimate, StageGain
from app.stats.simulation.summary import Average, Summary, error_unit

# With fewer, most trials cannot yet use a readout.
_LEAST_OUTCOMES_AN_ARM = 10


class ReadoutWatch:
    """Analyses a batch at each stage's close, both with its readouts and without them."""

    def __init__(self, design: Design, population: Population) -> None:
        self._design = design
        self._plain_design = design.without_readouts().scoring_any_measure()
        self._population = population
        self.averages: dict[str, Average] = {}

    def __call__(self, tally: Tally) -> None:
        method = method_for(self._design)
        effects = {
            "with": every_effect(self._design, method.analyse(self._design, tally)),
            "without": every_effect(self._design, method.analyse(self._plain_design, tally)),
        }
        trials = tally.observed.shape[-1]
        truth = np.repeat(self._population.effects, trials)
        unit = error_unit(self._population)
        is_known = effects["with"].testable & effects["without"].testable

        measured = {"outcomes": total(tally.observed, (0, 1, 2))}
        for name, effect in effects.items():
            lower, upper = effect.interval(self._design.analysis.alpha)
            covers = (lower <= truth) & (truth <= upper)
            measured[f"squared error {name}"] = ((effect.estimate - truth)[is_known] / unit) ** 2
            measured[f"variance {name}"] = (effect.se[is_known] / unit) ** 2
            measured[f"covered {name}"] = covers[is_known].astype(np.float64)
        for name, values in measured.items():
            self.averages[name_at_stage(name, tally.stage)] = Average.of(values)


def name_at_stage(name: str, stage: int) -> str:
    return f"{name} at {stage}"


def gains_by_stage(design: Design, population: Population, summary: Summary) -> list[StageGain]:
    """List the closes at which the readouts are used, from a study that had a `ReadoutWatch`."""
    assert population.timetable is not None, "a scenario with readouts is in months"
    gains = []
    for stage, month in enumerate(population.timetable.closes.tolist(), 1):
        outcomes = float(summary.averages[name_at_stage("outcomes", stage)].mean)
        variance_with = float(summary.averages[name_at_stage("variance with", stage)].mean)
        variance_without = float(summary.averages[name_at_stage("variance without", stage)].mean)
        if outcomes >= _LEAST_OUTCOMES_AN_ARM * len(design.arms) and variance_with > 0:
            gain = StageGain(
                stage=stage,
                month=month,
                enrolled=sum(design.stages[:stage]),
                outcomes=outcomes,
                worth=outcomes * (variance_without / variance_with - 1),
            )
            gains.append(gain)
    return gains


def gains_finding(
    design: Design, stages: list[StageGain], power: Estimate, without: Estimate
) -> str:
    sentences = []
    interims = [gain for gain in stages if gain.stage < design.horizon]
    if interims:
        best = max(interims, key=lambda gain: gain.worth)
        sentences.append(
            f"The readouts add most at month {best.month:.3g}: {_worth(best)} to the "
            f"{best.outcomes:,.0f} in hand."
        )
    if stages and stages[-1].stage == design.horizon:
        sentences.append(f"At the end they add {_worth(stages[-1])}.")
    sentences.append(
        f"The power is {percent(power.value)} with them, and {percent(without.value)} without."
    )
    if power.se is not None and without.se is not None:
        points = 100 * max(power.se, without.se)
        sentences.append(f"Each has a Monte Carlo error of about {points:.1f} percentage points.")
    return " ".join(sentences)


def _worth(gain: StageGain) -> str:
    more = round(gain.worth)
    return f"as much as {counted(more, 'more outcome')}" if more > 0 else "nothing"
