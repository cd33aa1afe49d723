import io
import json
import sys

import pytest

from lagwise_client import LagwiseError, ResultUnknown, SimulationFailed, _simulation, effects_table
from tests.support.api import DESIGN
from tests.support.flaky import LOSE_REPLY, flaky_proxy, problem

ARMS = {"placebo": {"mean": 0, "sd": 1}, "zinc": {"mean": -1, "sd": 1}}
PLAN = {
    "designs": {"=NA": DESIGN | {"factors": {}}},
    "scenarios": {"NA": {"arms": ARMS, "recruitment_per_month": 20, "outcome_after_months": 0.5}},
    "replicates": 20,
    "seed": 1,
    "appendix": False,
}


def job(status, progress=0, error=None):
    fields = {"id": "a", "status": status, "progress": progress, "error": error}
    return 200, [("Content-Type", "application/json")], json.dumps(fields).encode()


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.slow
def test_a_simulation_runs_once_and_gives_a_table(connect, sqlite_api, waits, capsys):
    # This key sees only its own simulations.
    key = sqlite_api.with_roles("statistician", trials=["none"]).key
    with flaky_proxy(sqlite_api.url, [LOSE_REPLY]) as flaky:
        simulation = connect(flaky.url, key).simulate(PLAN)
        [result] = simulation.wait(timeout=120)["results"]
        table = simulation.results_table()
    assert [each["id"] for each in connect(key=key).items("/v1/simulations")] == [simulation.id]
    assert "%" not in capsys.readouterr().err
    [power] = table[table["figure"] == "power"].to_dict("records")
    assert (power["design"], power["scenario"]) == ("=NA", "NA")
    assert {"value": power["value"], "se": power["monte_carlo_se"]} == result["power"]
    assert connect(key=key).simulation(simulation.id).cancel()["status"] == "done"


def test_a_terminal_is_shown_the_progress_and_a_wait_can_end(connect, sqlite_api, monkeypatch):
    monkeypatch.setattr(_simulation, "sleep", lambda _: None)
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    replies = [job("queued"), job("running", 0.5), job("done", 1)]
    replies += [job("failed", error="No memory."), job("cancelled"), job("running")]
    with flaky_proxy(sqlite_api.url, replies) as flaky:
        simulation = connect(flaky.url).simulation("a")
        simulation.wait()
        assert f"\r[{'#' * 15}{'.' * 15}]  50% running" in terminal.getvalue()
        assert terminal.getvalue().endswith("100% done     \n")
        with pytest.raises(SimulationFailed, match="No memory"):
            simulation.wait()
        with pytest.raises(SimulationFailed, match="cancelled"):
            simulation.wait()
        with pytest.raises(TimeoutError, match="still running"):
            simulation.wait(timeout=0)


def test_a_start_with_no_answer_names_the_id_to_send_again(connect, sqlite_api):
    with (
        flaky_proxy(sqlite_api.url, [problem(503, "database-unavailable")]) as flaky,
        pytest.raises(ResultUnknown, match=r"give id='[0-9a-f]{16}'"),
    ):
        connect(flaky.url, retries=0).simulate(PLAN)


def test_a_proposal_is_asked_for_with_the_plan(lagwise):
    with pytest.raises(LagwiseError) as raised:
        lagwise.propose(PLAN | {"sample_size": "left out"}, power=2, max_size=-1)
    assert {error["field"] for error in raised.value.errors} == {
        "propose.power",
        "propose.max_size",
    }


def test_records_of_one_s_own_are_analysed(lagwise):
    design = DESIGN | {"factors": {}}
    records = [
        {"stage": 1, "arm": arm, "value": shift + number, "delay": 0}
        for arm, shift in {"placebo": 0, "zinc": 2}.items()
        for number in range(5)
    ]
    for result in (lagwise.analyze(design, records), lagwise.analyze(design, records, stage=1)):
        assert list(effects_table(result)["estimate"]) == pytest.approx([2])
