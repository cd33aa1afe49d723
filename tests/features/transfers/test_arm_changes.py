"""The export of a trial that has gained an arm and lost one, and what can be done with it."""

import csv
import json

import pytest

from app.cli.tables import print_interim
from app.common import clock
from app.features.analyses.from_file import analyse_file
from app.formats.cells.options import ParticipantOptions
from app.formats.design_files import read_design
from app.formats.trial_files.participants import read_participants
from app.formats.trial_files.progress import TrialProgress
from tests.features.amendments.test_amending import finish
from tests.support.api import Trial, import_export, invalid, ok
from tests.support.changing_arms import EFFECTS, STOPPING, amend, changing_trial, fill

pytestmark = [pytest.mark.any_database, pytest.mark.slow]

DESIGN = {
    "arms": ["placebo", "high"],
    "stages": [24, 72, 72],
    "analysis": {"planned_arms": 3, "stopping": STOPPING},
}


def estimates_of(report):
    return [figure for effect in report["effects"] for figure in (effect["estimate"], effect["se"])]


def test_an_export_gives_the_same_estimates_when_analysed_or_imported(api, tmp_path, capsys):
    trial = changing_trial(api, DESIGN)
    fill(trial, 24)
    ok(amend(trial, add_arm="new"), 201)
    before_its_first_stage = trial.get("export.csv").content
    fill(trial, 72, shift=5, effects=EFFECTS | {"new": -0.3, "high": 0.3})
    ok(trial.close(2), 201)
    assert ok(amend(trial, "2", drop_arm="new"), 201)["by_plan"]
    fill(trial, 8, shift=5)
    report = finish(trial)

    export = trial.get("export.csv")
    rows = list(csv.DictReader(export.text.removeprefix("\ufeff").splitlines()))
    columns = ("stage_probability_high", "stage_probability_new", "probability_new")
    assert [rows[0][column] for column in columns] == ["0.5", "", "0"]
    assert float(rows[24]["stage_probability_new"]) == pytest.approx(1 / 3)

    copy = Trial(api, ok(import_export(api, trial, export.content), 201)["trial"]["id"])
    copied = finish(copy)
    assert estimates_of(copied) == pytest.approx(estimates_of(report))
    assert copied["arm_periods"] == report["arm_periods"]
    too_early = import_export(api, trial, before_its_first_stage)
    invalid(too_early, "trial.design.dropped_after.new")

    (tmp_path / "design.json").write_text(json.dumps(trial.state()["design"]))
    design = read_design(tmp_path / "design.json")
    workbook = trial.get("export.xlsx").content
    file = read_participants(
        workbook, design, ParticipantOptions(), need_ids=False, now=clock.now()
    )
    unstated = TrialProgress(stages_closed=None, stopped_at=None)
    analysed = analyse_file(design, file, stage=None, given=unstated)
    assert estimates_of(analysed.model_dump()) == pytest.approx(estimates_of(report))
    print_interim(design, analyse_file(design, file, stage=2, given=unstated))
    printed = capsys.readouterr().out
    assert "new was added after stage 1. new was dropped after stage 3." in printed
    assert printed.splitlines()[1] == "The plan is to drop new."
