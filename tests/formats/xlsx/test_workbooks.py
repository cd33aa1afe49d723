"""Workbooks as programs other than Excel write them."""

import re

import pytest

from app.formats.cells.kinds import NumberCell
from app.formats.xlsx.workbook import Workbook
from tests.support.files import (
    SHEET,
    outcomes,
    packed,
    parts_of,
    patched,
    refusal,
    values,
    workbook,
)

LINKS, TEXTS = "xl/_rels/workbook.xml.rels", "xl/sharedStrings.xml"
PLAIN = workbook(["participant", "value"], ["A", 5], ["B", 6])
LINK = b'<Relationship Id="s" Type="x/sharedStrings" Target="sharedStrings.xml"/>'
BOOK = patched(PLAIN, b't="inlineStr"><is><t>A</t></is>', b't="s"><v>0</v>')
BOOK = patched(BOOK, b"</Relationships>", LINK + b"</Relationships>", LINKS)
PARTS = parts_of(BOOK) | {TEXTS: b"<sst><si><t>A</t></si></sst>"}
BOOK = packed(PARTS)
FIVE = b'<c r="B2" t="n"><v>5</v></c>'


def renamed(change):
    return packed({change(name): content for name, content in PARTS.items()})


def without(*names):
    return packed({name: content for name, content in PARTS.items() if name not in names})


def rewritten(pattern, new, part=SHEET):
    content, count = re.subn(pattern, new, PARTS[part])
    assert count
    return packed(PARTS | {part: content})


def reversed_within(outer, inner):
    return rewritten(outer, lambda found: b"".join(re.findall(inner, found[0])[::-1]))


@pytest.mark.parametrize(
    "cell",
    [
        b'<c r="B2" t="inlineStr"><v>5</v><is><t>5</t></is></c>',
        b'<c r="B2" t="inlineStr"><is><t>5</t></is><v>0</v></c>',
        b'<c r="B2" t="inlineStr"><v>5</v></c>',
        b'<c r="B2" t="str"><v>5</v><is><t>5</t></is></c>',
        b'<c r="B2"><v>5</v><is><t>5.00</t></is></c>',
        b'<c r="B2"><is><t>5</t></is></c>',
    ],
)
def test_a_cell_with_a_value_and_a_text_is_read_once(cell):
    assert values(patched(BOOK, FIVE, cell)) == {"A": 5, "B": 6}


ODD = {
    "names in capitals": renamed(str.upper),
    "names with backslashes": renamed(lambda name: name.replace("/", "\\")),
    "names from the root": renamed("/{}".format),
    "a target with backslashes": patched(BOOK, b"/xl/worksheets/", b"worksheets\\", LINKS),
    "a target from the root": patched(BOOK, b"/xl/worksheets/", b"xl/worksheets/", LINKS),
    "an escaped target": patched(BOOK, b"sheet1", b"sheet%31", LINKS),
    "strict links": patched(BOOK, b"schemas.openxmlformats.org", b"purl.oclc.org/ooxml", LINKS),
    "no link to the texts": patched(BOOK, LINK, b"", LINKS),
    "no links at all": without("_rels/.rels", LINKS, "[Content_Types].xml"),
    "no styles": without("xl/styles.xml"),
    "a style that is not there": patched(BOOK, b'r="B2"', b'r="B2" s="40"'),
    "prefixed tags": rewritten(rb"<(/?)(?=\w)", rb"<\1x:"),
    "no addresses": rewritten(rb' r="\w+"', b""),
    "addresses in small letters": patched(BOOK, b'r="B2"', b'r="b2"'),
    "cells out of order": reversed_within(rb"(<c .*?</c>){2}", rb"<c .*?</c>"),
    "rows out of order": reversed_within(rb"<row.*</row>", rb"<row.*?</row>"),
    "a row in two pieces": patched(BOOK, FIVE, b'</row><row r="2">' + FIVE),
    "a cell stored twice": patched(BOOK, FIVE, FIVE * 2),
    "text with no type": patched(BOOK, b't="s"><v>0</v>', b"><v>A</v>"),
    "a control character": patched(BOOK, FIVE, FIVE + b'<c t="str"><v>a\x0bb</v></c>'),
    "a line before the xml": rewritten(rb"^", b'\n<?xml version="1.0"?>'),
    "utf-16": packed(PARTS | {SHEET: PARTS[SHEET].decode().encode("utf-16")}),
    "a line before the file": b"\r\n" + BOOK,
}


@pytest.mark.parametrize("oddity", ODD)
def test_an_odd_workbook_gives_what_a_plain_one_gives(oddity):
    assert values(ODD[oddity]) == {"A": 5, "B": 6}


def test_a_row_is_whole_wherever_a_chunk_ends(monkeypatch):
    monkeypatch.setattr("app.formats.xlsx.archive._CHUNK_BYTES", 7)
    assert values(BOOK) == {"A": 5, "B": 6}


@pytest.mark.parametrize("state", ["hidden", "veryHidden"])
@pytest.mark.parametrize("visible", [[], ["Read me"]])
def test_a_hidden_sheet_with_the_columns_is_named(state, visible):
    def hide(book):
        book.active.title, book.active.sheet_state = "Lab", state
        book.create_sheet("Notes").append(visible)

    book = workbook(["participant", "value"], ["A", 1], edit=hide)
    assert "'Lab' is hidden. To read it, set `sheet=Lab`" in refusal(outcomes, book)[0].detail
    assert values(book, sheet="Lab") == {"A": 1}


def test_long_texts_are_cut_once_the_rows_have_held_too_much(monkeypatch):
    monkeypatch.setattr("app.formats.xlsx.workbook.MAX_UNPACKED_BYTES", 5_000)
    book = Workbook(workbook(["x" * 3_000, 1], ["x" * 3_000, 2]))
    first, second = book.rows(next(iter(book.sheets)))
    assert (len(first.cells[0]), len(second.cells[0])) == (3_000, 2_001)
    assert isinstance(second.cells[1], NumberCell)
