"""Living through a file's trial again, so that the new trial stands where the old one stood."""

from collections.abc import Iterator
from datetime import datetime
from operator import attrgetter

import numpy as np

from app.common.requests.text import fold
from app.formats.trial_files.participants import FileParticipant, ParticipantFile
from app.stats.arrays import Chances
from app.stats.core.tally import shares_assigned
from app.stats.design.outcome import PRIMARY
from app.storage.ledger.ledger import Ledger
from app.trial.backfill import PastOutcome, backfill
from app.trial.changes.base import Change
from app.trial.changes.conduct import DeviationRecorded
from app.trial.changes.details import BaselineCorrected, SiteCorrected, StatusChanged
from app.trial.changes.disclosures import ParticipantUnblinded
from app.trial.changes.lifecycle import EnrolmentPaused, EnrolmentStopped, SiteEnrolmentPaused
from app.trial.changes.outcomes import OutcomeRecorded, OutcomeRetracted
from app.trial.enrolment_checks import site_name
from app.trial.person import Person

_EXCLUDED_BY_FILE = "Marked as excluded in the imported file"


class ImportedHistory:
    """The enrolments, corrections and outcomes in a file, to be applied to a new trial."""

    def __init__(self, ledger: Ledger, file: ParticipantFile, reason: str) -> None:
        self._ledger = ledger
        self._file = file
        self._reason = reason
        self._deviation_ids = {fold(kept.id) for row in file.rows for kept in row.deviations}
        # These two match item for item, in the order of enrolment.
        self._rows = sorted(file.rows, key=attrgetter("stage"))
        self._people = [self._person(sequence, row) for sequence, row in enumerate(self._rows, 1)]

    def run_until(self, open_stage: int) -> None:
        """Apply the file stage by stage, with an interim after each, until this stage is open."""
        # A full trial cannot pause a site, but an amendment may open it again. So this comes first.
        self._pause_sites()
        backfill(
            self._ledger,
            people=self._people,
            outcomes=self._past_outcomes(open_stage),
            open_stage=open_stage,
            trigger="import",
            reason=self._reason,
            after_enrolling=self._after_enrolling,
            ran_with=self._stage_probabilities,
            closing_times=self._closing_times(),
        )
        if self._file.paused and self._ledger.state.status == "enrolling":
            self._apply(EnrolmentPaused())

    def _pause_sites(self) -> None:
        for name_in_file in self._file.paused_sites:
            if site := self._ledger.state.sites.get(fold(name_in_file)):
                self._apply(SiteEnrolmentPaused(site))

    def _closing_times(self) -> dict[int, datetime]:
        """Give the times at which the file's stages closed, if the design's interims go by them."""
        state = self._ledger.state
        if not state.design.goes_by_dates or state.protocol.stage_ends:
            return {}
        times = enumerate(self._file.closing_times, 1)
        return {stage: min(closed_at, self._ledger.now) for stage, closed_at in times}

    def _past_outcomes(self, open_stage: int) -> list[PastOutcome]:
        outcomes = []
        for person, row in zip(self._people, self._rows, strict=True):
            for name, reports in [(PRIMARY, row.earlier), *row.named.items()]:
                for report in reports:
                    past = PastOutcome(
                        person=person,
                        value=report.value,
                        observed=report.observed.as_given if report.observed else None,
                        stage=min(row.stage + report.delay, open_stage),
                        days=report.days,
                        outcome=name,
                    )
                    outcomes.append(past)
            if row.value is not None:
                observed = row.observed_on or row.observed_at
                arrival_stage = min(row.stage + (row.delay or 0), open_stage)
                outcomes.append(PastOutcome(person, row.value, observed, arrival_stage, row.days))
        return outcomes

    def _after_enrolling(self, people: list[Person]) -> None:
        """Correct the people of the open stage, and stop enrolment if it stopped in that stage."""
        for person in people:
            for change in self._corrections(person, self._rows[person.sequence - 1]):
                self._apply(change)
        state = self._ledger.state
        stages_closed = state.stage - 1
        if stages_closed == self._file.progress.stopped_at and not state.is_full:
            self._apply(EnrolmentStopped())

    def _corrections(self, person: Person, row: FileParticipant) -> Iterator[Change]:
        """Give the changes that bring someone from how they were randomized to their row."""
        corrections = row.corrections
        if corrections.covariates is not None:
            yield BaselineCorrected(person, corrections.covariates)
        if corrections.original_site:
            current_site = self._site(row.site)
            if current_site:
                yield SiteCorrected(person, current_site)
        if row.status != "active":
            yield StatusChanged(person, row.status, self._id_of_original(row))
        if corrections.unblinded:
            yield ParticipantUnblinded(person)
        if corrections.retracted_value is not None:
            yield OutcomeRecorded(
                person, corrections.retracted_value, days=corrections.retracted_days
            )
            yield OutcomeRetracted(person)
        for name, retracted in row.named_retracted.items():
            yield OutcomeRecorded(person, retracted.value, days=retracted.days, outcome=name)
            yield OutcomeRetracted(person, name)
        yield from self._deviations(person, row)

    def _deviations(self, person: Person, row: FileParticipant) -> Iterator[Change]:
        """Give the row's deviations, and one more if it excludes someone and does not say why."""
        for deviation in row.deviations:
            yield DeviationRecorded(
                person, deviation.id, deviation.excludes, reason=deviation.reason
            )
        if row.is_excluded and not any(deviation.excludes for deviation in row.deviations):
            deviation_id = f"imported-{person.sequence}"
            while fold(deviation_id) in self._deviation_ids:
                deviation_id += "+"
            yield DeviationRecorded(person, deviation_id, excludes=True, reason=_EXCLUDED_BY_FILE)

    def _id_of_original(self, row: FileParticipant) -> str | None:
        """Give the id of the participant whom this row duplicates, if it names one."""
        if row.status != "duplicate" or not row.corrections.same_as:
            return None
        original = self._ledger.people.find(row.corrections.same_as)
        return original.id if original else None

    def _stage_probabilities(self, stage: int) -> list[Chances] | None:
        """Give the probabilities that each stratum had in this stage, if it was one that enrolled.

        Where the file states none, the arms' shares of those enrolled stand in for them.
        """
        design = self._ledger.state.design
        stopped_at = self._ledger.state.stopped_at
        is_after_the_stop = stopped_at is not None and stage > stopped_at + 1
        if stage > len(design.stages) or is_after_the_stop:
            return None
        enrolled = np.zeros((len(design.arms), len(design.strata)))
        stated_by_stratum = {}
        for person, row in zip(self._people, self._rows, strict=True):
            if row.stage == stage:
                enrolled[row.arm, person.stratum] += 1
                if row.stage_chances:
                    stated_by_stratum[person.stratum] = row.stage_chances
        shares_by_stratum = shares_assigned(enrolled).T.tolist()
        return [
            stated_by_stratum.get(stratum, tuple(shares))
            for stratum, shares in enumerate(shares_by_stratum)
        ]

    def _person(self, sequence: int, row: FileParticipant) -> Person:
        """Give the participant as they were randomized, before any correction."""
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

    def _site(self, name_in_file: str | None) -> str | None:
        """Give the trial's name for a site. A trial that lists no sites ignores the file's."""
        state = self._ledger.state
        return site_name(state, name_in_file if state.sites else None)

    def _apply(self, change: Change) -> None:
        # A deviation's reason says what happened.
        change.reason = change.reason or self._reason
        self._ledger.apply(change)
