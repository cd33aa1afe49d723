"""Putting a participant's details right, and replacing their kit."""

from collections.abc import Sequence

from app.common.errors import InvalidInput, Mistake
from app.common.permissions import Permission
from app.console import wording
from app.console.blocks import PRINT, Actions, Screen
from app.console.design_fields import covariate_fields, covariates_in
from app.console.fields import Field, Values, filled_in_under, options_from
from app.console.page import TRIAL_PATH
from app.console.participant_record import (
    current_covariates,
    is_to_be_treated,
    summary_facts,
    treatment_blocks,
)
from app.console.participant_task import ParticipantTask, fixed_participant_fields
from app.console.searching import PARTICIPANT
from app.console.task import REASON, Result
from app.console.visits import visit_names
from app.features.corrections import service
from app.features.corrections.schemas import BaselineCorrection, SiteCorrection, StatusChange
from app.features.kits import replacing
from app.features.kits.schemas import Replacement
from app.features.participants.schemas import Participant
from app.features.trials.schemas import Trial
from app.stats.design.baseline import CovariateValues
from app.storage.ledger.context import TrialContext

# A hidden field with this prefix holds the answer that a covariate's field started with.
_AS_SHOWN_PREFIX = "was."


class CorrectBaseline(ParticipantTask):
    path = TRIAL_PATH + "correct-details"
    title = "Correct baseline details"
    done_message = "The details of {} are corrected."
    consequence = "Their treatment does not change, and the history keeps the earlier details."

    @classmethod
    def is_offered(cls, trial: Trial) -> bool:
        return super().is_offered(trial) and bool(covariate_fields(trial.design, known={}))

    def fields(self) -> Sequence[Field]:
        design = self.request.trial.design
        person = self.linked_person()
        if person is None:
            return [PARTICIPANT, *covariate_fields(design, known={}), REASON]
        covariates = covariate_fields(design, known=current_covariates(person))
        as_shown = [
            Field(_AS_SHOWN_PREFIX + field.name, "", "hidden", optional=True, default=field.default)
            for field in covariates
        ]
        return [*fixed_participant_fields(person), *as_shown, *covariates, REASON]

    def make_change(self, context: TrialContext, values: Values) -> None:
        correction = {
            "participant": values["participant"],
            "reason": values["reason"],
            "covariates": self._new_covariates(values),
        }
        service.correct_baseline(context, BaselineCorrection.checked(correction))

    def describe_change(self, person: Participant, values: Values) -> Sequence[tuple[str, str]]:
        current = current_covariates(person)
        rows = []
        for name, value in self._new_covariates(values).items():
            if value != current[name]:
                new = wording.format_value(value)
                old = wording.format_value(current[name])
                rows.append((wording.variable_label(name), f"{new}, in place of {old}"))
        return rows

    def _new_covariates(self, values: Values) -> CovariateValues:
        """Give the covariates to store.

        One that was left as the form showed it keeps its present value, so that it does not undo
        a correction that a colleague has made since.
        """
        typed = covariates_in(self.draft.answers)
        shown = covariates_in(filled_in_under(values, _AS_SHOWN_PREFIX))
        current = current_covariates(self.person(values))
        covariates = covariates_in(values)
        for name in covariates:
            if typed[name] == shown.get(name):
                covariates[name] = current[name]
        return covariates


class ChangeSite(ParticipantTask):
    path = TRIAL_PATH + "change-site"
    title = "Change the site"
    intro = "You can choose only among your own sites. For another, ask someone who works for both."
    done_message = "{} is now at the new site."
    consequence = "Their treatment does not change."

    @classmethod
    def is_offered(cls, trial: Trial) -> bool:
        return super().is_offered(trial) and len(trial.sites) > 1

    def fields(self) -> Sequence[Field]:
        sites = options_from(self.request.callers_sites)
        return [PARTICIPANT, Field("site", "New site", "choice", options=sites), REASON]

    def make_change(self, context: TrialContext, values: Values) -> None:
        service.correct_site(context, SiteCorrection.checked(values))

    def describe_change(self, person: Participant, values: Values) -> Sequence[tuple[str, str]]:
        return [("New site", values["site"])]


class ChangeStatus(ParticipantTask):
    path = TRIAL_PATH + "change-status"
    title = "Record a withdrawal, a death or a wrong enrolment"
    done_message = "The status of {} is recorded."

    def fields(self) -> Sequence[Field]:
        hint = "Only for someone who was randomized twice."
        return [
            PARTICIPANT,
            Field("status", "Status", "choice", options=wording.PARTICIPANT_STATUSES),
            Field("same_as", "Their first id", hint=hint, optional=True),
            REASON,
        ]

    def cautions(self, person: Participant, values: Values) -> list[str]:
        design = self.request.trial.design
        kind = design.outcome.kind
        if not visit_names(design):
            return []
        if values["status"] == "died":
            return [
                "They stay in the analysis, and nothing more is expected of them. This status is "
                "not an outcome. If the protocol gives a death a value, or counts it as an event, "
                "record that too."
            ]
        if values["status"] == "duplicate":
            return [
                "This id leaves the analysis. Record the person's outcome under their first id."
            ]
        if kind.is_followed:
            return [
                "They stay in the analysis, in their own arm, up to their last report. Record "
                "their last contact too, if you have not."
            ]
        return ["They stay in the analysis, in their own arm, with any outcome that is recorded."]

    def make_change(self, context: TrialContext, values: Values) -> None:
        service.change_status(context, StatusChange.checked(values))

    def describe_change(self, person: Participant, values: Values) -> Sequence[tuple[str, str]]:
        rows = [("Status", wording.PARTICIPANT_STATUSES[values["status"]])]
        if values["same_as"]:
            rows.append(("Their first id", values["same_as"]))
        return rows


class ReplaceKit(ParticipantTask):
    path = TRIAL_PATH + "replace-kit"
    title = "Replace the kit"
    permission = Permission.REPLACE_KIT
    intro = "Use this if their kit is lost or cannot be used. The new one has the same treatment."
    done_message = "{} has a new kit."
    consequence = "The old kit is never given again. This cannot be undone."

    @classmethod
    def is_offered(cls, trial: Trial) -> bool:
        return super().is_offered(trial) and trial.kits

    def fields(self) -> Sequence[Field]:
        return [PARTICIPANT, REASON]

    def confirmation_fields(self) -> Sequence[Field]:
        """Send back the kit that the review showed, so that a second click replaces nothing."""
        kit = self.person(self.draft.answers).kit
        return [Field("kit", "", "hidden", optional=True, default=kit or "")]

    def check_change(self, values: Values) -> bool:
        # A dry run would give the stock away, and leave no entry on the audit trail.
        replacing.check_replacing(self.request.trial_context)
        if not is_to_be_treated(self.person(values)):
            detail = "They are no longer to be treated. If that is wrong, correct their status."
            raise InvalidInput([Mistake(("participant",), detail)])
        return True

    def make_change(self, context: TrialContext, values: Values) -> None:
        replacing.replace(context, Replacement.checked(values))

    def describe_change(self, person: Participant, values: Values) -> Sequence[tuple[str, str]]:
        return [("Kit to replace", person.kit or "They have none")]

    def finished(self, result: Result) -> Screen:
        person = self.person(result)
        blocks = [
            *treatment_blocks(self.request, person),
            summary_facts(self.request, person),
            Actions([PRINT, *self.next_actions(result)]),
        ]
        return Screen(result["message"].rstrip("."), blocks)
