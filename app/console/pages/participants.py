"""The pages that find participants, show one's record and history, and list overdue outcomes."""

from collections.abc import Sequence
from dataclasses import replace

from app.common.permissions import Permission
from app.console import participant_record, searching, wording
from app.console.blocks import (
    PRINT,
    Action,
    Actions,
    Block,
    Screen,
    table_from_dicts,
    text_table,
    warnings,
)
from app.console.page import TRIAL_PATH, ConsolePage, Reply, redirect
from app.console.pages import corrections, outcomes
from app.console.pages.unblinding import Unblind
from app.console.trail_wording import entries_table
from app.features.audit.schemas import ShownEntry
from app.features.audit.service import participant_history
from app.features.participants import service
from app.features.participants.schemas import Participant
from app.features.progress.schemas import OverdueOptions, OverdueParticipant
from app.features.progress.service import overdue, overdue_rule
from app.features.redcap.service import findings_about
from app.features.trials.schemas import Trial
from app.formats.documents.document import Facts, Heading, Paragraph, Table


class Participants(ConsolePage):
    path = TRIAL_PATH + "participants"
    title = "Find a participant"
    permission = Permission.READ_PARTICIPANTS
    hint = "See their record and history, or correct it."

    def show(self) -> Reply:
        request = self.request
        text = searching.search_text(request)
        search_form = searching.participant_search_form(request, text)
        if not text:
            return self.screen([search_form, *self._latest()])
        matches, is_exact = service.search(request.trial_context, text)
        if not is_exact:
            return self.screen([search_form, *self._near_matches(matches, text)])
        if person := searching.person_meant(request, matches, text):
            return redirect(request.trial_url("participant", id=person.id))
        return self.screen([search_form, *searching.ask_who_is_meant(request, matches, text)])

    def _latest(self) -> list[Block]:
        page = service.latest(self.request.trial_context, self.request.paging)
        people: Block = Paragraph("Nobody has been randomized yet.")
        if page.items:
            people = self._table(page.items)
        return [Heading("The latest"), people, *self.next_page_button(page.next, "Earlier")]

    def _near_matches(self, people: Sequence[Participant], text: str) -> list[Block]:
        if not people:
            return [Paragraph(f"Nobody at your sites has the id or kit {text}, or an id like it.")]
        return [Paragraph(f"Nobody has the id {text}. Is it one of these?"), self._table(people)]

    def _table(self, people: Sequence[Participant]) -> Table:
        return table_from_dicts([self._row(person) for person in people])

    def _row(self, person: Participant) -> dict[str, str]:
        request = self.request
        row = {
            "Participant": participant_record.record_link(request, person.id),
            "Randomized": request.format_time(person.enrolled_at),
        }
        if request.trial.sites:
            row["Site"] = person.site or ""
        if request.trial.kits:
            row["Kit"] = person.kit or ""
        row["Status"] = wording.PARTICIPANT_STATUSES[person.status]
        return row


