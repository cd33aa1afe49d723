"""Whether a listed kit may be given. A list can say so in several columns, and the worst counts."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from enum import Enum, auto
from functools import partial
from typing import Literal, get_args

from app.formats.cells.codes import YES_OR_NO, code_key, loose_key, missing_codes
from app.formats.cells.dates import looks_like_a_date
from app.formats.cells.kinds import BadCell, Row
from app.formats.cells.mistakes import excerpt, option_text, row_list
from app.formats.trial_files.identifiers import means_blank
from app.formats.trial_files.table.columns import ColumnSpec, column_option
from app.formats.trial_files.table.file_table import FileTable
from app.formats.trial_files.table.unread_columns import UnreadColumn

ListedStatus = Literal["in_stock", "quarantined", "damaged"]
# They run from the best to the worst.
LISTED_STATUSES: tuple[ListedStatus, ...] = get_args(ListedStatus)
STATUS = "status"

_SPELLINGS: dict[ListedStatus, str] = {
    "in_stock": "available, usable, useable, ok, okay, good, intact, undamaged, new, unused, "
    "released, approved, received, delivered, on site, at site, in inventory, stock, ready, "
    "unassigned, unallocated, not assigned, not allocated, not dispensed, undispensed, "
    "available for use, available at site, available at depot, ready for use, "
    "pass, passed, certified, accepted, conforms, complies",
    "quarantined": "quarantine, in quarantine, under quarantine, given, dispensed, replaced, "
    "expired, on hold, hold, held, recalled, recall, blocked, assigned, allocated, reserved, "
    "issued, used, administered, returned, withdrawn, rejected, unavailable, not available, "
    "unusable, not usable, do not use, do not dispense, not released, pending release, "
    "suspended, temperature excursion, missing, fail, failed, pending, not certified, "
    "not received, in transit, awaiting release",
    "damaged": "destroyed, lost, broken, spoilt, spoiled, discarded, disposed, wasted",
}
_STATUS_BY_SPELLING = {
    loose_key(spelling): status
    for status, spellings in _SPELLINGS.items()
    for spelling in (status, *spellings.split(","))
}
_TICKS = {**YES_OR_NO, "x": True, "\N{CHECK MARK}": True, "\N{HEAVY CHECK MARK}": True}
_WARNING = re.compile(
    r"\b(quarantin|damag|destroy|recall|expired|dispensed|excursion|broken|spoil|discard|unusable"
    r"|unavailable|rejected|returned|withdrawn|blocked|crack|leak|tamper|contaminat|defect|faulty"
    r"|mislabel|stolen|(lost|given|used|replaced|missing|hold|fail|failed|pending)\b"
    r"|(do not|don't|not for|not to be) (use|dispens|giv)|not (usable|available|released))",
    re.IGNORECASE,
)

_REMARKS_HEADING = re.compile(r"\w*(comment|remark|note)s?")


class _ColumnKind(Enum):
    """How a column speaks of a kit's status."""

    STATUS_WORDS = auto()
    """It holds words such as Available."""
    USABLE = auto()
    """A yes, a tick or a date means that the kit may be given."""
    DAMAGED = auto()
    """A yes, a tick or a date means that the kit is damaged."""
    ON_HOLD = auto()
    """A yes, a tick or a date means that the kit may not be given."""
    RECIPIENT_OR_REASON = auto()
    """It says who has the kit or why it is held, so almost any entry keeps the kit back."""
    REMARKS = auto()
    """Its heading is of no other kind, and only a warning in a cell counts."""


# A heading is matched with no spaces or punctuation, and the first kind that fits is taken.
_HEADING_BY_KIND = {
    _ColumnKind.STATUS_WORDS: re.compile(
        r".*status|(kit|pack|stock|current)?(state|disposition|condition|availability)"
        # These may name a person, a site or an arm, so a cell that is no status is asked about.
        r"|(allocated|assigned)to|reservedfor"
    ),
    _ColumnKind.USABLE: re.compile(
        r"(is|kit)?(use?able|available|instock|released|ok|(ok|fit|ready)(to|for)use|received)"
        r"|(qp|qc|qa|quality|batch)(release|released|certified|certification|approved|approval"
        r"|check|control|passed|result)|qc|qa|release|certified|inspection"
    ),
    _ColumnKind.DAMAGED: re.compile(
        r"(is|kit|dateof|date)?(damaged?|destroyed|destruction|lost)(on|date)?"
    ),
    _ColumnKind.ON_HOLD: re.compile(
        r"(is|in|kit|dateof|date)?(quarantined?|(on)?hold|blocked|recall(ed)?|expired|donotuse"
        r"|unusable|dispensed?|dispensing|given|used|issued|assigned|allocated|returned|replaced"
        r"|(temp(erature)?)?excursion)(on|date)?"
    ),
    _ColumnKind.RECIPIENT_OR_REASON: re.compile(
        r"(participant|patient|subject)(id|no|number)?|(dispensed|given|issued)to"
        r"|(quarantine|hold)reason"
    ),
}
_STATUS_IF_TICKED: dict[_ColumnKind, ListedStatus] = {
    _ColumnKind.USABLE: "in_stock",
    _ColumnKind.DAMAGED: "damaged",
    _ColumnKind.ON_HOLD: "quarantined",
}


def _kind_of(heading: str) -> _ColumnKind:
    before_brackets = heading.partition("(")[0]
    letters = "".join(filter(str.isalpha, loose_key(before_brackets)))
    # A heading may end in Y/N.
    letters = letters.removesuffix("yn")
    for kind, pattern in _HEADING_BY_KIND.items():
        if pattern.fullmatch(letters):
            return kind
    return _ColumnKind.REMARKS


