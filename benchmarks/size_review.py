"""Is it safe to act on a size review, and does it give the power that it says? Prints the tables
of docs/methods/size-review.md, and exits 1 if false findings pass 5.5%.

python -m benchmarks.size_review [--replicates 20000] [--part acting|exact|measures|looks]
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from math import ceil, inf, log, sqrt

import numpy as np
from numpy.random import Generator
from scipy.special import ndtri
from scipy.stats import binom

from app.common.errors import Refusal
from app.stats.arrays import Flags, Floats, safe_divide
from app.stats.core.comparisons import worst_allowed_effect
from app.stats.core.people import People
from app.stats.core.records import Records
from app.stats.core.tally import Tally, tally_records
from app.stats.design.design import Design
from app.stats.methods.registry import method_for
from app.stats.simulation.checks import checked_workload
from app.stats.simulation.engine import run_trials
from app.stats.simulation.schemas import SimulationRequest
from app.stats.simulation.study import Study
from app.stats.size_review.aim import Aim, aim_for
from app.stats.size_review.pooled import PooledPeople
from app.stats.size_review.review import review_size
from app.stats.size_review.stages import stages_for
from benchmarks.targets import Figure, Row, run_parts

CONTINUOUS = {"type": "continuous", "better": "higher"}
BINARY = {"type": "binary", "better": "higher"}
BLINDRECALC = {
    0.2: (0.025736065, 0.790012826),
    0.3: (0.0252072934, 0.793142835),
    0.5: (0.0255345551, 0.798092118),
}
"""The exact one-sided error and power that blindrecalc 1.0.1 gives, by the pooled risk."""
_PILOT_ARM = 30
_Z = -ndtri(0.025)


def design_of(outcome: Mapping[str, object], stages: list[int], **analysis: float) -> Design:
    return Design.checked(
        {
            "arms": ["control", "treatment"],
            "outcome": outcome,
            "stages": stages,
            "allocation": {"method": "robust", "objective": "equal"},
            "analysis": analysis,
        }
    )


def pooled(
    values: Floats, *, has_left: Flags | None = None, days: Floats | None = None
) -> PooledPeople:
    """Give one stage's people, with NaN for those who have no outcome."""
    return PooledPeople(
        stage=np.ones(len(values), np.intp),
        stratum=np.zeros(len(values), np.intp),
        value=values,
        has_come=~np.isnan(values),
        has_left=np.zeros(len(values), np.bool_) if has_left is None else has_left,
        is_long_past_due=np.zeros(len(values), np.bool_),
        days=days,
    )


def size_after_review(design: Design, aim: Aim, people: PooledPeople, *, if_refused: int) -> int:
    try:
        needed = review_size(design, aim, people, stage=1).needed
    except Refusal:
        return if_refused
    return max(needed, len(people.value))


def z_values(design: Design, tally: Tally) -> Floats:
    effect = method_for(design).analyse(design, tally).overall()
    return effect.z(against=worst_allowed_effect(design))


def tally_of(*, enrolled: Floats, observed: Floats, sums: Floats, squares: Floats) -> Tally:
    """Make a tally of one stratum from (stage, arm, batch) arrays."""
    arrivals = np.zeros_like(observed)
    arrivals[0] = observed.sum(axis=0)
    return Tally(
        enrolled=enrolled[:, :, None],
        observed=observed[:, :, None],
        sums=sums[:, :, None],
        squares=squares[:, :, None],
        arrivals=arrivals[:, :, None],
    )


# Acting on the review.


@dataclass(frozen=True)
class Case:
    """A trial of two equal arms, planned for 90% power, whose size follows the review each way."""

    planned: int
    enrolled: int
    """The people enrolled by the review, the last `waiting` of whom have no outcome yet."""
    effect: float
    sd: float | None = None
    pooled_risk: float = 0
    waiting: int = 0
    dropout: float = 0
    margin: float = 0

    def design(self, stages: list[int]) -> Design:
        analysis = {"margin": self.margin} if self.margin else {}
        return design_of(CONTINUOUS if self.sd else BINARY, stages, **analysis)

    def draw(self, rng: Generator, effect: float, trials: int, people: range) -> Floats:
        """Draw (trial, person) outcomes on alternate arms, with NaN for those who drop out."""
        means = effect * (np.array(people) % 2 - 0.5)
        shape = (trials, len(people))
        if self.sd:
            values = means + self.sd * rng.standard_normal(shape)
        else:
            values = 1.0 * (rng.random(shape) < self.pooled_risk + means)
        return np.where(rng.random(shape) < self.dropout, np.nan, values)


