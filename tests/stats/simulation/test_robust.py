"""Several arms and baseline variables in the simulator, and the method's validity in brief."""

import numpy as np
import pytest

from app.common.errors import InvalidInput
from app.stats.core.records import Records
from app.stats.core.scored_population import make_population
from app.stats.core.tally import tally_records
from app.stats.methods.interface import unadapted_plan
from app.stats.methods.registry import method_for
from app.stats.simulation.per_person import PerPersonSimulation
from app.stats.simulation.run import simulate
from benchmarks.robust import validity
from benchmarks.robust.validity import BALANCED, RobustValidity
from tests.stats.simulation.requests import BINARY, NORMAL, one_stratum, request_for

BRIEF = RobustValidity(replicates=4_000)
SOON = {"delay": [1]}
PAIN = {"pain": {"type": "number"}}


@pytest.mark.slow
@pytest.mark.parametrize(
    "rows",
    [
        BRIEF.precision(["sex", "steep-drift", "four-drift", "baseline-value", "sparse-unequal"]),
        BRIEF.other_rules(["eight-sites-unequal"]),
        BRIEF.false_rejections(["three-unequal"]),
        BRIEF.failures(),
        BRIEF.failures_without_effect(["binary"], [0.4]),
        BRIEF.at_the_margin({"sex": 0.3, "binary": 0.1}),
        BRIEF.subgroups(["three-unequal"]),
    ],
    ids=lambda rows: rows.__name__,
)
def test_the_targets_hold_within_monte_carlo_error(rows):
    figures = {(name, what): x for name, row in rows for what, x in row.items()}
    assert figures and {place: x for place, x in figures.items() if not x.holds(3)} == {}


def test_the_running_tally_of_people_is_the_tally_of_their_records():
    request = validity.request_for("baseline-value", 1, allocation=BALANCED)
    [design], [scenario] = request.designs.values(), request.scenarios.values()
    running = PerPersonSimulation(
        np.random.default_rng(1), design, make_population(design, scenario), 3
    )
    for targets in unadapted_plan(design, 3):
        running.enrol(targets, lambda: None)
        tally = running.close_stage()
    stage, (arm, stratum) = running._stages, np.divmod(running._cells[:, 2] // 3, 2)
    value = running._values[:, 2] + running._centres[stage, arm, stratum, 0]
    records = Records(
        stage + 1, arm, stratum, value, 1.0 * running._due[:, 2] - stage, running._baseline[..., 2]
    )
    for last, found in (4, tally), (2, None):
        found = found or running.enrolled_by(np.array([4, 1, last]))
        kept = records.only(records.stage <= last)
        alone = tally_records(design, kept, 4)
        assert found.enrolled[..., 2:] == pytest.approx(alone.enrolled)
        batched, single = (method_for(design).analyse(design, x).overall() for x in (found, alone))
        assert [batched.estimate[2], batched.se[2]] == pytest.approx(
            [single.estimate[0], single.se[0]]
        )


def test_several_arms_have_figures_of_their_own_and_their_means():
    [found] = simulate(
        validity.request_for("three-alike", 3_000, allocation={"objective": "equal"})
    ).results
    low, high = found.comparisons
    assert [(x.arm, x.true_effect) for x in found.comparisons] == [
        ("low", pytest.approx(0.2)),
        ("high", pytest.approx(0.3)),
    ]
    assert found.rejection_rate.value == pytest.approx(
        (low.rejection_rate.value + high.rejection_rate.value) / 2
    )
    assert low.rejection_rate.value < found.any_rejection_rate.value < high.rejection_rate.value
    assert found.oracle.bound == pytest.approx(found.n_mse.value, rel=0.08)
    assert found.allocation[0].arms["high"][3].mean.value == pytest.approx(1 / 3)


@pytest.mark.parametrize(("baseline", "variance"), [(PAIN, 4), ({}, 4 * (1 + 1.5**2))])
def test_a_variable_adds_its_noise_unless_the_design_adjusts_for_it(baseline, variance):
    arms = ({"mean": mean, "sd": 1, **SOON} for mean in (0, 1))
    scenario = one_stratum(*arms, baseline={"pain": {"mean": 50, "sd": 10, "slope": 0.15}})
    request = request_for(
        scenario,
        4_000,
        factors={},
        stages=[400],
        baseline=baseline,
        allocation={"objective": "equal"},
    )
    [found] = simulate(request).results
    assert found.oracle.bound == pytest.approx(variance)
    assert found.n_mse.value == pytest.approx(variance, rel=0.07)
    assert found.notes == []


def test_a_misspelt_variable_gets_a_note():
    arms = ({"mean": mean, "sd": 1, **SOON} for mean in (0, 1))
    scenario = one_stratum(*arms, baseline={"pian": {"sd": 10, "slope": 0.15}})
    [found] = simulate(request_for(scenario, 10, factors={}, baseline=PAIN)).results
    assert [note.code for note in found.notes] == ["baseline-unmatched"]


def test_chances_that_a_variable_pushes_past_0_or_1_are_cut_and_the_truth_with_them():
    variables = {
        "pain": {"sd": 1, "slope": 0.4},
        "age": {"levels": {"young": {"shift": -0.3}, "old": {}}},
    }
    scenario = one_stratum({"mean": 0.2, **SOON}, {"mean": 0.5, **SOON}, baseline=variables)
    [found] = simulate(
        request_for(scenario, 3_000, factors={}, baseline=PAIN, stages=[400], **BINARY)
    ).results
    assert 0.15 < found.true_effect < 0.22
    assert abs(found.bias.value) < 3.5 * found.bias.se


def test_records_teach_the_simulator_what_their_variables_explain():
    rng = np.random.default_rng(1)
    records = [
        {
            "covariates": {"pain": pain, "site": "ab"[n % 2]},
            "arm": ("old", "new")[n // 2 % 2],
            "value": 3 * pain + 4 * (n % 2) + n // 2 % 2 + rng.normal(),
            "delay": 0,
        }
        for n, pain in enumerate(rng.normal(size=2_000).tolist())
    ]
    baseline = PAIN | {"site": {"type": "site"}}
    [found] = simulate(
        request_for({"records": records}, 2_000, factors={}, stages=[200], baseline=baseline)
    ).results
    assert found.true_effect == pytest.approx(1, abs=0.15)
    assert found.n_mse.value == pytest.approx(4, rel=0.15)


@pytest.mark.parametrize(
    ("baseline", "stated", "field"),
    [
        ({"site": {"type": "site"}}, {"site": {"sd": 1}}, "site"),
        (PAIN, {"pain": {"levels": {"a": {}}}}, "pain"),
        ({"age": {"levels": ["young", "old"]}}, {"age": {"levels": {"young": {}}}}, "age"),
        ({}, {"sex": {"sd": 1}}, "sex"),
        ({}, {"age": {"levels": {"young": {"share": 0.2}, "old": {"share": 0.2}}}}, "age.levels"),
    ],
)
def test_a_scenario_s_variables_must_fit_the_design(baseline, stated, field):
    with pytest.raises(InvalidInput) as refusal:
        simulate(request_for(NORMAL | {"baseline": stated}, baseline=baseline))
    assert [x.field for x in refusal.value.mistakes] == [f"scenarios.s.baseline.{field}"]
