"""Whether intervals cover, and tests keep their error rates."""

from collections.abc import Iterator
from math import ceil

import numpy as np

from app.stats.arrays import by_arm
from app.stats.core.comparisons import worst_allowed_effect
from app.stats.core.scored_population import make_population
from app.stats.design.design import Design
from app.stats.design.scenario import Scenario
from app.stats.methods.registry import method_for
from app.stats.outcomes.assumptions import DAYS_A_MONTH
from app.stats.simulation.engine import new_simulation
from app.stats.simulation.run import simulate
from app.stats.simulation.schemas import Estimate, SimulationResult
from benchmarks.cases import Raw
from benchmarks.checks.early_events import mortality_design
from benchmarks.checks.early_events import postponed_deaths as postponed_deaths_as_binary
from benchmarks.outcomes.cases import CASES, SEED, Case, design_of, request_of, scenario_of
from benchmarks.robust.hard_cases import uneven_sites
from benchmarks.targets import Figure, Row

_LEAST_COVERAGE = 0.94
_MOST_COVERAGE = 0.965
_LEAST_COVERAGE_IF_SMALL = 0.935
_MOST_FALSE_FINDINGS = 0.055
_MOST_ON_ONE_SIDE = 0.028

# Far wider than any plan of the method's own would go.
_SWINGING_CHANCES = (0.5, 0.85, 0.3, 0.6)
_THREE_TO_ONE: Raw = {"objective": "fixed", "ratio": {"control": 1, "treatment": 3}}
_TRIALS_AT_ONCE = 250


def _result(design: Raw, scenario: Raw, replicates: int) -> SimulationResult:
    [result] = simulate(request_of(design, scenario, replicates)).results
    return result


def coverage(replicates: int) -> Iterator[Row]:
    for name, case in CASES.items():
        drift = scenario_of(case, drift=case.pull)
        sites = scenario_of(case, baseline=uneven_sites(60, 2 * case.pull))
        by_site = design_of(
            case, baseline={"site": {"type": "site"}}, allocation={"assignment": "balanced"}
        )
        shares = {
            "drift, adapting": _result(design_of(case), drift, replicates).coverage.value,
            "drift, swinging": _covered_with_swings(case, drift, replicates, stages=5),
            "60 sites": _result(by_site, sites, replicates).coverage.value,
            "at an interim": _covered_with_swings(case, scenario_of(case), replicates, stages=4),
        }
        figures = {
            heading: Figure.share(share or 0, replicates, _LEAST_COVERAGE, _MOST_COVERAGE)
            for heading, share in shares.items()
        }
        yield name, figures


def _covered_with_swings(case: Case, scenario: Raw, replicates: int, *, stages: int) -> float:
    """Give the coverage after so many stages, with probabilities that are forced to swing."""
    design = Design.checked(design_of(case))
    population = make_population(design, Scenario.checked(scenario))
    rng = np.random.default_rng(SEED)
    covered = []
    for _ in range(ceil(replicates / _TRIALS_AT_ONCE)):
        simulation = new_simulation(rng, design, population, _TRIALS_AT_ONCE)
        for stage in range(stages):
            if stage < len(_SWINGING_CHANCES):
                chances = np.full((1, 1, _TRIALS_AT_ONCE), _SWINGING_CHANCES[stage])
                simulation.enrol(by_arm(chances)[0], check_cancelled=lambda: None)
            tally = simulation.close_stage()
        effect = method_for(design).analyse(design, tally).overall()
        lower, upper = effect.interval(design.analysis.alpha)
        truth = population.effects.item()
        covered.append(effect.has_interval & (lower <= truth) & (truth <= upper))
    return float(np.mean(covered))


def small_trials(replicates: int) -> Iterator[Row]:
    """A trial with no estimate counts as a miss."""
    for name, case in CASES.items():
        rare = case
        people = 60
        if case.rare_control:
            rare = case._replace(control=case.rare_control, treatment=case.rare_control)
            people = 300
        trials = {
            "80 people": (design_of(case, 80), scenario_of(case, 80)),
            "30 events, or 60 people": (design_of(rare, people), scenario_of(rare, people)),
            "the same at 3:1": (
                design_of(rare, people, allocation=_THREE_TO_ONE),
                scenario_of(rare, people),
            ),
        }
        figures = {
            heading: Figure.of(_result(*trial, replicates).coverage, _LEAST_COVERAGE_IF_SMALL)
            for heading, trial in trials.items()
        }
        yield name, figures


def false_findings(replicates: int) -> Iterator[Row]:
    for name, with_effect in CASES.items():
        case = with_effect._replace(treatment=with_effect.control)
        scenario = scenario_of(case, drift=case.pull)
        figures = {}
        for spending in ("obrien_fleming", "pocock", "haybittle_peto"):
            result = _result(_with_looks(case, spending), scenario, replicates)
            figures[spending] = Figure.of(result.power, high=_MOST_FALSE_FINDINGS)

        arms = dict.fromkeys(["control", "a", "b", "c"], case.control)
        four_arms = _result(
            design_of(case, 400, arms=list(arms)),
            scenario_of(case, 400, arms=arms, drift=case.pull),
            replicates,
        )
        figures["four arms"] = Figure.of(four_arms.power, high=_MOST_FALSE_FINDINGS)
        figures["at the margin"] = Figure.of(_at_margin(case, replicates), high=_MOST_ON_ONE_SIDE)
        yield name, figures


def _with_looks(case: Case, spending: str) -> Raw:
    outcome = case.outcome
    measure = Design.checked(design_of(case)).measure
    if measure.goes_by_events:
        outcome = outcome | {"planned_events": 200}
    stopping = {"spending": spending, "futility_power": 0}
    return design_of(case, outcome=outcome, analysis={"stopping": stopping})


def _at_margin(case: Case, replicates: int) -> Estimate | None:
    """Give the chance of showing non-inferiority, of a treatment that is worse by the margin."""
    design = design_of(case, analysis={"margin": case.margin})
    checked = Design.checked(design)
    effect = checked.measure.as_reported(np.array(worst_allowed_effect(checked))).item()
    request = request_of(design, scenario_of(case), replicates, power_curve={"effects": [effect]})
    [curve] = simulate(request).curves
    return curve.points[0].power


def postponed_deaths(replicates: int) -> Iterator[Row]:
    """On both arms 30% die by day 90, on average on day 20 with placebo and day 42 on the drug."""
    by_day_90 = {"risk": 0.3, "by_months": 90 / DAYS_A_MONTH}
    outcome = {
        "type": "time_to_event",
        "better": "longer",
        "measure": "risk_difference",
        "horizon_days": 90,
        "due_after_days": 90,
        "follow_up": "until_told",
    }
    for lag_days in (0, 7):
        scenario = postponed_deaths_as_binary(lag_days)
        scenario["arms"] = {"placebo": by_day_90 | {"weibull_shape": 0.33}, "drug": by_day_90}
        figures = {}
        for spending in ("obrien_fleming", "pocock"):
            design = mortality_design(spending, counts_after_days=None) | {"outcome": outcome}
            stopping = _result(design, scenario, replicates).stopping
            assert stopping is not None, "the design has a stopping rule"
            figures[spending] = Figure.of(stopping.overall.benefit, high=_MOST_ON_ONE_SIDE)
        yield f"stops for benefit, with a lag of {lag_days} days", figures
