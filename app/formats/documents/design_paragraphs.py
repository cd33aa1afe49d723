"""A design as the paragraphs of a protocol, in the future tense, or of a paper, in the past."""

from collections.abc import Iterator
from dataclasses import dataclass

from app.common.wording import counted, listed, percent
from app.formats.documents.design_settings import outcome_phrase
from app.stats.design.design import Design

_AIMS = {
    "power": "give the most precise result, allowing for how much each arm's outcomes vary and how "
    "many of them arrive in time",
    "failures": "give the fewest bad outcomes that the required power allows, taking the delay of "
    "outcomes into account",
    "neyman": "follow the arms' standard deviations (Neyman allocation)",
    "ethical": "favour the arm with the better outcomes so far",
}


@dataclass(frozen=True)
class DesignProse:
    design: Design
    past: bool

    def randomization(self) -> str:
        return " ".join([*self._assignment(), *self._adaptation(), self._rule()])

    def analysis(self) -> str:
        return " ".join([*self._estimate(), *self._tests(), *self._waiting(), *self._stopping()])

    @property
    def _was(self) -> str:
        return "was" if self.past else "will be"

    @property
    def _were(self) -> str:
        return "were" if self.past else "will be"

    def _assignment(self) -> Iterator[str]:
        design, (control, *others) = self.design, self.design.labels
        arms = listed([f"{control} (the control)", *others], "or")
        size = (
            f"The planned size {'was' if self.past else 'is'} {counted(design.size, 'participant')}"
        )
        stages = counted(sum(map(bool, design.stages)), "stage")
        if design.follow_up_stages:
            follow_up = counted(design.follow_up_stages, "further stage")
            stages += f", with {follow_up} to wait for outcomes"
        yield f"Participants {self._were} individually randomized to {arms}, in parallel groups."
        yield f"{size}, in {stages}."
        yield (
            f"Each assignment {self._was} made by a central web service (Lagwise), only on "
            "receipt of the participant's details and with a random number from a secret seed, so "
            f"that there {'was' if self.past else 'is'} no list to be seen in advance."
        )

    def _adaptation(self) -> Iterator[str]:
        design, allocation = self.design, self.design.allocation
        if not allocation.adapts or len(design.stages) == 1:
            yield f"The allocation ratio {self._was} fixed at {design.ratio()}."
            return
        within = f", separately by {listed(design.factors)}," if design.factors else ""
        yield (
            f"The design {'was' if self.past else 'is'} response-adaptive. The first stage "
            f"{self._was} allocated {design.ratio()}. As each stage "
            f"{'closed' if self.past else 'closes'}, the next one's probabilities {self._were} set"
            f"{within} from the outcomes known by then, so as to {_AIMS[allocation.objective]}."
        )
        least = percent(allocation.min_probability, 1).replace(".0%", "%")
        yield f"Each arm in use {self._was} always given a probability of at least {least}."

    def _rule(self) -> str:
        design, allocation = self.design, self.design.allocation
        names = _variables(design, numbers=False)
        # Whoever enrols may read the protocol, and must not learn the sizes from it.
        sizes = ""
        if self.past and allocation.block_sizes:
            sizes = f" ({listed(map(str, allocation.block_sizes), 'or')})"
        varied = len(set(allocation.block_sizes or ())) > 1
        rules = {
            "coin": "simple randomization",
            "dbcd": "Hu and Zhang's doubly adaptive biased coin",
            "balanced": "a biased coin that keeps the arms near their targets"
            + (f" within each level of {listed(names)}" if names else ""),
            "minimization": "Pocock and Simon's minimization"
            + (f" on {listed(names)}" if names else "")
            + f", with a probability of {allocation.preference} for the arm that balances best",
            "blocks": f"permuted blocks of {'randomly varying' if varied else 'one'} size{sizes}"
            + (f", stratified by {listed(names)}" if names else ""),
        }
        return f"Arms {self._were} assigned by {rules[allocation.assignment]}."

    def _estimate(self) -> Iterator[str]:
        design, is_ = self.design, "was" if self.past else "is"
        measure = design.outcome.kind.words.difference_in
        yield f"The primary outcome {is_} {outcome_phrase(design.outcome)}."
        yield (
            f"Participants {self._were} analysed in the arm to which they "
            f"{'were' if self.past else 'are'} randomized. Those with no outcome by the end "
            f"{self._were} left out, on the assumption that they fared like the others."
        )
        effect = f"The difference in {measure} from the control {self._was} estimated"
        if design.analysis.estimator == "regression":
            names = adjusted_for(design)
            yield (
                f"{effect} by weighted linear regression"
                + (f", adjusted for {listed(names)}" if names else "")
                + ", with each arm allowed its own variance."
            )
            if any(x.kind == "number" for x in design.variables.variables):
                yield f"Any missing baseline number {self._was} replaced by the mean."
            return
        groups = list(design.factors)
        if design.stage_adjusted:
            groups.append("stage")
        if groups:
            yield (
                f"{effect} within groups by {listed(groups)}, and averaged over them; a group with "
                f"no outcome on one arm {self._was} left out."
            )
        else:
            yield f"{effect} from all the known outcomes."

    def _tests(self) -> Iterator[str]:
        design, analysis = self.design, self.design.analysis
        level = f"{100 * (1 - analysis.alpha):.10g}%"
        yield (
            f"Tests {self._were} two-sided at a level of {analysis.alpha:g}, with {level} "
            "confidence intervals."
        )
        if len(design.arms) > 2:
            method = "Bonferroni's" if analysis.stopping else "Dunnett's"
            yield f"The number of comparisons {self._was} allowed for by {method} method."
        if analysis.margin:
            yield (
                f"An arm {self._was} held to be non-inferior if its interval "
                f"{'ruled' if self.past else 'rules'} out being worse than the control by "
                f"{analysis.margin:g}."
            )
        if names := _variables(design):
            yield (
                f"Subgroups by {listed(names)} {self._were} explored one variable at a time, each "
                "with a test of interaction and no allowance for their number."
            )

    def _waiting(self) -> Iterator[str]:
        days = self.design.outcome.counts_after_days
        if not days:
            return
        counts = "counted" if self.past else "will count"
        yield (
            f"Interim analyses {counts} a participant's outcome only from {counted(days, 'day')} "
            "after their randomization, even if it "
            f"{'was' if self.past else 'is'} known sooner, so that outcomes which are known early "
            f"{'were' if self.past else 'are'} not over-represented. The final analysis {counts} "
            "every outcome received by the end of follow-up."
        )

    def _stopping(self) -> Iterator[str]:
        if (rule := self.design.analysis.stopping) is None:
            yield f"There {'was' if self.past else 'is'} no statistical rule for stopping early."
            return
        kind = "Pocock" if rule.spending == "pocock" else "O'Brien-Fleming"
        yield (
            f"At the close of each stage with enough new information, the effect {self._was} "
            "tested against two-sided boundaries from a Lan-DeMets spending function of the "
            f"{kind} type, and the final interval and p-value {self._were} adjusted for those "
            "looks."
        )
        if rule.futility_power:
            yield (
                f"From {percent(rule.futility_from, 0)} of the information on, a conditional power "
                f"below {percent(rule.futility_power, 0)} {self._was} taken as non-binding advice "
                "to stop for futility."
            )


def adjusted_for(design: Design) -> list[str]:
    """List what the regression adjusts for."""
    names = _variables(design)
    if len(design.stages) > 1:
        names.append("the stage of enrolment")
    return names


def _variables(design: Design, *, numbers: bool = True) -> list[str]:
    """A site that is both a factor and a baseline variable is named once."""
    baseline = design.variables
    left_out = []
    if baseline.site_factor:
        left_out.append("site")
    if not numbers:
        left_out.append("number")
    own = (x.name for x in baseline.variables if x.kind not in left_out)
    return [*dict.fromkeys([*design.factors, *own])]
