"""Closing a stage, and pausing, resuming, stopping or completing a trial."""

from collections.abc import Sequence
from dataclasses import replace

from app.common.errors import InvalidInput, Mistake
from app.common.permissions import Permission
from app.common.requests.text import fold
from app.common.requests.trial_changes import OptionalReason, RequestWithReason
from app.common.wording import listed
from app.console.blocks import Action, Screen, warnings
from app.console.fields import Field, Values
from app.console.page import TRIAL_PATH
from app.console.pages.results import planned_drop_reminder
from app.console.task import REASON, FormTask, Result, Review, changes_nothing, reason_rows
from app.console.wording import outcomes_label
from app.features.interims import service as interims
from app.features.progress.dashboard import stage_filling
from app.features.redcap.final_read import read_before_completing
from app.features.trials import service
from app.features.trials.schemas import Trial
from app.formats.documents.document import Facts, Paragraph
from app.trial.state import BEFORE_ENROLMENT_ENDS

_IRREVERSIBLE = "This cannot be undone."
_RESUMING_AFTER_A_RESTORE = (
    "This trial was restored from a backup. Assignments and kits that were lost can be taken in "
    "only until you resume. The manual's section on restoring says how."
)
_STOPPING_AFTER_A_RESTORE = (
    "This trial was restored from a backup, and is paused. Take in the assignments that were lost "
    "first, since none can be taken in once it is stopped."
)


class _LifecycleTask(FormTask):
    permission = Permission.DIRECT

    def count_rows(self) -> list[tuple[str, str]]:
        trial = self.request.trial
        rows = [("Enrolled", f"{trial.enrolled:,} of {trial.design.size:,}")]
        if trial.design.outcome.kind.is_measured:
            rows.append((outcomes_label(trial.design), f"{trial.outcomes:,}"))
        return rows

    def with_outcomes(self, text: str, about_outcomes: str) -> str:
        """Add a sentence about outcomes to the text, unless the trial only randomizes."""
        if self.request.trial.design.outcome.kind.is_measured:
            return f"{text} {about_outcomes}"
        return text


class CloseStage(_LifecycleTask):
    path = TRIAL_PATH + "close-stage"
    title = "Close the stage"
    hint = "Run its interim, and open the next."

    @classmethod
    def is_offered(cls, trial: Trial) -> bool:
        return trial.status != "complete" and trial.stage <= trial.design.horizon

    def review(self, values: Values) -> Review:
        trial = self.request.trial
        if not self.is_offered(trial):
            return Review([Paragraph("No stage is open.")], button=None)
        check = interims.check_closing(self.request.trial_context, trial.stage)
        rows = []
        if filling := stage_filling(self.request.trial_context):
            enrolled, places = filling
            rows.append((f"In stage {trial.stage}", f"{enrolled:,} of {places:,}"))
        rows += self.count_rows()
        what_counts = "Only outcomes that are recorded by now count in its interim."
        cautions = [self.with_outcomes(_IRREVERSIBLE, what_counts)]
        cautions += [note.detail for note in check.notes]
        return Review([Facts(rows), *warnings(cautions)], f"Close stage {trial.stage}")

    def perform(self, values: Values) -> Result:
        stage = self.request.trial.stage
        interims.close(self.request.trial_context, stage)
        not_shown = "Its results have not been shown to you."
        return {"message": self.with_outcomes(f"Stage {stage} is closed.", not_shown)}

    def finished(self, result: Result) -> Screen:
        screen = super().finished(result)
        *message, way_back = screen.blocks
        return replace(screen, blocks=[*message, *planned_drop_reminder(self.request), way_back])


class Pause(_LifecycleTask):
    path = TRIAL_PATH + "pause"
    title = "Pause enrolment"
    hint = "Only randomizing is halted."

    @classmethod
    def is_offered(cls, trial: Trial) -> bool:
        return trial.status == "enrolling"

    def fields(self) -> Sequence[Field]:
        return [replace(REASON, optional=True)]

    def relevant_participants(self, values: Values) -> list[str]:
        # No change to a participant, such as an enrolment, voids the review.
        return []

    def review(self, values: Values) -> Review:
        reason = OptionalReason.checked(values).reason
        if not self.would_change(lambda context: service.pause(context, reason)):
            return changes_nothing("Enrolment is paused already.")
        # It shows no counts, so that an enrolment meanwhile does not hold up a pause.
        effect = Paragraph("No site can randomize anyone until a statistician resumes.")
        return Review([Facts(reason_rows(values)), effect], self.title)

    def perform(self, values: Values) -> Result:
        service.pause(self.request.trial_context, OptionalReason.checked(values).reason)
        return {"message": "Enrolment is paused."}


