"""What every type of outcome with values must do. A new type needs only its line in EXAMPLES."""

import ast
from typing import NamedTuple

import numpy as np
import pytest

from app.common.errors import InvalidInput
from app.stats.core.scored_population import make_population
from app.stats.design.choices import GENERAL_METHOD, method_capabilities
from app.stats.design.design import Design
from app.stats.design.scenario import Scenario
from app.stats.outcomes.followed import FollowedOutcome, FollowedPeople, FollowUp
from app.stats.outcomes.interface import AveragedOutcome, GroupSummary, SingleOutcome
from app.stats.outcomes.registry import OUTCOME_TYPES
from app.trial.stored_protocol import read_stored_design
from tests.support.api import invalid, ok
from tests.support.data import ROOT


class Example(NamedTuple):
    fields: dict
    values: list
    impossible_value: float
    assumed_arm: dict
    mean: float
    """This and the variance are of the stored values, after a year of any follow-up."""
    variance: float
    summary: str
    """It is that of GROUP."""


GROUP = GroupSummary(
    observed=20,
    mean=0.25,
    sd=0.5,
    events=5,
    person_days=3652.5,
    levels={"none": 6, "mild": 5, "severe": 9},
)
EXAMPLES = {
    "continuous": Example(
        fields={"min": 0, "max": 100, "unit": "points"},
        values=[0, 12.5, 100],
        impossible_value=101,
        assumed_arm={"mean": 40, "sd": 3},
        mean=40,
        variance=9,
        summary="0.25 (0.5)",
    ),
    "binary": Example(
        fields={},
        values=[0, 1],
        impossible_value=0.5,
        assumed_arm={"mean": 0.2},
        mean=0.2,
        variance=0.16,
        summary="5/20 (25.0%)",
    ),
    "ordinal": Example(
        fields={"levels": ["none", "mild", "severe"]},
        values=["none", "mild", "severe"],
        impossible_value=1,
        assumed_arm={"shares": [0.5, 0.2, 0.3]},
        mean=0.8,
        variance=0.76,
        summary="mild (none to severe)",
    ),
    "count": Example(
        fields={},
        values=[0, 1, 4],
        impossible_value=1.5,
        assumed_arm={"rate_per_year": 2, "dispersion": 0.5},
        mean=2,
        variance=4,
        summary="5 / 10.0 (0.500)",
    ),
    "time_to_event": Example(
        fields={"better": "longer"},
        values=[0, 1],
        impossible_value=0.5,
        assumed_arm={"risk": 0.1, "by_months": 6, "weibull_shape": 2},
        mean=1 - 0.9**4,
        variance=0.9**4 * (1 - 0.9**4),
        summary="5/20 (25.0%)",
    ),
}
DELAY = [0.5, 0.3]
PEOPLE = 40_000


def of_family(family):
    names = [name for name, kind in OUTCOME_TYPES.items() if issubclass(kind, family)]
    return pytest.mark.parametrize("name", names)


@pytest.fixture(params=[name for name, kind in OUTCOME_TYPES.items() if kind.is_measured])
def name(request):
    return request.param


@pytest.fixture
def example(name):
    return EXAMPLES[name]


@pytest.fixture
def outcome(name, example):
    return {"type": name, "better": "higher", **example.fields}


@pytest.fixture
def design(outcome):
    return Design.checked({"arms": ["a", "b"], "outcome": outcome, "stages": [10, 10]})


def scenario_of(design, arm):
    if design.outcome.kind.is_followed:
        timing = {"recruitment_per_month": 1, "outcome_after_months": 12}
        return Scenario.checked({"arms": {"a": arm, "b": arm}, **timing})
    arm = arm | {"delay": DELAY}
    return Scenario.checked({"arms": {"a": arm, "b": arm}})


@pytest.fixture
def population(design, example):
    scenario = scenario_of(design, example.assumed_arm)
    assert list(scenario.mistakes(design)) == []
    return make_population(design, scenario)


def test_a_method_takes_it_and_a_stored_design_reads_back(name, design):
    assert name in method_capabilities(GENERAL_METHOD).outcome_types
    assert read_stored_design(design.model_dump()).outcome.kind.name == name


def test_a_range_that_is_upside_down_is_refused(outcome):
    fields = {"arms": ["a", "b"], "outcome": outcome | {"min": 2, "max": 1}, "stages": [10]}
    with pytest.raises(InvalidInput) as refusal:
        Design.checked(fields)
    assert "outcome.max" in [mistake.field for mistake in refusal.value.mistakes]


def test_it_takes_its_own_values_and_names_an_impossible_one(design, example):
    kind = design.outcome.kind
    least, most = kind.bounds
    stored = [kind.as_stored(value) for value in example.values]
    assert [kind.value_mistake(value) for value in example.values] == [None] * len(stored)
    assert least <= min(stored) < max(stored) <= most
    assert [kind.as_given(value) for value in stored] == example.values
    assert f"{example.impossible_value:g}" in kind.value_mistake(example.impossible_value)
    assert kind.value_mistake("nonsense")
    assert len(set(map(kind.value_in_words, stored))) == len(stored)


def test_it_has_days_just_if_it_is_followed(design, example):
    value = example.values[-1]
    right, wrong = (30, None) if design.outcome.kind.is_followed else (None, 30)
    assert list(design.outcome.mistakes(value, right)) == []
    assert [mistake.field for mistake in design.outcome.mistakes(value, wrong)] == ["days"]


