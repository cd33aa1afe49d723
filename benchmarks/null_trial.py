"""A trial in which the treatment does nothing, randomized one person at a time."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from app.stats.assignment.groups import group_names
from app.stats.assignment.interface import Draws
from app.stats.assignment.registry import rule_for
from app.stats.core.arrays import Floats
from app.stats.core.population import Population
from app.stats.core.tally import Records, tally_records
from app.stats.design.design import Design
from app.stats.methods.interface import unadapted_plan
from app.stats.methods.registry import method_for


def draw_people(rng: Generator, design: Design, population: Population) -> Records:
    """Everyone has the outcome and the delay of a control, whichever arm they get."""
    stage = np.repeat(np.arange(1, len(design.stages) + 1), design.stages)
    stratum = rng.choice(len(design.strata), design.size, p=population.shares[:, 0])
    mean = population.means[0, stratum, 0] + population.drift[stratum, 0] * (stage - 1)
    if design.binary:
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
            recalled = [memory.get(name, np.zeros(rule.width)) for name in names]
            before, targets = np.array(recalled).T[..., None], used[closed, :, stratum]
            draws = None
            if person >= fixed:
                draws = Draws(rule.chances(targets, before), uniforms[person, None])
                records.arm[person] = draws.arms[0]
            after = rule.after(targets, before, records.arm[person, None], draws)
            memory |= dict(zip(names, after[..., 0].T, strict=True))
    return records
