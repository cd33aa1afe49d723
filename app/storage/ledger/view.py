"""One trial as one caller reads it, inside a transaction that is already open."""

from functools import cached_property

from sqlalchemy import ColumnElement, Connection, select

from app.common.blinding import Visibility
from app.common.caller import Caller
from app.common.errors import Mistake, ParticipantNotFound
from app.storage.db.tables import documents
from app.storage.ledger.stored_kits import StoredKits
from app.storage.ledger.stored_people import StoredPeople, at_callers_sites
from app.storage.ledger.stored_rule_memory import StoredRuleMemory
from app.storage.ledger.stored_screening import StoredScreening
from app.storage.ledger.stored_stages import StoredStages
from app.trial.history import History
from app.trial.interim import ClosedStage
from app.trial.person import Person
from app.trial.state import TrialState


class TrialView:
    """It joins the caller to the trial's parts. Each part has the queries of its own tables."""

    def __init__(self, connection: Connection, caller: Caller, state: TrialState) -> None:
        self._connection = connection
        self.caller = caller
        self.state = state

    @property
    def connection(self) -> Connection:
        return self._connection

    @property
    def visibility(self) -> Visibility:
        return self.state.visibility(self.caller)

    @cached_property
    def people(self) -> StoredPeople:
        return StoredPeople(self._connection, self.caller, self.state)

    @cached_property
    def stages(self) -> StoredStages:
        return StoredStages(self._connection, self.state)

    @cached_property
    def kits(self) -> StoredKits:
        return StoredKits(self._connection, self.state.key)

    @cached_property
    def screening(self) -> StoredScreening:
        return StoredScreening(self._connection, self.state.key)

    @cached_property
    def rule_memory(self) -> StoredRuleMemory:
        return StoredRuleMemory(self._connection, self.state.key)

    def document(self, kind: str) -> str | None:
        query = select(documents.c.content).where(
            documents.c.trial == self.state.key, documents.c.kind == kind
        )
        content: str | None = self._connection.scalar(query)
        return content

    def history(self) -> History:
        """Read everything, at every site. The service leaves out what the caller may not see."""
        closed = range(1, self.state.stage)
        stages = [ClosedStage.of(self.stages.interim(stage)) for stage in closed]
        people = list(self.people.everyone())
        return History(
            self.state, people, self.stages.probabilities(), stages, self.screening.by_site()
        )

    def at_own_sites(self, site: ColumnElement[str]) -> ColumnElement[bool]:
        """Give the condition that this column names one of the caller's sites."""
        return at_callers_sites(self.caller, self.state, site)

    def person(self, participant_id: str, field: str = "participant") -> Person:
        """Give the participant with this id, or refuse the request's `field`.

        Someone who was never at the caller's sites gets the answer of one who is not enrolled.
        """
        person = self.people.find(participant_id)
        if person and self.caller.covers_site(person.current_site):
            return person
        if person and self.caller.covers_site(person.site):
            detail = (
                f"{person.id!r} has been moved to the site {person.current_site!r}. Ask that "
                "site, or someone who works for both."
            )
        else:
            detail = self._not_enrolled_message(participant_id)
        raise ParticipantNotFound(detail, [Mistake((field,), detail)])

    def _not_enrolled_message(self, participant_id: str) -> str:
        where = "in this trial" if self.caller.sites is None else "at your sites"
        detail = (
            f"Nobody with the id {participant_id!r} is enrolled {where}. Give the id used at "
            "enrolment; leading zeros count."
        )
        if self.caller.sites is not None:
            detail += " For another site, ask someone who works there."
        if self.state.recovering:
            detail += (
                " The trial was restored from a backup, and may still lack them. In an "
                "emergency, ask the pharmacy to look up their kit or treatment."
            )
        alike = self.people.find_alike(participant_id)
        if alike and self.caller.covers_site(alike.current_site):
            detail += f" {alike.id!r} is enrolled, and looks alike; if you mean it, copy it."
        return detail
