"""Where a trial stands: its protocol, seeds, open stage and counts, and what they allow now."""

import json
from dataclasses import dataclass, fields
from datetime import datetime
from functools import cached_property, lru_cache
from typing import Any, Literal, Self

from app.common.blinding import Visibility
from app.common.caller import Caller
from app.common.errors import (
    KitsNotUsed,
    Mistake,
    PracticeMismatch,
    SitePaused,
    TrialComplete,
    TrialFull,
    TrialPaused,
)
from app.common.requests.text import fold
from app.stats.assignment.interface import AssignmentRule
from app.stats.assignment.registry import rule_for
from app.stats.design.baseline import CovariateValues
from app.stats.design.covariates import Profile
from app.stats.design.design import Design
from app.stats.design.outcome import PRIMARY
from app.stats.methods.interface import Method
from app.stats.methods.registry import method_for
from app.trial.amendment import Amendment, design_in_force, protocol_in_force, question_sets
from app.trial.measurement import Measurement
from app.trial.protocol import Protocol
from app.trial.stored_protocol import read_stored_protocol
from app.trial.trail.chain import canonical, commit_to

TrialStatus = Literal["enrolling", "paused", "follow_up", "complete"]
BEFORE_ENROLMENT_ENDS: tuple[TrialStatus, ...] = ("enrolling", "paused")


