"""Reads a supplier's list of kits."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from functools import partial
from typing import NamedTuple

from app.common.errors import Mistake
from app.common.limits import MAX_KITS_AT_ONCE
from app.common.requests.text import fold
from app.formats.cells.codes import NameReader, code_key, loose_key, missing_codes, read_codes
from app.formats.cells.dates import looks_like_a_date
from app.formats.cells.kinds import BadCell, Row
from app.formats.cells.mistakes import excerpt, mistake_in_cell, refuse_file, refuse_in_row_order
from app.formats.cells.options import FileOptions, TableOptions, split_after_name
from app.formats.trial_files.expiry import EXPIRY, EXPIRY_HEADING, ExpiryReader, is_month
from app.formats.trial_files.identifiers import IdsAsMeant
from app.formats.trial_files.kit_statuses import (
    LISTED_STATUSES,
    STATUS,
    KitStatusReader,
    ListedStatus,
    status_columns,
    warning_in,
)
from app.formats.trial_files.table.columns import ColumnSpec, column_option
from app.formats.trial_files.table.file_table import FileTable
from app.formats.trial_files.table.unread_columns import ColumnsUsed
from app.stats.design.design import Design

_CODE_ALIASES = ("kit", "kit_code", "kit_number", "kit_id", "pack", "pack_number")
_EXPIRY_ALIASES = ("expiry", "expiry_date", "expires", "expiration_date", "use_by")
_CODE_HEADING = re.compile(
    r"(kit|pack|medication|med|medkit|bottle|box|carton)(no|nr|num|number|id|code|#)\W*"
)
_ARM_HEADING = re.compile(r"(treatment|study|trial)?(arm|group)|allocation|(kit|pack)type")
_SITE_HEADING = re.compile(
    r"((study|trial|clinical|investigator)?(site|centre|center)|hospital|clinic|institution)"
    r"(name|id|no|number|code|#)?\W*"
)
_STATUS_OPTION = re.compile(rf"\s*{STATUS}(_\d+)?\s*=", re.IGNORECASE)
# A shorter name of a site, such as A or 12, turns up inside other text by chance.
_SHORTEST_NAME_SOUGHT_IN_TEXT = 4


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
    """The number of each kit's row."""
    headings: Mapping[str, str]
    notices: list[str]
    columns: ColumnsUsed

    def mistake_in(self, position: int, column: str, detail: str) -> Mistake:
        """Place a mistake in the file. `column` is a field of the kit at this position."""
        cell = str(getattr(self.kits[position], column))
        return mistake_in_cell(self.rows[position], self.headings.get(column, column), cell, detail)


def read_kits(data: bytes, design: Design, sites: Sequence[str], given: TableOptions) -> KitFile:
    table_options = given.model_dump(include=set(TableOptions.model_fields))
    options = FileOptions(**table_options, timezone="UTC")
    columns_of_status = _find_status_columns(data, sites, options)
    table = FileTable(data, [*_main_columns(sites), *columns_of_status], options)
    # A row that could not be split is not among the rows, but has left a mistake.
    row_count = len(table.rows) + table.mistakes.count
    if not 0 < row_count <= MAX_KITS_AT_ONCE:
        refuse_file(f"Give from 1 to {MAX_KITS_AT_ONCE:,} kits, one a row.")
    unread_notices = [*_check_unread_sites(table, sites), *_check_unread_dates_and_warnings(table)]
    reader = _KitReader(table, design, sites, columns_of_status)
    kits = []
    for row in table.rows:
        if kit := reader.read(row):
            kits.append(kit)
    refuse_in_row_order(table.mistakes)
    return KitFile(
        kits=kits,
        rows=[row.number for row in table.rows],
        headings=table.headings,
        notices=[
            *table.notices,
            *reader.status_notices(),
            *unread_notices,
            *reader.other_notices(),
            *_undated_kit_notices(table, kits),
        ],
        columns=table.columns_used(),
    )


class _KitReader:
    def __init__(
        self,
        table: FileTable,
        design: Design,
        sites: Sequence[str],
        columns_of_status: Sequence[ColumnSpec],
    ) -> None:
        self._table = table
        self._arm_names = design.arms
        self._site_names = sites
        meanings = read_codes(
            table.options, {"arm": design.arms, "site": sites or None, STATUS: LISTED_STATUSES}
        )
        self._arms = NameReader(
            column="arm",
            names=design.arms,
            codes=_arms_by_label(design) | meanings["arm"],
            missing=missing_codes(table.options),
        )
        self._sites_by_code = meanings["site"]
        self._kit_codes = IdsAsMeant(table, "code")
        self._sites = IdsAsMeant(table, "site", known=sites)
        self._expiries = ExpiryReader(table)
        status_names = [column.name for column in columns_of_status]
        self._statuses = KitStatusReader(table, status_names, meanings[STATUS])
        self._first_row_by_kit_code: dict[str, int] = {}

    def read(self, row: Row) -> ListedKit | None:
        """Read a row's kit. Without a code and an arm, give None and leave a mistake."""
        table = self._table
        mistakes_before = table.mistakes.count
        code = table.read(row, "code", partial(self._parse_unique_code, row))
        arm = table.read(row, "arm", self._arms)
        site = table.read(row, "site", self._parse_site)
        expires_on = table.read(row, EXPIRY, self._expiries)
        status = self._statuses.read(row)
        if code and arm is not None:
            return ListedKit(
                code=code, arm=self._arm_names[arm], site=site, expires_on=expires_on, status=status
            )
        if table.mistakes.count == mistakes_before:
            blank_column = "arm" if code else "code"
            table.reject(row, blank_column, "Every kit needs a code and an arm.")
        return None

    def _parse_unique_code(self, row: Row, cell: str) -> str | None:
        code = self._kit_codes(cell)
        if code:
            first_row = self._first_row_by_kit_code.setdefault(fold(code), row.number)
            if first_row != row.number:
                raise BadCell(f"Row {first_row} has this code too. Give each kit one row.")
        return code

    def _parse_site(self, cell: str) -> str | None:
        position = self._sites_by_code.get(code_key(cell))
        return self._sites(cell) if position is None else self._site_names[position]

    def status_notices(self) -> Iterator[str]:
        return self._statuses.notices()

    def other_notices(self) -> Iterator[str]:
        yield from self._kit_codes.notices()
        yield from self._sites.notices()
        yield from self._expiries.notices()


