"""A trial goes on as it began, whatever a later release adds or forbids."""

import json
import sys

import pytest

from app.common.errors import Mistake
from app.stats import methods
from app.stats.design.choices import METHOD_VERSIONS
from app.stats.design.design import AMENDED, Design
from app.trial import state
from app.trial.protocol import Protocol
from app.trial.stored_protocol import read_stored_protocol
from tests.support.api import BINARY, invalid, ok, protocol
from tests.support.bundles import verify_bundle
from tests.support.outcome_types import RANKIN, SURVIVAL

SECOND_VERSION = """
from dataclasses import replace
from app.stats.methods import guarded_v1

FIRST = guarded_v1.METHOD
METHOD = replace(FIRST, version=2, rules=replace(FIRST.rules, outcomes_needed=1000))
"""


@pytest.fixture
def release_version_2(monkeypatch, tmp_path):
    """One folder and one line."""

    def release():
        (tmp_path / "guarded_v2").mkdir()
        (tmp_path / "guarded_v2" / "__init__.py").write_text(SECOND_VERSION)
        monkeypatch.setattr(methods, "__path__", [*methods.__path__, str(tmp_path)])
        monkeypatch.setitem(METHOD_VERSIONS, "guarded", 2)

    yield release
    sys.modules.pop("app.stats.methods.guarded_v2", None)


@pytest.mark.slow
@pytest.mark.any_database
def test_a_running_trial_keeps_its_version_and_a_new_one_gets_the_latest(api, release_version_2):
    old = api.trial({"stages": [50, 50, 50]})
    old.fill(51)
    release_version_2()
    new, other = (
        api.trial({"stages": [100, 50]}),
        api.trial({"allocation": {"method": "published"}}),
    )
    old.fill(50)
    new.fill(101)
    assert [trial.state()["method_version"] for trial in (old, new, other)] == [1, 2, 1]

    for trial, version in (old, 1), (new, 2):
        interim = trial.every("interims")[-1]
        held = [note["code"] for stratum in interim["strata"] for note in stratum["notes"]]
        assert (interim["method_version"], held) == (version, ["thin-stratum"] * 2 * (version - 1))
        trial.complete()
        assert ok(trial.get("report"))["method_version"] == version
        assert verify_bundle(ok(trial.get("bundle"))).difference is None


@pytest.mark.slow
@pytest.mark.any_database
def test_a_stricter_rule_for_input_locks_no_trial_out(api, monkeypatch):
    trial = api.trial()
    trial.fill(21)
    forbidden = classmethod(lambda *_: [Mistake(("stages",), "No longer allowed.")])
    monkeypatch.setattr(Design, "conflicts", forbidden)
    state._parsed.cache_clear()
    invalid(api.post("/v1/trials", json=protocol()), "design.stages")

    trial.fill(20)
    trial.complete()
    assert trial.verifies()["interims"] == 2
    assert "<svg" in trial.get("report.html").text


def test_the_stored_format_keeps_every_field_that_a_request_can_give():
    stopping = {"spending": "pocock", "planned_information": 9.0, "futility_effect": 0.1}
    keeping = {"objective": "failures", "keep_power": {"effect": 0.2, "power": 0.9}}
    designs = [
        {"outcome": {"type": "continuous", "min": 0, "max": 9}, "analysis": {"stopping": stopping}},
        {"outcome": BINARY, "allocation": keeping},
        {"outcome": BINARY, "allocation": {"objective": "failures", "max_variance": 2}},
        {
            "baseline": {"age": {"levels": ["young", "old"]}, "pain": {"type": "number"}},
            "allocation": {
                "objective": "fixed",
                "ratio": {"placebo": 1, "zinc": 2},
                "assignment": "blocks",
            },
            "analysis": {"margin": 1},
        },
        {"allocation": {"objective": "equal", "assignment": "minimization"}},
        {"outcome": {"type": "binary", "counts_after_days": 90}},
        {"outcome": RANKIN},
        {
            "outcome": RANKIN | {"if_missing": "6", "readouts": {"day_7": {"due_after_days": 7}}},
            "secondary": {"bleed": {"type": "binary", "if_missing": 0, "safety": True}},
        },
        {
            "outcome": SURVIVAL | {"horizon_days": 9, "planned_events": 9, "contact_every_days": 9},
            "analysis": {"stopping": {"spending": "haybittle_peto"}},
        },
        {
            "arms": ["placebo", "zinc", "iron"],
            "added_after": {"iron": 1},
            "analysis": {
                "planned_arms": 4,
                "stopping": {"spending": "pocock", "drop_futile_arms": True},
            },
        },
        {
            "arms": ["placebo", "zinc", "iron"],
            "arm_labels": {"zinc": "Zinc"},
            "dropped_after": {"iron": 1},
            "outcome": {"type": "continuous", "name": "Pain", "unit": "mm", "due_after_days": 7},
        },
    ]
    ends = [f"203{year}-01-01T00:00:00.5Z" for year in range(3)]
    named = set()
    for design in designs:
        given = Protocol.checked(
            protocol(design, stage_close="calendar", stage_ends=ends, recruitment_per_month=2)
            | {"kits": True, "id_format": "A-9", "eligibility": {"consent": "It was given"}},
            AMENDED,
        )
        text = given.model_dump_json()
        read = read_stored_protocol(json.loads(text, object_hook=lambda x: named.update(x) or x))
        assert (read.model_dump_json(), list(read.design.strata)) == (
            text,
            list(given.design.strata),
        )
    schema = Protocol.model_json_schema()
    assert {name for x in (schema, *schema["$defs"].values()) for name in x["properties"]} <= named
