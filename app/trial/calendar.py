"""Closing the stages of a trial that runs by the calendar, once their time has passed."""

from app.common.caller import SERVICE
from app.trial.changes.stages import StageClosed
from app.trial.live import LiveTrial


def catch_up_with_calendar(trial: LiveTrial) -> bool:
    """Close each stage whose time has passed, and say whether there was one.

    Every change does this first, so a stage holds just what had come by its cut-off, however long
    after it the work is done.
    """
    stage_before = trial.state.stage
    while cut_off := trial.state.overdue_stage_end(trial.now):
        trial.apply(StageClosed(trigger="calendar", closed_at=cut_off), actor=SERVICE)
    return trial.state.stage > stage_before
