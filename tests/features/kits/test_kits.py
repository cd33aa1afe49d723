"""Loading, giving, replacing and counting kits."""

import csv
import io
import json
import re
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime

import pytest

from app.common import clock
from app.common.errors import DatabaseRejected
from app.features.audit.verify import recompute_bundle
from app.storage.db.many_rows import MANY_ROWS
from tests.storage.db.test_guards import execute
from tests.support.api import invalid, ok, refused
from tests.support.bundles import rehash
from tests.support.kits import ARMS, kit_list, kit_trial, kits_of

BLOCKS = {"allocation": {"objective": "equal", "assignment": "blocks", "block_sizes": [2]}}


def upload(trial, content, **query):
    files = {"file": ("kits.csv", content)}
    return trial.api.post(f"{trial.path}/imports/kits", files=files, params=query)


def replace(trial, participant, kit):
    return trial.post("kits/replacements", participant=participant, kit=kit, reason="Lost.")


def test_people_at_once_each_get_an_unexpired_kit_of_their_arm_at_their_site(api):
    trial = kit_trial(api, 25)
    unusable = [*kit_list(9, "south", first=100), *kit_list(9, None, first=200)]
    unusable += kit_list(9, first=300, expires_on="2020-01-01")
    ok(trial.post("kits", kits=unusable), 201)
    with ThreadPoolExecutor(8) as pool:
        people = [*pool.map(lambda x: trial.enrol(f"P{x % 24}", site="north").json(), range(48))]
    kits = kits_of(trial)
    assert len({(x["id"], x["kit"]) for x in people}) == len({x["kit"] for x in people}) == 24
    for person in people:
        kit = kits[person["kit"]]
        assert (kit["arm"], kit["participant"]) == (person["arm"], person["id"])
        assert kit["code"] < "K0100"
    trial.verifies()


@pytest.mark.slow
def test_each_kit_has_the_same_chance(sqlite_api):
    firsts = Counter()
    for _ in range(60):
        trial = kit_trial(sqlite_api, 3)
        person = ok(trial.enrol("A", site="north"), 201)
        own = [kit["code"] for kit in kit_list(3) if kit["arm"] == person["arm"]]
        firsts[own.index(person["kit"])] += 1
    # A fair pick fails this less than once in a million runs.
    assert len(firsts) == 3 and min(firsts.values()) >= 4


@pytest.mark.parametrize("design", [None, BLOCKS])
def test_with_any_arm_out_of_stock_nobody_is_drawn_and_the_arm_is_not_named(api, design):
    trial = kit_trial(api, 1, design, blinded=True)
    nurse = trial.seen_by("coordinator")
    first = ok(nurse.enrol("A", site="north"), 201)
    before = trial.state()["audit"]
    for site in "north", "south":
        problem = refused(nurse.enrol("B", site=site), 409, "no-kit")
        assert not re.search("|".join(ARMS), json.dumps(problem))
    assert trial.state()["audit"] == before
    assert ok(nurse.enrol("A", site="north")) == first
    assert (first["arm"], first["kit"][0]) == (None, "K")


def test_a_dropped_arm_needs_no_kit(sqlite_api):
    trial = kit_trial(sqlite_api, 0, {"arms": [*ARMS, "iron"]})
    ok(trial.post("kits", kits=kit_list(2)), 201)
    refused(trial.enrol("A", site="north"), 409, "no-kit")
    ok(trial.post("amendments", id="1", reason="No supply.", drop_arm="iron"), 201)
    ok(trial.enrol("A", site="north"), 201)
    trial.verifies()


def test_a_kit_is_given_on_its_last_day_and_not_after(sqlite_api, monkeypatch):
    trial = kit_trial(sqlite_api, 0)
    ok(trial.post("kits", kits=kit_list(5, expires_on="2040-05-31")), 201)
    # The last step is a server whose clock is behind.
    for at, (moment, status) in enumerate(
        [("05-31T23:59", 201), ("06-01T00:00", 409), ("05-31T23:58", 201)]
    ):
        now = datetime.fromisoformat(f"2040-{moment}").replace(tzinfo=UTC)
        monkeypatch.setattr(clock, "now", lambda now=now: now)
        ok(trial.enrol(f"P{at}", site="north"), status)
    trial.verifies()


