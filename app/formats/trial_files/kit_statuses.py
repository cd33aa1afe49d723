"""Whether a listed kit may be given. A list can say so in several columns, and the worst counts."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Literal, get_args

from app.formats.cells.codes import YES_OR_NO, code_key, loosely, missing_codes
from app.formats.cells.dates import looks_like_a_date
from app.formats.cells.kinds import BadCell, Row
from app.formats.cells.mistakes import excerpt, option, row_list
from app.formats.trial_files.identifiers import means_blank
from app.formats.trial_files.table.columns import ColumnSpec, naming
from app.formats.trial_files.table.file_table import FileTable
from app.formats.trial_files.table.unread_columns import UnreadColumn

ListedStatus = Literal["in_stock", "quarantined", "damaged"]
# From the best to the worst.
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
_BY_SPELLING = {
    loosely(spelling): status
    for status, others in _SPELLINGS.items()
    for spelling in (status, *others.split(","))
}
_TICKS = {**YES_OR_NO, "x": True, "\N{CHECK MARK}": True, "\N{HEAVY CHECK MARK}": True}
_WARNING = re.compile(
    r"\b(quarantin|damag|destroy|recall|expired|dispensed|excursion|broken|spoil|discard|unusable"
    r"|unavailable|rejected|returned|withdrawn|blocked|crack|leak|tamper|contaminat|defect|faulty"
    r"|mislabel|stolen|(lost|given|used|replaced|missing|hold|fail|failed|pending)\b"
    r"|(do not|don't|not for|not to be) (use|dispens|giv)|not (usable|available|released))",
    re.IGNORECASE,
)

# The kinds of column, by their headings with no spaces or punctuation.
_OF_WORDS = re.compile(
    r".*status|(kit|pack|stock|current)?(state|disposition|condition|availability)"
    # These may name a person, a site or an arm, so a cell that is no status is asked about.
    r"|(allocated|assigned)to|reservedfor"
)
_OF_USABLE = re.compile(
    r"(is|kit)?(use?able|available|instock|released|ok|(ok|fit|ready)(to|for)use|received)"
    r"|(qp|qc|qa|quality|batch)(release|released|certified|certification|approved|approval|check"
    r"|control|passed|result)|qc|qa|release|certified|inspection"
)
_OF_DAMAGE = re.compile(r"(is|kit|dateof|date)?(damaged?|destroyed|destruction|lost)(on|date)?")
_OF_HOLDS = re.compile(
    r"(is|in|kit|dateof|date)?(quarantined?|(on)?hold|blocked|recall(ed)?|expired|donotuse"
    r"|unusable|dispensed?|dispensing|given|used|issued|assigned|allocated|returned|replaced"
    r"|(temp(erature)?)?excursion)(on|date)?"
)
_OF_HOLDERS = re.compile(
    r"(participant|patient|subject)(id|no|number)?|(dispensed|given|issued)to"
    r"|(quarantine|hold)reason"
)
_OF_REMARKS = re.compile(r"\w*(comment|remark|note)s?")
_KINDS = (_OF_WORDS, _OF_USABLE, _OF_DAMAGE, _OF_HOLDS, _OF_HOLDERS)


def _kind_of(heading: str) -> re.Pattern[str] | None:
    letters = "".join(filter(str.isalpha, loosely(heading.partition("(")[0]))).removesuffix("yn")
    return next((kind for kind in _KINDS if kind.fullmatch(letters)), None)


def status_columns(unread: Sequence[UnreadColumn], chosen: str | None) -> list[ColumnSpec]:
    """Name the columns that bear on a kit's status: `status`, and then `status_2` and so on."""
    headings = [
        column.heading
        for column in unread
        if column.heading and (_kind_of(column.heading) or _may_hold_a_warning(column))
    ]
    headings.sort(key=lambda heading: (loosely(heading) != STATUS, _kind_of(heading) is None))
    if chosen:
        headings = [chosen, *(x for x in headings if loosely(x) != loosely(chosen))]
    specs = [ColumnSpec(STATUS, others=tuple(headings[:1]))]
    for number, heading in enumerate(headings[1:], 2):
        specs.append(ColumnSpec(f"{STATUS}_{number}", others=(heading,)))
    return specs


