import json

import pytest

from tests.support.api import DESIGN, invalid, ok, protocol, refused

ALIKE = {
    "full-width digits": ("017", "\uff10\uff11\uff17"),
    "no-break space": ("A 1", "A\u00a01"),
    "thin space": ("A 1", "A\u20091"),
    "two spaces": ("A 1", "A  1"),
    "en dash": ("01-003", "01\u2013003"),
    "minus": ("01-003", "01\u2212003"),
    "Cyrillic": ("PAT-B12", "\u0420\u0410\u0422-\u041212"),
    "Greek": ("KO7", "\u039a\u039f7"),
    "Persian and Arabic digits": ("\u06f0\u06f1\u06f7", "\u0660\u0661\u0667"),
    "ligature": ("fi9", "\ufb019\ufe0f"),
    "filler": ("017", "017\u3164"),
    "mathematical bold": ("A1", "\U0001d400\U0001d7cf"),
    "fraction slash": ("1/3", "1\u20443"),
    "dotted capital": ("ist1", "\u0130ST1"),
}
APART = ["017", "17", "O17", "0l7", "A 1", "A1", "A-1", "A_1", "e1", "\u00e91", "\u04161"]


@pytest.mark.parametrize("pair", ALIKE)
@pytest.mark.parametrize("order", [1, -1])
def test_ids_that_look_alike_are_not_both_enrolled(api, pair, order):
    first, second = ALIKE[pair][::order]
    trial = api.trial()
    ok(trial.enrol(first), 201)
    assert repr(first) in refused(trial.enrol(second), 409, "participant-exists", "id")["detail"]
    assert repr(first) in refused(trial.outcome(second, 1), 404, "participant-not-found")["detail"]
    assert ok(trial.enrol(first))["sequence"] == trial.state()["enrolled"] == 1


def test_ids_that_people_can_tell_apart_stay_apart(api):
    trial = api.trial({"stages": [50]})
    assert [ok(trial.enrol(name), 201)["id"] for name in APART] == APART


def test_nor_do_they_come_in_by_an_import_or_after_a_restore(api):
    plain, wide = ALIKE["full-width digits"]
    file = f"participant,sex,arm,value\n{plain},F,zinc,1\n{wide},F,zinc,2\n"
    form = {"data": {"trial": json.dumps(protocol())}, "files": {"file": ("old.csv", file)}}
    assert invalid(api.post("/v1/imports/trial", **form))["errors"][0]["row"] == 3

    trial = api.trial()
    ok(trial.enrol(plain), 201)
    ok(trial.post("restore", reason="The disk failed."))
    lost = [
        {"id": name, "covariates": {"sex": "F"}, "arm": "zinc", "stage": 1}
        for name in (wide, *ALIKE["en dash"])
    ]
    reply = trial.post("lost-entries", participants=lost, unchecked=True, reason="From the log.")
    assert [x["field"] for x in invalid(reply)["errors"]] == [
        f"participants[{n}].id" for n in (0, 2)
    ]


@pytest.mark.parametrize(
    "word",
    [
        "\u06a9\u0645\u200c\u062e\u0637\u0631",  # Persian
        "\u0dc1\u0dca\u200d\u0dbb\u0dd3",  # Sinhala
        "\u0d2a\u0d3e\u0d32\u0d4d\u200d",  # Malayalam, where it ends the word
    ],
)
def test_a_joiner_in_a_word_is_taken_and_tells_no_two_names_apart(api, word):
    bare = word.replace("\u200c", "").replace("\u200d", "")
    trial = api.trial({"factors": {"sex": [word, "M"]}}, sites=[f"{word} 1", "south"])
    person = ok(trial.enrol(word, bare, site=f"{bare} 1"), 201)
    assert (person["covariates"], person["site"]) == ({"sex": word}, f"{word} 1")
    assert ok(trial.enrol(bare, word, site=f"{word} 1")) == person
    trial.verifies()
    twice = protocol(DESIGN | {"factors": {"sex": [word, bare]}})
    invalid(api.post("/v1/trials", json=twice), "design.factors.sex[1]")


@pytest.mark.parametrize("name", ["0\u200c17", "\u200d017", "A \u200c1", "\u200c", "A\u200bB"])
def test_an_invisible_character_that_spells_nothing_is_still_refused(sqlite_api, name):
    invalid(sqlite_api.trial().enrol(name), "id")
