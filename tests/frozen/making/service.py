"""What belongs to no one trial: keys, simulations, lists, pages and refusals."""

from tests.frozen.making.robust_trials import LINK
from tests.frozen.making.stateless import DESIGN, SIMULATION
from tests.frozen.outside import BANNED
from tests.support.process import eventually

KEYS = {
    "north": {"roles": ["coordinator"], "trials": ["eventful"], "sites": ["north"]},
    "pharmacy": {"roles": ["pharmacist"], "expires_at": "2299-01-01T00:00:00Z"},
    "monitor": {"roles": ["monitor"]},
    "statistician": {"roles": ["statistician"], "trials": ["crossing"], "email": "s@unit.example"},
    "expired": {"roles": ["monitor"], "expires_at": "2025-02-01T00:00:00Z"},
    "revoked": {"roles": ["admin"]},
}
FINISHED = SIMULATION | {"id": "finished", "sample_size": {"power": 0.8}}
# Minutes of work each, so that the queue fills. They end with the server.
SLOW = SIMULATION | {"replicates": 5_000_000}
EVENTFUL, DEFAULTS, CROSSING = (f"/v1/trials/{t}" for t in ("eventful", "defaults", "crossing"))


def store(call):
    """Gives the keys' secrets."""
    secrets = {
        name: call("POST", "/v1/keys", 201, json={"id": name, "name": name, **limits})["key"]
        for name, limits in KEYS.items()
    }
    call("DELETE", "/v1/keys/revoked")
    call("POST", "/v1/simulations", 202, json=FINISHED)
    # Not through `call`, whose clock would move on and make the worker seem dead.
    eventually(lambda: call.server.http.get("/v1/simulations/finished").json()["status"] == "done")
    return secrets


def read(call, secrets):
    call("GET", f"{EVENTFUL}/audit.csv")
    for route in ("keys", "audit/keys", "trials", "simulations", "simulations/finished"):
        call("GET", f"/v1/{route}")
    for route in ("/v1/trials", f"{EVENTFUL}/participants", f"{EVENTFUL}/audit"):
        cursor = call("GET", f"{route}?limit=2")["next"]
        call("GET", f"{route}?limit=2&cursor={cursor}")
    for route in ("interims/1", "overdue?due_within=0", "interim-report/closed?stage=1"):
        call("GET", f"{DEFAULTS}/{route}")
    call("GET", f"{DEFAULTS}/audit")
    call("GET", "/v1/trials/restored/bundle")
    for probe in ("/healthz", "/readyz"):
        call("GET", probe, varies=["version"])
    call("GET", "/metrics")
    call("GET", "/v1/simulations/finished/report.html")
    _read_with_keys(call, secrets)
    call("POST", "/v1/simulations", json=FINISHED)
    call("POST", "/v1/simulations/finished/cancel")
    minimal = {"id": "minimal", "design": DESIGN}
    call("POST", "/v1/trials", 201, json=minimal, varies=["method_version"])
    call("POST", "/v1/keys", 201, json={"name": "new", "roles": ["monitor"]}, varies=["id", "key"])
    call("DELETE", "/v1/keys/monitor")
    call("GET", "/v1/trials", 401, key=secrets["monitor"])


def _read_with_keys(call, secrets):
    for name in ("north", "pharmacy", "monitor"):
        for route in ("participants?limit=1000", "participants/001", "export.csv"):
            call("GET", f"{EVENTFUL}/{route}", key=secrets[name])
    call("GET", f"{EVENTFUL}/audit?limit=120", key=secrets["monitor"])
    call("GET", "/v1/trials", key=secrets["statistician"])
    call("GET", f"{CROSSING}/interims/1", key=secrets["statistician"])
    call("GET", DEFAULTS, 403, key=secrets["north"])
    call("GET", f"{EVENTFUL}/allocation", 403, key=secrets["north"])
    for name in ("expired", "revoked"):
        call("GET", "/v1/trials", 401, key=secrets[name])


def open_pages(call, _secrets):
    call("GET", f"{EVENTFUL}/export.xlsx")
    call("GET", "/v1/simulations/finished/report.pdf")
    for form in ("html", "pdf"):
        call("GET", f"{CROSSING}/report.{form}")
        call("GET", f"/v1/trials/calendar-complete/supplement.{form}")
        for part in ("open", "closed"):
            call("GET", f"/v1/trials/futile/interim-report/{part}.{form}")


