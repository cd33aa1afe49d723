"""Closing a stage, and pausing, resuming, stopping or completing a trial."""

from collections.abc import Sequence
from dataclasses import replace

from app.common.errors import InvalidInput, Mistake
from app.common.policy import Permission
from app.common.requests.text import fold
from app.common.requests.trial_changes import OptionalReason, Reasoned
from app.common.wording import counted
from app.console.blocks import Action, warnings
from app.console.fields import Field, Values
from app.console.page import OF_A_TRIAL
from app.console.pages.redcap import link_state
from app.console.task import REASON, FormTask, Result, Review
from app.features.interims import service as interims
from app.features.interims.schemas import CloseRequest
from app.features.reports.progress import stage_filling
from app.features.trials import service
from app.features.trials.schemas import Trial
from app.formats.documents.document import Facts, Paragraph

_FINAL = "This cannot be undone."


class _Direct(FormTask):
    permission = Permission.DIRECT

    def counts(self, values: Values, *more: tuple[str, str]) -> Facts:
        trial = self.visit.trial
        enrolled = "Enrolled", f"{trial.enrolled:,} of {trial.design.size:,}"
        reason = [("Reason", values["reason"])] if values.get("reason") else []
        return Facts([*more, enrolled, ("Outcomes recorded", f"{trial.outcomes:,}"), *reason])


class CloseStage(_Direct):
    path, title, hint = (
        OF_A_TRIAL + "close-stage",
        "Close the stage",
        "Run its interim, and open the next.",
    )

    @classmethod
    def offered(cls, trial: Trial) -> bool:
        return trial.status != "complete" and trial.stage <= trial.design.horizon

    def checks(self) -> Sequence[Field]:
        return [Field("stage", "", "hidden", default=str(self.visit.trial.stage))]

    def review(self, values: Values) -> Review:
        trial, design = self.visit.trial, self.visit.trial.design
        if not self.offered(trial):
            return Review([Paragraph("No stage is open.")], None)
        own = []
        if filling := stage_filling(self.visit.at_trial):
            own = [(f"In stage {trial.stage}", "{:,} of {:,}".format(*filling))]
        cautions = [f"{_FINAL} Only outcomes that are recorded by now count in its interim."]
        if trial.stage == len(design.stages) and (left := design.size - trial.enrolled) > 0:
            cautions.append(f"This ends enrolment, with {counted(left, 'place')} not filled.")
        if trial.stage == design.horizon:
            cautions.append("This is the last stage, so later outcomes will not be in the report.")
        return Review(
            [self.counts(values, *own), *warnings(cautions)], f"Close stage {trial.stage}"
        )

    def perform(self, values: Values) -> Result:
        shown = values["stage"]
        stage = CloseRequest.checked(
            {"stage": int(shown) if shown.isdecimal() and len(shown) < 9 else shown}
        ).stage
        interims.close(self.visit.at_trial, stage)
        return {"message": f"Stage {stage} is closed. Its results have not been shown to you."}


class Pause(_Direct):
    path, title, hint = OF_A_TRIAL + "pause", "Pause enrolment", "Outcomes are still taken."

    @classmethod
    def offered(cls, trial: Trial) -> bool:
        return trial.status == "enrolling"

    def fields(self) -> Sequence[Field]:
        return [replace(REASON, optional=True)]

    def review(self, values: Values) -> Review:
        service.pause(self.visit.at_trial.rehearsing(), OptionalReason.checked(values).reason)
        effect = Paragraph("No site can randomize anyone until a statistician resumes.")
        return Review([self.counts(values), effect], self.title)

    def perform(self, values: Values) -> Result:
        service.pause(self.visit.at_trial, OptionalReason.checked(values).reason)
        return {"message": "Enrolment is paused."}


class Resume(Pause):
    path, title, hint = OF_A_TRIAL + "resume", "Resume enrolment", "Sites can randomize again."

    @classmethod
    def offered(cls, trial: Trial) -> bool:
        return trial.status == "paused" or (trial.restored and trial.status != "complete")

    def review(self, values: Values) -> Review:
        service.resume(self.visit.at_trial.rehearsing(), OptionalReason.checked(values).reason)
        restored = (
            "This trial was restored from a backup. Assignments and kits that were lost can be "
            "taken in only until you resume, through the API's lost-entries."
        )
        return Review(
            [self.counts(values), *warnings([restored] * self.visit.trial.restored)], self.title
        )

    def perform(self, values: Values) -> Result:
        service.resume(self.visit.at_trial, OptionalReason.checked(values).reason)
        return {"message": "Enrolment is no longer paused."}


class Stop(_Direct):
    path, title = OF_A_TRIAL + "stop", "Stop enrolment for good"
    hint = "Follow-up goes on."

    @classmethod
    def offered(cls, trial: Trial) -> bool:
        return trial.status in ("enrolling", "paused")

    def fields(self) -> Sequence[Field]:
        return [REASON]

    def review(self, values: Values) -> Review:
        service.stop(self.visit.at_trial.rehearsing(), Reasoned.checked(values).reason)
        final = warnings(
            [f"{_FINAL} Nobody more can ever be randomized. To halt for a while, pause."]
        )
        return Review([self.counts(values), *final], self.title)

    def perform(self, values: Values) -> Result:
        service.stop(self.visit.at_trial, Reasoned.checked(values).reason)
        return {"message": "Enrolment is stopped. Outcomes can still be recorded."}


class Complete(_Direct):
    path, title, hint = (
        OF_A_TRIAL + "complete",
        "Complete the trial",
        "Lock it, and make the report.",
    )
    whole_trial = True

    @classmethod
    def offered(cls, trial: Trial) -> bool:
        return trial.status != "complete"

    def fields(self) -> Sequence[Field]:
        return [replace(REASON, optional=self.visit.trial.status in ("follow_up", "complete"))]

    def checks(self) -> Sequence[Field]:
        return [Field("again", f"To confirm, type the trial's id: {self.visit.trial.id}")]

    def review(self, values: Values) -> Review:
        trial, cautions = self.visit.trial, [f"{_FINAL} No data can be corrected afterwards."]
        OptionalReason.checked(values)
        if link := link_state(self.visit):
            cautions.append(
                "Have REDCap read first, since later outcomes are not in the result. Its findings "
                f"that are still open: {link.findings:,}."
            )
        if waiting := trial.enrolled - trial.outcomes:
            cautions.append(
                f"With no outcome, and so not in the result: {counted(waiting, 'participant')}."
            )
        return Review([self.counts(values), *warnings(cautions)], self.title)

    def perform(self, values: Values) -> Result:
        if fold(values.pop("again")) != fold(self.visit.trial.id):
            raise InvalidInput(
                [Mistake(("again",), "This is not the trial's id. Nothing was done.")]
            )
        service.complete(self.visit.at_trial, OptionalReason.checked(values).reason)
        return {"message": "The trial is complete, and its report is ready."}

    def ways_on(self, result: Result) -> list[Action]:
        return [Action("Get the report", self.visit.url("reports")), *super().ways_on(result)]
