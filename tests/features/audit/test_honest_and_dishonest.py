"""Honest trials that could not be verified, and dishonest ones that could."""

import json
from contextlib import closing

import pytest
from sqlalchemy import update

from app.storage.db.engine import Database
from app.storage.db.tables import interims
from app.trial import interim_inputs
from tests.support.api import ok
from tests.support.bundles import first, rehash, verify_bundle

UNLOCK = {
    "sqlite": "DROP TRIGGER interims_is_fixed",
    "postgresql": "DROP TRIGGER interims_is_fixed ON interims",
}


@pytest.mark.parametrize("method", ["published", "guarded"])
def test_stages_that_close_after_a_stop_verify(api, method):
    design = {"stages": [4] * 4, "allocation": {"method": method}}
    trial = api.trial(design, stage_close="manual")
    trial.fill(3)
    ok(trial.post("stop", reason="The money ran out."))
    for stage in (1, 2, 3, 4):
        ok(trial.close(stage), 201)
        assert trial.verifies()["interims"] == stage


def test_names_that_differ_in_a_last_digit_are_not_taken_for_each_other(sqlite_api):
    trial = sqlite_api.trial({"arms": ["Drug 0.1 mg", "Drug 0.2 mg"]})
    trial.fill(12)
    trial.complete()
    bundle = ok(trial.get("bundle"))
    bundle["report"] = first(bundle, "trial-completed")["new"]["report"]
    effect = bundle["report"]["effects"][0]
    effect["arm"], effect["versus"] = effect["versus"], effect["arm"]
    rehash(bundle)
    assert "effects[0].arm" in verify_bundle(bundle).difference


def one_more_outcome(inputs):
    observed = inputs["by_delay"]["observed"]
    (observed["values"] if isinstance(observed, dict) else observed[0][0][0])[0] += 1
    return json.dumps(inputs)


HARMS = {
    "blank": lambda _: "",
    "empty": lambda _: "{}",
    "null": lambda _: "null",
    "a part gone": lambda inputs: json.dumps({**inputs, "tally": {}}),
    "another origin": lambda inputs: json.dumps({**inputs, "origin": 0.25}),
    "one more outcome": one_more_outcome,
}


@pytest.mark.slow
@pytest.mark.parametrize("written_out", [0, 10**6])
def test_an_interim_s_stored_inputs_are_verified(
    own_api, database_url, kind, written_out, monkeypatch
):
    trial = own_api(database_url).trial()
    trial.fill(20)
    monkeypatch.setattr(interim_inputs, "_MOST_CELLS_WRITTEN_OUT", written_out)
    ok(trial.close(1), 201)
    sent = ok(trial.get("interims/1/inputs"))
    assert sent["by_delay"]["observed"] == [sent["tally"]["observed"]]

    with closing(Database(database_url)) as database:
        with database.write() as connection:
            connection.exec_driver_sql(UNLOCK[kind])
            stored = connection.exec_driver_sql("SELECT inputs FROM interims").scalar()
        assert ('"shape"' in stored) == (written_out == 0)
        for name, harm in [*HARMS.items(), ("only spaced out", json.dumps)]:
            with database.write() as connection:
                connection.execute(update(interims).values(inputs=harm(json.loads(stored))))
            difference = ok(trial.get("verification"))["difference"]
            assert ("stored inputs" in (difference or "")) == (name in HARMS), name
