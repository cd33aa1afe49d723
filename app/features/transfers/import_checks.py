"""Whether a file of participants fits the trial that it is to become."""

from collections.abc import Iterator

from app.common import clock
from app.common.errors import Mistake
from app.common.requests.lookalikes import plain_form
from app.common.requests.text import choices, fold
from app.formats.cells.mistakes import in_cell
from app.formats.trial_files.participants import FileParticipant, ParticipantFile
from app.stats.design.design import Design
from app.trial.enrolment_checks import UNADDRESSABLE, look_alike_mistake, site_factor_mistakes
from app.trial.protocol import Protocol


def stage_reached(protocol: Protocol, file: ParticipantFile) -> int:
    latest = max(row.stage + (row.delay or 0) for row in file.rows)
    by_dates = sum(end <= clock.now() for end in file.stage_ends)
    closed = max(by_dates, file.progress.stages_closed or 0, file.progress.stopped_at or 0)
    return min(max(latest, closed + 1), protocol.design.horizon + 1)


def import_mistakes(protocol: Protocol, file: ParticipantFile, stage: int) -> Iterator[Mistake]:
    yield from _stage_mistakes(protocol, stage, stage_reached(protocol, file))
    if len(file.rows) > protocol.design.size:
        detail = f"The file has {len(file.rows):,} people. Make the stages add up to at least that."
        yield Mistake(("trial", "design", "stages"), detail)
    yield from (x.under("trial", "design") for x in _amendment_mistakes(protocol.design, stage))
    yield from _id_mistakes(file.rows)
    # In an export it is no slip of the pen: the first release did randomize people so.
    if not file.is_export:
        yield from site_stratum_mistakes(protocol, file)
    stopped_at, sites = file.progress.stopped_at, set(map(fold, protocol.sites))
    named = sorted({row.site for row in file.rows if row.site})
    if named and not sites and protocol.design.variables.site is not None:
        detail = f"The design adjusts for the site, so list the file's sites: {choices(named)}."
        yield Mistake(("trial", "sites"), detail)
    for row in file.rows:
        # A trial can have enrolled people before it had any sites.
        if sites and (row.site or not file.is_export):
            yield from _site_mistakes(protocol, sites, row)
        for mistake in protocol.design.late_arm_mistakes(row.arm, row.stage):
            yield in_cell(row.row, "arm", protocol.design.arms[row.arm], mistake.detail)
        if stopped_at is not None and row.stage > stopped_at + 1:
            detail = f"By `stopped_at`, enrolment ended in stage {stopped_at + 1}. Correct one."
            yield in_cell(row.row, "stage", str(row.stage), detail)


def _stage_mistakes(protocol: Protocol, stage: int, reached: int) -> Iterator[Mistake]:
    last = protocol.design.horizon + 1
    if not reached <= stage <= last:
        yield Mistake(("stage",), f"With this file, give a stage from {reached} to {last}.")
    elif protocol.stage_ends and stage > 1 and protocol.stage_ends[stage - 2] > clock.now():
        detail = f"The file has stage {stage - 1} closed, so give the time, now past, when it did."
        yield Mistake(("trial", "stage_ends", stage - 2), detail)


def _amendment_mistakes(design: Design, open_stage: int) -> Iterator[Mistake]:
    """What amendments left in the design must lie in the past."""
    for at, size in enumerate(design.stages):
        if not size and at + 1 >= open_stage:
            yield Mistake(("stages", at), "This stage has not closed, so give at least 1.")
    for arm, last in design.dropped_after.items():
        if last >= open_stage:
            detail = f"Stage {last} has not closed. Remove this, and drop the arm by an amendment."
            yield Mistake(("dropped_after", arm), detail)


def _id_mistakes(rows: list[FileParticipant]) -> Iterator[Mistake]:
    turns = {fold(row.id): (row.stage, row.row) for row in rows}
    seen: dict[str, str] = {}
    for row in rows:
        if row.id in UNADDRESSABLE:
            yield in_cell(row.row, "participant", row.id, "This id cannot stand in a URL.")
        if row.status != "duplicate":
            if (first := seen.setdefault(plain_form(row.id), row.id)) != row.id:
                yield in_cell(row.row, "participant", row.id, look_alike_mistake(row.id, first))
        elif same_as := row.corrections.same_as:
            own_turn = turns[fold(row.id)]
            if turns.get(fold(same_as), own_turn) >= own_turn:
                yield in_cell(row.row, "same_as", same_as, "Give the id of an earlier participant.")


def _site_mistakes(protocol: Protocol, sites: set[str], row: FileParticipant) -> Iterator[Mistake]:
    original = row.corrections.original_site
    for column, site in ("site", row.site), ("original_site", original):
        if fold(site) not in sites if site else (column == "site" and len(sites) > 1):
            allowed = f"Give one of the trial's sites: {choices(protocol.sites)}."
            yield in_cell(row.row, column, site or "", allowed)


def site_stratum_mistakes(protocol: Protocol, file: ParticipantFile) -> Iterator[Mistake]:
    sites = set(map(fold, protocol.sites))
    for row in file.rows if sites else ():
        original = row.corrections.original_site
        column, site = ("original_site", original) if original else ("site", row.site)
        for mistake in site_factor_mistakes(
            protocol, sites, site, protocol.design.covariates.profile(row.covariates)
        ):
            cure = "If they have moved, import them at the first site, and then change it."
            yield in_cell(row.row, column, site or "", f"{mistake.detail} {cure}")
