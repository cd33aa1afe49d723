"""A trial that is under way elsewhere, taken into a new trial that carries on live."""

from collections.abc import Iterator
from functools import partial
from operator import attrgetter

import numpy as np

from app.common import clock
from app.common.errors import Mistake, refuse_mistakes
from app.common.requests.text import choices, fold
from app.features.transfers.schemas import TrialImport, TrialImportOptions
from app.features.trials.schemas import Trial
from app.features.trials.service import get
from app.formats.tables.mistakes import in_cell
from app.formats.tables.participants import FileParticipant, ParticipantFile, read_participants
from app.stats.core.tally import treated_share
from app.stats.design.design import Design
from app.storage.ledger.backfill import PastOutcome, backfill
from app.storage.ledger.chain import digest
from app.storage.ledger.changes.details import StatusChanged
from app.storage.ledger.context import RequestContext
from app.storage.ledger.creation import already_created, create_trial, exists
from app.storage.ledger.enrolment_checks import UNADDRESSABLE, site_name
from app.storage.ledger.ledger import Ledger
from app.storage.ledger.person import Person
from app.storage.ledger.protocol import Protocol

_SOURCE = "import"


def import_trial(
    context: RequestContext, protocol: Protocol, data: bytes, options: TrialImportOptions
) -> tuple[TrialImport, bool]:
    at_trial = context.trial(protocol.id)
    file = read_participants(
        data, protocol.design, options, need_ids=True, now=clock.now(), sites=protocol.sites
    )
    reached = _stage_reached(protocol, file)
    stage = options.stage or reached
    refuse_mistakes([*_stage_mistakes(protocol, stage, reached), *_row_mistakes(protocol, file)])
    file_hash = digest(data)
    source = f"{file_hash} {options.model_dump_json(exclude={'dry_run'})}"
    with context.database.write_exclusively() as connection:
        is_new = not already_created(connection, protocol)
        if not is_new and at_trial.view(connection).document(_SOURCE) != source:
            raise exists(protocol)
        if is_new and not options.dry_run:
            ledger = create_trial(connection, context.caller, protocol)
            _take_in(ledger, file, stage, f"Imported from the file with SHA-256 {file_hash}.")
            ledger.add_document(_SOURCE, source)
            ledger.flush()
    notices = list(file.notices)
    if not protocol.sites and any(row.site for row in file.rows):
        notices.append("The trial lists no sites, so the file's are not kept.")
    trial: Trial | None = None if options.dry_run else get(at_trial)
    result = TrialImport(
        participants=len(file.rows),
        outcomes=sum(row.value is not None for row in file.rows),
        stage=trial.stage if trial else stage,
        dry_run=options.dry_run,
        notices=notices,
        trial=trial,
    )
    return result, is_new and not options.dry_run


def _stage_reached(protocol: Protocol, file: ParticipantFile) -> int:
    latest = max(row.stage + (row.delay or 0) for row in file.rows)
    closed = sum(end <= clock.now() for end in file.stage_ends)
    return min(max(latest, closed + 1), protocol.design.horizon + 1)


def _stage_mistakes(protocol: Protocol, stage: int, reached: int) -> Iterator[Mistake]:
    last = protocol.design.horizon + 1
    if not reached <= stage <= last:
        yield Mistake(("stage",), f"With this file, give a stage from {reached} to {last}.")
    elif protocol.stage_ends and stage > 1 and protocol.stage_ends[stage - 2] > clock.now():
        detail = f"The file has stage {stage - 1} closed, so give the time, now past, when it did."
        yield Mistake(("trial", "stage_ends", stage - 2), detail)


def _row_mistakes(protocol: Protocol, file: ParticipantFile) -> Iterator[Mistake]:
    if len(file.rows) > protocol.design.size:
        detail = f"The file has {len(file.rows):,} people. Make the stages add up to at least that."
        yield Mistake(("trial", "design", "stages"), detail)
    sites = set(map(fold, protocol.sites))
    for row in file.rows:
        if row.id in UNADDRESSABLE:
            yield in_cell(row.row, "participant", row.id, "This id cannot stand in a URL.")
        if (fold(row.site) not in sites if row.site else len(sites) > 1) and sites:
            allowed = f"Give one of the trial's sites: {choices(protocol.sites)}."
            yield in_cell(row.row, "site", row.site or "", allowed)


def _take_in(ledger: Ledger, file: ParticipantFile, stage: int, reason: str) -> None:
    state = ledger.state
    rows = sorted(file.rows, key=attrgetter("stage"))
    people = [_person(ledger, sequence, row) for sequence, row in enumerate(rows, 1)]
    arrivals = [
        PastOutcome(person, row.value, row.observed_at, min(row.stage + (row.delay or 0), stage))
        for person, row in zip(people, rows, strict=True)
        if row.value is not None
    ]
    ran_with = partial(_probabilities_used, state.design, rows)
    backfill(ledger, people, arrivals, stage, "import", reason, ran_with=ran_with)
    for person, row in zip(people, rows, strict=True):
        ledger.apply(StatusChanged(person, row.status, reason=reason))


def _probabilities_used(
    design: Design, rows: list[FileParticipant], stage: int
) -> list[float] | None:
    if stage > len(design.stages):
        return None
    enrolled, stated = np.zeros((2, len(design.strata))), {}
    for row in rows:
        if row.stage == stage:
            enrolled[row.arm, row.stratum] += 1
            if row.stage_probability:
                stated[row.stratum] = row.stage_probability
    return [stated.get(at, share) for at, share in enumerate(treated_share(*enrolled).tolist())]


def _person(ledger: Ledger, sequence: int, row: FileParticipant) -> Person:
    site = site_name(ledger.state, row.site if ledger.state.sites else None)
    when = row.enrolled_at or ledger.now
    return Person(
        sequence, row.id, site, row.stage, row.stratum, row.arm, None, None, "imported", when
    )
