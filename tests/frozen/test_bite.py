"""A slight change to a released method does not get past the frozen bundles."""

from dataclasses import replace

import pytest

from app.stats.methods import guarded_v1, published_v1
from tests.frozen.inside import verify_bundle
from tests.frozen.release import HERE, Release

RELEASE = Release(HERE / "641e866")


def verdict(name):
    return verify_bundle(RELEASE.read(f"bundles/{name}.json.gz")).difference


@pytest.mark.parametrize(
    ("folder", "needed", "bundle"),
    [
        (published_v1, 9, "published-thresholds"),
        (published_v1, 3, "published-thresholds"),
        (published_v1, 1, "published-thresholds"),
        (guarded_v1, 4, "guarded-thresholds"),
        (guarded_v1, 2, "guarded-thresholds"),
    ],
)
def test_another_threshold_is_noticed(monkeypatch, folder, needed, bundle):
    assert verdict(bundle) is None
    changed = replace(folder.METHOD, rules=replace(folder.METHOD.rules, outcomes_needed=needed))
    monkeypatch.setattr(folder, "METHOD", changed)
    assert "the interim differs" in verdict(bundle)


@pytest.mark.parametrize(
    ("constant", "value", "bundle"),
    [
        ("methods.guarded_v1.planning._LOG_VARIANCE_NOISE", 3.9, "one-step"),
        ("methods.guarded_v1.analysis._PER_SQUARED_LEAN", 0.21, "crossing"),
        ("methods.guarded_v1.analysis._PER_VARIANCE_OF_LEANS", 0.55, "leaning"),
        ("methods.two_arm.planning.power._STEADY_SLACK", 1.011, "steadied"),
        ("methods.shared.score_tests.CHECK_LEVEL", 0.05, "borderline"),
        ("stopping.rule.OUTCOMES_FOR_A_LOOK", 9, "look-threshold"),
    ],
)
def test_another_constant_is_noticed(monkeypatch, constant, value, bundle):
    assert verdict(bundle) is None
    monkeypatch.setattr(f"app.stats.{constant}", value)
    assert "differs from the recomputed one" in verdict(bundle)
