"""Small trials that the tests of results share."""

from math import fsum

import numpy as np

from app.stats.core.records import Records
from app.stats.design.design import Design
from app.stats.methods.interface import unadapted_plan
from app.stats.methods.registry import method_for
from tests.support.methods import run_report


def make_design(**changes):
    plain = {
        "arms": ["usual", "new"],
        "outcome": {"type": "continuous", "better": "higher"},
        "stages": [100] * 4,
    }
    return Design.checked(plain | changes)


def make_records(design, *, effect=0.0, drift=0.0, delays=(0.6, 0.3, 0.1), seed=1):
    """Equal shares, with an SD of 1 or a control rate of 0.4. `effect` is every treatment's, and
    may be given stage by stage. Each baseline variable adds a quarter of its value."""
    rng = np.random.default_rng(seed)
    stage = np.repeat(np.arange(1, len(design.stages) + 1), design.stages)
    arm = rng.integers(len(design.arms), size=design.size)
    stratum = rng.integers(len(design.strata), size=design.size)
    mean = np.broadcast_to(effect, len(design.stages))[stage - 1] * (arm > 0) + drift * (stage - 1)
    counts = design.variables.level_counts(sites=5)
    baseline = [rng.integers(n, size=len(arm)) if n else rng.normal(size=len(arm)) for n in counts]
    mean = mean + sum(baseline) / 4 * (design.outcome.type != "binary")
    value = (
        1.0 * (rng.random(design.size) < 0.4 + mean)
        if design.outcome.type == "binary"
        else rng.normal(mean)
    )
    delay = rng.choice([*range(len(delays)), np.nan], design.size, p=[*delays, 1 - fsum(delays)])
    return Records(
        stage, arm, stratum, value + 0 * delay, delay, np.array(baseline, float) if counts else None
    )


def counted_records(*cells):
    """From (arm, stratum, ones, zeros, missing), all in stage 1 with no delay."""
    return Records.from_rows(
        [
            (1, arm, stratum, value, None if value is None else 0)
            for arm, stratum, *counts in cells
            for value, count in zip((1, 0, None), counts, strict=True)
            for _ in range(count)
        ]
    )


def up_to(records, stage):
    return some_of(records, records.stage <= stage)


def some_of(records, which):
    return records.only(which)


def interim_at(design, records, stage, looks=(), stopped_at=None):
    used = unadapted_plan(design, 1)[:stage]
    found = method_for(design).interim(design, records, stage, used, looks, stopped_at=stopped_at)
    return found.interim


def live_looks(design, records, stages):
    looks = []
    for stage in range(1, stages + 1):
        looks.append(interim_at(design, records, stage, looks).stopping)
    return looks


def live_report(design, records, stopped_at=None):
    if stopped_at is not None:
        records = up_to(records, stopped_at)
    looks = live_looks(design, records, design.horizon if stopped_at is None else stopped_at)
    return run_report(design, records, looks, stopped_at=stopped_at)


def codes(document):
    return [note.code for note in document.notes]


def leaves(document):
    """Every number and text in a document, in order."""
    if hasattr(document, "model_dump"):
        return leaves(document.model_dump())
    if isinstance(document, dict):
        return leaves(list(document.values()))
    if isinstance(document, list):
        return [leaf for part in document for leaf in leaves(part)]
    return [document]
