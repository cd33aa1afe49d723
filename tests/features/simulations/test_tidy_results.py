import csv
import io
import json

import pytest
from typer.testing import CliRunner

from app.cli.main import cli
from app.features.simulations.tidy_results import results_csv
from app.stats.simulation.run import simulate
from app.stats.simulation.schemas import SimulationRequest
from tests.support.api import DESIGN
from tests.support.proposals import PLAN, proposed

LABELS = ("part", "design", "scenario", "arm", "stratum", "stage", "size", "effect", "figure")


def figures_in(file):
    """Give the rows by their labels, which must tell them all apart."""
    rows = list(csv.DictReader(io.StringIO(file.decode("utf-8-sig"))))
    assert len({tuple(row[label] for label in LABELS) for row in rows}) == len(rows)

    def find(figure, **labels):
        wanted = {"figure": figure, **labels}
        [row] = [row for row in rows if wanted.items() <= row.items()]
        return row

    return find


def estimate_in(row):
    return {"value": float(row["value"]), "se": float(row["monte_carlo_se"])}


def test_each_figure_has_a_row_with_its_error_and_so_has_each_proposal():
    request, output = proposed()
    [result] = output.results
    find = figures_in(results_csv(request, output))
    assert estimate_in(find("power", part="results")) == dict(result.power)
    assert estimate_in(find("comparisons.bias", arm="high")) == dict(result.comparisons[1].bias)
    stage = result.stopping.stages[0]
    assert estimate_in(find("stopping.stages.futility", stage="1")) == dict(stage.futility)
    spread = result.allocation[0].arms["low"][0]
    assert estimate_in(find("allocation.arms.mean", arm="low", stage="1")) == dict(spread.mean)

    assert estimate_in(find("power", design="1 look")) == {"value": 0.905, "se": 0.0051}
    expected = find("expected_size.null", design="1 look")
    assert (expected["value"], expected["monte_carlo_se"]) == ("58.6", "")
    conventional = find("conventional", design="Conventional")
    assert (conventional["value"], conventional["notes"]) == ("1", "one-site low-coverage")
    assert find("rank", design="Conventional")["value"] == "2"


@pytest.mark.slow
def test_searches_and_curves_have_rows_and_names_stay_text():
    arms = {"placebo": {"mean": 0, "sd": 1}, "zinc": {"mean": -1, "sd": 1}}
    scenario = {"arms": arms, "recruitment_per_month": 20, "outcome_after_months": 0.5}
    plan = {"designs": {"=1+1": DESIGN}, "scenarios": {"-a": scenario}, "replicates": 50, "seed": 1}
    more = {"sample_size": {"power": 0.8}, "power_curve": {"effects": [-0.5]}, "appendix": True}
    request = SimulationRequest.checked(plan | more)
    output = simulate(request)
    find = figures_in(results_csv(request, output))
    [search] = output.searches
    size = find("size", part="searches", design="'=1+1", scenario="'-a")
    assert estimate_in(size) == {"value": search.size, "se": search.size_se}
    assert find("true_effect")["value"] == "-1"
    assert estimate_in(find("power", effect="-0.5")) == dict(output.curves[0].points[0].power)
    assert find("allocation.share", stratum='{"sex": "F"}')["value"] == "0.5"


def test_the_command_writes_the_file_and_overwrites_nothing_else(tmp_path):
    plan = tmp_path / "plan.json"
    plan.write_text(json.dumps(PLAN | {"appendix": False}))
    out = tmp_path / "out.csv"

    def run(*options):
        return CliRunner().invoke(cli, ["simulate", *map(str, (plan, "--json", *options))])

    assert "overwrite" in run("--csv", plan).output
    assert "same file" in run("--csv", out, "--report", out).output
    [result] = json.loads(run("--csv", out).stdout)["results"]
    assert estimate_in(figures_in(out.read_bytes())("power")) == result["power"]
