"""Randomizing a participant."""

from collections.abc import Sequence
from contextlib import suppress

from app.common.errors import Forbidden, ParticipantExists, ParticipantNotFound
from app.common.permissions import Permission
from app.common.requests.id_format import example_id
from app.common.requests.text import choices, fold
from app.console.blocks import Action, Actions, Block, Link, Screen, Slip, warnings, worded_table
from app.console.design_fields import covariate_fields, covariates_in, own_sites
from app.console.fields import YES_OR_NO, Field, Values, given, one_of
from app.console.page import OF_A_TRIAL
from app.console.participant_record import PRINT, summary, treatment
from app.console.task import FormTask, Result, Review
from app.console.wording import details, details_at
from app.features.audit.service import history
from app.features.participants import service
from app.features.participants.schemas import EnrolmentRequest
from app.features.trials.schemas import Trial
from app.formats.documents.document import Facts, Paragraph
from app.stats.design.baseline import names_a_site


class Randomize(FormTask):
    path, title, permission = OF_A_TRIAL + "randomize", "Randomize", Permission.ENTER
    hint, style = "Enrol someone, and get their treatment.", "main"
    intro = "Nobody is randomized until you have checked the answers on the next page."

    @classmethod
    def offered(cls, trial: Trial) -> bool:
        return trial.status == "enrolling"

    def fields(self) -> Sequence[Field]:
        trial, sites = self.visit.trial, own_sites(self.visit)
        if trial.sites and not sites:
            raise Forbidden(
                f"Your access is to none of this trial's sites, which are {choices(trial.sites)}. "
                "Ask an admin for access with your site spelt just so."
            )
        shape = trial.id_format and f"Shaped like {example_id(trial.id_format)}. "
        questions = [
            Field(
                f"eligibility.{name}",
                text,
                "choice",
                options=YES_OR_NO,
                stands_for=("eligibility", name),
            )
            for name, text in trial.eligibility.items()
        ]
        fields = [Field("id", "Participant's id", hint=f"{shape or ''}Never use their name.")]
        if len(sites) > 1:
            fields.append(Field("site", "Site", "choice", options=one_of(sites)))
        fields += (
            x for x in covariate_fields(trial.design, {}) if x.place[-1] not in self._by_site()
        )
        if questions:
            fields += [Field("", "Eligibility", "heading"), *questions]
        return fields

    def participants_shown(self, values: Values) -> list[str]:
        return [self._request(values).id]

    def review(self, values: Values) -> Review:
        visit = self.visit
        request = self._request(values)
        try:
            check = service.check_enrolment(visit.at_trial, request)
        except ParticipantExists:
            with suppress(ParticipantNotFound):
                return self._known(
                    service.get(visit.at_trial, request.id).id, ", with other details"
                )
            raise
        if check.already_enrolled:
            return self._known(check.id, "")
        answers = [(question, "Yes") for question in visit.trial.eligibility.values()]
        blocks = [
            *self._similar(check.similar_ids),
            Slip([("Participant", check.id)]),
            Facts([*details_at(check.site, check.covariates), *answers]),
            Paragraph("Check these against the notes. A randomization cannot be undone."),
        ]
        return Review(blocks, f"Randomize {check.id}")

    def perform(self, values: Values) -> Result:
        [answer] = service.enrol_each([(self.visit.at_trial, self._request(values))])
        if isinstance(answer, Exception):
            raise answer
        person, _ = answer
        return {"participant": person.id}

    def finished(self, result: Result) -> Screen:
        visit = self.visit
        person = service.get(visit.at_trial, result["participant"])
        ways = [
            PRINT,
            *(Action("Randomize someone else", x.href) for x in self.link(visit)),
            Action("Back to the trial", visit.url()),
        ]
        blocks = [
            *treatment(visit, person),
            summary(visit, person),
            Actions(ways),
        ]
        return Screen(f"{person.id} is randomized", blocks)

    def _similar(self, ids: Sequence[str]) -> list[Block]:
        if not ids:
            return []
        visit = self.visit
        rows = [
            [
                Link(person.id, visit.url("participant", id=person.id)),
                visit.time(person.enrolled_at),
                "; ".join(f"{name} {value}" for name, value in details(person.covariates)),
            ]
            for person in (service.get(visit.at_trial, each) for each in ids)
        ]
        doubt = "A similar id is enrolled already. If this is the same person, do not go on."
        return [*warnings([doubt]), worded_table(["Similar id", "Randomized", "Details"], rows)]

    def _known(self, participant: str, how: str) -> Review:
        enrolment = history(self.visit.at_trial, participant)[0]
        known = (
            f"{participant} has been randomized already{how}, and will not be again. "
            f"{enrolment.actor.name} did it on {self.visit.time(enrolment.at)}. Before you give "
            "any treatment, check that it has not been given already."
        )
        address = self.visit.url("participant", id=participant)
        return Review(
            [*warnings([known]), Actions([Action("See their record", address, style="main")])], None
        )

    def _by_site(self) -> list[str]:
        """The variables whose level is the site itself, and so need no question of their own."""
        sites, levels = own_sites(self.visit), self.visit.trial.design.covariates.folded_levels
        return [
            x for x in levels if sites and names_a_site(x) and set(map(fold, sites)) <= levels[x]
        ]

    def _request(self, values: Values) -> EnrolmentRequest:
        site = values.get("site") or next(iter(own_sites(self.visit)), None)
        covariates = covariates_in(values) | dict.fromkeys(self._by_site(), site)
        answers = {name: answer == "yes" for name, answer in given(values, "eligibility.").items()}
        person = {"id": values["id"], "site": site, "covariates": covariates}
        return EnrolmentRequest.checked(person | {"eligibility": answers})
