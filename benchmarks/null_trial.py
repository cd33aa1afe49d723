"""A trial in which the treatment does nothing, randomized one person at a time."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from app.stats.arrays import Floats
from app.stats.assignment.groups import group_names
from app.stats.assignment.interface import AssignmentRule, Draws
from app.stats.assignment.registry import rule_for
from app.stats.core.population import Population
from app.stats.core.records import Records
from app.stats.core.tally import tally_records
from app.stats.design.design import Design
from app.stats.methods.interface import unadapted_plan
from app.stats.methods.registry import method_for


def draw_people(rng: Generator, design: Design, population: Population) -> Records:
    """Everyone has the outcome and the delay of a control, whichever arm they get."""
    stage = np.repeat(np.arange(1, len(design.stages) + 1), design.stages)
    stratum = rng.choice(len(design.strata), design.size, p=population.shares[:, 0])
    mean = population.means[0, stratum, 0] + population.drift[stratum, 0] * (stage - 1)
    if design.outcome.type == "binary":
        value = (rng.random(design.size) < mean).astype(np.float64)
    else:
        value = rng.normal(mean, population.sds[0, stratum, 0])
    reached = np.cumsum(population.delays[0, :, 0, :, 0], axis=0)[:, stratum]
    delay = (rng.random(design.size) >= reached).sum(axis=0)
    never = np.where(delay < design.horizon, 0, np.nan)
    return Records(stage, np.zeros_like(stage), stratum, value + never, delay + never)


def randomize(design: Design, people: Records, uniforms: Floats, fixed: int = 0) -> Records:
    """As a live trial would, from one random number a person. The first `fixed` keep their arms."""
    records = replace(people, arm=people.arm.copy())
    used, rule, memory = unadapted_plan(design, 1), rule_for(design), dict[str, Floats]()
    for closed in range(records.stage.max()):
        if closed and design.allocation.adapts:
            tally = tally_records(design, records, closed)
            used[closed] = method_for(design).plan(design, tally, used[:closed]).probabilities
        for person in np.flatnonzero(records.stage == closed + 1):
            stratum = int(records.stratum[person])
            baseline = () if records.baseline is None else tuple(records.baseline[:, person])
            names = group_names(design, rule.margins(), closed + 1, stratum, baseline)
            targets, given = (
                used[closed, :, stratum],
                records.arm[person] if person < fixed else None,
            )
            records.arm[person] = assign_one(rule, memory, names, targets, uniforms[person], given)
    return records


def assign_one(
    rule: AssignmentRule,
    memory: dict[str, Floats],
    groups: list[str],
    targets: Floats,
    uniform: float,
    given: int | None = None,
) -> int:
    """One person's arm, unless it is `given`. `memory` is by group, and is brought up to date."""
    recalled = [memory.get(name, np.zeros(rule.width)) for name in groups]
    before = np.array(recalled).T[..., None]
    draws = Draws(rule.chances(targets, before), np.array([uniform]))
    arms = draws.arms if given is None else np.array([given])
    after = rule.after(targets, before, arms, draws if given is None else None)
    memory |= dict(zip(groups, after[..., 0].T, strict=True))
    return int(arms[0])
