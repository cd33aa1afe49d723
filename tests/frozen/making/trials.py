"""The trials. What comes before a script's `yield` is stored; what follows it is replayed."""

import json
from datetime import UTC, datetime, timedelta

from tests.frozen.making.conduct import ARMS, Arm, by_name
from tests.frozen.making.recorder import START

SEX = {"sex": ["F", "M"]}
STEADY, ERRATIC = Arm(5, 1), Arm(4, 4, delays=(0, 0, 1, 1, 2, 3))
PROMPT = (0, 0, 0, 0, 1)
EVERY_STAGE = 99


def _thresholds(trial, method):
    """At the first interim the thinner arms have 1, 2 and 3 known outcomes; then 2, 3 and 4."""
    wards = {"one": 1, "two": 2, "three": 3}
    allocation = {"method": method, "assignment": "dbcd"}
    design = {"factors": {"ward": list(wards)}, "stages": [30, 9, 9], "allocation": allocation}
    trial.create(Arm(5, 1), Arm(5, 20), design, stage_close="manual")
    people = {w: [trial.enrol_one(covariates={"ward": w}) for _ in range(10)] for w in wards}
    for more in (0, 1):
        for ward, known in wards.items():
            trial.know(people[ward], placebo=known + more, zinc=4)
        trial.close()
        for ward in [*wards] * 3:
            trial.enrol_one(covariates={"ward": ward})
    trial.complete()


def guarded_thresholds(trial):
    _thresholds(trial, "guarded")
    yield


def published_thresholds(trial):
    _thresholds(trial, "published")
    yield


def look_threshold(trial):
    """The thinner arm has 9 outcomes at the first interim, 10 at the second; then harm shows."""
    design = {
        "stages": [26, 4, 12, 8],
        "allocation": {"objective": "equal", "assignment": "dbcd"},
        "analysis": {"stopping": {"spending": "pocock", "futility_power": 0}},
    }
    trial.create(Arm(5, 1), Arm(6, 1), design, stage_close="manual")
    for size, placebo, zinc in ((26, 9, 11), (4, 10, 11), (12, 19, 19)):
        for _ in range(size):
            trial.enrol_one()
        trial.know(trial.people, placebo=placebo, zinc=zinc)
        trial.close()
    trial.complete(reason="The committee saw harm.")
    yield


def defaults(trial):
    trial.create(STEADY, ERRATIC, {"factors": SEX, "stages": [32, 16, 12, 8]})
    for size in (32, 16, 5):
        trial.enrol(size)
    yield
    trial.enrol(7)
    trial.enrol(8)
    trial.complete()
    trial.collect(EVERY_STAGE)
    trial.call("POST", f"{trial.path}/rerandomization", 201, random=True)


def eventful(trial):
    """Blinded, with every correction. It is frozen while paused."""
    design = {
        "factors": {"sex": ["F", "M"], "age": ["under 65", "≥ 65"]},
        "outcome": {"type": "continuous", "better": "higher", "min": -50, "max": 50},
        "stages": [48, 12, 10],
        "follow_up_stages": 1,
        "allocation": {"assignment": "dbcd", "extrapolation": "neutral", "min_probability": 0.2},
        "analysis": {"estimator": "stage_adjusted", "alpha": 0.1},
    }
    settings = {"title": "Zinc in Malmö", "sites": ["north"], "blinded": True}
    trial.create(Arm(5, 1, PROMPT), Arm(6, 6, PROMPT), design, **settings)
    trial.enrol(48)
    trial.post("sites", sites=["south"], reason="Approved.")
    trial.enrol(6, site="south")
    _make_every_correction(trial, list(trial.values)[:6], site="south")
    trial.post("pause")
    trial.post("resume")
    for _ in range(5):
        trial.expect(trial.enrol_one(site="north"))
    trial.collect_by_file()
    trial.post("pause", reason="The drug ran out.")
    yield
    trial.post("resume", reason="The drug came.")
    trial.post("pause")
    trial.post("resume")
    trial.post("sites", sites=["east"], reason="Approved.")
    _make_every_correction(trial, list(trial.values)[6:12], site="east")
    for _ in range(9):
        trial.expect(trial.enrol_one(site="east"))
    trial.collect_by_file()
    trial.close()
    trial.run_stages(0)
    trial.complete()


