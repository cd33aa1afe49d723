"""The routes that create and read trials, add sites, and pause, stop or complete a trial."""

from typing import Annotated

from fastapi import Body, Query, Response
from pydantic import BeforeValidator

from app.common import errors, examples
from app.common.paging import Page
from app.common.permissions import Permission
from app.common.requests.trial_changes import OptionalReason, Reasoned
from app.features.progress.ending import EndingCheck, EndingOptions
from app.features.redcap.final_read import read_before_completing
from app.features.trials import service
from app.features.trials.schemas import NewSites, PauseRequest, Trial
from app.trial.protocol import Protocol
from app.web.parameters import AppSettings, Context, OnTrial, Paged, created
from app.web.routing import Routes

setting_up = Routes("Set up a trial", "The statistician creates the trial. It enrols at once.")
ending = Routes("Pause, stop or complete", "Only a person ends a trial; the service never does.")

_NO_REASON = OptionalReason()
# The released OpenAPI document names this body OptionalReason, so a client that is made from it
# must still find that type.
_PauseBody = Annotated[
    PauseRequest,
    BeforeValidator(lambda body: body, json_schema_input_type=OptionalReason | PauseRequest),
    # A factory keeps the default out of the document, where it would trip generators of clients.
    Body(default_factory=PauseRequest),
]


@setting_up(
    "POST /v1/trials",
    "Create a trial",
    Permission.DIRECT,
    errors.TrialExists,
    creates=Trial,
    example={
        "id": examples.TRIAL,
        "title": "Practice: cash transfers and viral load",
        "practice": True,
        "design": {**examples.DESIGN, "baseline": {"site": {"type": "site"}}},
        "sites": ["north", "south"],
    },
    more_examples=examples.for_other_trials(
        lambda trial: {
            "id": trial.id,
            "practice": True,
            "design": {**trial.design, "baseline": {"site": {"type": "site"}}},
            "sites": ["north", "south"],
        }
    ),
)
def create_trial(context: Context, protocol: Protocol) -> Response:
    """The design is checked as a whole. Afterwards only an amendment can change it.

    For a real trial, set `practice` to false, and file the answer's `commitment` somewhere safe.
    """
    trial, is_new = service.create(context, protocol)
    return created(trial, is_new)


@setting_up("GET /v1/trials", "List the trials", Permission.READ_TRIAL)
def list_trials(context: Context, paging: Paged) -> Page[Trial]:
    """Those that your key may see."""
    return service.list_trials(context, paging)


@setting_up("GET /v1/trials/{trial}", "See where a trial stands", Permission.READ_TRIAL)
def get_trial(context: OnTrial) -> Trial:
    """Its stage, how many are enrolled, and the factors and sites that an enrolment needs."""
    return service.get(context)


@setting_up(
    "POST /v1/trials/{trial}/sites",
    "Add sites",
    Permission.DIRECT,
    errors.TrialComplete,
    example={"sites": ["east"], "reason": "Approved by the ethics board."},
)
def add_sites(context: OnTrial, request: NewSites) -> Trial:
    """A site that the trial has already is left as it is.

    Read the answer's `advice`: it says if a factor or a link to REDCap needs the new site too.
    """
    return service.add_sites(context, request)


@ending(
    "POST /v1/trials/{trial}/pause",
    "Pause enrolment",
    Permission.DIRECT,
    errors.TrialFull,
    errors.TrialComplete,
    example={"reason": "Waiting for drug supply."},
)
def pause_trial(context: OnTrial, request: _PauseBody) -> Trial:
    """Nobody can be enrolled until you resume. Outcomes are still taken.

    With `site`, only that site is paused, and the answer lists it in `paused_sites`.
    """
    if request.site is not None:
        return service.pause_site(context, request.site, request.reason)
    return service.pause(context, request.reason)


@ending(
    "POST /v1/trials/{trial}/resume",
    "Resume enrolment",
    Permission.DIRECT,
    errors.TrialFull,
    errors.TrialComplete,
    example={"reason": "The supply has arrived."},
)
def resume_trial(context: OnTrial, request: _PauseBody) -> Trial:
    """After a restore from a backup, take in any lost assignments before you resume.

    With `site`, only that site's own pause ends. Without it, each paused site stays paused.
    """
    if request.site is not None:
        return service.resume_site(context, request.site, request.reason)
    return service.resume(context, request.reason)


@ending(
    "POST /v1/trials/{trial}/stop",
    "Stop enrolment for good",
    Permission.DIRECT,
    errors.TrialFull,
    errors.TrialComplete,
    example={"reason": "The monitoring committee's advice."},
)
def stop_trial(context: OnTrial, request: Reasoned) -> Trial:
    """The trial goes into follow-up and still takes outcomes. This cannot be undone."""
    return service.stop(context, request.reason)


@ending(
    "POST /v1/trials/{trial}/complete",
    "Complete the trial",
    Permission.DIRECT,
    errors.TrialPaused,
    errors.RedcapBusy,
    errors.RedcapUnavailable,
    errors.RedcapBanned,
    example={"reason": "End of the practice run."},
    whole_trial=True,
)
def complete_trial(
    context: OnTrial,
    settings: AppSettings,
    options: Annotated[EndingOptions, Query()],
    request: OptionalReason = _NO_REASON,
) -> Trial | EndingCheck:
    """Locks the data and makes the report. This cannot be undone, so wait for the outcomes first.

    A reason is needed if the trial could still enrol. Use `dry_run` first, to see who would be
    left out. A linked REDCap project is read first, for a dry run too.
    """
    if options.dry_run:
        redcap_notes = read_before_completing(context, settings)
        return service.check_completing(context, redcap_notes)
    return service.complete(context, settings, request.reason)
