"""Large trials, randomized by the service's own code but a stage to a transaction."""

import random
from collections import defaultdict
from typing import Any

from app.common.caller import SERVICE
from app.features.trials import service
from app.stats.design.design import Design
from app.storage.db.engine import Database
from app.storage.ledger.context import RequestContext
from app.storage.ledger.ledger import Ledger
from app.trial.changes.enrolment import ParticipantEnrolled
from app.trial.changes.kits import KitsLoaded
from app.trial.changes.outcomes import OutcomeRecorded
from app.trial.changes.stages import StageClosed
from app.trial.kit import Kit
from app.trial.person import Person
from app.trial.protocol import Protocol
from app.trial.randomizing import randomized

_DELIVERY, _IN_STOCK = 100, 200
FACTORS = "abcde"
STAGES, FILLED_STAGES = 20, 17
SITES = [f"site {number}" for number in range(200)]
ROBUST_RULES = {"coin": "power", "balanced": "power", "minimization": "equal", "blocks": "equal"}


def covariates(number: int) -> dict[str, str]:
    return {factor: str(number >> bit & 1) for bit, factor in enumerate(FACTORS)}


def robust(assignment: str) -> dict[str, Any]:
    """Four arms, balanced and adjusted by site."""
    return {
        "arms": ["control", "low", "middle", "high"],
        "baseline": {"site": {"type": "site"}},
        "allocation": {"objective": ROBUST_RULES[assignment], "assignment": assignment},
    }


def build(
    database: Database,
    name: str,
    people: int,
    *,
    outcomes: bool = True,
    kits: bool = False,
    **changes: object,
) -> None:
    """32 strata and 20 stages, with the people in the first 17 and stage 17 still open.

    `changes` replace fields of the design. One with a baseline gets 200 sites. With `kits`,
    they are delivered as they are used, so every trial has about the same stock.
    """
    design = {
        "arms": ["control", "treatment"],
        "factors": {factor: ["0", "1"] for factor in FACTORS},
        "outcome": {"type": "continuous"},
        "stages": [people // FILLED_STAGES + 1] * FILLED_STAGES
        + [50_000] * (STAGES - FILLED_STAGES),
        **changes,
    }
    context, chance = RequestContext(database, SERVICE), random.Random(1)
    sites = SITES if "baseline" in changes else []
    protocol = {"id": name, "design": design, "stage_close": "manual", "sites": sites}
    service.create(context, Protocol.checked(protocol | {"kits": kits, "blinded": kits}))
    due = defaultdict(list)
    for stage in range(1, FILLED_STAGES + 1):
        with context.trial(name).change() as ledger:
            for sequence in range(ledger.state.enrolled + 1, people * stage // FILLED_STAGES + 1):
                if kits and sequence % _DELIVERY == 1:
                    top_up(ledger, _IN_STOCK)
                site = chance.choice(sites) if sites else None
                profile = ledger.state.profile({**covariates(chance.getrandbits(5))}, site)
                person = randomized(ledger, f"P{sequence}", site, profile)
                ledger.apply(ParticipantEnrolled(person))
                outcome = _outcome_of(person, ledger.state.design, chance)
                due[stage + chance.choice((0, 0, 1, 2))].append(outcome)
            for outcome in due[stage] if outcomes else []:
                ledger.apply(outcome)
            if stage < FILLED_STAGES:
                ledger.apply(StageClosed("manual", ledger.now))


def _outcome_of(person: Person, design: Design, chance: random.Random) -> OutcomeRecorded:
    outcome = design.outcome
    if outcome.levels:
        return OutcomeRecorded(person, chance.randrange(len(outcome.levels)))
    if outcome.type == "count":
        events = int(chance.expovariate(0.7))
        return OutcomeRecorded(person, events, days=chance.randint(30, 365))
    if outcome.type == "time_to_event":
        return OutcomeRecorded(person, chance.getrandbits(1), days=chance.randint(1, 1_500))
    return OutcomeRecorded(person, chance.gauss(10, 1 + person.arm))


def top_up(ledger: Ledger, of_each_arm: int) -> None:
    delivery = ledger.state.enrolled
    kits = [
        Kit(0, f"K{delivery}-{arm}-{number}", arm, None, None)
        for arm in (0, 1)
        for number in range(ledger.kits.usable_count(None, arm, ledger.now.date()), of_each_arm)
    ]
    ledger.apply(KitsLoaded(kits))


def analyse(database: Database) -> None:
    """PostgreSQL would do this by itself in a trial that took longer than a minute."""
    with database.single_query() as connection:
        connection.exec_driver_sql("SELECT 1" if database.is_sqlite else "VACUUM ANALYZE")
