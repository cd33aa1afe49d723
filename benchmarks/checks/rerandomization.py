"""The type I error of the re-randomization test, beside that of the planned test."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from app.stats.core.records import Records
from app.stats.core.tally import tally_records
from app.stats.design.design import Design
from app.stats.methods.registry import method_for
from app.stats.rerandomization.run import run_rerandomization
from app.stats.stopping.looks import next_looks
from benchmarks.checks.trials import SEED, case
from benchmarks.null_trial import draw_people, randomize
from benchmarks.targets import Figure, Row


def rerandomization(scale: float) -> Iterator[Row]:
    published = {"allocation": {"method": "published"}}
    cases: dict[str, tuple[str, dict[str, Any]]] = {
        "sex": ("sex", {}),
        "equal-drift, published": ("equal-drift", published),
        "binary-drift, published, dbcd": (
            "binary-drift",
            {"allocation": {"method": "published", "assignment": "dbcd"}},
        ),
        "equal-drift, published, pocock": (
            "equal-drift",
            published | {"analysis": {"stopping": {"spending": "pocock"}}},
        ),
    }
    rng, trials = np.random.default_rng(SEED), int(8_000 * scale)
    most = 0.05 + 3 * Figure.share(0.05, trials).se
    for label, (name, changes) in cases.items():
        design, population = case(name, **changes)
        counts = np.zeros(2)
        for _ in range(trials):
            people = draw_people(rng, design, population)
            records = randomize(design, people, rng.random(design.size))
            planned = final_p_value(design, records)
            replayed = run_rerandomization(
                method_for(design), design, records, 39, int(rng.integers(2**53))
            ).p_value
            counts += [p_value is not None and p_value <= 0.05 for p_value in (replayed, planned)]
        replayed_rate, planned_rate = counts / trials
        figures = {
            "re-randomization": Figure.share(replayed_rate, trials, high=most),
            "planned test": Figure.share(planned_rate, trials),
        }
        yield label, figures


def final_p_value(design: Design, records: Records) -> float | None:
    tallies = (tally_records(design, records, stage) for stage in range(1, design.horizon))
    looks = (
        next_looks(method_for(design).analyse, design, tallies) if design.analysis.stopping else []
    )
    return method_for(design).report(design, records, looks).effects[0].p_value
