"""`lagwise report` and `lagwise demo`."""

import json
import re
import subprocess
import sys

import pytest
from typer.testing import CliRunner

from app.cli.main import cli
from tests.support.api import ok
from tests.support.process import lagwise


@pytest.fixture
def report(sqlite_api, monkeypatch, tmp_path):
    monkeypatch.setenv("LAGWISE_DATABASE_URL", sqlite_api.database_url)
    monkeypatch.chdir(tmp_path)
    return lambda *arguments: CliRunner().invoke(cli, ["report", *arguments])


@pytest.mark.slow
def test_the_demo_shows_each_interim_and_writes_a_report_that_its_bundle_gives_again(
    tmp_path, report
):
    ran = lagwise("demo", "--out", "demo", cwd=tmp_path)
    assert ran.returncode == 0, ran.stderr
    shown = " ".join(ran.stdout.split())
    stages = re.findall(r"End of stage (\d): \d+ enrolled, \d+ outcomes in sex=F", shown)
    assert stages == ["1", "2", "3"]
    assert re.search(r"95% CI \S+ to \S+", shown)
    assert [path.name for path in tmp_path.iterdir()] == ["demo"]
    written = json.loads((tmp_path / "demo/report.json").read_text())
    assert written["enrolled"] == 400
    assert len({point["day"][:7] for point in written["recruitment"]["by_day"]}) > 6
    assert not [note for note in written["notes"] if "before-due" in note["code"]]
    assert written["finding"] in shown
    for name in "report.html", "report.pdf":
        assert report("demo/bundle.json", "--out", name).exit_code == 0
        assert (tmp_path / name).read_bytes() == (tmp_path / "demo" / name).read_bytes()


def test_the_database_gives_each_report_and_logs_the_unblinded_ones(sqlite_api, report):
    trial = sqlite_api.trial({"stages": [6, 6]})
    trial.fill(12)

    def printed(kind, *more):
        return json.loads(report("--trial", trial.id, "--kind", kind, *more).stdout)

    assert report("--trial", trial.id).exit_code == 2
    trial.complete()
    entries = trial.state()["audit"]["entries"]
    assert printed("open", "--due-within", "2")["due_within"] == 2
    final, closed = printed("final"), printed("closed", "--stage", "1")
    assert trial.state()["audit"]["entries"] == entries + 2
    assert (final, closed["interim"]) == (ok(trial.get("report")), ok(trial.get("interims/1")))
    test = printed("supplement", "--rerandomize")["rerandomization"]
    assert test == ok(trial.post("rerandomization"))


def test_a_bundle_must_verify_and_may_have_its_keys_in_any_order(sqlite_api, report, tmp_path):
    trial = sqlite_api.trial({"factors": {"sex": ["F", "M"], "age": ["old", "young"]}})
    for number, (sex, age) in enumerate([("F", "young"), ("F", "young"), ("M", "old")]):
        ok(trial.post("participants", id=f"P{number}", covariates={"sex": sex, "age": age}), 201)
    trial.complete()
    bundle = ok(trial.get("bundle"))
    (tmp_path / "sorted.json").write_text(json.dumps(bundle, sort_keys=True))
    assert report("sorted.json", "--format", "html").stdout == trial.get("report.html").text
    assert report("sorted.json", "--out", "sorted.json").exit_code == 2

    bundle["report"]["finding"] = "It works."
    (tmp_path / "forged.json").write_text(json.dumps(bundle))
    refused = report("forged.json", "--out", "report.pdf")
    assert (refused.exit_code, "NOT VERIFIED" in refused.stdout) == (1, True)
    assert not (tmp_path / "report.pdf").exists()


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        ("", "either a bundle"),
        ("--trial t --out report.docx", "End the file's name"),
        ("--trial t --format pdf", "needs a file"),
        ("--trial t --stage 1", "--stage needs"),
        ("--trial t --rerandomize", "--rerandomize needs"),
        ("--trial t", "There is no trial"),
    ],
)
def test_a_mistake_gets_advice(report, arguments, advice):
    refused = report(*arguments.split())
    assert (refused.exit_code, advice in refused.output) == (2, True), refused.output


@pytest.mark.slow
def test_the_service_starts_without_the_drawing_libraries_and_scipy_s_solvers():
    large = {"matplotlib", "typst", "scipy.optimize"}
    code = f"import sys, app.main; sys.exit(len({large} & sys.modules.keys()))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
