"""The kits of an arm that joins a blinded trial."""

import pytest

from tests.support.api import ok, refused
from tests.support.changing_arms import amend
from tests.support.kits import kit_list, kit_trial, kits_of

pytestmark = pytest.mark.any_database


def test_nobody_is_enrolled_until_the_new_arm_has_kits(api):
    design = {"analysis": {"planned_arms": 3}, "allocation": {"objective": "equal"}}
    trial = kit_trial(api, design=design, sites=["north"], blinded=True)
    coordinator = trial.seen_by("coordinator")
    earlier = ok(coordinator.enrol("A", site="north"), 201)
    ok(amend(trial, add_arm="iron"), 201)

    assert "iron" not in str(refused(coordinator.enrol("B", site="north"), 409, "no-kit"))
    [north] = ok(trial.get("stock"))["sites"]
    assert (north["can_enrol"], north["arms"]["iron"]["low"]) == (False, True)
    # Everyone knows that someone from before it joined is not on the new arm.
    replacement = {"participant": "A", "kit": earlier["kit"], "reason": "Dropped in the sink."}
    ok(coordinator.post("kits/replacements", **replacement), 201)

    alone = ok(trial.post("kits", kits=kit_list(2, arms=["iron"], first=100)), 201)
    assert "all of one arm" in alone["notices"][0]
    mixed = kit_list(2, arms=["placebo", "zinc", "iron"], first=200)
    assert ok(trial.post("kits", kits=mixed), 201)["notices"] == []
    later = ok(coordinator.enrol("B", site="north"), 201)
    assert kits_of(trial)[later["kit"]]["arm"] == trial.person("B")["arm"]
    trial.verifies()
