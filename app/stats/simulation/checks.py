"""What is refused before any trial is simulated."""

from collections.abc import Iterator

from app.common.errors import Mistake, refuse_mistakes
from app.common.limits import MAX_RECORDS
from app.stats.simulation.schemas import SimulationRequest
from app.stats.simulation.workload import PairingWork, list_workload

# About three hours of one core.
MAX_SIMULATION_WORK = 1e13
MAX_ALLOCATION_CELLS = 100_000


def check_request(request: SimulationRequest) -> None:
    checked_workload(request)


def checked_workload(request: SimulationRequest) -> list[PairingWork]:
    refuse_mistakes(_size_mistakes(request))
    refuse_mistakes([*_mismatches(request), *_missing_calendars(request)])
    workload = list_workload(request)
    refuse_mistakes([*_curve_mistakes(request, workload), *_work_mistakes(request, workload)])
    return workload


def _size_mistakes(request: SimulationRequest) -> Iterator[Mistake]:
    designs, scenarios = request.designs.values(), request.scenarios.values()
    cells = len(scenarios) * sum(
        len(x.strata) * x.horizon * (1 if len(x.arms) == 2 else len(x.arms) + 1) for x in designs
    )
    if cells > MAX_ALLOCATION_CELLS:
        yield Mistake(
            ("designs",),
            f"Strata times stages, over all designs and scenarios, come to {cells:,}; the limit is "
            f"{MAX_ALLOCATION_CELLS:,}. With several arms, they count once for each arm and once "
            "more. Split the request.",
        )
    records = len(designs) * sum(len(scenario.records or []) for scenario in scenarios)
    if records > MAX_RECORDS:
        yield Mistake(
            ("scenarios",),
            f"Records times designs come to {records:,}; the limit is {MAX_RECORDS:,}. Split the "
            "request.",
        )
    stages = max(len(design.stages) for design in designs)
    if request.sample_size and (request.sample_size.max_size or stages) < stages:
        yield Mistake(("sample_size", "max_size"), f"Give at least {stages}, one person a stage.")


def _mismatches(request: SimulationRequest) -> Iterator[Mistake]:
    """A mistake that several designs share is told once."""
    told: set[Mistake] = set()
    for scenario_name, scenario in request.scenarios.items():
        for design_name, design in request.designs.items():
            for found in scenario.mistakes(design):
                if (mistake := found.under("scenarios", scenario_name)) not in told:
                    told.add(mistake)
                    yield Mistake(mistake.place, f"{mistake.detail} (Design {design_name!r}.)")


def _missing_calendars(request: SimulationRequest) -> Iterator[Mistake]:
    """Delays in stages can stand for a wait until the outcome is due, and for no other wait."""
    for name, design in request.designs.items():
        days = design.outcome.counts_after_days
        if not days:
            continue
        ends_before_due = days < (design.outcome.due_after_days or 0)
        for scenario_name, scenario in request.scenarios.items():
            if scenario.recruitment_per_month is None and (ends_before_due or scenario.records):
                yield Mistake(
                    ("designs", name, "outcome", "counts_after_days"),
                    f"This is in days, but the scenario {scenario_name!r} gives its delays in "
                    "stages, whose length is unknown. Write the scenario in months: give "
                    "recruitment_per_month and outcome_after_months in place of the delays, and "
                    "known_after_days on an arm whose 1s are known early.",
                )


def _curve_mistakes(request: SimulationRequest, workload: list[PairingWork]) -> Iterator[Mistake]:
    for position, effect in enumerate(request.power_curve.effects if request.power_curve else []):
        for item in workload:
            design, population = item.study.design, item.curve[effect].population
            peopled, first = population.shares > 0, population.means[1:]
            last = (first + population.drift * (len(design.stages) - 1))[:, peopled]
            first = first[:, peopled]
            ends = min(first.min(), last.min()), max(first.max(), last.max())
            outside = [end for end in ends if not design.outcome.kind.can_have_mean(end)]
            if outside:
                yield Mistake(
                    ("power_curve", "effects", position),
                    f"Under the scenario {item.pairing.scenario!r} this takes a chance to "
                    f"{outside[0]:.6g}. Give an effect that keeps it from 0 to 1.",
                )
                break


def _work_mistakes(request: SimulationRequest, workload: list[PairingWork]) -> Iterator[Mistake]:
    excess = sum(item.most_work for item in workload) / MAX_SIMULATION_WORK
    if excess > 1:
        fitting = int(0.95 * request.replicates / excess)
        fewer = f"Give about {fitting:,} replicates or fewer" if fitting else "Use smaller designs"
        yield Mistake(
            ("replicates",),
            f"This is {excess:,.2f} times the most work that a request may ask for, which is about "
            f"three hours of one core. {fewer}, or split the request.",
        )
