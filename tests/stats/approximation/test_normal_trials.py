"""The normal approximation, against theory and against the full simulation."""

import numpy as np
import pytest

from app.stats.approximation.looks_cost import size_factor
from app.stats.approximation.normal_trials import approximate
from app.stats.approximation.pace import Pace
from app.stats.core.scored_population import make_population
from app.stats.design.design import Design
from app.stats.design.scenario import Scenario
from app.stats.simulation.study import Study
from tests.stats.simulation.test_dropping import DESIGN, SCENARIO


@pytest.mark.parametrize(("spending", "factor"), [("obrien_fleming", 1.018), ("pocock", 1.178)])
def test_four_looks_cost_what_rpact_says(spending, factor):
    """These are rpact's inflation factors for `asOF` and `asP`, at a power of 90%."""
    stopping = {"spending": spending, "futility_power": 0}
    two_arms = {"arms": ["a", "b"], "stages": [100] * 4, "allocation": {"method": "robust"}}
    design = Design.checked(
        {**two_arms, "outcome": DESIGN["outcome"], "analysis": {"stopping": stopping}}
    )
    assert size_factor(design, 0.9, people_waiting=0) == pytest.approx(factor, abs=0.012)


@pytest.mark.slow
def test_it_foretells_a_trial_with_a_readout_that_drops_arms():
    design = Design.checked(DESIGN)
    population = make_population(design, Scenario.checked(SCENARIO))
    study = Study(design, population, replicates=1_200, seed=1)
    summaries = [task.run(lambda: None) for task in study.tasks()]
    real = sum(summaries[1:], summaries[0]).averages

    pace = Pace.of(population, per_month=30, follow_up_months=2)
    rough = approximate(design, pace, np.array([0, 0.4]), trials=10_000)
    assert rough.power == pytest.approx(real["any_better"].mean, abs=0.05)
    assert rough.people == pytest.approx(real["people"].mean, rel=0.03)
