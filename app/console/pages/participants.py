"""The pages that find participants, show one's record and history, and list overdue outcomes."""

from collections.abc import Sequence
from dataclasses import replace

from app.common.permissions import Permission
from app.console import participant_record, searching, visits, wording
from app.console.blocks import (
    PRINT,
    Action,
    Actions,
    Block,
    Screen,
    Style,
    table_from_dicts,
    warnings,
)
from app.console.page import TRIAL_PATH, ConsolePage, Reply, redirect
from app.console.page_request import PageRequest
from app.console.pages import corrections, deviations
from app.console.pages.unblinding import Unblind
from app.console.pages.visits import follow_up_sections, outcome_tasks, visits_section
from app.console.trail_wording import entries_table
from app.features.audit.schemas import ShownEntry
from app.features.audit.service import participant_history
from app.features.participants import listing, service
from app.features.participants.schemas import Participant
from app.features.progress.schemas import OverdueOptions, OverdueParticipant
from app.features.progress.service import overdue, overdue_rule
from app.features.redcap.service import findings_about
from app.features.trials.schemas import Trial
from app.formats.documents.document import Facts, Heading, Paragraph, Table
from app.stats.design.outcome import PRIMARY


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
        page = listing.latest(self.request.trial_context, self.request.paging)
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
            *visits_section(request, person, entries),
            Actions([*self._task_links(person, entries), PRINT]),
            *follow_up_sections(request, person),
            *deviations.deviations_section(request, person),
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
        has_one_outcome = design.outcome.kind.is_measured and not design.named_outcomes
        if has_one_outcome and "outcome" not in person.withheld:
            outcome = participant_record.describe_outcome(request, person, PRIMARY)
            rows.append((wording.outcome_name(design), outcome))
        if person.unblinded:
            rows.append(("Unblinded", "Yes, in an emergency"))
        return Facts(rows)

    def _task_links(self, person: Participant, entries: Sequence[ShownEntry]) -> list[Action]:
        """Give a link to each task that the caller can do for this participant."""
        tasks: list[type[ConsolePage]] = []
        # Where there are several visits, each has its links in the table.
        if not self.request.trial.design.named_outcomes:
            tasks += outcome_tasks(self.request, person, PRIMARY, entries)
        tasks += [deviations.RecordDeviation, *self.correction_tasks, Unblind]
        links = []
        for task in tasks:
            links += task.links(self.request, participant=person.id)
        return [replace(link, hint="") for link in links]


class Overdue(ConsolePage):
    path = TRIAL_PATH + "overdue"
    title = "Overdue outcomes"
    permission = Permission.READ_OVERDUE
    hint = "See whom to chase."

    @classmethod
    def is_offered(cls, trial: Trial) -> bool:
        return bool(visits.visit_names(trial.design))

    @classmethod
    def links_by_visit(cls, request: PageRequest, shown: str | None = None) -> list[Action]:
        """Give a link to each visit's list. That of the list which is `shown` stands out."""
        design = request.trial.design
        links = []
        for name in visits.visit_names(design):
            for link in cls.links(request, **visits.visit_query(design, name)):
                style: Style = "main" if name == shown else "plain"
                links.append(Action(visits.visit_title(design, name), link.href, style=style))
        return links

    def show(self) -> Reply:
        request = self.request
        design = request.trial.design
        name = self._visit_shown()
        options = OverdueOptions(**dict(request.paging), outcome=name or None)
        page = overdue(request.trial_context, options)

        blocks: list[Block] = []
        none_overdue = "No outcome is overdue at your sites."
        if design.named_outcomes:
            links = self.links_by_visit(request, shown=name)
            blocks += [Actions(links), Heading(visits.visit_title(design, name))]
            none_overdue = "This is overdue for nobody at your sites."
        blocks.append(Paragraph(overdue_rule(request.trial_context, name), "muted"))
        if page.items:
            blocks.append(table_from_dicts([self._row(person, name) for person in page.items]))
        else:
            blocks.append(Paragraph(none_overdue, "finding"))
        return self.screen([*blocks, *self.next_page_button(page.next)])

    def _visit_shown(self) -> str:
        design = self.request.trial.design
        chosen = visits.chosen_visit(self.request)
        if chosen is not None:
            return chosen
        return PRIMARY if design.outcome.kind.is_measured else design.secondary_names[0]

    def _row(self, person: OverdueParticipant, name: str) -> dict[str, str]:
        request = self.request
        row = {
            "Participant": participant_record.record_link(request, person.id),
            "Site": person.site or "",
            "Randomized": request.format_time(person.enrolled_at),
        }
        if request.trial.design.outcome_named(name).kind.is_followed:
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
