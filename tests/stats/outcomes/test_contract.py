"""What every type of outcome must do. A new type needs only its line in EXAMPLES."""

import ast
from typing import NamedTuple

import numpy as np
import pytest

from app.common.errors import InvalidInput
from app.console.design_fields import outcome_fields
from app.stats.core.scored_population import make_population
from app.stats.design.choices import GENERAL_METHOD, method_capabilities
from app.stats.design.design import Design
from app.stats.design.scenario import Scenario
from app.stats.outcomes.interface import GroupSummary
from app.stats.outcomes.registry import OUTCOME_TYPES
from app.trial.stored_protocol import read_stored_design
from tests.support import files
from tests.support.api import invalid, ok
from tests.support.data import ROOT


class Example(NamedTuple):
    fields: dict
    values: list
    impossible_value: float
    assumed_arm: dict
    variance: float
    summary: str
    """Of 20 outcomes with a mean of 0.25 and an SD of 0.5."""


EXAMPLES = {
    "continuous": Example(
        fields={"min": 0, "max": 100, "unit": "points"},
        values=[0, 12.5, 100],
        impossible_value=101,
        assumed_arm={"mean": 40, "sd": 3},
        variance=9,
        summary="0.25 (0.5)",
    ),
    "binary": Example(
        fields={},
        values=[0, 1],
        impossible_value=0.5,
        assumed_arm={"mean": 0.2},
        variance=0.16,
        summary="5/20 (25.0%)",
    ),
}
DELAY = [0.5, 0.3]
PEOPLE = 40_000


@pytest.fixture(params=OUTCOME_TYPES)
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


@pytest.fixture
def population(design, example):
    arm = example.assumed_arm | {"delay": DELAY}
    scenario = Scenario.checked({"arms": {"a": arm, "b": arm}})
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
    for value in example.values:
        assert kind.value_mistake(value) is None
        assert least <= value <= most
    assert f"{example.impossible_value:g}" in kind.value_mistake(example.impossible_value)
    assert len(set(map(kind.value_in_words, example.values))) == len(example.values)


def test_a_file_s_cells_are_read_as_numerals_or_as_its_words(design, example):
    cells = {f"{value:g}": value for value in example.values} | dict(design.outcome.kind.cell_words)
    rows = [f"P{number},{cell.upper()}" for number, cell in enumerate(cells)]
    read = files.values("\n".join(["participant,value", *rows]), design)
    assert list(read.values()) == list(cells.values())
    refused = files.outcomes(f"participant,value\nA,{example.impossible_value}", design)
    assert [mistake.row for mistake in refused.mistakes] == [2]


def test_its_field_in_a_form_offers_only_values_that_it_takes(design):
    kind = design.outcome.kind
    field = outcome_fields(design)[0]
    assert field.kind == ("choice" if kind.choices else "number")
    for numeral, label in field.options.items():
        assert kind.value_mistake(float(numeral)) is None
        assert kind.value_in_words(float(numeral)) == label


def test_it_sums_up_a_group_and_one_with_no_outcomes(design, example):
    kind = design.outcome.kind
    group = GroupSummary(observed=20, mean=0.25, sd=0.5)
    assert kind.summary(group, str) == example.summary
    counted = kind.counted_summary(group, str, with_sd=True)
    assert example.summary in counted
    assert "20" in counted
    assert not any(map(str.isdigit, kind.summary(GroupSummary(0, None, None), str)))


def test_a_scenario_needs_just_the_figures_that_it_asks_for(design, example):
    assert design.outcome.kind.assumed_figures.keys() == example.assumed_arm.keys()
    sd = None if "sd" in example.assumed_arm else 1
    arm = example.assumed_arm | {"delay": DELAY, "sd": sd}
    mistakes = Scenario.checked({"arms": {"a": arm, "b": arm}}).mistakes(design)
    assert [mistake.field for mistake in mistakes] == ["arms.a.sd", "arms.b.sd"]


def assert_as_assumed(example, arrivals, mean, variance):
    """Each tolerance is over five standard errors."""
    assert arrivals / PEOPLE == pytest.approx(DELAY, abs=0.015)
    assert mean == pytest.approx(example.assumed_arm["mean"], abs=0.03 * example.variance**0.5)
    assert variance == pytest.approx(example.variance, rel=0.05)


def test_a_cohort_is_drawn_as_the_scenario_assumes(population, example):
    enrolled = np.full((2, 1, 1), PEOPLE)
    rng = np.random.default_rng(1)
    cohort = population.outcome.draw_cohort(rng, population, population.means, enrolled, 2)
    count = cohort.count[:, 0, 0, 0]
    mean = cohort.sums[:, 0].sum() / count.sum()
    assert_as_assumed(example, count, mean, cohort.squares[:, 0].sum() / count.sum())
    assert population.variances(population.means) == pytest.approx(example.variance)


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
    assert_as_assumed(example, arrivals, values.mean(), values.var())


def test_a_live_trial_of_it_runs_to_a_report_in_its_own_words(sqlite_api, outcome, example, design):
    trial = sqlite_api.trial(
        {"outcome": outcome, "stages": [24], "allocation": {"assignment": "balanced"}}
    )
    people = trial.fill(24, outcomes=0)
    invalid(trial.outcome(people[0]["id"], example.impossible_value), "value")
    for arm in {person["arm"] for person in people}:
        on_arm = [person for person in people if person["arm"] == arm]
        for number, person in enumerate(on_arm):
            ok(trial.outcome(person["id"], example.values[number % len(example.values)]), 201)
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
                if texts & OUTCOME_TYPES.keys():
                    found.append(f"{path.name}:{node.lineno}")
    assert found == []
