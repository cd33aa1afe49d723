"""A supplier's list of kits."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from functools import partial
from typing import NamedTuple

from app.common.errors import Mistake
from app.common.limits import MAX_KITS_AT_ONCE
from app.common.requests.text import fold
from app.formats.cells.codes import Names, code_key, loosely, missing_codes, read_codes
from app.formats.cells.dates import looks_like_a_date
from app.formats.cells.kinds import BadCell, Row
from app.formats.cells.mistakes import excerpt, in_cell, refuse_file, refuse_in_row_order
from app.formats.cells.options import FileOptions, TableOptions, named_part
from app.formats.trial_files.expiry import EXPIRY, EXPIRY_HEADING, Expiries, is_month
from app.formats.trial_files.identifiers import IdsAsMeant
from app.formats.trial_files.kit_statuses import (
    LISTED_STATUSES,
    STATUS,
    KitStatuses,
    ListedStatus,
    status_columns,
    warning_in,
)
from app.formats.trial_files.table.columns import ColumnSpec, naming
from app.formats.trial_files.table.file_table import FileTable
from app.formats.trial_files.table.unread_columns import ColumnsUsed
from app.stats.design.design import Design

_CODE_HEADING = re.compile(
    r"(kit|pack|medication|med|medkit|bottle|box|carton)(no|nr|num|number|id|code|#)\W*"
)
_ARM_HEADING = re.compile(r"(treatment|study|trial)?(arm|group)|allocation|(kit|pack)type")
_SITE_HEADING = re.compile(
    r"((study|trial|clinical|investigator)?(site|centre|center)|hospital|clinic|institution)"
    r"(name|id|no|number|code|#)?\W*"
)
_STATUS_OPTION = re.compile(rf"\s*{STATUS}(_\d+)?\s*=", re.IGNORECASE)
# A shorter name, such as A or 12, turns up inside other text by chance.
_SHORTEST_NAME_WITHIN = 4


class ListedKit(NamedTuple):
    code: str
    arm: str
    site: str | None
    expires_on: date | None
    status: ListedStatus


@dataclass(frozen=True)
class KitFile:
    kits: list[ListedKit]
    rows: list[int]
    headings: Mapping[str, str]
    notices: list[str]
    columns: ColumnsUsed

    def mistake_in(self, position: int, column: str, detail: str) -> Mistake:
        cell = str(getattr(self.kits[position], column))
        return in_cell(self.rows[position], self.headings.get(column, column), cell, detail)


def read_kits(data: bytes, design: Design, sites: Sequence[str], given: TableOptions) -> KitFile:
    options = FileOptions(
        **given.model_dump(include=set(TableOptions.model_fields)), timezone="UTC"
    )
    of_status = _find_status_columns(data, sites, options)
    table = FileTable(data, [*_columns(sites), *of_status], options)
    if not 0 < len(table.rows) + table.mistakes.count <= MAX_KITS_AT_ONCE:
        refuse_file(f"Give from 1 to {MAX_KITS_AT_ONCE:,} kits, one a row.")
    unread_notices = [*_unread_sites(table, sites), *_unread_dates_and_warnings(table)]
    codes = read_codes(
        options, {"arm": design.arms, "site": sites or None, STATUS: LISTED_STATUSES}
    )
    arms = Names("arm", design.arms, _labels(design) | codes["arm"], missing_codes(options))
    labelled = IdsAsMeant(table, "code")
    placed = IdsAsMeant(table, "site", sites)
    expiries = Expiries(table)
    statuses = KitStatuses(table, [column.name for column in of_status], codes[STATUS])
    first_rows: dict[str, int] = {}

    def unique_code(row: Row, cell: str) -> str | None:
        code = labelled(cell)
        if code and (first := first_rows.setdefault(fold(code), row.number)) != row.number:
            raise BadCell(f"Row {first} has this code too. Give each kit one row.")
        return code

    def site_in(cell: str) -> str | None:
        number = codes["site"].get(code_key(cell))
        return placed(cell) if number is None else sites[number]

    kits = []
    for row in table.rows:
        mistakes = table.mistakes.count
        code = table.read(row, "code", partial(unique_code, row))
        arm = table.read(row, "arm", arms)
        site = table.read(row, "site", site_in)
        expires_on = table.read(row, EXPIRY, expiries)
        status = statuses.of(row)
        if code and arm is not None:
            kits.append(ListedKit(code, design.arms[arm], site, expires_on, status))
        elif table.mistakes.count == mistakes:
            table.reject(row, "arm" if code else "code", "Every kit needs a code and an arm.")
    refuse_in_row_order(table.mistakes)
    notices = [*table.notices, *statuses.notices(), *unread_notices]
    for reader in (labelled, placed, expiries):
        notices += reader.notices()
    notices += _undated(table, kits)
    rows = [row.number for row in table.rows]
    return KitFile(kits, rows, table.headings, notices, table.columns_used())


def _columns(sites: Sequence[str]) -> list[ColumnSpec]:
    codes = ("kit", "kit_code", "kit_number", "kit_id", "pack", "pack_number")
    expiries = ("expiry", "expiry_date", "expires", "expiration_date", "use_by")
    return [
        ColumnSpec("code", required=True, others=codes, pattern=_CODE_HEADING),
        ColumnSpec("arm", required=True, others=("treatment",), pattern=_ARM_HEADING),
        ColumnSpec("site", others=("centre", "center"), pattern=_SITE_HEADING if sites else None),
        ColumnSpec(EXPIRY, others=expiries, pattern=EXPIRY_HEADING),
    ]


def _find_status_columns(
    data: bytes, sites: Sequence[str], options: FileOptions
) -> list[ColumnSpec]:
    """Read the list once without them, since their cells can give them away too."""
    chosen = None
    for text in options.column:
        if part := named_part(text, "=", [STATUS]):
            chosen = part[1]
    # Blanked and not removed, so that a mistake in another option keeps its place in the list.
    others = [f"{STATUS}=" if _STATUS_OPTION.match(text) else text for text in options.column]
    without = options.model_copy(update={"column": [*others, f"{STATUS}="]})
    table = FileTable(data, [*_columns(sites), ColumnSpec(STATUS)], without)
    return status_columns(list(table.unread), chosen)


def _labels(design: Design) -> dict[str, int]:
    """A name always means its own arm, even if it is another's label."""
    names = set(map(fold, design.arms))
    return {fold(text): arm for arm, text in enumerate(design.labels) if fold(text) not in names}