def _may_hold_a_warning(column: UnreadColumn) -> bool:
    if column.first_rows and _OF_REMARKS.fullmatch(loosely(column.heading)):
        return True
    return warning_in(column) is not None


def warning_in(column: UnreadColumn) -> str | None:
    """Find a cell which suggests that its kit must not be given."""
    return next(filter(_WARNING.search, column.first_rows), None)


class KitStatuses:
    def __init__(self, table: FileTable, names: Sequence[str], codes: Mapping[str, int]) -> None:
        self._table = table
        self._codes = codes
        self._missing = missing_codes(table.options)
        self._kinds = {name: _kind_of(table.headings[name]) for name in names if name in table}
        # Where only the exceptions are marked, a blank is no exception.
        self._says_usable = {
            name
            for name, kind in self._kinds.items()
            if kind is _OF_USABLE
            or (kind is _OF_WORDS and "in_stock" in map(self._spelled, set(table.column(name))))
        }
        self._unusable: dict[tuple[str, ListedStatus], list[int]] = defaultdict(list)
        self._set_aside: list[int] = []
        self._remarked: dict[str, list[int]] = defaultdict(list)

    def of(self, row: Row) -> ListedStatus:
        statuses: list[ListedStatus] = ["in_stock"]
        if row.hidden or row.struck:
            self._set_aside.append(row.number)
            statuses.append("quarantined")
        for name in self._kinds:
            status = self._table.read(row, name, partial(self._read, name))
            if status is None:
                status = "quarantined" if name in self._says_usable else "in_stock"
            if status != "in_stock":
                self._unusable[name, status].append(row.number)
            elif self._is_a_remark(name, row):
                self._remarked[name].append(row.number)
            statuses.append(status)
        return max(statuses, key=LISTED_STATUSES.index)

    def _is_a_remark(self, name: str, row: Row) -> bool:
        cell = self._table.cell(row, name)
        return self._kinds[name] is None and bool(cell) and self._spelled(cell) is None

    def _spelled(self, cell: str) -> ListedStatus | None:
        if (number := self._codes.get(code_key(cell))) is not None:
            return LISTED_STATUSES[number]
        return _BY_SPELLING.get(loosely(cell))

    def _read(self, name: str, cell: str) -> ListedStatus | None:
        kind = self._kinds[name]
        key = code_key(cell)
        if key not in self._codes and (key in self._missing or means_blank(cell)):
            return None
        if kind is _OF_HOLDERS:
            return _BY_SPELLING.get(loosely(cell), "quarantined")
        if kind is _OF_USABLE and key in YES_OR_NO:
            return "in_stock" if YES_OR_NO[key] else "quarantined"
        if kind is _OF_USABLE and (key in _TICKS or looks_like_a_date(cell)):
            return "in_stock"
        if kind in (_OF_DAMAGE, _OF_HOLDS) and (key in _TICKS or looks_like_a_date(cell)):
            if _TICKS.get(key) is False:
                return "in_stock"
            return "damaged" if kind is _OF_DAMAGE else "quarantined"
        if kind is None and name not in self._table.chosen and key not in self._codes:
            # A remark is never sure enough for `damaged`, which cannot be undone.
            return "quarantined" if _WARNING.search(cell) else "in_stock"
        if status := self._spelled(cell):
            return status
        raise BadCell(
            "It is not clear whether this kit may be given. Write Available, Quarantined or "
            f"Damaged, or say which this means with {option('code', _code_for(cell))}, or with "
            f"in_stock or damaged. If the column is about something else, set {naming(name, '')}."
        )

    def notices(self) -> Iterator[str]:
        for (name, status), rows in self._unusable.items():
            yield (
                f"Rows that the column {self._table.headings[name]!r} does not show as usable, "
                f"whose kits count as {status}: {row_list(rows)}. If the column is about "
                f"something else, set {naming(name, '')}."
            )
        for name, rows in self._remarked.items():
            yield (
                f"Rows with a remark in the column {self._table.headings[name]!r}, which was not "
                f"taken to speak against their kits: {row_list(rows)}. Read them to be sure."
            )
        if self._set_aside:
            yield (
                "Rows that are hidden or struck through, whose kits count as quarantined: "
                f"{row_list(self._set_aside)}."
            )


def _code_for(cell: str) -> str:
    return f"{STATUS}:{excerpt(cell)}=quarantined"
