"""The page on which a pharmacist looks up which treatment to dispense."""

from collections.abc import Sequence

from app.common.blinding import Visibility
from app.common.permissions import Permission
from app.console import searching
from app.console.blocks import PRINT, Actions, Block, Link, table_from_dicts, warning
from app.console.page import TRIAL_PATH, ConsolePage, Reply
from app.console.participant_record import is_to_be_treated, summary_facts, treatment_blocks
from app.console.wording import PARTICIPANT_STATUSES
from app.features.participants import listing, service
from app.features.participants.schemas import Participant
from app.formats.documents.document import Paragraph, Table
from app.storage.ledger.context import TrialContext

_SHOWS_THE_TREATMENT = (
    "This shows the treatment. Keep it in the pharmacy, and never send it to the ward."
)


class Dispense(ConsolePage):
    path = TRIAL_PATH + "dispense"
    title = "What to dispense"
    permission = Permission.DISPENSE
    hint = "Each participant's treatment, the latest first."
    style = "main"

    def show(self) -> Reply:
        context = self.request.trial_context_showing(Visibility.ARMS, outcomes=False)
        text = searching.search_text(self.request)
        blocks = self._search_results(context, text) if text else self._latest(context)
        return self.screen([searching.participant_search_form(self.request, text), *blocks])

    def _latest(self, context: TrialContext) -> list[Block]:
        page = listing.latest(context, self.request.paging)
        if not page.items:
            return [Paragraph("Nobody has been randomized at your sites yet.")]
        return [self._table(page.items), *self.next_page_button(page.next, "Earlier")]

    def _search_results(self, context: TrialContext, text: str) -> list[Block]:
        request = self.request
        matches, is_exact = service.search(context, text)
        no_match = f"Nobody at your sites has the id or kit {text}."
        if not matches:
            return [warning(no_match)]
        if not is_exact:
            return [warning(f"{no_match} Is it one of these?"), self._table(matches)]
        person = searching.person_meant(request, matches, text)
        if person is None:
            return searching.ask_who_is_meant(request, matches, text)
        cautions = searching.replaced_kit_warnings(person, text)
        if request.trial.blinded:
            cautions.append(warning(_SHOWS_THE_TREATMENT))
        return [
            *cautions,
            *treatment_blocks(request, person),
            summary_facts(request, person),
            Actions([PRINT]),
        ]

    def _table(self, people: Sequence[Participant]) -> Table:
        return table_from_dicts([self._row(person) for person in people])

    def _row(self, person: Participant) -> dict[str, str]:
        request = self.request
        # It says who is meant, in case the id is also the code of someone else's kit.
        slip_url = request.this_url(q=person.id, typed=person.id, who=person.id, cursor="")
        row: dict[str, str] = {"Participant": Link(person.id, slip_url)}
        if is_to_be_treated(person):
            row["Treatment"] = request.trial.design.label(person.arm or "")
        else:
            row["Treatment"] = "Do not dispense"
        if request.trial.kits:
            row["Kit"] = person.kit or ""
        row["Site"] = person.site or ""
        row["Randomized"] = request.format_time(person.enrolled_at)
        row["Status"] = PARTICIPANT_STATUSES[person.status]
        return row