def test_a_replacement_is_of_the_same_arm_and_a_retry_gives_no_third(api):
    trial = kit_trial(api, 2, blinded=True)
    nurse = trial.seen_by("coordinator")
    old = ok(nurse.enrol("A", site="north"), 201)["kit"]
    new = ok(replace(nurse, "A", old), 201)["kit"]
    assert ok(replace(nurse, "A", old))["kit"] == nurse.person("A")["kit"] == new != old
    kits = kits_of(trial)
    assert (kits[old]["status"], kits[old]["arm"]) == ("replaced", kits[new]["arm"])
    refused(replace(nurse, "A", new), 409, "no-kit")
    invalid(replace(nurse, "A", None), "kit")
    invalid(replace(nurse, "A", next(x for x in kits if x not in (old, new))), "kit")
    invalid(trial.post("kits/damage", codes=[new], reason="Wet."), "codes[0]")
    assert trial.person("A")["kit"] == new
    trial.verifies()


def test_a_list_is_all_or_nothing_and_only_what_is_new(api):
    trial, kits = kit_trial(api, 0), kit_list(3)
    wrong = [*kits, {"code": "X", "arm": "iron", "site": "east"}]
    invalid(trial.post("kits", kits=wrong), "kits[6].arm", "kits[6].site")
    invalid(trial.post("kits", kits=[*kits, kits[0]]), "kits[6].code")
    invalid(trial.post("kits", kits=[kits[0] | {"expires_on": "31/01/2030"}]), "kits[0].expires_on")
    assert ok(api.post(f"{trial.path}/kits?dry_run=true", json={"kits": kits}))["loaded"] == 6
    assert trial.every("kits") == []
    assert ok(trial.post("kits", kits=kits[:4]), 201)["loaded"] == 4
    assert ok(trial.post("kits", kits=kits), 201)["unchanged"] == 4
    assert ok(trial.post("kits", kits=kits))["loaded"] == 0
    refused(trial.post("kits", kits=[kits[0] | {"arm": "zinc"}]), 409, "kit-exists")
    refused(api.trial().post("kits", kits=kits), 409, "kits-not-used")


def test_a_supplier_s_file(sqlite_api):
    trial = kit_trial(sqlite_api, 0, {"arm_labels": {"zinc": "Zinc 20 mg"}})
    text = (
        "Kit number;Treatment;Centre;Expiry date\n007;Zinc 20 mg;NORTH;31/01/2040\n7;A;;01/02/2040"
    )
    assert "Row 3" in invalid(upload(trial, text), "file")["detail"]
    assert ok(upload(trial, text, code="arm:A=placebo"))["by_arm"] == {"placebo": 1, "zinc": 1}
    found = [(x["code"], x["arm"], x["site"], x["expires_on"]) for x in trial.every("kits")]
    assert found == [("007", "zinc", "north", "2040-01-31"), ("7", "placebo", None, "2040-02-01")]
    for row, words in (
        ("8,zinc,east", "Unknown site"),
        ("9,zinc,", "Row 2 has"),
        (",zinc,", "needs a code"),
    ):
        problem = invalid(upload(trial, f"code,arm,site\n9,zinc,north\n{row}"), "file")
        assert words in problem["detail"] and problem["errors"][0]["row"] == 3
    assert ok(upload(trial, trial.get("kits.csv").content))["unchanged"] == 2


