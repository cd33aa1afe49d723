import pytest

from tests.support.api import invalid, ok, refused


@pytest.fixture
def trial(api):
    """P001 and P003 are men, P002 and P004 women. Their outcomes are 1, 2, 3 and 4."""
    trial = api.trial(stage_close="manual")
    for number, person in enumerate(trial.fill(4, outcomes=0), 1):
        ok(trial.outcome(person["id"], number), 201)
    yield trial
    trial.verifies()


def totals(result, sex):
    """The people in a stratum, their known outcomes, and the sum of those."""
    [arms] = [s["arms"].values() for s in result["strata"] if s["covariates"]["sex"] == sex]
    return (
        sum(arm["enrolled"] for arm in arms),
        sum(arm["observed"] for arm in arms),
        pytest.approx(sum(arm["observed"] * (arm["mean"] or 0) for arm in arms)),
    )


def last_change(trial):
    entry = [e for e in trial.every("audit") if e["action"] != "unblinded-read"][-1]
    return entry["action"], entry["old"], entry["new"], entry["reason"]


def test_corrected_baseline_data_stand_beside_the_stratum_at_randomization(trial):
    before = trial.person("P001")
    after = ok(trial.correct("baseline", "P001", covariates={"sex": "f"}))
    assert after == before | {"corrected_covariates": {"sex": "F"}}
    old, new = {"covariates": {"sex": "M"}}, {"covariates": {"sex": "F"}}
    assert last_change(trial) == ("baseline-corrected", old, new, "A slip.")
    assert totals(ok(trial.close(1), 201), "M") == (2, 2, 4)
    assert ok(trial.correct("baseline", "P001", covariates={"sex": "M"})) == before


def test_later_interims_use_a_corrected_outcome_and_closed_ones_stay(trial):
    first = ok(trial.close(1), 201)
    outcome = ok(trial.correct("outcome", "P001", value=10))["outcome"]
    assert (outcome["value"], outcome["delay"]) == (10, 0)
    _, old, new, _ = last_change(trial)
    assert (old["value"], new["value"]) == (1, 10)
    assert totals(ok(trial.close(2), 201), "M") == (2, 2, 13)
    assert ok(trial.get("interims/1")) == first


def test_a_retracted_outcome_comes_back_only_as_a_correction(trial):
    assert ok(trial.correct("retraction", "P001"))["outcome"] is None
    assert trial.state()["outcomes"] == 3
    assert totals(ok(trial.close(1), 201), "M") == (2, 1, 3)
    refused(trial.outcome("P001", 1), 409, "outcome-exists")
    assert "retracted" in invalid(trial.upload("participant,value\nP001,1"))["detail"]
    assert ok(trial.correct("outcome", "P001", value=1))["outcome"]["delay"] == 1
    ok(trial.correct("retraction", "P002"))
    assert ok(trial.outcome("P002", 7), 201)["delay"] == 1


@pytest.mark.parametrize("status", ["withdrawn", "lost_to_follow_up", "randomized_in_error"])
def test_by_intention_to_treat_these_people_still_count(trial, status):
    assert ok(trial.correct("status", "P001", status=status))["status"] == status
    trial.complete()
    assert totals(ok(trial.get("report")), "M") == (2, 2, 4)


def test_someone_randomized_twice_counts_once_under_the_first_id(trial):
    invalid(trial.correct("status", "P003", status="duplicate"), "same_as")
    invalid(trial.correct("status", "P001", status="duplicate", same_as="P003"), "same_as")
    ok(trial.correct("status", "P003", status="duplicate", same_as="p001"))
    invalid(trial.correct("status", "P004", status="duplicate", same_as="P003"), "same_as")
    assert totals(ok(trial.close(1), 201), "M") == (1, 1, 1)
    trial.complete()
    assert totals(ok(trial.get("report")), "M") == (1, 1, 1)


CORRECTIONS = [
    ("baseline", {"covariates": {"sex": "F"}}),
    ("outcome", {"value": 9}),
    ("retraction", {}),
    ("status", {"status": "withdrawn"}),
]


@pytest.mark.parametrize(("correction", "fields"), CORRECTIONS)
def test_a_correction_needs_a_reason_is_safe_to_retry_and_ends_with_the_trial(
    trial, correction, fields
):
    invalid(trial.post(f"corrections/{correction}", participant="P001", **fields), "reason")
    first, state = ok(trial.correct(correction, "P001", **fields)), trial.state()
    assert ok(trial.correct(correction, "P001", **fields)) == first
    assert trial.state() == state
    trial.complete()
    before = trial.person("P003")
    refused(trial.correct(correction, "P003", **fields), 409, "trial-complete")
    assert trial.person("P003") == before


def test_only_an_outcome_that_exists_can_be_corrected_and_a_late_one_can(trial):
    ok(trial.enrol("slow"), 201)
    refused(trial.correct("outcome", "slow", value=1), 409, "no-outcome")
    trial.complete()
    ok(trial.outcome("slow", 1), 201)
    assert ok(trial.correct("outcome", "slow", value=2))["outcome"]["late"] is True
    assert ok(trial.correct("retraction", "slow"))["outcome"] is None


@pytest.mark.any_database
def test_a_correction_that_leaves_out_a_covariate_is_not_advised_to_give_null(api):
    trial = api.trial({"baseline": {"age": {"type": "number"}, "ecog": {"levels": ["0", "1"]}}})
    ok(trial.post("participants", id="A", covariates={"sex": "F", "age": 70, "ecog": "1"}), 201)
    errors = invalid(trial.correct("baseline", "A", covariates={"AGE": "old"}))["errors"]
    says_so = {error["field"]: "the unchanged ones too" in error["detail"] for error in errors}
    assert says_so == {"covariates.sex": True, "covariates.ecog": True, "covariates.AGE": False}
