"""What every assignment rule must do."""

import numpy as np
import pytest

from app.stats.assignment.registry import rule_for
from app.stats.design.choices import ASSIGNMENT_RULES
from app.stats.design.design import AllocationSpec
from app.storage.ledger.draw import Cell

TARGETS = np.array([0.1, 0.5, 0.73])
EVERY_STRATUM = slice(None)


@pytest.fixture(params=ASSIGNMENT_RULES)
def allocation(request):
    return AllocationSpec(assignment=request.param)


def start(allocation, trials):
    return rule_for(allocation)(allocation, np.repeat(TARGETS[:, None], trials, axis=1))


def test_no_draw_is_certain_and_the_shares_meet_their_targets(allocation):
    rule, rng, arms = start(allocation, 2_000), np.random.default_rng(1), []
    for _ in range(200):
        chance = rule.chance(EVERY_STRATUM)
        assert ((chance > 0) & (chance < 1)).all()
        arms.append(rng.random(chance.shape) < chance)
        rule.record(EVERY_STRATUM, arms[-1])
    assert np.mean(arms, axis=(0, 2)) == pytest.approx(TARGETS, abs=0.01)


def test_a_rule_stored_between_people_gives_what_it_gives_in_a_batch(allocation):
    rule, rng = start(allocation, 5), np.random.default_rng(2)
    cells = [Cell(target) for target in TARGETS]
    for stratum in rng.integers(len(cells), size=60).tolist():
        assert cells[stratum].rule(allocation).chance(0) == rule.chance(stratum)[3]
        arms = rng.random(5) < 0.5
        rule.record(stratum, arms)
        cells[stratum] = cells[stratum].after(allocation, int(arms[3]))


def test_a_rule_says_truly_whether_it_remembers(allocation):
    rule = start(allocation, 1)
    before = rule.chance(EVERY_STRATUM).copy()
    rule.record(EVERY_STRATUM, 1)
    assert (rule.chance(EVERY_STRATUM) != before).any() == rule.remembers
