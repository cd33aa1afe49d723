from typing import Annotated

from fastapi import File, Query, Response, UploadFile

from app.common import errors, examples
from app.common.paging import Page
from app.common.policy import Permission
from app.features.kits import loading, service
from app.features.kits.schemas import (
    KitDamage,
    KitFileOptions,
    KitList,
    KitMove,
    KitOptions,
    KitsAdded,
    KitsChanged,
    LoadOptions,
    ReplacedKit,
    Replacement,
    ShownKit,
)
from app.storage.ledger.stock import Stock
from app.web.parameters import OnTrial, created, download
from app.web.routing import Routes

stocking = Routes("Keep the kits", "Load, move and replace them, and see the stock.")

_CHANGING = errors.KitsNotUsed, errors.TrialComplete
_READING = Permission.READ_STOCK, errors.KitsNotUsed


@stocking(
    "POST /v1/trials/{trial}/kits",
    "Load kits",
    Permission.STOCK,
    *_CHANGING,
    errors.KitExists,
    creates=KitsAdded,
    bulk=True,
    example={"kits": examples.KITS},
)
def load_kits(
    context: OnTrial, request: KitList, options: Annotated[LoadOptions, Query()]
) -> Response:
    """The same list again, or a longer one, loads only what is new."""
    added = loading.load(context, request, dry_run=options.dry_run)
    return created(added, bool(added.loaded) and not added.dry_run)


@stocking(
    "POST /v1/trials/{trial}/imports/kits",
    "Upload a file of kits",
    Permission.STOCK,
    *_CHANGING,
    errors.KitExists,
    bulk=True,
)
def import_kits(
    context: OnTrial,
    file: Annotated[
        UploadFile, File(description="Columns: `code`, `arm`, and maybe `site` and `expires_on`.")
    ],
    options: Annotated[KitFileOptions, Query()],
) -> KitsAdded:
    """If any row is wrong, nothing is stored, and every wrong row is listed."""
    return loading.load_file(context, file.file.read(), options)


@stocking(
    "POST /v1/trials/{trial}/kits/moves",
    "Place kits at a site",
    Permission.STOCK,
    *_CHANGING,
    bulk=True,
    example={"codes": [examples.SPARE_KIT], "site": "south"},
)
def move_kits(context: OnTrial, request: KitMove) -> KitsChanged:
    """Do this when they have arrived: from now on they can be given there."""
    return service.move(context, request)


@stocking(
    "POST /v1/trials/{trial}/kits/damage",
    "Mark kits as damaged",
    Permission.STOCK,
    *_CHANGING,
    bulk=True,
    example={"codes": [examples.SPARE_KIT], "reason": "The fridge failed."},
)
def mark_kits_damaged(context: OnTrial, request: KitDamage) -> KitsChanged:
    """They are never given. This cannot be undone."""
    return service.mark_damaged(context, request)


@stocking("GET /v1/trials/{trial}/stock", "See the stock", *_READING)
def get_stock(context: OnTrial) -> Stock:
    """By site and arm, beside what the rest of the stage is likely to need."""
    return service.stock(context)


@stocking("GET /v1/trials/{trial}/kits", "List the kits", *_READING)
def list_kits(context: OnTrial, options: Annotated[KitOptions, Query()]) -> Page[ShownKit]:
    """Those at your sites, in the order of loading, each with its arm."""
    return service.list_kits(context, options)


@stocking("GET /v1/trials/{trial}/kits.csv", "Download the kits", *_READING, gives="text/csv")
def export_kits(context: OnTrial) -> Response:
    """The same as a file. Keep it from anyone who is blinded."""
    return download(service.export(context), "text/csv", f"{context.trial_id}-kits.csv")


@stocking(
    "POST /v1/trials/{trial}/kits/replacements",
    "Replace a participant's kit",
    Permission.REPLACE_KIT,
    *_CHANGING,
    errors.ParticipantNotFound,
    errors.NoKit,
    creates=ReplacedKit,
    example={"participant": examples.PARTICIPANT, "reason": "It was dropped."},
)
def replace_kit(context: OnTrial, request: Replacement) -> Response:
    """The new kit is of the same arm, at the participant's site. The old one is never given again.

    Put the code of the kit that they have now in `kit`. With any earlier code of theirs, the
    answer is a **200** with the kit that they have now.
    """
    return created(*service.replace(context, request))
