"""The routes that read the audit trail, verify a trial and download its bundle."""

from typing import Annotated

from fastapi import Query, Response
from pydantic import Field

from app.common import errors
from app.common.permissions import Permission
from app.features.audit import service
from app.features.audit.schemas import Bundle, EntryPage, Verification
from app.storage.ledger.bookmarks import PagingSince
from app.web.parameters import Context, OnTrial, Paged, download
from app.web.routing import Routes

auditing = Routes("Audit and prove", "Who did what and when, and the proof that nothing changed.")

_Hash = Annotated[str, Field(pattern="^[0-9a-fA-F]{64}$")]


@auditing("GET /v1/trials/{trial}/audit", "Read the trial's trail", Permission.READ_TRAIL)
def read_trail(context: OnTrial, paging: Annotated[PagingSince, Query()]) -> EntryPage:
    """Every change and every read of unblinded data, oldest first, as far as your key may see.

    To poll, start with `since`. Then store `resume`, and send it as `cursor`.
    """
    return service.read_trail(context, paging)


@auditing(
    "GET /v1/trials/{trial}/verification",
    "Verify the trial",
    Permission.READ_TRAIL,
    whole_trial=True,
)
def verify_trial(
    context: OnTrial,
    hash: Annotated[
        list[_Hash],
        Query(default_factory=list, description="A commitment or head that was filed elsewhere."),
    ],
) -> Verification:
    """Checks the trail, and recomputes every assignment and interim. It shows no seed or result."""
    return service.verify(context, hash)


@auditing(
    "GET /v1/trials/{trial}/bundle",
    "Download the bundle",
    Permission.READ_RESULTS,
    errors.TrialNotComplete,
    response_model=Bundle,
)
def download_bundle(context: OnTrial) -> Response:
    """With this one file and `lagwise verify`, anyone can check the finished trial.

    It holds the seed and every participant's arm and outcome.
    """
    return download(
        service.write_bundle(context), "application/json", f"{context.trial_id}-bundle.json"
    )


@auditing("GET /v1/audit/keys", "Read the trail of keys", Permission.MANAGE_KEYS)
def read_key_trail(context: Context, paging: Paged) -> EntryPage:
    """Who made or revoked which key, and when."""
    return service.read_key_trail(context, paging)
