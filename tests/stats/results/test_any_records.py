"""Whatever the records, the documents hold finite numbers that rounding does not change."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from app.stats.methods.registry import method_for
from app.stats.rerandomization.run import run_rerandomization
from tests.stats.results.trials import interim_at, leaves, make_design, make_records, some_of
from tests.support.methods import run_report


@st.composite
def trials(draw):
    def pick(*choices):
        return draw(st.sampled_from(choices))

    binary, method = pick(True, False), pick("guarded", "published", "robust", "robust")
    allocation = {"method": method, "look_ahead": pick("full", "one_step")}
    allocation["assignment"] = pick("coin", "dbcd")
    allocation["objective"] = pick("power", "neyman", "equal", *["ethical", "failures"] * binary)
    robust, margin = {}, None
    if method == "robust":
        allocation |= {"look_ahead": "full", "assignment": pick("coin", "balanced")}
        allocation["objective"] = pick("power", "equal", *["failures"] * binary)
        variables = {"clinic": {"type": "site"}, "pain": {"type": "number"}}
        robust, margin = (
            {"arms": list(pick("ab", "abc", "abcde")), "baseline": pick({}, variables)},
            pick(None, 0.2),
        )
    if allocation["objective"] == "failures":
        allocation["max_variance"] = 2
    rule = {"spending": pick("obrien_fleming", "pocock")}
    rule |= pick({}, {"planned_information": 5}, {"planned_information": 1e100})
    design = make_design(
        outcome={"type": "binary" if binary else "continuous", "better": pick("lower", "higher")},
        factors=pick({}, {"site": ["a", "b", "c"]}),
        stages=pick([30], [2, 2, 2], [40, 40, 40]),
        follow_up_stages=pick(0, 2),
        allocation=allocation,
        analysis={
            "alpha": pick(0.05, 1e-9, 0.5),
            "estimator": pick("pooled", *["stage_adjusted"] * (method == "guarded")),
            "stopping": pick(rule, None),
            "margin": margin,
        },
        **robust,
    )
    delays = pick((1,), (0.5, 0.25), (0, 0.5, 0.5), (0.0,))
    records = make_records(design, effect=pick(0, 0.6, -1), delays=delays, seed=pick(*range(50)))
    if not binary:
        value = pick(records.value, np.round(records.value / 3), 0 * records.value + records.arm)
        records = replace(records, value=value * pick(1, 1e-140, 1e99) + pick(0, 0, 1e9))
    stopped_at = pick(None, *range(len(design.stages)))
    kept = (records.stage <= (9 if stopped_at is None else stopped_at + pick(0, 1))) & (
        records.stage != pick(0, 0, 1, 2)
    )
    return design, some_of(records, kept), stopped_at


def documents(design, records, stopped_at):
    looks, interims = [], []
    for stage in range(1, design.horizon + 1):
        interims.append(interim_at(design, records, stage, looks, stopped_at))
        looks += filter(None, [interims[-1].stopping])
    return [*interims, run_report(design, records, looks, stopped_at=stopped_at)]


@pytest.mark.slow
@given(trials())
def test_every_number_is_finite(trial):
    found = documents(*trial)
    found.append(run_rerandomization(method_for(trial[0]), *trial[:2], replicates=5, seed=1))
    assert all(math.isfinite(leaf) for leaf in leaves(found) if isinstance(leaf, float))


@pytest.mark.slow
@given(trials())
def test_the_order_of_adding_up_changes_no_word(trial):
    design, records, stopped_at = trial
    backwards = some_of(records, slice(None, None, -1))
    expected = leaves(documents(design, records, stopped_at))
    scale = np.nanmax(np.abs(records.value), initial=1)
    found = leaves(documents(design, backwards, stopped_at))
    for one, other in zip(found, expected, strict=True):
        is_number = isinstance(other, float)
        assert one == (pytest.approx(other, rel=1e-6, abs=1e-9 * scale) if is_number else other)


def test_the_scale_of_the_outcome_changes_no_p_value():
    design = make_design(factors={"sex": ["F", "M"]}, analysis={"stopping": {"spending": "pocock"}})
    records = make_records(design, effect=0.1)

    def p_values(value):
        report = documents(design, replace(records, value=value), None)[-1]
        tests = report.checks.drift, report.checks.outcome_depends_on_delay, report.heterogeneity
        return [test.p_value for test in (*report.effects, *tests)]

    for value in (records.value + 1e9, records.value * 1e90, records.value * 1e-90):
        assert p_values(value) == pytest.approx(p_values(records.value), rel=1e-4)
