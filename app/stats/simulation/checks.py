"""The checks that refuse a request before any trial is simulated."""

from collections.abc import Iterator

from app.common.errors import Mistake, refuse_mistakes
from app.common.limits import MAX_RECORDS
from app.common.requests.text import choices
from app.stats.design.design import Design
from app.stats.simulation.schemas import SimulationRequest
from app.stats.simulation.study import Study
from app.stats.simulation.workload import PairingWork, list_workload

# This is about three hours of one core.
MAX_SIMULATION_WORK = 1e13
MAX_ALLOCATION_CELLS = 100_000

# The replicates that a refusal suggests come to this share of the limit, to be safely under it.
_SUGGESTED_SHARE_OF_LIMIT = 0.95


def check_request(request: SimulationRequest) -> None:
    """Refuse a request that cannot be simulated."""
    checked_workload(request)


def checked_workload(request: SimulationRequest) -> list[PairingWork]:
    """List a request's studies, or refuse it. Each round of checks relies on the one before."""
    refuse_mistakes([*_size_mistakes(request), *_proposal_mistakes(request)])
    refuse_mistakes([*_scenario_mistakes(request), *_waiting_period_mistakes(request)])
    workload = list_workload(request)
    refuse_mistakes([*_curve_mistakes(request, workload), *_work_mistakes(request, workload)])
    return workload


def _size_mistakes(request: SimulationRequest) -> Iterator[Mistake]:
    designs = request.designs.values()
    scenarios = request.scenarios.values()
    cells = len(scenarios) * sum(_allocation_cells(design) for design in designs)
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
    measures = sorted({design.measure.name for design in designs})
    if request.power_curve and len(measures) > 1 and any(design.is_scored for design in designs):
        yield Mistake(
            ("power_curve",),
            f"The designs have different measures ({choices(measures)}), so one list of effects "
            "cannot serve them all. Split the request.",
        )

    stages = max(len(design.stages) for design in designs)
    max_size = request.sample_size.max_size if request.sample_size else None
    if max_size is not None and max_size < stages:
        yield Mistake(("sample_size", "max_size"), f"Give at least {stages}, one person a stage.")


def _proposal_mistakes(request: SimulationRequest) -> Iterator[Mistake]:
    if request.propose is None:
        return
    if len(request.designs) > 1:
        yield Mistake(("designs",), "To have a design proposed, give just one to start from.")
    if len(request.scenarios) > 1:
        detail = "To have a design proposed, give just one: that in which the treatment works."
        yield Mistake(("scenarios",), detail)
    for name, scenario in request.scenarios.items():
        if scenario.recruitment_per_month is None:
            yield Mistake(
                ("scenarios", name, "recruitment_per_month"),
                "A design is proposed in months, since what a look can save turns on them. Give "
                "this and outcome_after_months, in place of the delays in stages.",
            )


def _allocation_cells(design: Design) -> int:
    """Measure the table of probabilities in a design's result, which grows with its series."""
    series = 1 if len(design.arms) == 2 else len(design.arms) + 1
    return len(design.strata) * design.horizon * series


def _scenario_mistakes(request: SimulationRequest) -> Iterator[Mistake]:
    """Find where a scenario does not fit a design. A mistake that several share is told once."""
    already_told: set[Mistake] = set()
    for scenario_name, scenario in request.scenarios.items():
        for design_name, design in request.designs.items():
            for in_scenario in scenario.mistakes(design):
                mistake = in_scenario.under("scenarios", scenario_name)
                if mistake not in already_told:
                    already_told.add(mistake)
                    yield Mistake(mistake.place, f"{mistake.detail} (Design {design_name!r}.)")


def _waiting_period_mistakes(request: SimulationRequest) -> Iterator[Mistake]:
    """Find the designs that wait some days to count an outcome, under a scenario with no months.

    Delays in stages can stand for a wait until the outcome is due, and for no other wait.
    """
    for design_name, design in request.designs.items():
        days_to_wait = design.outcome.counts_after_days
        if not days_to_wait:
            continue
        ends_before_due = days_to_wait < (design.outcome.due_after_days or 0)
        for scenario_name, scenario in request.scenarios.items():
            if scenario.recruitment_per_month is None and (ends_before_due or scenario.records):
                yield Mistake(
                    ("designs", design_name, "outcome", "counts_after_days"),
                    f"This is in days, but the scenario {scenario_name!r} gives its delays in "
                    "stages, whose length is unknown. Write the scenario in months: give "
                    "recruitment_per_month and outcome_after_months in place of the delays, and "
                    "known_after_days on an arm whose 1s are known early.",
                )


def _curve_mistakes(request: SimulationRequest, workload: list[PairingWork]) -> Iterator[Mistake]:
    """Find the effects of a power curve that are impossible. Each is told once."""
    if request.power_curve is None:
        return
    for position, effect in enumerate(request.power_curve.effects):
        for work in workload:
            mean = _impossible_mean(work.curve[effect])
            if mean is not None:
                yield Mistake(
                    ("power_curve", "effects", position),
                    f"Under the scenario {work.pairing.scenario!r} this takes a chance to "
                    f"{mean:.6g}. Give an effect that keeps it from 0 to 1.",
                )
                break


def _impossible_mean(study: Study) -> float | None:
    """Give a treatment's lowest or highest mean over the stages, if the outcome cannot have it."""
    population = study.population
    has_people = population.shares > 0
    treatment_means = population.means[1:]
    whole_drift = population.drift * (len(study.design.stages) - 1)
    in_first_stage = treatment_means[:, has_people]
    in_last_stage = (treatment_means + whole_drift)[:, has_people]
    lowest = min(in_first_stage.min(), in_last_stage.min())
    highest = max(in_first_stage.max(), in_last_stage.max())
    for mean in (lowest, highest):
        if not study.design.outcome.kind.can_have_mean(mean):
            return float(mean)
    return None


def _work_mistakes(request: SimulationRequest, workload: list[PairingWork]) -> Iterator[Mistake]:
    times_the_limit = sum(work.most_work for work in workload) / MAX_SIMULATION_WORK
    if times_the_limit > 1:
        replicates = int(_SUGGESTED_SHARE_OF_LIMIT * request.replicates / times_the_limit)
        remedy = "Use smaller designs"
        if replicates:
            remedy = f"Give about {replicates:,} replicates or fewer"
        yield Mistake(
            ("replicates",),
            f"This is {times_the_limit:,.2f} times the most work that a request may ask for, which "
            f"is about three hours of one core. {remedy}, or split the request.",
        )
