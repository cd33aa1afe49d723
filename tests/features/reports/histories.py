"""Whole trials made in memory, by the service's own rules, and the awkward ones among them."""

import random
from collections import defaultdict
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import cache

from app.features.progress.overdue import OutcomeDeadline
from app.features.reports.interim import build_closed_report, build_open_report
from app.features.reports.pages.documents import document_of
from app.features.reports.supplement import build_supplement
from app.formats.documents.rendering import render_document
from app.trial.assigning import chances_under, groups_of
from app.trial.changes.enrolment import ParticipantEnrolled
from app.trial.changes.lifecycle import EnrolmentStopped, TrialCreated
from app.trial.changes.outcomes import OutcomeRecorded
from app.trial.changes.stages import StageClosed
from app.trial.draw import Draw, as_stored
from app.trial.history import History
from app.trial.person import Person
from app.trial.protocol import Protocol
from app.trial.replay.trial_in_memory import TrialInMemory
from app.trial.report.final import build_report
from app.trial.state import TrialState
from tests.support.api import BINARY, DESIGN
from tests.support.people import give_late_outcome

NOW = datetime(2026, 3, 1, 12, tzinfo=UTC)
NASTY = "<script>alert(1)</script> \"q\" 'r' #panic() $x^2$ \\n Zoë *b* _i_ @a"
BASELINE = {
    "site": {"type": "site"},
    "age": {"levels": ["young", "old"]},
    "pain": {"type": "number"},
}


@dataclass
class Run(History):
    interims: list = field(kw_only=True)


def run_trial(design=None, *, effect=-0.8, arrive=0.85, stop_after=None, imported=0, **settings):
    """Left open in its last stage. `imported` is a number of stages."""
    protocol = Protocol.checked({"id": "trial", "design": DESIGN | (design or {}), **settings})
    state = TrialState.new(protocol.model_dump_json(), "ab" * 32, 1, NOW)
    design, chance, due = state.design, random.Random(1), defaultdict(list)
    trial = TrialInMemory(state)
    TrialCreated().apply(trial)
    interims = []
    for stage in range(1, design.horizon + 1):
        enrols = stage <= len(design.stages) and state.stopped_at is None
        for _ in range(design.stages[stage - 1] if enrols else 0):
            person = enrol(trial, chance, "imported" if stage <= imported else "randomized")
            value = chance.gauss(effect * person.arm, 1 + person.arm * (person.stratum % 2))
            if chance.random() < arrive:
                delay = chance.choice([0, 0, 0, 0, 1, 1, 2])
                due[stage + delay].append(
                    (person, float(value < 0) if design.outcome.type == "binary" else value)
                )
        for person, value in due[stage]:
            OutcomeRecorded(person, value).apply(trial)
        if stage < design.horizon:
            StageClosed("import" if stage <= imported else "manual", NOW).apply(trial)
            interims.append(trial.stages.latest_interim.interim)
        if stage == stop_after:
            EnrolmentStopped().apply(trial)
    return Run(**vars(trial.history), interims=interims)


def enrol(trial, chance, origin):
    state = trial.state
    stratum = chance.randrange(len(state.design.strata))
    number, site = chance.random(), chance.choice(state.protocol.sites or [None])
    covariates = state.design.strata[stratum] | {
        x.name: chance.choice(x.levels or [None, *range(40, 70)])
        for x in state.design.variables.variables
        if x.kind != "site"
    }
    profile = state.profile(covariates, site)
    chances, rule = trial.stages.targets(profile.stratum), state.rule
    if rule.remembers:
        assert trial.rule_replay.first_wrong_entry() is None
        memory = [
            trial.rule_replay.memory.get(x, ()) for x in groups_of(rule, state.stage, profile)
        ]
        chances = as_stored(tuple(chances_under(rule, [chances], [memory])[0].tolist()))
    drawn = Draw(chances, number)
    person = Person.undrawn(
        sequence=state.enrolled + 1,
        participant_id=f"P{state.enrolled + 1}",
        site=site,
        stage=state.stage,
        profile=profile,
        arm=drawn.arm,
        origin=origin,
        enrolled_at=trial.now,
    )
    person.keep_draw(drawn)
    ParticipantEnrolled(person).apply(trial)
    return person


def complete(history, reason=None):
    report = build_report(history, NOW, reason)
    history.state.complete(NOW)
    return report


def render(report, form):
    return render_document(document_of(report), form)


def stopping(spending="pocock", **more):
    return {"stopping": {"spending": spending, **more}}


def _troubled():
    history = run_trial({"stages": [60] * 4}, imported=2, sites=["Leeds", "Oslo"], practice=True)
    troubles = ["withdrawn", "lost_to_follow_up", "randomized_in_error", "duplicate", "active"]
    for number, person in enumerate(history.people[::3]):
        person.status, person.unblinded = troubles[number % 5], number % 20 == 0
        if number % 10 == 0:
            person.corrected_stratum = 1 - person.stratum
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
        {"outcome": BINARY, "stages": [150] * 4, "analysis": stopping()}, stop_after=2
    ),
    "imported and troubled": _troubled,
    "three arms, stopped early": lambda: run_trial(
        {
            "arms": ["placebo", "low dose", "high dose"],
            "baseline": BASELINE,
            "stages": [90] * 5,
            "allocation": {"assignment": "balanced"},
            "analysis": stopping(),
        },
        effect=-0.35,
        stop_after=3,
        sites=["Leeds", "Oslo", "Cork"],
    ),
    "eight arms, with a margin": lambda: run_trial(
        {
            "arms": ["usual care", *(f"{n} sessions a week" for n in range(1, 8))],
            "baseline": BASELINE,
            "outcome": BINARY,
            "stages": [1_200] * 3,
            "analysis": {"margin": 0.1},
        },
        effect=-0.03,
        sites=["Leeds", "Oslo"],
    ),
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
    reports = {
        "open": build_open_report(history.people, OutcomeDeadline(state, 0, "As asked.", NOW))
    }
    if history.interims:
        stage = state.stopped_at or min(len(history.interims), 2)
        reports["closed"] = build_closed_report(
            history, history.interims[stage - 1], reports["open"]
        )
    reports["final"] = complete(history, NASTY if name == "nasty text" else None)
    for person in [person for person in history.people if person.value is None][:5]:
        give_late_outcome(person, 1.0, state.stage)
    return reports | {"supplement": build_supplement(history, reports["final"], None, NOW)}
