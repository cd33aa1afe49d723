import json
import os
import subprocess
import sys

import pytest
from typer.testing import CliRunner

from app.cli.main import cli
from app.formats.design_files import read_document
from app.stats.simulation.checks import check_request
from app.stats.simulation.run import simulate
from app.stats.simulation.schemas import SimulationRequest
from tests.stats.simulation.requests import DESIGN, NORMAL, raw_request, request_for
from tests.support.data import ROOT


@pytest.fixture
def lagwise_simulate(tmp_path):
    def invoke(raw, *options):
        (tmp_path / "request.json").write_text(json.dumps(raw))
        arguments = ["simulate", tmp_path / "request.json", *options]
        return CliRunner().invoke(cli, list(map(str, arguments)))

    return invoke


def test_json_is_all_that_standard_output_holds(lagwise_simulate):
    printed = json.loads(lagwise_simulate(raw_request(), "--json").stdout)
    assert printed == simulate(request_for()).model_dump()


@pytest.mark.slow
def test_tables_and_a_report(lagwise_simulate, tmp_path):
    options = {"sample_size": {"power": 0.5}, "power_curve": {"effects": [1]}}
    raw = raw_request(NORMAL, 50, options) | {"designs": {"[/bold] :cat:": DESIGN}}
    run = lagwise_simulate(raw, "--report", tmp_path / "report.html")
    assert run.exit_code == 0
    for words in ("[/bold] :cat:", "Coverage", "Size for power 0.5", "Power at 1.0", "seed 1"):
        assert words in run.stdout
    assert "<svg" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_the_tables_of_a_time_to_an_event_give_its_ratio_and_its_events(lagwise_simulate):
    plan = read_document(ROOT / "examples" / "cancer-plan.yaml")
    run = lagwise_simulate(plan | {"replicates": 10, "appendix": False, "power_curve": None})
    for words in ("hazard ratio is 0.650", "Bias, log scale", "Expected events", "planned events"):
        assert words in run.stdout
    assert "Outcomes seen" not in run.stdout


@pytest.mark.parametrize(
    ("name", "start"), [("a.pdf", b"%PDF"), ("a.PDF", b"%PDF"), ("a.pdf.txt", b"<!DOCTYPE html>")]
)
def test_only_the_ending_pdf_gives_a_pdf(lagwise_simulate, tmp_path, name, start):
    assert lagwise_simulate(raw_request(replicates=5), "--report", tmp_path / name).exit_code == 0
    assert (tmp_path / name).read_bytes().startswith(start)


def test_a_bad_request_is_explained(lagwise_simulate):
    run = lagwise_simulate(raw_request(stages=[0]))
    assert (run.exit_code, run.stdout) == (2, "")
    assert "designs.d.stages[0]" in run.stderr


@pytest.mark.parametrize(
    ("name", "words"), [("missing/report.html", "no folder"), ("request.json", "overwrite")]
)
def test_a_bad_place_for_the_report_is_refused_first(lagwise_simulate, tmp_path, name, words):
    run = lagwise_simulate(raw_request(), "--report", tmp_path / name)
    assert (run.exit_code, run.stdout) == (2, "")
    assert words in run.stderr


@pytest.mark.parametrize("name", ["simulation.yaml", "simulation-binary.json"])
def test_the_examples_are_accepted(name):
    check_request(SimulationRequest.checked(read_document(ROOT / "examples" / name)))


@pytest.mark.slow
def test_simulating_loads_no_plotting_library():
    code = "import sys, app.stats.simulation.run; sys.exit('matplotlib' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], cwd=ROOT, check=True)


@pytest.mark.parametrize("command", ["simulate", "propose"])
def test_numpy_gets_one_thread_unless_the_user_has_chosen(command, monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "3")
    CliRunner().invoke(cli, [command, "no-such-plan.yaml"])
    assert os.environ["OPENBLAS_NUM_THREADS"] == "3"
    monkeypatch.delenv("OPENBLAS_NUM_THREADS")
    CliRunner().invoke(cli, [command, "no-such-plan.yaml"])
    assert os.environ["OPENBLAS_NUM_THREADS"] == "1"


def test_the_terminal_warns_of_a_harmful_treatment_once(lagwise_simulate):
    def printed(better):
        design = DESIGN | {"outcome": DESIGN["outcome"] | {"better": better}}
        raw = raw_request() | {"designs": {"a": design, "b": design}, "replicates": 5}
        return " ".join(lagwise_simulate(raw).stdout.split())

    counts = [printed(better).count("the outcomes are worse") for better in ("lower", "higher")]
    assert sorted(counts) == [0, 1]
