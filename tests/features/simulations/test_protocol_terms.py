"""A protocol's appendix uses a trialist's terms, and the terminal keeps the method's own."""

import re

import pytest

from app.cli.simulation_tables import print_simulation
from app.features.simulations.effects import root_mean_squared_error
from app.features.simulations.pages.document import simulation_document
from app.formats.documents.html import as_html
from app.stats.simulation.schemas import Estimate
from tests.features.simulations.test_other_outcomes import (
    design_for,
    report_of,
    rows_of,
    scenario_for,
    simulated,
    text_of,
    without_plots,
)

METHOD_TERMS = re.compile(r"oracle|\bMSE\b|extrapolat|very late", re.IGNORECASE)
RISKS = "binary risk_difference"


def test_only_the_terminal_has_the_oracle_and_n_times_the_squared_error(capsys):
    greedy = {"objective": "failures", "keep_power": {"effect": 0.15, "power": 0.99}}
    designs = {"equal": design_for(RISKS), "greedy": design_for(RISKS, allocation=greedy)}
    request, output = simulated(designs, scenario_for(RISKS), replicates=10)
    assert "power-out-of-reach" in [note.code for note in output.results[1].notes]

    page = re.sub(r"base64,[^\"')]+", "", as_html(simulation_document(request, output)))
    assert METHOD_TERMS.findall(page) == []
    assert "could not keep the power that it asks for" in page

    print_simulation(output, request.designs)
    printed = capsys.readouterr().out
    for heading in "N \N{MULTIPLICATION SIGN} MSE", "Oracle's bound", "Oracle's failures":
        assert heading in printed


def test_a_stratum_with_no_outcomes_is_noted_without_the_oracle():
    never = {"mean": 0.5, "delay": [0]}
    scenario = {"strata": [{"share": 1, "arms": {"placebo": never, "drug": never}}]}
    text = text_of(without_plots(*simulated({"d": design_for(RISKS)}, scenario, replicates=2)))
    assert "an arm has no outcome by the last stage" in text
    assert METHOD_TERMS.findall(text) == []


@pytest.mark.parametrize(
    ("n_mse", "root"),
    [
        ((400, 40), (2, 0.1)),
        ((400, None), (2, None)),
        ((0, 0), (0, 0)),
        ((None, None), (None, None)),
    ],
)
def test_the_root_mean_squared_error_of_100_people(n_mse, root):
    result, _ = report_of(RISKS)
    result = result.model_copy(update={"size": 100, "n_mse": Estimate(value=n_mse[0], se=n_mse[1])})
    error = root_mean_squared_error(result)
    assert (error.value, error.se) == pytest.approx(root)


@pytest.mark.parametrize(
    ("measure", "scale", "factor"),
    [(RISKS, "in percentage points", 100), ("binary risk_ratio", "log scale", 1)],
)
def test_the_error_is_shown_on_the_effect_s_scale(measure, scale, factor):
    result, blocks = report_of(measure)
    [cell] = rows_of(blocks)[f"Root mean squared error, {scale}"]
    shown = float(cell.split(" ±")[0])
    assert shown == pytest.approx(factor * (result.n_mse.value / result.size) ** 0.5, rel=0.01)


def test_designs_that_differ_only_in_what_they_assume_of_delays_can_be_told_apart():
    designs = {
        name: design_for(RISKS, allocation={"extrapolation": name})
        for name in ("conservative", "optimistic")
    }
    rows = rows_of(without_plots(*simulated(designs, scenario_for(RISKS), replicates=2)))
    assumed = ["never to arrive", "to arrive in the next stage"]
    assert rows["Very late outcomes are expected"] == assumed


def test_the_appendix_withholds_the_block_sizes():
    allocation = {"objective": "equal", "assignment": "blocks"}
    designs = {
        name: design_for(RISKS, allocation=allocation | {"block_sizes": sizes})
        for name, sizes in (("short", [4, 6]), ("long", [8]))
    }
    blocks = without_plots(*simulated(designs, scenario_for(RISKS), replicates=2))
    assert rows_of(blocks)["Assignment"] == ["permuted blocks", "permuted blocks"]
    assert "The block sizes are withheld" in text_of(blocks)
