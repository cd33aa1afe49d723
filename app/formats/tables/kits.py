"""A supplier's list of kits."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from functools import partial
from typing import NamedTuple

from app.common.errors import Mistake
from app.common.limits import MAX_KITS_AT_ONCE
from app.common.requests.text import fold
from app.formats.tables.cells import BadCell, Row
from app.formats.tables.codes import Names, missing_codes, read_codes
from app.formats.tables.columns import ColumnSpec, naming
from app.formats.tables.dates import Dates
from app.formats.tables.identifiers import IdsAsMeant
from app.formats.tables.mistakes import in_cell, refuse_file, refuse_in_row_order
from app.formats.tables.options import FileOptions, TableOptions
from app.formats.tables.table import FileTable
from app.stats.design.design import Design

_EXPIRY = "expires_on"
_COLUMNS = (
    ColumnSpec("code", True, ("kit", "kit_code", "kit_number", "kit_id", "pack", "pack_number")),
    ColumnSpec("arm", True, ("treatment",)),
    ColumnSpec("site", others=("centre", "center")),
    ColumnSpec(_EXPIRY, others=("expiry", "expiry_date", "expires", "expiration_date", "use_by")),
)


class ListedKit(NamedTuple):
    code: str
    arm: str
    site: str | None
    expires_on: date | None


@dataclass(frozen=True)
class KitFile:
    kits: list[ListedKit]
    rows: list[int]
    headings: Mapping[str, str]
    notices: list[str]

    def mistake_in(self, position: int, column: str, detail: str) -> Mistake:
        cell = str(getattr(self.kits[position], column))
        return in_cell(self.rows[position], self.headings[column], cell, detail)


def read_kits(data: bytes, design: Design, sites: Sequence[str], given: TableOptions) -> KitFile:
    options = FileOptions(
        **given.model_dump(include=set(TableOptions.model_fields)), timezone="UTC"
    )
    table = FileTable(data, _COLUMNS, options)
    if not 0 < len(table.rows) + table.mistakes.count <= MAX_KITS_AT_ONCE:
        refuse_file(f"Give from 1 to {MAX_KITS_AT_ONCE:,} kits, one a row.")
    labels = {fold(label): arm for arm, label in enumerate(design.labels)}
    # A name always means its own arm, even if it is another's label.
    labels = {text: arm for text, arm in labels.items() if text not in map(fold, design.arms)}
    codes = labels | read_codes(options, {"arm": design.arms})["arm"]
    arms = Names("arm", design.arms, codes, missing_codes(options))
    labelled, placed = IdsAsMeant(table, "code"), IdsAsMeant(table, "site", sites)
    dates, kits, first_rows = Dates(table, _EXPIRY), [], dict[str, int]()

    def day(cell: str) -> date | None:
        moment = dates(cell)
        return moment and (moment.day or moment.at.date())

    def unique_code(row: Row, cell: str) -> str | None:
        code = labelled(cell)
        if code and (first := first_rows.setdefault(fold(code), row.number)) != row.number:
            raise BadCell(f"Row {first} has this code too. Give each kit one row.")
        return code

    for row in table.rows:
        mistakes = table.mistakes.count
        code = table.read(row, "code", partial(unique_code, row))
        arm = table.read(row, "arm", arms)
        site, expires_on = table.read(row, "site", placed), table.read(row, _EXPIRY, day)
        if code and arm is not None:
            kits.append(ListedKit(code, design.arms[arm], site, expires_on))
        elif table.mistakes.count == mistakes:
            table.reject(row, "arm" if code else "code", "Every kit needs a code and an arm.")
    refuse_in_row_order(table.mistakes)
    notices = [*table.notices, *labelled.notices(), *placed.notices(), *dates.notices()]
    if undated := sum(kit.expires_on is None for kit in kits):
        notices.append(
            f"Kits with no date of expiry, which never expire: {undated:,}."
            + f" If the file has the dates, set {naming(_EXPIRY)}." * (_EXPIRY not in table)
        )
    return KitFile(kits, [row.number for row in table.rows], table.headings, notices)
