import json

import numpy as np
import pytest
from scipy.stats import multivariate_normal, norm
from typer.testing import CliRunner

from app.cli.main import cli
from app.features.simulations.pages.document import simulation_document
from app.features.simulations.wording import figure_rows, rate
from app.formats.documents.html import as_html
from app.stats.simulation.run import simulate
from benchmarks.cases import case_request
from tests.stats.simulation.requests import one_stratum, raw_request, request_for

POCOCK = {"stopping": {"spending": "pocock"}}


def halves(effect, rule, replicates=20_000):
    """Two large, equal stages with no delay, for which the textbook's figures hold."""
    arms = ({"mean": mean, "sd": 1, "delay": [1]} for mean in (0, effect))
    design = {"factors": {}, "stages": [5_000] * 2, "allocation": {"objective": "equal"}}
    return request_for(one_stratum(*arms), replicates, analysis={"stopping": rule}, **design)


def near(estimate, expected):
    return estimate.value == pytest.approx(expected, abs=4 * estimate.se + 1e-4)


@pytest.mark.parametrize("effect", [0.05, -0.05])
def test_power_and_expected_size_are_those_of_normal_theory(effect):
    [result] = simulate(halves(effect, {"spending": "pocock", "futility_power": 0})).results
    boundaries, means = np.array([2.1570, 2.2010]), effect * np.sqrt([1_250, 2_500])
    benefit, harm = norm.sf(boundaries[0] - means[0]), norm.sf(boundaries[0] + means[0])
    law = multivariate_normal(means, [[1, 0.5**0.5], [0.5**0.5, 1]], seed=1)
    [first] = result.stopping.stages
    assert near(first.benefit, benefit)
    assert near(first.harm, harm)
    assert near(result.stopping.expected_size, 10_000 - 5_000 * (benefit + harm))
    assert near(result.rejection_rate, 1 - law.cdf(boundaries, lower_limit=-boundaries))
    assert near(result.coverage, 0.95)
    assert result.observed_share.value == 1


def test_futility_stops_as_conditional_power_says():
    [result] = simulate(halves(0, {"spending": "obrien_fleming"})).results
    hopeless = (norm.isf(0.025) + norm.ppf(0.1) * 0.5**0.5) * 0.5**0.5
    assert near(result.stopping.overall.futility, norm.cdf(hopeless) - norm.cdf(-2.9626))


def test_a_trial_ends_once_it_has_the_planned_information():
    [result] = simulate(halves(0, {"spending": "pocock", "planned_information": 1_000})).results
    assert result.stopping.expected_size.value == 5_000
    assert near(result.stopping.overall.full_information, 0.95)
    assert near(result.rejection_rate, 0.05)


@pytest.mark.parametrize("spending", ["obrien_fleming", "pocock"])
@pytest.mark.parametrize("name", ["equal", "binary-common"])
def test_the_level_holds_with_delays_and_adaptation(name, spending):
    request = case_request(name, 8_000, analysis={"stopping": {"spending": spending}})
    found = simulate(request).results[0].rejection_rate
    assert 0.02 < found.value < 0.055 + 2 * found.se


@pytest.mark.parametrize("stages", [[40], [2, 2], [12] * 60])
def test_odd_trials_stop_cleanly(stages):
    [result] = simulate(request_for(replicates=20, stages=stages, analysis=POCOCK)).results
    assert len(result.stopping.stages) == len(stages) - 1
    assert 0 < result.stopping.expected_size.value <= sum(stages)


def test_the_table_the_page_and_the_command_show_the_stops(tmp_path):
    request = request_for(analysis=POCOCK)
    output = simulate(request)
    [stopping], [fixed] = output.results, simulate(request_for()).results
    assert fixed.stopping is None
    assert figure_rows([fixed, stopping], request.designs)["Stops for futility"] == [
        rate(None),
        rate(stopping.stopping.overall.futility),
    ]
    path = tmp_path / "request.json"
    path.write_text(json.dumps(raw_request(analysis=POCOCK)))
    printed = CliRunner().invoke(cli, ["simulate", str(path)]).stdout
    for text in (printed, as_html(simulation_document(request, output))):
        assert "Expected size" in text
        assert rate(stopping.stopping.stages[1].benefit)[0] in text.split("Stage 2")[1]


def test_futility_after_enrolment_has_ended_is_counted_apart():
    arm = {"mean": 0, "sd": 1, "delay": [0.7, 0.3]}
    design = {"factors": {}, "stages": [100], "follow_up_stages": 1, "analysis": POCOCK}
    [result] = simulate(request_for(one_stratum(arm, arm), 200, **design)).results
    overall = result.stopping.overall
    assert (overall.futility.value, overall.full_information.value) == (0, 0)
    assert overall.futility_after_enrolment.value > 0.5
