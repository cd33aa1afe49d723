"""The task that enrols and randomizes a participant."""

from collections.abc import Sequence
from contextlib import suppress

from app.common.errors import Forbidden, ParticipantExists, ParticipantNotFound
from app.common.permissions import Permission
from app.common.requests.id_format import example_id
from app.common.requests.text import choices, fold
from app.console import wording
from app.console.blocks import PRINT, Action, Actions, Block, Screen, Slip, text_table, warning
from app.console.design_fields import covariate_fields, covariates_in
from app.console.fields import (
    YES_OR_NO,
    Field,
    Values,
    filled_in_under,
    heading_field,
    options_from,
)
from app.console.page import TRIAL_PATH
from app.console.page_request import PageRequest
from app.console.pages.site_pauses import paused_sites_notice
from app.console.participant_record import record_link, summary_facts, treatment_blocks
from app.console.task import FormTask, Result, Review
from app.console.visits import visit_names
from app.features.audit.service import participant_history
from app.features.participants import service
from app.features.participants.schemas import EnrolmentRequest
from app.features.trials.schemas import Trial
from app.formats.documents.document import Facts, Paragraph
from app.stats.design.baseline import names_a_site

_ELIGIBILITY_PREFIX = "eligibility."
_HALTED_BY_A_RESTORE = (
    "The trial was restored from a backup, and may lack recent participants. Nobody can be "
    "randomized until the statistician has taken those in, and has then resumed it."
)
_HALTED_BY_STATUS = {
    "paused": "Enrolment is paused, so nobody can be randomized. Ask the trial's statistician.",
    "follow_up": "Enrolment has ended.",
    "complete": "The trial is complete and locked.",
}
_OUTCOMES_BY_STATUS = {
    "follow_up": "Outcomes can still be recorded.",
    "complete": "Only late outcomes can be recorded.",
}


def why_enrolment_is_halted(trial: Trial) -> str | None:
    if trial.restored and trial.status != "complete":
        return _HALTED_BY_A_RESTORE
    halt = _HALTED_BY_STATUS.get(trial.status)
    if visit_names(trial.design) and trial.status in _OUTCOMES_BY_STATUS:
        return f"{halt} {_OUTCOMES_BY_STATUS[trial.status]}"
    return halt