def _make_every_correction(trial, names, site):
    moved, mistyped, retracted, withdrawn, lost, in_error = names
    was = trial.people[int(moved) - 1]["covariates"]
    trial.correct("baseline", moved, covariates=was | {"sex": "F" if was["sex"] == "M" else "M"})
    trial.correct("outcome", mistyped, value=7.25, observed_at="2025-01-06T10:00:00.5+01:00")
    trial.correct("retraction", retracted)
    trial.correct("status", withdrawn, status="withdrawn")
    trial.correct("status", lost, status="lost_to_follow_up")
    trial.correct("status", in_error, status="randomized_in_error")
    trial.correct("status", trial.enrol_one(site=site)["id"], status="duplicate", same_as=moved)
    trial.post("unblindings", participant=withdrawn, reason="A serious reaction.")


def _on_the_calendar(trial, allocation, ends):
    design = {"factors": SEX, "stages": [30, 14, 10, 8], "follow_up_stages": 1}
    settings = {"stage_close": "calendar", "stage_ends": [end.isoformat() for end in ends]}
    trial.create(STEADY, Arm(4, 2, ERRATIC.delays), design | {"allocation": allocation}, **settings)


def _enrol_until(trial, size, end):
    trial.enrol(size)
    trial.call.move_to(end + timedelta(hours=1))
    trial.stage += 1


def calendar_running(trial):
    """The second cut-off has passed unnoticed when it is loaded. The rest are far off."""
    ends = [START + timedelta(days=days) for days in (30, 60)]
    ends += [datetime(2199, month, 1, tzinfo=UTC) for month in (1, 2, 3)]
    _on_the_calendar(trial, {"method": "published", "extrapolation": "optimistic"}, ends)
    _enrol_until(trial, 30, ends[0])
    trial.enrol(12)
    yield
    for size, end in zip((11, 9, 0), ends[2:], strict=True):
        _enrol_until(trial, size, end)
    trial.complete()


def calendar_complete(trial):
    """With late outcomes, one of them corrected, and the re-randomization test."""
    ends = [START + timedelta(days=30 * stage) for stage in range(1, 6)]
    _on_the_calendar(trial, {"method": "published", "extrapolation": "neutral"}, ends)
    for size, end in zip((28, 17, 10, 5, 0), ends, strict=True):
        _enrol_until(trial, size, end)
    trial.complete()
    trial.collect(EVERY_STAGE)
    late = next(person["id"] for person in trial.people if person["id"] not in trial.values)
    trial.outcome(late, 31)
    trial.correct("outcome", late, value=3.1)
    trial.post("rerandomization", 201)
    yield


def one_step(trial):
    allocation = {"look_ahead": "one_step", "extrapolation": "optimistic"}
    design = {"stages": [24, 12, 12], "follow_up_stages": 1, "allocation": allocation}
    trial.create(STEADY, ERRATIC, design, stage_close="manual", practice=True)
    trial.run_stages(26, 10, 12, 0)
    trial.complete()
    yield


def steadied(trial):
    """One arm's outcomes are so much slower that the best plan swings, and must be steadied."""
    design = {"stages": [20, 8, 8, 8, 8], "allocation": {"extrapolation": "optimistic"}}
    trial.create(Arm(5, 2, (0,)), Arm(4, 2, (0, 1, 1, 2)), design, stage_close="manual")
    trial.run_stages(20, 8, 8, 8, 8)
    trial.complete()
    yield


def leaning(trial):
    """Its strata lean to the better arm unequally, which the interval allows for."""
    design = {"factors": SEX, "stages": [24, 20], "allocation": {"objective": "ethical"}}
    trial.create(Arm(0.2, None, PROMPT), Arm(0.8, None, PROMPT), design)
    trial.enrol(24)
    trial.enrol(20)
    trial.complete()
    yield


def crossing(trial):
    """Stopped for benefit, and completed once the pending outcomes were in."""
    design = {
        "stages": [32, 24, 24, 16],
        "follow_up_stages": 1,
        "allocation": {"objective": "failures", "max_variance": 0.95},
        "analysis": {"stopping": {"spending": "obrien_fleming"}},
    }
    trial.create(Arm(0.25, None, PROMPT), Arm(0.85, None, PROMPT), design, stage_close="manual")
    trial.run_stages(32, 24)
    trial.post("stop", reason="The boundary was crossed.")
    trial.run_stages(0)
    trial.complete()
    yield


