"""Pausing and resuming one site, and telling its staff of that."""

from collections.abc import Sequence
from dataclasses import replace

from app.common.permissions import Permission
from app.common.wording import listed
from app.console.fields import Field, Values
from app.console.page import TRIAL_PATH
from app.console.page_request import PageRequest
from app.console.task import REASON, FormTask, Result, Review, changes_nothing, reason_rows
from app.features.trials import service
from app.features.trials.schemas import PauseRequest, Trial
from app.formats.documents.document import Facts, Paragraph
from app.storage.ledger.context import TrialContext
from app.trial.state import BEFORE_ENROLMENT_ENDS


def paused_sites_notice(request: PageRequest) -> str | None:
    """Say which of the caller's sites are paused, while that is what keeps them from enrolling."""
    trial = request.trial
    paused = [site for site in request.callers_sites if site in trial.paused_sites]
    if not paused or trial.status not in BEFORE_ENROLMENT_ENDS:
        return None
    return (
        f"Enrolment is paused at {listed(paused)}, so nobody can be randomized there until the "
        "trial's statistician resumes it."
    )


class PauseSite(FormTask):
    path = TRIAL_PATH + "pause-site"
    title = "Pause one site"
    permission = Permission.DIRECT
    hint = "The other sites go on randomizing."

    @classmethod
    def is_offered(cls, trial: Trial) -> bool:
        has_one_to_pause = len(trial.sites) > max(len(trial.paused_sites), 1)
        return trial.status in BEFORE_ENROLMENT_ENDS and has_one_to_pause

    def fields(self) -> Sequence[Field]:
        sites = {
            site: f"{site} (paused)" if site in self.request.trial.paused_sites else site
            for site in self.request.callers_sites
        }
        return [Field("site", "Site", "choice", options=sites), replace(REASON, optional=True)]

    def relevant_participants(self, values: Values) -> list[str]:
        # No change to a participant, such as an enrolment, voids the review.
        return []

    def review(self, values: Values) -> Review:
        site = values["site"]
        if not self.would_change(lambda context: self._change(context, values)):
            return changes_nothing(f"Enrolment at {site} is paused already.")
        effect = f"Nobody can be randomized at {site} until a statistician resumes it."
        return self._review_with(values, effect)

    def perform(self, values: Values) -> Result:
        self._change(self.request.trial_context, values)
        return {"message": f"Enrolment is paused at {values['site']}."}

    def _change(self, context: TrialContext, values: Values) -> Trial:
        return service.pause_site(context, values["site"], PauseRequest.checked(values).reason)

    def _review_with(self, values: Values, effect: str) -> Review:
        facts = Facts([("Site", values["site"]), *reason_rows(values)])
        return Review([facts, Paragraph(effect)], self.title)


class ResumeSite(PauseSite):
    path = TRIAL_PATH + "resume-site"
    title = "Resume one site"
    hint = "End the pause of that site alone."

    @classmethod
    def is_offered(cls, trial: Trial) -> bool:
        return trial.status != "complete" and bool(trial.paused_sites)

    def review(self, values: Values) -> Review:
        if not self.would_change(lambda context: self._change(context, values)):
            return changes_nothing(f"{values['site']} has no pause of its own.")
        if self.request.trial.status == "enrolling":
            return self._review_with(values, f"{values['site']} can then randomize again.")
        return self._review_with(values, "The trial as a whole is not enrolling, and stays so.")

    def perform(self, values: Values) -> Result:
        self._change(self.request.trial_context, values)
        return {"message": f"{values['site']} no longer has a pause of its own."}

    def _change(self, context: TrialContext, values: Values) -> Trial:
        return service.resume_site(context, values["site"], PauseRequest.checked(values).reason)
