"""The read of REDCap that comes before a trial is completed."""

from app.common.errors import RedcapBanned, RedcapNotLinked, RedcapUnavailable
from app.common.settings import Settings
from app.common.wording import counted
from app.features.redcap.finding_store import FindingStore
from app.features.redcap.link import find_link
from app.features.redcap.sync import sync_when_free
from app.stats.core.schemas import Note
from app.storage.ledger.context import TrialContext


def read_before_completing(context: TrialContext, settings: Settings) -> list[Note]:
    """Take in every outcome that a linked project has, and say what the result would still lack.

    Call it outside any transaction. It stores what it reads, even before a dry run, as the timer's
    next read would. It randomizes nobody, since the trial is about to end.
    """
    with context.read() as view:
        state = view.state
        if state.completed_at or state.recovering or find_link(view) is None:
            return []
    try:
        summary = sync_when_free(context, settings, randomizes=False)
    except RedcapNotLinked:
        return []
    except RedcapUnavailable as error:
        # A ban keeps its own code.
        refusal = RedcapBanned if isinstance(error, RedcapBanned) else RedcapUnavailable
        raise refusal(
            f"The trial cannot be completed until REDCap has been read. {error.detail} To complete "
            "it without the outcomes that may wait there, end the link first."
        ) from error
    with context.read() as view:
        open_findings = FindingStore(view).count_open()
    return _notes_on_what_is_left(summary.outcomes_waiting, open_findings)


def _notes_on_what_is_left(outcomes_waiting: int, open_findings: int) -> list[Note]:
    notes = []
    if outcomes_waiting:
        detail = (
            f"The result would leave out {counted(outcomes_waiting, 'outcome')} in REDCap, "
            "because a form is not marked Complete. Complete the forms first."
        )
        notes.append(Note(code="redcap-outcomes-waiting", detail=detail))
    if open_findings:
        detail = (
            f"The link to REDCap has {counted(open_findings, 'open finding')}. Settle the findings "
            "first, since nothing can be corrected in a complete trial."
        )
        notes.append(Note(code="redcap-findings-open", detail=detail))
    return notes