CASES = {
    "SD as planned": Case(planned=170, enrolled=84, effect=5, sd=10),
    "SD 1.4 times the plan's": Case(planned=170, enrolled=84, effect=5, sd=14),
    "SD 0.8 times the plan's": Case(planned=170, enrolled=84, effect=5, sd=8),
    "SD 1.2 times, a review on 20 people": Case(planned=44, enrolled=20, effect=10, sd=12),
    "SD 1.3 times, half waiting, 20% dropout": Case(
        planned=170, enrolled=120, effect=5, sd=13, waiting=60, dropout=0.2
    ),
    "non-inferiority, SD 1.2 times": Case(planned=170, enrolled=84, effect=0, sd=12, margin=5),
    "risk of 0.4 where 0.2 was planned": Case(
        planned=296, enrolled=148, effect=0.15, pooled_risk=0.4
    ),
    "the same, half waiting, 20% dropout": Case(
        planned=296, enrolled=200, effect=0.15, pooled_risk=0.4, waiting=100, dropout=0.2
    ),
}


def _reviewed_sizes(case: Case, rng: Generator, first: Floats) -> list[int]:
    design = case.design([case.enrolled, case.planned - case.enrolled])
    aim = aim_for(design, case.effect)
    is_due = np.arange(case.enrolled) < case.enrolled - case.waiting
    # Half of the waiting people who will drop out have left already.
    has_left = np.isnan(first) & (is_due | (rng.random(first.shape) < 0.5))
    return [
        size_after_review(design, aim, pooled(values, has_left=left), if_refused=case.planned)
        for values, left in zip(np.where(is_due, first, np.nan), has_left, strict=True)
    ]


def _final_z(case: Case, rng: Generator, effect: float, first: Floats, size: int) -> Floats:
    """Enrol these trials up to this size, and analyse them."""
    stages = [first]
    if size > case.enrolled:
        stages.append(case.draw(rng, effect, len(first), range(case.enrolled, size)))
    cells = [[values[:, arm::2] for arm in (0, 1)] for values in stages]

    def by_cell(figure: Callable[[Floats], Floats]) -> Floats:
        return np.array([[figure(cell) for cell in stage] for stage in cells], np.float64)

    observed = by_cell(lambda cell: (~np.isnan(cell)).sum(axis=1))
    sums = by_cell(lambda cell: np.nansum(cell, axis=1))
    squares = by_cell(lambda cell: np.nansum(cell**2, axis=1)) - safe_divide(sums**2, observed)
    enrolled = by_cell(lambda cell: np.full(len(cell), cell.shape[1]))
    tally = tally_of(enrolled=enrolled, observed=observed, sums=sums, squares=squares.clip(0))
    return z_values(case.design([values.shape[1] for values in stages]), tally)


def run_case(case: Case, effect: float, replicates: int) -> tuple[Floats, Floats, Floats]:
    """Give each trial's z with the review, its z without it, and its size with it."""
    rng = np.random.default_rng([case.planned, case.enrolled, int(effect == case.effect)])
    first = case.draw(rng, effect, replicates, range(case.enrolled))
    sizes = np.array(_reviewed_sizes(case, rng, first))
    reviewed = np.empty(replicates)
    for size in np.unique(sizes):
        reviewed[sizes == size] = _final_z(case, rng, effect, first[sizes == size], int(size))
    return reviewed, _final_z(case, rng, effect, first, case.planned), sizes.astype(np.float64)


