"""The trail in plain words, and verifying a trial."""

import re
from dataclasses import replace

from app.common import clock
from app.common.blinding import Visibility
from app.common.errors import InvalidInput, ParticipantNotFound
from app.common.permissions import Permission
from app.console.blocks import Action, Actions, Block, Form, Screen
from app.console.design_fields import participant_in
from app.console.fields import Field, by_field, values_of
from app.console.page import OF_A_TRIAL, ConsolePage, Reply
from app.console.participant_record import PRINT
from app.console.trail_wording import ACTIONS, entries_table
from app.features.audit import service
from app.formats.cells.mistakes import excerpt
from app.formats.documents.document import Facts, Paragraph
from app.storage.ledger.context import TrialContext

_FILTERS = [
    Field(
        "action",
        "What happened",
        "choice",
        options={str(x): y for x, y in ACTIONS.items()},
        optional=True,
    ),
    Field("participant", "Participant's id", optional=True),
]
_HASHES = Field(
    "hashes",
    "Hashes that were filed elsewhere",
    "lines",
    "One a line: the commitment, or an entry's hash. Only these can show that the whole trail was "
    "not rewritten.",
    optional=True,
)
_HASH = re.compile(r"[0-9a-f]{64}", re.IGNORECASE)
_NO_HASH = "“{}” is no hash. Copy all 64 of its digits and letters, and nothing else."


class Trail(ConsolePage):
    path, title, permission = OF_A_TRIAL + "trail", "Audit trail", Permission.READ_TRAIL
    hint = "Who did what, when and why."

    def show(self) -> Reply:
        visit = self.visit
        answers = {x.name: visit.query(x.name) for x in _FILTERS}
        form = Form(_FILTERS, "Filter", visit.url("trail"), answers, method="get")
        try:
            values = values_of(_FILTERS, answers)
            about = values["participant"] and participant_in(values)
            page = service.latest_entries(self._context(), visit.paging, values["action"], about)
        except (InvalidInput, ParticipantNotFound) as refusal:
            form = replace(form, mistakes=list(by_field(refusal, _FILTERS)))
            return Screen(self.title, [form], refusal.status)
        found: Block = Paragraph("No entry matches.")
        if page.items:
            found = entries_table(visit, page.items, named=True)
        return self.screen(form, found, *self.next_page(page.next, "Earlier"))

    def _context(self) -> TrialContext:
        """Show a statistician no arms: beside the outcomes they would be a read of results."""
        context = self.visit.at_trial
        if not context.caller.may(Permission.READ_RESULTS):
            return context
        return replace(context, caller=context.caller.without(~Visibility.OUTCOMES))


class Verify(ConsolePage):
    path, title, permission = OF_A_TRIAL + "verify", "Verify the trial", Permission.READ_TRAIL
    hint, whole_trial = "Check that nothing has been changed.", True

    def show(self) -> Reply:
        what = Paragraph(
            "This checks the trail, and works out every assignment, kit and interim again. It "
            "shows no arm and no result. A large trial takes up to a minute."
        )
        return self.screen(what, Form([_HASHES], "Verify", self.visit.here()))

    def act(self) -> Reply:
        visit = self.visit
        hashes = values_of([_HASHES], visit.posted)["hashes"] or ()
        if slips := [
            (_HASHES.name, _NO_HASH.format(excerpt(x))) for x in hashes if not _HASH.fullmatch(x)
        ]:
            form = Form([_HASHES], "Verify", visit.here(), visit.posted, slips)
            return Screen(self.title, [form], 422)
        found = service.verify(visit.at_trial, hashes)
        counts = {
            "Entries checked": found.entries,
            "Assignments worked out again": found.assignments,
            "Assignments taken on trust": found.on_trust,
            "Interims worked out again": found.interims,
            "Filed hashes found": found.filed_hashes,
        }
        facts = [(name, f"{count:,}") for name, count in counts.items()]
        facts += [("Report", "Worked out again" if found.report else "None checked")]
        facts += [("Checked at", visit.time(clock.now()))]
        verdict = Paragraph("Everything agrees with the trail.", "finding")
        if not found.holds:
            verdict = Paragraph(f"{found.difference} Tell the trial's statistician.", "warning")
        ways = Actions([PRINT, Action("Back to the trial", visit.url(), style="main")])
        title = "The trial verifies" if found.holds else "The trial does not verify"
        return Screen(title, [verdict, Facts(facts), ways])
