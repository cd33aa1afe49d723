"""`lagwise simulate` and `lagwise propose`: try designs under scenarios, with no server."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from app.cli.terminal import plain_errors, print_json, progress_bar, save
from app.common.errors import CannotStart

if TYPE_CHECKING:
    from app.stats.simulation.schemas import SimulationOutput, SimulationRequest

_Workers = Annotated[int, typer.Option(min=1, max=256, help="Processes to compute in.")]
_Scheduler = Annotated[
    str | None, typer.Option(help="Compute on this Dask scheduler, such as tcp://HOST:8786.")
]
_Report = Annotated[
    Path | None,
    typer.Option(dir_okay=False, help="Write a report: a PDF if the name ends in .pdf, else HTML."),
]
_Csv = Annotated[
    Path | None,
    typer.Option(dir_okay=False, help="Write the results as CSV, with a row for each figure."),
]
_SaveDesign = Annotated[
    Path | None,
    typer.Option(
        dir_okay=False, help="Write the recommended design as JSON, to create a trial from."
    ),
]
_AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, not tables.")]


@dataclass(frozen=True)
class _Outputs:
    report: Path | None
    csv: Path | None
    design: Path | None
    as_json: bool


def simulate(
    request_file: Annotated[
        Path, typer.Argument(metavar="REQUEST", help="The designs and scenarios, as JSON or YAML.")
    ],
    workers: _Workers = 1,
    scheduler: _Scheduler = None,
    report: _Report = None,
    csv: _Csv = None,
    save_design: _SaveDesign = None,
    as_json: _AsJson = False,
) -> None:
    """Simulate trials, to compare designs and to find a sample size."""
    _give_numpy_one_thread()
    from app.formats.design_files import read_document

    with plain_errors():
        plan = read_document(request_file)
        outputs = _Outputs(report=report, csv=csv, design=save_design, as_json=as_json)
        _run(plan, request_file, outputs, workers=workers, scheduler=scheduler)


def propose(
    plan_file: Annotated[
        Path,
        typer.Argument(metavar="PLAN", help="One design and one scenario, as JSON or YAML."),
    ],
    power: Annotated[
        float | None,
        typer.Option(min=0.5, max=0.99, help="By default the plan's `propose.power`, or else 0.9."),
    ] = None,
    max_size: Annotated[
        int | None,
        typer.Option(
            min=1,
            help="The most people that a design may need. By default, 1.3 times the conventional "
            "trial's.",
        ),
    ] = None,
    workers: _Workers = 1,
    scheduler: _Scheduler = None,
    report: _Report = None,
    csv: _Csv = None,
    save_design: _SaveDesign = None,
    as_json: _AsJson = False,
) -> None:
    """Find the design that needs the fewest people for a power."""
    _give_numpy_one_thread()
    from app.features.simulations.proposing import asking_for_a_proposal
    from app.formats.design_files import read_document

    with plain_errors():
        plan = read_document(plan_file)
        if isinstance(plan, dict):
            plan = asking_for_a_proposal(plan, power=power, max_size=max_size)
        outputs = _Outputs(report=report, csv=csv, design=save_design, as_json=as_json)
        _run(plan, plan_file, outputs, workers=workers, scheduler=scheduler)


def _give_numpy_one_thread() -> None:
    """Keep OpenBLAS from starting threads that would only spin, since the matrices are small.

    This must come before numpy is imported. Worker processes inherit it.
    """
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def _run(
    plan: object, plan_file: Path, outputs: _Outputs, *, workers: int, scheduler: str | None
) -> None:
    from app.stats.simulation import run
    from app.stats.simulation.checks import check_request
    from app.stats.simulation.schemas import SimulationRequest

    request = SimulationRequest.checked(plan)
    check_request(request)
    _check_outputs(outputs, request, plan_file)
    with progress_bar() as bar:
        task = bar.add_task("Trying designs" if request.propose else "Simulating", total=100)
        output = run.simulate(
            request,
            workers=workers,
            scheduler=scheduler,
            progress=lambda share: bar.update(task, completed=100 * share),
        )
    if outputs.as_json:
        print_json(output)
    else:
        from app.cli.simulation_tables import print_simulation

        print_simulation(output, request.designs)
    if outputs.design and output.proposals:
        design = output.proposals[0].design
        save(outputs.design, f"{design.model_dump_json(indent=2)}\n".encode())
    if outputs.csv:
        from app.features.simulations.tidy_results import results_csv

        save(outputs.csv, results_csv(request, output))
    if outputs.report:
        _write_report(outputs.report, request, output)


def _check_outputs(outputs: _Outputs, request: "SimulationRequest", plan_file: Path) -> None:
    """Refuse a bad path before the work starts, so that a slip does not cost the whole run."""
    if outputs.design and request.propose is None:
        raise CannotStart("--save-design writes a proposed design. Use `lagwise propose`.")
    paths = {"--report": outputs.report, "--csv": outputs.csv, "--save-design": outputs.design}
    option_by_file: dict[Path, str] = {}
    for option, path in paths.items():
        if path is None:
            continue
        if not path.parent.is_dir():
            raise CannotStart(f"{option}: there is no folder {path.parent}. Create it first.")
        if path.exists() and path.samefile(plan_file):
            raise CannotStart(f"{option} would overwrite the request. Give another name.")
        first_option = option_by_file.setdefault(path.resolve(), option)
        if first_option != option:
            raise CannotStart(f"{first_option} and {option} name the same file. Give each its own.")


def _write_report(path: Path, request: "SimulationRequest", output: "SimulationOutput") -> None:
    from app.features.simulations.pages.document import simulation_document
    from app.formats.documents.rendering import render_document

    document = simulation_document(request, output)
    save(path, render_document(document, "pdf" if path.suffix.lower() == ".pdf" else "html"))
