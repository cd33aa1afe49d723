"""Whole trials of scales, counts, times to an event and ratios, run in memory on a calendar."""

import random
from dataclasses import dataclass
from datetime import timedelta
from functools import cache
from math import ceil, exp, inf

from app.features.progress.overdue import FollowUpDeadline, OutcomeDeadline
from app.features.reports.interim import build_closed_report, build_open_report
from app.features.reports.supplement import build_supplement
from app.trial.amendment import AmendmentTerms
from app.trial.changes.amendments import TrialAmended
from app.trial.changes.lifecycle import TrialCreated
from app.trial.changes.outcomes import OutcomeRecorded
from app.trial.changes.stages import StageClosed
from app.trial.protocol import Protocol
from app.trial.replay.trial_in_memory import TrialInMemory
from app.trial.report.final import build_report
from app.trial.state import TrialState
from tests.features.reports.histories import BASELINE, NOW, enrol, stopping
from tests.support.api import DESIGN
from tests.support.outcome_types import COUNT, NONE, RANKIN, SURVIVAL


@dataclass
class Fate:
    """What will happen to one person. Days are from their randomization."""

    person: object
    harm: float
    event_days: list
    leaves_on: float


def run_dated(design, harms, *, rate=1 / 400, days_a_stage=180, drop=None, add=None, **settings):
    """Give every kind of report. `harms` multiply each arm's hazard, rate or odds of harm.

    The closed and open reports are those of the second interim. `drop` is dropped in stage 2,
    and `add` joins after it.
    """
    protocol = Protocol.checked({"id": "trial", "design": DESIGN | design, **settings})
    state = TrialState.new(protocol.model_dump_json(), "ab" * 32, 1, NOW)
    trial = TrialInMemory(state)
    TrialCreated().apply(trial)
    chance = random.Random(1)
    fates = []
    reports = {}
    for stage, size in enumerate([*state.design.stages, *[0] * state.design.follow_up_stages], 1):
        for number in range(size):
            trial.now = NOW + timedelta(days=days_a_stage * (stage - 1 + number / size))
            person = enrol(trial, chance, "randomized")
            fates.append(_draw_fate(chance, person, harms[person.arm], rate))
        trial.now = NOW + timedelta(days=days_a_stage * stage)
        for fate in fates:
            _report(trial, chance, fate)
        if stage < state.design.horizon:
            _close_stage(trial, *((drop, add) if stage == 2 else ()))
        if stage == 2:
            reports = _interim_reports(trial)

    reports["final"] = build_report(trial.history, trial.now, None)
    state.complete(trial.now)
    trial.now += timedelta(days=days_a_stage)
    for fate in fates[-20:]:
        _report(trial, chance, fate)
    reports["supplement"] = build_supplement(trial.history, reports["final"], None, trial.now)
    return reports


def _draw_fate(chance, person, harm, rate):
    event_days = []
    while harm and len(event_days) < 20:
        event_days.append(max(event_days, default=0) + ceil(chance.expovariate(rate * harm)))
    leaves_on = chance.randrange(300) if chance.random() < 0.06 else inf
    return Fate(person, harm, event_days, leaves_on)


def _report(trial, chance, fate):
    """Record what a site would know of one person by now."""
    outcome = trial.state.design.outcome
    kind = outcome.kind
    person = fate.person
    in_trial = (trial.now - person.enrolled_at).days
    if in_trial > fate.leaves_on:
        person.status = "lost_to_follow_up"
    days = min(in_trial, fate.leaves_on, outcome.due_after_days or inf)
    if kind.is_followed:
        events = sum(day <= days for day in fate.event_days)
        if kind.ends_with_event and events:
            events = 1
            days = fate.event_days[0]
        is_news = person.days is None or days > person.days
        if is_news and (events or chance.random() < 0.9):
            OutcomeRecorded(person, float(events), days=float(days)).apply(trial)
    elif kind.is_measured and person.value is None and days >= outcome.due_after_days:
        draw = chance.betavariate(1.2, 1.2)
        badness = fate.harm * draw / (fate.harm * draw + 1 - draw)
        value = int(badness * len(outcome.levels)) if outcome.levels else badness > 0.7
        OutcomeRecorded(person, float(value)).apply(trial)


def _close_stage(trial, drop=None, add=None):
    if drop or add:
        terms = AmendmentTerms(
            stages=None,
            follow_up_stages=None,
            stage_ends=None,
            add_levels={},
            drop_arm=drop,
            add_arm=add,
        )
        amendment = TrialAmended("drop", terms, results_read=False, reason="Its supply ended.")
        amendment.apply(trial)
    StageClosed("amendment" if drop or add else "manual", trial.now).apply(trial)