def _main_columns(sites: Sequence[str]) -> list[ColumnSpec]:
    return [
        ColumnSpec("code", required=True, aliases=_CODE_ALIASES, pattern=_CODE_HEADING),
        ColumnSpec("arm", required=True, aliases=("treatment",), pattern=_ARM_HEADING),
        ColumnSpec("site", aliases=("centre", "center"), pattern=_SITE_HEADING if sites else None),
        ColumnSpec(EXPIRY, aliases=_EXPIRY_ALIASES, pattern=EXPIRY_HEADING),
    ]


def _find_status_columns(
    data: bytes, sites: Sequence[str], options: FileOptions
) -> list[ColumnSpec]:
    """Read the list once with no column of status, since their cells can give them away too."""
    chosen_heading = None
    for text in options.column:
        if parts := split_after_name(text, "=", [STATUS]):
            _, chosen_heading = parts
    # Each choice of a status column is blanked and not removed, so that a mistake in another
    # choice keeps its place in the list.
    no_status = f"{STATUS}="
    column_choices = [no_status if _STATUS_OPTION.match(text) else text for text in options.column]
    without_status = options.model_copy(update={"column": [*column_choices, no_status]})
    table = FileTable(data, [*_main_columns(sites), ColumnSpec(STATUS)], without_status)
    return status_columns(list(table.unread), chosen_heading)


def _arms_by_label(design: Design) -> dict[str, int]:
    """Give the arm that each label stands for, unless the label is the name of an arm."""
    names = {fold(name) for name in design.arms}
    return {fold(label): arm for arm, label in enumerate(design.labels) if fold(label) not in names}


def _check_unread_sites(table: FileTable, sites: Sequence[str]) -> Iterator[str]:
    """Give notice of each unread column that names a site, or refuse it if no other gives sites.

    Passed over, such a column would let one site's kits be given at another.
    """
    site_keys = {_letters_and_digits(site) for site in sites}
    long_names = [
        re.escape(fold(site)) for site in sites if len(site) >= _SHORTEST_NAME_SOUGHT_IN_TEXT
    ]
    any_long_name = re.compile(rf"\b({'|'.join(long_names)})\b")

    def names_a_site(cell: str) -> bool:
        if _letters_and_digits(cell) in site_keys:
            return True
        return bool(long_names and any_long_name.search(fold(cell)))

    sites_are_settled = "site" in table.chosen_headings or any(table.column("site"))
    for column in table.unread:
        cell = column.first_cell_where(names_a_site)
        if cell is None:
            continue
        finding = (
            f"The column {column.name!r} names a site: row {column.first_row_by_cell[cell]} holds "
            f"{excerpt(cell)!r}."
        )
        remedy = (
            f"set {column_option('site', column.heading)}" if column.heading else "head it Site"
        )
        if not sites_are_settled:
            refuse_file(
                f"{finding} If it says where the kits are, {remedy}. If it does not, set "
                f"{column_option('site', '')}."
            )
        yield f"{finding} It was not read. If it says where the kits are, {remedy}."


def _letters_and_digits(text: str) -> str:
    """Drop the punctuation, as St Marys is as likely to mean a site as St Mary's is."""
    return "".join(filter(str.isalnum, loose_key(text))) or text


def _check_unread_dates_and_warnings(table: FileTable) -> Iterator[str]:
    """Give notice of each unread column of dates, and refuse a warning that has no heading."""
    for column in table.unread:
        if any(looks_like_a_date(cell) or is_month(cell) for cell in column.sample):
            yield (
                f"The column {column.name!r} holds dates, and was not read. If they are the dates "
                f"of expiry, set {column_option(EXPIRY, column.heading or 'HEADING')}."
            )
        if column.heading:
            continue
        if warning := warning_in(column):
            refuse_file(
                f"Row {column.first_row_by_cell[warning]} holds {excerpt(warning)!r} in the column "
                f"{column.name}. Head that column Remarks or Status, or delete it."
            )


def _undated_kit_notices(table: FileTable, kits: Sequence[ListedKit]) -> Iterator[str]:
    undated = sum(kit.expires_on is None for kit in kits)
    if not undated:
        return
    notice = f"Kits with no date of expiry, which never expire: {undated:,}."
    if EXPIRY not in table:
        notice += f" If the file has the dates, set {column_option(EXPIRY)}."
    yield notice
