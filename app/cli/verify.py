"""`lagwise verify`."""

from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NoReturn

import typer

from app.cli.local import local_context
from app.formats.bundle_file import NotABundle, read_bundle

if TYPE_CHECKING:
    from app.features.audit.schemas import Verification
    from app.trial.report.schemas import FinalReport


def verify(
    bundle: Annotated[
        Path | None,
        typer.Argument(exists=True, dir_okay=False, help="A finished trial's bundle."),
    ] = None,
    trial: Annotated[
        str | None, typer.Option(help="Check this trial in the database instead; it may be live.")
    ] = None,
    filed: Annotated[
        list[str] | None,
        typer.Option("--hash", help="A commitment or head that was filed elsewhere. Repeatable."),
    ] = None,
) -> None:
    """Check a trial's trail, and recompute its assignments, interims and report.

    Exits with 0 if everything holds, and with 1 if not.
    """
    from app.features.audit import service

    if bundle and not trial:
        found, report = verified_bundle(bundle, filed or ())
        _summarise(found)
        typer.echo(f"Finding, as recomputed: {report.finding}")
    elif trial and not bundle:
        with local_context() as context:
            found = service.verify(context.trial(trial), filed or ())
        if not found.holds:
            _fail(str(found.difference))
        _summarise(found)
    else:
        raise typer.BadParameter("Give either a bundle or --trial.")


def verified_bundle(
    path: Path, filed: Collection[str] = ()
) -> tuple["Verification", "FinalReport"]:
    """With its report as recomputed. Any command exits with 1 if the bundle does not hold."""
    from app.features.audit.schemas import Bundle
    from app.features.audit.verify import recompute_bundle

    try:
        with path.open("rb") as file:
            found, report = recompute_bundle(read_bundle(file, Bundle.model_fields), filed)
    except NotABundle as error:
        _fail(f"The file is not a bundle's JSON: {error}.")
    if report is None:
        _fail(str(found.difference))
    return found, report


def _fail(difference: str) -> NoReturn:
    typer.echo(f"NOT VERIFIED. {difference}")
    raise typer.Exit(1)


def _summarise(found: "Verification") -> None:
    typer.echo("Verified.")
    lines = {
        "Trail entries in one unbroken chain": found.entries,
        "Assignments recomputed from the seed": found.assignments,
        "Assignments taken on trust (imported or unchecked)": found.on_trust,
        "Interims recomputed": found.interims,
        "Reports recomputed": int(found.report),
        "Filed hashes found": found.filed_hashes,
    }
    for label, count in lines.items():
        typer.echo(f"  {label}: {count:,}")
    typer.echo(
        "Numbers, names, flags and note codes were recomputed. The stored sentences were not: "
        "only the chain of hashes holds them."
    )
    if not found.filed_hashes:
        typer.echo(
            "Without a --hash filed elsewhere, this shows only that the trial is consistent."
        )
