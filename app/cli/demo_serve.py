"""`lagwise demo --serve`: a half-run practice trial, left open to explore in the console."""

import random
import signal
import time
from contextlib import suppress
from datetime import datetime, timedelta
from itertools import product
from typing import TYPE_CHECKING

import typer

from app.cli.demo_cases import (
    KNEE_PAIN,
    TRIAL_ID,
    TRIAL_PATH,
    knee_outcome_wait,
    made_up_outcome,
    made_up_person,
)
from app.cli.demo_past import Past, enrolment_times, living_in_the_past
from app.common import clock
from app.common.permissions import ROLES

if TYPE_CHECKING:
    import httpx

_STAGE_SIZE = 40
_STAGE_COUNT = 4
_PEOPLE_ENROLLED = 90
_PEOPLE_A_MONTH = 18  # A little behind the plan.
_KITS_PER_ARM_AND_PLACE = 40
_ARM_LABELS = {"placebo": "Placebo", "low": "Low dose", "high": "High dose"}
# A blinded trial needs tablets, so each arm borrows its outcomes from one of the knee pain case.
_SCENARIO_ARMS = {"placebo": "usual_care", "low": "leaflet", "high": "exercise"}
_ELIGIBILITY = {"consent": "Written consent was given", "adult": "They are 18 or over"}


def serve_half_run(client: "httpx.Client", url: str) -> None:
    """Half run a trial, print a key for each role, and wait to be stopped."""
    now = clock.now()
    yesterday = now.date() - timedelta(days=1)
    times = enrolment_times(_PEOPLE_ENROLLED, per_month=_PEOPLE_A_MONTH, last_day=yesterday)
    with living_in_the_past(client, times[0] - timedelta(weeks=2)) as past:
        _create_trial(client)
        past.go_to(times[0] - timedelta(weeks=1))
        _stock_kits(client)
        _enrol_people(client, past, times)
        past.go_to(now)
    typer.echo(f"A blinded practice trial with kits is half run, at {url}/console")
    typer.echo("Sign in with one of these keys:")
    for role in reversed(ROLES):
        key = client.post("/v1/keys", json={"name": f"Demo {role}", "roles": [role]}).json()["key"]
        typer.echo(f"  {role:<13}{key}")
    typer.echo("Ctrl-C stops it, and deletes the trial.")
    _wait_until_stopped()


def _create_trial(client: "httpx.Client") -> None:
    design = KNEE_PAIN.design | {
        "arms": list(_ARM_LABELS),
        "arm_labels": _ARM_LABELS,
        "stages": [_STAGE_SIZE] * _STAGE_COUNT,
    }
    trial = {
        "id": TRIAL_ID,
        "title": "Tablets for knee pain (made up)",
        "design": design,
        "sites": KNEE_PAIN.sites,
        "eligibility": _ELIGIBILITY,
        "id_format": "A-999",
        "recruitment_per_month": 20,
        "practice": True,
        "blinded": True,
        "kits": True,
    }
    client.post("/v1/trials", json=trial)


def _stock_kits(client: "httpx.Client") -> None:
    expires_on = (clock.now() + timedelta(days=2 * 365)).date().isoformat()
    places = [*KNEE_PAIN.sites, None]  # A kit with no site waits at the depot.
    places_and_arms = list(product(places, _ARM_LABELS)) * _KITS_PER_ARM_AND_PLACE
    codes = random.sample(range(10_000, 100_000), len(places_and_arms))
    kits = [
        {"code": str(code), "arm": arm, "site": site, "expires_on": expires_on}
        for code, (site, arm) in zip(codes, places_and_arms, strict=True)
    ]
    client.post(f"{TRIAL_PATH}/kits", json={"kits": kits})


def _enrol_people(client: "httpx.Client", past: Past, times: list[datetime]) -> None:
    """Enrol a made-up person at each of these times."""
    for number, enrolled_at in enumerate(times, start=1):
        past.go_to(enrolled_at)
        stage = 1 + (number - 1) // _STAGE_SIZE
        participant_id = f"K-{number:03}"
        person = made_up_person(KNEE_PAIN.scenario, stage)
        request = person.enrolment_request(participant_id)
        request["eligibility"] = dict.fromkeys(_ELIGIBILITY, True)
        arm = client.post(f"{TRIAL_PATH}/participants", json=request).json()["arm"]
        delay, value = made_up_outcome(person, _SCENARIO_ARMS[arm])
        past.await_outcome(participant_id, round(value), enrolled_at + knee_outcome_wait(delay))


def _wait_until_stopped() -> None:
    # SIGTERM then acts as Ctrl-C does, so the trial is deleted in either case.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt):
        while True:
            time.sleep(1)