def keep_power(trial):
    allocation = {
        "objective": "failures",
        "keep_power": {"effect": 0.4, "power": 0.8},
        "method": "published",
        "assignment": "dbcd",
    }
    design = {"factors": SEX, "stages": [32, 16, 12], "allocation": allocation}
    trial.create(Arm(0.4, None, PROMPT), Arm(0.7, None, PROMPT), design)
    trial.enrol(32)
    trial.enrol(10)
    yield
    trial.enrol(6)
    trial.enrol(12)
    trial.complete()


def futile(trial):
    """Frozen after its stop, with outcomes still to come."""
    design = {
        "outcome": {"type": "binary", "better": "lower"},
        "stages": [30, 16, 14],
        "allocation": {"objective": "ethical"},
        "analysis": {"stopping": {"spending": "pocock", "futility_effect": 0.2}},
    }
    trial.create(Arm(0.35, None, PROMPT), Arm(0.45, None, PROMPT), design, stage_close="manual")
    trial.run_stages(30, 16)
    trial.post("stop", reason="It is futile.")
    yield
    trial.run_stages(0)
    trial.complete()


def imported(trial):
    """Its second look had all the planned information, and it carried on."""
    design = {
        "factors": SEX,
        "stages": [24, 12, 12, 8],
        "allocation": {"objective": "neyman"},
        "analysis": {"stopping": {"spending": "obrien_fleming", "planned_information": 0.4}},
    }
    trial.plan(Arm(5, 1, PROMPT), Arm(4.5, 7, PROMPT), design, stage_close="manual")
    rows = ["participant,sex,arm,stage,value,delay"]
    for at, stage in enumerate([1] * 24 + [2] * 6):
        trial.people.append(person := trial.newcomer() | {"arm": ARMS[at % 2], "stage": stage})
        trial.expect(person)
        due = trial.due[person["id"]][0]
        outcome = f"{trial.due.pop(person['id'])[1]},{due - stage}" if due <= 2 else ","
        rows.append(
            f"{person['id']},{person['covariates']['sex']},{ARMS[at % 2]},{stage},{outcome}"
        )
    file = {"upload": "\n".join(rows), "form": {"trial": json.dumps(trial.protocol)}}
    trial.call("POST", "/v1/imports/trial", 201, **file)
    trial.run_stages(6)
    yield
    trial.call("POST", "/v1/imports/trial", 200, **file)
    trial.run_stages(12)
    trial.post("stop", reason="The information is in.")
    trial.complete()


def _restore(trial):
    """Gives the entries that were lost."""
    trial.create(STEADY, ERRATIC, {"stages": [20, 12, 8]})
    trial.enrol(20)
    trial.enrol(4)
    people = trial.lose(5)
    trial.post("restore", reason="The disk failed.")
    outcomes = [{"participant": people[0]["id"], "value": 4.5, "stage": 2}]
    return {"reason": "From the pharmacy's log.", "participants": people, "outcomes": outcomes}


def restored(trial):
    """Some lost entries were confirmed by the old seed, and one was taken on trust."""
    trial.post("lost-entries", **_restore(trial))
    trial.people.append(unsure := trial.newcomer() | {"arm": "zinc", "stage": 3})
    trial.post("lost-entries", reason="From memory.", participants=[unsure], unchecked=True)
    trial.post("resume")
    trial.enrol(8)
    trial.complete(reason="The money ran out.")
    yield


def restoring(trial):
    """Frozen between the restore and the lost entries."""
    lost = _restore(trial)
    yield
    trial.post("restore", reason="The disk failed.")
    trial.post("lost-entries", **lost)
    trial.post("resume")
    trial.enrol(3)
    trial.enrol(8)
    trial.complete()


def borderline(trial):
    """The drift check just fails to warn, and the check of delays just warns."""
    trial.create(STEADY, STEADY, {"stages": [16, 16, 16], "allocation": {"objective": "equal"}})
    for stage in (1, 2, 3):
        for at in range(16):
            name, delay = trial.enrol_one()["id"], int(at % 3 == 0)
            value = STEADY.value(trial.chance) + 0.38 * (stage + delay)
            trial.due[name] = stage + delay, round(value, 3)
        trial.collect()
    trial.complete()
    yield


SCRIPTS = by_name(
    *(guarded_thresholds, published_thresholds, look_threshold, borderline, one_step),
    *(steadied, leaning, calendar_complete, crossing, restored),
    *(defaults, eventful, calendar_running, keep_power, futile, imported, restoring),
)
