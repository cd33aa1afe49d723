"""What each rule does that the others do not."""

from collections import Counter

import numpy as np
import pytest
import smallerize

from app.stats.assignment.groups import group_names
from app.stats.assignment.registry import rule_for
from benchmarks.null_trial import assign_one
from benchmarks.robust.assignment import RuleCase, assigned, site_figures
from tests.stats.results.trials import make_design

MINIMIZATION = {"objective": "equal", "assignment": "minimization"}


@pytest.mark.parametrize(("arms", "preference"), [(2, 0.8), (3, 0.8), (5, 0.6)])
def test_minimization_gives_the_chances_of_smallerize(arms, preference):
    """That breaks a tie at random, so its chances are averaged over the arms that tie."""
    levels = {"sex": ["F", "M"], "age": ["young", "old"], "ward": list("abcde")}
    design = make_design(
        arms=list("ABCDE")[:arms],
        factors={"sex": levels["sex"], "age": levels["age"]},
        baseline={"ward": {"levels": levels["ward"]}, "pain": {"type": "number"}},
        allocation=MINIMIZATION | {"preference": preference},
    )
    theirs = smallerize.Minimizer(
        [smallerize.Factor(name, own) for name, own in levels.items()],
        [smallerize.Arm(name) for name in design.arms],
        d_imbalance_method="variance",
        probability_method="best_only",
        preferred_p=preference,
    )
    rule, memory, rng, targets = (
        rule_for(design),
        {},
        np.random.default_rng(1),
        np.ones((arms, 1)) / arms,
    )
    for _ in range(200):
        person = {name: str(rng.choice(own)) for name, own in levels.items()}
        names = group_names(
            design, rule.margins(), 1, *design.covariates.profile(person | {"pain": 3})
        )
        recalled = np.array([memory.get(name, np.zeros(arms)) for name in names]).T[..., None]
        imbalances = theirs.get_new_total_imbalances(person)
        chances = theirs.get_arm_probability(imbalances)
        expected = [
            np.mean(
                [chances[x] for x in design.arms if abs(imbalances[x] - imbalances[arm]) < 1e-9]
            )
            for arm in design.arms
        ]
        assert rule.chances(targets, recalled).ravel() == pytest.approx(expected)
        theirs.add_existing_participant(
            person, design.arms[assign_one(rule, memory, names, targets, rng.random())]
        )


@pytest.mark.parametrize("factor", ["site", "Centre"])
def test_minimization_counts_a_site_once_though_it_is_a_factor_too(factor):
    factors = {factor: ["Leeds", "Oslo"], "sex": ["F", "M"]}
    design = make_design(
        factors=factors, baseline={"site": {"type": "site"}}, allocation=MINIMIZATION
    )
    assert rule_for(design).margins() == [("factor 1",), ("variable 0",)]


def test_each_block_holds_the_ratio_and_sizes_and_orders_are_equally_likely():
    case = RuleCase.of("blocks", 1, 2, baseline={"age": {"levels": ["young", "old"]}})
    newcomers, arms = assigned(case, people=150, trials=10_000, seed=1)
    groups, openings = newcomers.strata * 2 + newcomers.baseline[0], Counter()
    for own, given in zip(groups.T, arms.T, strict=True):
        given = given[own == 3]
        even = {at for at, treated in enumerate(given.cumsum(), 1) if 3 * treated == 2 * at}
        ends = {0}
        for at in sorted(even):
            ends |= {at} if {at - 6, at - 9} & ends else set()
        assert max(ends) > len(given) - 9
        openings[int(given[:6].sum())] += 1 / 10_000
    # Half the blocks are of six. In the first six of nine, the count is hypergeometric.
    assert [openings[n] for n in (3, 4, 5, 6)] == pytest.approx(
        [10 / 84, 0.5 + 22.5 / 84, 9 / 84, 0.5 / 84], abs=0.015
    )


def test_balanced_leans_by_half_the_least_target_and_leaves_each_arm_a_quarter():
    rule, targets = (
        rule_for(make_design(arms=list("abc"), allocation={"assignment": "balanced"})),
        np.array([[0.5], [0.3], [0.2]]),
    )
    surplus = np.array([0.5, -0.3, -0.2])[:, None, None]
    assert rule.chances(targets, surplus).ravel() == pytest.approx([0.45, 0.33, 0.22])
    assert rule.chances(targets, 100 * surplus).ravel() == pytest.approx([0.125, 0.525, 0.35])


def test_balanced_keeps_uneven_sites_far_nearer_their_ratio_than_a_coin():
    (coin, _), (balanced, guessed) = (
        site_figures(RuleCase.of(x, 1, 1), 240) for x in ("coin", "balanced")
    )
    assert balanced < 1.7 and coin > 5 and guessed < 0.63