def be_refused(call, _secrets):
    def post(path, status, **body):
        call("POST", path, status, json=body)

    newcomer, why = {"id": "new", "covariates": {"sex": "F"}}, {"reason": "A slip."}
    for path in ("/nothing", "/v1/trials/none", "/v1/simulations/none"):
        call("GET", path, 404)
    for route, status in {"participants/none": 404, "interims/4": 404, "report": 409}.items():
        call("GET", f"{DEFAULTS}/{route}", status)
    call("DELETE", "/v1/keys/none", 404)
    call("DELETE", DEFAULTS, 405)
    call("GET", "/v1/trials?limit=0", 422)
    post("/v1/keys", 409, id="revoked", name="again", roles=["monitor"])
    post("/v1/trials", 409, id="defaults", design=DESIGN)
    post("/v1/trials", 422, id="bad", design=DESIGN | {"stages": [10, 0], "arms": ["a", "A"]})
    post(f"{DEFAULTS}/participants", 422, id="new", covariates={"sex": "X"})
    post(f"{DEFAULTS}/participants", 409, **newcomer, practice=True)
    known = call("GET", f"{DEFAULTS}/participants?limit=1000")["items"]
    seen = next(person for person in known if person["outcome"])
    unseen = next(person for person in known if not person["outcome"])
    other_sex = {"sex": "M" if seen["covariates"]["sex"] == "F" else "F"}
    post(f"{DEFAULTS}/participants", 409, id=seen["id"], covariates=other_sex)
    post(f"{DEFAULTS}/outcomes", 409, participant=seen["id"], value=99)
    post(f"{DEFAULTS}/corrections/retraction", 409, participant=unseen["id"], **why)
    post(f"{DEFAULTS}/interims", 409, stage=4)
    post(f"{DEFAULTS}/lost-entries", 409, **why)
    post(f"{DEFAULTS}/complete", 422)
    post(f"{EVENTFUL}/outcomes", 422, participant="001", value=51)
    for trial in ("restoring", "futile", "crossing"):
        post(f"/v1/trials/{trial}/participants", 409, id="new")
    call("POST", f"{DEFAULTS}/imports/outcomes", 422, upload="participant,value\n001,many\n")
    post(f"{DEFAULTS}/pause", 413, reason="x" * 2**20)
    _be_refused_by_what_came_later(call, post)
    post("/v1/simulations", 409, **FINISHED | {"seed": 2})
    post("/v1/simulations", 202, **SLOW, id="slow")
    call("GET", "/v1/simulations/slow/report.html", 409)
    call("POST", "/v1/simulations", 429, json=SLOW, until=429)
    call("GET", "/v1/trials", 429, key="unknown", until=429)


def _be_refused_by_what_came_later(call, post):
    kitted, linked, why = "/v1/trials/kitted", "/v1/trials/linked", {"reason": "A slip."}
    people = call("GET", f"{EVENTFUL}/participants?limit=1000")["items"]
    [again] = (person["id"] for person in people if person["status"] == "duplicate")
    post(f"{EVENTFUL}/outcomes", 409, participant=again, value=1)
    post("/v1/trials/amending/amendments", 409, id="54", follow_up_stages=3, **why)
    call("GET", f"{DEFAULTS}/stock", 409)
    post(f"{kitted}/kits", 409, kits=[{"code": "D100", "arm": "placebo"}])
    post(f"{kitted}/sites", 200, sites=["east"], **why)
    post(f"{kitted}/participants", 409, id="900", site="east", eligibility={"adult": True})
    hook = {"url": "https://tms.example/", "events": ["stage.closed"]}
    post(f"{kitted}/webhooks", 409, id="tms", **hook)
    post(f"{kitted}/webhooks", 422, **hook | {"url": "https://unlisted.example/"})
    post(f"{kitted}/deliveries/tests", 404, to="nobody")
    post(f"{kitted}/deliveries/resends", 404, to="tms", number=9999)
    call("GET", f"{kitted}/redcap", 404)
    post(f"{linked}/redcap/decisions", 404, finding="none", take=True, **why)
    for token in ("wrong", BANNED):
        post(f"{linked}/redcap", 502, **LINK | {"token": token})
