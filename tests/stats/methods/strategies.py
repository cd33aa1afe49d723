"""Designs, records and planning problems for property tests."""

import numpy as np
from hypothesis import strategies as st

from app.stats.core.records import Records
from app.stats.design.design import Design
from app.stats.methods.two_arm.planning.inputs import PlanningInputs

seeds = st.integers(0, 2**32).map(np.random.default_rng)


def design_of(strata=1, stages=(100,) * 4, *, binary=False, estimator="pooled", **allocation):
    return Design.checked(
        {
            "arms": ["control", "treatment"],
            "factors": {"group": [str(level) for level in range(strata)]},
            "outcome": {"type": "binary" if binary else "continuous", "better": "higher"},
            "stages": list(stages),
            "follow_up_stages": allocation.pop("follow_up", 0),
            "allocation": allocation,
            "analysis": {"estimator": estimator},
        }
    )


@st.composite
def designs(draw, **fixed):
    def pick(name, *choices):
        return fixed.setdefault(name, draw(st.sampled_from(choices)))

    fixed = dict(fixed)
    binary = pick("binary", True, False)
    objective = pick("objective", *["failures", "ethical"] * binary, "power", "neyman", "equal")
    if objective == "failures":
        pick("max_variance", 1.5, 1.1, 2.5, 6, 1e-9, 1e100)
    guarded = pick("method", "guarded", "published") == "guarded"
    pick("estimator", "pooled", *["stage_adjusted"] * guarded)
    pick("strata", 2, 1, 4)
    pick("stages", (40,) * 4, (60, 5, 90), (30,), (1, 1, 1), (25,) * 6, (200, 200))
    pick("follow_up", 0, 2)
    pick("look_ahead", "full", "one_step")
    pick("extrapolation", "conservative", "neutral", "optimistic")
    pick("min_probability", 0.1, 0.01, 0.5)
    return design_of(**fixed)


def random_records(design, rng, *, sizes=None):
    """Strata, arms, spreads and delays that are often lopsided."""
    stage = np.repeat(np.arange(1, len(design.stages) + 1), sizes or design.stages)
    strata, people = len(design.strata), len(stage)
    stratum = rng.choice(strata, people, p=rng.dirichlet(np.ones(strata)))
    arm = (rng.random(people) < rng.choice([0.5, 0.5, 0.3, 0.95])).astype(np.intp)
    means = rng.random((2, strata))[arm, stratum]
    if design.outcome.type == "binary":
        value = 1.0 * (rng.random(people) < means)
    else:
        value = rng.normal(means, rng.lognormal(size=(2, strata))[arm, stratum])
    chances = rng.dirichlet([4, 2, 1, 1, 1])
    delay = rng.choice([0, 1, 2, 4, np.nan], people, p=chances)
    return Records(stage, arm, stratum, value + 0 * delay, delay)


def rows_of(records):
    return list(zip(*(column.tolist() for column in [*vars(records).values()][:5]), strict=True))


def even_plan(design, stage):
    return np.full((min(stage, len(design.stages)), len(design.strata), 1), 0.5)


def random_inputs(design, rng):
    """After stage 1. Half have delay curves that go flat, which ties the early stages."""
    strata, sizes = len(design.strata), np.array(design.stages, dtype=np.float64)
    chances = rng.dirichlet(np.full(design.horizon + 1, 2), (2, strata, 1))
    delay_cdf = np.cumsum(np.moveaxis(chances, -1, 0), axis=0)[:-1]
    if rng.random() < 0.5:
        delay_cdf[1:] = delay_cdf[1]
    means = rng.uniform(0.05, 0.95, (2, strata, 1))
    return PlanningInputs(
        shares=rng.dirichlet(np.full(strata, 3))[:, None],
        means=means,
        variances=means * (1 - means)
        if design.outcome.type == "binary"
        else rng.lognormal(size=means.shape),
        delay_cdf=delay_cdf,
        assigned=sizes[0] * rng.uniform(0.3, 0.7, (1, *means.shape)),
        sizes=sizes,
        held=np.zeros((strata, 1), dtype=bool),
        heterogeneity=np.array([0.01]),
    )
