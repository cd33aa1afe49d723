"""A double click, Back, a reload or a lost connection does nothing twice and loses nothing."""

import secrets
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from types import SimpleNamespace

import pytest

from app.common import clock
from app.common.errors import InvalidInput
from app.console.eligibility_fields import eligibility_in
from app.console.fields import Field, parse_answers
from tests.support.api import ok
from tests.support.console import Reader, inspect
from tests.support.data import ROOT
from tests.support.kits import kit_trial

PERSON = {"id": "N-017", "covariates.sex": "F", "site": "north"}


def test_every_click_of_one_review_gives_the_one_assignment(api):
    trial, reader = kit_trial(api, blinded=True), Reader(api)
    form = reader.get(f"trials/{trial.id}/randomize")
    review = reader.send(form, PERSON)
    assert trial.state()["enrolled"] == 0
    assert reader.get(form.url).values.items() >= PERSON.items()
    with ThreadPoolExecutor(3) as pool:
        slips = [*pool.map(reader.send, [review] * 3), reader.get(review.url), reader.get(form.url)]
    assert len({slip.text for slip in slips}) == trial.state()["enrolled"] == 1
    assert trial.person("N-017")["kit"] in slips[0].text
    # This key may see arms, and has not asked to.
    assert trial.person("N-017")["arm"] not in slips[0].text
    assert "N-018" in reader.send(form, PERSON, id="N-018").text
    again = reader.review(f"trials/{trial.id}/randomize", PERSON)
    assert "randomized already" in again.text and "reviewed" not in again.values


def test_a_review_acts_only_on_what_it_showed(sqlite_api):
    trial, reader = kit_trial(sqlite_api), Reader(sqlite_api)
    form = reader.get(f"trials/{trial.id}/randomize")
    first = reader.send(form, PERSON)
    reader.send(form, PERSON, id="N-018")
    assert (reader.send(first).status, trial.state()["enrolled"]) == (409, 0)
    other = Reader(sqlite_api.with_roles("coordinator"))
    assert "N-018" not in other.get(first.url).reply.text


def test_a_review_is_void_once_the_record_has_changed(sqlite_api):
    trial, reader = sqlite_api.trial(), Reader(sqlite_api)
    trial.fill(1, outcomes=1)
    review = reader.review(
        f"trials/{trial.id}/retract-outcome", participant="P001", reason="Not theirs."
    )
    ok(trial.correct("outcome", "P001", value=77))
    again = reader.send(review)
    assert (again.status, trial.state()["outcomes"]) == (409, 1) and "77" in again.text
    reader.send(again)
    assert trial.state()["outcomes"] == 0


def test_a_review_says_what_is_odd(sqlite_api):
    trial, reader = kit_trial(sqlite_api, blinded=True), Reader(sqlite_api)
    old, top = ok(trial.enrol("A", site="north"), 201)["kit"], f"trials/{trial.id}"
    ok(trial.correct("status", "A", status="withdrawn"))
    ok(trial.post("kits/replacements", participant="A", kit=old, reason="Lost."), 201)
    assert "status is: withdrew" in reader.get(f"{top}/participant", id="A").text
    assert (
        "has been replaced"
        in reader.review(f"{top}/unblind", participant=old, reason="Sepsis").text
    )
    for day, odd in ("2999-01-01", True), ("2001-01-01", True), (str(clock.now().date()), False):
        review = reader.review(f"{top}/outcome", participant="A", value="1", observed_at=day)
        assert ("Check the date" in review.text) == odd
    assert (
        "changes nothing"
        in reader.review(f"{top}/change-site", participant="A", site="north", reason="Moved.").text
    )


def test_a_factor_that_is_the_site_is_asked_once(sqlite_api):
    trial = sqlite_api.trial({"factors": {"site": ["north", "south"]}}, sites=["north", "south"])
    slip = Reader(sqlite_api).do(f"trials/{trial.id}/randomize", id="A", site="south")
    assert (slip.text.count("south"), trial.person("A")["covariates"]) == (1, {"site": "south"})


def test_mistakes_stand_by_their_fields_and_the_answers_stay(sqlite_api):
    trial = kit_trial(sqlite_api, eligibility={"consent": "Consent was given"})
    reader, path = Reader(sqlite_api), f"trials/{trial.id}/randomize"
    blank = reader.review(path, id="N-017")
    assert (blank.status, blank.values["id"]) == (422, "N-017")
    assert "Sex : Choose one" in blank.text and "Consent was given : Choose one" in blank.text
    refusal = reader.send(blank, PERSON | {"eligibility.consent": "no"})
    assert "cannot be randomized" in refusal.text and refusal.values["site"] == "north"
    review = reader.send(refusal, {"eligibility.consent": "yes"})
    ok(trial.post("pause"))
    late = reader.send(review)
    assert (late.status, late.values["id"]) == (409, "N-017") and "paused" in late.text


