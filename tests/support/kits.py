"""A trial with kits."""

import random

from tests.support.api import ok

ARMS = ["placebo", "zinc"]


def kit_list(count, site="north", arms=ARMS, first=0, **more):
    """So many of each arm, with codes that tell nothing."""
    codes = random.Random(first).sample(range(first, first + count * len(arms)), count * len(arms))
    return [
        {"code": f"K{code:04}", "arm": arms[at % len(arms)], "site": site, **more}
        for at, code in enumerate(codes)
    ]


def kit_trial(api, count=10, design=None, **settings):
    trial = api.trial(design, **{"kits": True, "sites": ["north", "south"], **settings})
    if count:
        arms = (design or {}).get("arms", ARMS)
        ok(trial.post("kits", kits=kit_list(count, arms=arms)), 201)
    return trial


def kits_of(trial):
    return {kit["code"]: kit for kit in trial.every("kits")}
