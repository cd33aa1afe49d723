"""The change that each action on a trial's trail stands for."""

from app.trial.changes import (
    amendments,
    connections,
    details,
    disclosures,
    enrolment,
    kits,
    lifecycle,
    outcomes,
    stages,
)
from app.trial.changes.base import Change

_ALL: list[type[Change]] = [
    lifecycle.TrialCreated,
    lifecycle.SitesAdded,
    lifecycle.EnrolmentPaused,
    lifecycle.EnrolmentResumed,
    lifecycle.EnrolmentStopped,
    lifecycle.TrialRestored,
    lifecycle.TrialCompleted,
    amendments.TrialAmended,
    enrolment.ParticipantEnrolled,
    outcomes.OutcomeRecorded,
    outcomes.OutcomeCorrected,
    outcomes.OutcomeRetracted,
    outcomes.ArrivalConfirmed,
    details.BaselineCorrected,
    details.SiteCorrected,
    details.StatusChanged,
    disclosures.ParticipantUnblinded,
    disclosures.UnblindedRead,
    stages.StageClosed,
    kits.KitsLoaded,
    kits.KitsMoved,
    kits.KitsDamaged,
    kits.KitsQuarantined,
    kits.KitsReleased,
    kits.KitsDated,
    kits.KitReplaced,
    kits.ReplacementRefused,
    connections.ConnectionChanged,
]
CHANGES: dict[str, type[Change]] = {change.action: change for change in _ALL}