def test_the_review_warns_of_a_similar_id(sqlite_api):
    trial, reader = kit_trial(sqlite_api), Reader(sqlite_api)
    path = f"trials/{trial.id}/randomize"
    assert "similar" not in reader.review(path, PERSON).text
    ok(trial.enrol("N17", site="north"), 201)
    assert "A similar id is enrolled" in reader.review(path, PERSON).text


def test_a_form_sent_after_an_idle_spell_waits_for_its_owner(api, monkeypatch):
    trial, reader = kit_trial(api), Reader(api)
    form, later = reader.get(f"trials/{trial.id}/randomize"), clock.now() + timedelta(minutes=31)
    monkeypatch.setattr(clock, "now", lambda: later)
    sign_in = reader.send(form, PERSON)
    assert "signed out" in sign_in.text
    assert reader.send(sign_in, key=api.key).values["id"] == "N-017"
    stale = reader.send(form, PERSON, id="N-018")
    assert (stale.status, stale.values["id"], trial.state()["enrolled"]) == (403, "N-018", 0)


def test_a_second_click_closes_no_second_stage_and_makes_no_second_kit_or_key(api):
    trial, reader = kit_trial(api), Reader(api)
    ok(trial.enrol("A", site="north"), 201)
    top = f"trials/{trial.id}"
    tabs = [reader.get(f"{top}/close-stage") for _ in range(2)]
    tabs += [reader.review(f"{top}/replace-kit", participant="A", reason="Lost.") for _ in range(2)]
    tabs += [reader.review("people/add", name=trial.id, monitor="on")] * 2
    shown = [reader.send(tab).text for tab in tabs]
    assert trial.state()["stage"] == 2
    assert sum(bool(kit["participant"]) for kit in trial.every("kits")) == 2
    assert ["lw_" in text for text in shown[-2:]] == [True, False]


def test_unblinding_needs_a_reason_and_the_id_again(sqlite_api):
    trial = sqlite_api.trial(blinded=True)
    arm, reader = ok(trial.enrol("A1"), 201)["arm"], Reader(sqlite_api.with_roles("coordinator"))
    path = f"trials/{trial.id}/unblind"
    for reason in "", "  ":
        assert reader.review(path, participant="A1", reason=reason).status == 422
    review = reader.review(path, participant="a1", reason="Sepsis")
    wrong = reader.send(review, again="A2")
    assert wrong.status == 422 and arm not in wrong.text + review.text
    assert not trial.person("A1")["unblinded"]
    assert arm in reader.send(review, again="A1").text
    assert arm not in reader.get(review.url).text


@pytest.mark.slow
def test_results_are_read_only_by_the_click_that_asks_for_them(sqlite_api):
    trial, reader = sqlite_api.trial(blinded=True), Reader(sqlite_api)
    trial.fill(21)
    amendment = {"id": "1", "reason": "Slow.", "follow_up_stages": 1}

    def were_read():
        return ok(sqlite_api.post(f"{trial.path}/amendments?dry_run=true", json=amendment))[
            "results_read"
        ]

    reader.send(reader.get(f"trials/{trial.id}/close-stage"))
    for page in "dashboard", "trail", "participants", "dispense", "reports":
        assert reader.get(f"trials/{trial.id}/{page}").status == 200
    asked = reader.get(f"trials/{trial.id}/results")
    assert not were_read()
    assert "zinc" in reader.send(asked).text
    assert were_read()
    trial.verifies()


def test_an_upload_stores_nothing_until_it_is_confirmed_and_keeps_its_file(api):
    trial, reader = api.trial(), Reader(api)
    trial.fill(2, outcomes=0)
    refusal = reader.review(f"trials/{trial.id}/upload", file="participant,pain\nP001,4\nP002,-99")
    assert refusal.status == 422
    review = reader.send(refusal, {"use.value": "pain", "read.missing": "-99"})
    assert "New outcomes 1" in review.text and trial.state()["outcomes"] == 0
    reader.send(review)
    assert trial.state()["outcomes"] == 1


@pytest.mark.parametrize("name", ["knee-trial.json", "knee-plan.yaml"])
def test_a_trial_from_a_file(sqlite_api, name):
    reader, file = Reader(sqlite_api), (name, (ROOT / "examples" / name).read_bytes())
    answers = {"id": name, "practice": "real", "blinded": "no", "sites": "Leeds\nYork"}
    assert "Line 1" in reader.review("new-trial-from-file", answers, file=(name, b"{a: [")).text
    reader.do("new-trial-from-file", answers, file=file)
    made = ok(sqlite_api.get(f"/v1/trials/{name}"))
    assert (made["practice"], made["sites"], made["design"]["stages"]) == (
        False,
        ["Leeds", "York"],
        [60] * 5,
    )


