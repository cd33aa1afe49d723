"""The routes that enrol participants, look them up and record their outcomes."""

from typing import Annotated

from fastapi import Query, Response
from starlette.concurrency import run_in_threadpool

from app.common import errors, examples
from app.common.permissions import Permission
from app.common.requests.text import Name, fold
from app.features.participants import listing, outcome_batch, service
from app.features.participants.schemas import (
    Assignment,
    EnrolmentCheck,
    EnrolmentOptions,
    EnrolmentRequest,
    Outcome,
    OutcomeBatch,
    OutcomeRequest,
    Participant,
    RecordedBatch,
)
from app.web.batches import Batches
from app.web.parameters import OnTrial, created, prefilled_path
from app.web.routing import Routes

enrolling = Routes("Enrol participants", "Randomize someone, or look them up.")
recording = Routes("Record outcomes", "Send each outcome as soon as you have it.")

_enrolments = Batches(service.enrol_each)
_ENROLMENT = {"id": examples.PARTICIPANT, "covariates": {"sex": "F"}, "site": "north"}


@enrolling(
    "POST /v1/trials/{trial}/participants",
    "Enrol and randomize a participant",
    Permission.ENTER,
    errors.ParticipantExists,
    errors.TrialFull,
    errors.TrialPaused,
    errors.SitePaused,
    errors.TrialComplete,
    errors.NoKit,
    creates=Assignment,
    checks=EnrolmentCheck,
    example=_ENROLMENT,
    more_examples=examples.for_other_trials(lambda _trial: _ENROLMENT),
)
async def enrol_participant(
    context: OnTrial, request: EnrolmentRequest, options: Annotated[EnrolmentOptions, Query()]
) -> Response:
    """Check consent and eligibility first: an assignment cannot be undone.

    `arm` in the answer is the participant's treatment. In a blinded trial it is null, and `kit`
    names the kit to give; without kits, the pharmacist looks it up. **201** means newly randomized;
    **200** means that this id was enrolled before, and you see the same assignment.

    For a real person, set `practice` to false: a practice trial then refuses them.
    """
    if options.dry_run:
        check = await run_in_threadpool(service.check_enrolment, context, request)
        return created(check, is_new=False)
    # Enrolments that are waiting for the same trial share one transaction.
    trial_lane = (context.database, fold(context.trial_id))
    assignment, is_new = await _enrolments.join(trial_lane, (context, request))
    return created(assignment, is_new)


@enrolling(
    "GET /v1/trials/{trial}/participants", "List the participants", Permission.READ_PARTICIPANTS
)
def list_participants(
    context: OnTrial, options: Annotated[listing.ParticipantOptions, Query()]
) -> listing.ParticipantPage:
    """Those at your sites, in order of enrolment.

    With `since`, those who are new or have changed in a way that your key may see, in the order of
    their last changes. To poll, store `resume` and send it as `cursor`.
    """
    return listing.list_participants(context, options)


@enrolling(
    "GET /v1/trials/{trial}/participants/{participant:path}",
    "Look up a participant",
    Permission.READ_PARTICIPANTS,
    errors.ParticipantNotFound,
)
def get_participant(
    context: OnTrial,
    participant: Annotated[Name, prefilled_path("The participant's id.", examples.PARTICIPANT)],
) -> Participant:
    """Their assignment, outcome and corrections, as far as your key may see them."""
    return service.get(context, participant)


@recording(
    "POST /v1/trials/{trial}/outcomes",
    "Record an outcome",
    Permission.ENTER,
    errors.ParticipantNotFound,
    errors.OutcomeExists,
    errors.DuplicateId,
    creates=Outcome,
    example={"participant": examples.PARTICIPANT, "value": 2.4},
    more_examples=examples.for_other_outcomes(
        lambda trial: {"participant": examples.PARTICIPANT, **trial.reports[0]}
    ),
)
def record_outcome(context: OnTrial, request: OutcomeRequest) -> Response:
    """Each participant has one outcome. To change one, see "Put mistakes right".

    A count or a time to an event is reported as follow-up goes on, with `days` or a `date`. A later
    report follows the last (**201**), an older one that agrees changes nothing (**200**), and one
    that contradicts is refused (**409**).

    For an early readout or a secondary outcome, give its name as `outcome`.

    For a real person, set `practice` to false.
    """
    outcome, is_new = service.record_outcome(context, request)
    return created(outcome, is_new)


@recording(
    "POST /v1/trials/{trial}/outcomes/batch",
    "Record many outcomes",
    Permission.ENTER,
    example={"outcomes": [{"participant": examples.PARTICIPANT, "value": 2.4}]},
    bulk=True,
)
def record_outcome_batch(context: OnTrial, request: OutcomeBatch) -> RecordedBatch:
    """Up to 10,000, each as in "Record an outcome". Only what is new is stored.

    If any would be refused, the answer is **422**, `errors` names its place, and nothing is stored.
    """
    return outcome_batch.record_batch(context, request)
