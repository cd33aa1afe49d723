"""A trial that drops arms by plan and can gain one, with outcomes that leave nothing to luck."""

from collections import Counter

from tests.support.api import ok

STOPPING = {"spending": "obrien_fleming", "futility_from": 0.2, "drop_futile_arms": True}
DESIGN = {
    "arms": ["placebo", "low", "mid", "high"],
    "factors": {},
    "outcome": {"type": "continuous", "better": "higher"},
    "stages": [48, 48, 48, 48],
    "follow_up_stages": 1,
    "allocation": {"objective": "equal", "assignment": "blocks", "block_sizes": [4]},
    "analysis": {"planned_arms": 5, "stopping": STOPPING},
}
# At the first look "low" and "mid" are futile, and "high" is neither that nor proved.
EFFECTS = {"placebo": 0, "low": -0.4, "mid": -0.3, "high": 0.55, "new": 0.5}


def changing_trial(api, design=None, **settings):
    return api.trial(DESIGN | (design or {}), **({"stage_close": "manual"} | settings))


def fill(trial, count, *, shift=0, effects=EFFECTS):
    """Enrol people with an outcome at once: their arm's effect, and in turn 1 more and 1 less."""
    first = trial.state()["enrolled"] + 1
    on_arm = Counter()
    people = []
    outcomes = []
    for number in range(first, first + count):
        person = ok(trial.post("participants", id=f"P{number:03}"), 201)
        people.append(person)
        on_arm[person["arm"]] += 1
        value = shift + effects[person["arm"]] + (-1) ** on_arm[person["arm"]]
        outcomes.append(f"{person['id']},{value}")
    ok(trial.upload("\n".join(["participant,value", *outcomes])))
    return people


def amend(trial, name="1", dry_run=False, **terms):
    body = {"id": name, "reason": "As the protocol provides.", **terms}
    return trial.api.post(f"{trial.path}/amendments", json=body, params={"dry_run": dry_run})
