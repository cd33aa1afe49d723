"""Whether a file of participants fits the trial that it is to become."""

from collections.abc import Iterator

from app.common import clock
from app.common.errors import Mistake
from app.common.requests.lookalikes import plain_form
from app.common.requests.text import choices, fold
from app.formats.cells.mistakes import mistake_in_cell
from app.formats.trial_files.participants import FileParticipant, ParticipantFile
from app.stats.design.design import Design
from app.trial.enrolment_checks import UNADDRESSABLE_IDS, look_alike_mistake, site_factor_mistakes
from app.trial.protocol import Protocol


def stage_reached(protocol: Protocol, file: ParticipantFile) -> int:
    """Give the earliest stage that can be the open one, by all that the file says."""
    latest_in_rows = max(row.stage + row.longest_delay for row in file.rows)
    closed_by_dates = sum(end <= clock.now() for end in file.stage_ends)
    closed = max(closed_by_dates, file.progress.stages_closed or 0, file.progress.stopped_at or 0)
    return min(max(latest_in_rows, closed + 1), protocol.design.horizon + 1)


def import_mistakes(
    protocol: Protocol, file: ParticipantFile, open_stage: int
) -> Iterator[Mistake]:
    yield from _open_stage_mistakes(protocol, open_stage, stage_reached(protocol, file))
    if len(file.rows) > protocol.design.size:
        detail = f"The file has {len(file.rows):,} people. Make the stages add up to at least that."
        yield Mistake(("trial", "design", "stages"), detail)
    for mistake in _amendment_mistakes(protocol.design, open_stage):
        yield mistake.under("trial", "design")
    yield from _id_mistakes(file.rows)
    # In an export, another site's stratum is no slip: the first release did randomize people so.
    if not file.is_export:
        yield from site_stratum_mistakes(protocol, file)
    yield from _unlisted_site_mistakes(protocol, file)
    yield from _row_mistakes(protocol, file)


def _open_stage_mistakes(protocol: Protocol, open_stage: int, reached: int) -> Iterator[Mistake]:
    last = protocol.design.horizon + 1
    if not reached <= open_stage <= last:
        yield Mistake(("stage",), f"With this file, give a stage from {reached} to {last}.")
        return
    last_closed = open_stage - 1
    if not protocol.stage_ends or last_closed < 1:
        return
    if protocol.stage_ends[last_closed - 1] > clock.now():
        detail = (
            f"The file has stage {last_closed} closed, so give the time, now past, when it did."
        )
        yield Mistake(("trial", "stage_ends", last_closed - 1), detail)


def _amendment_mistakes(design: Design, open_stage: int) -> Iterator[Mistake]:
    """Require that empty stages and changes of arms, which come of amendments, lie in the past."""
    for stage, size in enumerate(design.stages, 1):
        if not size and stage >= open_stage:
            yield Mistake(("stages", stage - 1), "This stage has not closed, so give at least 1.")
    for arm, stage in design.dropped_after.items():
        if stage >= open_stage:
            detail = f"Stage {stage} has not closed. Remove this, and drop the arm by an amendment."
            yield Mistake(("dropped_after", arm), detail)
    for arm, stage in design.added_after.items():
        if stage >= open_stage:
            detail = f"Stage {stage} has not closed. Remove the arm, and add it by an amendment."
            yield Mistake(("added_after", arm), detail)


def _id_mistakes(rows: list[FileParticipant]) -> Iterator[Mistake]:
    # People are enrolled by stage, and within a stage in the file's order.
    enrolment_order = {fold(row.id): (row.stage, row.row) for row in rows}
    first_id_by_plain_form: dict[str, str] = {}
    for row in rows:
        if row.id in UNADDRESSABLE_IDS:
            yield mistake_in_cell(row.row, "participant", row.id, "This id cannot stand in a URL.")
        if row.status != "duplicate":
            first_id = first_id_by_plain_form.setdefault(plain_form(row.id), row.id)
            if first_id != row.id:
                yield mistake_in_cell(
                    row.row, "participant", row.id, look_alike_mistake(row.id, first_id)
                )
        elif same_as := row.corrections.same_as:
            original_turn = enrolment_order.get(fold(same_as))
            if original_turn is None or original_turn >= enrolment_order[fold(row.id)]:
                yield mistake_in_cell(
                    row.row, "same_as", same_as, "Give the id of an earlier participant."
                )


def _unlisted_site_mistakes(protocol: Protocol, file: ParticipantFile) -> Iterator[Mistake]:
    """Require that a trial which adjusts for the site lists its sites, if the file has any."""
    if protocol.sites or protocol.design.variables.site is None:
        return
    if file_sites := sorted({row.site for row in file.rows if row.site}):
        detail = (
            f"The design adjusts for the site, so list the file's sites: {choices(file_sites)}."
        )
        yield Mistake(("trial", "sites"), detail)


def _row_mistakes(protocol: Protocol, file: ParticipantFile) -> Iterator[Mistake]:
    """Check each row's site, arm and stage."""
    stopped_at = file.progress.stopped_at
    folded_sites = {fold(site) for site in protocol.sites}
    for row in file.rows:
        # An export's site may be blank: a trial can have enrolled people before it had any sites.
        if folded_sites and (row.site or not file.is_export):
            yield from _site_mistakes(protocol, folded_sites, row)
        for mistake in protocol.design.closed_arm_mistakes(row.arm, row.stage):
            yield mistake_in_cell(row.row, "arm", protocol.design.arms[row.arm], mistake.detail)
        if stopped_at is not None and row.stage > stopped_at + 1:
            detail = f"By `stopped_at`, enrolment ended in stage {stopped_at + 1}. Correct one."
            yield mistake_in_cell(row.row, "stage", str(row.stage), detail)


def _site_mistakes(
    protocol: Protocol, folded_sites: set[str], row: FileParticipant
) -> Iterator[Mistake]:
    if row.site:
        if fold(row.site) not in folded_sites:
            yield _unknown_site_mistake(protocol, row, "site", row.site)
    elif len(folded_sites) > 1:
        # A blank will do only if there is just one site that it can mean.
        yield _unknown_site_mistake(protocol, row, "site", "")
    original_site = row.corrections.original_site
    if original_site and fold(original_site) not in folded_sites:
        yield _unknown_site_mistake(protocol, row, "original_site", original_site)


def _unknown_site_mistake(
    protocol: Protocol, row: FileParticipant, column: str, site: str
) -> Mistake:
    detail = f"Give one of the trial's sites: {choices(protocol.sites)}."
    return mistake_in_cell(row.row, column, site, detail)


def site_stratum_mistakes(protocol: Protocol, file: ParticipantFile) -> Iterator[Mistake]:
    """Give a mistake for each person who was randomized in the stratum of another site."""
    folded_sites = {fold(site) for site in protocol.sites}
    if not folded_sites:
        return
    for row in file.rows:
        original_site = row.corrections.original_site
        site = original_site or row.site
        profile = protocol.design.covariates.profile(row.covariates)
        for mistake in site_factor_mistakes(protocol, folded_sites, site, profile):
            column = "original_site" if original_site else "site"
            advice = "If they have moved, import them at the first site, and then change it."
            yield mistake_in_cell(row.row, column, site or "", f"{mistake.detail} {advice}")
