"""A baseline level that is not known acts just as one more level would."""

import random

import numpy as np
import pytest

from app.stats.core.records import Records
from app.stats.design.design import Design
from app.stats.methods.registry import method_for
from app.stats.rerandomization.run import run_rerandomization
from tests.support.api import DESIGN, import_export, invalid, ok
from tests.support.console import Reader

pytestmark = pytest.mark.any_database

LEVELS = ["no", "unknown"]
SCALE = {"type": "ordinal", "levels": ["0", "1", "2", "3"], "better": "lower"}


def design_with(levels, **more):
    allocation = {"objective": "equal", "assignment": "minimization"}
    return {"baseline": {"smoker": {"levels": levels}}, "allocation": allocation, **more}


def enrol(trial, participant, smoker):
    return trial.post("participants", id=participant, covariates={"sex": "F", "smoker": smoker})


def records_with(third_level):
    chance = random.Random(1)
    records = []
    for number in range(60):
        group = chance.randrange(3)
        covariates = {"sex": chance.choice("FM"), "smoker": [*LEVELS, third_level][group]}
        outcome = {"value": group + chance.randrange(2), "delay": 0}
        arm = DESIGN["arms"][number % 2]
        records.append({"stage": 1 + number // 20, "covariates": covariates, "arm": arm} | outcome)
    return records


@pytest.mark.parametrize("outcome", [DESIGN["outcome"], SCALE])
def test_the_analyses_give_what_a_third_level_would(api, outcome):
    def analysed(levels, third_level):
        design = DESIGN | design_with(levels, outcome=outcome)
        request = {"design": design, "records": records_with(third_level)}
        return ok(api.post("/v1/analyses/final", json=request))

    with_nulls = analysed(LEVELS, None)
    with_a_level = analysed([*LEVELS, "not known"], "not known")
    assert with_nulls["effects"] == with_a_level["effects"]
    assert with_nulls["subgroups"] == with_a_level["subgroups"]
    assert with_nulls["effects"] != analysed(LEVELS, "no")["effects"]
    assert "baseline-missing" in [note["code"] for note in with_nulls["notes"]]


@pytest.mark.parametrize("outcome", [DESIGN["outcome"], SCALE])
def test_the_rerandomization_test_gives_what_a_third_level_would(outcome):
    def tested(levels, third_level):
        design = Design.checked(DESIGN | design_with(levels, outcome=outcome))
        rng = np.random.default_rng(1)
        group = rng.integers(3, size=60)
        records = Records(
            stage=np.repeat([1, 2, 3], 20),
            stratum=rng.integers(2, size=60),
            arm=np.arange(60) % 2,
            value=group + rng.integers(2, size=60).astype(float),
            delay=np.zeros(60),
            baseline=np.where(group == 2, third_level, group)[None, :],
        )
        return run_rerandomization(method_for(design), design, records, 200, seed=1)

    assert tested(LEVELS, np.nan) == tested([*LEVELS, "other"], 2.0)


@pytest.mark.slow
def test_a_live_trial_balances_corrects_exports_and_reports_it(api):
    trial = api.trial(design_with(LEVELS), stage_close="manual")
    invalid(trial.enrol("0"), "covariates.smoker")
    no_sex = {"sex": None, "smoker": "no"}
    invalid(trial.post("participants", id="0", covariates=no_sex), "covariates.sex")
    for number, smoker in enumerate([None, "no", "unknown"] * 4):
        assert ok(enrol(trial, f"P{number}", smoker), 201)["covariates"]["smoker"] == smoker
        ok(trial.outcome(f"P{number}", number % 5), 201)
    ok(enrol(trial, "P0", None))
    assert enrol(trial, "P0", "no").status_code == 409
    for participant, smoker in {"P0": "unknown", "P1": None}.items():
        ok(trial.correct("baseline", participant, covariates={"sex": "F", "smoker": smoker}))
    ok(trial.close(1), 201)
    ok(trial.get("size-review", effect=1))

    def covariates(of):
        return [(x["covariates"], x["corrected_covariates"]) for x in of.every("participants")]

    imported = ok(import_export(api, trial, trial.get("export.csv").content), 201)
    assert covariates(type(trial)(api, imported["trial"]["id"])) == covariates(trial)

    trial.complete()
    smoker = ok(trial.get("report"))["baseline"][1]["levels"]
    counts = [(x["level"], sum(x["arms"].values()), sum(x["corrected"].values())) for x in smoker]
    assert counts == [("no", 4, 1), ("unknown", 4, 0), ("not known", 4, 1)]
    trial.verifies()


def test_the_console_offers_it_but_never_by_default(api):
    trial = api.trial(design_with(LEVELS))
    reader = Reader(api)
    path = f"trials/{trial.id}/randomize"
    answers = {"id": "1", "covariates.sex": "F"}
    assert "Choose one." in reader.review(path, answers).text
    reader.do(path, answers | {"covariates.smoker": "Not known"})
    assert trial.person("1")["covariates"]["smoker"] is None
