"""`lagwise simulate`: try designs under scenarios, with no server."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from app.cli.terminal import plain_errors, print_json, progress_bar, save
from app.common.errors import CannotStart

if TYPE_CHECKING:
    from app.stats.simulation.schemas import SimulationOutput, SimulationRequest


def simulate(
    request_file: Annotated[
        Path, typer.Argument(metavar="REQUEST", help="The designs and scenarios, as JSON or YAML.")
    ],
    workers: Annotated[int, typer.Option(min=1, max=256, help="Processes to compute in.")] = 1,
    scheduler: Annotated[
        str | None, typer.Option(help="Compute on this Dask scheduler, such as tcp://HOST:8786.")
    ] = None,
    report: Annotated[
        Path | None,
        typer.Option(
            dir_okay=False, help="Write a report: a PDF if the name ends in .pdf, else HTML."
        ),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, not tables.")] = False,
) -> None:
    """Simulate trials, to compare designs and to find a sample size."""
    from app.formats.design_files import read_document
    from app.stats.simulation import run
    from app.stats.simulation.checks import check_request
    from app.stats.simulation.schemas import SimulationRequest

    with plain_errors():
        request = SimulationRequest.checked(read_document(request_file))
        check_request(request)
        if report:
            _check_report_path(report, request_file)
        with progress_bar() as bar:
            task = bar.add_task("Simulating", total=100)
            output = run.simulate(
                request,
                workers=workers,
                scheduler=scheduler,
                progress=lambda share: bar.update(task, completed=100 * share),
            )
        if as_json:
            print_json(output)
        else:
            from app.cli.simulation_tables import print_simulation

            print_simulation(output, request.designs)
        if report:
            _write_report(report, request, output)


def _check_report_path(report: Path, request_file: Path) -> None:
    """Refuse a bad path before the work starts, so that a slip does not cost the whole run."""
    if not report.parent.is_dir():
        raise CannotStart(f"--report: there is no folder {report.parent}. Create it first.")
    if report.exists() and report.samefile(request_file):
        raise CannotStart("--report would overwrite the request. Give another name.")


def _write_report(path: Path, request: "SimulationRequest", output: "SimulationOutput") -> None:
    from app.features.simulations.pages.document import simulation_document
    from app.formats.documents.rendering import render_document

    document = simulation_document(request, output)
    save(path, render_document(document, "pdf" if path.suffix.lower() == ".pdf" else "html"))
