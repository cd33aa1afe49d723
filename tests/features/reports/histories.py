"""Whole trials made in memory, by the service's own rules, and the awkward ones among them."""

import random
from collections import defaultdict
from datetime import UTC, datetime
from functools import cache

from app.features.reports.final import build_report
from app.features.reports.interim import build_closed_report, build_open_report
from app.features.reports.overdue import Deadline
from app.features.reports.supplement import build_supplement
from app.stats.methods import METHOD_VERSION
from app.storage.ledger.history import History, analyse_open_stage
from app.storage.ledger.person import Person, records_of
from app.storage.ledger.protocol import Protocol
from app.storage.ledger.state import TrialState
from tests.support.api import BINARY, DESIGN

NOW = datetime(2026, 3, 1, 12, tzinfo=UTC)
NASTY = "<script>alert(1)</script> \"q\" 'r' #panic() $x^2$ \\n Zoë *b* _i_ @a"


def run_trial(design=None, *, effect=-0.8, arrive=0.85, stop_after=None, imported=0, **settings):
    """Left open in its last stage. `imported` is a number of stages."""
    protocol = Protocol.checked({"id": "trial", "design": DESIGN | (design or {}), **settings})
    state = TrialState.new(protocol.model_dump_json(), "ab" * 32, METHOD_VERSION, NOW)
    design, chance, due = state.design, random.Random(1), defaultdict(list)
    history = History(state, probabilities=[[0.5] * len(design.strata)])
    for stage in range(1, design.horizon + 1):
        enrols = stage <= len(design.stages) and state.stopped_at is None
        for _ in range(design.stages[stage - 1] if enrols else 0):
            person = _enrol(history, chance, "imported" if stage <= imported else "randomized")
            value = chance.gauss(effect * person.arm, 1 + person.arm * (person.stratum % 2))
            if chance.random() < arrive:
                delay = chance.choice([0, 0, 0, 0, 1, 1, 2])
                due[stage + delay].append((person, float(value < 0) if design.binary else value))
        for person, value in due[stage]:
            person.take_outcome(value, None, stage, NOW, late=False)
        if stage < design.horizon:
            _close(history, "import" if stage <= imported else "manual")
        if stage == stop_after:
            state.stop()
    return history


def _enrol(history, chance, origin):
    state = history.state
    state.count_enrolment()
    stratum = chance.randrange(len(state.design.strata))
    probability, number = history.probabilities[-1][stratum], chance.random()
    site = chance.choice(state.protocol.sites or [None])
    place = state.enrolled, f"P{state.enrolled}", site, state.stage, stratum
    history.people.append(
        Person(*place, int(number < probability), probability, number, origin, NOW)
    )
    return history.people[-1]


def _close(history, trigger):
    records = records_of(history.people)
    closing = analyse_open_stage(
        history.state, records, history.probabilities, history.looks, trigger, NOW
    )
    history.interims.append(closing.interim)
    history.state.open_next_stage()
    if closing.next_probabilities:
        history.probabilities.append(closing.next_probabilities)


def complete(history, reason=None):
    history.state.complete(NOW)
    return build_report(history, reason)


def stopping(spending="pocock", **more):
    return {"stopping": {"spending": spending, **more}}


def _troubled():
    history = run_trial({"stages": [60] * 4}, imported=2, sites=["Leeds", "Oslo"], practice=True)
    troubles = ["withdrawn", "lost_to_follow_up", "randomized_in_error", "duplicate", "active"]
    for number, person in enumerate(history.people[::3]):
        person.status, person.unblinded = troubles[number % 5], number % 20 == 0
        if number % 10 == 0:
            person.correct_baseline(1 - person.stratum)
    history.people[-1].origin = "recovered"
    return history


AWKWARD = {
    "one person": lambda: run_trial({"stages": [1]}),
    "no outcomes": lambda: run_trial(arrive=0),
    "one stratum": lambda: run_trial({"factors": {}, "follow_up_stages": 2}),
    "64 strata, 20 stages": lambda: run_trial(
        {"factors": {f"factor{n}": ["no", "yes"] for n in range(6)}, "stages": [150] * 20}
    ),
    "binary, stopped early": lambda: run_trial(
        {"outcome": BINARY, "stages": [150] * 5, "analysis": stopping()}, stop_after=2
    ),
    "imported and troubled": _troubled,
    "long names": lambda: run_trial(
        {
            "arms": ["W" * 127 + "0", "a treatment with a long name " * 4],
            "factors": {"f" * 128: ["m" * 128, "a level with a long name " * 5]},
            "stages": [60] * 3,
        },
        id="i" * 128,
        title="A very long title. " * 100,
        sites=["S" * 128, "Oslo"],
    ),
    "nasty text": lambda: run_trial(
        {
            "arms": ["_</svg>$a$ #é", '"\\x<script>'],
            "factors": {"$f$": ["<script>#x \\y$", "Zoë 'q' & co"]},
            "stages": [60] * 3,
        },
        title=NASTY,
        sites=[f"</style>{NASTY}", "Oslo"],
    ),
}


@cache
def reports_of(name):
    """Every kind of report on one of the awkward trials."""
    history = AWKWARD[name]()
    state = history.state
    reports = {"open": build_open_report(history.people, Deadline(state, 0, "As asked."), NOW)}
    if history.interims:
        stage = state.stopped_at or min(len(history.interims), 2)
        reports["closed"] = build_closed_report(history, stage, reports["open"])
    reports["final"] = complete(history, NASTY if name == "nasty text" else None)
    for person in [person for person in history.people if person.value is None][:5]:
        person.take_outcome(1.0, None, state.stage, NOW, late=True)
    return reports | {"supplement": build_supplement(history, reports["final"], None, NOW)}