def acting_rows(replicates: int) -> Iterator[Row]:
    def share(flags: Flags, high: float = inf) -> Figure:
        return Figure.share(float(flags.mean()), replicates, high=high)

    for name, case in CASES.items():
        null, null_unreviewed, _ = run_case(case, -case.margin, replicates)
        works, works_unreviewed, sizes = run_case(case, case.effect, replicates)
        yield (
            name,
            {
                "false findings": share(np.abs(null) > _Z, high=0.055),
                "with no review": share(np.abs(null_unreviewed) > _Z),
                "a false benefit": share(null > _Z),
                "power": share(works > _Z),
                "power with no review": share(works_unreviewed > _Z),
                "mean size": Figure(sizes.mean(), sizes.std() / sqrt(replicates)),
            },
        )


# The exact error and power of a binary trial, as blindrecalc works them out.

Test = Callable[[int, Floats, Floats], Flags]
"""It takes the people on each arm and each arm's events, and says where it finds a benefit."""


def chi_square_test(size: int, control: Floats, treated: Floats) -> Flags:
    risk = (control + treated) / (2 * size)
    return treated - control > _Z * np.sqrt(2 * size * risk * (1 - risk))


def own_test(size: int, control: Floats, treated: Floats) -> Flags:
    sums = np.array([[control, treated]], np.float64)
    observed = np.full_like(sums, size)
    tally = tally_of(enrolled=observed, observed=observed, sums=sums, squares=sums - sums**2 / size)
    return z_values(design_of(BINARY, [2 * size]), tally) > _Z


