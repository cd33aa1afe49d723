"""`lagwise analyze`: the interim or final analysis of a file, with no server."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from app.cli.terminal import messages, plain_errors, print_json
from app.common import clock
from app.formats.cells.options import ParticipantOptions

if TYPE_CHECKING:
    from app.formats.trial_files.participants import ParticipantFile


def _file_option(name: str, metavar: str | None = None) -> Any:
    """Declare an option for reading the file, with the same description as in the API."""
    description = ParticipantOptions.model_fields[name].description or ""
    return typer.Option(
        f"--{name.replace('_', '-')}",
        help=description.replace("`", "'"),
        metavar=metavar,
        rich_help_panel="Reading the file",
    )


def analyze(
    context: typer.Context,
    design: Annotated[Path, typer.Argument(help="The design, as JSON or YAML.")],
    data: Annotated[Path, typer.Argument(help="The participants, as CSV, TSV or XLSX.")],
    stage: Annotated[
        int | None, typer.Option(min=1, help="Give the interim at the close of this stage.")
    ] = None,
    stopped_at: Annotated[
        int | None,
        typer.Option(min=0, help="If enrolment was ended early: the last stage closed by then."),
    ] = None,
    stages_closed: Annotated[
        int | None,
        typer.Option(min=0, help="How many stages had closed when the trial was completed."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, not tables.")] = False,
    id_column: Annotated[str | None, _file_option("id_column", "HEADING")] = None,
    value_column: Annotated[str | None, _file_option("value_column", "HEADING")] = None,
    missing: Annotated[list[str] | None, _file_option("missing", "CODE")] = None,
    column: Annotated[list[str] | None, _file_option("column", "NAME=HEADING")] = None,
    code: Annotated[list[str] | None, _file_option("code", "NAME:CODE=MEANING")] = None,
    where: Annotated[list[str] | None, _file_option("where", "HEADING=VALUE")] = None,
    sheet: Annotated[str | None, _file_option("sheet", "NAME")] = None,
    decimal: Annotated[str | None, _file_option("decimal", "MARK")] = None,
    date_order: Annotated[str | None, _file_option("date_order", "ORDER")] = None,
    timezone: Annotated[str | None, _file_option("timezone", "ZONE")] = None,
    time_unit: Annotated[str | None, _file_option("time_unit", "UNIT")] = None,
    stage_end: Annotated[list[str] | None, _file_option("stage_end", "DATE")] = None,
    skip_unrandomized: Annotated[bool, _file_option("skip_unrandomized")] = False,
) -> None:
    """Analyse a file of participants: the final analysis, or an interim."""
    from app.cli.tables import print_interim, print_report
    from app.features.analyses.from_file import analyse_file, headline
    from app.formats.design_files import read_bytes, read_design
    from app.formats.limits import MAX_FILE_BYTES
    from app.formats.trial_files.participants import read_participants
    from app.formats.trial_files.progress import TrialProgress
    from app.stats.results.schemas import Interim

    # The options for reading the file are picked out of this command's parameters by name.
    given_options = {
        name: context.params[name]
        for name in ParticipantOptions.model_fields
        if context.params[name]
    }
    with plain_errors():
        options = ParticipantOptions.checked(given_options)
        checked_design = read_design(design)
        content = read_bytes(data, MAX_FILE_BYTES)
        file = read_participants(content, checked_design, options, need_ids=False, now=clock.now())
        _print_how_file_was_read(file)
        progress = TrialProgress(stages_closed=stages_closed, stopped_at=stopped_at)
        result = analyse_file(checked_design, file, stage=stage, given=progress)
    if as_json:
        print_json(result, indent=2)
    elif isinstance(result, Interim):
        print_interim(checked_design, result)
    else:
        print_report(checked_design, result, headline(result))


def _print_how_file_was_read(file: "ParticipantFile") -> None:
    columns_read = [
        repr(heading) if heading == name else f"{heading!r} as {name}"
        for name, heading in file.columns.read.items()
    ]
    messages.print(f"Columns read: {', '.join(columns_read)}.")
    if file.columns.unread:
        columns_unread = [repr(heading) for heading in file.columns.unread]
        messages.print(f"Columns not read: {', '.join(columns_unread)}.")
    for notice in file.notices:
        messages.print(f"Notice: {notice}")
    duplicates = sum(row.status == "duplicate" for row in file.rows)
    if duplicates:
        messages.print(f"Notice: Participants left out as duplicates: {duplicates:,}.")
