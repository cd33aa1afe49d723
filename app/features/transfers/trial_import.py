"""Importing a trial that is under way elsewhere, as a new trial that carries on live."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from sqlalchemy import Connection

from app.common import clock
from app.common.errors import refuse_mistakes
from app.common.requests.text import choices, fold
from app.features.transfers.import_checks import (
    import_mistakes,
    site_stratum_mistakes,
    stage_reached,
)
from app.features.transfers.import_history import ImportedHistory
from app.features.transfers.schemas import TrialImport, TrialImportOptions
from app.features.trials import service as trials_service
from app.formats.cells.mistakes import row_list
from app.formats.trial_files.far_outcomes import far_row_notices
from app.formats.trial_files.participants import ParticipantFile, read_participants
from app.storage.db.copying import copy_trial, scratch_database
from app.storage.ledger.context import RequestContext, TrialContext
from app.storage.ledger.creation import (
    already_created,
    create_trial,
    creation_lock,
    trial_exists_error,
)
from app.trial.protocol import Protocol
from app.trial.trail.chain import digest

# The name of the trial's document that says what it was imported from.
_SOURCE_DOCUMENT = "import"


@dataclass(frozen=True)
class _Upload:
    protocol: Protocol
    file: ParticipantFile
    file_hash: str
    source: str
    """The file's hash and the options that it was read with, by which a retry is recognised."""


def import_trial(
    context: RequestContext, protocol: Protocol, data: bytes, options: TrialImportOptions
) -> tuple[TrialImport, bool]:
    """Give the result, and whether a trial was created. A retry or a dry run creates none."""
    trial_context = context.trial(protocol.id)
    file = read_participants(
        data, protocol.design, options, need_ids=True, now=clock.now(), sites=protocol.sites
    )
    open_stage = options.stage or stage_reached(protocol, file)
    refuse_mistakes(import_mistakes(protocol, file, open_stage))
    file_hash = digest(data)
    source = f"{file_hash} {options.model_dump_json(exclude={'dry_run'})}"
    upload = _Upload(protocol, file, file_hash, source)

    with context.database.read() as connection:
        is_retry = _was_imported(connection, trial_context, upload)
    was_created = False
    if not is_retry and not options.dry_run:
        was_created = _build_and_store(trial_context, upload, open_stage)

    notices = list(_notices(protocol, file))
    trial = None if options.dry_run else trials_service.get(trial_context)
    result = TrialImport(
        participants=len(file.rows),
        outcomes=sum(row.value is not None for row in file.rows),
        readouts=_people_with(file, protocol.design.readouts),
        secondary=_people_with(file, protocol.design.secondary_names),
        excluded=sum(row.is_excluded for row in file.rows),
        stage=trial.stage if trial else open_stage,
        dry_run=options.dry_run,
        notices=notices,
        columns=file.columns,
        trial=trial,
    )
    return result, was_created


def _people_with(file: ParticipantFile, names: Sequence[str]) -> dict[str, int]:
    return {name: sum(name in row.named for row in file.rows) for name in names}


def _build_and_store(context: TrialContext, upload: _Upload, open_stage: int) -> bool:
    """Create the trial, and say whether it was stored. The same upload may have got in first.

    Its interims can take a minute, so it is built where it holds nobody up, and then copied.
    """
    with scratch_database() as database, database.write() as scratch:
        ledger = create_trial(scratch, context.caller, upload.protocol)
        reason = f"Imported from the file with SHA-256 {upload.file_hash}."
        ImportedHistory(ledger, upload.file, reason).run_until(open_stage)
        ledger.add_document(_SOURCE_DOCUMENT, upload.source)
        ledger.flush()
        return context.database.right_of_way.giving_way(lambda: _store(scratch, context, upload))


def _store(scratch: Connection, context: TrialContext, upload: _Upload) -> bool:
    with context.database.write_exclusively(creation_lock(upload.protocol)) as connection:
        if _was_imported(connection, context, upload):
            return False
        copy_trial(scratch, connection, fold(upload.protocol.id))
        return True


def _was_imported(connection: Connection, context: TrialContext, upload: _Upload) -> bool:
    """Say whether this very upload is stored already. Any other trial under its id is refused."""
    if not already_created(connection, upload.protocol):
        return False
    if context.view(connection).document(_SOURCE_DOCUMENT) != upload.source:
        raise trial_exists_error(upload.protocol)
    return True


def _lacks_earlier_reports(file: ParticipantFile) -> bool:
    # An export has all the reports that its trial had.
    if file.is_export or any(row.earlier for row in file.rows):
        return False
    return any(row.delay for row in file.rows)


def _paused_site_notices(protocol: Protocol, file: ParticipantFile) -> Iterator[str]:
    folded_sites = {fold(site) for site in protocol.sites}
    if kept := [site for site in file.paused_sites if fold(site) in folded_sites]:
        yield f"These sites were paused, and stay so until you resume each: {choices(kept)}."
    if unlisted := [site for site in file.paused_sites if fold(site) not in folded_sites]:
        yield (
            f"These sites were paused, but the trial does not list them: {choices(unlisted)}. If "
            "one has a new name, or is added later, pause it again."
        )


def _notices(protocol: Protocol, file: ParticipantFile) -> Iterator[str]:
    yield from file.notices
    if not protocol.sites and any(row.site for row in file.rows):
        yield "The trial lists no sites, so the file's are not kept."
    if rows := [mistake.row or 0 for mistake in site_stratum_mistakes(protocol, file)]:
        yield (
            f"Rows of people who were randomized in another site's stratum: {row_list(rows)}. They "
            "are kept as they are. If the site is what is wrong, change it."
        )
    stopped_at = file.progress.stopped_at
    if stopped_at is not None:
        yield (
            f"By the column 'stopped_at', enrolment was stopped in stage {stopped_at + 1}, so the "
            "trial enrols nobody more."
        )
    elif file.paused:
        yield "By the column 'paused', enrolment was paused. It stays so until you resume it."
    yield from _paused_site_notices(protocol, file)
    if protocol.design.outcome.kind.is_followed and _lacks_earlier_reports(file):
        yield (
            "Each person has one report, so the interims of the stages before it know nothing of "
            "them, and may be biased. To mend that, add a row for what was known at the end of "
            "each stage."
        )
    if protocol.design.outcome.kind.can_be_far:
        value_by_row = {row.row: row.value for row in file.rows if row.value is not None}
        yield from far_row_notices(value_by_row)
    for name, outcome in protocol.design.named_outcomes.items():
        if outcome.kind.can_be_far:
            value_by_row = {
                row.row: row.named[name][-1].value for row in file.rows if name in row.named
            }
            for notice in far_row_notices(value_by_row):
                yield f"{protocol.design.outcome_label(name)}: {notice}"