def test_a_practice_trial_says_so_on_every_page(sqlite_api):
    reader = Reader(sqlite_api)
    for practice in True, False:
        top = reader.get(f"trials/{sqlite_api.trial(practice=practice).id}")
        for link in (link for link in top.links if "/trials/" in link):
            assert ("PRACTICE TRIAL" in reader.get(link).text) == practice, link


def test_numbers_are_read_without_guessing():
    field = [Field("x", "X", "number")]
    read = {"54": 54, "2.4": 2.4, "2,4": 2.4, " -.5 ": -0.5, "\N{MINUS SIGN}3": -3, "1e3": 1000}
    assert {text: parse_answers(field, {"x": text})["x"] for text in read} == read
    for text in "", "1,234", "5 kg", "nan", "1_0", "unknown", "1.2.3":
        with pytest.raises(InvalidInput):
            parse_answers(field, {"x": text})


@pytest.mark.parametrize("text", ["not known", "Not  known", "Unknown"])
def test_a_baseline_number_may_be_not_known(text):
    field = Field("x", "X", "number", may_be_unknown=True)
    assert parse_answers([field], {"x": text}) == {"x": None}


def test_an_amendment_keeps_two_eligibility_questions_that_have_the_same_words():
    twins = {"left": "The eye is clear", "right": "The eye is clear"}
    trial = SimpleNamespace(eligibility=twins, former_eligibility={})
    lines = list(twins.values())
    assert eligibility_in(trial, {"eligibility": lines}) is None
    with_another = eligibility_in(trial, {"eligibility": [*lines, "Adult", "Adult"]})
    assert with_another == twins | {"q3": "Adult"}


def test_in_a_browser_by_keyboard_through_a_reload_back_and_a_lost_reply(sqlite_api, browser):
    trial, page = kit_trial(sqlite_api, practice=True), browser.new_page()
    page.goto(f"{sqlite_api.url}/console/trials/{trial.id}/randomize")

    def keys(*presses, typed=""):
        for key in presses:
            page.keyboard.press(key)
        page.keyboard.type(typed)

    def enter():
        with page.expect_navigation():
            keys("Enter")

    keys("Tab", "Enter", "Tab", typed=sqlite_api.key)
    enter()
    keys("Tab", "Enter", "Tab", typed="N-017")
    keys("Tab", "Space", "Tab", "ArrowDown")
    page.reload()
    keys("Tab", "Enter", "Tab")
    enter()
    page.go_back()
    assert page.get_by_label("Participant's id").input_value() == "N-017"
    assert page.get_by_label("M", exact=True).is_checked()
    page.go_forward()
    review = page.url

    def lose_the_reply(route):
        route.fetch(max_redirects=0)
        route.abort()

    page.route(review, lose_the_reply, times=1)
    with page.expect_event("framenavigated", lambda frame: "chrome-error" in frame.url):
        keys("Tab", "Enter", "Tab", "Enter")
    page.wait_for_load_state()
    page.reload()
    assert trial.person("N-017")["kit"] in page.locator(".slip").inner_text()
    assert (trial.state()["enrolled"], trial.person("N-017")["covariates"]) == (1, {"sex": "M"})
    inspect(page)


def test_going_back_from_a_new_key_adds_the_next_person_too(sqlite_api):
    reader = Reader(sqlite_api)
    form = reader.get("people/add")
    for name in "First of two", "Second of two":
        assert "lw_" in reader.send(reader.send(form, name=name, monitor="on")).text


def test_correcting_one_detail_leaves_a_colleagues_correction_of_another(sqlite_api):
    trial, reader = sqlite_api.trial({"baseline": {"pain": {"type": "number"}}}), Reader(sqlite_api)
    ok(trial.post("participants", id="A", covariates={"sex": "F", "pain": 73}), 201)
    form = reader.get(f"trials/{trial.id}/correct-details", participant="A")
    ok(trial.correct("baseline", "A", covariates={"sex": "F", "pain": 12}))
    reader.send(reader.send(form, {"covariates.sex": "M"}, reason="Misread."))
    assert trial.person("A")["corrected_covariates"] == {"sex": "M", "pain": 12}


