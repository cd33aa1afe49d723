"""More of what belongs to no one trial, as in service.py: what 0.3.0 added."""

from tests.frozen.making.outcome_stateless import ADAPTING, PLANS, TO_PROPOSE
from tests.frozen.making.outcome_trials import SCRIPTS as TRIALS
from tests.frozen.making.robust_trials import WHY
from tests.support.process import eventually

JOBS = PLANS | {
    "survival": PLANS["survival"] | {"sample_size": {"power": 0.8}},
    "readout": PLANS["readout"] | {"appendix": True},
    "adapting": ADAPTING | {"appendix": True},
    "proposed": TO_PROPOSE | {"propose": {"power": 0.8, "max_size": 90}},
}
GRADED = "/v1/trials/graded-running"


def store(call):
    for name, request in JOBS.items():
        call("POST", "/v1/simulations", 202, json=request | {"id": name})
        _wait_for(call.server.http, name)


def _wait_for(http, job):
    eventually(lambda: http.get(f"/v1/simulations/{job}").json()["status"] == "done")


def read(call, secrets):
    for name, request in JOBS.items():
        call("POST", "/v1/simulations", json=request | {"id": name})
        call("GET", f"/v1/simulations/{name}")
        call("GET", f"/v1/simulations/{name}/results.csv")
    for role in ("pharmacy", "monitor"):
        for route in ("participants?limit=5", "interim-report/open"):
            call("GET", f"{GRADED}/{route}", key=secrets[role])
    call("GET", "/v1/trials/unmeasured-running/audit", key=secrets["monitor"])
    call("GET", "/v1/trials/amending/size-review?effect=1")
    cursor = call("GET", f"{GRADED}/deviations?limit=1")["next"]
    call("GET", f"{GRADED}/deviations?cursor={cursor}")
    _be_refused(call)


def _be_refused(call):
    deviation = {"participant": "009", **WHY}
    call("POST", f"{GRADED}/deviations", 409, json=deviation | {"id": "D001"})
    unknown = deviation | {"id": "none", "retracted": True}
    call("POST", f"{GRADED}/corrections/deviation", 404, json=unknown)
    outcomes = [{"participant": "004", "value": "1"}, {"participant": "008", "value": "9"}]
    call("POST", f"{GRADED}/outcomes/batch", 422, json={"outcomes": outcomes})
    call("GET", "/v1/trials/visits-linked/size-review?effect=1", 409)


def open_pages(call, _secrets):
    for name in TRIALS:
        if name.endswith("-complete"):
            call("GET", f"/v1/trials/{name}/report.html")
    call("GET", f"{GRADED}/interim-report/closed.html?now=true")
    call("GET", "/v1/trials/unmeasured-running/interim-report/closed.pdf?now=true")
    call("GET", "/v1/simulations/proposed/report.html")
