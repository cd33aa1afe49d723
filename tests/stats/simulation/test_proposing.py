"""Proposing a design."""

from types import SimpleNamespace

import pytest

from app.common.errors import InvalidInput
from app.common.limits import MAX_STAGES
from app.stats.design.design import Design
from app.stats.simulation.checks import check_request
from app.stats.simulation.proposing.choice import checked_winner, recommended
from app.stats.simulation.proposing.family import CONVENTIONAL, Recipe, description_of, name_of
from app.stats.simulation.proposing.maker import DesignMaker
from app.stats.simulation.run import simulate
from app.stats.simulation.schemas import SimulationOutput, SimulationRequest

DESIGN = {
    "arms": ["old", "new"],
    "outcome": {"type": "continuous", "better": "higher"},
    "stages": [50],
}
ARMS = {"old": {"mean": 0, "sd": 1}, "new": {"mean": 0.4, "sd": 1}}
SCENARIO = {"arms": ARMS, "recruitment_per_month": 10, "outcome_after_months": 3}
TOO_SLOW = {"outcome_after_months": 60}


def request(design=(), scenario=(), **more):
    fields = {
        "designs": {"d": DESIGN | dict(design)},
        "scenarios": {"s": SCENARIO | dict(scenario)},
        "replicates": 2_000,
        "seed": 1,
        "propose": {"power": 0.9},
    }
    return SimulationRequest.checked(fields | more)


@pytest.fixture(scope="module")
def search():
    shares_done = []
    return simulate(request(), progress=shares_done.append), shares_done


def test_looks_are_recommended_where_they_save_people(search):
    output, shares_done = search
    best = output.proposals[0]
    [conventional] = [proposal for proposal in output.proposals if proposal.conventional]
    # The t test needs 266 people for 0.4 SD.
    assert conventional.size == pytest.approx(266, rel=0.05)
    assert (conventional.design.analysis.stopping, conventional.months) == (
        None,
        pytest.approx(conventional.size / 10 + 3),
    )
    assert best.checked_afresh
    assert best.expected_size.mean < 0.88 * conventional.size < best.size
    assert best.expected_months.mean < conventional.months
    assert f"“{best.name}”" in output.proposal_search.finding
    for proposal in output.proposals:
        assert proposal.power == pytest.approx(0.9, abs=0.02)
        assert proposal.size <= output.proposal_search.max_size == int(1.3 * conventional.size)
    assert shares_done == sorted(shares_done)


def test_a_proposal_simulated_by_itself_gives_its_own_figures(search):
    best = search[0].proposals[0]
    again = request(best.design.model_dump(), propose=None, appendix=False, seed=2)
    [result] = simulate(again).results
    assert result.power.value == pytest.approx(best.power, abs=0.035)
    assert result.stopping.expected_size.value == pytest.approx(best.expected_size.effect, rel=0.04)


def test_the_output_reads_back_as_it_was_stored(search):
    stored = search[0].model_dump_json()
    assert SimulationOutput.model_validate_json(stored).model_dump_json() == stored


@pytest.mark.slow
def test_the_conventional_trial_is_recommended_when_outcomes_come_too_late():
    output = simulate(request(scenario=TOO_SLOW | {"follow_up_months": 60}, replicates=500))
    assert output.proposals[0].conventional
    assert "no other design enrols 5% fewer" in output.proposal_search.finding


@pytest.mark.slow
def test_a_limit_that_no_design_meets_is_told():
    output = simulate(request(replicates=300, propose={"power": 0.9, "max_size": 100}))
    assert [proposal.name for proposal in output.proposals] == ["Conventional"]
    assert "over-max-size" in [note.code for note in output.proposal_search.notes]
    assert "No design reaches the power with at most 100 people" in output.proposal_search.finding


@pytest.mark.slow
def test_where_deaths_are_known_early_the_looks_wait_for_everyone():
    arms = {"old": {"mean": 0.4, "known_after_days": 10}, "new": {"mean": 0.2}}
    outcome = {"type": "binary", "better": "lower"}
    output = simulate(request({"outcome": outcome}, {"arms": arms}, replicates=300))
    assert {each.design.outcome.counts_after_days for each in output.proposals} == {92}


