from collections.abc import Iterator

from sqlalchemy import select

from app.common.blinding import Visibility
from app.common.errors import Mistake, NotRestored, refuse_mistakes
from app.common.requests.text import choices
from app.features.recovery.lost import check_lost_entries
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
    # Not through `change`: the calendar must not close a stage that lost entries belong to.
    with context.database.write() as connection:
        ledger = context.lock(connection)
        ledger.state.require_incomplete()
        if not ledger.state.recovering:
            _reseed(ledger, reason)
        return Trial.of(ledger.state, context.caller)


def restore_all(context: RequestContext, reason: str, *, only_if_backup: bool = False) -> list[str]:
    """The ids of the trials that were running."""
    if only_if_backup and not is_backup(context.database):
        return []
    running = select(trials.c.key).where(trials.c.completed_at.is_(None)).order_by(trials.c.key)
    with context.database.write_exclusively("restore") as connection:
        # One that was copied elsewhere is now a backup like any other.
        open_to_changes(connection)
        ledgers = [context.trial(key).lock(connection) for key in connection.scalars(running).all()]
        for ledger in ledgers:
            _reseed(ledger, reason)
        clear_backup_mark(connection)
    return [ledger.state.protocol.id for ledger in ledgers]


def take_in_lost(context: TrialContext, request: LostEntries) -> Recovered:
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
        unconfirmed = []

        def confirm(person: Person) -> None:
            drawn = next_draw(ledger, person.profile, state.lost_seed)
            if drawn.arm == person.arm:
                person.keep_draw(drawn)
            else:
                unconfirmed.append(_not_confirmed(lost.positions[person.sequence], person))

        def confirm_arrivals(_people: list[Person]) -> None:
            for confirmation in lost.confirmations[state.stage]:
                confirmation.reason = request.reason
                ledger.apply(confirmation)

        closes_a_stage = lost.open_stage > state.stage
        for replacement in lost.replacements:
            replacement.reason = request.reason
            ledger.apply(replacement)
        backfill(
            ledger,
            lost.people,
            lost.arrivals,
            lost.open_stage,
            "recovery",
            request.reason,
            before_enrolling=None if request.unchecked else confirm,
            after_enrolling=confirm_arrivals,
            closing_times=lost.closing_times,
        )
        refuse_mistakes(unconfirmed)
        return Recovered(
            participants=len(lost.people),
            outcomes=len(lost.arrivals),
            stage=state.stage,
            notices=list(_set_aside(ledger)) if closes_a_stage else [],
        )


def _set_aside(ledger: Ledger) -> Iterator[str]:
    pause = ledger.since_restore()
    if pause.new_outcomes:
        yield (
            f"The outcomes of {choices(sorted(pause.new_outcomes))} came after the restore, so "
            f"they count from stage {ledger.state.stage}, and not in the interims that were lost."
        )
    if pause.corrected:
        yield (
            f"The records of {choices(sorted(pause.corrected))} were corrected after the restore, "
            "so the interims that were lost have been run on them as they stood before."
        )


def _reseed(ledger: Ledger, reason: str) -> None:
    ledger.apply(TrialRestored(new_seed(), reason=reason))
    ledger.flush()


def _not_confirmed(position: int, person: Person) -> Mistake:
    return Mistake(
        ("participants", position, "arm"),
        f"The old seed does not give this arm to number {person.sequence}. Check the arm, the "
        "order, and that no earlier assignment or outcome is missing. If the list cannot be made "
        "whole, set `unchecked`.",
    )
