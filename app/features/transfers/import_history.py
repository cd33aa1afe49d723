"""Living through a file's trial again, so that the new trial stands where the old one stood."""

from collections.abc import Iterator
from operator import attrgetter

import numpy as np

from app.formats.trial_files.participants import FileParticipant, ParticipantFile
from app.stats.arrays import Chances
from app.stats.core.tally import shares_assigned
from app.storage.ledger.ledger import Ledger
from app.trial.backfill import PastOutcome, backfill
from app.trial.changes.base import Change
from app.trial.changes.details import BaselineCorrected, SiteCorrected, StatusChanged
from app.trial.changes.disclosures import ParticipantUnblinded
from app.trial.changes.lifecycle import EnrolmentPaused, EnrolmentStopped
from app.trial.changes.outcomes import OutcomeRecorded, OutcomeRetracted
from app.trial.enrolment_checks import site_name
from app.trial.person import Person


class ImportedHistory:
    def __init__(self, ledger: Ledger, file: ParticipantFile, reason: str) -> None:
        self._ledger, self._file, self._reason = ledger, file, reason
        self._rows = sorted(file.rows, key=attrgetter("stage"))
        self._people = [self._person(at, row) for at, row in enumerate(self._rows, 1)]

    def run_until(self, open_stage: int) -> None:
        outcomes = [
            PastOutcome(
                person,
                row.value,
                row.observed_on or row.observed_at,
                min(row.stage + (row.delay or 0), open_stage),
            )
            for person, row in zip(self._people, self._rows, strict=True)
            if row.value is not None
        ]
        backfill(
            self._ledger,
            self._people,
            outcomes,
            open_stage,
            "import",
            self._reason,
            after_enrolling=self._after_enrolling,
            ran_with=self._probabilities_used,
        )
        if self._file.paused and self._ledger.state.status == "enrolling":
            self._apply(EnrolmentPaused())

    def _after_enrolling(self, people: list[Person]) -> None:
        for person in people:
            for change in self._corrections(person, self._rows[person.sequence - 1]):
                self._apply(change)
        state = self._ledger.state
        if state.stage - 1 == self._file.progress.stopped_at and not state.is_full:
            self._apply(EnrolmentStopped())

    def _corrections(self, person: Person, row: FileParticipant) -> Iterator[Change]:
        covariates, original_site, same_as, unblinded, retracted = row.corrections
        if covariates is not None:
            yield BaselineCorrected(person, covariates)
        if original_site and (site := self._site(row.site)):
            yield SiteCorrected(person, site)
        if row.status != "active":
            first = (
                self._ledger.people.find(same_as) if same_as and row.status == "duplicate" else None
            )
            yield StatusChanged(person, row.status, first.id if first else None)
        if unblinded:
            yield ParticipantUnblinded(person)
        if retracted is not None:
            yield from (OutcomeRecorded(person, retracted), OutcomeRetracted(person))

    def _probabilities_used(self, stage: int) -> list[Chances] | None:
        design, stopped_at = self._ledger.state.design, self._ledger.state.stopped_at
        if stage > len(design.stages) or (stopped_at is not None and stage > stopped_at + 1):
            return None
        enrolled, stated = np.zeros((len(design.arms), len(design.strata))), {}
        for person, row in zip(self._people, self._rows, strict=True):
            if row.stage == stage:
                enrolled[row.arm, person.stratum] += 1
                if row.stage_chances:
                    stated[person.stratum] = row.stage_chances
        shares = shares_assigned(enrolled).T.tolist()
        return [stated.get(stratum, tuple(own)) for stratum, own in enumerate(shares)]

    def _person(self, sequence: int, row: FileParticipant) -> Person:
        site = self._site(row.corrections.original_site or row.site)
        return Person.undrawn(
            sequence=sequence,
            participant_id=row.id,
            site=site,
            stage=row.stage,
            profile=self._ledger.state.profile(row.covariates, site),
            arm=row.arm,
            origin="imported",
            enrolled_at=row.enrolled_at or self._ledger.now,
        )

    def _site(self, named: str | None) -> str | None:
        state = self._ledger.state
        return site_name(state, named if state.sites else None)

    def _apply(self, change: Change) -> None:
        change.reason = self._reason
        self._ledger.apply(change)
