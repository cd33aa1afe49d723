"""The 300-person example, from its plan to its verified report."""

import json
import re

import pytest
from pypdf import PdfReader

from app.features.simulations.pages.document import simulation_document
from app.formats.documents.html import as_html
from app.stats.simulation.run import simulate
from app.stats.simulation.schemas import SimulationRequest
from tests.support.api import ok
from tests.support.documents import squeezed, text_of
from tests.support.knee import PLAN, PROTOCOL, KneeTrial
from tests.support.process import lagwise


def words(html):
    return re.sub(r"<[^>]*>", "|", html.partition("<main>")[2])


def test_it_is_planned():
    assert PLAN["designs"]["knee"] == PROTOCOL["design"]
    request = SimulationRequest.checked(PLAN | {"replicates": 500, "sample_size": None})
    output = simulate(request)
    [result] = output.results
    assert result.duration_months == 21
    assert result.power.value == pytest.approx(0.75, abs=0.07)
    assert result.appendix.verdict.code == "outcomes-too-late"
    assert result.appendix.informed_share == pytest.approx(0.4)
    page = words(as_html(simulation_document(request, output)))
    parts = "Randomization", "Analysis", "Conventional 1:1", "Power", "Type I error", "duration"
    for part in *parts, "Worst site", "People left out", "too late to help", "Knee pain":
        assert part in page
    assert "ejection" not in page
    assert "more outcomes" in result.appendix.readouts.finding
    assert "more outcomes" in page


@pytest.mark.slow
def test_it_runs_with_an_extension_and_a_ninth_site_to_a_verified_report(
    own_api, new_database, monkeypatch, tmp_path
):
    trial = KneeTrial(own_api(new_database("sqlite")), monkeypatch)
    trial.run_to_month(3.5)
    early = ok(trial.get("interim-report/open"))
    assert (early["stage"], early["total"]["overdue"], trial.every("overdue")) == (2, 0, [])
    assert early["recruitment"]["plan"][-1] == {"day": "2028-04-05", "enrolled": 300}

    trial.run_to_month(8)
    overdue = trial.every("overdue")
    assert overdue and all(x["due_at"] < trial.now.isoformat() for x in overdue)
    ok(trial.post("sites", sites=["Irwell"], reason="The ethics board approved it."))
    trial.sites["Irwell"] = {"share": 0.15}
    assert not trial.amend("1", "The funder extended it.", stages=[60] * 6)["results_read"]

    trial.run_to_month(13.5)
    ok(trial.post("unblindings", participant="K007", reason="A fall."))
    closed = ok(trial.get("interim-report/closed"))
    withdrawn = [x for x in trial.every("participants") if x["status"] == "withdrawn"]
    for arm, found in closed["withdrawals"].items():
        assert found["statuses"]["withdrawn"] == sum(x["arm"] == arm for x in withdrawn) > 0
    assert closed["open"]["unblindings"] == 1
    assert closed["interim"]["readouts"]["gains"][0]["worth"] > 10

    trial.run_to_month(18)
    for stage, month in (6, 21), (7, 24):
        ok(trial.close(stage), 201)
        trial.run_to_month(month, enrolling=False)
    trial.complete()
    trial.verifies()
    report = ok(trial.get("report"))
    assert (report["enrolled"], len(report["sites"])) == (360, 9)
    assert report["effects"][0]["lower"] < -4 < report["effects"][0]["upper"]
    assert [x["variable"] for x in report["subgroups"]] == ["sex", "age", "pain", "site"]
    for analysis in report["subgroups"]:
        arms = [arm for x in analysis["subgroups"] for arm in x["arms"].values()]
        assert sum(arm["observed"] for arm in arms) == report["observed"]

    (bundle := tmp_path / "bundle.json").write_text(json.dumps(ok(trial.get("bundle"))))
    assert lagwise("report", bundle, "--out", tmp_path / "report.pdf").returncode == 0
    printed = text_of(PdfReader(tmp_path / "report.pdf").pages)
    for sentence in (
        "Knee pain, in points, 182 days after randomization",
        "Allocated to Supervised exercise",
        "360 participants were randomized at 9 sites",
        "The planned size rose from 300 to 360",
        "The funder extended it.",
        "interaction p",
    ):
        assert squeezed(sentence) in printed
    assert "nolongerassured" not in printed
