"""A trial as a spreadsheet, cut down to what the caller may see."""

import json
from collections.abc import Iterable, Iterator
from itertools import compress
from tempfile import TemporaryFile
from typing import IO, Literal

from app.common.policy import EVERYTHING, shows
from app.features.audit.service import whole_trail
from app.formats.tables.export_layout import ADDED, AFTER_FACTORS, export_header
from app.formats.tables.writers import Value, csv_chunks, write_xlsx
from app.storage.ledger.context import TrialContext
from app.storage.ledger.view import TrialView

_LAST_COLUMNS = (*AFTER_FACTORS, *ADDED)
_TRAIL_HEADER = (
    *("number", "at", "key", "name", "action", "participant", "site", "old", "new", "reason"),
    *("withheld", "previous", "salt", "hash"),
)


def export_participants(context: TrialContext, form: Literal["csv", "xlsx"]) -> IO[bytes]:
    with context.long_read("the export", EVERYTHING) as view:
        header = export_header(view.state.design)
        baseline = [True] * (len(header) - len(_LAST_COLUMNS))
        shown = baseline + [shows(view.visibility, column) for column in _LAST_COLUMNS]
        rows = (list(compress(row, shown)) for row in _participant_rows(view))
        return _written(list(compress(header, shown)), rows, form)


def export_trail(context: TrialContext) -> IO[bytes]:
    with context.long_read("the trail, as a file", EVERYTHING) as view:
        return _written(list(_TRAIL_HEADER), _trail_rows(view), "csv")


def _written(header: list[str], rows: Iterable[list[Value]], form: str) -> IO[bytes]:
    """On disk, so that a slow download holds neither memory nor the database."""
    file = TemporaryFile()  # noqa: SIM115 - it is closed once it has been sent
    if form == "xlsx":
        write_xlsx(header, rows, file)
    else:
        file.writelines(csv_chunks(header, rows))
    return file


def _participant_rows(view: TrialView) -> Iterator[list[Value]]:
    design, probabilities = view.state.design, view.probabilities()
    never_corrected = [None] * len(design.factors)
    for p in view.people():
        corrected = p.corrected_stratum
        # An imported stage's treated share stands in for its probability, and can be 0 or 1.
        in_stage = probabilities[p.stage - 1][p.stratum]
        after: dict[str, Value] = {
            "arm": design.arms[p.arm],
            "stage_probability": in_stage if 0 < in_stage < 1 else None,
            "imported": p.origin == "imported",
            "stages_closed": view.state.stage - 1,
            "stopped_at": view.state.stopped_at,
            "paused": view.state.paused,
        }
        yield [
            *(p.id, p.sequence, p.current_site, p.stage),
            *design.strata[p.stratum].values(),
            *(never_corrected if corrected is None else design.strata[corrected].values()),
            *(after[name] if name in after else getattr(p, name) for name in _LAST_COLUMNS),
        ]


def _trail_rows(view: TrialView) -> Iterator[list[Value]]:
    for entry in whole_trail(view):
        old, new = (
            side and json.dumps(side, ensure_ascii=False) for side in (entry.old, entry.new)
        )
        yield [
            *(entry.number, entry.at, entry.actor.id, entry.actor.name, entry.action),
            *(
                entry.participant,
                entry.site,
                _within_a_cell(old),
                _within_a_cell(new),
                entry.reason,
            ),
            *(" ".join(entry.withheld), entry.previous, entry.salt, entry.hash),
        ]


def _within_a_cell(text: object) -> str | None:
    """Excel spills a cell of over 32,767 characters into the rows below."""
    if not isinstance(text, str):
        return None
    return (
        text if len(text) <= 32_000 else f"{text[:1_000]}... (cut short; the JSON trail has it all)"
    )
