"""Each example plan is simulated, run live with made-up people, reported and verified."""

import json
import subprocess
import sys
from io import BytesIO
from math import log

import pytest
import yaml
from pypdf import PdfReader
from typer.testing import CliRunner

from app.cli.main import cli
from app.stats.design.design import Design
from tests.support.api import Trial, ok
from tests.support.data import ROOT
from tests.support.documents import squeezed, text_of
from tests.support.process import environment

pytestmark = pytest.mark.slow
REPLICATES = 300


@pytest.mark.parametrize(
    ("name", "words"),
    [("stroke", "odds ratio"), ("cancer", "hazard ratio"), ("exacerbation", "rate ratio")],
)
def test_an_example_is_planned_run_reported_and_verified(sqlite_api, tmp_path, name, words):
    file = ROOT / "examples" / f"{name}-plan.yaml"
    plan = yaml.safe_load(file.read_text())
    power = plan.pop("sample_size")["power"]
    quick = plan | {"replicates": REPLICATES, "appendix": False, "power_curve": None}
    (tmp_path / "plan.json").write_text(json.dumps(quick))
    printed = CliRunner().invoke(cli, ["simulate", str(tmp_path / "plan.json"), "--json"])
    [planned] = json.loads(printed.stdout)["results"]
    assert abs(planned["power"]["value"] - power) < 4 * (power * (1 - power) / REPLICATES) ** 0.5
    assert planned["notes"] == []

    # The committee's reports take a second each, so only the trial with looks saves them.
    options = ["--reports", tmp_path] if planned["stopping"] else []
    run = subprocess.run(
        [sys.executable, ROOT / "examples" / "run_plan.py", file, *options],
        env=environment(URL=sqlite_api.url, KEY=sqlite_api.key),
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stdout + run.stderr
    trial = Trial(sqlite_api, run.stdout.split()[1])
    assert run.stdout.endswith("The trial is verified.\n")
    state = trial.state()
    assert Design.checked(state["design"]) == Design.checked(plan["designs"][name])
    assert state["advice"] == []

    report = ok(trial.get("report"))
    [effect] = report["effects"]
    assert effect["measure"] == planned["measure"]
    # The trial's seed is its own, so this allows for any draw, and for any early stop.
    assert abs(log(effect["estimate"] / planned["true_effect"])) < 4.5 * effect["se"]
    if options:
        assert (tmp_path / "closed.pdf").read_bytes().startswith(b"%PDF")
        pdf = (tmp_path / "report.pdf").read_bytes()
    else:
        pdf = trial.get("report.pdf").content
    assert squeezed(words) in text_of(PdfReader(BytesIO(pdf)).pages)
    if "follow_up" in planned:
        assert any(trial.person(f"P{n:03}").get("earlier_reports") for n in range(1, 21))