def test_the_follow_up_never_takes_a_proposal_past_the_most_stages():
    asked = request({"stages": [5] * 56})
    design = DesignMaker(asked.designs["d"], asked.scenarios["s"]).design(CONVENTIONAL, 280)
    assert Design.checked(design.model_dump()).horizon == MAX_STAGES


def test_a_design_with_no_follow_up_is_not_said_to_look_in_it():
    asked = request(scenario={"outcome_after_months": 0})
    recipe = Recipe(looks=2)
    design = DesignMaker(asked.designs["d"], asked.scenarios["s"]).design(recipe, 280)
    assert "have been enrolled. It uses O'Brien-Fleming" in description_of(recipe, design)


def test_a_name_and_a_description_give_every_look_before_the_final_analysis():
    design = Design.checked(DESIGN | {"stages": [50, 20, 30], "follow_up_stages": 2})
    recipe = Recipe(looks=2)
    assert name_of(recipe, design) == "4 looks"
    looks = "when 50, 70 and all 100 people have been enrolled, and once more in follow-up."
    assert looks in description_of(recipe, design)


@pytest.mark.parametrize(
    ("people", "chosen"),
    [
        ({CONVENTIONAL: 100, Recipe(looks=4): 96}, CONVENTIONAL),
        ({CONVENTIONAL: 100, Recipe(looks=1): 96, Recipe(looks=2): 94.5}, Recipe(looks=2)),
        ({CONVENTIONAL: 100, Recipe(looks=2): 81.5, Recipe(looks=6): 80}, Recipe(looks=2)),
        ({CONVENTIONAL: 100, Recipe(looks=2): 83, Recipe(looks=6): 80}, Recipe(looks=6)),
        ({Recipe(ratio=(1, 2)): 97}, Recipe(ratio=(1, 2))),
    ],
)
def test_the_simpler_design_is_chosen_unless_the_gain_is_clear(people, chosen):
    assert recommended(people, conventional_people=100) == chosen


IN_STAGES = {"arms": {name: arm | {"delay": [1]} for name, arm in ARMS.items()}}


@pytest.mark.parametrize(
    ("changes", "field", "words"),
    [
        ({"designs": {"d": DESIGN, "e": DESIGN}}, "designs", "just one"),
        ({"scenarios": {"s": SCENARIO, "t": SCENARIO}}, "scenarios", "just one"),
        ({"scenarios": {"s": IN_STAGES}}, "scenarios.s.recruitment_per_month", "in months"),
        ({"design": {"outcome": {"type": "continuous"}}}, "propose", "where lower is better"),
        (
            {"scenario": {"arms": ARMS | {"new": {"mean": 0.001, "sd": 1}}}},
            "propose.power",
            "1,000,000",
        ),
        ({"replicates": 10**9}, "replicates", "the most work"),
    ],
)
def test_what_cannot_be_proposed_is_refused_at_once(changes, field, words):
    with pytest.raises(InvalidInput, match=words) as refusal:
        check_request(request(**changes))
    assert str(refusal.value).startswith(f"{field}: ")


def test_a_winner_that_was_only_lucky_gives_way_to_a_simpler_design():
    four_looks = Recipe(looks=4)
    six_looks = Recipe(looks=6)
    on_fresh_numbers = {four_looks: 84, six_looks: 85}

    def candidate(people, *, checked_afresh=False):
        return SimpleNamespace(
            people=SimpleNamespace(mean=people),
            design=SimpleNamespace(size=120),
            is_sound=lambda power: True,
            checked_afresh=checked_afresh,
        )

    def check(recipe, size, **_):
        return candidate(on_fresh_numbers[recipe], checked_afresh=True)

    candidates = {
        CONVENTIONAL: candidate(100, checked_afresh=True),
        four_looks: candidate(84),
        six_looks: candidate(80),
    }
    winner = checked_winner(SimpleNamespace(check=check), candidates, power=0.9, max_size=130)
    assert winner is candidates[four_looks]
    assert winner.checked_afresh
