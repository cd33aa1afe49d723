"""What verification asks of a stored entry, and what it leaves free to change."""

import copy
import json
import re
from typing import get_args

import pytest
from pydantic import BaseModel

from app.stats.core.schemas import Note
from app.trial.changes import stages
from app.trial.changes.registry import CHANGES
from app.trial.interim import StoredInterim
from app.trial.report import final
from app.trial.report.schemas import FinalReport
from app.trial.trail import formats
from app.trial.trail.chain import Action
from tests.support.api import ok
from tests.support.bundles import finished, first, rehash, verify_bundle
from tests.support.data import ROOT
from tests.support.process import lagwise

pytestmark = pytest.mark.slow

DUE = "add a format to app/trial/trail/formats.py"
SENTENCES = ("finding", "detail", "summary", "reason")
FORGED = "Zinc cures everything."


@pytest.fixture(scope="module")
def original(shared_api):
    return finished(shared_api("sqlite"), {"analysis": {"stopping": {"spending": "pocock"}}})


@pytest.fixture
def bundle(original):
    return copy.deepcopy(original)


def models_in(kind):
    if isinstance(kind, type) and issubclass(kind, BaseModel):
        yield kind
        for field in kind.model_fields.values():
            if get_args(field.annotation) != (kind,):
                yield from models_in(field.annotation)
    for part in get_args(kind):
        yield from models_in(part)


def objects_in(node):
    if isinstance(node, dict):
        yield node
    for part in node.values() if isinstance(node, dict) else node if isinstance(node, list) else ():
        yield from objects_in(part)


def verdict(bundle):
    bundle["report"] = first(bundle, "trial-completed")["new"]["report"]
    rehash(bundle)
    return verify_bundle(bundle).difference


def forged_report(bundle):
    """Of which a change moves no hash that the report itself quotes."""
    return first(bundle, "trial-completed")["new"]["report"]


def test_the_newest_format_lists_all_that_is_written_today(original):
    newest = formats.FORMATS[-1]
    for model in {*models_in(StoredInterim), *models_in(FinalReport)}:
        assert newest.required(model.__name__) == set(model.model_fields), DUE
    assert set(CHANGES) == {action for action in get_args(Action) if not action.startswith("key-")}
    assert set(CHANGES) <= set(newest.fields), DUE
    for entry in original["trail"]:
        assert newest.required(entry["action"]) == set(entry["new"]) - {"format"}, DUE

    writers = (
        "stats/methods",
        "stats/results",
        "stats/stopping/notes.py",
        "trial/report",
        "trial/counting.py",
        "features/reports",
    )
    sources = [
        path for path in (ROOT / "app").rglob("*.py") if any(x in str(path) for x in writers)
    ]
    codes = {code for path in sources for code in re.findall(r'code="(.+?)"', path.read_text())}
    assert codes - newest.note_codes == {"looks-assumed"}, DUE  # No stored trial gets that one.


def test_sentences_are_free_and_a_reader_gets_them_as_recomputed(bundle, tmp_path):
    finding, report = bundle["report"]["finding"], forged_report(bundle)
    users_own = report["completion"]["reason"]
    for part in [*objects_in(first(bundle, "stage-closed")["new"]), *objects_in(report)]:
        part.update({name: FORGED for name in SENTENCES if name in part})
    report["completion"]["reason"] = users_own
    rehash(bundle)
    report["proof"]["trail_head"] = first(bundle, "trial-completed")["previous"]
    assert verdict(bundle) is None

    (file := tmp_path / "bundle.json").write_text(json.dumps(bundle))
    verified = lagwise("verify", file).stdout
    assert "The stored sentences were not" in verified
    for shown in (
        verified,
        *(lagwise("report", file, "--format", x).stdout for x in ("html", "json")),
    ):
        assert finding in shown.replace("&lt;", "<")
        assert FORGED not in shown


@pytest.mark.parametrize(
    ("forge", "place"),
    [
        (lambda report: report["notes"][0].update(code="other"), "notes[0].code"),
        (lambda report: report["notes"].pop(), "notes"),
        (lambda report: report["notes"].append(report["notes"][0]), "notes"),
        (lambda report: report["notes"][0].update(detail=None), "notes[0].detail"),
        (lambda report: report["checks"]["drift"].update(tripped=0), "checks.drift.tripped"),
        (lambda report: report["effects"][0].update(arm="Zinc"), "effects[0].arm"),
        (lambda report: report["effects"][0].pop("p_value"), "effects[0].p_value"),
        (lambda report: report["arms"].pop("zinc"), "arms.zinc"),
        (lambda report: report["completion"].update(reason="Other."), "completion.reason"),
        (lambda report: report.update(verdict="Works."), "verdict"),
    ],
)
def test_all_else_is_held_to_the_recomputed(bundle, forge, place):
    forge(forged_report(bundle))
    assert verdict(bundle).endswith(f"the report differs from the recomputed one at {place}.")


@pytest.fixture
def release_format_2(monkeypatch):
    """A later release, whose interims have one more field and whose reports one more note."""

    class StoredInterim(stages.StoredInterim):
        added: int = 7

    def release():
        notes, second = final._conduct_notes, Note(code="added", detail="New.")
        monkeypatch.setattr(stages, "StoredInterim", StoredInterim)
        monkeypatch.setattr(final, "_conduct_notes", lambda history: [second, *notes(history)])
        later = formats.FORMATS[-1].extended({"StoredInterim": "added"}, note_codes="added")
        monkeypatch.setattr(formats, "FORMATS", [*formats.FORMATS, later])

    return release


@pytest.mark.any_database
def test_a_later_format_asks_more_of_its_own_entries_alone(api, bundle, release_format_2):
    trial = api.trial()
    trial.fill(21)
    release_format_2()
    assert verify_bundle(bundle).difference is None

    trial.fill(20)
    ok(trial.close(3), 201)
    trial.complete()
    assert ["added" in interim for interim in trial.every("interims")] == [False, True, True]
    assert trial.verifies()["report"]
    mixed = ok(trial.get("bundle"))
    assert trial.every("audit")[len(mixed["trail"]) - 1] == mixed["trail"][-1] | {"withheld": []}

    without_note = copy.deepcopy(mixed)
    forged_report(without_note)["notes"] = [
        note for note in mixed["report"]["notes"] if note["code"] != "added"
    ]
    assert "at notes" in verdict(without_note)
    closings = [entry["new"] for entry in mixed["trail"] if entry["action"] == "stage-closed"]
    del closings[2]["interim"]["added"]
    assert "at added" in verdict(mixed)
    del closings[2]["format"]
    assert "its format is older" in verdict(mixed)


def test_an_entry_from_a_later_release_asks_for_an_upgrade(bundle):
    bundle["trail"][-1]["new"]["format"] = len(formats.FORMATS) + 1
    assert "upgrade Lagwise" in verdict(bundle)
