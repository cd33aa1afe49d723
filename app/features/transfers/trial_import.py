"""A trial that is under way elsewhere, taken into a new trial that carries on live."""

from collections.abc import Iterator
from functools import partial

from sqlalchemy import Connection

from app.common import clock
from app.common.errors import refuse_mistakes
from app.common.requests.text import fold
from app.features.transfers.import_checks import (
    import_mistakes,
    site_stratum_mistakes,
    stage_reached,
)
from app.features.transfers.import_history import ImportedHistory
from app.features.transfers.schemas import TrialImport, TrialImportOptions
from app.features.trials.schemas import Trial
from app.features.trials.service import get
from app.formats.cells.mistakes import row_list
from app.formats.trial_files.far_outcomes import far_row_notices
from app.formats.trial_files.participants import ParticipantFile, read_participants
from app.storage.db.copying import copy_trial, scratch_database
from app.storage.ledger.context import RequestContext, TrialContext
from app.storage.ledger.creation import already_created, create_trial, creation_lock, exists
from app.trial.protocol import Protocol
from app.trial.trail.chain import digest

_SOURCE = "import"


def import_trial(
    context: RequestContext, protocol: Protocol, data: bytes, options: TrialImportOptions
) -> tuple[TrialImport, bool]:
    at_trial = context.trial(protocol.id)
    file = read_participants(
        data, protocol.design, options, need_ids=True, now=clock.now(), sites=protocol.sites
    )
    stage = options.stage or stage_reached(protocol, file)
    refuse_mistakes(import_mistakes(protocol, file, stage))
    file_hash = digest(data)
    source = f"{file_hash} {options.model_dump_json(exclude={'dry_run'})}"

    with context.database.read() as connection:
        is_new = not _was_imported(connection, at_trial, protocol, source)
    if is_new and not options.dry_run:
        # Its interims can take a minute, so it is built where it holds nobody up, and then copied.
        with scratch_database() as scratch, scratch.write() as built:
            ledger = create_trial(built, context.caller, protocol)
            reason = f"Imported from the file with SHA-256 {file_hash}."
            ImportedHistory(ledger, file, reason).run_until(stage)
            ledger.add_document(_SOURCE, source)
            ledger.flush()
            store = partial(_store, built, at_trial, protocol, source)
            is_new = context.database.right_of_way.giving_way(store)

    notices = [*file.notices, *_notices(protocol, file)]
    if protocol.design.outcome.kind.has_scale:
        notices += far_row_notices({x.row: x.value for x in file.rows if x.value is not None})
    trial: Trial | None = None if options.dry_run else get(at_trial)
    result = TrialImport(
        participants=len(file.rows),
        outcomes=sum(row.value is not None for row in file.rows),
        stage=trial.stage if trial else stage,
        dry_run=options.dry_run,
        notices=notices,
        columns=file.columns,
        trial=trial,
    )
    return result, is_new and not options.dry_run


def _store(built: Connection, context: TrialContext, protocol: Protocol, source: str) -> bool:
    with context.database.write_exclusively(creation_lock(protocol)) as connection:
        if is_new := not _was_imported(connection, context, protocol, source):
            copy_trial(built, connection, fold(protocol.id))
        return is_new


def _was_imported(
    connection: Connection, context: TrialContext, protocol: Protocol, source: str
) -> bool:
    """Any other trial under its id is refused."""
    if not already_created(connection, protocol):
        return False
    if context.view(connection).document(_SOURCE) != source:
        raise exists(protocol)
    return True


def _notices(protocol: Protocol, file: ParticipantFile) -> Iterator[str]:
    if not protocol.sites and any(row.site for row in file.rows):
        yield "The trial lists no sites, so the file's are not kept."
    if rows := [mistake.row or 0 for mistake in site_stratum_mistakes(protocol, file)]:
        yield (
            f"Rows of people who were randomized in another site's stratum: {row_list(rows)}. They "
            "are kept as they are. If the site is what is wrong, change it."
        )
    if (stopped_at := file.progress.stopped_at) is not None:
        yield (
            f"By the column 'stopped_at', enrolment was stopped in stage {stopped_at + 1}, so the "
            "trial enrols nobody more."
        )
    elif file.paused:
        yield "By the column 'paused', enrolment was paused. It stays so until you resume it."