class Resume(Pause):
    path = TRIAL_PATH + "resume"
    title = "Resume enrolment"
    hint = "Sites can randomize again."

    @classmethod
    def is_offered(cls, trial: Trial) -> bool:
        return trial.status == "paused" or (trial.restored and trial.status != "complete")

    def review(self, values: Values) -> Review:
        reason = OptionalReason.checked(values).reason
        if not self.would_change(lambda context: service.resume(context, reason)):
            return changes_nothing("Enrolment is not paused.")
        cautions = [_RESUMING_AFTER_A_RESTORE] if self.request.trial.restored else []
        if paused_sites := self.request.trial.paused_sites:
            cautions.append(f"Enrolment stays paused at {listed(paused_sites)}.")
        facts = Facts(self.count_rows() + reason_rows(values))
        return Review([facts, *warnings(cautions)], self.title)

    def perform(self, values: Values) -> Result:
        service.resume(self.request.trial_context, OptionalReason.checked(values).reason)
        return {"message": "Enrolment is no longer paused."}


class Stop(_LifecycleTask):
    path = TRIAL_PATH + "stop"
    title = "Stop enrolment for good"
    hint = "Follow-up goes on."

    @classmethod
    def is_offered(cls, trial: Trial) -> bool:
        return trial.status in BEFORE_ENROLMENT_ENDS

    def fields(self) -> Sequence[Field]:
        return [REASON]

    def review(self, values: Values) -> Review:
        reason = RequestWithReason.checked(values).reason
        if not self.would_change(lambda context: service.stop(context, reason)):
            return changes_nothing("Enrolment has been stopped already.")
        cautions = [
            f"{_IRREVERSIBLE} Nobody more can ever be randomized. To halt for a while, pause."
        ]
        if self.request.trial.restored:
            cautions.append(_STOPPING_AFTER_A_RESTORE)
        facts = Facts(self.count_rows() + reason_rows(values))
        return Review([facts, *warnings(cautions)], self.title)

    def perform(self, values: Values) -> Result:
        service.stop(self.request.trial_context, RequestWithReason.checked(values).reason)
        message = self.with_outcomes("Enrolment is stopped.", "Outcomes can still be recorded.")
        return {"message": message}


class Complete(_LifecycleTask):
    path = TRIAL_PATH + "complete"
    title = "Complete the trial"
    hint = "Lock it, and make the report."
    loads_whole_trial = True

    @classmethod
    def is_offered(cls, trial: Trial) -> bool:
        return trial.status != "complete"

    def fields(self) -> Sequence[Field]:
        enrolment_has_ended = self.request.trial.status in ("follow_up", "complete")
        return [replace(REASON, optional=enrolment_has_ended)]

    def confirmation_fields(self) -> Sequence[Field]:
        return [Field("again", f"To confirm, type the trial's id: {self.request.trial.id}")]

    def review(self, values: Values) -> Review:
        # This refuses a bad reason now, as `perform` would.
        OptionalReason.checked(values)
        if self.request.trial.status == "complete":
            return changes_nothing("The trial is complete already.")
        # The review must count the outcomes that were still waiting in REDCap.
        from_redcap = read_before_completing(self.request.trial_context, self.request.settings)
        self.request.read_trial_again()
        check = service.check_completing(self.request.trial_context, from_redcap)
        cautions = [f"{_IRREVERSIBLE} No data can be corrected afterwards."]
        cautions += [note.detail for note in check.notes]
        rows = self.count_rows()
        if check.outcomes != self.request.trial.outcomes:
            rows.append(("Of those, in time for the report", f"{check.outcomes:,}"))
        facts = Facts(rows + reason_rows(values))
        return Review([facts, *warnings(cautions)], self.title)

    def perform(self, values: Values) -> Result:
        if fold(values.pop("again")) != fold(self.request.trial.id):
            detail = "This is not the trial's id. Nothing was done."
            raise InvalidInput([Mistake(("again",), detail)])
        reason = OptionalReason.checked(values).reason
        service.complete(self.request.trial_context, self.request.settings, reason)
        return {"message": "The trial is complete, and its report is ready."}

    def next_actions(self, result: Result) -> list[Action]:
        get_report = Action("Get the report", self.request.trial_url("reports"))
        return [get_report, *super().next_actions(result)]
