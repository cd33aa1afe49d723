"""The routes that load, move, quarantine and replace kits, and that read the stock."""

from typing import Annotated

from fastapi import File, Query, Response, UploadFile

from app.common import errors, examples
from app.common.paging import Page
from app.common.permissions import Permission
from app.features.kits import loading, replacing, service, shelves
from app.features.kits.schemas import (
    KitDamage,
    KitExpiry,
    KitFileOptions,
    KitList,
    KitMove,
    KitOptions,
    KitQuarantine,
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


@stocking(
    "POST /v1/trials/{trial}/kits",
    "Load kits",
    Permission.STOCK,
    errors.KitsNotUsed,
    errors.TrialComplete,
    errors.KitExists,
    creates=KitsAdded,
    bulk=True,
    example={"kits": examples.KITS},
)
def load_kits(
    context: OnTrial, request: KitList, options: Annotated[LoadOptions, Query()]
) -> Response:
    """The same list again, or a longer one, loads only what is new.

    A later list can also give a kit its missing expiry, or mark it as quarantined or damaged.
    """
    added = loading.load(context, request, dry_run=options.dry_run)
    changes_something = added.loaded > 0 or added.updated > 0
    return created(added, is_new=changes_something and not added.dry_run)


@stocking(
    "POST /v1/trials/{trial}/imports/kits",
    "Upload a file of kits",
    Permission.STOCK,
    errors.KitsNotUsed,
    errors.TrialComplete,
    errors.KitExists,
    bulk=True,
)
def import_kits(
    context: OnTrial,
    file: Annotated[
        UploadFile,
        File(description="Columns: `code`, `arm`, and maybe `site`, `expires_on` and `status`."),
    ],
    options: Annotated[KitFileOptions, Query()],
) -> KitsAdded:
    """If any row is wrong, nothing is stored, and every wrong row is listed."""
    return loading.load_file(context, file.file.read(), options)


@stocking(
    "POST /v1/trials/{trial}/kits/moves",
    "Place kits at a site",
    Permission.STOCK,
    errors.KitsNotUsed,
    errors.TrialComplete,
    bulk=True,
    example={"codes": [examples.SPARE_KIT], "site": "south"},
)
def move_kits(context: OnTrial, request: KitMove) -> KitsChanged:
    """Do this when they have arrived: from now on they can be given there."""
    return shelves.move(context, request)


@stocking(
    "POST /v1/trials/{trial}/kits/expiry",
    "Fill in a missing date of expiry",
    Permission.STOCK,
    errors.KitsNotUsed,
    errors.TrialComplete,
    bulk=True,
    example={"codes": [examples.SPARE_KIT], "expires_on": "2099-06-30"},
)
def fill_in_expiry(context: OnTrial, request: KitExpiry) -> KitsChanged:
    """For kits that were loaded with none. A date that a kit has never changes."""
    return shelves.fill_in_expiry(context, request)


@stocking(
    "POST /v1/trials/{trial}/kits/quarantine",
    "Put kits in quarantine",
    Permission.STOCK,
    errors.KitsNotUsed,
    errors.TrialComplete,
    bulk=True,
    example={"codes": [examples.SPARE_KIT], "reason": "The fridge was too warm."},
)
def quarantine_kits(context: OnTrial, request: KitQuarantine) -> KitsChanged:
    """They are not given until the quarantine is lifted."""
    return shelves.quarantine(context, request)


@stocking(
    "POST /v1/trials/{trial}/kits/release",
    "Lift a quarantine",
    Permission.STOCK,
    errors.KitsNotUsed,
    errors.TrialComplete,
    bulk=True,
    example={"codes": [examples.SPARE_KIT], "reason": "The maker says that they are sound."},
)
def release_kits(context: OnTrial, request: KitQuarantine) -> KitsChanged:
    """They can be given again, unless they have expired."""
    return shelves.release(context, request)


@stocking(
    "POST /v1/trials/{trial}/kits/damage",
    "Mark kits as damaged",
    Permission.STOCK,
    errors.KitsNotUsed,
    errors.TrialComplete,
    bulk=True,
    example={"codes": [examples.SPARE_KIT], "reason": "The fridge failed."},
)
def mark_kits_damaged(context: OnTrial, request: KitDamage) -> KitsChanged:
    """They are never given. This cannot be undone."""
    return shelves.mark_damaged(context, request)


@stocking(
    "GET /v1/trials/{trial}/stock", "See the stock", Permission.READ_STOCK, errors.KitsNotUsed
)
def get_stock(context: OnTrial) -> Stock:
    """By site and arm, beside what the rest of the stage is likely to need."""
    return service.stock(context)


@stocking("GET /v1/trials/{trial}/kits", "List the kits", Permission.READ_STOCK, errors.KitsNotUsed)
def list_kits(context: OnTrial, options: Annotated[KitOptions, Query()]) -> Page[ShownKit]:
    """Those at your sites, in the order of loading, each with its arm."""
    return service.list_kits(context, options)


@stocking(
    "GET /v1/trials/{trial}/kits.csv",
    "Download the kits",
    Permission.READ_STOCK,
    errors.KitsNotUsed,
    gives="text/csv",
)
def export_kits(context: OnTrial) -> Response:
    """The same as a file. Keep it from anyone who is blinded."""
    return download(service.export(context), "text/csv", f"{context.trial_id}-kits.csv")


@stocking(
    "POST /v1/trials/{trial}/kits/replacements",
    "Replace a participant's kit",
    Permission.REPLACE_KIT,
    errors.KitsNotUsed,
    errors.TrialComplete,
    errors.ParticipantNotFound,
    errors.NoKit,
    errors.TrialPaused,
    creates=ReplacedKit,
    example={"participant": examples.PARTICIPANT, "reason": "It was dropped."},
)
def replace_kit(context: OnTrial, request: Replacement) -> Response:
    """The new kit is of the same arm, at the participant's site. The old one is never given again.

    Put the code of the kit that they have now in `kit`. With any earlier code of theirs, the
    answer is a **200** with the kit that they have now.

    A blinded role is refused for everyone at a site that lacks any arm. The pharmacist is not.
    """
    kit, is_new = replacing.replace(context, request)
    return created(kit, is_new)
