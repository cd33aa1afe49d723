import copy
import json
import random

import pytest

from app.stats.core import tally
from app.stats.methods.two_arm.planning import interim
from tests.support.api import BINARY, ok
from tests.support.bundles import finished, first, rehash, verify_bundle
from tests.support.process import lagwise

DESIGNS = {
    "default": {},
    "published with dbcd": {"allocation": {"method": "published", "assignment": "dbcd"}},
    "failures": {"outcome": BINARY, "allocation": {"objective": "failures", "max_variance": 1.4}},
    "stopping": {"analysis": {"estimator": "stage_adjusted", "stopping": {"spending": "pocock"}}},
}


@pytest.fixture(scope="module")
def original(shared_api):
    return finished(shared_api("sqlite"))


@pytest.fixture
def bundle(original):
    return copy.deepcopy(original)


def places(node, place=()):
    yield place
    if isinstance(node, dict | list):
        for step in node if isinstance(node, dict) else range(len(node)):
            yield from places(node[step], (*place, step))


def parent_of(node, place):
    for step in place[:-1]:
        node = node[step]
    return node


def changed(value):
    if isinstance(value, str):
        return value[:-1] + ("0" if value[-1:] != "0" else "1")
    if isinstance(value, bool):
        return not value
    return value * 1.000001 + 1e-9 if isinstance(value, int | float) else "x"


@pytest.mark.slow
@pytest.mark.any_database
@pytest.mark.parametrize("design", DESIGNS)
def test_a_finished_trial_verifies_on_a_processor_that_rounds_otherwise(api, design, monkeypatch):
    bundle = finished(api, DESIGNS[design])
    found = verify_bundle(bundle)
    assert (found.holds, found.assignments, found.on_trust, found.interims) == (True, 31, 1, 2)
    for module in (interim, tally):
        monkeypatch.setattr(
            module, "safe_divide", lambda a, b, f=module.safe_divide: f(a, b) * (1 - 4e-16)
        )
    assert verify_bundle(bundle).difference is None


def test_the_order_of_json_fields_does_not_matter(sqlite_api):
    trial = sqlite_api.trial({"factors": {"sex": ["F", "M"], "age": ["young", "old"]}})
    ok(trial.post("participants", id="Zoë", covariates={"sex": "F", "age": "old"}), 201)
    ok(trial.close(1), 201)
    trial.complete()
    assert verify_bundle(json.loads(json.dumps(ok(trial.get("bundle")), sort_keys=True))).holds


@pytest.mark.slow
@pytest.mark.parametrize("harm", ["change", "drop"])
def test_changing_or_dropping_anything_fails(bundle, harm):
    every = [place for place in places(bundle) if place]
    shallow = [place for place in every if len(place) == 1 or place[0] == "later_seeds"]
    for place in shallow + random.Random(harm).sample(every, 120):
        parent = parent_of(bundle, place)
        kept = copy.copy(parent)
        if harm == "drop":
            del parent[place[-1]]
        else:
            parent[place[-1]] = changed(parent[place[-1]])
        assert not verify_bundle(bundle).holds, place
        parent.clear()
        parent.update(kept) if isinstance(parent, dict) else parent.extend(kept)
    assert verify_bundle(bundle).holds


def test_swapping_cutting_or_adding_fails(bundle):
    trail = bundle["trail"]
    swapped = [*trail[:3], trail[4], trail[3], *trail[5:]]
    assert verify_bundle(bundle | {"trail": swapped}).difference.startswith("Entry 4 ")
    seeds = {"seed": bundle["later_seeds"][0], "later_seeds": [bundle["seed"]]}
    cut = {"trail": trail[:20], "head": trail[19]["hash"], "later_seeds": []}
    for change in (
        seeds,
        cut,
        {"trail": trail[:-1]},
        {"note": 1},
        {"seed": bundle["seed"].upper()},
    ):
        assert not verify_bundle(bundle | change).holds
    assert not any(verify_bundle(other).holds for other in (None, [], "x", {}))


