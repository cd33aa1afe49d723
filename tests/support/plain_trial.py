"""One trial, participant by participant, with none of the simulator's shortcuts."""

import math
from dataclasses import dataclass

import numpy as np

from app.stats.assignment.groups import group_names
from app.stats.assignment.registry import rule_for
from app.stats.core.records import Records
from app.stats.core.tally import tally_records
from app.stats.methods.interface import unadapted_plan
from app.stats.methods.registry import method_for
from benchmarks.null_trial import assign_one


@dataclass(frozen=True)
class Participant:
    covariates: dict
    arm: str
    stage: int
    value: float | None
    delay: int | None
    """It may fall after the last stage. None, like the value, if the outcome never comes."""
    probability: float
    """Of treatment, for the stage and stratum."""


@dataclass(frozen=True)
class PlainTrial:
    participants: list[Participant]
    """In order of enrolment. `dataclasses.asdict` makes one a record for the analyses routes."""
    records: Records
    used: np.ndarray
    """(stage, arm, stratum, 1)"""


def plain_trial(design, scenario, rng, luck=None):
    """`luck(sequence)` is the uniform number that assigns participant 1, 2, 3...; below the
    chance of treatment means treatment. By default it comes from `rng`, like everything else.
    """
    participants, rows, memory = [], [], {}
    used, rule = unadapted_plan(design, 1), rule_for(design)
    for stage, size in enumerate(design.stages, 1):
        if stage > 1:
            tally = tally_records(design, Records.from_rows(rows), stage - 1)
            used[stage - 1] = (
                method_for(design).plan(design, tally, used[: stage - 1]).probabilities
            )
        for _ in range(size):
            source = _draw_source(scenario, rng)
            stratum = design.strata.number(source.covariates)
            targets, uniform = (
                used[stage - 1, :, stratum],
                luck(len(rows) + 1) if luck else rng.random(),
            )
            names = group_names(design, rule.margins(), stage, stratum, ())
            arm = assign_one(rule, memory, names, targets, uniform)
            target = targets[1].item() if len(targets) == 2 else None
            shift, name = scenario.drift * (stage - 1), design.arms[arm]
            if scenario.records:
                value, delay = _resample(scenario, source.covariates, name, shift, rng)
            else:
                value, delay = _draw_outcome(design, scenario, source.arms[name], shift, rng)
            participants.append(Participant(source.covariates, name, stage, value, delay, target))
            rows.append((stage, arm, stratum, value, delay))
    return PlainTrial(participants, Records.from_rows(rows), used)


def _pick(chances, rng):
    """A position in the list, or None with whatever chance is left over."""
    left = rng.random()
    for position, chance in enumerate(chances):
        if (left := left - chance) < 0:
            return position
    return None


def _draw_source(scenario, rng):
    if scenario.records:
        return scenario.records[int(rng.random() * len(scenario.records))]
    return scenario.strata[_pick([stratum.share for stratum in scenario.strata], rng) or 0]


def _resample(scenario, covariates, arm, shift, rng):
    alike = [r for r in scenario.records if r.arm == arm and r.covariates == covariates]
    record = alike[int(rng.random() * len(alike))]
    return (None, None) if record.value is None else (record.value + shift, record.delay)


def _draw_outcome(design, scenario, arm, shift, rng):
    mean = arm.mean + shift
    if design.outcome.type == "binary":
        high = rng.random() < mean
        value = float(high)
    else:
        score = rng.standard_normal()
        if scenario.shape == "skewed":
            centre = math.exp(0.75**2 / 2)
            score = (math.exp(0.75 * score) - centre) / (centre * math.sqrt(centre**2 - 1))
        value, high = mean + arm.sd * score, score > 0
    delay = _pick(arm.delay_if_high if high and arm.delay_if_high else arm.delay, rng)
    return (None, None) if delay is None else (value, delay)
