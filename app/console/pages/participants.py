"""Finding participants, and reading one's record and history."""

from collections.abc import Sequence
from dataclasses import replace

from app.common.permissions import Permission
from app.console import participant_record, wording
from app.console.blocks import Actions, Block, Link, Screen, table_of, warnings, worded_table
from app.console.design_fields import search_form, sought_id
from app.console.page import OF_A_TRIAL, ConsolePage, Reply, go_to
from app.console.pages import corrections, outcomes
from app.console.pages.unblinding import Unblind
from app.console.trail_wording import entries_table
from app.features.audit.service import history
from app.features.participants import service
from app.features.participants.schemas import Participant
from app.features.progress.schemas import OverdueOptions
from app.features.progress.service import overdue, overdue_rule
from app.features.redcap.service import findings_about
from app.formats.documents.document import Facts, Heading, Paragraph


class Participants(ConsolePage):
    path, title = OF_A_TRIAL + "participants", "Find a participant"
    permission, hint = Permission.READ_PARTICIPANTS, "See their record and history, or correct it."

    def show(self) -> Reply:
        visit = self.visit
        sought = visit.query("q") and sought_id(visit, "q")
        search = search_form(visit, sought)
        if not sought:
            page = service.latest(visit.at_trial, visit.paging)
            latest = self._listed(page.items, "Nobody has been randomized yet.")
            return self.screen(
                search, Heading("The latest"), latest, *self.next_page(page.next, "Earlier")
            )
        found, exact = service.search(visit.at_trial, sought)
        if exact:
            if person := participant_record.the_one_meant(visit, found, sought):
                return go_to(visit.url("participant", id=person.id))
            return self.screen(search, *participant_record.which_is_meant(visit, found, sought))
        nobody = f"Nobody at your sites has the id or kit {sought}, or an id like it."
        near = [Paragraph(f"Nobody has the id {sought}. Is it one of these?")] if found else []
        return self.screen(search, *near, self._listed(found, nobody))

    def _listed(self, people: Sequence[Participant], if_none: str) -> Block:
        if not people:
            return Paragraph(if_none)
        return table_of(list(map(self._row, people)))

    def _row(self, person: Participant) -> dict[str, str]:
        visit = self.visit
        row = {
            "Participant": Link(person.id, visit.url("participant", id=person.id)),
            "Randomized": visit.time(person.enrolled_at),
        }
        if visit.trial.sites:
            row["Site"] = person.site or ""
        if visit.trial.kits:
            row["Kit"] = person.kit or ""
        row["Status"] = wording.STATUSES[person.status]
        return row


class ParticipantPage(ConsolePage):
    path, title, permission = (
        OF_A_TRIAL + "participant",
        "Participant",
        Permission.READ_PARTICIPANTS,
    )
    tasks_of_its_own = (
        outcomes.CorrectOutcome,
        outcomes.RetractOutcome,
        corrections.CorrectBaseline,
        corrections.ChangeSite,
        corrections.ChangeStatus,
        corrections.ReplaceKit,
    )

    def show(self) -> Reply:
        visit = self.visit
        person = service.get(visit.at_trial, sought_id(visit, "id"))
        status = wording.STATUSES[person.status]
        if person.same_as:
            status += f": {person.same_as}"
        facts = [*participant_record.summary(visit, person).rows, ("Status", status)]
        if "outcome" not in person.withheld:
            facts.append(
                (
                    wording.outcome_name(visit.trial.design),
                    participant_record.outcome_of(visit, person),
                )
            )
        if person.unblinded:
            facts.append(("Unblinded", "Yes, in an emergency"))
        entries, outcome = history(visit.at_trial, person.id), person.outcome
        # One that was taken back is entered again as a correction.
        ever = outcome is not None or any(x.action == "outcome-retracted" for x in entries)
        is_locked = outcome is not None and not outcome.late and visit.trial.status == "complete"
        applies: dict[type[ConsolePage], bool] = {
            outcomes.RecordOutcome: outcome is None,
            outcomes.CorrectOutcome: ever and not is_locked,
            outcomes.RetractOutcome: outcome is not None,
        }
        every = outcomes.RecordOutcome, *self.tasks_of_its_own, Unblind
        tasks = [task for task in every if applies.get(task, True)]
        links = [
            replace(x, hint="") for task in tasks for x in task.link(visit, participant=person.id)
        ]
        sees_link = visit.caller.may(Permission.READ_REDCAP)
        found = findings_about(visit.at_trial, person.id) if sees_link else []
        blocks = [
            *warnings([*person.notices, *(f"REDCap: {each.detail}" for each in found)]),
            *participant_record.treatment(visit, person),
            Facts(facts),
            Actions([*links, participant_record.PRINT]),
            Heading("History"),
            entries_table(visit, entries, named=False),
        ]
        return Screen(f"Participant {person.id}", blocks)


class Overdue(ConsolePage):
    path, title, permission = OF_A_TRIAL + "overdue", "Overdue outcomes", Permission.READ_OVERDUE
    hint = "See whom to chase."

    def show(self) -> Reply:
        visit = self.visit
        page = overdue(visit.at_trial, OverdueOptions(**dict(visit.paging)))
        rows = [
            [
                Link(x.id, visit.url("participant", id=x.id)),
                x.site or "",
                visit.time(x.enrolled_at),
                visit.time(x.due_at) if x.due_at else f"In stage {x.due_by_stage}",
            ]
            for x in page.items
        ]
        found: Block = Paragraph("No outcome is overdue at your sites.", "finding")
        if rows:
            found = worded_table(["Participant", "Site", "Randomized", "Was due"], rows)
        rule = Paragraph(overdue_rule(visit.at_trial), "muted")
        return self.screen(rule, found, *self.next_page(page.next))
