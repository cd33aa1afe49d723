"""Carrying a trial on after a restore from a backup.

Recording the restore pauses the trial and gives it a new seed, since people have seen what the old
one gives next. While it is paused, the assignments and outcomes that the backup lacks are taken in.
"""

from collections.abc import Iterator

from sqlalchemy import select

from app.common.blinding import Visibility
from app.common.errors import Mistake, NotRestored, refuse_mistakes
from app.common.requests.text import choices
from app.features.recovery.lost_entries import LostEntryCheck, check_lost_entries
from app.features.recovery.schemas import LostEntries, Recovered
from app.features.trials.schemas import Trial
from app.storage.db.backup import clear_backup_mark, is_backup
from app.storage.db.handover import open_to_changes
from app.storage.db.tables import trials
from app.storage.ledger.context import RequestContext, TrialContext
from app.storage.ledger.ledger import Ledger
from app.trial.backfill import backfill
from app.trial.changes.lifecycle import TrialRestored
from app.trial.draw import new_seed
from app.trial.person import Person
from app.trial.randomizing import next_draw


def restore(context: TrialContext, reason: str) -> Trial:
    """Record that this trial was restored, unless it is recovering already."""
    # This does not use `change`, as the calendar must not close a stage that has lost entries.
    with context.database.write() as connection:
        ledger = context.lock(connection)
        ledger.state.require_incomplete()
        if not ledger.state.recovering:
            _record_restore(ledger, reason)
        return Trial.of(ledger.state, context.caller)


def restore_all(context: RequestContext, reason: str, *, only_if_backup: bool = False) -> list[str]:
    """Record a restore for every running trial, and give their ids."""
    if only_if_backup and not is_backup(context.database):
        return []
    running = select(trials.c.key).where(trials.c.completed_at.is_(None)).order_by(trials.c.key)
    with context.database.write_exclusively("restore") as connection:
        # A database that was copied elsewhere is now a backup like any other.
        open_to_changes(connection)
        trial_keys = connection.scalars(running).all()
        ledgers = [context.trial(key).lock(connection) for key in trial_keys]
        for ledger in ledgers:
            _record_restore(ledger, reason)
        clear_backup_mark(connection)
    return [ledger.state.protocol.id for ledger in ledgers]


def _record_restore(ledger: Ledger, reason: str) -> None:
    ledger.apply(TrialRestored(new_seed(), reason=reason))
    ledger.flush()


def take_in_lost(context: TrialContext, request: LostEntries) -> Recovered:
    """Store all the entries that the backup lacks, or none of them."""
    context.announce_read("arms, compared with lost entries", Visibility.ARMS)
    with context.change() as ledger:
        state = ledger.state
        state.require_incomplete()
        # Only a retired seed may be asked about arms: a live one would give the next away.
        if not state.recovering:
            raise NotRestored(
                "Record the restore first, which pauses the trial and renews its seed."
            )
        lost = check_lost_entries(ledger, request)
        closes_a_stage = lost.open_stage > state.stage
        _store_lost_entries(ledger, lost, request)
        return Recovered(
            participants=len(lost.new_people),
            outcomes=len(lost.new_outcomes),
            stage=state.stage,
            notices=list(_set_aside_notices(ledger)) if closes_a_stage else [],
        )


def _store_lost_entries(ledger: Ledger, lost: LostEntryCheck, request: LostEntries) -> None:
    """Live through the lost stages again, and refuse any arm that the old seed does not give."""
    wrong_arms: list[Mistake] = []

    def check_arm(person: Person) -> None:
        draw = next_draw(ledger, person.profile, ledger.state.lost_seed)
        if draw.arm == person.arm:
            person.keep_draw(draw)
        else:
            position = lost.position_by_sequence[person.sequence]
            wrong_arms.append(_wrong_arm_mistake(position, person))

    def confirm_arrivals(_people: list[Person]) -> None:
        for confirmation in lost.confirmations[ledger.state.stage]:
            confirmation.reason = request.reason
            ledger.apply(confirmation)

    for replacement in lost.kit_replacements:
        replacement.reason = request.reason
        ledger.apply(replacement)
    backfill(
        ledger,
        people=lost.new_people,
        outcomes=lost.new_outcomes,
        open_stage=lost.open_stage,
        trigger="recovery",
        reason=request.reason,
        before_enrolling=None if request.unchecked else check_arm,
        after_enrolling=confirm_arrivals,
        closing_times=lost.closing_times,
    )
    refuse_mistakes(wrong_arms)


def _wrong_arm_mistake(position: int, person: Person) -> Mistake:
    return Mistake(
        ("participants", position, "arm"),
        f"The old seed does not give this arm to number {person.sequence}. Check the arm, the "
        "order, and that no earlier assignment, outcome or amendment is missing. If the list "
        "cannot be made whole, set `unchecked`.",
    )


def _set_aside_notices(ledger: Ledger) -> Iterator[str]:
    """Say what was entered since the restore, and so was left out of the interims run again."""
    since_restore = ledger.since_restore()
    if since_restore.new_outcomes:
        ids = choices(sorted(since_restore.with_new_outcome))
        yield (
            f"The outcomes of {ids} came after the restore, so they count from stage "
            f"{ledger.state.stage}, and not in the interims that were lost."
        )
    if since_restore.corrected:
        ids = choices(sorted(since_restore.corrected))
        yield (
            f"The records of {ids} were corrected after the restore, so the interims that were "
            "lost have been run on them as they stood before."
        )