def _unread_sites(table: FileTable, sites: Sequence[str]) -> Iterator[str]:
    """Passed over, such a column would let one site's kits be given at another."""
    names = set(map(_letters_and_digits, sites))
    long_names = [re.escape(fold(site)) for site in sites if len(site) >= _SHORTEST_NAME_WITHIN]
    within = re.compile(rf"\b({'|'.join(long_names)})\b") if long_names else None

    def names_a_site(cell: str) -> bool:
        return _letters_and_digits(cell) in names or bool(within and within.search(fold(cell)))

    is_settled = "site" in table.chosen or any(table.column("site"))
    for column in table.unread:
        cell = next(filter(names_a_site, column.first_rows), None)
        if cell is None:
            continue
        found = (
            f"The column {column.name!r} names a site: row {column.first_rows[cell]} holds "
            f"{excerpt(cell)!r}."
        )
        cure = f"set {naming('site', column.heading)}" if column.heading else "head it Site"
        if not is_settled:
            refuse_file(
                f"{found} If it says where the kits are, {cure}. If it does not, set "
                f"{naming('site', '')}."
            )
        yield f"{found} It was not read. If it says where the kits are, {cure}."


def _letters_and_digits(text: str) -> str:
    """St Marys is as likely to mean a site as St Mary's is."""
    return "".join(filter(str.isalnum, loosely(text))) or text


def _unread_dates_and_warnings(table: FileTable) -> Iterator[str]:
    for column in table.unread:
        if any(looks_like_a_date(cell) or is_month(cell) for cell in column.sample):
            yield (
                f"The column {column.name!r} holds dates, and was not read. If they are the dates "
                f"of expiry, set {naming(EXPIRY, column.heading or 'HEADING')}."
            )
        if not column.heading and (cell := warning_in(column)):
            refuse_file(
                f"Row {column.first_rows[cell]} holds {excerpt(cell)!r} in the column "
                f"{column.name}. Head that column Remarks or Status, or delete it."
            )


def _undated(table: FileTable, kits: Sequence[ListedKit]) -> Iterator[str]:
    undated = sum(kit.expires_on is None for kit in kits)
    if not undated:
        return
    notice = f"Kits with no date of expiry, which never expire: {undated:,}."
    if EXPIRY not in table:
        notice += f" If the file has the dates, set {naming(EXPIRY)}."
    yield notice
