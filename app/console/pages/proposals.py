"""Showing the proposed designs, and creating a trial from one of them."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

from app.common.errors import SimulationNotFound
from app.console import trial_form
from app.console.blocks import Action, Actions, Block, NeedsChart, warning, without_plots
from app.console.drafts import Draft
from app.console.fields import Field, Values
from app.console.page_request import PageRequest
from app.console.pages.trial_creation import CreateTrial, CreateTrialFromFile
from app.console.searching import id_in_query
from app.console.task import Review
from app.features.simulations import proposal_wording, service
from app.features.simulations.pages import proposals as sections
from app.formats.documents.document import Heading, Paragraph
from app.stats.simulation.proposal_schemas import Proposal, ProposalSearch
from app.trial.protocol import Protocol

_SETTINGS_FIELDS = [*trial_form.NAMING_FIELDS, *trial_form.CONDUCT_FIELDS]
_CREATION_TASKS = {task.path: task for task in (CreateTrial, CreateTrialFromFile)}
_CALENDAR_IS_LEFT_OUT = (
    "The file's calendar was for other stages, so it is left out. A proposal's looks go by the "
    "number enrolled."
)


def remember_new_trial(request: PageRequest, job_id: str, *, path: str, token: str) -> None:
    """Note which new trial's form a simulation came from, so that nothing is typed twice."""
    note = _note_on(request, job_id)
    note.answers = {"path": path, "token": token}
    note.save(request.database)


def _note_on(request: PageRequest, job_id: str) -> Draft:
    return Draft.load(
        request.database, owner_id=request.caller.id, page_path="simulation", token=job_id
    )


def _new_trial_of(request: PageRequest, job_id: str) -> CreateTrial | None:
    """Give the form that the simulation came from, while its answers are still kept."""
    note = _note_on(request, job_id).answers
    if not note:
        return None
    creation = _CREATION_TASKS[note["path"]].with_draft(request, note["token"])
    return creation if creation.draft.answers else None


def proposal_blocks(
    request: PageRequest, job_id: str, proposals: Sequence[Proposal], search: ProposalSearch
) -> list[Block]:
    chart = NeedsChart(proposal_wording.plotted_designs(proposals), sections.PLOT_CAPTION)
    blocks: list[Block] = [
        Paragraph(search.finding, "finding"),
        chart,
        sections.proposals_table(proposals),
        *without_plots(sections.note_paragraphs(proposals, search)),
    ]
    if buttons := _creation_buttons(request, job_id, proposals):
        blocks += [
            Heading("Create a trial from one"),
            Paragraph("You see the whole design before anything is made."),
            Actions(buttons, cards=True),
        ]
    else:
        blocks += without_plots(sections.descriptions_section(proposals))
    return blocks + without_plots(sections.search_section(proposals, search))


def _creation_buttons(
    request: PageRequest, job_id: str, proposals: Sequence[Proposal]
) -> list[Action]:
    """Lead straight to the review if the trial's other settings are known, and else to a form."""
    answers = None
    if new_trial := _new_trial_of(request, job_id):
        typed = new_trial.draft.answers
        answers = {
            field.name: typed.get(field.name, "") for field in _SETTINGS_FIELDS if field.name
        }
    buttons = []
    for position, name in enumerate(proposal_wording.names(proposals)):
        for link in CreateTrialFromProposal.links(request, id=job_id, proposal=str(position + 1)):
            hint = proposals[position].description
            style = "main" if position == 0 else link.style
            buttons.append(Action(name, link.href, hint, style, sends=answers))
    return buttons


class CreateTrialFromProposal(CreateTrial):
    """The design comes whole from the stored simulation, so the form asks only for the rest.

    The query's `id` is the simulation's, and its `proposal` counts from 1.
    """

    path = "new-trial-from-proposal"
    title = "Create a trial from a proposal"
    intro = "The design is just as it was proposed. Give the trial's other settings."
    can_be_simulated_first = False

    @cached_property
    def _proposal(self) -> Proposal:
        job = service.get(self.request.context, id_in_query(self.request))
        by_number = {str(number): each for number, each in enumerate(job.proposals or (), start=1)}
        if proposal := by_number.get(self.request.query("proposal")):
            return proposal
        raise SimulationNotFound(
            f"The simulation {job.id} has no such proposal. Open it to choose."
        )

    @cached_property
    def _settings_in_file(self) -> Values | None:
        """Give the settings in the design file, if the proposal was asked for from one."""
        new_trial = _new_trial_of(self.request, id_in_query(self.request))
        if isinstance(new_trial, CreateTrialFromFile):
            return new_trial.protocol_in_file(new_trial.draft.answers["file"])
        return None

    def fields(self) -> Sequence[Field]:
        # Asking for the proposal refuses a wrong address before anything is typed.
        if self._proposal and self._settings_in_file is None:
            return _SETTINGS_FIELDS
        return trial_form.fields_beside_a_file()

    def protocol(self, values: Values) -> Protocol:
        settings = dict(self._settings_in_file or {})
        if settings.pop("stage_ends", None):
            settings.pop("stage_close", None)
        settings["design"] = self._proposal.design.model_dump()
        return trial_form.protocol_from(settings, values)

    def review(self, values: Values) -> Review:
        review = super().review(values)
        proposal = self._proposal
        lead: list[Block] = [Paragraph(f"“{proposal.name}”. {proposal.description}", "finding")]
        if (self._settings_in_file or {}).get("stage_ends"):
            lead.append(warning(_CALENDAR_IS_LEFT_OUT))
        return replace(review, blocks=[*lead, *review.blocks])
