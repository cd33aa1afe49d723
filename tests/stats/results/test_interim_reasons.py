from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

from tests.stats.results.trials import interim_at, make_design, make_records
from tests.support.methods import run_report

BINARY = {"type": "binary", "better": "higher"}
KEEP_POWER = {"objective": "failures", "keep_power": {"effect": 0.25, "power": 0.8}}


def reason(design, records, stage=1):
    return interim_at(design, records, stage).strata[0].reason


@pytest.mark.parametrize(("arm", "name"), [(0, "usual"), (1, "new")])
def test_the_arm_that_varies_more_is_named(arm, name):
    design = make_design()
    records = make_records(design)
    records = replace(records, value=records.value * np.where(records.arm == arm, 30, 1))
    found = reason(design, records)
    assert found.startswith(f"Outcomes on {name} vary") and "times as much" in found
    assert found.endswith(
        f"so {name} gets more people (90%). That is the most that the design allows."
    )


def test_the_slow_arm_is_filled_first():
    design = make_design(stages=[1_000] * 4, allocation={"method": "published"})
    records = make_records(design, delays=(0.2, 0.8))
    found = reason(design, replace(records, delay=records.delay * records.arm), 2)
    assert "so new gets more" in found
    assert "slower to come" in found


@pytest.mark.parametrize("allocation", [{"objective": "ethical"}, KEEP_POWER])
@pytest.mark.parametrize(("better", "name"), [("higher", "new"), ("lower", "usual")])
def test_the_arm_that_does_better_is_named(allocation, better, name):
    design = make_design(outcome=BINARY | {"better": better}, allocation=allocation)
    found = reason(design, make_records(design, effect=0.3), 2)
    assert f"so {name} gets more" in found
    assert f"of the outcomes on {name} are good" in found


@pytest.mark.parametrize(
    ("changes", "stage", "words"),
    [
        ({"stages": [4, 100]}, 1, "stays at 1:1 until"),
        ({"allocation": {"objective": "equal"}}, 1, "1:1 throughout"),
        ({}, 4, "Nobody is left"),
    ],
)
def test_a_stratum_that_does_not_adapt_says_why(changes, stage, words):
    design = make_design(**changes)
    assert words in reason(design, make_records(design), stage)


def test_the_projection_foresees_the_final_standard_error():
    design = make_design(stages=[2_000] * 4, factors={"sex": ["F", "M"]})
    records = make_records(design, effect=0.05, delays=(0.6, 0.2))
    records = replace(records, value=records.value + records.arm * (2 * records.stratum - 1))
    interim = interim_at(design, records, 2)
    projected = interim.projected
    final_se = run_report(design, records).effects[0].se
    assert projected.equal_allocation_se == pytest.approx(final_se, rel=0.02)
    assert (projected.effect, projected.effect_source) == (interim.effects[0].estimate, "estimate")


def test_power_is_for_the_effect_that_the_design_names():
    design = make_design(outcome=BINARY, allocation=KEEP_POWER)
    projected = interim_at(design, make_records(design, effect=0.3), 2).projected
    assert (projected.effect, projected.effect_source) == (0.25, "keep_power")
    assert projected.power == pytest.approx(norm.cdf(0.25 / projected.se - 1.959964))
    assert projected.power < projected.equal_allocation_power
