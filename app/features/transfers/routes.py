"""The routes that upload outcomes or a whole trial, and download participants or the trail."""

import json
from typing import Annotated

from fastapi import File, Form, Query, Response, UploadFile

from app.common import errors, examples
from app.common.permissions import Permission
from app.features.transfers import exports, outcome_import, trial_import
from app.features.transfers.schemas import (
    OutcomeImport,
    OutcomeImportOptions,
    TrialImport,
    TrialImportOptions,
)
from app.formats.trial_files.table.writers import XLSX_TYPE
from app.stats.design.design import AMENDED
from app.trial.protocol import Protocol
from app.web.bodies import parse_json
from app.web.parameters import Context, OnTrial, created, download
from app.web.routing import Routes

filing = Routes("Upload and download spreadsheets", "CSV, TSV or XLSX, as your systems save them.")

_EXAMPLE_TRIAL = json.dumps({"id": "practice-import", "practice": True, "design": examples.DESIGN})


@filing(
    "POST /v1/trials/{trial}/imports/outcomes",
    "Upload a file of outcomes",
    Permission.ENTER,
    bulk=True,
)
def import_outcomes(
    context: OnTrial,
    file: Annotated[UploadFile, File(description="With the columns `participant` and `value`.")],
    options: Annotated[OutcomeImportOptions, Query()],
) -> OutcomeImport:
    """Choose the file at the bottom of this form. Most files need none of the options.

    Set `dry_run` to see what would happen first. If any row is wrong, nothing is stored, and every
    wrong row is listed. The same file again, or a longer one, records only what is new, and
    adds the dates that stored outcomes lack.

    A count or a time to an event also needs `days` or a `date`, and a person may have many rows.

    Readouts and secondary outcomes have a column each, headed by their names, or a row each, with
    their names in a column `visit`. There, `primary` names the primary outcome.
    """
    return outcome_import.import_outcomes(context, file.file.read(), options)


@filing(
    "POST /v1/imports/trial",
    "Take over a trial that is under way",
    Permission.DIRECT,
    errors.TrialExists,
    creates=TrialImport,
    bulk=True,
)
def import_trial(
    context: Context,
    trial: Annotated[
        str, Form(description='The JSON of "Create a trial".', examples=[_EXAMPLE_TRIAL])
    ],
    file: Annotated[
        UploadFile,
        File(
            description="Columns: `participant`, each factor, `arm`, `stage`, `value`, `delay` "
            "and, for a count or a time to an event, `days`. A readout or a secondary outcome "
            "has its own, such as `week_6` and `week_6_delay`."
        ),
    ],
    options: Annotated[TrialImportOptions, Query()],
) -> Response:
    """Creates a trial with the file's people in it, marked as imported. It then enrols as usual."""
    try:
        protocol = Protocol.checked(parse_json(trial.encode()), AMENDED)
    except errors.InvalidInput as error:
        raise errors.InvalidInput(mistake.under("trial") for mistake in error.mistakes) from error
    result, is_new = trial_import.import_trial(context, protocol, file.file.read(), options)
    return created(result, is_new)


@filing(
    "GET /v1/trials/{trial}/export.csv",
    "Download the participants as CSV",
    Permission.READ_PARTICIPANTS,
    gives="text/csv",
)
def export_csv(context: OnTrial) -> Response:
    """A row for each participant at your sites, with the columns that your key may see."""
    file = exports.export_participants(context, "csv")
    return download(file, "text/csv", f"{context.trial_id}.csv")


@filing(
    "GET /v1/trials/{trial}/export.xlsx",
    "Download the participants for Excel",
    Permission.READ_PARTICIPANTS,
    gives=XLSX_TYPE,
)
def export_xlsx(context: OnTrial) -> Response:
    """The same rows. Use this one in Excel, which drops the leading zeros of ids in a CSV file."""
    file = exports.export_participants(context, "xlsx")
    return download(file, XLSX_TYPE, f"{context.trial_id}.xlsx")


@filing(
    "GET /v1/trials/{trial}/audit.csv",
    "Download the trail",
    Permission.READ_TRAIL,
    gives="text/csv",
)
def export_trail(context: OnTrial) -> Response:
    """A row for each entry, as far as your key may see."""
    return download(exports.export_trail(context), "text/csv", f"{context.trial_id}-audit.csv")
