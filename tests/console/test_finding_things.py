"""The console shows each reader the right person, the true totals, and what needs their care."""

import pytest

from tests.support.api import ok
from tests.support.console import NARROW, Reader
from tests.support.kits import kit_list, kit_trial, kits_of


@pytest.fixture
def clash(sqlite_api):
    """Give a trial, and text that is one participant's id and the code of the kit of A."""
    trial = kit_trial(sqlite_api, blinded=True)
    code = ok(trial.enrol("A", site="north"), 201)["kit"]
    ok(trial.enrol(code, site="north"), 201)
    return trial, code


def follow(reader, page, whom):
    return reader.get(next(link for link in page.links if link.endswith(f"who={whom}")))


@pytest.mark.parametrize("by_kit", [True, False])
def test_unblinding_asks_whether_an_id_or_a_kit_is_meant(clash, by_kit):
    trial, code = clash
    reader = Reader(trial.api)
    question = reader.review(f"trials/{trial.id}/unblind", participant=code, reason="SAE")
    assert "Which do you mean?" in question.text and "reviewed" not in question.values
    meant = "A" if by_kit else code
    assert f"{meant} is unblinded" in reader.send(follow(reader, question, meant), again=meant).text
    assert [x["id"] for x in trial.every("participants") if x["unblinded"]] == [meant]


@pytest.mark.parametrize("page", ["dispense", "participants"])
def test_a_search_asks_whether_an_id_or_a_kit_is_meant(clash, page):
    trial, code = clash
    reader = Reader(trial.api)
    question = reader.get(f"trials/{trial.id}/{page}", q=code)
    assert "Which do you mean?" in question.text and "Treatment" not in question.text
    assert "Participant A " in follow(reader, question, "A").text


@pytest.mark.parametrize("reason", ["SUSAR", "SAE", "MI", "Coma", "rash"])
def test_any_reason_serves_in_an_emergency(clash, reason):
    trial, _ = clash
    review = Reader(trial.api).review(f"trials/{trial.id}/unblind", participant="A", reason=reason)
    assert "Show the treatment" in review.text


def test_the_header_links_to_unblinding_except_from_its_form_whatever_the_title(sqlite_api):
    trial = sqlite_api.trial(blinded=True, title="Emergency unblinding drill")
    reader = Reader(sqlite_api)
    assert 'class="emergency"' in reader.get(f"trials/{trial.id}").reply.text
    assert 'class="emergency"' not in reader.get(f"trials/{trial.id}/unblind").reply.text


def test_on_a_phone_unblinding_is_one_tap_away(clash, browser):
    trial, _ = clash
    page = browser.new_context(viewport=NARROW).new_page()
    page.goto(f"{trial.api.url}/console")
    page.get_by_label("Your personal key").fill(trial.api.key)
    with page.expect_navigation():
        page.get_by_role("button", name="Sign in").click()
    for path in "", "/participants", "/randomize":
        page.goto(f"{trial.api.url}/console/trials/{trial.id}{path}")
        box = page.get_by_role("link", name="Emergency unblinding").first.bounding_box()
        assert box["y"] + box["height"] < NARROW["height"] / 3


@pytest.mark.parametrize("status", ["withdrawn", "duplicate", "randomized_in_error"])
def test_someone_who_is_not_to_be_treated_has_no_slip_and_is_not_overdue(sqlite_api, status):
    trial = sqlite_api.trial({"outcome": {"type": "continuous", "due_after_days": 0}})
    trial.fill(2, outcomes=0)
    same_as = {"same_as": "P001"} if status == "duplicate" else {}
    ok(trial.correct("status", "P002", status=status, **same_as))
    reader = Reader(sqlite_api)
    assert 'class="slip"' in reader.get(f"trials/{trial.id}/dispense", q="P001").reply.text
    page = reader.get(f"trials/{trial.id}/dispense", q="P002")
    assert 'class="slip"' not in page.reply.text and "Do not dispense" in page.text
    assert "P002" not in reader.get(f"trials/{trial.id}/overdue").text


def test_a_site_s_pharmacist_sees_their_kits_and_their_shortage(sqlite_api):
    trial = kit_trial(sqlite_api, count=1)
    ok(trial.post("kits", kits=kit_list(1, site="south", arms=["zinc"], first=50)), 201)
    reader = Reader(trial.seen_by("pharmacist", sites=["south"], trials=[trial.id]).api)
    assert "kit of every arm at: south" in reader.get().text
    assert not [link for link in reader.get(f"trials/{trial.id}").links if "move-kits" in link]
    listed = reader.get(f"trials/{trial.id}/kits").text
    assert [code for code in kits_of(trial) if code in listed] == ["K0050"]


@pytest.mark.slow
def test_people_are_sorted_over_all_pages_and_can_be_searched(own_api, new_database):
    api = own_api(new_database("sqlite"))
    for number in reversed(range(120)):
        ok(api.post("/v1/keys", json={"name": f"Nurse {number:03}", "roles": ["monitor"]}), 201)
    reader = Reader(api)
    first_page = reader.get("people").text
    assert "Nurse 000" in first_page and "Nurse 119" not in first_page
    found = reader.get("people", q="nurse 119").text
    assert "Nurse 119" in found and "Nurse 118" not in found


@pytest.mark.slow
def test_the_dashboard_counts_everyone_by_site(sqlite_api):
    trial = sqlite_api.trial({"stages": [300]}, sites=["north", "south"])
    trial.fill(10, outcomes=0, site="south")
    trial.fill(200, outcomes=0, site="north")
    ok(trial.correct("status", "P001", status="withdrawn"))
    page = Reader(sqlite_api).get(f"trials/{trial.id}/dashboard")
    assert "north 200 95% 0 south 10 5% 1" in page.text


def test_in_an_open_trial_a_statistician_s_export_is_a_read_of_results(sqlite_api):
    trial = sqlite_api.trial()
    trial.fill(2, outcomes=1)
    amendment = {"id": "1", "reason": "Slow.", "follow_up_stages": 3}
    reader = Reader(trial.seen_by("statistician").api)
    page = reader.get(f"trials/{trial.id}/reports")
    assert not ok(trial.post("amendments?dry_run=true", **amendment))["results_read"]
    assert reader.send(page, {"file": "participants"}).status == 200
    assert ok(trial.post("amendments?dry_run=true", **amendment))["results_read"]


def test_right_to_left_names_are_isolated(sqlite_api):
    trial = sqlite_api.trial({"arm_labels": {"zinc": "אבץ 5 mg"}})
    assert "<bdi>אבץ 5 mg</bdi>" in Reader(sqlite_api).get(f"trials/{trial.id}/design").reply.text
