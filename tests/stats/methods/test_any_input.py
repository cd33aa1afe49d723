"""What holds for every design and all records. A numpy warning fails a test by itself."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.stats.core.records import Records
from app.stats.core.tally import Tally, tally_records
from app.stats.methods.registry import method_for
from app.stats.methods.two_arm.planning.interim import plan_interim, project
from tests.stats.methods.strategies import design_of, designs, even_plan, random_records, seeds

pytestmark = pytest.mark.slow

_AWKWARD = [0.0, 1.0, 0.1, -1e100, 1e100, 5e-324, 1e-160, 1e9, 1e9 + 1]


def numbers(design, tally):
    """Everything that the method says of a tally, each array ending in the batch."""
    used = np.repeat(even_plan(design, tally.stage), tally.enrolled.shape[-1], axis=-1)
    interim, final = (
        plan_interim(method_for(design).rules, design, tally, used),
        method_for(design).analyse(design, tally),
    )
    projection = project(design, interim)
    assert not interim.plan.unsolved.any()
    found = [interim.plan.probabilities, interim.delay_cdf, projection.planned, projection.equal]
    for effect in (final.overall(), final.by_stratum()):
        found += [effect.estimate, effect.se, effect.p_value(), *effect.interval(0.05)]
    return found


def assert_sound(design, records):
    floor = design.allocation.min_probability
    for stage in range(1, design.horizon + 1):
        plan, *others = numbers(design, tally_records(design, records, stage))
        assert ((floor <= plan) & (plan <= 1 - floor)).all()
        assert all(np.isfinite(array).all() for array in others)


@settings(max_examples=100)
@given(designs(), st.data())
def test_a_few_awkward_records(design, data):
    row = st.tuples(
        st.integers(1, len(design.stages)),
        st.integers(0, 1),
        st.integers(0, len(design.strata) - 1),
        st.sampled_from(_AWKWARD[: 2 if design.outcome.type == "binary" else None]),
        st.sampled_from([0, 0, 1, 3, None]),
    )
    groups = data.draw(st.lists(st.tuples(row, st.sampled_from([1, 3, 40])), max_size=12))
    assert_sound(design, Records.from_rows([row for row, times in groups for _ in range(times)]))


@settings(max_examples=100)
@given(designs(), seeds, st.sampled_from([1, 1e-160, 1e97]))
def test_stages_that_are_empty_short_or_overrun(design, rng, scale):
    sizes = [int(size * rng.choice([0, 0.5, 1, 1, 3])) for size in design.stages]
    records = random_records(design, rng, sizes=sizes)
    assert_sound(
        design,
        replace(records, value=records.value * (1 if design.outcome.type == "binary" else scale)),
    )


@given(designs(), seeds, st.data())
def test_a_trial_gets_the_same_numbers_alone_as_in_a_batch(design, rng, data):
    stage = data.draw(st.integers(1, design.horizon))
    tallies = [tally_records(design, random_records(design, rng), stage) for _ in range(5)]
    parts = "enrolled", "observed", "sums", "squares", "arrivals"
    batch = Tally(*(np.concatenate([getattr(t, part) for t in tallies], -1) for part in parts))
    together = numbers(design, batch)
    for position, tally in enumerate(tallies):
        for alone, batched in zip(numbers(design, tally), together, strict=True):
            np.testing.assert_allclose(alone[..., 0], batched[..., position], 1e-7, 1e-9)


@pytest.mark.parametrize(
    ("method", "treated", "control", "adapts"),
    [
        ("published", [0, 99], [1], False),
        ("published", [0, 99], [1, 2], True),
        ("published", [5, 5], [1, 1], False),
        ("guarded", [0, 99, 200] * 9, [1, 2], False),
        ("guarded", [0, 99, 200] * 9, [1, 2, 3] * 9, True),
        ("guarded", [1, 2, 3.5] * 9, [1, 2, 3] * 9, False),
    ],
)
def test_when_a_stratum_leaves_one_to_one(method, treated, control, adapts):
    design = design_of(method=method, objective="neyman")
    rows = [(1, arm, 0, v, 0) for arm, values in enumerate((control, treated)) for v in values]
    tally = tally_records(design, Records.from_rows(rows), 1)
    plan = plan_interim(
        method_for(design).rules, design, tally, even_plan(design, 1)
    ).plan.probabilities
    assert (plan != 0.5).any() == adapts
