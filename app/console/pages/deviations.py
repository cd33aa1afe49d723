"""Recording, correcting and listing deviations from the protocol."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

from app.common.errors import DeviationNotFound, InvalidInput, Mistake
from app.common.permissions import Permission
from app.common.requests.text import fold
from app.console.blocks import Actions, Block, Link, table_from_dicts
from app.console.fields import YES_OR_NO, Field, Values, options_from
from app.console.page import TRIAL_PATH, ConsolePage, Reply
from app.console.page_request import PageRequest
from app.console.participant_record import record_link
from app.console.participant_task import ParticipantTask, fixed_participant_fields
from app.console.searching import PARTICIPANT, id_in_query
from app.console.task import REASON
from app.features.deviations import service
from app.features.deviations.schemas import DeviationCorrection, DeviationRequest, ShownDeviation
from app.features.participants.schemas import Participant
from app.formats.documents.document import Heading, Paragraph
from app.storage.ledger.context import TrialContext
from app.trial.report.conduct import pooled_deviations

_MOST_WORDINGS_OFFERED = 50
_EXCLUDES = "Leaves them out of the per-protocol analysis"
_STAY_IN_THE_MAIN_ANALYSIS = "They stay in the main analysis, in their own arm."
_VERDICTS = {
    "excludes": "It stands, and leaves them out of the per-protocol analysis",
    "keeps": "It stands, and does not leave them out",
    "retracted": "Take it back: it did not happen, or was not theirs",
}


class RecordDeviation(ParticipantTask):
    path = TRIAL_PATH + "deviation"
    title = "Record a deviation"
    intro = "Reports count deviations by their words, so use the same words for the same thing."
    done_message = "The deviation of {} is recorded."
    consequence = f"{_STAY_IN_THE_MAIN_ANALYSIS} It can be corrected later, with a reason."

    @cached_property
    def _earlier_wordings(self) -> list[str]:
        """List the wordings of every site, the commonest first, as the open report does."""
        with self.request.trial_context.long_read() as view:
            pooled = pooled_deviations(view.people.with_deviations())
        if pooled is None:
            return []
        commonest = pooled.reasons[:_MOST_WORDINGS_OFFERED]
        # An option is one line, and reports count the same words together however they are spaced.
        return [" ".join(counts.reason.split()) for counts in commonest]

    def fields(self) -> Sequence[Field]:
        words = Field(
            "words",
            "What happened",
            "prose",
            hint="Such as “Missed over half of the doses”. Name no arm and no person.",
            stands_for=("reason",),
        )
        word_fields = [words]
        if self._earlier_wordings:
            earlier = Field(
                "earlier",
                "What happened, in words that were used before",
                "choice",
                options=options_from(self._earlier_wordings),
                optional=True,
                has_alternative=True,
            )
            words = replace(words, label="Or in new words", optional=True, has_alternative=True)
            word_fields = [earlier, words]
        excludes = Field(
            "excludes",
            "Does it leave them out of the per-protocol analysis?",
            "choice",
            hint=f"The protocol says which deviations do. {_STAY_IN_THE_MAIN_ANALYSIS}",
            options=YES_OR_NO,
        )
        return [PARTICIPANT, *word_fields, excludes]

    def make_change(self, context: TrialContext, values: Values) -> None:
        deviation = {
            # The id comes from the draft, so that a second click is a retry.
            "id": f"D-{self.draft.key[:8]}",
            "participant": values["participant"],
            "reason": _words_in(values),
            "excludes": values["excludes"] == "yes",
        }
        service.record_deviation(context, DeviationRequest.checked(deviation))

    def describe_change(self, person: Participant, values: Values) -> Sequence[tuple[str, str]]:
        return [("What happened", _words_in(values)), (_EXCLUDES, YES_OR_NO[values["excludes"]])]

    def cautions(self, person: Participant, values: Values) -> list[str]:
        return [
            "They have a deviation in these words already, recorded on "
            f"{self.request.format_day(deviation.recorded_at)}. Go on only if it happened again."
            for deviation in person.deviations
            if fold(deviation.reason) == fold(_words_in(values))
        ]


class CorrectDeviation(ParticipantTask):
    """The address has the `participant`, and the deviation's `id`."""

    path = TRIAL_PATH + "correct-deviation"
    title = "Correct or take back a deviation"
    intro = "To change its words, take it back and record another."
    done_message = "The record of {} is corrected."

    def fields(self) -> Sequence[Field]:
        person = self.person({"participant": self.request.query("participant")})
        deviation = self._deviation_of(person)
        verdict = Field(
            "verdict",
            "What is right?",
            "choice",
            hint=f"The deviation is: {deviation.reason}",
            options=_VERDICTS,
            default="excludes" if deviation.excludes else "keeps",
        )
        return [*fixed_participant_fields(person), verdict, REASON]

    def _deviation_of(self, person: Participant) -> ShownDeviation:
        deviation_id = id_in_query(self.request)
        for deviation in person.deviations:
            if deviation.id == deviation_id:
                return deviation
        raise DeviationNotFound(f"{person.id} has no such deviation. It may have been taken back.")

    def make_change(self, context: TrialContext, values: Values) -> None:
        correction = {
            "id": id_in_query(self.request),
            "participant": values["participant"],
            "reason": values["reason"],
        }
        if values["verdict"] == "retracted":
            correction["retracted"] = True
        else:
            correction["excludes"] = values["verdict"] == "excludes"
        service.correct_deviation(context, DeviationCorrection.checked(correction))

    def describe_change(self, person: Participant, values: Values) -> Sequence[tuple[str, str]]:
        return [
            ("Deviation", self._deviation_of(person).reason),
            ("Correction", _VERDICTS[values["verdict"]]),
        ]


