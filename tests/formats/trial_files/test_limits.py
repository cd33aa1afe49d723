"""Files that are too large, damaged or not tables at all."""

from datetime import date

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.common.errors import InvalidInput
from app.formats import limits
from tests.support.files import (
    SHEET,
    outcomes,
    packed,
    participants,
    parts_of,
    patched,
    refusal,
    workbook,
)

pytestmark = pytest.mark.slow

HEADER = "participant,value,arm,stage,delay,enrolled_at,observed_at,stage_probability,status"
BOOK = workbook(HEADER.split(","), ["A", 1.5, "none", 1, 0, date(2026, 1, 3), date(2026, 2, 3)])
PARTS = parts_of(BOOK)
THREE_PEOPLE = "participant,value\nA,1\nB,2\nC,3\n"


@pytest.mark.parametrize(
    ("limit", "size", "file"),
    [
        ("trial_files.table.header.MAX_FILE_BYTES", len(THREE_PEOPLE), THREE_PEOPLE),
        ("trial_files.table.header.MAX_ROWS", 3, THREE_PEOPLE),
        ("trial_files.table.header.MAX_COLUMNS", 2, THREE_PEOPLE),
        ("trial_files.people.MAX_PEOPLE", 3, THREE_PEOPLE),
        ("trial_files.table.delimited.MAX_ROW_CHARACTERS", 18, THREE_PEOPLE),
        pytest.param(
            "xlsx.archive.MAX_UNPACKED_BYTES", sum(map(len, PARTS.values())), BOOK, id="xlsx"
        ),
    ],
)
def test_a_file_is_read_at_a_limit_and_refused_past_it(monkeypatch, limit, size, file):
    monkeypatch.setattr(f"app.formats.{limit}", size)
    assert outcomes(file).entries
    monkeypatch.setattr(f"app.formats.{limit}", size - 1)
    assert "the limit of" in refusal(outcomes, file)[0].detail


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (b"<worksheet", b'<!DOCTYPE w [<!ENTITY a "b">]><worksheet'),
        (b"<sheetData>", b"<sheetData>" + b"<a>" * 100 + b"</a>" * 100),
        (b"<sheetData>", b'<sheetData a="' + b"x" * 3 * limits.MAX_ROW_CHARACTERS + b'">'),
        (b'r="B2"', b'r="A2"'),
        (b"</worksheet>", b""),
    ],
    ids=["entities", "nesting", "endless tag", "two cells in one place", "cut short"],
)
def test_a_workbook_that_no_spreadsheet_would_write_is_refused(old, new):
    assert "damaged" in refusal(outcomes, patched(BOOK, old, new))[0].detail


def is_read_or_clearly_refused(data):
    for read in (outcomes, participants, lambda d: participants(d, stage_end=["2026-01-31"])):
        try:
            read(data)
        except InvalidInput as error:
            assert all(m.field == "file" and m.detail.endswith(".") for m in error.mistakes)
            assert len(error.detail.encode()) < 5_000


CELLS = st.text(max_size=4) | st.sampled_from(
    [
        *("", "1", "0", "²", "1,234", "0.5", "1e400", "none", "NA", '"', "duplicate"),
        *("2026-01-03", "31/02/2026", "9999-12-31", "3 Foo 26", "2026-01-03 25:00+99"),
    ]
)


@settings(max_examples=150)
@given(st.sampled_from([b"", b"\xff\xfe", b"PK\x03\x04", HEADER.encode() + b"\n"]), st.binary())
def test_any_bytes(start, rest):
    is_read_or_clearly_refused(start + rest)


@settings(max_examples=150)
@given(st.lists(st.lists(CELLS, min_size=9, max_size=9), max_size=4))
def test_any_cells(rows):
    is_read_or_clearly_refused("\n".join(map(";".join, [HEADER.split(","), *rows])))


@st.composite
def damaged(draw, content):
    at = draw(st.integers(0, len(content)))
    patch = draw(st.binary(max_size=3) | st.sampled_from([b"9e999", b"-", b"nan", b"99"]))
    return content[:at] + patch + content[at + draw(st.sampled_from([0, len(patch), 40])) :]


@settings(max_examples=150)
@given(damaged(BOOK))
def test_any_damage_to_a_workbook(data):
    is_read_or_clearly_refused(data)


@settings(max_examples=150)
@given(st.data(), st.sampled_from([SHEET, "xl/workbook.xml", "xl/styles.xml", "_rels/.rels"]))
def test_any_damage_inside_a_workbook(data, part):
    is_read_or_clearly_refused(packed(PARTS | {part: data.draw(damaged(PARTS[part]))}))
