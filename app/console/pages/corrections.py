"""Putting a participant's details right, and replacing their kit."""

from collections.abc import Sequence

from app.common.errors import InvalidInput, Mistake
from app.common.permissions import Permission
from app.console import wording
from app.console.blocks import Actions, Screen
from app.console.design_fields import PARTICIPANT, covariate_fields, covariates_in, own_sites
from app.console.fields import Field, Values, given, one_of
from app.console.page import OF_A_TRIAL
from app.console.participant_record import PRINT, is_to_be_treated, summary, treatment
from app.console.participant_task import AboutOne, only_for
from app.console.task import REASON, Result
from app.features.corrections import service
from app.features.corrections.schemas import BaselineCorrection, SiteCorrection, StatusChange
from app.features.kits import replacing
from app.features.kits.schemas import Replacement
from app.features.participants.schemas import Participant
from app.features.trials.schemas import Trial
from app.stats.design.baseline import CovariateValues
from app.storage.ledger.context import TrialContext


class CorrectBaseline(AboutOne):
    path, title = OF_A_TRIAL + "correct-details", "Correct baseline details"
    done = "The details of {} are corrected."
    consequence = "Their treatment does not change, and the history keeps the earlier details."

    @classmethod
    def offered(cls, trial: Trial) -> bool:
        return super().offered(trial) and bool(covariate_fields(trial.design, {}))

    def fields(self) -> Sequence[Field]:
        design = self.visit.trial.design
        person = self.linked_person()
        if person is None:
            return [PARTICIPANT, *covariate_fields(design, {}), REASON]
        asked = covariate_fields(design, _current(person))
        shown = [
            Field(f"was.{x.name}", "", "hidden", optional=True, default=x.default) for x in asked
        ]
        return [*only_for(person), *shown, *asked, REASON]

    def change(self, context: TrialContext, values: Values) -> None:
        about = {name: values[name] for name in ("participant", "reason")}
        request = BaselineCorrection.checked(about | {"covariates": self._meant(values)})
        service.correct_baseline(context, request)

    def changes(self, person: Participant, values: Values) -> Sequence[tuple[str, str]]:
        old = _current(person)
        return [
            (
                wording.label_of(name),
                f"{wording.value_of(new)}, in place of {wording.value_of(old[name])}",
            )
            for name, new in self._meant(values).items()
            if new != old[name]
        ]

    def _meant(self, values: Values) -> CovariateValues:
        """An answer left as the form showed it must not undo a colleague's correction since."""
        typed, now = covariates_in(self.draft.answers), _current(self.person(values))
        shown = covariates_in(given(values, "was."))
        return {
            name: now[name] if typed[name] == shown.get(name) else value
            for name, value in covariates_in(values).items()
        }


class ChangeSite(AboutOne):
    path, title = OF_A_TRIAL + "change-site", "Change the site"
    intro = "You can choose only among your own sites. For another, ask someone who works for both."
    done = "{} is now at the new site."
    consequence = "Their treatment does not change."

    @classmethod
    def offered(cls, trial: Trial) -> bool:
        return super().offered(trial) and len(trial.sites) > 1

    def fields(self) -> Sequence[Field]:
        sites = one_of(own_sites(self.visit))
        return [PARTICIPANT, Field("site", "New site", "choice", options=sites), REASON]

    def change(self, context: TrialContext, values: Values) -> None:
        service.correct_site(context, SiteCorrection.checked(values))

    def changes(self, person: Participant, values: Values) -> Sequence[tuple[str, str]]:
        return [("New site", values["site"])]


class ChangeStatus(AboutOne):
    path, title = OF_A_TRIAL + "change-status", "Record a withdrawal or a wrong enrolment"
    done = "The status of {} is recorded."

    def fields(self) -> Sequence[Field]:
        hint = "Only for someone who was randomized twice."
        return [
            PARTICIPANT,
            Field("status", "Status", "choice", options=wording.STATUSES),
            Field("same_as", "Their first id", hint=hint, optional=True),
            REASON,
        ]

    def cautions(self, person: Participant, values: Values) -> list[str]:
        if values["status"] == "duplicate":
            return [
                "This id leaves the analysis. Record the person's outcome under their first id."
            ]
        return ["They stay in the analysis, in their own arm, with any outcome that is recorded."]

    def change(self, context: TrialContext, values: Values) -> None:
        service.change_status(context, StatusChange.checked(values))

    def changes(self, person: Participant, values: Values) -> Sequence[tuple[str, str]]:
        rows = [("Status", wording.STATUSES[values["status"]])]
        if values["same_as"]:
            rows.append(("Their first id", values["same_as"]))
        return rows


class ReplaceKit(AboutOne):
    path, title, permission = OF_A_TRIAL + "replace-kit", "Replace the kit", Permission.REPLACE_KIT
    intro = "Use this if their kit is lost or cannot be used. The new one has the same treatment."
    done = "{} has a new kit."
    consequence = "The old kit is never given again. This cannot be undone."

    @classmethod
    def offered(cls, trial: Trial) -> bool:
        return super().offered(trial) and trial.kits

    def fields(self) -> Sequence[Field]:
        return [PARTICIPANT, REASON]

    def checks(self) -> Sequence[Field]:
        """The kit that the review showed, so that a second click replaces nothing."""
        kit = self.person(self.draft.answers).kit
        return [Field("kit", "", "hidden", optional=True, default=kit or "")]

    def rehearse(self, values: Values) -> bool:
        """A full rehearsal would tell of the stock, and leave no entry."""
        replacing.check_replacing(self.visit.at_trial)
        if not is_to_be_treated(self.person(values)):
            detail = "They are no longer to be treated. If that is wrong, correct their status."
            raise InvalidInput([Mistake(("participant",), detail)])
        return True

    def change(self, context: TrialContext, values: Values) -> None:
        replacing.replace(context, Replacement.checked(values))

    def changes(self, person: Participant, values: Values) -> Sequence[tuple[str, str]]:
        return [("Kit to replace", person.kit or "They have none")]

    def finished(self, result: Result) -> Screen:
        visit, person = self.visit, self.person(result)
        ways = Actions([PRINT, *self.next_actions(result)])
        return Screen(
            result["message"].rstrip("."), [*treatment(visit, person), summary(visit, person), ways]
        )


def _current(person: Participant) -> CovariateValues:
    return person.corrected_covariates or person.covariates