def exact_chances(test: Test, risks: list[tuple[float, float]]) -> Floats:
    """Give the chance of a finding at each pair of risks, with a review after 60 people."""
    design = design_of(BINARY, [2 * _PILOT_ARM, 100])
    aim = aim_for(design, effect=0.2, power=0.8)
    totals_by_size = defaultdict(list)
    for events in range(2 * _PILOT_ARM + 1):
        people = pooled((np.arange(2 * _PILOT_ARM) < events).astype(float))
        size = size_after_review(design, aim, people, if_refused=2 * _PILOT_ARM)
        totals_by_size[size // 2].append(events)

    chances = np.zeros(len(risks))
    early = np.arange(_PILOT_ARM + 1)
    for size, totals in totals_by_size.items():
        events_in_all = np.arange(size + 1.0)
        control, treated = np.meshgrid(events_in_all, events_in_all, indexing="ij")
        finds = test(size, control.ravel(), treated.ravel()).reshape(control.shape)
        leads_here = np.isin(early[:, None] + early, totals)
        for position, pair in enumerate(risks):
            # For each arm, the chance of so many events early and so many in all.
            of_control, of_treated = (
                binom.pmf(early, _PILOT_ARM, risk)[:, None]
                * binom.pmf(events_in_all - early[:, None], size - _PILOT_ARM, risk)
                for risk in pair
            )
            chances[position] += (of_control @ finds @ of_treated.T)[leads_here].sum()
    return chances


def exact_error_and_power(test: Test) -> Floats:
    """Give them as (pooled risk, error or power)."""
    risks = [(risk - half, risk + half) for risk in BLINDRECALC for half in (0, 0.1)]
    return exact_chances(test, risks).reshape(-1, 2)


def exact_rows() -> Iterator[Row]:
    by_test = {
        "chi-square": exact_error_and_power(chi_square_test),
        "own": exact_error_and_power(own_test),
    }
    for position, (risk, expected) in enumerate(BLINDRECALC.items()):
        figures = {}
        for column, what in enumerate(("error", "power")):
            figures[f"{what}, blindrecalc"] = Figure(expected[column], 0)
            for name, chances in by_test.items():
                figures[f"{what}, {name} test"] = Figure(chances[position, column], 0)
        yield f"pooled risk {risk}", figures


# The power that each measure's formula really gives.

Draw = Callable[[Generator, Flags], tuple[Floats, Floats | None]]
"""It takes who is treated, and gives their values and any days."""
_YEAR = 365
_CUTS = np.array([-2.0, -1.0, -0.3, 0.5, 1.5])


def _risks(rng: Generator, treated: Flags) -> tuple[Floats, None]:
    return (rng.random(len(treated)) < np.where(treated, 0.2, 0.3)).astype(float), None


def _levels(rng: Generator, treated: Flags) -> tuple[Floats, None]:
    return np.searchsorted(_CUTS, rng.logistic(log(1.8) * treated)).astype(float), None


def _days_until_lost(rng: Generator, people: int) -> Floats:
    return np.minimum(rng.exponential(5 * _YEAR, people), _YEAR)


def _counts(rng: Generator, treated: Flags) -> tuple[Floats, Floats]:
    days = _days_until_lost(rng, len(treated))
    rates = np.where(treated, 0.7, 1) * rng.gamma(2, 0.7, len(treated))
    return rng.poisson(rates * days / _YEAR).astype(float), days


def _times(rng: Generator, treated: Flags) -> tuple[Floats, Floats]:
    """Draw times whose hazard falls, with a risk of 0.5 by a year on the control."""
    days = _days_until_lost(rng, len(treated))
    times = _YEAR * (rng.exponential(size=len(days)) / log(2) / np.where(treated, 0.65, 1)) ** 2
    return (times <= days).astype(float), np.minimum(times, days)


def _measure_cases() -> Iterator[tuple[dict[str, object], float, Draw]]:
    binary = {"type": "binary", "better": "lower"}
    scale = {"type": "ordinal", "better": "higher", "levels": list("012345")}
    time = {"type": "time_to_event", "better": "longer", "due_after_days": _YEAR}
    to_horizon = time | {"horizon_days": _YEAR}
    yield binary | {"measure": "risk_ratio"}, 2 / 3, _risks
    yield binary | {"measure": "odds_ratio"}, 7 / 12, _risks
    yield scale | {"measure": "odds_ratio"}, 1.8, _levels
    yield scale | {"measure": "win_odds"}, 1.46, _levels
    yield {"type": "count", "better": "lower", "due_after_days": _YEAR}, 0.7, _counts
    yield time | {"measure": "hazard_ratio"}, 0.65, _times
    yield to_horizon | {"measure": "risk_difference"}, 0.1373, _times
    yield to_horizon | {"measure": "restricted_mean"}, 38.7, _times


def measure_rows(replicates: int) -> Iterator[Row]:
    """Size each trial by a review of very many people, and then run trials of that size."""
    rng = np.random.default_rng(1)
    for outcome, effect, draw in _measure_cases():
        design = design_of(outcome, [100])
        values, days = draw(rng, np.arange(100_000) % 2 == 1)
        people = pooled(values, days=days, has_left=None if days is None else days < _YEAR)
        size = review_size(design, aim_for(design, effect), people, stage=1).needed

        design = design_of(outcome, [size])
        arm = np.arange(size) % 2
        records = Records(
            stage=arm * 0 + 1, arm=arm, stratum=arm * 0, value=np.zeros(size), delay=np.zeros(size)
        )
        found = 0
        for _ in range(replicates):
            values, days = draw(rng, arm == 1)
            tally = tally_records(design, replace(records, value=values, days=days), stage=1)
            found += int(design.benefit_sign * z_values(design, tally).item() > _Z)
        name = f"{design.outcome.type}, {design.measure.words}, {size} people"
        yield name, {"power": Figure.share(found / replicates, replicates)}


# A review after two looks that could have stopped the trial for futility.

_PLANNED_STAGES = [125, 52, 52, 51, 52, 51, 52]
_LOOKS_PASSED = 2
_BATCH = 250
# An outcome counts after 104 days, and is long overdue 30 days later.
_LONG_OVERDUE_DAYS = 134


def _stroke_study(stages: list[int]) -> Study:
    outcome = {
        "type": "ordinal",
        "better": "lower",
        "measure": "odds_ratio",
        "levels": list("0123456"),
        "due_after_days": 90,
        "counts_after_days": 104,
        "readouts": {"day_7": {"due_after_days": 7, "counts_after_days": 10}},
    }
    stopping = {"spending": "obrien_fleming", "futility_power": 0.01, "futility_from": 0.1}
    design = {
        "arms": ["control", "treatment"],
        "baseline": {"severity": {"type": "number"}},
        "outcome": outcome,
        "stages": stages,
        "follow_up_stages": 1,
        "allocation": {"method": "robust", "objective": "equal"},
        "analysis": {"stopping": stopping},
    }
    scenario = {
        "arms": {
            "control": {"shares": [0.06, 0.12, 0.14, 0.17, 0.22, 0.11, 0.18]},
            "treatment": {"odds_ratio": 1.9},
        },
        "recruitment_per_month": 15,
        "reporting_lag_months": 0.25,
        "follow_up_months": 4,
        "dropout": 0.04,
        "readouts": {"day_7": {"correlation": 0.75}},
        "baseline": {"severity": {"mean": 15, "sd": 5, "slope": 0.14}},
    }
    plan = {"designs": {"stroke": design}, "scenarios": {"expected": scenario}}
    request = SimulationRequest.checked(plan | {"replicates": _BATCH, "seed": 1})
    return checked_workload(request)[0].study


def _sizes_after_looks(rng: Generator, study: Study) -> list[int]:
    """Review a batch of trials as the last of the passed looks is taken."""
    seen: list[People] = []

    def keep_people(tally: Tally) -> None:
        if tally.stage == _LOOKS_PASSED and tally.read_people:
            seen.append(tally.read_people())

    run_trials(rng, study.design, study.population, _BATCH, lambda: None, keep_people)
    [people] = seen
    assert people.baseline is not None and people.readouts is not None
    assert people.cut_day is not None and people.enrolment_day is not None
    is_overdue = people.cut_day - people.enrolment_day > _LONG_OVERDUE_DAYS
    aim = aim_for(study.design, effect=1.8)
    sizes = []
    for trial in range(_BATCH):
        values = people.value[:, trial]
        so_far = replace(
            pooled(values, has_left=is_overdue[:, trial] & np.isnan(values)),
            stage=people.stage,
            is_long_past_due=is_overdue[:, trial],
            baseline=people.baseline[..., trial],
            readouts=people.readouts[..., trial],
        )
        sizes.append(review_size(study.design, aim, so_far, _LOOKS_PASSED + 1).needed)
    return sizes


def _powers_with_looks(rng: Generator, stages: list[int], replicates: int) -> dict[str, Figure]:
    study = _stroke_study(stages)
    found = []
    went_on = []
    for _ in range(ceil(replicates / _BATCH)):
        stopped = run_trials(rng, study.design, study.population, _BATCH, lambda: None).stopped
        assert stopped is not None
        lower, upper = stopped.reported.limits
        found.append((lower > 0) | (upper < 0))
        went_on.append(stopped.stage > _LOOKS_PASSED)
    has_found = np.concatenate(found)
    has_gone_on = np.concatenate(went_on)
    flags = {
        "power from the start": has_found,
        "lost at the first two looks": ~has_found & ~has_gone_on,
        "power of those that go on": has_found[has_gone_on],
    }
    return {name: Figure.share(float(each.mean()), len(each)) for name, each in flags.items()}


def looks_rows(replicates: int) -> Iterator[Row]:
    rng = np.random.default_rng(1)
    study = _stroke_study(_PLANNED_STAGES)
    sizes = _sizes_after_looks(rng, study)
    size = round(np.mean(sizes))
    reviewed = stages_for(study.design, size, stage=_LOOKS_PASSED + 1, in_open_stage=0).sizes
    yield f"the plan's {study.design.size}", _powers_with_looks(rng, _PLANNED_STAGES, replicates)
    name = f"the reviews' mean of {size} (SD {np.std(sizes):.0f})"
    yield name, _powers_with_looks(rng, reviewed, replicates)


def parts(replicates: int) -> dict[str, Iterator[Row]]:
    return {
        "acting": acting_rows(replicates),
        "exact": exact_rows(),
        "measures": measure_rows(replicates // 10),
        "looks": looks_rows(replicates // 2),
    }


if __name__ == "__main__":
    run_parts(__doc__, parts)
