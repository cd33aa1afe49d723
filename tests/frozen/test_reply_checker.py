"""The comparison of replies lets through what may change, and nothing else."""

import pytest

from tests.frozen.replies import VARIES, differences


def columns(**cells):
    return {"columns": cells}


ALLOWED = {
    "new field": ({"a": {"b": 1}}, {"a": {"b": 1, "c": 2}, "d": 3}),
    "rounding": ({"a": 0.5, "b": 1e9}, {"a": 0.5000009, "b": 1e9 + 9}),
    "reworded note": ({"code": "a", "detail": "Old."}, {"code": "a", "detail": "New."}),
    "reworded reason": ({"stage": 1, "reason": "Old."}, {"stage": 1, "reason": "New."}),
    "reworded notices": ({"notices": ["Old."]}, {"notices": ["New."]}),
    "reworded meanings": ({"meanings": {"plan": "Old."}}, {"meanings": {"plan": "New."}}),
    "reworded proposal": (
        {"conventional": True, "name": "Old"},
        {"conventional": True, "name": "New"},
    ),
    "new hash": ({"head": VARIES}, {"head": "0a1b"}),
    "new field withheld": ({"withheld": ["arm"]}, {"withheld": ["arm", "dose"]}),
    "new column": (columns(a=["1"], b=["0.5"]), columns(a=["1"], c=["x"], b=["0.5000001"])),
}
CAUGHT = {
    "status": ({"status": 200}, {"status": 201}),
    "field gone": ({"a": [{"b": None}]}, {"a": [{}]}),
    "small number": ({"a": 0.5}, {"a": 0.500002}),
    "large number": ({"a": 1e9}, {"a": 1e9 + 20}),
    "count": ({"a": 10**9}, {"a": 10**9 + 1}),
    "number nulled": ({"a": 0.5}, {"a": None}),
    "flag as number": ({"a": True}, {"a": 1}),
    "note code": ({"code": "a", "detail": "Old."}, {"code": "b", "detail": "Old."}),
    "place of error": ({"errors": [{"field": "a"}]}, {"errors": [{"field": "b"}]}),
    "one more item": ({"notes": []}, {"notes": [{"code": "a"}]}),
    "empty sentence": ({"finding": "Old."}, {"finding": " "}),
    "empty notice": ({"notices": ["Old."]}, {"notices": [""]}),
    "sentence for null": ({"difference": None}, {"difference": "It differs."}),
    "person's reason": ({"action": "a", "reason": "Old."}, {"action": "a", "reason": "New."}),
    "trial's title": ({"title": "Old"}, {"title": "New"}),
    "outcome's name": ({"name": "Old"}, {"name": "New"}),
    "proposal's size": ({"proposals": [{"size": 80}]}, {"proposals": [{"size": 82}]}),
    "stored hash": ({"hash": "0a1b"}, {"hash": "0a1c"}),
    "hash nulled": ({"head": VARIES}, {"head": None}),
    "no longer withheld": ({"withheld": ["arm"]}, {"withheld": []}),
    "column gone": (columns(a=["1"], b=["2"]), columns(a=["1"])),
    "columns swapped": (columns(a=["1"], b=["2"]), columns(b=["2"], a=["1"])),
    "leading zero": (columns(a=["017"]), columns(a=["17"])),
    "simulated figure": ({"value": 0.5, "se": 0.01}, {"value": 0.52, "se": 0.01}),
}


@pytest.mark.parametrize("case", ALLOWED)
def test_this_passes(case):
    assert differences(*ALLOWED[case]) == []


@pytest.mark.parametrize("case", CAUGHT)
def test_this_is_caught(case):
    assert len(differences(*CAUGHT[case])) == 1


@pytest.mark.parametrize(
    ("value", "oracle", "caught"), [(0.55, 0.7, 0), (0.6, 0.7, 1), (None, 0.7, 1), (0.5, 0.71, 1)]
)
def test_other_random_numbers_excuse_only_monte_carlo_error(value, oracle, caught):
    recorded = {"mean": {"value": 0.5, "se": 0.01}, "p95": 0.8, "oracle": 0.7}
    found = {"mean": {"value": value, "se": 0.011}, "p95": 0.81, "oracle": oracle}
    assert len(differences(recorded, found, other_random_numbers=True)) == caught
