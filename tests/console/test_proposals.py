"""From a proposal to a trial, in the console. The search itself is stood in for."""

import json
import secrets

import pytest

from app.features.simulations import service
from app.features.simulations.schemas import Job, JobWithResults
from tests.support.api import Trial, from_now
from tests.support.console import Reader
from tests.support.proposals import GIVEN, PLAN, proposed


@pytest.fixture
def reader(sqlite_api):
    return Reader(sqlite_api)


@pytest.fixture
def submitted(monkeypatch):
    """The requests that were sent. Each is done at once."""
    request, output = proposed()
    job = Job(id="job", status="done", progress=1, created_at=from_now(days=0), error=None)
    requests = []

    def submit(_, job_request):
        requests.append(job_request)
        return job.model_copy(update={"id": job_request.id}), True

    def get(_, job_id):
        return JobWithResults(**dict(job) | {"id": job_id}, **dict(output))

    monkeypatch.setattr(service, "submit", submit)
    monkeypatch.setattr(service, "get", get)
    monkeypatch.setattr(service, "finished_job", lambda *_: (request, output))
    return requests


def design_of(position):
    return proposed()[1].proposals[position].design.model_dump(mode="json")


def test_a_plan_s_proposal_becomes_a_trial_with_every_field(sqlite_api, reader, submitted):
    file = ("plan.json", json.dumps(PLAN | {"sample_size": {"power": 0.8}}))
    page = reader.do("simulate", {"propose.power": "0.85"}, file=file)
    assert (submitted[0].propose.power, submitted[0].sample_size) == (0.85, None)
    assert "67 if it works" in page.text and "the plan drops low in" in page.text

    first, _ = [link for link in page.links if "from-proposal" in link]
    trial = Trial(sqlite_api, f"proposed-{secrets.token_hex(4)}")
    reader.do(first, {"id": trial.id, "practice": "practice", "blinded": "no"})
    assert trial.state()["design"] == design_of(0)
    assert reader.get(first.replace("proposal=1", "proposal=3")).status == 404


def test_a_file_s_settings_are_kept_but_for_its_calendar(sqlite_api, reader, submitted):
    trial = Trial(sqlite_api, f"proposed-{secrets.token_hex(4)}")
    ends = [from_now(days=30 * month) for month in range(1, 4)]
    whole = {"id": trial.id, "design": GIVEN, "stage_close": "calendar", "stage_ends": ends}
    file = ("trial.json", json.dumps(whole | {"eligibility": {"adult": "Over 18?"}}))
    settings = {"title": "Typed", "practice": "real", "blinded": "no"}
    review = reader.review("new-trial-from-file", settings, file=file)
    [address] = [link for link in review.links if "/propose" in link]
    answers = {f"arm{arm}.{figure}": str(arm + 1) for arm in range(3) for figure in ("mean", "sd")}
    answers["scenarios.expected.recruitment_per_month"] = "20"
    answers["scenarios.expected.outcome_after_months"] = "1"
    page = reader.do(address, answers)

    page.forms = [form for form in page.forms if "proposal=2" in form[0]]
    review = reader.send(page)
    assert "calendar was for other stages" in review.text
    reader.send(review)
    state = trial.state()
    assert (state["title"], state["eligibility"]) == ("Typed", {"adult": "Over 18?"})
    assert state["design"] == design_of(1)
