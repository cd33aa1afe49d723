"""Finished trials' bundles, and what a forger who knows the format would do to one."""

from app.features.audit.verify import recompute_bundle
from app.trial.trail.chain import canonical, digest
from tests.support.api import ok
from tests.support.eventful import eventful_trial


def finished(api, design=None):
    trial = eventful_trial(api, design)
    trial.complete()
    ok(trial.outcome("S2", 1), 201)
    return ok(trial.get("bundle"))


def first(bundle, action):
    return next(entry for entry in bundle["trail"] if entry["action"] == action)


def rehash(bundle):
    previous = bundle["trail"][0]["previous"]
    for number, entry in enumerate(bundle["trail"], 1):
        del entry["hash"]
        entry.update(number=number, previous=previous)
        entry["hash"] = bundle["head"] = previous = digest(canonical(entry))


def verify_bundle(bundle, filed=()):
    return recompute_bundle(bundle, filed)[0]