def status_columns(unread: Sequence[UnreadColumn], chosen: str | None) -> list[ColumnSpec]:
    """Name the columns that bear on a kit's status: `status`, and then `status_2` and so on.

    The heading that the user has `chosen` comes first, then one that is Status, and remarks last.
    """
    headings = [column.heading for column in unread if _bears_on_status(column)]
    headings.sort(key=_rank)
    if chosen:
        others = [heading for heading in headings if loose_key(heading) != loose_key(chosen)]
        headings = [chosen, *others]
    columns = [ColumnSpec(STATUS, aliases=tuple(headings[:1]))]
    for number, heading in enumerate(headings[1:], 2):
        columns.append(ColumnSpec(f"{STATUS}_{number}", aliases=(heading,)))
    return columns


def _rank(heading: str) -> int:
    if loose_key(heading) == STATUS:
        return 0
    return 2 if _kind_of(heading) is _ColumnKind.REMARKS else 1


def _bears_on_status(column: UnreadColumn) -> bool:
    if not column.heading:
        return False
    if _kind_of(column.heading) is not _ColumnKind.REMARKS:
        return True
    if column.first_row_by_cell and _REMARKS_HEADING.fullmatch(loose_key(column.heading)):
        return True
    return warning_in(column) is not None


def warning_in(column: UnreadColumn) -> str | None:
    """Find a cell which suggests that its kit must not be given."""
    return column.first_cell_where(_WARNING.search)


class KitStatusReader:
    def __init__(self, table: FileTable, names: Sequence[str], codes: Mapping[str, int]) -> None:
        self._table = table
        self._codes = codes
        self._missing = missing_codes(table.options)
        self._kinds = {name: _kind_of(table.headings[name]) for name in names if name in table}
        self._status_if_blank = {name: self._meaning_of_blank(name) for name in self._kinds}
        self._unusable_rows: dict[tuple[str, ListedStatus], list[int]] = defaultdict(list)
        self._hidden_or_struck_rows: list[int] = []
        self._remarked_rows: dict[str, list[int]] = defaultdict(list)

    def _meaning_of_blank(self, name: str) -> ListedStatus:
        """Hold back a kit with a blank only if the column marks the kits that are usable."""
        kind = self._kinds[name]
        if kind is _ColumnKind.USABLE:
            return "quarantined"
        if kind is _ColumnKind.STATUS_WORDS:
            cells = set(self._table.column(name))
            if any(self._status_named(cell) == "in_stock" for cell in cells):
                return "quarantined"
        return "in_stock"

    def read(self, row: Row) -> ListedStatus:
        """Give the worst status that anything in the row gives its kit."""
        statuses: list[ListedStatus] = ["in_stock"]
        if row.hidden or row.struck:
            self._hidden_or_struck_rows.append(row.number)
            statuses.append("quarantined")
        for name in self._kinds:
            status = self._table.read(row, name, partial(self._parse, name))
            if status is None:
                status = self._status_if_blank[name]
            if status != "in_stock":
                self._unusable_rows[name, status].append(row.number)
            elif self._has_remark(row, name):
                self._remarked_rows[name].append(row.number)
            statuses.append(status)
        return max(statuses, key=LISTED_STATUSES.index)

    def _has_remark(self, row: Row, name: str) -> bool:
        if self._kinds[name] is not _ColumnKind.REMARKS:
            return False
        cell = self._table.cell(row, name)
        return bool(cell) and self._status_named(cell) is None

    def _status_named(self, cell: str) -> ListedStatus | None:
        """Give the status that the cell names, by one of the user's codes or a known spelling."""
        position = self._codes.get(code_key(cell))
        if position is not None:
            return LISTED_STATUSES[position]
        return _STATUS_BY_SPELLING.get(loose_key(cell))

    def _parse(self, name: str, cell: str) -> ListedStatus | None:
        kind = self._kinds[name]
        key = code_key(cell)
        is_users_code = key in self._codes
        if not is_users_code and (key in self._missing or means_blank(cell)):
            return None
        if kind is _ColumnKind.RECIPIENT_OR_REASON:
            return _STATUS_BY_SPELLING.get(loose_key(cell), "quarantined")
        if kind in _STATUS_IF_TICKED:
            if _TICKS.get(key) is False:
                return "quarantined" if kind is _ColumnKind.USABLE else "in_stock"
            if key in _TICKS or looks_like_a_date(cell):
                return _STATUS_IF_TICKED[kind]
        is_chosen = name in self._table.chosen_headings
        if kind is _ColumnKind.REMARKS and not is_chosen and not is_users_code:
            # A remark is never sure enough for `damaged`, which cannot be undone.
            return "quarantined" if _WARNING.search(cell) else "in_stock"
        if status := self._status_named(cell):
            return status
        example = option_text("code", f"{STATUS}:{excerpt(cell)}=quarantined")
        raise BadCell(
            "It is not clear whether this kit may be given. Write Available, Quarantined or "
            f"Damaged, or say which this means with {example}, or with in_stock or damaged. If the "
            f"column is about something else, set {column_option(name, '')}."
        )

    def notices(self) -> Iterator[str]:
        for (name, status), rows in self._unusable_rows.items():
            yield (
                f"Rows that the column {self._table.headings[name]!r} does not show as usable, "
                f"whose kits count as {status}: {row_list(rows)}. If the column is about "
                f"something else, set {column_option(name, '')}."
            )
        for name, rows in self._remarked_rows.items():
            yield (
                f"Rows with a remark in the column {self._table.headings[name]!r}, which was not "
                f"taken to speak against their kits: {row_list(rows)}. Read them to be sure."
            )
        if self._hidden_or_struck_rows:
            yield (
                "Rows that are hidden or struck through, whose kits count as quarantined: "
                f"{row_list(self._hidden_or_struck_rows)}."
            )
