"""`lagwise verify`: checks a trial against its audit trail, in a bundle or the database."""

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
    if bundle and not trial:
        verification, report = verified_bundle(bundle, filed or ())
        _print_summary(verification)
        typer.echo(f"Finding, as recomputed: {report.finding}")
    elif trial and not bundle:
        from app.features.audit import service

        with local_context() as context:
            verification = service.verify(context.trial(trial), filed or ())
        if not verification.holds:
            _fail(str(verification.difference))
        _print_summary(verification)
    else:
        raise typer.BadParameter("Give either a bundle or --trial.")


def verified_bundle(
    path: Path, filed: Collection[str] = ()
) -> tuple["Verification", "FinalReport"]:
    """Verify a bundle, and give the verification and the report as recomputed.

    If the bundle does not hold, the command that called this exits with 1.
    """
    from app.features.audit.schemas import Bundle
    from app.features.audit.verify import recompute_bundle

    try:
        with path.open("rb") as file:
            # The trail is read as it is checked, so the file must stay open.
            bundle = read_bundle(file, Bundle.model_fields)
            verification, report = recompute_bundle(bundle, filed)
    except NotABundle as error:
        _fail(f"The file is not a bundle's JSON: {error}.")
    if report is None:
        _fail(str(verification.difference))
    return verification, report


def _fail(difference: str) -> NoReturn:
    typer.echo(f"NOT VERIFIED. {difference}")
    raise typer.Exit(1)


def _print_summary(verification: "Verification") -> None:
    typer.echo("Verified.")
    counts = {
        "Trail entries in one unbroken chain": verification.entries,
        "Assignments recomputed from the seed": verification.assignments,
        "Assignments taken on trust (imported or unchecked)": verification.on_trust,
        "Interims recomputed": verification.interims,
        "Reports recomputed": int(verification.report),
        "Filed hashes found": verification.filed_hashes,
    }
    for label, count in counts.items():
        typer.echo(f"  {label}: {count:,}")
    typer.echo(
        "Numbers, names, flags and note codes were recomputed. The stored sentences were not: "
        "only the chain of hashes holds them."
    )
    if not verification.filed_hashes:
        typer.echo(
            "Without a --hash filed elsewhere, this shows only that the trial is consistent."
        )
