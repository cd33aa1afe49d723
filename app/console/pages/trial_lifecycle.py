"""Closing a stage, and pausing, resuming, stopping or completing a trial."""

from collections.abc import Sequence
from dataclasses import replace

from app.common.errors import InvalidInput, Mistake
from app.common.permissions import Permission
from app.common.requests.text import fold
from app.common.requests.trial_changes import OptionalReason, RequestWithReason
from app.console.blocks import Action, warnings
from app.console.fields import Field, Values
from app.console.page import OF_A_TRIAL
from app.console.task import REASON, FormTask, Result, Review, changes_nothing
from app.features.interims import service as interims
from app.features.progress.dashboard import stage_filling
from app.features.redcap.final_read import read_before_completing
from app.features.trials import service
from app.features.trials.schemas import Trial
from app.formats.documents.document import Facts, Paragraph

_FINAL = "This cannot be undone."
_RESTORED = (
    "This trial was restored from a backup. Assignments and kits that were lost can be taken in "
    "only until you resume. The manual's section on restoring says how."
)
_RESTORED_AND_STOPPED = (
    "This trial was restored from a backup, and is paused. Take in the assignments that were lost "
    "first, since none can be taken in once it is stopped."
)


class _Direct(FormTask):
    permission = Permission.DIRECT

    def counts(self, values: Values, *more: tuple[str, str], outcomes: int | None = None) -> Facts:
        trial = self.visit.trial
        rows = [*more, ("Enrolled", f"{trial.enrolled:,} of {trial.design.size:,}")]
        rows.append(("Outcomes recorded", f"{trial.outcomes:,}"))
        if outcomes not in (None, trial.outcomes):
            rows.append(("Of those, in time for the report", f"{outcomes:,}"))
        return Facts([*rows, *_reason(values)])


class CloseStage(_Direct):
    path, title, hint = (
        OF_A_TRIAL + "close-stage",
        "Close the stage",
        "Run its interim, and open the next.",
    )

    @classmethod
    def offered(cls, trial: Trial) -> bool:
        return trial.status != "complete" and trial.stage <= trial.design.horizon

    def review(self, values: Values) -> Review:
        trial = self.visit.trial
        if not self.offered(trial):
            return Review([Paragraph("No stage is open.")], None)
        check = interims.check_closing(self.visit.at_trial, trial.stage)
        own = []
        if filling := stage_filling(self.visit.at_trial):
            own = [(f"In stage {trial.stage}", "{:,} of {:,}".format(*filling))]
        cautions = [f"{_FINAL} Only outcomes that are recorded by now count in its interim."]
        cautions += [note.detail for note in check.notes]
        return Review(
            [self.counts(values, *own), *warnings(cautions)], f"Close stage {trial.stage}"
        )

    def perform(self, values: Values) -> Result:
        stage = self.visit.trial.stage
        interims.close(self.visit.at_trial, stage)
        return {"message": f"Stage {stage} is closed. Its results have not been shown to you."}


class Pause(_Direct):
    path, title, hint = OF_A_TRIAL + "pause", "Pause enrolment", "Outcomes are still taken."

    @classmethod
    def offered(cls, trial: Trial) -> bool:
        return trial.status == "enrolling"

    def fields(self) -> Sequence[Field]:
        return [replace(REASON, optional=True)]

    def participants_shown(self, values: Values) -> list[str]:
        return []

    def review(self, values: Values) -> Review:
        reason = OptionalReason.checked(values).reason
        if not self.would_change(lambda context: service.pause(context, reason)):
            return changes_nothing("Enrolment is paused already.")
        # It shows no counts, so that an enrolment meanwhile does not hold up a pause.
        effect = Paragraph("No site can randomize anyone until a statistician resumes.")
        return Review([Facts(_reason(values)), effect], self.title)

    def perform(self, values: Values) -> Result:
        service.pause(self.visit.at_trial, OptionalReason.checked(values).reason)
        return {"message": "Enrolment is paused."}


class Resume(Pause):
    path, title, hint = OF_A_TRIAL + "resume", "Resume enrolment", "Sites can randomize again."

    @classmethod
    def offered(cls, trial: Trial) -> bool:
        return trial.status == "paused" or (trial.restored and trial.status != "complete")

    def review(self, values: Values) -> Review:
        reason = OptionalReason.checked(values).reason
        if not self.would_change(lambda context: service.resume(context, reason)):
            return changes_nothing("Enrolment is not paused.")
        cautions = [_RESTORED] if self.visit.trial.restored else []
        return Review([self.counts(values), *warnings(cautions)], self.title)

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
        reason = RequestWithReason.checked(values).reason
        if not self.would_change(lambda context: service.stop(context, reason)):
            return changes_nothing("Enrolment has been stopped already.")
        cautions = [f"{_FINAL} Nobody more can ever be randomized. To halt for a while, pause."]
        if self.visit.trial.restored:
            cautions.append(_RESTORED_AND_STOPPED)
        return Review([self.counts(values), *warnings(cautions)], self.title)

    def perform(self, values: Values) -> Result:
        service.stop(self.visit.at_trial, RequestWithReason.checked(values).reason)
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
        OptionalReason.checked(values)
        if self.visit.trial.status == "complete":
            return changes_nothing("The trial is complete already.")
        from_redcap = read_before_completing(self.visit.at_trial, self.visit.settings)
        self.visit.read_trial_again()
        check = service.check_completing(self.visit.at_trial, from_redcap)
        cautions = [f"{_FINAL} No data can be corrected afterwards."]
        cautions += [note.detail for note in check.notes]
        facts = self.counts(values, outcomes=check.outcomes)
        return Review([facts, *warnings(cautions)], self.title)

    def perform(self, values: Values) -> Result:
        if fold(values.pop("again")) != fold(self.visit.trial.id):
            raise InvalidInput(
                [Mistake(("again",), "This is not the trial's id. Nothing was done.")]
            )
        reason = OptionalReason.checked(values).reason
        service.complete(self.visit.at_trial, self.visit.settings, reason)
        return {"message": "The trial is complete, and its report is ready."}

    def next_actions(self, result: Result) -> list[Action]:
        return [Action("Get the report", self.visit.url("reports")), *super().next_actions(result)]


def _reason(values: Values) -> list[tuple[str, str]]:
    return [("Reason", values["reason"])] if values.get("reason") else []
