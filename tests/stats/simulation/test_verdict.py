"""The verdict weighs adapting against the user's own designs and the best fixed ratio."""

import pytest

from app.stats.core.scored_population import make_population
from app.stats.design.design import Design
from app.stats.design.scenario import Scenario
from app.stats.simulation.fixed_ratio import best_fixed_ratio
from app.stats.simulation.run import simulate
from app.stats.simulation.schemas import Appendix, SimulationRequest

TRIAL = {
    "arms": ["usual", "cash"],
    "outcome": {"type": "continuous", "better": "lower"},
    "stages": [100] * 4,
    "follow_up_stages": 2,
}
MONTHS = {"recruitment_per_month": 50, "outcome_after_months": 3}
UNEQUAL = MONTHS | {
    "arms": {"usual": {"mean": 2.98, "sd": 2.06}, "cash": {"mean": 2.6, "sd": 0.36}}
}
ADAPTIVE = TRIAL | {"allocation": {"method": "robust"}}


def fixed(usual):
    return TRIAL | {"allocation": {"objective": "fixed", "ratio": {"usual": usual, "cash": 1}}}


def appendices(designs, scenario=UNEQUAL, replicates=500):
    request = {"designs": designs, "scenarios": {"s": scenario}, "replicates": replicates}
    output = simulate(SimulationRequest.checked(request | {"seed": 1}))
    return {result.design: result.appendix for result in output.results}


def test_adapting_is_not_worth_it_where_a_fixed_ratio_does_better():
    appendix = appendices({"mine": fixed(3)})["mine"]
    assert appendix.verdict.code == "not-worth-adapting"
    assert (appendix.best.role, appendix.best.ratio) == ("best_fixed", {"usual": 5, "cash": 1})
    assert appendix.gain.value == pytest.approx(-0.15, abs=0.03)
    by_role = {each.role: each for each in appendix.compared}
    assert by_role["adaptive"].gain_over_conventional.value == pytest.approx(0.23, abs=0.04)
    assert "The best choice is a fixed ratio of 5:1 (usual to cash)" in appendix.verdict.detail
    for role, name in ("planned", "this design at 3:1"), ("adaptive", "an adaptive version"):
        assert f"{by_role[role].power.value:.0%} for {name}" in appendix.verdict.detail


@pytest.mark.slow
def test_the_user_s_own_designs_can_be_the_best_if_they_are_of_the_same_trial():
    larger = fixed(6) | {"stages": [300] * 4}
    found = appendices({"adaptive": ADAPTIVE, "six": fixed(6), "larger": larger})
    assert (found["six"].best.role, found["six"].best.design) == ("planned", "six")
    assert (found["adaptive"].best.role, found["adaptive"].best.design) == ("requested", "six")
    assert "the design “six” at 6:1" in found["adaptive"].verdict.detail
    assert "larger" not in [each.design for each in found["adaptive"].compared]


def test_a_design_that_cannot_adapt_still_learns_the_best_ratio():
    appendix = appendices({"mine": fixed(1) | {"stages": [400]}})["mine"]
    assert (appendix.gain, appendix.best.ratio) == (None, {"usual": 5, "cash": 1})


def test_a_ratio_that_gives_up_power_is_no_rival_for_fewer_failures():
    trial = TRIAL | {"outcome": {"type": "binary", "better": "higher"}}
    aim = {"method": "robust", "objective": "failures", "keep_power": {"effect": 0.2, "power": 0.9}}
    lopsided = {"objective": "fixed", "ratio": {"usual": 1, "cash": 19}}
    designs = {"kind": trial | {"allocation": aim}, "lopsided": trial | {"allocation": lopsided}}
    rates = {"arms": {"usual": {"mean": 0.4}, "cash": {"mean": 0.6}}, "outcome_after_months": 0}
    appendix = appendices(designs, MONTHS | rates, replicates=200)["kind"]
    assert (appendix.verdict.code, appendix.best.design) == ("worth-adapting", "kind")
    assert appendix.gain.value > 0.01


def test_one_replicate_names_no_best_design():
    appendix = appendices({"mine": fixed(3)}, replicates=1)["mine"]
    assert (appendix.verdict.code, appendix.best) == ("too-few-replicates", None)


def test_an_appendix_that_an_earlier_release_stored_still_opens():
    stored = appendices({"mine": fixed(3)}, replicates=2)["mine"].model_dump(
        exclude={"best_fixed_ratio", "compared", "best", "gain"}
    )
    assert Appendix.model_validate(stored).compared == []


@pytest.mark.parametrize(
    ("arms", "ratio"),
    [
        ([{"sd": 1}, {"sd": 1.1}], [1, 1]),
        ([{"sd": 1}, {"sd": 2}], [1, 2]),
        ([{"sd": 1, "dropout": 0.75}, {"sd": 1}], [2, 1]),
        ([{"sd": 1}, {"sd": 1000}], [1, 9]),
        ([{"sd": 1}] * 5, [2, 1, 1, 1, 1]),
    ],
)
def test_the_best_fixed_ratio_is_neyman_s_within_the_minimum_probability(arms, ratio):
    named = {f"arm{number}": arm | {"mean": 0} for number, arm in enumerate(arms)}
    design = Design.checked(ADAPTIVE | {"arms": list(named)})
    population = make_population(design, Scenario.checked(MONTHS | {"arms": named}))
    assert best_fixed_ratio(design, population) == ratio