class Deviations(ConsolePage):
    path = TRIAL_PATH + "deviations"
    title = "Deviations"
    permission = Permission.READ_DEVIATIONS
    hint = "From the protocol, at your sites."

    def show(self) -> Reply:
        request = self.request
        page = service.list_deviations(request.trial_context, request.paging)
        rows = []
        for deviation in page.items:
            row: dict[str, str] = {"Participant": record_link(request, deviation.participant)}
            if request.trial.sites:
                row["Site"] = deviation.site or ""
            rows.append(row | _row(request, deviation))
        listing: Block = Paragraph("No deviation is recorded at your sites.")
        if rows:
            listing = table_from_dicts(rows)
        record = Actions(RecordDeviation.links(request))
        return self.screen([record, listing, *self.next_page_button(page.next)])


def deviations_section(request: PageRequest, person: Participant) -> list[Block]:
    """List a participant's deviations. A reader who may not see outcomes is given none."""
    if not person.deviations:
        return []
    rows = [_row(request, deviation) for deviation in person.deviations]
    return [Heading("Deviations"), table_from_dicts(rows)]


def _row(request: PageRequest, deviation: ShownDeviation) -> dict[str, str]:
    if deviation.retracted:
        effect = "None: it was taken back"
    elif deviation.excludes:
        effect = "Left out of the per-protocol analysis"
    else:
        effect = "None"
    row = {
        "What happened": deviation.reason,
        "Recorded": request.format_day(deviation.recorded_at),
        "Effect": effect,
    }
    links = CorrectDeviation.links(request, participant=deviation.participant, id=deviation.id)
    if links:
        row["Change"] = "" if deviation.retracted else Link("Correct or take back", links[0].href)
    return row


def _words_in(values: Values) -> str:
    earlier = values.get("earlier")
    words: str | None = earlier or values["words"]
    if words is None or (earlier and values["words"]):
        detail = "Choose words that were used before or write new ones, but not both."
        raise InvalidInput([Mistake(("reason",), detail)])
    return words