class ParticipantPage(ConsolePage):
    path = TRIAL_PATH + "participant"
    title = "Participant"
    permission = Permission.READ_PARTICIPANTS
    # No menu lists these. They are reached from a participant's record.
    correction_tasks = (
        outcomes.CorrectOutcome,
        outcomes.RetractOutcome,
        corrections.CorrectBaseline,
        corrections.ChangeSite,
        corrections.ChangeStatus,
        corrections.ReplaceKit,
    )

    def show(self) -> Reply:
        request = self.request
        person = service.get(request.trial_context, searching.id_in_query(request))
        entries = participant_history(request.trial_context, person.id)
        blocks = [
            *warnings(self._notices(person)),
            *participant_record.treatment_blocks(request, person),
            self._facts(person),
            Actions([*self._task_links(person, entries), PRINT]),
            *self._reports_section(person),
            Heading("History"),
            entries_table(request, entries, with_participants=False),
        ]
        return Screen(f"Participant {person.id}", blocks)

    def _notices(self, person: Participant) -> list[str]:
        notices = list(person.notices)
        if self.request.caller.may(Permission.READ_REDCAP):
            for finding in findings_about(self.request.trial_context, person.id):
                notices.append(f"REDCap: {finding.detail}")
        return notices

    def _facts(self, person: Participant) -> Facts:
        request = self.request
        rows = list(participant_record.summary_facts(request, person).rows)
        status = wording.PARTICIPANT_STATUSES[person.status]
        if person.same_as:
            status += f": {person.same_as}"
        rows.append(("Status", status))
        design = request.trial.design
        if design.outcome.kind.is_measured and "outcome" not in person.withheld:
            outcome = participant_record.describe_outcome(request, person)
            rows.append((wording.outcome_name(design), outcome))
        if person.unblinded:
            rows.append(("Unblinded", "Yes, in an emergency"))
        return Facts(rows)

    def _reports_section(self, person: Participant) -> list[Block]:
        """List the reports of a count or a time to an event that stand."""
        request = self.request
        if not request.trial.design.outcome.kind.is_followed or person.outcome is None:
            return []
        rows = []
        for report in participant_record.reports_of(person):
            stage = "Too late for the trial's report" if report.late else str(report.stage)
            described = participant_record.describe_report(request, report)
            rows.append([described, request.format_time(report.recorded_at), stage])
        return [Heading("Follow-up"), text_table(["Report", "Entered", "In stage"], rows)]

    def _task_links(self, person: Participant, entries: Sequence[ShownEntry]) -> list[Action]:
        """Give a link to each task that the caller can do for this participant."""
        ruled_out = self._outcome_tasks_ruled_out(person, entries)
        links = []
        for task in (outcomes.RecordOutcome, *self.correction_tasks, Unblind):
            if task not in ruled_out:
                links += task.links(self.request, participant=person.id)
        return [replace(link, hint="") for link in links]

    def _outcome_tasks_ruled_out(
        self, person: Participant, entries: Sequence[ShownEntry]
    ) -> list[type[ConsolePage]]:
        if person.outcome is None:
            # An outcome that was taken back is entered again as a correction.
            if any(entry.action == "outcome-retracted" for entry in entries):
                return [outcomes.RetractOutcome]
            return [outcomes.CorrectOutcome, outcomes.RetractOutcome]
        trial = self.request.trial
        ruled_out: list[type[ConsolePage]] = []
        if not participant_record.takes_another_report(trial.design, person):
            ruled_out.append(outcomes.RecordOutcome)
        is_locked = trial.status == "complete" and not person.outcome.late
        if is_locked:
            ruled_out.append(outcomes.CorrectOutcome)
        return ruled_out


class Overdue(ConsolePage):
    path = TRIAL_PATH + "overdue"
    title = "Overdue outcomes"
    permission = Permission.READ_OVERDUE
    hint = "See whom to chase."

    @classmethod
    def is_offered(cls, trial: Trial) -> bool:
        return trial.design.outcome.kind.is_measured

    def show(self) -> Reply:
        request = self.request
        page = overdue(request.trial_context, OverdueOptions(**dict(request.paging)))
        people: Block = Paragraph("No outcome is overdue at your sites.", "finding")
        if page.items:
            people = table_from_dicts([self._row(person) for person in page.items])
        rule = Paragraph(overdue_rule(request.trial_context), "muted")
        return self.screen([rule, people, *self.next_page_button(page.next)])

    def _row(self, person: OverdueParticipant) -> dict[str, str]:
        request = self.request
        row = {
            "Participant": participant_record.record_link(request, person.id),
            "Site": person.site or "",
            "Randomized": request.format_time(person.enrolled_at),
        }
        if request.trial.design.outcome.kind.is_followed:
            row["Last contact"] = _last_contact(person)
        if person.due_at:
            row["Was due"] = request.format_time(person.due_at)
        else:
            row["Was due"] = f"In stage {person.due_by_stage}"
        return row


def _last_contact(person: OverdueParticipant) -> str:
    if person.followed_days is None:
        return "None reported"
    return f"Day {wording.format_value(person.followed_days)}"
