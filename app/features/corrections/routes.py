"""The routes that correct a participant's record, and the one that unblinds a participant."""

from app.common import errors, examples
from app.common.permissions import Permission
from app.features.corrections import service
from app.features.corrections.schemas import (
    AboutParticipant,
    BaselineCorrection,
    OutcomeCorrection,
    SiteCorrection,
    StatusChange,
    Unblinding,
)
from app.features.participants.schemas import Participant
from app.web.parameters import OnTrial
from app.web.routing import Routes

correcting = Routes(
    "Put mistakes right",
    "Each needs a reason. The old value stays on the trail, and the arm never changes.",
)
emergencies = Routes("In an emergency", "When a participant's care depends on knowing their arm.")


def _example(reason: str, **fields: object) -> dict[str, object]:
    return {"participant": examples.PARTICIPANT, **fields, "reason": reason}


@correcting(
    "POST /v1/trials/{trial}/corrections/baseline",
    "Correct baseline data",
    Permission.ENTER,
    errors.ParticipantNotFound,
    errors.TrialComplete,
    example=_example("Ticked wrongly on the form.", covariates={"sex": "M"}),
)
def correct_baseline(context: OnTrial, request: BaselineCorrection) -> Participant:
    """The right values are kept beside those used to randomize, which the analysis still uses."""
    return service.correct_baseline(context, request)


@correcting(
    "POST /v1/trials/{trial}/corrections/site",
    "Change a participant's site",
    Permission.ENTER,
    errors.ParticipantNotFound,
    errors.TrialComplete,
    example=_example("Moved house.", site="south"),
)
def correct_site(context: OnTrial, request: SiteCorrection) -> Participant:
    """For someone who was enrolled at the wrong site, or has moved. Your key must cover both sites.

    The new site's keys see them from now on. Their arm and their stratum stay as they are.
    """
    return service.correct_site(context, request)


@correcting(
    "POST /v1/trials/{trial}/corrections/outcome",
    "Correct an outcome",
    Permission.ENTER,
    errors.ParticipantNotFound,
    errors.TrialComplete,
    errors.NoOutcome,
    errors.DuplicateId,
    example=_example("The digits were swapped.", value=4.2),
    more_examples=examples.for_other_outcomes(
        lambda trial: _example("Copied wrongly from the notes.", **trial.reports[1])
    ),
)
def correct_outcome(context: OnTrial, request: OutcomeCorrection) -> Participant:
    """Later interims and the report use the new value. Closed interims stay as they were.

    For a count or a time to an event, give the report that should be the last, with its `days`.
    Earlier reports stand, unless they contradict it.
    """
    return service.correct_outcome(context, request)


@correcting(
    "POST /v1/trials/{trial}/corrections/retraction",
    "Retract an outcome",
    Permission.ENTER,
    errors.ParticipantNotFound,
    errors.TrialComplete,
    errors.NoOutcome,
    example=_example("Entered for the wrong person."),
)
def retract_outcome(context: OnTrial, request: AboutParticipant) -> Participant:
    """For an outcome that was not this person's. Their own can be recorded when it comes.

    Every report of a count or a time to an event goes. To go back to an earlier one, correct the
    outcome instead.
    """
    return service.retract_outcome(context, request)


@correcting(
    "POST /v1/trials/{trial}/corrections/status",
    "Record a withdrawal, a loss, a death or a wrong enrolment",
    Permission.ENTER,
    errors.ParticipantNotFound,
    errors.TrialComplete,
    example=_example("Moved away.", status="lost_to_follow_up"),
)
def change_status(context: OnTrial, request: StatusChange) -> Participant:
    """`status` is `withdrawn`, `lost_to_follow_up`, `died`, `randomized_in_error` or `active`.

    For someone randomized twice, give the later id, `duplicate`, and the first id as `same_as`.
    Only duplicates leave the analysis; go on recording outcomes for everyone else where you may.
    """
    return service.change_status(context, request)


@emergencies(
    "POST /v1/trials/{trial}/unblindings",
    "Unblind one participant",
    Permission.UNBLIND,
    errors.ParticipantNotFound,
    example=_example("Suspected serious reaction; the treating doctor needs to know."),
)
def unblind_participant(context: OnTrial, request: AboutParticipant) -> Unblinding:
    """Shows the arm in this one answer. Your name, the time and the reason go on the trail.

    For a real person, set `practice` to false, and give their id and your own reason.
    """
    return service.unblind(context, request)