def test_the_last_stage_shows_the_places_that_it_has_taken_over(sqlite_api):
    trial, reader = sqlite_api.trial({"stages": [10, 5]}), Reader(sqlite_api)
    trial.fill(4, outcomes=0)
    assert "4 of 10" in reader.get(f"trials/{trial.id}/dashboard").text
    ok(trial.close(1), 201)
    for page in "dashboard", "close-stage":
        assert "In stage 2 0 of 11" in reader.get(f"trials/{trial.id}/{page}").text


def test_a_record_offers_only_what_can_be_done_with_its_outcome(sqlite_api):
    trial, reader = sqlite_api.trial(), Reader(sqlite_api)
    trial.fill(3, outcomes=0)
    for name in "P001", "P002":
        ok(trial.post("outcomes", participant=name, value=4), 201)
    ok(trial.correct("retraction", "P002"))

    def offered(name):
        links = reader.get(f"trials/{trial.id}/participant", id=name).links
        return [x.rpartition("/")[2].partition("?")[0] for x in links if "outcome?" in x]

    assert offered("P001") == ["correct-outcome", "retract-outcome"]
    assert offered("P002") == ["outcome", "correct-outcome"]
    assert offered("P003") == ["outcome"]
    trial.complete()
    assert offered("P001") == []


def test_a_trial_from_a_file_is_never_real_or_unblinded_by_default(sqlite_api):
    reader = Reader(sqlite_api)
    file = ("plan.yaml", (ROOT / "examples" / "knee-plan.yaml").read_bytes())
    form = reader.review("new-trial-from-file", id="unsaid", kits="on", file=file)
    assert form.status == 422 and "The file does not say" in form.text
    assert reader.send(form, practice="real").status == 422
    assert reader.send(form, blinded="no").status == 422
    caution = "coded kits but is not blinded"
    assert caution in reader.send(form, practice="real", blinded="no").text
    blinded = reader.send(form, practice="real", blinded="yes")
    assert "reviewed" in blinded.values and caution not in blinded.text


def test_a_verification_says_what_was_checked_and_what_it_cannot_show(sqlite_api):
    trial = sqlite_api.trial()
    reader = Reader(sqlite_api.with_roles("monitor"))
    state = trial.state()
    path = f"trials/{trial.id}/verify"
    bare = reader.review(path).text
    assert f"Trial {trial.id} Checked by a monitor" in bare and state["audit"]["head"] in bare
    assert "never rewritten" in bare
    filed = reader.review(path, hashes=state["commitment"]).text
    assert state["commitment"] in filed and "never rewritten" not in filed


def test_slips_are_named_in_the_words_of_the_form(sqlite_api):
    trial, reader = kit_trial(sqlite_api), Reader(sqlite_api)
    ok(trial.enrol("A", site="north"), 201)
    top = f"trials/{trial.id}"
    stranger = Reader(sqlite_api.with_roles("coordinator", sites=["north, south"]))
    assert "none of this trial's sites" in stranger.get(f"{top}/randomize").text
    commitment = trial.state()["commitment"]
    cut, whole = (reader.review(f"{top}/verify", hashes=x) for x in (commitment[1:], commitment))
    assert (cut.status, "is no hash" in cut.text, "trial verifies" in whole.text) == (
        422,
        True,
        True,
    )
    unclear = reader.review(f"{top}/upload", file='participant,value\nA,"1,234"')
    assert "Set the option “Decimal mark: Point, as in 1.5” or" in unclear.text
    assert "missing value" in reader.review(f"{top}/outcome", participant="A", value="999").text


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("Number", {"type": "number"}),
        ("number from -5 to 2.5", {"type": "number", "min": -5, "max": 2.5}),
        ("number, 0, 100", {"type": "number", "min": 0, "max": 100}),
        ("number 0-100", {"type": "number", "min": 0, "max": 100}),
        ("mild, severe", {"levels": ["mild", "severe"]}),
        ("number, in points", None),
        ("number 0,5 to 2", None),
    ],
)
def test_a_baseline_number_is_never_taken_for_a_level(sqlite_api, typed, meant):
    reader, name = Reader(sqlite_api), secrets.token_hex(4)
    design = {"arms": "a\nb", "stages": "[20, 20]", "baseline": f"pain: {typed}"}
    design |= {"outcome.type": "continuous", "outcome.better": "lower", "outcome.max": "100"}
    answers = {f"design.{field}": text for field, text in design.items()}
    review = reader.review("new-trial", answers, id=name, practice="real", blinded="no")
    if meant is None:
        assert review.status == 422 and "number from 0 to 100" in review.text
        return
    reader.send(review)
    made = ok(sqlite_api.get(f"/v1/trials/{name}"))["design"]
    assert (made["baseline"], made["outcome"]["max"]) == (
        {"pain": meant, "site": {"type": "site"}},
        100,
    )
