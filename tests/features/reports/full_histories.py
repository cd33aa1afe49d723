"""Trials with readouts, secondary outcomes, deviations, screening and deaths, run in memory."""

import json
import random
from datetime import timedelta
from functools import cache
from math import erf, inf, sqrt
from pathlib import Path

from app.features.progress.overdue import OutcomeDeadline
from app.features.reports.interim import build_closed_report, build_open_report
from app.features.reports.supplement import build_supplement
from app.stats.design.outcome import PRIMARY
from app.trial.amendment import AmendmentTerms
from app.trial.changes.amendments import TrialAmended
from app.trial.changes.conduct import DeviationRecorded, ScreeningCounted
from app.trial.changes.lifecycle import TrialCreated
from app.trial.changes.outcomes import OutcomeRecorded
from app.trial.changes.stages import StageClosed
from app.trial.protocol import Protocol
from app.trial.replay.trial_in_memory import TrialInMemory
from app.trial.report.final import build_report
from app.trial.screening import ScreeningCounts
from app.trial.state import TrialState
from tests.features.reports.dated_histories import FIXED, RECOVERY, SITES, YES_OR_NO
from tests.features.reports.histories import NOW, enrol, stopping
from tests.support.api import DESIGN
from tests.support.outcome_types import COUNT, NONE, RANKIN, SURVIVAL

KNEE = json.loads((Path(__file__).parents[3] / "examples/knee-trial.json").read_text())
REASONS = ["Never started the treatment", "Took the other arm's treatment", "A visit was late"]
CRITERIA = {"Aged 45 or over": 7, "Has had no surgery in the last year": 12}
ONLY_EVENTS = "bleed"
"""Sites report this outcome only when it happens."""


