"""The code that is simulated is the code that runs the trial."""

from dataclasses import asdict

import numpy as np
import pytest

from app.common import examples
from app.stats.core.tally import tally_records
from app.stats.design.design import Design
from app.stats.design.scenario import Scenario
from app.stats.methods.registry import method_for
from app.trial.draw import random_number
from tests.stats.results.trials import leaves
from tests.support.api import BINARY, ok
from tests.support.plain_trial import plain_trial

SEED = "5e" * 32
RATES = {"usual_care": 0.55, "cash": 0.8}
BINARY_SCENARIO = {
    "strata": [
        stratum
        | {"arms": {n: {"mean": RATES[n], "delay": a["delay"]} for n, a in stratum["arms"].items()}}
        for stratum in examples.SCENARIO["strata"]
    ]
}
FAILURES = {"outcome": BINARY, "allocation": {"objective": "failures", "max_variance": 1.3}}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "scenario"),
    [
        (
            {"allocation": {}, "analysis": {"stopping": {"spending": "obrien_fleming"}}},
            examples.SCENARIO,
        ),
        ({"analysis": {"stopping": {"spending": "pocock"}}}, examples.SCENARIO),
        ({"allocation": {"method": "published", "assignment": "dbcd"}}, examples.SCENARIO),
        (FAILURES, BINARY_SCENARIO),
    ],
    ids=["guarded with stopping", "robust with stopping", "published with dbcd", "failures"],
)
def test_a_simulated_trial_fed_through_the_api_gives_the_same_numbers(
    api, monkeypatch, change, scenario
):
    raw = examples.DESIGN | {"stages": [50, 30, 20], "follow_up_stages": 1} | change
    design = Design.checked(raw)
    simulated = plain_trial(
        design,
        Scenario.checked(scenario),
        np.random.default_rng(3),
        lambda n: random_number(SEED, n),
    )
    monkeypatch.setattr("app.storage.ledger.creation.new_seed", lambda: SEED)
    trial, people = api.trial(raw), list(enumerate(simulated.participants))
    for stage in range(1, design.horizon + 1):
        for number, person in people:
            if person.stage == stage:
                assert ok(trial.enrol(str(number), **person.covariates), 201)["arm"] == person.arm
            if person.value is not None and person.stage + person.delay == stage:
                ok(trial.outcome(str(number), person.value), 201)
        ok(trial.close(stage), 201)
    ok(trial.post("complete"))

    interims, report = trial.every("interims"), ok(trial.get("report"))
    live = [[s["probabilities"]["cash"] for s in interim["strata"]] for interim in interims[:2]]
    assert live == pytest.approx(simulated.used[1:, 1, :, 0], abs=1e-9)
    assert np.any(simulated.used != 0.5)
    effect = (
        method_for(design)
        .analyse(design, tally_records(design, simulated.records, design.horizon))
        .overall()
    )
    assert report["effects"][0]["se"] == pytest.approx(effect.se.item())

    body = {"design": raw, "records": [asdict(person) for _, person in people]}
    for interim in interims:
        analysed = ok(api.post("/v1/analyses/interim", json=body | {"stage": interim["stage"]}))
        assert leaves({name: interim[name] for name in analysed}) == pytest.approx(leaves(analysed))
    final = ok(api.post("/v1/analyses/final", json=body))
    for name in "effects", "strata":
        assert leaves(report[name]) == pytest.approx(leaves(final[name]))