def test_a_file_s_cells_are_read_as_its_values_or_as_its_words(
    sqlite_api, outcome, design, example
):
    kind = design.outcome.kind
    cells = {str(value): value for value in example.values}
    cells |= {word: kind.as_given(stored) for word, stored in kind.cell_words.items()}
    trial = sqlite_api.trial({"outcome": outcome})
    ids = [person["id"] for person in trial.fill(len(cells), outcomes=0)]
    header, days = (
        ("participant,value,days", ",7") if kind.is_followed else ("participant,value", "")
    )

    refusal = trial.upload(f"{header}\n{ids[0]},{example.impossible_value}{days}")
    assert [error["row"] for error in ok(refusal, 422)["errors"]] == [2]
    rows = [f"{name},{cell.upper()}{days}" for name, cell in zip(ids, cells, strict=True)]
    ok(trial.upload("\n".join([header, *rows])))
    assert [trial.person(name)["outcome"]["value"] for name in ids] == list(cells.values())


def test_its_choices_are_values_that_it_takes(design):
    kind = design.outcome.kind
    for written, label in kind.choices.items():
        assert kind.value_in_words(kind.as_stored(written)) == label


def test_it_sums_up_a_group_and_one_with_no_outcomes(design, example):
    kind = design.outcome.kind
    assert kind.summary(GROUP, str) == example.summary
    counted = kind.counted_summary(GROUP, str, with_sd=True)
    assert example.summary in counted
    assert "20" in counted
    assert not any(map(str.isdigit, kind.summary(GroupSummary(0, None, None), str)))


def test_a_scenario_needs_its_own_figures_and_takes_no_others(design, example):
    assert design.outcome.kind.assumed_figures.keys() >= example.assumed_arm.keys()
    stray = "rate_ratio" if "sd" in example.assumed_arm else "sd"
    mistakes = scenario_of(design, example.assumed_arm | {stray: 1}).mistakes(design)
    assert [mistake.field for mistake in mistakes] == [f"arms.a.{stray}", f"arms.b.{stray}"]
    lacking = {mistake.place[1] for mistake in scenario_of(design, {}).mistakes(design)}
    assert lacking == {"a", "b"}


def assert_as_assumed(example, mean, variance):
    """Each tolerance is over five standard errors."""
    assert mean == pytest.approx(example.mean, abs=0.03 * example.variance**0.5)
    assert variance == pytest.approx(example.variance, rel=0.07)


@of_family(AveragedOutcome)
def test_a_cohort_is_drawn_as_the_scenario_assumes(population, example):
    enrolled = np.full((2, 1, 1), PEOPLE)
    rng = np.random.default_rng(1)
    cohort = population.outcome.draw_cohort(rng, population, population.means, enrolled, 2)
    count = cohort.count[:, 0, 0, 0]
    mean = cohort.sums[:, 0].sum() / count.sum()
    assert count / PEOPLE == pytest.approx(DELAY, abs=0.015)
    assert_as_assumed(example, mean, cohort.squares[:, 0].sum() / count.sum())
    assert population.variances(population.means) == pytest.approx(example.variance)


@of_family(SingleOutcome)
def test_people_are_drawn_as_the_scenario_assumes(population, example):
    cells = np.zeros((PEOPLE, 1), np.intp)
    drawn = population.outcome.draw_people(
        np.random.default_rng(1),
        population,
        population.means,
        cells=cells,
        shifts=np.zeros(cells.shape),
        waits=2,
    )
    values = drawn.values + drawn.centres[0]
    arrivals = np.bincount(drawn.delays.ravel())[:2]
    assert arrivals / PEOPLE == pytest.approx(DELAY, abs=0.015)
    assert_as_assumed(example, values.mean(), values.var())


@of_family(FollowedOutcome)
def test_people_are_followed_as_the_scenario_assumes(population, example):
    rng = np.random.default_rng(1)
    kind = population.outcome
    means = np.full(PEOPLE, population.means[0].item())
    fates = kind.draw_fates(rng, means, np.full(PEOPLE, population.shapes[0, 0].item()))
    nothing = FollowedPeople(np.zeros(PEOPLE), np.zeros(PEOPLE))
    first = kind.follow(rng, fates, nothing, np.full(PEOPLE, 100.0))
    second = kind.follow(rng, fates, first, np.full(PEOPLE, 365.25))
    assert_as_assumed(example, second.events.mean(), second.events.var())
    for person in range(200):
        reports = [FollowUp(each.events[person], each.days[person]) for each in (first, second)]
        assert kind.agree(*reports)


def test_a_live_trial_of_it_runs_to_a_report_in_its_own_words(sqlite_api, outcome, example, design):
    trial = sqlite_api.trial(
        {"outcome": outcome, "stages": [24], "allocation": {"assignment": "balanced"}}
    )
    people = trial.fill(24, outcomes=0)
    invalid(trial.outcome(people[0]["id"], example.impossible_value), "value")
    for arm in {person["arm"] for person in people}:
        on_arm = [person for person in people if person["arm"] == arm]
        for number, person in enumerate(on_arm):
            days = 10 + number if design.outcome.kind.is_followed else None
            value = example.values[number % len(example.values)]
            ok(trial.outcome(person["id"], value, days=days), 201)
    trial.complete()
    assert design.measure.words in ok(trial.get("report"))["finding"]
    trial.verifies()


@pytest.mark.slow
def test_nothing_else_compares_with_the_name_of_a_type():
    found = []
    for path in (ROOT / "app").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Compare | ast.MatchValue):
                texts = {x.value for x in ast.walk(node) if isinstance(x, ast.Constant)}
                # Files and settings have a "count" and a "none" of their own.
                if texts & (OUTCOME_TYPES.keys() - {"count", "none"}):
                    found.append(f"{path.name}:{node.lineno}")
    assert found == []
