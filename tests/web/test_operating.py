import json
import re

import pytest

from tests.support.api import Api, ok, refused
from tests.support.process import KEY, Server


@pytest.mark.slow
def test_logs_and_metrics_tell_of_requests_and_nothing_of_a_trial_s_data(database_url, kind):
    workers = "2" if kind == "postgresql" else "1"
    with Server(database_url, "--workers", workers) as server:
        api = Api(server.url)
        trial = api.trial()
        for number in range(8):
            # A new connection each time, so that both workers get some.
            trial.api = Api(server.url)
            ok(trial.enrol(f"secret-{number}"), 201)
        ok(trial.outcome("secret-1", 73.519), 201)
        trial.person("secret-1")
        ok(trial.close(1), 201)
        problem = refused(trial.outcome("secret-1", 86.413), 409, "outcome-exists")
        refused(Api(server.url, "a-mistyped-key").get("/v1/trials"), 401, "unauthorized")
        api.get("/v1/trials", headers={"X-Request-ID": "from-the-proxy"})
        metrics = api.get("/metrics").text
    lines = [json.loads(line) for line in server.output.splitlines()[2:]]
    [refusal] = [line for line in lines if line["request_id"] == problem["request_id"]]
    expected = {"route": "/v1/trials/{trial}/outcomes", "status": 409, "code": "outcome-exists"}
    assert refusal.items() >= (expected | {"trial": trial.id}).items()
    assert "from-the-proxy" in [line["request_id"] for line in lines]
    enrolments = r'_count\{method="POST",route="/v1/trials/\{trial\}/participants",status="201"\} 8'
    assert re.search(enrolments, metrics)
    for secret in (KEY, "a-mistyped-key", "secret-", "zinc", "placebo", "73.519", "86.413"):
        assert secret not in server.output + metrics
    assert trial.id not in metrics
