import pytest

from tests.support.api import invalid, ok, refused
from tests.support.outcome_types import COUNT, PAIN

SEVERAL_KINDS = {"secondary": {"falls": COUNT, "pain": PAIN}}


def value(participant, given, **more):
    return {"participant": participant, "value": given, **more}


def send(trial, *outcomes, **more):
    return trial.post("outcomes/batch", outcomes=outcomes, **more)


def without_times(person):
    values = {"": person["outcome"], **person.get("secondary", {})}
    return {name: shown and shown | {"recorded_at": None} for name, shown in values.items()}


def test_a_batch_stores_what_its_outcomes_would_one_by_one(api):
    outcomes = [
        value("A", 2.5, observed_at="2020-03-01"),
        value(" a", 2.5, observed_at="2020-03-01T00:00:00Z"),
        value("B", "mild", outcome="pain"),
        value("B", 1, days=1, outcome="falls"),
        value("B", 3, days=2, outcome="falls"),
        value("B", 0, days=0.5, outcome="falls"),
    ]
    alone = api.trial(SEVERAL_KINDS)
    together = api.trial(SEVERAL_KINDS)
    for trial in (alone, together):
        ok(trial.enrol("A"), 201)
        ok(trial.enrol("B"), 201)
    statuses = [alone.post("outcomes", **outcome).status_code for outcome in outcomes]
    assert statuses == [201, 200, 201, 201, 201, 200]

    reply = ok(send(together, *outcomes))
    [notice] = reply.pop("notices")
    assert notice.startswith("outcomes[0]: The outcome is dated 2020-03-01, before")
    assert reply == {"recorded": 4, "unchanged": 2}
    assert ok(send(together, *outcomes)) == {"recorded": 0, "unchanged": 6}
    for participant in "AB":
        assert without_times(together.person(participant)) == without_times(
            alone.person(participant)
        )
    together.verifies()


@pytest.mark.any_database
def test_every_wrong_outcome_is_named_and_nothing_is_stored(api):
    trial = api.trial(SEVERAL_KINDS, sites=["north", "south"])
    for participant in "ABCD":
        ok(trial.enrol(participant, site="north"), 201)
    ok(trial.enrol("S", site="south"), 201)
    ok(trial.outcome("B", 1), 201)
    ok(trial.outcome("C", 1), 201)
    ok(trial.correct("retraction", "C"))
    ok(trial.correct("status", "D", status="duplicate", same_as="A"))
    north = trial.seen_by("coordinator", sites=["north"])
    before = trial.state()["audit"]

    reply = send(
        north,
        value("A", 1),
        value("A", 2),
        value("A", 1, observed_at="2020-03-01"),
        value("B", 2),
        value("C", 1),
        value("D", 1),
        value("S", 1),
        value("T", 1),
        value("A", 2, days=1, outcome="falls"),
        value("A", 1, days=2, outcome="falls"),
        value("A", 1, outcome="gait"),
    )
    details = {error["field"]: error["detail"] for error in invalid(reply)["errors"]}
    assert list(details) == [
        "outcomes[1].value",
        "outcomes[2].observed_at",
        "outcomes[3].value",
        "outcomes[4].value",
        "outcomes[5].participant",
        "outcomes[6].participant",
        "outcomes[7].participant",
        "outcomes[9].value",
        "outcomes[10].outcome",
    ]
    at_another_site = details["outcomes[6].participant"]
    assert at_another_site.replace("'S'", "'T'") == details["outcomes[7].participant"]
    invalid(send(north, *[value("A", 1)] * 10_001), "outcomes")
    refused(send(north, value("A", 1), practice=True), 409, "practice-mismatch")
    refused(send(north, value("A", 1, practice=True)), 409, "practice-mismatch")
    assert trial.state()["audit"] == before


@pytest.mark.any_database
def test_late_and_far_outcomes_are_pointed_out(api):
    trial = api.trial()
    ids = [person["id"] for person in trial.fill(8, outcomes=0)]
    assert ok(send(trial)) == {"recorded": 0, "unchanged": 0}
    ok(send(trial, *[value(participant, number) for number, participant in enumerate(ids[:7])]))
    trial.complete()
    late, far = ok(send(trial, value(ids[7], 9999)))["notices"]
    assert "late" in late
    assert far.startswith("outcomes[0]: The outcome 9999 is far")
    assert trial.person(ids[7])["outcome"]["late"]