class FullTrial:
    """Runs a trial stage by stage. One trait of each person moves all their values."""

    def __init__(self, design, *, days_a_stage=90, reasons=REASONS, **settings):
        protocol = Protocol.checked({"id": "trial", "design": design, **settings})
        self.state = TrialState.new(protocol.model_dump_json(), "ab" * 32, 1, NOW)
        self.trial = TrialInMemory(self.state)
        TrialCreated().apply(self.trial)
        self.chance = random.Random(1)
        self.days_a_stage = days_a_stage
        self.reasons = reasons
        self.fates = []

    def run_stage(self):
        """Enrol the open stage's people and record what is known by its end, but leave it open."""
        stages = self.state.design.stages
        size = stages[self.state.stage - 1] if self.state.stage <= len(stages) else 0
        start = self.trial.now
        for number in range(size):
            self.trial.now = start + timedelta(days=self.days_a_stage * number / size)
            self._enrol()
        self.trial.now = start + timedelta(days=self.days_a_stage)
        self.record_values()

    def close_stage(self):
        StageClosed("manual", self.trial.now).apply(self.trial)

    def count_screening(self, criteria=CRITERIA):
        """Every site sends its counts, but for the last of several."""
        for number, site in enumerate(self.state.protocol.sites[:-1] or [None]):
            counts = ScreeningCounts(
                not_eligible=15 + number, declined=9, other=2, criteria=criteria
            )
            ScreeningCounted(site, counts).apply(self.trial)

    def add_outcomes(self, added):
        terms = AmendmentTerms(
            stages=None,
            follow_up_stages=None,
            stage_ends=None,
            add_levels={},
            drop_arm=None,
            add_secondary=added,
        )
        TrialAmended("more", terms, results_read=True, reason="The committee asked.").apply(
            self.trial
        )

    def open_report(self):
        history = self.trial.history
        deadline = OutcomeDeadline.of(self.state, None, self.trial.now)
        return build_open_report(history.people, deadline, history.screening)

    def closed_report(self, *, now=False):
        interim = None if now else self.trial.stages.latest_interim.interim
        return build_closed_report(self.trial.history, interim, self.open_report())

    def record_values(self):
        design = self.state.design
        for person, trait, leaves_on, status in self.fates:
            in_trial = (self.trial.now - person.enrolled_at).days
            if in_trial > leaves_on:
                person.status = status
            for name in (PRIMARY, *design.named_outcomes):
                self._record(person, name, trait, min(in_trial, leaves_on))

    def _enrol(self):
        chance = self.chance
        person = enrol(self.trial, chance, "randomized")
        trait = chance.gauss(-0.35 * sqrt(person.arm), 0.8)
        leaves_on = chance.randrange(220) if chance.random() < 0.2 else inf
        status = chance.choice(["withdrawn", "lost_to_follow_up", "died"])
        self.fates.append((person, trait, leaves_on, status))
        if chance.random() < 0.12:
            reason = chance.choice(self.reasons)
            excludes = reason != self.reasons[-1]
            DeviationRecorded(person, f"D{person.sequence}", excludes, reason=reason).apply(
                self.trial
            )

    def _record(self, person, name, trait, days):
        outcome = self.state.design.outcome_named(name)
        kind = outcome.kind
        current = person.current(name)
        if not kind.is_measured or (current and not kind.is_followed):
            return
        if kind.is_followed:
            wait = 500 * (1 - _percentile(trait)) + 1
            events = float(days // wait)
            if kind.ends_with_event and events:
                events = 1.0
                days = int(wait)
            if days > (current.follow_up.days if current else 0):
                OutcomeRecorded(person, events, days=float(days), outcome=name).apply(self.trial)
        elif days >= (outcome.due_after_days or 0):
            value = _value(outcome, trait + self.chance.gauss(0, 0.6))
            if value or name != ONLY_EVENTS:
                OutcomeRecorded(person, value, outcome=name).apply(self.trial)


def _percentile(score):
    return (1 + erf(score / sqrt(2))) / 2


def _value(outcome, score):
    if outcome.levels:
        return float(int(_percentile(score) * len(outcome.levels)))
    return float(score > 0.6) if outcome.kind.mean_is_risk else 50 + 12 * score


def run_full(design, *, reported_in=2, added=None, criteria=CRITERIA, **settings):
    """Give every kind of report. The interim ones are made at the end of the stage after this."""
    trial = FullTrial(design, **settings)
    reports = {}
    for stage in range(1, trial.state.design.horizon + 1):
        trial.run_stage()
        if stage == reported_in + 1:
            trial.count_screening(criteria)
            if added:
                trial.add_outcomes(added)
                trial.record_values()
            reports["open"] = trial.open_report()
            reports["closed"] = trial.closed_report()
            reports["now"] = trial.closed_report(now=True)
        if stage < trial.state.design.horizon:
            trial.close_stage()

    history = trial.trial.history
    reports["final"] = build_report(history, trial.trial.now, None)
    trial.state.complete(trial.trial.now)
    trial.trial.now += timedelta(days=200)
    trial.record_values()
    reports["supplement"] = build_supplement(history, reports["final"], None, trial.trial.now)
    return reports


EVERY_TYPE = {
    "mood": {"type": "continuous", "name": "Low mood", "unit": "points", "due_after_days": 90},
    "relapse": YES_OR_NO | {"if_missing": 1},
    "recovery": RANKIN | {"levels": RECOVERY, "name": "Recovery", "due_after_days": 90},
    "admissions": COUNT | {"name": "Admissions"},
    "death": SURVIVAL | {"name": "Death", "safety": True},
    "falls": COUNT | {"name": "Falls", "safety": True},
    ONLY_EVENTS: {"type": "binary", "name": "Major bleed", "safety": True},
}

FULL = {
    "knee": lambda: run_full(
        KNEE["design"], reported_in=4, sites=KNEE["sites"], title=KNEE["title"]
    ),
    "four arms": lambda: run_full(
        {
            "arms": ["placebo", "low dose", "middle dose", "high dose"],
            "outcome": RANKIN
            | {
                "name": "Rankin scale",
                "due_after_days": 90,
                "if_missing": "6",
                "readouts": {
                    "day_1": {"type": "continuous", "name": "Severity", "due_after_days": 1},
                    "day_14": {"due_after_days": 14},
                },
            },
            "secondary": EVERY_TYPE,
            "stages": [100] * 3,
            "follow_up_stages": 1,
            "allocation": FIXED,
            "analysis": stopping("haybittle_peto"),
        },
        sites=SITES,
    ),
    "margin": lambda: run_full(
        DESIGN | {"outcome": YES_OR_NO, "stages": [70] * 3, "analysis": {"margin": 0.1}},
        added={"rash": {"type": "binary", "better": "lower", "safety": True}},
    ),
    "no primary": lambda: run_full(
        {
            "arms": ["placebo", "zinc"],
            "outcome": NONE,
            "secondary": EVERY_TYPE,
            "stages": [20] * 3,
            "allocation": FIXED,
        }
    ),
}


@cache
def full_reports(name):
    return FULL[name]()
