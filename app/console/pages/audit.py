"""The pages that show the audit trail in plain words, and that verify a trial against it."""

import re
from collections.abc import Sequence
from dataclasses import replace

from app.common import clock
from app.common.blinding import Visibility
from app.common.errors import InvalidInput, ParticipantNotFound
from app.common.permissions import Permission
from app.console.blocks import PRINT, Actions, Block, Form, Screen, warning
from app.console.fields import Field, FormMistake, mistakes_by_field, parse_answers
from app.console.page import TRIAL_PATH, ConsolePage, Reply, back_to_trial
from app.console.searching import participant_id_in
from app.console.trail_wording import ACTION_LABELS, entries_table
from app.features.audit import service
from app.features.audit.schemas import Verification
from app.formats.cells.mistakes import excerpt
from app.formats.documents.document import Facts, Paragraph
from app.storage.ledger.context import TrialContext

_FILTER_FIELDS = [
    Field(
        "action",
        "What happened",
        "choice",
        options={str(action): label for action, label in ACTION_LABELS.items()},
        optional=True,
    ),
    Field("participant", "Participant's id", optional=True),
]
_HASHES_FIELD = Field(
    "hashes",
    "Hashes that were filed elsewhere",
    "lines",
    hint="One a line: the commitment, or an entry's hash. Only these can show that the whole trail "
    "was not rewritten.",
    optional=True,
)
_HASH = re.compile(r"[0-9a-f]{64}", re.IGNORECASE)
_NOT_A_HASH = "“{}” is no hash. Copy all 64 of its digits and letters, and nothing else."
_NO_FILED_HASH = (
    "No hash that was filed elsewhere was given. So this shows that the trial agrees with its "
    "trail, but not that the whole trail was never rewritten."
)


class Trail(ConsolePage):
    path = TRIAL_PATH + "trail"
    title = "Audit trail"
    permission = Permission.READ_TRAIL
    hint = "Who did what, when and why."

    def show(self) -> Reply:
        request = self.request
        answers = {field.name: request.query(field.name) for field in _FILTER_FIELDS}
        form = Form(
            _FILTER_FIELDS, "Filter", request.trial_url("trail"), answers=answers, method="get"
        )
        try:
            values = parse_answers(_FILTER_FIELDS, answers)
            participant_id = participant_id_in(values) if values["participant"] else None
            page = service.latest_entries(
                self._context(), request.paging, values["action"], participant_id
            )
        except (InvalidInput, ParticipantNotFound) as refusal:
            form = replace(form, mistakes=mistakes_by_field(refusal, _FILTER_FIELDS))
            return Screen(self.title, [form], refusal.status)
        entries: Block = Paragraph("No entry matches.")
        if page.items:
            entries = entries_table(request, page.items, with_participants=True)
        return self.screen([form, entries, *self.next_page_button(page.next, "Earlier")])

    def _context(self) -> TrialContext:
        """Show a statistician no arms: beside the outcomes they would be a read of results."""
        context = self.request.trial_context
        if not context.caller.may(Permission.READ_RESULTS):
            return context
        return replace(context, caller=context.caller.without(~Visibility.OUTCOMES))


class Verify(ConsolePage):
    path = TRIAL_PATH + "verify"
    title = "Verify the trial"
    permission = Permission.READ_TRAIL
    hint = "Check that nothing has been changed."
    loads_whole_trial = True

    def show(self) -> Reply:
        explanation = Paragraph(
            "This checks the trail, and works out every assignment, kit and interim again. It "
            "shows no arm and no result. A large trial takes up to a minute."
        )
        return self.screen([explanation, self._form()])

    def act(self) -> Reply:
        request = self.request
        hashes = parse_answers([_HASHES_FIELD], request.posted)["hashes"] or ()
        mistakes = [
            FormMistake(_NOT_A_HASH.format(excerpt(line)), _HASHES_FIELD.name)
            for line in hashes
            if not _HASH.fullmatch(line)
        ]
        if mistakes:
            form = replace(self._form(), answers=request.posted, mistakes=mistakes)
            return Screen(self.title, [form], status=422)
        # This is read first, so that the verification covers the entry that it names.
        latest_hash = request.trial.audit.head
        verification = service.verify(request.trial_context, hashes)
        return self._verdict_screen(verification, hashes, latest_hash)

    def _form(self) -> Form:
        return Form([_HASHES_FIELD], "Verify", self.request.this_url())

    def _verdict_screen(
        self, verification: Verification, filed_hashes: Sequence[str], latest_hash: str
    ) -> Screen:
        request = self.request
        if verification.holds:
            title = "The trial verifies"
            verdict: list[Block] = [Paragraph("Everything agrees with the trail.", "finding")]
            if not filed_hashes:
                verdict.append(warning(_NO_FILED_HASH))
        else:
            title = "The trial does not verify"
            verdict = [warning(f"{verification.difference} Tell the trial's statistician.")]
        rows = [
            ("Trial", request.trial.id),
            ("Checked by", request.caller.name),
            ("Checked at", request.format_time(clock.now())),
            ("Entries checked", f"{verification.entries:,}"),
            ("Assignments worked out again", f"{verification.assignments:,}"),
            ("Assignments taken on trust", f"{verification.on_trust:,}"),
            ("Interims worked out again", f"{verification.interims:,}"),
            ("Filed hashes found", f"{verification.filed_hashes:,}"),
            ("Report", "Worked out again" if verification.report else "None checked"),
        ]
        hash_rows = [("Latest entry's hash", latest_hash)]
        if filed_hashes:
            hash_rows.append(("Filed hashes that were given", "\n".join(filed_hashes)))
        blocks = [
            *verdict,
            Facts(rows),
            Facts(hash_rows, monospace=True),
            Actions([PRINT, back_to_trial(request)]),
        ]
        return Screen(title, blocks)