def test_codes_that_give_the_arms_away_get_a_notice(sqlite_api):
    trial = kit_trial(sqlite_api, 0, blinded=True)
    assert ok(trial.post("kits", kits=kit_list(15)), 201)["notices"] == []
    in_runs = [{"code": str(x), "arm": ARMS[x // 15], "site": "north"} for x in range(30)]
    assert "long runs" in ok(trial.post("kits", kits=in_runs), 201)["notices"][0]


def test_a_site_s_pharmacist_reaches_only_its_kits(api):
    trial = kit_trial(api, 2)
    south, code = trial.seen_by("pharmacist", sites=["south"]), kit_list(2)[0]["code"]
    ok(south.post("kits", kits=kit_list(1, None, first=50)), 201)
    assert {kit["site"] for kit in south.every("kits")} == {"south"}
    assert [x["site"] for x in ok(south.get("stock"))["sites"]] == ["south"]
    refused(south.post("kits", kits=kit_list(1, first=60)), 403, "forbidden")
    invalid(south.post("kits/moves", codes=[code], site="south"), "codes[0]")
    moved = ok(trial.post("kits/moves", codes=[code], site="south"))
    assert (moved["changed"], moved["unchanged"]) == (1, 0)
    for changed in 1, 0:
        assert ok(south.post("kits/damage", codes=[code], reason="Wet."))["changed"] == changed
    trial.verifies()


def test_a_whole_delivery_is_moved_and_then_marked_damaged(api):
    trial = kit_trial(api, MANY_ROWS)
    moved = [kit["code"] for kit in kit_list(MANY_ROWS)][: MANY_ROWS + 20]
    assert ok(trial.post("kits/moves", codes=moved, site="south"))["changed"] == len(moved)
    ok(trial.post("kits/damage", codes=moved[20:], reason="Wet."))
    kits = kits_of(trial)
    assert {code for code in kits if kits[code]["site"] == "south"} == set(moved)
    assert {code for code in kits if kits[code]["status"] == "damaged"} == set(moved[20:])
    assert trial.enrol("P1", site="south").json()["kit"] in moved[:20]
    trial.verifies()


def test_stock_and_need_tell_nothing_of_the_adapted_probabilities(sqlite_api):
    trial = kit_trial(sqlite_api, 30, {"stages": [30, 100, 100]}, stage_close="manual")
    ok(trial.post("kits", kits=kit_list(2, first=100, expires_on="2020-01-01")), 201)
    given = Counter(x["arm"] for x in trial.fill(30, outcomes=1, site="north"))
    ok(trial.close(1), 201)
    north, south = ok(trial.seen_by("pharmacist").get("stock"))["sites"]
    assert (north["can_enrol"], south["can_enrol"]) == (True, False)
    # 31/32 of 100 people come to the north: a mean of 48.4 an arm, 1.645 SDs of 5.0, and one more.
    for arm, stock in north["arms"].items():
        assert stock == {
            "usable": 30 - given[arm],
            "expiring": 0,
            "expired": 2,
            "likely_need": 58,
            "low": True,
        }


def test_kits_survive_a_restore(api):
    trial = kit_trial(api, 6)
    first = ok(trial.enrol("A", site="north"), 201)
    free = [x for x in trial.every("kits") if x["status"] == "in_stock"]
    later, second = [x for x in free if x["arm"] == first["arm"]][:2]
    other = next(x for x in free if x["arm"] != first["arm"])
    ok(trial.post("restore", reason="The disk failed."))
    known = {x: first[x] for x in ("id", "covariates", "site", "arm", "stage")}
    lost = known | {"id": "B"}

    def take_in(*people, unchecked=True):
        return trial.post(
            "lost-entries", reason="The log.", participants=people, unchecked=unchecked
        )

    invalid(take_in(lost, unchecked=False), "participants[0].kit")
    for code in "none", first["kit"], other["code"]:
        invalid(take_in(lost | {"kit": code}), "participants[0].kit")
    for _ in range(2):
        ok(take_in(known | {"kit": second["code"]}, lost | {"kit": later["code"]}))
    ok(trial.post("resume"))
    assert [trial.person(x)["kit"] for x in "AB"] == [second["code"], later["code"]]
    assert ok(trial.enrol("C", site="north"), 201)["kit"] not in (
        first["kit"],
        later["code"],
        second["code"],
    )
    trial.verifies()


def test_kits_are_in_the_export_and_the_bundle_and_a_swap_is_found(sqlite_api):
    trial = kit_trial(sqlite_api, blinded=True)
    people = trial.fill(5, site="north")
    rows = csv.DictReader(io.StringIO(trial.seen_by("monitor").get("export.csv").text))
    assert [row["kit"] for row in rows] == [x["kit"] for x in people]
    trial.complete()
    bundle = ok(trial.get("bundle"))
    assert recompute_bundle(bundle)[0].holds
    spare = next(
        x for x in trial.every("kits") if not x["participant"] and x["arm"] == people[0]["arm"]
    )
    next(x for x in bundle["trail"] if x["participant"])["new"]["kit"] = spare["code"]
    rehash(bundle)
    assert "its new kit is not" in recompute_bundle(bundle)[0].difference


@pytest.mark.parametrize(
    "change",
    [
        "arm = 1 - arm",
        "code = 'x'",
        "participant = 'B'",
        "status = 'in_stock', shelf = 'x', participant = NULL",
    ],
)
def test_the_database_refuses_to_relabel_a_kit_or_give_it_twice(api, change):
    trial = kit_trial(api, 1)
    ok(trial.enrol("A", site="north"), 201)
    with pytest.raises(DatabaseRejected):
        execute(trial, f"UPDATE kits SET {change} WHERE trial = :trial AND status = 'given'")


@pytest.mark.parametrize("change", ["site = 'south'", "shelf = trial || '/0/north'"])
def test_verification_finds_a_kit_moved_behind_the_trail(api, change):
    trial = kit_trial(api, 1)
    execute(trial, f"UPDATE kits SET {change} WHERE trial = :trial")
    assert "kits" in ok(trial.get("verification"))["difference"]


def test_a_code_that_looks_like_one_of_an_earlier_list_is_refused(api):
    trial = kit_trial(api, 0)
    ok(trial.post("kits", kits=[{"code": "K-1", "arm": "zinc"}]), 201)
    invalid(trial.post("kits", kits=[{"code": "K\N{EN DASH}1", "arm": "placebo"}]), "kits[0].code")
