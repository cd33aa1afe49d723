"""The manual's Python and R are run against a real service."""

import json
import os
import random
import shutil
import subprocess

import pytest

from tests.support.data import ROOT
from tests.test_docs import blocks


def code_in(page, language):
    return "".join(
        text for named, text in blocks(ROOT / "docs/reference" / page) if named == language
    )


@pytest.mark.slow
def test_the_client_s_page_runs(sqlite_api, monkeypatch):
    monkeypatch.setenv("URL", sqlite_api.url)
    monkeypatch.setenv("KEY", sqlite_api.key)
    names = {}
    exec(code_in("client.md", "python"), names)
    names["service"].close()
    assert [person.status for person in names["changes"].items] == ["withdrawn"]
    assert list(names["people"]["value"]) == [4]
    assert names["corrected"].covariates == names["present"] == {"sex": "F"}
    assert names["corrected"].current_covariates == {"sex": "M"}
    assert "power" in set(names["figures"]["figure"])


# R is too large to install for each run of CI, so this is skipped even there.
@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
@pytest.mark.slow
def test_the_lines_of_r_repeat_the_analysis_of_the_outcomes_alone(lagwise, tmp_path):
    protocol = json.loads((ROOT / "examples" / "knee-trial.json").read_text())
    design = protocol["design"] | {"stages": [50, 50]}
    sites = [*protocol["sites"][1:], "Zürich"]
    trial = lagwise.create_trial("knee-in-r", design, sites=sites)
    chance = random.Random(1)
    outcomes = []
    for number in range(100):
        pain = chance.randint(30, 90)
        age = chance.choice(["under 65", "65 or over"])
        covariates = {"sex": chance.choice("FM"), "age": age, "pain": pain}
        site = chance.choice(sites)
        person = trial.enrol(f"K{number}", site=site, covariates=covariates)
        mean = 0.5 * pain + 20 * person.stage - 8 * (person.arm == "exercise")
        outcomes.append({"participant": person.id, "value": round(chance.gauss(mean, 12))})
    # Neither analysis may count a duplicate or a late outcome, and each of these would show.
    trial.record_batch(outcomes[:95])
    trial.record("K98", 900)
    trial.set_status("K98", "duplicate", same_as="K0", reason="Enrolled twice.")
    trial.complete()
    trial.record("K99", 900)
    (tmp_path / "export.csv").write_bytes(trial.export())

    lines = code_in("checking-in-r.md", "r")
    lines += 'cat(length(people$participant), coef(summary(fit))["armexercise", 1:2])'
    (tmp_path / "check.R").write_text(lines)
    [effect] = trial.report()["readouts"]["without"]
    for locale in ("C", "C.UTF-8"):
        run = subprocess.run(
            ["Rscript", "check.R"],
            cwd=tmp_path,
            env=os.environ | {"LC_ALL": locale},
            capture_output=True,
            text=True,
        )
        assert (run.returncode, run.stderr) == (0, "")
        people, estimate, se = map(float, run.stdout.splitlines()[-1].split())
        assert people == 98
        assert abs(estimate - effect["estimate"]) < 0.2 * effect["se"]
        assert se == pytest.approx(effect["se"], rel=0.1)