@dataclass
class TrialState:
    """The state of one trial. Each field is a column of its row."""

    key: str
    """The trial's id, folded so that case does not matter."""
    protocol_text: str
    """The first protocol as JSON. It is never rewritten: amendments are stored beside it."""
    method_version: int
    commitment: str
    """The hash that pins the first seed and the design."""
    created_at: datetime
    seeds: str
    """They are separated by spaces. The last is in use, and each restore adds a new one."""
    trail_head: str
    """The hash of the audit trail's last entry."""
    trail_length: int = 0
    added_sites: str = "[]"
    stage: int = 1
    """The open stage. It is one past the horizon once the last has closed."""
    enrolled: int = 0
    stage_enrolled: int = 0
    outcomes: int = 0
    paused: bool = False
    seed_at_loss: int | None = None
    """Between a restore and the next resume, the position of the seed of the lost assignments."""
    stopped_at: int | None = None
    """The last stage that had closed when a person ended enrolment early."""
    stop_reason: str | None = None
    completed_at: datetime | None = None
    amendments_text: str = "[]"
    outcomes_by_delay: tuple[float, ...] = ()
    """How many outcomes have each delay, from 0 to the longest."""
    paused_sites_text: str = "[]"

    def __repr__(self) -> str:
        return f"<trial {self.key}>"  # Never the seeds.

    @classmethod
    def new(cls, protocol: str, seed: str, method_version: int, now: datetime) -> Self:
        commitment = commit_to(json.loads(protocol)["design"], seed)
        key = fold(_parsed(protocol).id)
        return cls(
            key=key,
            protocol_text=protocol,
            method_version=method_version,
            commitment=commitment,
            created_at=now,
            seeds=seed,
            trail_head=commitment,
        )

    @property
    def columns(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _COLUMNS}

    def add_amendment(self, stored: dict[str, Any]) -> None:
        self.amendments_text = canonical([*json.loads(self.amendments_text), stored])
        # These cached properties follow from the amendments, so they must be worked out again.
        for name in ("protocol", "design", "rule"):
            vars(self).pop(name, None)

    @cached_property
    def protocol(self) -> Protocol:
        """Give the protocol in force, with every amendment applied."""
        return _in_force(self.protocol_text, self.amendments_text)

    @property
    def first_protocol(self) -> Protocol:
        return _parsed(self.protocol_text)

    @property
    def amendments(self) -> list[Amendment]:
        return _amendments(self.amendments_text)

    def amendment(self, amendment_id: str) -> Amendment | None:
        for amendment in self.amendments:
            if fold(amendment.id) == fold(amendment_id):
                return amendment
        return None

    def design_at(self, stage: int) -> Design:
        """Give the design as it stood when this stage closed."""
        return design_in_force(self.first_protocol.design, self.amendments, stage)

    @cached_property
    def design(self) -> Design:
        return self.protocol.design

    @property
    def method(self) -> Method:
        """Give the method that the trial was created with, whatever has been released since."""
        return method_for(self.design, self.method_version)

    @cached_property
    def rule(self) -> AssignmentRule:
        return _rule(self.protocol_text, self.amendments_text)

    @property
    def stored_design(self) -> dict[str, Any]:
        """Give the design as it was hashed, without any defaults that a later release adds."""
        design: dict[str, Any] = json.loads(self.protocol_text)["design"]
        return design

    @property
    def seed_list(self) -> list[str]:
        return self.seeds.split()

    @property
    def recovering(self) -> bool:
        """Say whether the trial has been restored from a backup, and not yet resumed."""
        return self.seed_at_loss is not None

    @property
    def lost_seed(self) -> str:
        """Give the seed that drew the assignments that the restore lost."""
        assert self.seed_at_loss is not None, "asked only while recovering"
        return self.seed_list[self.seed_at_loss]

    @property
    def later_commitments(self) -> list[str]:
        """Give the hash that pins each seed that a restore added."""
        return [commit_to(self.stored_design, seed) for seed in self.seed_list[1:]]

    @property
    def sites(self) -> dict[str, str]:
        """Give each site's name, by its folded form."""
        return _sites(self.protocol_text, self.added_sites)

    @property
    def paused_sites(self) -> list[str]:
        """List the sites that are paused by themselves, in the order in which they were paused."""
        sites: list[str] = json.loads(self.paused_sites_text)
        return sites

    @property
    def question_sets(self) -> list[dict[str, str]]:
        """Give each set of eligibility questions that has been in force, from the first on."""
        return question_sets(self.first_protocol, self.amendments)

    @property
    def every_question(self) -> dict[str, str]:
        """Give the questions in force, and then those that an amendment has removed."""
        return self.protocol.eligibility | self.former_questions

    @property
    def former_questions(self) -> dict[str, str]:
        """Give the eligibility questions that are no longer asked, as they were last worded."""
        asked: dict[str, str] = {}
        for questions in self.question_sets:
            asked |= questions
        return {name: asked[name] for name in asked if name not in self.protocol.eligibility}

    def profile(self, covariates: CovariateValues, site: str | None) -> Profile:
        """Give the profile of someone with valid covariates, at one of the trial's sites.

        A profile holds the site by number. New sites go at the end, so a number never changes.
        """
        if site is None or self.design.variables.site is None:
            return self.design.covariates.profile(covariates)
        number = _site_numbers(self.protocol_text, self.added_sites)[fold(site)]
        return self.design.covariates.profile(covariates, number)

    def visibility(self, caller: Caller) -> Visibility:
        """Give what this caller may see of the trial."""
        # With blocks, a draw's chances would give the next arms away.
        foreseeable = self.design.allocation.block_sizes is not None and self.completed_at is None
        return caller.visibility(blinded=self.protocol.blinded, foreseeable=foreseeable)

    @property
    def is_full(self) -> bool:
        """Say whether every place is taken, or the last enrolling stage has closed."""
        stages = self.design.stages
        return self.stage > len(stages) or self.enrolled >= sum(stages)

    @property
    def status(self) -> TrialStatus:
        if self.completed_at is not None:
            return "complete"
        if self.is_full or self.stopped_at is not None:
            return "follow_up"
        return "paused" if self.paused else "enrolling"

    @property
    def takes_late_outcomes(self) -> bool:
        """Say whether an outcome that came now would be too late for the report."""
        return self.completed_at is not None or self.stage > self.design.horizon

    @property
    def closes_on_next_enrolment(self) -> bool:
        """Say whether the next enrolment will find the open stage full, and close it.

        The last enrolling stage makes up any shortfall, so it never closes this way.
        """
        stages = self.design.stages
        return (
            self.protocol.stage_close == "when_full"
            and self.stage < len(stages)
            and self.stage_enrolled >= stages[self.stage - 1]
        )

    @property
    def must_close_stage(self) -> bool:
        """Say whether an amendment has just changed the arms, which ends the open stage."""
        return self.stage in self.design.stages_ended_by_arms

    def overdue_stage_end(self, now: datetime) -> datetime | None:
        """Give the open stage's end, if the calendar says that the stage is over."""
        ends = self.protocol.stage_ends
        # After a restore the calendar waits, as lost assignments may belong to this stage.
        if ends is None or self.takes_late_outcomes or self.recovering:
            return None
        cut_off = ends[self.stage - 1]
        return cut_off if cut_off <= now else None

    def count_value(self, measurement: Measurement, change: int) -> None:
        """Add a value to the counts if `change` is 1, or take it off if -1.

        Only the primary outcome is counted.
        """
        if measurement.outcome != PRIMARY:
            return
        delay = measurement.delay
        counts = list(self.outcomes_by_delay)
        if delay >= len(counts):
            counts += [0] * (delay + 1 - len(counts))
        counts[delay] += change
        while counts and not counts[-1]:
            counts.pop()
        self.outcomes += change
        self.outcomes_by_delay = tuple(counts)

    def complete(self, now: datetime) -> None:
        if not self.is_full and self.stopped_at is None:
            self.stopped_at = self.stage - 1
        self.completed_at = now

    def require_kind(self, practice: bool | None) -> None:
        """Refuse a request that is marked as practice on a real trial, or the other way round.

        This keeps an example or a test system away from real people, and real people out of tests.
        """
        if practice is None or practice == self.protocol.practice:
            return
        marked = "practice" if practice else "real"
        kind = "real" if practice else "practice"
        detail = (
            f"This request is marked as {marked}, but {self.protocol.id!r} is a {kind} trial. "
            f"Check the trial's id. If it is the one that you mean, set `practice` to "
            f"{str(not practice).lower()}."
        )
        raise PracticeMismatch(detail, [Mistake(("practice",), detail)])

    def require_runnable(self) -> None:
        """Refuse a trial whose method or assignment rule is from a later release."""
        # Each look-up raises an error if it finds nothing.
        method_for(self.design, self.method_version)
        _rule(self.protocol_text, self.amendments_text)

    def require_incomplete(self) -> None:
        if self.completed_at is not None:
            raise TrialComplete("The trial is complete and locked; only late outcomes are taken.")

    def require_kits(self) -> None:
        """Refuse a trial that does not use kits.

        Any practice trial can hold kits, so that Swagger UI's examples all run on one.
        """
        if not (self.protocol.kits or self.protocol.practice):
            raise KitsNotUsed("This trial has no kits. That is chosen when a trial is created.")

    def require_room(self) -> None:
        """Refuse a trial whose enrolment has ended. One that is only paused passes."""
        self.require_incomplete()
        if self.stopped_at is not None:
            raise TrialFull("Enrolment was stopped early. Outcomes can still be recorded.")
        if self.is_full:
            raise TrialFull(
                f"Enrolment ended with {self.enrolled:,} participants. Outcomes can still be "
                "recorded."
            )

    def require_enrolling(self, site: str | None) -> None:
        self.require_room()
        if self.paused and self.recovering:
            raise TrialPaused(
                "Enrolment is paused after a restore from a backup. The statistician must first "
                "take in what the backup lacks, and then resume it."
            )
        if self.paused:
            raise TrialPaused("Enrolment is paused. Ask the statistician to resume it.")
        if site in self.paused_sites:
            raise SitePaused(
                f"Enrolment is paused at {site}, so nobody was randomized. Ask the statistician to "
                "resume it there."
            )


