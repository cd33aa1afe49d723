"""What every assignment rule must do."""

import numpy as np
import pytest

from app.stats.assignment.batch import BatchAssignment
from app.stats.assignment.groups import group_names
from app.stats.assignment.interface import Draws
from app.stats.assignment.registry import rule_for
from app.stats.design.choices import ASSIGNMENT_RULES
from app.trial.draw import Draw
from benchmarks.null_trial import assign_one
from benchmarks.robust.assignment import RULE_CASES, Newcomers, position_chances

each_case = pytest.mark.parametrize("case", RULE_CASES, ids=str)


def test_every_rule_has_a_case():
    assert {case.design.allocation.assignment for case in RULE_CASES} == set(ASSIGNMENT_RULES)


@pytest.mark.slow
@each_case
def test_each_position_has_its_target_chance(case):
    """The biased coin of the two-arm methods keeps only the stage's share."""
    found = position_chances(case, people=60, trials=20_000) - np.array(case.targets)
    if case.design.allocation.assignment == "dbcd":
        found = found.mean(axis=0)
    assert np.abs(found).max() < 0.015 + 3 * 0.0035


@each_case
def test_a_rule_stored_between_people_gives_what_it_gives_in_a_batch(case):
    rng, design, people = np.random.default_rng(2), case.design, 80
    newcomers, uniforms = Newcomers.of(rng, design, people, trials=5), rng.random((people, 5))
    batch = BatchAssignment(design, *newcomers)
    arms = batch.draw(slice(people), case.target_array(5), uniforms)
    rule, memory, targets = rule_for(design), {}, np.array(case.targets)[:, None]
    for person in range(people):
        place = 1, newcomers.strata[person, 3], tuple(newcomers.baseline[:, person, 3])
        names = group_names(design, rule.margins(), *place)
        assert assign_one(rule, memory, names, targets, uniforms[person, 3]) == arms[person, 3]


@each_case
def test_chances_add_up_and_only_blocks_make_a_draw_certain(case):
    rule, rng = rule_for(case.design), np.random.default_rng(3)
    targets = np.repeat(np.array(case.targets)[:, None], 500, axis=1)
    memory, least, moved = np.zeros((rule.width, len(rule.margins()), 500)), 1, False
    for _ in range(40):
        draws = Draws(rule.chances(targets, memory), rng.random(500))
        assert draws.chances.sum(axis=0) == pytest.approx(1)
        least, moved = min(least, draws.chances.min()), moved or (draws.chances != targets).any()
        memory = rule.after(targets, memory, draws.arms, draws)
    assert (least == 0) == (case.design.allocation.assignment == "blocks")
    assert moved == rule.remembers


@pytest.mark.parametrize("arms", [2, 3, 8])
def test_one_draw_and_a_batch_pick_the_same_arm_and_leave_a_uniform_to_spare(arms):
    rng = np.random.default_rng(4)
    draws = Draws(rng.dirichlet([1] * arms, 4_000).T, rng.random(4_000))
    alone = [
        Draw(tuple(chances), u).arm
        for chances, u in zip(draws.chances.T, draws.uniforms, strict=True)
    ]
    assert alone == draws.arms.tolist()
    assert np.bincount(alone) / 4_000 == pytest.approx(draws.chances.mean(axis=1), abs=0.025)
    spare = draws.spare(draws.arms)
    for arm in range(arms):
        assert np.quantile(spare[draws.arms == arm], [0.1, 0.5, 0.9]) == pytest.approx(
            [0.1, 0.5, 0.9], abs=0.07
        )
