"""`lagwise demo --serve`: a half-run practice trial, left open to explore in the console."""

import random
import signal
import time
from collections import defaultdict
from contextlib import suppress
from datetime import timedelta
from itertools import product
from typing import TYPE_CHECKING

import typer

from app.cli.demo_cases import KNEE_PAIN, made_up_outcome, made_up_person
from app.common import clock
from app.common.permissions import ROLES

if TYPE_CHECKING:
    import httpx

_TRIAL = "/v1/trials/demo"
_STAGES, _ENROLLED = [40, 40, 40, 40], 90
_KITS_AN_ARM = 40
_SITES = list(KNEE_PAIN.scenario["baseline"]["site"]["levels"])
_LABELS = {"usual_care": "Placebo", "leaflet": "Low dose", "exercise": "High dose"}
_ARMS = dict(zip(_LABELS, ("placebo", "low", "high"), strict=True))
_QUESTIONS = {"consent": "Written consent was given", "adult": "They are 18 or over"}


def serve_half_run(client: "httpx.Client", url: str) -> None:
    run_half(client)
    typer.echo(f"A blinded practice trial with kits is half run, at {url}/console")
    typer.echo("Sign in with one of these keys:")
    for role in reversed(ROLES):
        key = client.post("/v1/keys", json={"name": f"Demo {role}", "roles": [role]}).json()["key"]
        typer.echo(f"  {role:<13}{key}")
    typer.echo("Ctrl-C stops it, and deletes the trial.")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt):
        while True:
            time.sleep(1)


def run_half(client: "httpx.Client") -> None:
    labels = {_ARMS[arm]: label for arm, label in _LABELS.items()}
    trial = {
        "id": "demo",
        "title": "Tablets for knee pain (made up)",
        "design": KNEE_PAIN.design | {"arms": [*labels], "arm_labels": labels, "stages": _STAGES},
        "sites": _SITES,
        "eligibility": _QUESTIONS,
        "id_format": "A-999",
        "recruitment_per_month": 20,
        **dict.fromkeys(("practice", "blinded", "kits"), True),
    }
    client.post("/v1/trials", json=trial)
    _stock(client)
    stand_ins, due = {name: arm for arm, name in _ARMS.items()}, defaultdict(list)
    for number in range(1, _ENROLLED + 1):
        stage = 1 + (number - 1) // _STAGES[0]
        person, participant = made_up_person(KNEE_PAIN.scenario, stage), f"K-{number:03}"
        request = person.request(participant) | {"eligibility": dict.fromkeys(_QUESTIONS, True)}
        arm = client.post(f"{_TRIAL}/participants", json=request).json()["arm"]
        delay, value = made_up_outcome(person, stand_ins[arm])
        due[stage + delay].append({"participant": participant, "value": round(value)})
        while due[stage]:
            client.post(f"{_TRIAL}/outcomes", json=due[stage].pop())


def _stock(client: "httpx.Client") -> None:
    expires_on = (clock.now() + timedelta(365)).date().isoformat()
    places = [*product([*_SITES, None], _ARMS.values())] * _KITS_AN_ARM
    codes = random.sample(range(10_000, 100_000), len(places))
    kits = [
        {"code": str(code), "arm": arm, "site": site, "expires_on": expires_on}
        for code, (site, arm) in zip(codes, places, strict=True)
    ]
    client.post(f"{_TRIAL}/kits", json={"kits": kits})
