"""The results by arm, which are shown only to someone who asks for them."""

from app.common.blinding import Visibility
from app.common.permissions import Permission
from app.console.blocks import Actions, Block, Screen, warnings, without_plots
from app.console.fields import Values
from app.console.page import OF_A_TRIAL
from app.console.pages.reports import READ_IS_RECORDED, Reports
from app.console.task import FormTask, Review
from app.features.interims import service as interims
from app.features.trials.schemas import Trial
from app.formats.documents.document import Heading, Paragraph
from app.formats.documents.findings import interim_finding
from app.trial.interim import StoredInterim


class Results(FormTask):
    path, title, permission = OF_A_TRIAL + "results", "Results by arm", Permission.READ_RESULTS
    hint = "From the latest interim. You are asked first."

    @classmethod
    def offered(cls, trial: Trial) -> bool:
        return trial.stage > 1 and trial.status != "complete"

    def review(self, values: Values) -> Review:
        if self.visit.trial.status == "complete":
            final = Paragraph("The trial is complete. Its result is in the end-of-trial report.")
            return Review([final, Actions(Reports.link(self.visit))], None)
        if not (stage := self.visit.trial.stage - 1):
            return Review([Paragraph("No stage has closed yet, so there are no results.")], None)
        what = Paragraph(
            f"This shows each arm's results at the close of stage {stage}, and the next "
            "probabilities. Keep them from anyone who enrols or cares for participants."
        )
        return Review([what, *warnings([f"It is {READ_IS_RECORDED}"])], "Show the results by arm")

    def perform(self, values: Values) -> Screen:
        # Matplotlib is slow to load.
        from app.features.reports.pages.allocation import plan_section
        from app.features.reports.pages.interim import estimates_section

        context, stage = self.visit.showing(Visibility.RESULTS), max(self.visit.trial.stage - 1, 1)
        interim = StoredInterim.model_validate_json(interims.get(context, stage))
        design = interims.design_at(context, stage)
        stopping: list[Heading | Paragraph] = (
            [Heading("Stopping"), Paragraph(interim.stopping.reason)] if interim.stopping else []
        )
        blocks: list[Block] = [
            *warnings(["Confidential: for statisticians and the monitoring committee only."]),
            Paragraph(interim_finding(design, interim), "finding"),
            *without_plots(
                [*estimates_section(design, interim), *stopping, *plan_section(design, interim)]
            ),
            *[Heading("Notes")] * bool(interim.notes),
            *(Paragraph(note.detail) for note in interim.notes),
            Actions([*Reports.link(self.visit), *self.next_actions({})]),
        ]
        return Screen(f"Results at the close of stage {stage}", blocks)