def other_arm(new):
    new["arm"] = {"zinc": "placebo", "placebo": "zinc"}[new["arm"]]


@pytest.mark.parametrize(
    ("action", "forge", "named"),
    [
        ("participant-enrolled", other_arm, "another arm"),
        ("participant-enrolled", lambda new: new.update(random_number=0.5), "another number"),
        ("participant-enrolled", lambda new: new.update(probability=0.501), "the probability"),
        ("participant-enrolled", lambda new: new.update(origin="imported"), "no part of an import"),
        ("participant-enrolled", lambda new: new.update(origin="recovered"), "without a restore"),
        ("outcome-recorded", lambda new: new.update(value=99.0), "the interim differs"),
        ("outcome-recorded", lambda new: new.update(delay=1), "its new delay"),
        ("outcome-corrected", lambda new: new.update(value=99.0), "the interim differs"),
        (
            "stage-closed",
            lambda new: new.update(next_probabilities=[0.3, 0.3]),
            "next probabilities",
        ),
        ("participant-unblinded", other_arm, "its new arm"),
        (
            "trial-completed",
            lambda new: new["report"]["effects"][0].update(se=0.01),
            "effects[0].se",
        ),
        ("trial-created", lambda new: new["protocol"]["design"].update(stages=[9]), "the design"),
    ],
)
def test_a_forgery_with_fresh_hashes_is_caught_by_recomputing(bundle, action, forge, named):
    forge(first(bundle, action)["new"])
    rehash(bundle)
    assert named in verify_bundle(bundle).difference


def test_only_a_filed_hash_catches_a_rewritten_name(bundle):
    filed = [bundle["trail"][0]["previous"], bundle["head"].upper()]
    assert verify_bundle(bundle, filed).filed_hashes == 2
    bundle["trail"][-1]["actor"]["name"] = "someone else"
    rehash(bundle)
    assert verify_bundle(bundle).holds
    assert "filed hash" in verify_bundle(bundle, filed).difference


def test_the_command_needs_no_server_and_exits_with_the_verdict(bundle, tmp_path):
    file = tmp_path / "bundle.json"
    file.write_text(json.dumps(bundle))
    good = lagwise("verify", file, "--hash", bundle["head"], cwd=tmp_path)
    assert (good.returncode, good.stdout.splitlines()[0]) == (0, "Verified.")
    other_arm(first(bundle, "participant-enrolled")["new"])
    file.write_text(json.dumps(bundle))
    bad = lagwise("verify", file, cwd=tmp_path)
    assert bad.returncode == 1
    assert "Entry 2 (participant-enrolled)" in bad.stdout
    file.write_text(json.dumps(bundle)[:500])
    assert lagwise("verify", file, cwd=tmp_path).returncode == 1
    assert list(tmp_path.iterdir()) == [file]


@pytest.mark.parametrize("at_once", [7, 5_000])
@pytest.mark.parametrize("rule", ["dbcd", "balanced", "minimization", "blocks"])
def test_a_forged_chance_is_found_at_its_own_entry_under_any_rule(
    sqlite_api, monkeypatch, rule, at_once
):
    monkeypatch.setattr("app.features.audit.verify.MOST_WAITING", at_once)
    trial = sqlite_api.trial({"allocation": {"assignment": rule, "objective": "equal"}})
    trial.fill(24, outcomes=0)
    trial.complete()
    honest = ok(trial.get("bundle"))
    assert verify_bundle(honest).holds
    for at in 1, 13, 25:
        forged = copy.deepcopy(honest)
        forged["trail"][at]["new"]["probability"] += 1e-5 * (-1) ** (at == 13)
        rehash(forged)
        assert verify_bundle(forged).difference == (
            f"Entry {at + 1} (participant-enrolled): the probability differs from the recomputed "
            "one."
        )
