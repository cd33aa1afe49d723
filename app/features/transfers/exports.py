"""A trial as a spreadsheet, cut down to what the caller may see."""

import json
from collections.abc import Iterator
from itertools import compress
from typing import IO, Literal

from app.common.blinding import EVERYTHING, shows
from app.features.audit.service import whole_trail
from app.formats.trial_files.export_layout import (
    ADDED,
    AFTER_FACTORS,
    BY_ARM,
    CORRECTED_TO_NULL,
    arm_columns,
    covariate_names,
    export_header,
    kit_column,
)
from app.formats.trial_files.table.writers import Value, write_temp_file
from app.storage.ledger.context import TrialContext
from app.storage.ledger.view import TrialView
from app.trial.draw import to_columns

_LAST_COLUMNS = (*AFTER_FACTORS, *ADDED)
_TRAIL_HEADER = (
    *("number", "at", "key", "name", "action", "participant", "site", "old", "new", "reason"),
    *("withheld", "previous", "salt", "hash"),
)


def export_participants(context: TrialContext, form: Literal["csv", "xlsx"]) -> IO[bytes]:
    with context.long_read("the export", EVERYTHING) as view:
        design = view.state.design
        header = export_header(design)
        last = [*_LAST_COLUMNS, *(kind for kind in BY_ARM for _ in arm_columns(design, kind))]
        shown = [True] * (len(header) - len(last)) + [shows(view.visibility, x) for x in last]
        # A row always ends with the kit, which a header without it leaves out.
        if view.state.protocol.kits:
            header, shown = [*header, kit_column(header)], [*shown, True]
        rows = (list(compress(row, shown)) for row in _participant_rows(view))
        return write_temp_file(list(compress(header, shown)), rows, form)


def export_trail(context: TrialContext) -> IO[bytes]:
    with context.long_read("the trail, as a file", EVERYTHING) as view:
        return write_temp_file(list(_TRAIL_HEADER), _trail_rows(view), "csv")


def _participant_rows(view: TrialView) -> Iterator[list[Value]]:
    design, probabilities = view.state.design, view.stages.probabilities()
    names, arms = covariate_names(design), len(arm_columns(design, BY_ARM[0]))
    never_corrected, unknown = [None] * len(names), [None] * arms
    open_arms = [design.open_arms(stage) for stage in range(1, len(probabilities) + 1)]
    for p in view.people.at_own_sites():
        covariates, corrected = design.covariates.named(p.profile), p.corrected_covariates(design)
        # An imported stage's shares stand in for its probabilities, and can be 0 or 1.
        in_stage = probabilities[p.stage - 1][p.stratum]
        known = all(in_stage[arm] for arm in open_arms[p.stage - 1])
        outcome = p.outcome
        after: dict[str, Value] = {
            "arm": design.arms[p.arm],
            "stage_probability": to_columns(in_stage)[0] if known else None,
            "imported": p.origin == "imported",
            "stages_closed": view.state.stage - 1,
            "stopped_at": view.state.stopped_at,
            "paused": view.state.paused,
            "trial_completed": view.state.status == "complete",
            "delay": outcome.delay if outcome else None,
            "observed_at": outcome.observed if outcome else None,
            "recorded_at": outcome.recorded_at if outcome else None,
        }
        yield [
            *(p.id, p.sequence, p.current_site, p.stage),
            *(covariates[name] for name in names),
            *(never_corrected if corrected is None else (_corrected(corrected[x]) for x in names)),
            *(after[name] if name in after else getattr(p, name) for name in _LAST_COLUMNS),
            *(p.chances or unknown),
            *([chance or None for chance in in_stage] if known and arms else unknown),
            p.kit,
        ]


def _corrected(value: Value) -> Value:
    return CORRECTED_TO_NULL if value is None else value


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
