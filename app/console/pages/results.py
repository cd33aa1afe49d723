"""The results by arm, which are shown only to someone who asks for them."""

from dataclasses import replace

from app.common.blinding import Visibility
from app.common.permissions import Permission
from app.common.wording import listed
from app.console.arm_change_fields import answers_that_drop
from app.console.blocks import Action, Actions, Block, Screen, warning, without_plots
from app.console.fields import Values
from app.console.page import TRIAL_PATH
from app.console.page_request import PageRequest
from app.console.pages.amendments import Amend, may_have_arms_due
from app.console.pages.reports import READ_IS_RECORDED, ClosedReportNow, Reports
from app.console.task import FormTask, Review
from app.features.interims import service as interims
from app.features.interims.planned_drops import read_arms_due
from app.features.trials.schemas import Trial
from app.formats.documents.document import Heading, Paragraph
from app.formats.documents.findings import interim_finding
from app.storage.ledger.context import TrialContext
from app.trial.interim import StoredInterim


class Results(FormTask):
    path = TRIAL_PATH + "results"
    title = "Results by arm"
    permission = Permission.READ_RESULTS
    hint = "From the latest interim. You are asked first."

    @classmethod
    def is_offered(cls, trial: Trial) -> bool:
        has_results = trial.design.outcome.kind.is_measured and trial.stage > 1
        return has_results and trial.status != "complete"

    def review(self, values: Values) -> Review:
        if not self.request.trial.design.outcome.kind.is_measured:
            no_results = Paragraph("This trial only randomizes, so it has no results.")
            return Review([no_results], button=None)
        if self.request.trial.status == "complete":
            final = Paragraph("The trial is complete. Its result is in the end-of-trial report.")
            return Review([final, Actions(Reports.links(self.request))], button=None)
        closed_stage = self.request.trial.stage - 1
        if closed_stage == 0:
            too_early = Paragraph("No stage has closed yet, so there are no results.")
            return Review([too_early, Actions(ClosedReportNow.links(self.request))], button=None)
        explanation = Paragraph(
            f"This shows each arm's results at the close of stage {closed_stage}, and the next "
            "probabilities. Keep them from anyone who enrols or cares for participants."
        )
        blocks = [explanation, warning(f"It is {READ_IS_RECORDED}")]
        return Review(blocks, "Show the results by arm")

    def perform(self, values: Values) -> Screen:
        # Matplotlib is slow to load.
        from app.features.reports.pages.allocation import plan_section
        from app.features.reports.pages.interim import estimates_section
        from app.features.reports.pages.readouts import readouts_section

        context = self.request.trial_context_showing(Visibility.RESULTS)
        stage = self.request.trial.stage - 1
        interim = StoredInterim.model_validate_json(interims.get(context, stage))
        design = interims.design_at(context, stage)
        blocks: list[Block] = [
            warning("Confidential: for statisticians and the monitoring committee only."),
            Paragraph(interim_finding(design, interim), "finding"),
            *self._planned_drop_blocks(context),
            *without_plots(estimates_section(design, interim)),
            *without_plots(readouts_section(design, interim)),
        ]
        if interim.stopping:
            blocks += [Heading("Stopping"), Paragraph(interim.stopping.reason)]
        blocks += without_plots(plan_section(design, interim))
        if interim.notes:
            blocks.append(Heading("Notes"))
            blocks += [Paragraph(note.detail) for note in interim.notes]
        blocks.append(Actions(Reports.links(self.request) + self.next_actions({})))
        return Screen(f"Results at the close of stage {stage}", blocks)

    def _planned_drop_blocks(self, context: TrialContext) -> list[Block]:
        trial = self.request.trial
        if not may_have_arms_due(trial):
            return []
        arms = read_arms_due(context)
        if not arms:
            return [Paragraph("No arm is due to be dropped.")]
        labels = listed(trial.design.label(arm) for arm in arms)
        due = warning(f"People can still be randomized to {labels} until the drop is confirmed.")
        answers = answers_that_drop(arms)
        answers["id"] = str(trial.amendments + 1)
        answers["reason"] = "As the stopping rule provides."
        # No link may fill a form in, so this button sends the form, which leads to its review.
        buttons = [
            Action("Review the drop", link.href, style="main", sends=answers)
            for link in Amend.links(self.request)
        ]
        return [due, Actions(buttons)]


def planned_drop_reminder(request: PageRequest) -> list[Block]:
    """Lead a reader of results to any arms that are due to be dropped, and reveal nothing."""
    links = Results.links(request)
    if not (links and may_have_arms_due(request.trial)):
        return []
    reminder = Paragraph(
        "This trial drops arms by plan. Check after each interim whether it names any. That is a "
        "reading of results, so you are asked first."
    )
    return [reminder, Actions([replace(links[0], label="See if an arm is to be dropped")])]
