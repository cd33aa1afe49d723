"""The page that shows one simulation: its progress while it runs, and then its results."""

from app.common.permissions import Permission
from app.common.wording import percent
from app.console.blocks import (
    Action,
    Actions,
    Block,
    Meter,
    Meters,
    Screen,
    warning,
    without_plots,
)
from app.console.page import ConsolePage, Reply, redirect
from app.console.page_request import PageRequest
from app.console.pages.proposals import proposal_blocks
from app.console.searching import id_in_query
from app.features.simulations import service
from app.features.simulations.effects import true_effect_sentences
from app.features.simulations.proposal_wording import AS_GIVEN
from app.features.simulations.schemas import Job
from app.features.simulations.wording import no_arm_is_added
from app.formats.documents.document import Block as DocumentBlock
from app.formats.documents.document import Heading, Paragraph
from app.web.parameters import download_document

JOB_STATUSES = {
    "queued": "Waiting its turn",
    "running": "Running",
    "done": "Done",
    "failed": "Failed",
    "cancelled": "Cancelled",
}
_GOES_ON = "It goes on if you leave this page. Find it again under Simulations."


class Simulation(ConsolePage):
    path = "simulation"
    title = "Simulation"
    permission = Permission.PLAN

    def show(self) -> Reply:
        return simulation_screen(self.request, id_in_query(self.request))

    def act(self) -> Reply:
        """Cancel the simulation, or download its report."""
        context = self.request.context
        job_id = id_in_query(self.request)
        if self.request.posted.get("do") == "cancel":
            service.cancel(context, job_id)
            return redirect(self.request.this_url())
        job = service.get(context, job_id)
        pdf = service.report_file(context, job_id, "pdf")
        return download_document(pdf, "pdf", f"simulation-{job.id}")


def simulation_screen(request: PageRequest, job_id: str) -> Screen:
    job = service.get(request.context, job_id)
    title = f"Simulation {job.id}"
    url = request.console_url("simulation", id=job.id)
    if job.status in ("queued", "running"):
        return Screen(title, _progress_blocks(job, url), is_live=True)
    if job.status != "done":
        return Screen(title, [warning(job.error or "This simulation was cancelled.")])
    download = Action("Download the report as a PDF", url, style="main", sends={"do": "pdf"})
    if job.proposals and job.proposal_search:
        blocks = proposal_blocks(request, job.id, job.proposals, job.proposal_search)
        blocks += [Heading("For comparison: the design as given"), Paragraph(AS_GIVEN)]
        blocks += _result_blocks(request, job.id)
        return Screen(f"Proposed designs: {job.id}", [*blocks, Actions([download])])
    return Screen(title, [*_result_blocks(request, job.id), Actions([download])])


def _progress_blocks(job: Job, url: str) -> list[Block]:
    meter = Meter(JOB_STATUSES[job.status], percent(job.progress, decimals=0), job.progress)
    return [
        Meters([meter]),
        Paragraph(_GOES_ON, "muted"),
        Actions([Action("Refresh", url), Action("Cancel it", url, sends={"do": "cancel"})]),
    ]


def _result_blocks(request: PageRequest, job_id: str) -> list[Block]:
    # Matplotlib is slow to load.
    from app.features.simulations.pages.characteristics import (
        appendix_section,
        readouts_section,
        sizes_table,
    )
    from app.features.simulations.pages.headline import headline

    plan, output = service.finished_job(request.context, job_id)
    blocks: list[DocumentBlock] = []
    for scenario in plan.scenarios:
        results = [result for result in output.results if result.scenario == scenario]
        blocks += headline(scenario, results, plan.designs)
        blocks.append(Paragraph(" ".join(true_effect_sentences(results, plan.designs))))
        for result in results:
            blocks += appendix_section(result, plan.designs[result.design])
            blocks += readouts_section(result, plan.designs[result.design])
            if not output.proposals:
                blocks += map(Paragraph, no_arm_is_added(plan.designs[result.design]))
        searches = [search for search in output.searches if search.scenario == scenario]
        if searches:
            blocks.append(sizes_table(searches, plan.designs))
    return without_plots(blocks)
