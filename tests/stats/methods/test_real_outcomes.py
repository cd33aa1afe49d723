"""Real trials' scales, counts and times, against what R's own packages give."""

import csv
import json
from math import log

import pytest
from scipy.special import logit

from app.features.analyses import service
from app.features.analyses.schemas import FinalRequest
from tests.support.data import real_data
from tests.support.outcome_types import COUNT, SURVIVAL

NUMBER = {"type": "number"}


def expected(family, trial):
    return json.loads(real_data("outcomes-expected.json").read_text())[family][trial]


def analyse(reference, outcome, value, days=None, baseline=None):
    """Give the report, and its effects by measure, with a ratio as its logarithm."""
    baseline = baseline or {}
    records = []
    for row in csv.DictReader(real_data(reference["file"]).read_text().splitlines()):
        if row["arm"] in ("0", "1") and row[value]:
            covariates = {
                name: float(row[name]) if spec == NUMBER else row[name]
                for name, spec in baseline.items()
            }
            records.append(
                {"arm": row["arm"], "stage": 1, "delay": 0, "covariates": covariates}
                | {"value": float(row[value]), "days": float(row[days]) if days else None}
            )
    design = {
        "arms": ["0", "1"],
        "outcome": outcome,
        "stages": [len(records)],
        "baseline": baseline,
    }
    report = service.final(FinalRequest.checked({"design": design, "records": records}))
    effects = {}
    for effect in report.effects + report.other_measures:
        is_ratio = effect.measure.endswith(("ratio", "odds"))
        effects[effect.measure] = log(effect.estimate) if is_ratio else effect.estimate
    return report, effects


def within_a_tenth_of_an_se(reference):
    return pytest.approx(reference["estimate"], abs=0.1 * reference["se"])


@pytest.mark.parametrize("trial", ["cgd", "veteran", "actg175"])
def test_times_to_an_event(trial):
    reference = expected("time_to_event", trial)
    outcome = SURVIVAL | {"horizon_days": reference["horizon_days"]}
    report, effects = analyse(reference, outcome, "event", "days")
    cox = reference["cox"]["breslow"]
    assert effects["hazard_ratio"] == pytest.approx(cox["estimate"], abs=1e-7)
    assert report.effects[0].se == pytest.approx(cox["se_robust"], rel=0.01)
    assert -effects["risk_difference"] == pytest.approx(reference["km"]["estimate"])
    assert effects["restricted_mean"] == pytest.approx(reference["rmst"]["estimate"])
    assert report.log_rank[0].z == pytest.approx(reference["logrank"]["z"])
    assert [arm.events for arm in report.arms.values()] == reference["events"]

    baseline = dict.fromkeys(reference["covariates"], NUMBER)
    _, adjusted = analyse(reference, outcome, "event", "days", baseline)
    assert adjusted["hazard_ratio"] == within_a_tenth_of_an_se(reference["robincar"])
    # survRM2 adjusts by another method, which weights the uncensored. On cgd the two are 0.19 SE
    # apart, as docs/methods/validity-outcomes.md says.
    tian = reference["rmst_adjusted"]
    assert adjusted["restricted_mean"] == pytest.approx(tian["estimate"], abs=0.2 * tian["se"])


@pytest.mark.parametrize("trial", ["strep_tb", pytest.param("ist", marks=pytest.mark.slow)])
def test_scales(trial):
    reference = expected("ordinal", trial)
    levels = list(range(1, len(reference["counts"]["arm0"]) + 1))
    outcome = {"type": "ordinal", "levels": levels, "better": "higher"}
    report, effects = analyse(reference, outcome, reference["outcome"])
    assert effects["odds_ratio"] == pytest.approx(reference["log_odds_ratio"]["estimate"], abs=1e-6)
    assert report.effects[0].se == pytest.approx(reference["log_odds_ratio"]["se"], rel=0.01)
    assert effects["win_odds"] == pytest.approx(logit(reference["win_probability"]["estimate"]))
    assert list(report.arms["1"].levels.values()) == reference["counts"]["arm1"]


def test_a_scale_with_a_baseline_variable():
    reference = expected("ordinal", "strep_tb")
    outcome = {"type": "ordinal", "levels": [1, 2, 3, 4, 5, 6], "better": "higher"}
    baseline = {"condition": {"levels": ["good", "fair", "poor"]}}
    _, effects = analyse(reference, outcome, "outcome", baseline=baseline)
    adjusted = reference["win_probability_adjusted"]
    chance = adjusted["estimate"]
    se = adjusted["se_jackknife"] / (chance * (1 - chance))
    assert effects["win_odds"] == pytest.approx(logit(chance), abs=0.1 * se)


@pytest.mark.parametrize(
    ("trial", "days"),
    [("epilepsy", "exposure_days"), ("cgd", "exposure_days"), ("bladder", "exposure_months")],
)
def test_counts(trial, days):
    reference = expected("counts", trial)
    report, effects = analyse(reference, COUNT, "count", days)
    negative_binomial = reference["unadjusted"]["negative_binomial"]
    assert effects["rate_ratio"] == within_a_tenth_of_an_se(negative_binomial)
    assert [arm.person_days for arm in report.arms.values()] == reference["exposure"]
