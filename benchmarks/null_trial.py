"""A trial in which the treatment does nothing, randomized one person at a time."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from app.stats.assignment.registry import rule_for
from app.stats.core.arrays import Floats
from app.stats.core.population import Population
from app.stats.core.tally import Records, tally_records
from app.stats.design.design import Design
from app.stats.methods.registry import method_for


def draw_people(rng: Generator, design: Design, population: Population) -> Records:
    """Everyone has the outcome and the delay of a control, whichever arm they get."""
    stage = np.repeat(np.arange(1, len(design.stages) + 1), design.stages)
    stratum = rng.choice(len(design.strata), design.size, p=population.shares[:, 0])
    mean = population.means[0, stratum, 0] + population.drift * (stage - 1)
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
    used = np.full((len(design.stages), len(design.strata), 1), 0.5)
    for closed in range(records.stage.max()):
        if closed:
            tally = tally_records(design, records, closed)
            used[closed] = method_for(design).plan(design, tally, used[:closed]).probabilities
        rule = rule_for(design.allocation)(design.allocation, used[closed, :, 0])
        for person in np.flatnonzero(records.stage == closed + 1):
            own = int(records.stratum[person])
            if person >= fixed:
                records.arm[person] = uniforms[person] < rule.chance(own)
            rule.record(own, int(records.arm[person]))
    return records
