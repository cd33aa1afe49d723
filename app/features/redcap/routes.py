"""The routes that link a trial to REDCap, read the project, and settle what a read has found."""

from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from app.common import errors
from app.common.paging import Page
from app.common.permissions import Permission
from app.common.requests.trial_changes import OptionalReason
from app.features.redcap import linking, service
from app.features.redcap.mapping import GROUP
from app.features.redcap.schemas import (
    Decision,
    LinkCheck,
    LinkOptions,
    LinkRequest,
    LinkState,
    NewLink,
    RecordFinding,
    SyncRequest,
    SyncSummary,
)
from app.web.parameters import AppSettings, OnTrial, Paged, created
from app.web.routing import Routes

linked = Routes(
    "Link REDCap",
    "Randomize a project's records, and fetch its outcomes. These examples need your own project, "
    "on a host that the operator has allowed.",
)
# REDCap itself calls these, with no key.
triggers = APIRouter()


@linked(
    "POST /v1/trials/{trial}/redcap",
    "Link a project",
    Permission.CONNECT,
    errors.RedcapUnavailable,
    errors.RedcapBanned,
    creates=NewLink,
    checks=LinkCheck,
    example={
        "url": "https://redcap.example/api/",
        "token": "PASTE-THE-PROJECTS-TOKEN",
        "mapping": {
            "consent": {"field": "consent"},
            "site": {"field": GROUP},
            "covariates": {"sex": {"field": "sex", "codes": {"1": "F", "2": "M"}}},
            "outcome": {"field": "score"},
            "write_back": {"arm": {"field": "arm"}},
        },
    },
)
def link_redcap(
    context: OnTrial,
    settings: AppSettings,
    request: LinkRequest,
    options: Annotated[LinkOptions, Query()],
) -> Response:
    """Set `dry_run` first: once it is linked, **every record that is ready is randomized**.

    The same request with another mapping or token changes the link.
    """
    if options.dry_run:
        return created(linking.check_link(context, settings, request), is_new=False)
    link, is_new = linking.link(context, settings, request)
    return created(link, is_new=is_new)


@linked(
    "POST /v1/trials/{trial}/redcap/reads",
    "Read the project now",
    Permission.SYNC_REDCAP,
    errors.RedcapUnavailable,
    errors.RedcapBanned,
    errors.RedcapNotLinked,
    errors.RedcapBusy,
    example={},
)
def read_redcap(context: OnTrial, settings: AppSettings, request: SyncRequest) -> SyncSummary:
    """It does what the timer does, for every record, and answers when it is done."""
    return service.read_now(context, settings, request)


@linked(
    "GET /v1/trials/{trial}/redcap", "See the link", Permission.READ_REDCAP, errors.RedcapNotLinked
)
def get_redcap(context: OnTrial) -> LinkState:
    """Its state and its last error. The token is never shown."""
    return service.get(context)


@linked(
    "GET /v1/trials/{trial}/redcap/findings",
    "List what needs looking at",
    Permission.READ_REDCAP,
    errors.RedcapNotLinked,
)
def list_redcap_findings(context: OnTrial, paging: Paged) -> Page[RecordFinding]:
    """At your sites: values that differ from REDCap's, and records that could not be used."""
    return service.list_findings(context, paging)


@linked(
    "POST /v1/trials/{trial}/redcap/decisions",
    "Take or decline REDCap's value",
    Permission.ENTER,
    errors.RedcapNotLinked,
    errors.FindingNotFound,
    errors.ParticipantNotFound,
    errors.DuplicateId,
    errors.TrialComplete,
    example={"finding": "paste-its-id", "take": True, "reason": "Checked against the notes."},
)
def decide_redcap_finding(context: OnTrial, request: Decision) -> RecordFinding:
    """Taking it is a correction, which goes on the trail under your name."""
    return service.decide(context, request)


@linked(
    "POST /v1/trials/{trial}/redcap/removal",
    "Remove the link",
    Permission.CONNECT,
    errors.RedcapNotLinked,
    example={},
)
def unlink_redcap(context: OnTrial, request: OptionalReason) -> LinkState:
    """Its token is forgotten. Everyone who was randomized stays so."""
    return linking.unlink(context, request.reason)


@triggers.api_route(
    f"{linking.TRIGGER_PATH}/{{trigger}}", methods=["GET", "POST"], include_in_schema=False
)
def prompt_a_read(request: Request, trigger: str) -> Response:
    """REDCap can send no key, so the address is the secret. Its body is never read."""
    service.prompt_read(request.app.state.database, trigger)
    return Response("ok", media_type="text/plain")
