"""Which way of allocating is best under a scenario, and whether adapting is worth it."""

from dataclasses import dataclass
from math import hypot

from app.common.wording import counted, listed, percent
from app.stats.core.schemas import Note
from app.stats.design.design import Design
from app.stats.simulation.gains import aims_at_fewer_failures, gain_over
from app.stats.simulation.results import TOLERATED_MULTIPLE_OF_ALPHA
from app.stats.simulation.schemas import ComparedDesign, Estimate

# Gains are shares of the participants.
_WORTHWHILE_GAIN_IN_PRECISION = 0.05
_WORTHWHILE_GAIN_IN_FAILURES = 0.01
_NEGLIGIBLE_GAIN = 0.01
# One design takes another's place as the best only with this share of a worthwhile gain.
_CLEAR_LEAD = 0.4
# With more of the participants uninformed than this, the verdict blames the outcomes' delay.
_MOST_SHARE_UNINFORMED = 0.5
_MOST_DESIGNS_NAMED = 6


@dataclass(frozen=True)
class AllocationVerdict:
    note: Note
    best: ComparedDesign | None
    gain: Estimate | None
    """What the best adaptive design gains over the best fixed one."""


@dataclass(frozen=True)
class AllocationJudge:
    """Weighs the designs that were simulated under one scenario."""

    design: Design
    compared: list[ComparedDesign]
    """The planned design comes first. Of designs that tie, the earlier is the best."""
    uninformed: int
    """The people who enrol before an interim has enough outcomes to go by."""
    null_is_true: bool

    def verdict(self) -> AllocationVerdict:
        eligible = self._eligible()
        best_fixed = self._best_of([candidate for candidate in eligible if not _adapts(candidate)])
        adaptive = [candidate for candidate in eligible if _adapts(candidate)]
        if len(self.design.stages) == 1:
            why = "With one enrolling stage, this design has no interim at which it could adapt."
            return self._conclude("not-worth-adapting", why, best=best_fixed)
        if self.uninformed == self.design.size:
            why = (
                f"Adapting is not worth it, since {self._awaited} come too late to help: "
                f"{self._lateness_phrase()}."
            )
            return self._conclude("outcomes-too-late", why, best=best_fixed)
        planned = self._planned
        if planned.type_i_error and _adapts(planned) and self._rejects_too_often(planned):
            rate = percent(planned.type_i_error.value)
            why = f"Adapting in this way is not worth it, since its type I error is {rate}."
            best = self._best_of([best_fixed, *adaptive])
            return self._conclude("not-worth-adapting", why, best=best)
        return self._verdict_by_gain(self._best_of(adaptive), best_fixed)

    def _verdict_by_gain(
        self, adaptive: ComparedDesign, fixed: ComparedDesign
    ) -> AllocationVerdict:
        """Set the best adaptive design against the best fixed one."""
        gain = gain_over(self.design, adaptive, fixed)
        if gain.value is None or gain.se is None or self._is_too_close_to_call(gain.value, gain.se):
            why = "There are too few replicates to tell whether adapting is worth it; give more."
            note = Note(code="too-few-replicates", detail=why)
            return AllocationVerdict(note, best=None, gain=gain)
        finding = f"{_name_of(adaptive)} {self._gain_phrase(gain, fixed)}"
        if gain.value >= self._worthwhile_gain:
            why = f"Adapting is worth it for this trial: {finding}."
            return self._conclude("worth-adapting", why, best=adaptive, gain=gain)

        code = "not-worth-adapting"
        why = f"Adapting is not worth it for this trial: {finding}."
        conventional = self._conventional
        gain_over_equal = gain_over(self.design, adaptive, conventional)
        beats_equal_shares = (gain_over_equal.value or 0) >= self._worthwhile_gain
        if fixed.ratio != conventional.ratio and beats_equal_shares:
            why += (
                " A fixed ratio is only as good as the scenario that it was chosen for; adapting "
                f"needs no such guess, and {self._gain_phrase(gain_over_equal, conventional)}."
            )
        elif self.uninformed > _MOST_SHARE_UNINFORMED * self.design.size:
            code = "outcomes-too-late"
            why += f" The {self._awaited} come too late to help much, as {self._lateness_phrase()}."
        return self._conclude(code, why, best=fixed, gain=gain)

    def _conclude(
        self, code: str, why: str, *, best: ComparedDesign, gain: Estimate | None = None
    ) -> AllocationVerdict:
        """Give the verdict, and name the best design unless its gain could not be estimated."""
        if best.gain_over_conventional.value is None:
            return AllocationVerdict(Note(code=code, detail=why), best=None, gain=gain)
        detail = f"{why} {self._ranking_sentence(best)}"
        return AllocationVerdict(Note(code=code, detail=detail), best=best, gain=gain)

    @property
    def _planned(self) -> ComparedDesign:
        return self.compared[0]

    @property
    def _conventional(self) -> ComparedDesign:
        return next(candidate for candidate in self.compared if candidate.role == "conventional")

    @property
    def _worthwhile_gain(self) -> float:
        if aims_at_fewer_failures(self.design):
            return _WORTHWHILE_GAIN_IN_FAILURES
        return _WORTHWHILE_GAIN_IN_PRECISION

    def _is_too_close_to_call(self, gain: float, se: float) -> bool:
        """Say whether a wide Monte Carlo error hides which side of worthwhile the gain is on."""
        error = 2 * se
        return error > self._worthwhile_gain and abs(gain - self._worthwhile_gain) < error

    def _eligible(self) -> list[ComparedDesign]:
        """Leave out the designs that owe their lead to false rejections or to lost power."""
        eligible = []
        for candidate in self.compared:
            if _adapts(candidate) and self._rejects_too_often(candidate):
                continue
            if candidate.role != "conventional" and self._gives_up_power(candidate):
                continue
            eligible.append(candidate)
        return eligible

    def _rejects_too_often(self, candidate: ComparedDesign) -> bool:
        """Say whether the type I error is clearly higher than alpha allows."""
        analysis = self.design.analysis
        # A test of non-inferiority is one-sided.
        allowed = analysis.alpha / 2 if analysis.margin else analysis.alpha
        rate = candidate.type_i_error
        if rate is None or rate.value is None or not rate.se:
            return False
        return rate.value - 3 * rate.se > TOLERATED_MULTIPLE_OF_ALPHA * allowed

    def _gives_up_power(self, candidate: ComparedDesign) -> bool:
        """Say whether the power is clearly below that of a planned design that spares failures.

        Any design can have fewer bad outcomes if it may have less power.
        """
        if self.null_is_true or not aims_at_fewer_failures(self.design):
            return False
        planned_power = self._planned.power
        se_of_difference = hypot(planned_power.se or 0, candidate.power.se or 0)
        return (candidate.power.value or 0) < (planned_power.value or 0) - 2 * se_of_difference

    def _best_of(self, candidates: list[ComparedDesign]) -> ComparedDesign:
        """Give the first design, unless a later one has a clear lead."""
        best = candidates[0]
        for candidate in candidates[1:]:
            lead = gain_over(self.design, candidate, best)
            lead_needed = max(2 * (lead.se or 0), _CLEAR_LEAD * self._worthwhile_gain)
            if (lead.value or 0) > lead_needed:
                best = candidate
        return best

    def _ranking_sentence(self, best: ComparedDesign) -> str:
        """Name the best design, and set its power beside that of the others."""
        gains = [gain_over(self.design, candidate, best) for candidate in self._eligible()]
        if any((gain.value or 0) > 0 for gain in gains):
            sentence = f"As no other gains enough to matter, the best choice is {_name_of(best)}"
        else:
            sentence = f"The best choice is {_name_of(best)}"
        if best.role == "best_fixed":
            sentence += f" ({' to '.join(self.design.labels)})"
        if self.null_is_true:
            return f"{sentence}."
        sentence += f", with a power of {percent(best.power.value, 0)}"
        other_powers = [
            f"{percent(candidate.power.value, 0)} for {_name_of(candidate)}"
            for candidate in self.compared
            if candidate is not best and self._is_worth_naming(candidate)
        ]
        if other_powers:
            sentence += f", against {listed(other_powers)}"
        return f"{sentence}."

    def _is_worth_naming(self, candidate: ComparedDesign) -> bool:
        """Name equal shares only once, and leave a long list of designs to the table."""
        if candidate.role == "conventional":
            return candidate.ratio != self._planned.ratio
        if candidate.role == "requested":
            return len(self.compared) <= _MOST_DESIGNS_NAMED
        return True

    def _gain_phrase(self, gain: Estimate, rival: ComparedDesign) -> str:
        share = gain.value or 0
        people = round(abs(share) * self.design.size)
        rival_name = _name_of(rival)
        if aims_at_fewer_failures(self.design):
            if not people:
                return f"gives as many bad outcomes as {rival_name}"
            noun = "fewer bad outcome" if share > 0 else "more bad outcome"
            return f"gives {counted(people, noun)} than {rival_name}"
        if not people or abs(share) <= max(2 * (gain.se or 0), _NEGLIGIBLE_GAIN):
            return f"is no more precise than {rival_name}"
        verb = "gains" if share > 0 else "loses"
        return f"{verb} precision worth {counted(people, 'participant')} against {rival_name}"

    def _lateness_phrase(self) -> str:
        size = self.design.size
        how_many = "all" if self.uninformed == size else f"{self.uninformed:,} of the"
        return (
            f"{how_many} {size:,} participants are randomized before an interim has enough "
            f"{self._awaited} to go by"
        )

    @property
    def _awaited(self) -> str:
        return "events" if self.design.outcome.kind.is_followed else "outcomes"


def _adapts(candidate: ComparedDesign) -> bool:
    return not candidate.ratio


def _name_of(candidate: ComparedDesign) -> str:
    if candidate.role == "adaptive":
        return "an adaptive version"
    if candidate.role == "conventional":
        return candidate.ratio_text
    if candidate.role == "best_fixed":
        return f"a fixed ratio of {candidate.ratio_text}"
    name = "this design" if candidate.role == "planned" else f"the design “{candidate.design}”"
    return name if _adapts(candidate) else f"{name} at {candidate.ratio_text}"