_COLUMNS = [field.name for field in fields(TrialState)]


# A state is read afresh for each request, so what is parsed from it is cached by the stored text.


@lru_cache(maxsize=1024)
def _parsed(protocol_text: str) -> Protocol:
    return read_stored_protocol(json.loads(protocol_text))


@lru_cache(maxsize=1024)
def _amendments(amendments_text: str) -> list[Amendment]:
    return [Amendment.model_validate(stored) for stored in json.loads(amendments_text)]


@lru_cache(maxsize=1024)
def _in_force(protocol_text: str, amendments_text: str) -> Protocol:
    return protocol_in_force(_parsed(protocol_text), _amendments(amendments_text))


@lru_cache(maxsize=1024)
def _sites(protocol_text: str, added_sites: str) -> dict[str, str]:
    names = [*_parsed(protocol_text).sites, *json.loads(added_sites)]
    return {fold(name): name for name in names}


@lru_cache(maxsize=1024)
def _site_numbers(protocol_text: str, added_sites: str) -> dict[str, int]:
    folded_names = _sites(protocol_text, added_sites)
    return {folded: number for number, folded in enumerate(folded_names, 1)}


@lru_cache(maxsize=1024)
def _rule(protocol_text: str, amendments_text: str) -> AssignmentRule:
    return rule_for(_in_force(protocol_text, amendments_text).design)
