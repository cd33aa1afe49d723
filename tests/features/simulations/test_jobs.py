import json
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest

from app.common import clock, examples
from app.common.caller import SERVICE
from app.common.errors import QueueFull
from app.features.simulations import service
from app.features.simulations.queue import claim_job, oldest_free_job
from app.features.simulations.schemas import JobRequest
from app.stats.simulation.run import simulate
from app.stats.simulation.schemas import SimulationRequest
from app.storage.db.engine import Database
from app.storage.db.migrate import migrate
from app.storage.ledger.context import RequestContext
from tests.support.api import Api, invalid, ok, refused
from tests.support.process import Server, eventually

REQUEST = {
    "designs": {"adaptive": examples.DESIGN},
    "scenarios": {"sex": examples.SCENARIO},
    "replicates": 2_000,
    "seed": 7,
}
LONG = REQUEST | {"replicates": 100_000_000}


def wait_for(api, job_id, condition):
    def look():
        job = ok(api.get(f"/v1/simulations/{job_id}"))
        assert job["status"] != "failed", job["error"]
        return job if condition(job) else None

    return eventually(look)


def is_done(job):
    return job["status"] == "done"


@pytest.mark.slow
def test_a_job_gives_the_numbers_of_the_command_and_a_report(own_api, database_url):
    api = own_api(database_url)
    request = REQUEST | {"id": "plan"}
    assert ok(api.post("/v1/simulations", json=request), 202)["id"] == "plan"
    ok(api.post("/v1/simulations", json=request))
    refused(api.post("/v1/simulations", json=request | {"seed": 8}), 409, "simulation-exists")
    job = wait_for(api, "plan", is_done)
    direct = json.loads(simulate(SimulationRequest.checked(REQUEST)).model_dump_json())
    assert job.items() >= direct.items()
    assert job["progress"] == 1
    page, pdf = (api.get(f"/v1/simulations/plan/report.{form}") for form in ("html", "pdf"))
    assert "<svg" in page.text
    assert "default-src 'none'" in page.headers["content-security-policy"]
    assert pdf.content.startswith(b"%PDF")
    assert pdf.headers["content-type"] == "application/pdf"
    assert pdf.headers["content-disposition"] == 'attachment; filename="plan.pdf"'
    assert ok(api.post("/v1/simulations/plan/cancel"))["status"] == "done"
    limited = api.with_roles("statistician", trials=["one"])
    refused(limited.get("/v1/simulations/plan"), 404, "simulation-not-found")
    assert [len(ok(key.get("/v1/simulations"))["items"]) for key in (api, limited)] == [1, 0]


@pytest.mark.slow
def test_a_cancelled_job_makes_way_for_the_next(own_api, database_url):
    api = own_api(database_url)
    long, short = (ok(api.post("/v1/simulations", json=r), 202)["id"] for r in (LONG, REQUEST))
    wait_for(api, long, lambda job: job["status"] == "running" and job["progress"] > 0)
    for form in "html", "pdf":
        refused(api.get(f"/v1/simulations/{long}/report.{form}"), 409, "simulation-not-done")
    ok(api.trial().enrol("1"), 201)
    assert ok(api.post(f"/v1/simulations/{long}/cancel"))["status"] == "cancelled"
    wait_for(api, short, is_done)
    assert ok(api.get(f"/v1/simulations/{long}"))["results"] is None


def test_too_much_work_or_a_misfit_is_refused_at_once(api):
    designs = dict.fromkeys("abcdefgh", examples.DESIGN)
    invalid(
        api.post("/v1/simulations", json=LONG | {"designs": designs, "replicates": 10**9}),
        "replicates",
    )
    misfit = {"a": examples.DESIGN | {"factors": {}}}
    invalid(api.post("/v1/simulations", json=REQUEST | {"designs": misfit}))


@pytest.mark.slow
@pytest.mark.parametrize("end", ["kill", "stop"])
def test_a_job_survives_a_restart(own_api, database_url, end, monkeypatch):
    with Server(database_url) as server:
        job_id = ok(Api(server.url).post("/v1/simulations", json=REQUEST), 202)["id"]
        wait_for(Api(server.url), job_id, lambda job: job["status"] == "running")
        getattr(server, end)()
    if end == "kill":
        # Past the dead server's lease, without the wait.
        monkeypatch.setattr(clock, "now", lambda: datetime.now(UTC) + timedelta(seconds=11))
    assert wait_for(own_api(database_url), job_id, is_done)["results"][0]["design"] == "adaptive"


@pytest.fixture
def context(database_url):
    with closing(Database(database_url)) as database:
        migrate(database)
        yield RequestContext(database, SERVICE)


def test_each_job_is_claimed_once_and_a_server_that_lost_it_cannot_finish_it(context, monkeypatch):
    job, _ = service.submit(context, JobRequest.checked(REQUEST))
    [free] = oldest_free_job(context.database)
    with ThreadPoolExecutor(8) as pool:
        [stale] = filter(None, pool.map(claim_job, [context.database] * 8, [free] * 8))
    assert stale.renew(0.5)
    monkeypatch.setattr(clock, "now", lambda: datetime.now(UTC) + timedelta(seconds=11))
    assert claim_job(context.database, free).attempt == 2
    assert not stale.renew(0.6)
    stale.finish("{}")
    assert service.get(context, job.id).status == "running"


def test_the_queue_has_an_end(context, monkeypatch):
    monkeypatch.setattr(service, "MAX_WAITING_SIMULATIONS", 1)
    service.submit(context, JobRequest.checked(REQUEST))
    with pytest.raises(QueueFull):
        service.submit(context, JobRequest.checked(REQUEST))
