"""`lagwise report`: writes a trial's report from its bundle or the database, with no server."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from app.cli.local import local_context
from app.cli.terminal import plain_errors, save
from app.cli.verify import verified_bundle
from app.common.limits import MAX_STAGES

if TYPE_CHECKING:
    from app.features.reports.kinds import AnyReport
    from app.storage.ledger.context import TrialContext


class Kind(StrEnum):
    final = "final"
    supplement = "supplement"
    open = "open"
    closed = "closed"


class Format(StrEnum):
    json = "json"
    html = "html"
    pdf = "pdf"


def report(
    bundle: Annotated[
        Path | None,
        typer.Argument(exists=True, dir_okay=False, help="A finished trial's bundle."),
    ] = None,
    trial: Annotated[str | None, typer.Option(help="A trial in the database instead.")] = None,
    kind: Annotated[
        Kind, typer.Option(help="`open` and `closed` are the parts of the interim report.")
    ] = Kind.final,
    out: Annotated[
        Path | None, typer.Option(dir_okay=False, help="The file to write. Without it, print.")
    ] = None,
    form: Annotated[
        Format | None, typer.Option("--format", help="By default the file's ending, or json.")
    ] = None,
    stage: Annotated[
        int | None, typer.Option(min=1, max=MAX_STAGES, help="Of the closed part; else the latest.")
    ] = None,
    now: Annotated[
        bool, typer.Option("--now", help="The closed part on the data as they stand, with no test.")
    ] = False,
    due_within: Annotated[
        int | None,
        typer.Option(min=0, max=MAX_STAGES, help="The stages that an outcome may take."),
    ] = None,
    rerandomize: Annotated[
        bool, typer.Option("--rerandomize", help="Run the supplement's test, if not yet run.")
    ] = False,
) -> None:
    """Write a trial's report as JSON, a page or a PDF, with no server.

    A bundle is verified first. A read from the database goes on the trial's trail.
    """
    form = form or _format_of(out)
    _check_source(bundle, trial, kind)
    _check_options(kind, stage=stage, now=now, due_within=due_within, rerandomize=rerandomize)
    _check_output(out, form, bundle)
    trial_report: AnyReport
    if bundle:
        _, trial_report = verified_bundle(bundle)
    else:
        with local_context() as context:
            trial_report = _from_database(
                context.trial(str(trial)),
                kind,
                stage=stage,
                now=now,
                due_within=due_within,
                rerandomize=rerandomize,
            )
    _write(trial_report, form, out)


def _check_source(bundle: Path | None, trial: str | None, kind: Kind) -> None:
    if (bundle and trial) or (not bundle and not trial):
        raise typer.BadParameter("Give either a bundle or --trial.")
    if bundle and kind != Kind.final:
        raise typer.BadParameter("A bundle gives only the final report. Use --trial.")


def _check_options(
    kind: Kind, *, stage: int | None, now: bool, due_within: int | None, rerandomize: bool
) -> None:
    """Refuse an option that means nothing for this kind of report."""
    if stage and kind != Kind.closed:
        raise typer.BadParameter("--stage needs --kind closed.")
    if now and kind != Kind.closed:
        raise typer.BadParameter("--now needs --kind closed.")
    if now and stage:
        raise typer.BadParameter("Give --stage or --now, but not both.")
    if due_within is not None and kind not in (Kind.open, Kind.closed):
        raise typer.BadParameter("--due-within needs --kind open or closed.")
    if rerandomize and kind != Kind.supplement:
        raise typer.BadParameter("--rerandomize needs --kind supplement.")


def _check_output(out: Path | None, form: Format, bundle: Path | None) -> None:
    if form == Format.pdf and not out:
        raise typer.BadParameter("A PDF needs a file: give --out.")
    if bundle and out and out.exists() and out.samefile(bundle):
        raise typer.BadParameter("--out would overwrite the bundle.")


def _format_of(out: Path | None) -> Format:
    if not out:
        return Format.json
    try:
        return Format(out.suffix.lower().removeprefix("."))
    except ValueError:
        hint = "End the file's name in .json, .html or .pdf, or give --format."
        raise typer.BadParameter(hint) from None


def _from_database(
    context: "TrialContext",
    kind: Kind,
    *,
    stage: int | None,
    now: bool,
    due_within: int | None,
    rerandomize: bool,
) -> "AnyReport":
    from app.features.reports import service
    from app.features.reports.interim_schemas import ClosedOptions, OpenOptions

    if rerandomize:
        service.rerandomization(context)
    match kind:
        case Kind.final:
            return service.final_report(context)
        case Kind.supplement:
            return service.supplement(context)
        case Kind.open:
            return service.open_report(context, OpenOptions(due_within=due_within))
        case Kind.closed:
            options = ClosedOptions(stage=stage, now=now, due_within=due_within)
            return service.closed_report(context, options)


def _write(trial_report: "AnyReport", form: Format, out: Path | None) -> None:
    """Write the report to the file `out`, or print it if there is none."""
    if form == Format.json:
        # Printed JSON is ASCII, which reads back the same whichever code page its reader assumes.
        text = trial_report.model_dump_json(indent=2, ensure_ascii=out is None)
        content = f"{text}\n".encode()
    else:
        from app.features.reports.pages.documents import document_of
        from app.formats.documents.rendering import render_document

        document = document_of(trial_report)
        content = render_document(document, "pdf" if form == Format.pdf else "html")
    if out:
        with plain_errors():
            save(out, content)
    else:
        typer.echo(content, nl=False)
