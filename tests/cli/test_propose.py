"""The command that proposes a design. The search itself is stood in for."""

import json

import pytest
from typer.testing import CliRunner

from app.cli.main import cli
from app.formats.design_files import read_design
from app.stats.simulation import run
from tests.support.proposals import FINDING, PLAN, proposed


@pytest.fixture
def requests(monkeypatch):
    """The requests that were simulated."""
    _, output = proposed()
    simulated = []

    def simulate(request, **_):
        simulated.append(request)
        return output

    monkeypatch.setattr(run, "simulate", simulate)
    return simulated


@pytest.fixture
def lagwise(tmp_path, monkeypatch, requests):
    monkeypatch.chdir(tmp_path)

    def invoke(command, plan, *options):
        (tmp_path / "plan.json").write_text(json.dumps(plan))
        return CliRunner().invoke(cli, [command, "plan.json", *options])

    return invoke


def test_it_prints_the_answer_last_and_saves_the_design(lagwise, requests, tmp_path):
    plan = PLAN | {"sample_size": {"power": 0.8}, "power_curve": {"effects": [1]}}
    done = lagwise("propose", plan, "--save-design", "design.json")
    assert done.exit_code == 0, done.stderr
    [request] = requests
    assert (request.propose.power, request.sample_size, request.power_curve) == (0.9, None, None)
    text = " ".join(done.stdout.split())
    assert (
        "1 look (recommended) 67 59 100" in text and "1 look (recommended) 13.5 11.7 20.0" in text
    )
    assert text.index("the plan drops low in") < text.index("90.5% ±0.5") < text.index(FINDING)
    assert read_design(tmp_path / "design.json") == proposed()[1].proposals[0].design


def test_an_option_goes_before_the_plan_s_own_figure(lagwise, requests):
    plan = PLAN | {"propose": {"power": 0.8, "max_size": 500}}
    lagwise("propose", plan, "--max-size", "300")
    lagwise("propose", plan, "--power", "0.85")
    asked = [(request.propose.power, request.propose.max_size) for request in requests]
    assert asked == [(0.8, 300), (0.85, 500)]


@pytest.mark.parametrize(
    ("command", "plan", "options", "words"),
    [
        ("simulate", PLAN, "--save-design d.json", "Use `lagwise propose`"),
        ("propose", PLAN, "--save-design plan.json", "would overwrite"),
        ("propose", PLAN, "--save-design out --report out", "the same file"),
        ("propose", PLAN | {"propose": 0.9}, "", "propose: "),
        ("propose", [PLAN], "", "Error"),
    ],
)
def test_a_slip_is_refused_before_the_work(lagwise, requests, command, plan, options, words):
    done = lagwise(command, plan, *options.split())
    assert (done.exit_code, requests) == (2, [])
    assert words in done.stderr
