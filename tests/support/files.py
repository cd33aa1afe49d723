"""Small designs and files for the reader's tests."""

import io
import zipfile
from dataclasses import dataclass
from datetime import UTC, datetime

import openpyxl
import pytest

from app.common.errors import InvalidInput
from app.common.requests.text import fold
from app.formats.cells.options import OutcomeOptions, ParticipantOptions
from app.formats.trial_files.outcomes import read_outcomes
from app.formats.trial_files.participants import read_participants
from app.formats.trial_files.table.writers import csv_chunks, write_xlsx
from app.stats.design.design import Design

SHEET = "xl/worksheets/sheet1.xml"
NOW = datetime(2026, 10, 1, tzinfo=UTC)


def design_with(**changes):
    plain = {"arms": ["none", "aspirin"], "outcome": {"type": "continuous"}, "stages": [5, 5, 5]}
    return Design.checked(plain | changes)


CONTINUOUS = design_with()
BINARY = design_with(outcome={"type": "binary"})


def as_bytes(file):
    return file.encode() if isinstance(file, str) else file


def outcomes(file, design=CONTINUOUS, read_arms=True, **options):
    return read_outcomes(as_bytes(file), design, OutcomeOptions(**options), read_arms=read_arms)


def values(file, design=CONTINUOUS, **options):
    """Each person's value, from a file that must have no mistakes."""
    read = outcomes(file, design, **options)
    assert read.mistakes == []
    return {entry.participant: entry.value for entry in read.entries}


def participants(file, design=CONTINUOUS, need_ids=False, sites=(), **options):
    checked = ParticipantOptions.checked(options)
    return read_participants(
        as_bytes(file), design, checked, need_ids=need_ids, now=NOW, sites=sites
    )


def refusal(read, *arguments, **options):
    with pytest.raises(InvalidInput) as caught:
        read(*arguments, **options)
    return caught.value.mistakes


def places(mistakes):
    return [(mistake.row, mistake.column, mistake.value) for mistake in mistakes]


def workbook(*rows, edit=None):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    if edit:
        edit(book)
    book.save(target := io.BytesIO())
    return target.getvalue()


def parts_of(book):
    with zipfile.ZipFile(io.BytesIO(book)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def packed(parts):
    with zipfile.ZipFile(target := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return target.getvalue()


def patched(book, old, new, part=SHEET):
    parts = parts_of(book)
    assert old in parts[part]
    return packed(parts | {part: parts[part].replace(old, new)})


def exported(kind, header, rows):
    if kind == "csv":
        return b"".join(csv_chunks(header, rows))
    write_xlsx(header, rows, target := io.BytesIO())
    return target.getvalue()


def formatted(code, *rows, cells="A"):
    """A workbook with a number format on one column below its heading, or on one cell."""

    def edit(book):
        for cell in book.active[cells][1:] if cells.isalpha() else [book.active[cells]]:
            cell.number_format = code

    return workbook(*rows, edit=edit)


@dataclass
class Enrolled:
    id: str
    value: float | None
    arm = 0
    observed_at = observed_on = known_enrolment = None

    def current(self, outcome):
        return None if self.value is None else self


def trial(*ids, stored=None):
    """Everyone is on the control arm."""
    return {fold(name): Enrolled(name, (stored or {}).get(name)) for name in ids}


def noticed(read, words):
    return any(words in notice for notice in read.notices)