class Randomize(FormTask):
    path = TRIAL_PATH + "randomize"
    title = "Randomize"
    permission = Permission.ENTER
    hint = "Enrol someone, and get their treatment."
    style = "main"
    intro = "Nobody is randomized until you have checked the answers on the next page."

    @classmethod
    def is_offered(cls, trial: Trial) -> bool:
        return trial.status == "enrolling"

    @classmethod
    def links(cls, request: PageRequest, **query: str) -> list[Action]:
        sites = set(request.callers_sites)
        if sites and sites <= set(request.trial.paused_sites):
            return []
        return super().links(request, **query)

    def why_not_offered(self) -> str:
        return why_enrolment_is_halted(self.request.trial) or super().why_not_offered()

    def caution(self) -> str | None:
        return paused_sites_notice(self.request)

    def fields(self) -> Sequence[Field]:
        trial = self.request.trial
        sites = self.request.callers_sites
        if trial.sites and not sites:
            raise Forbidden(
                f"Your access is to none of this trial's sites, which are {choices(trial.sites)}. "
                "Ask an admin for access with your site spelt just so."
            )
        fields = [_id_field(trial)]
        if len(sites) > 1:
            fields.append(Field("site", "Site", "choice", options=options_from(sites)))
        site_covariates = self._site_covariates()
        for field in covariate_fields(trial.design, known={}):
            covariate_name = field.place[-1]
            if covariate_name not in site_covariates:
                fields.append(field)
        return fields + _eligibility_fields(trial)

    def relevant_participants(self, values: Values) -> list[str]:
        return [self._enrolment_request(values).id]

    def review(self, values: Values) -> Review:
        context = self.request.trial_context
        enrolment = self._enrolment_request(values)
        try:
            check = service.check_enrolment(context, enrolment)
        except ParticipantExists:
            # If they are at a site that the caller cannot see, the refusal stands as it is.
            with suppress(ParticipantNotFound):
                person = service.get(context, enrolment.id)
                return self._already_randomized(person.id, with_other_details=True)
            raise
        if check.already_enrolled:
            return self._already_randomized(check.id, with_other_details=False)
        rows = wording.site_and_covariate_rows(check.site, check.covariates)
        rows += [(question, "Yes") for question in self.request.trial.eligibility.values()]
        blocks = [
            *self._similar_ids_warning(check.similar_ids),
            Slip([("Participant", check.id)]),
            Facts(rows),
            Paragraph("Check these against the notes. A randomization cannot be undone."),
        ]
        return Review(blocks, f"Randomize {check.id}")

    def perform(self, values: Values) -> Result:
        enrolment = self._enrolment_request(values)
        [answer] = service.enrol_each([(self.request.trial_context, enrolment)])
        if isinstance(answer, Exception):
            raise answer
        person, _ = answer
        return {"participant": person.id}

    def finished(self, result: Result) -> Screen:
        request = self.request
        person = service.get(request.trial_context, result["participant"])
        actions = [PRINT]
        for link in self.links(request):
            actions.append(Action("Randomize someone else", link.href))
        actions.append(Action("Back to the trial", request.trial_url()))
        blocks = [
            *treatment_blocks(request, person),
            summary_facts(request, person),
            Actions(actions),
        ]
        return Screen(f"{person.id} is randomized", blocks)

    def _similar_ids_warning(self, similar_ids: Sequence[str]) -> list[Block]:
        if not similar_ids:
            return []
        request = self.request
        rows = []
        for participant_id in similar_ids:
            person = service.get(request.trial_context, participant_id)
            enrolled_at = request.format_time(person.enrolled_at)
            details = wording.on_one_line(wording.covariate_rows(person.covariates))
            rows.append([record_link(request, person.id), enrolled_at, details])
        return [
            warning("A similar id is enrolled already. If this is the same person, do not go on."),
            text_table(["Similar id", "Randomized", "Details"], rows),
        ]

    def _already_randomized(self, participant_id: str, *, with_other_details: bool) -> Review:
        request = self.request
        enrolment_entry = participant_history(request.trial_context, participant_id)[0]
        who = enrolment_entry.actor.in_words
        when = request.format_time(enrolment_entry.at)
        how = ", with other details" if with_other_details else ""
        message = (
            f"{participant_id} has been randomized already{how}, and will not be again. "
            f"{who} did it on {when}. Before you give any treatment, check that it has not been "
            "given already."
        )
        record_url = request.trial_url("participant", id=participant_id)
        see_record = Action("See their record", record_url, style="main")
        return Review([warning(message), Actions([see_record])], button=None)

    def _site_covariates(self) -> list[str]:
        """Name the covariates whose level is the site itself, and which so need no question."""
        sites = {fold(site) for site in self.request.callers_sites}
        if not sites:
            return []
        levels_by_name = self.request.trial.design.covariates.folded_levels
        return [
            name
            for name, levels in levels_by_name.items()
            if names_a_site(name) and sites <= levels
        ]

    def _enrolment_request(self, values: Values) -> EnrolmentRequest:
        site = values.get("site")
        # A caller who has only one site is not asked for it.
        if not site and self.request.callers_sites:
            site = self.request.callers_sites[0]
        covariates = covariates_in(values)
        for name in self._site_covariates():
            covariates[name] = site
        answers = filled_in_under(values, _ELIGIBILITY_PREFIX)
        eligibility = {name: answer == "yes" for name, answer in answers.items()}
        return EnrolmentRequest.checked(
            {"id": values["id"], "site": site, "covariates": covariates, "eligibility": eligibility}
        )


def _id_field(trial: Trial) -> Field:
    hint = "Never use their name."
    if trial.id_format:
        hint = f"Shaped like {example_id(trial.id_format)}. {hint}"
    return Field("id", "Participant's id", hint=hint)


def _eligibility_fields(trial: Trial) -> list[Field]:
    if not trial.eligibility:
        return []
    fields = [heading_field("Eligibility")]
    for name, question in trial.eligibility.items():
        field = Field(
            _ELIGIBILITY_PREFIX + name,
            question,
            "choice",
            options=YES_OR_NO,
            stands_for=("eligibility", name),
        )
        fields.append(field)
    return fields
