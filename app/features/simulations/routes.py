"""The routes that start, read and cancel simulations, and download their reports."""

from io import BytesIO
from typing import Annotated

from fastapi import Request, Response

from app.common import errors, examples
from app.common.paging import Page
from app.common.permissions import Permission
from app.common.requests.text import Name
from app.features.simulations import service
from app.features.simulations.schemas import Job, JobRequest, JobWithResults
from app.features.simulations.tidy_results import results_csv
from app.web.parameters import Context, Paged, as_json, download, download_document, prefilled_path
from app.web.routing import Routes

simulating = Routes(
    "Plan by simulation", "For statisticians: try designs before anyone is enrolled."
)

_EXAMPLE_ID = "practice-plan"
_JobId = Annotated[Name, prefilled_path("The simulation's id.", _EXAMPLE_ID)]

_EXAMPLE_PROPOSAL = examples.NamedExample(
    "practice-proposal",
    "Have a design proposed, for a power",
    {
        "id": "practice-proposal",
        "designs": {
            "draft": {
                "arms": list(examples.ARMS),
                "outcome": {"type": "continuous"},
                "stages": [200],
            }
        },
        "scenarios": {
            "expected": {
                "arms": {"usual_care": {"mean": 0, "sd": 1}, "treatment": {"mean": -0.4, "sd": 1}},
                "recruitment_per_month": 20,
                "outcome_after_months": 1,
            }
        },
        "propose": {"power": 0.9},
        "replicates": 2_000,
        "seed": 1,
    },
)


def _example_plan(trial: examples.ExampleTrial) -> examples.Body:
    arms = dict(zip(examples.ARMS, trial.assumed, strict=True))
    return {
        "id": f"{trial.id}-plan",
        "designs": {"planned": trial.design},
        "scenarios": {"expected": {"arms": arms, "recruitment_per_month": 20, **trial.timing}},
        "replicates": 1_000,
        "seed": 1,
    }


@simulating(
    "POST /v1/simulations",
    "Start a simulation",
    Permission.PLAN,
    errors.SimulationExists,
    errors.QueueFull,
    creates=Job,
    status_code=202,
    bulk=True,
    example={
        "id": _EXAMPLE_ID,
        "designs": {
            "adaptive": examples.DESIGN,
            "equal": {**examples.DESIGN, "allocation": {"method": "robust", "objective": "equal"}},
        },
        "scenarios": {"expected": examples.SCENARIO},
        "replicates": 10_000,
        "seed": 1,
    },
    more_examples=[*examples.for_other_outcomes(_example_plan), _EXAMPLE_PROPOSAL],
)
def start_simulation(context: Context, job: JobRequest, request: Request) -> Response:
    """Every design is tried under every scenario. It runs in the background."""
    stored, is_new = service.submit(context, job)
    request.app.state.dispatcher.wake()
    return as_json(stored.model_dump_json(), 202 if is_new else 200)


@simulating("GET /v1/simulations", "List the simulations", Permission.PLAN)
def list_simulations(context: Context, paging: Paged) -> Page[Job]:
    """A key that is limited to some trials sees only those that it started."""
    return service.list_jobs(context, paging)


@simulating(
    "GET /v1/simulations/{id}", "Read a simulation", Permission.PLAN, errors.SimulationNotFound
)
def get_simulation(context: Context, id: _JobId) -> JobWithResults:
    """Its progress, and its results once `status` is `done`."""
    return service.get(context, id)


@simulating(
    "GET /v1/simulations/{id}/report.html",
    "Download a simulation's report",
    Permission.PLAN,
    errors.SimulationNotFound,
    errors.SimulationNotDone,
    gives="text/html",
)
def get_simulation_page(context: Context, id: _JobId) -> Response:
    """One page with tables and plots, for a protocol's appendix. Wait until it is `done`."""
    return download_document(service.report_file(context, id, "html"), "html", id)


@simulating(
    "GET /v1/simulations/{id}/report.pdf",
    "Download a simulation's report as a PDF",
    Permission.PLAN,
    errors.SimulationNotFound,
    errors.SimulationNotDone,
    gives="application/pdf",
)
def get_simulation_pdf(context: Context, id: _JobId) -> Response:
    """The same, to print or to file."""
    return download_document(service.report_file(context, id, "pdf"), "pdf", id)


@simulating(
    "GET /v1/simulations/{id}/results.csv",
    "Download a simulation's results as CSV",
    Permission.PLAN,
    errors.SimulationNotFound,
    errors.SimulationNotDone,
    gives="text/csv",
)
def get_simulation_csv(context: Context, id: _JobId) -> Response:
    """A row for each figure, with its Monte Carlo error. Any proposals are among them."""
    request, output = service.finished_job(context, id)
    return download(BytesIO(results_csv(request, output)), "text/csv", f"{id}.csv")


@simulating(
    "POST /v1/simulations/{id}/cancel",
    "Cancel a simulation",
    Permission.PLAN,
    errors.SimulationNotFound,
)
def cancel_simulation(context: Context, id: _JobId) -> Job:
    """One that has finished is left as it is."""
    return service.cancel(context, id)