def _interim_reports(trial):
    outcome = trial.state.design.outcome
    rule = FollowUpDeadline if outcome.kind.is_followed else OutcomeDeadline
    deadline = rule(trial.state, 0, "", trial.now, due_after_days=outcome.due_after_days)
    open_part = build_open_report(trial.history.people, deadline)
    interim = trial.stages.latest_interim.interim
    return {"open": open_part, "closed": build_closed_report(trial.history, interim, open_part)}


FIXED = {"objective": "equal", "assignment": "balanced"}
SITES = ["Leeds", "Oslo", "Cork"]
DEATH = SURVIVAL | {"name": "Death"}
YES_OR_NO = {"type": "binary", "better": "lower", "name": "Relapse", "due_after_days": 90}
RECOVERY = ["back at work", "at home, with help", "in hospital <b>$x$</b>", "dead"]

DATED = {
    "stroke": lambda: run_dated(
        {
            "arms": ["usual care", "thrombectomy"],
            "baseline": BASELINE,
            "outcome": RANKIN | {"name": "Rankin scale", "due_after_days": 90},
            "stages": [125] * 3,
            "follow_up_stages": 1,
            "allocation": FIXED,
            "analysis": stopping("haybittle_peto"),
        },
        [1, 0.68],
        sites=SITES,
    ),
    "cancer": lambda: run_dated(
        {
            "arms": ["chemotherapy", "combination"],
            "baseline": BASELINE,
            "outcome": DEATH | {"planned_events": 300, "horizon_days": 365},
            "stages": [140] * 3,
            "follow_up_stages": 3,
            "allocation": FIXED,
            "analysis": stopping("obrien_fleming", futility_power=0.1, futility_effect=0.7),
        },
        [1, 0.7],
        rate=1 / 520,
        sites=SITES,
    ),
    "exacerbations": lambda: run_dated(
        {
            "arms": ["triple inhaler", "dual inhaler"],
            "outcome": COUNT | {"name": "Exacerbations", "due_after_days": 365},
            "stages": [150] * 3,
            "follow_up_stages": 1,
            "analysis": {"margin": 1.3},
        },
        [1, 1],
        rate=1 / 260,
    ),
    "four arms": lambda: run_dated(
        {
            "arms": ["placebo", "low dose", "middle dose", "high dose"],
            "outcome": DEATH
            | {
                "measure": "risk_difference",
                "horizon_days": 90,
                "due_after_days": 180,
                "follow_up": "until_told",
            },
            "stages": [240] * 4,
            "follow_up_stages": 1,
            "analysis": stopping("haybittle_peto"),
        },
        [1, 1, 0.8, 0.35],
        rate=1 / 700,
        days_a_stage=120,
        drop="low dose",
    ),
    "no events on an arm": lambda: run_dated(
        {
            "arms": ["placebo", "vaccine"],
            "outcome": SURVIVAL | {"name": "Infection", "planned_events": 30},
            "stages": [80] * 3,
            "allocation": FIXED,
            "analysis": stopping(),
        },
        [1, 0],
        rate=1 / 1500,
    ),
    "recovery time": lambda: run_dated(
        {
            "outcome": SURVIVAL
            | {"better": "shorter", "measure": "restricted_mean", "horizon_days": 28},
            "stages": [60] * 3,
            "analysis": {"margin": 2},
        },
        [1, 1.8],
        rate=1 / 15,
        days_a_stage=30,
    ),
    "risk ratio": lambda: run_dated(
        {
            "arms": ["placebo", "zinc", "iron"],
            "outcome": YES_OR_NO | {"measure": "risk_ratio"},
            "stages": [120] * 3,
        },
        [1, 0.6, 0],
    ),
    "eight arms, named levels": lambda: run_dated(
        {
            "arms": ["control", *(f"dose {dose}" for dose in range(1, 8))],
            "outcome": RANKIN | {"levels": RECOVERY, "measure": "win_odds", "due_after_days": 90},
            "stages": [200] * 3,
            "allocation": FIXED,
            "analysis": {"margin": 0.7},
        },
        [exp(-dose / 8) for dose in range(8)],
    ),
    "none": lambda: run_dated(
        {"outcome": NONE, "stages": [40] * 3, "allocation": FIXED}, [1, 1], sites=SITES
    ),
}


@cache
def dated_reports(name):
    return DATED[name]()
