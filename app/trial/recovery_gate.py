"""What may happen to a trial between a restore and the next resume.

In that time the record lacks whatever the backup lost. A change that would use up a kit or a
stage could make the true record impossible to take in, so it must wait. Every change
passes this gate, and one that is not listed here waits too.
"""

from app.common.errors import TrialPaused
from app.trial.changes.base import Change
from app.trial.changes.enrolment import ParticipantEnrolled
from app.trial.changes.kits import KitReplaced
from app.trial.changes.stages import StageClosed
from app.trial.state import TrialState
from app.trial.trail.chain import Action

# These are needed to care for participants, or to repeat by hand what was lost.
_ALWAYS_ALLOWED: set[Action] = {
    "outcome-recorded",
    "outcome-corrected",
    "outcome-retracted",
    "arrival-confirmed",
    "baseline-corrected",
    "site-corrected",
    "status-changed",
    "deviation-recorded",
    "deviation-corrected",
    "screening-counted",
    "participant-unblinded",
    "unblinded-read",
    "kits-loaded",
    "kits-moved",
    "kits-damaged",
    "kits-quarantined",
    "kits-released",
    "kits-dated",
    "sites-added",
    "trial-amended",
    "trial-paused",
    "trial-resumed",
    "site-paused",
    "site-resumed",
    "trial-stopped",
    "trial-restored",
    "connection-changed",
    # A trial that had lost nothing may end with no resume. Its dry run and its review warn.
    "trial-completed",
}
_WHAT_WAITS: dict[Action, str] = {
    "participant-enrolled": "nobody can be randomized",
    "kit-replaced": "no kit can be given",
    "stage-closed": "no stage can be closed by hand",
}


def require_allowed_now(state: TrialState, change: Change) -> None:
    if state.recovering and not _suits_recovery(change):
        require_recovered(state, change.action)


def require_recovered(state: TrialState, action: Action) -> None:
    """Refuse an action that must wait. A dry run, which applies no change, calls this itself."""
    if state.recovering:
        what_waits = _WHAT_WAITS.get(action, "this cannot be done")
        raise TrialPaused(
            f"The trial was restored from a backup, so {what_waits} yet. The statistician must "
            "first take in what the backup lacks, and then resume the trial."
        )


def _suits_recovery(change: Change) -> bool:
    """Say whether the change takes in something that was lost, or is one that never waits."""
    if isinstance(change, ParticipantEnrolled):
        return change.person.origin == "recovered"
    if isinstance(change, KitReplaced):
        return change.remembered is not None
    if isinstance(change, StageClosed):
        return change.trigger in ("recovery", "amendment")
    return change.action in _ALWAYS_ALLOWED
