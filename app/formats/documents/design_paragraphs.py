"""Writes a design out as prose: for a protocol in the future tense, or a paper in the past."""

from collections.abc import Iterator
from dataclasses import dataclass

from app.common.wording import counted, listed, percent
from app.formats.documents.design_settings import (
    outcome_phrase,
    secondary_names,
    secondary_phrase,
    value_if_missing,
    visit_phrase,
)
from app.formats.documents.effect_wording import EffectWording
from app.stats.design.design import Design
from app.stats.design.readout import PEOPLE_TO_USE_A_READOUT
from app.stats.design.specs import StoppingSpec
from app.stats.measures.odds_ratio import ODDS_RATIO
from app.stats.outcomes.followed import FollowedOutcome

# Each completes "so as to ...".
_AIMS = {
    "power": "give the most precise result, allowing for how much each arm's outcomes vary and how "
    "many of them arrive in time",
    "failures": "give the fewest bad outcomes that the required power allows, taking the delay of "
    "outcomes into account",
    "neyman": "follow the arms' standard deviations (Neyman allocation)",
    "ethical": "favour the arm with the better outcomes so far",
}
_AIM_OF_POWER_WITH_EVENTS = (
    "give the most precise result, allowing for each arm's rate of events and for the follow-up "
    "that is left"
)
# Each completes "estimated ...", for the measure of this name in a scored analysis.
_ESTIMATED = {
    "risk_ratio": "from the arms' risks",
    "odds_ratio": "by logistic regression on the arm alone",
    "win_odds": "from all pairs of a treated participant and a control, with ties split",
    "rate_ratio": "by a negative binomial model that allows for each participant's time followed",
    "hazard_ratio": "by Cox's model with the arm alone, and Breslow's method for ties",
    "risk_difference": "from the arms' Kaplan-Meier curves",
    "restricted_mean": "from the areas under the arms' Kaplan-Meier curves",
}


@dataclass(frozen=True)
class DesignProse:
    design: Design
    past: bool
    """Whether to write in the past tense."""

    def randomization(self) -> str:
        """Write the paragraph on how participants are assigned to arms."""
        sentences = [*self._arms_and_size(), *self._adaptation(), self._rule()]
        return " ".join(sentences)

    def analysis_paragraphs(self) -> list[str]:
        """Write a paragraph on the primary analysis, then any on readouts and other outcomes."""
        paragraphs = [self._primary_analysis(), self._readouts(), self._secondary_outcomes()]
        return [text for sentences in paragraphs if (text := " ".join(sentences))]

    def _primary_analysis(self) -> Iterator[str]:
        if self.design.outcome.kind.is_measured:
            yield from self._outcome_and_population()
            yield from self._estimator()
            yield from self._time_to_event()
            yield from self._hypothesis_tests()
            yield from self._wait_for_outcomes()
            yield from self._stopping_rule()
        elif self.design.secondary:
            yield f"No primary outcome {self._was} recorded in Lagwise."
        else:
            yield f"Lagwise {self._was} used only to randomize, with no outcome and no analysis."

    def _verb(self, past: str, planned: str) -> str:
        """Choose between a verb's form in a paper and its form in a protocol."""
        return past if self.past else planned

    @property
    def _was(self) -> str:
        return self._verb("was", "will be")

    @property
    def _were(self) -> str:
        return self._verb("were", "will be")

    @property
    def _is(self) -> str:
        return self._verb("was", "is")

    @property
    def _are(self) -> str:
        return self._verb("were", "are")

    @property
    def _may_have_several_arms(self) -> bool:
        return (self.design.analysis.planned_arms or len(self.design.arms)) > 2

    def _arms_and_size(self) -> Iterator[str]:
        design = self.design
        control, *treatments = design.labels
        arms = listed([f"{control} (the control)", *treatments], "or")
        yield f"Participants {self._were} individually randomized to {arms}, in parallel groups."

        enrolling_stages = [size for size in design.stages if size]
        stages = counted(len(enrolling_stages), "stage")
        if design.follow_up_stages:
            follow_up = counted(design.follow_up_stages, "further stage")
            stages += f", with {follow_up} to wait for outcomes"
        yield f"The planned size {self._is} {counted(design.size, 'participant')}, in {stages}."
        if (design.analysis.planned_arms or 0) > len(design.arms):
            yield (
                f"Treatments {self._verb('could', 'may')} be added during the trial, up to "
                f"{design.analysis.planned_arms} arms in all."
            )
        yield (
            f"Each assignment {self._was} made by a central web service (Lagwise), only on "
            "receipt of the participant's details and with a random number from a secret seed, so "
            f"that there {self._is} no list to be seen in advance."
        )

    def _adaptation(self) -> Iterator[str]:
        design = self.design
        allocation = design.allocation
        if not allocation.adapts or len(design.stages) == 1:
            yield f"The allocation ratio {self._was} fixed at {design.ratio()}."
            return
        closes = self._verb("closed", "closes")
        by_stratum = f", separately by {listed(design.factors)}," if design.factors else ""
        aim = _AIMS[allocation.objective]
        if allocation.objective == "power" and design.outcome.kind.is_followed:
            aim = _AIM_OF_POWER_WITH_EVENTS
        yield (
            f"The design {self._is} response-adaptive. The first stage {self._was} allocated "
            f"{design.ratio()}. As each stage {closes}, the next one's probabilities {self._were} "
            f"set{by_stratum} from the outcomes known by then, so as to {aim}."
        )
        minimum = percent(allocation.min_probability, decimals=1).replace(".0%", "%")
        yield f"Each open arm {self._was} given a probability of at least {minimum} throughout."

    def _rule(self) -> str:
        """Write the sentence that names the assignment rule."""
        allocation = self.design.allocation
        factors = _variable_names(self.design, include_numbers=False)

        biased_coin = "a biased coin that keeps the arms near their targets"
        minimization = "Pocock and Simon's minimization"
        blocks = self._permuted_blocks()
        if factors:
            biased_coin += f" within each level of {listed(factors)}"
            minimization += f" on {listed(factors)}"
            blocks += f", stratified by {listed(factors)}"
        minimization += (
            f", with a probability of {allocation.preference} for the arm that balances best"
        )

        descriptions = {
            "coin": "simple randomization",
            "dbcd": "Hu and Zhang's doubly adaptive biased coin",
            "balanced": biased_coin,
            "minimization": minimization,
            "blocks": blocks,
        }
        return f"Arms {self._were} assigned by {descriptions[allocation.assignment]}."

    def _permuted_blocks(self) -> str:
        sizes = [str(size) for size in self.design.allocation.block_sizes or ()]
        if len(set(sizes)) > 1:
            phrase = "permuted blocks of randomly varying size"
        else:
            phrase = "permuted blocks of one size"
        # Whoever enrols may read the protocol, and must not learn the sizes from it.
        if self.past and sizes:
            phrase += f" ({listed(sizes, 'or')})"
        return phrase

    def _outcome_and_population(self) -> Iterator[str]:
        yield f"The primary outcome {self._is} {outcome_phrase(self.design.outcome)}."
        yield f"Participants {self._were} analysed in the arm to which they {self._are} randomized."
        if self.design.outcome.kind.is_followed:
            yield (
                f"Follow-up {self._was} censored at the last contact, and those with none "
                f"{self._were} left out, on the assumption that they fared like those who stayed."
            )
        elif given := value_if_missing(self.design.outcome):
            yield (
                f"In the final analysis, anyone with no outcome {self._was} given the value "
                f"{given}. No interim analysis {self._verb('did', 'will do')} that."
            )
        elif self.design.readouts:
            yield (
                f"Those with no outcome by the end {self._verb('counted', 'will count')} through "
                "any readouts that they had, on the assumption that they fared like others on "
                "their arm with the same baseline and readouts."
            )
        else:
            yield (
                f"Those with no outcome by the end {self._were} left out, on the assumption that "
                "they fared like the others."
            )

    def _estimator(self) -> Iterator[str]:
        design = self.design
        if design.is_scored:
            yield from self._scored_estimator()
            return
        measure = design.outcome.kind.words.difference_in
        opening = f"The difference in {measure} from the control {self._was} estimated"
        if design.analysis.estimator == "regression":
            covariates = adjusted_for(design)
            adjustment = f", adjusted for {listed(covariates)}" if covariates else ""
            yield (
                f"{opening} by weighted linear regression{adjustment}, with each arm allowed its "
                "own variance."
            )
            yield from self._missing_baseline()
            return
        grouped_by = list(design.factors)
        if design.stage_adjusted:
            grouped_by.append("stage")
        if grouped_by:
            yield (
                f"{opening} within groups by {listed(grouped_by)}, and averaged over them; a group "
                f"with no outcome on one arm {self._was} left out."
            )
        else:
            yield f"{opening} from all the known outcomes."

    def _scored_estimator(self) -> Iterator[str]:
        design = self.design
        measure = design.measure
        covariates = adjusted_for(design)
        if design.compares_means:
            adjustment = f", adjusted for {listed(covariates)}" if covariates else ""
            yield (
                f"The difference in {design.outcome.kind.words.difference_in} from the control "
                f"{self._was} estimated by linear regression{adjustment}."
            )
        else:
            how = _ESTIMATED[measure.name]
            if design.outcome.levels and measure is ODDS_RATIO:
                how = "by a proportional odds model with the arm alone"
            yield f"The {EffectWording.of(design).name} {self._was} estimated {how}."
        if self._may_have_several_arms:
            yield (
                f"Each treatment {self._was} compared by itself with the controls who {self._are} "
                f"enrolled while it {self._is} open."
            )
        if design.allocation.adapts and len(design.stages) > 1:
            yield (
                f"Participants {self._were} weighted by the inverse of their arm's probability, "
                "to give the arms the same mix of stages and strata."
            )
        if covariates and not design.compares_means:
            yield (
                f"That estimate {self._was} adjusted for {listed(covariates)}, by a linear "
                "regression of each participant's influence on it, which keeps it an effect in "
                "the whole population."
            )
        yield from self._missing_baseline()
        yield f"The standard error {self._was} of the robust (sandwich) kind."
        if measure.is_ratio:
            yield (
                "Where the ratio has no estimate, because an arm has no events or the arms do not "
                f"overlap, the final test {self._is} an exact one within stages and strata."
            )

    def _readouts(self) -> Iterator[str]:
        design = self.design
        if not design.readouts:
            return
        readouts = listed([visit_phrase(design, name) for name in design.readouts])
        noun = "readouts" if len(design.readouts) > 1 else "readout"
        yield (
            f"The early {noun} {readouts} {self._verb('served', 'will serve')} to sharpen the "
            "estimate of the effect on the primary outcome itself, and never to stand in for it."
        )
        yield (
            f"Each readout {self._was} regressed on the arm, the same other terms and any earlier "
            f"readouts, and the estimate {self._was} adjusted for the residuals, with a slope for "
            "each arm under a light ridge penalty. "
            f"So participants {self._verb('counted', 'will count')} before their outcome "
            f"{self._is} known, much as in a mixed model for repeated measures, and an effect on a "
            f"readout alone {self._verb('could not', 'cannot')} pass for one on the outcome."
        )
        yield (
            f"A readout {self._was} used once each arm {self._verb('had', 'has')} "
            f"{PEOPLE_TO_USE_A_READOUT} participants with both it and the outcome."
        )

    def _secondary_outcomes(self) -> Iterator[str]:
        design = self.design
        if not design.secondary:
            return
        for role, safety in (("secondary", False), ("safety", True)):
            names = secondary_names(design, safety=safety)
            phrases = [secondary_phrase(design, name) for name in names]
            if len(phrases) == 1:
                yield f"The {role} outcome {self._is} {phrases[0]}."
            elif phrases:
                yield f"The {role} outcomes {self._are} {listed(phrases)}."
        yield self.secondary_analysis("Each" if len(design.secondary) > 1 else "It")

    def secondary_analysis(self, subject: str) -> str:
        """Write the sentence on how a secondary outcome is analysed."""
        covariates = adjusted_for(self.design)
        adjustment = f", adjusted for {listed(covariates)}" if covariates else ""
        return (
            f"{subject} {self._was} compared between the arms as randomized{adjustment}, with a "
            "robust standard error and no allowance for the number of outcomes or for interim "
            "looks."
        )

    def _missing_baseline(self) -> Iterator[str]:
        if any(variable.kind == "number" for variable in self.design.variables.variables):
            yield f"Any missing baseline number {self._was} replaced by the mean."
        if self.design.variables.levels_may_be_unknown:
            yield f"Any missing baseline level {self._was} taken as a level of its own."

    def _time_to_event(self) -> Iterator[str]:
        outcome = self.design.outcome
        kind = outcome.kind
        if not (isinstance(kind, FollowedOutcome) and kind.ends_with_event):
            return
        yield (
            f"Kaplan-Meier curves and an unadjusted log-rank test {self._were} given too, and "
            f"proportional hazards {self._were} checked by Grambsch and Therneau's test."
        )
        if outcome.planned_events:
            yield f"The trial {self._is} sized for {counted(outcome.planned_events, 'event')}."
        if outcome.follow_up == "until_told":
            limit = f", or to day {outcome.due_after_days:,}" if outcome.due_after_days else ""
            yield (
                f"At an interim analysis, an active participant with no event reported {self._was} "
                f"taken to be free of it up to that time{limit}. The final analysis "
                f"{self._verb('used', 'will use')} the last contact."
            )

    def _hypothesis_tests(self) -> Iterator[str]:
        analysis = self.design.analysis
        confidence = f"{100 * (1 - analysis.alpha):.10g}%"
        yield (
            f"Tests {self._were} two-sided at a level of {analysis.alpha:g}, with {confidence} "
            "confidence intervals."
        )
        if self._may_have_several_arms:
            yield from self._number_of_comparisons()
        if self.design.comparisons_allowed_for > len(self.design.treatments):
            yield (
                f"Alpha {self._was} shared equally among {self.design.comparisons_allowed_for} "
                f"comparisons from the start, whether or not every planned arm {self._is} added."
            )
        if analysis.margin:
            rules = self._verb("ruled", "rules")
            worse = EffectWording.of(self.design).worse_by_margin(analysis.margin, "the control")
            yield f"An arm {self._was} held to be non-inferior if its interval {rules} out {worse}."
        if variables := _variable_names(self.design):
            yield (
                f"Subgroups by {listed(variables)} {self._were} explored one variable at a time, "
                "each with a test of interaction and no allowance for their number."
            )

    def _number_of_comparisons(self) -> Iterator[str]:
        opening = f"The number of comparisons {self._was} allowed for by"
        if not self.design.analysis.stopping:
            yield f"{opening} Dunnett's method."
            return
        yield f"{opening} Bonferroni's method, in the stopping rule and in the primary result."
        yield (
            "Where several treatments' results make no allowance for looks, as in interim "
            f"estimates and any per-protocol analysis, Dunnett's method {self._was} used instead."
        )

    def _wait_for_outcomes(self) -> Iterator[str]:
        days = self.design.outcome.counts_after_days
        if not days:
            return
        counts = self._verb("counted", "will count")
        yield (
            f"Interim analyses {counts} a participant's outcome only from {counted(days, 'day')} "
            f"after their randomization, even if it {self._is} known sooner, so that outcomes "
            f"which are known early {self._are} not over-represented. The final analysis {counts} "
            "every outcome received by the end of follow-up."
        )

    def _stopping_rule(self) -> Iterator[str]:
        rule = self.design.analysis.stopping
        if rule is None:
            yield f"There {self._is} no statistical rule for stopping early."
            return
        yield (
            f"At the close of each stage with enough new information, the effect {self._was} "
            f"tested against {_boundaries(rule)}, and the final interval and p-value {self._were} "
            "adjusted for those looks."
        )
        if rule.spending == "haybittle_peto":
            yield (
                f"A boundary {self._was} raised if it would spend over half of the alpha left, and "
                f"the final test {self._verb('took', 'will take')} all that remained."
            )
        if counts_information_in_events(self.design):
            events = "planned events"
            if self.design.plans_arm_changes:
                events = "comparison's own planned events"
            yield f"The information {self._was} measured as the share of the {events} seen."
        if rule.futility_power:
            information = percent(rule.futility_from, decimals=0)
            power = percent(rule.futility_power, decimals=0)
            yield (
                f"From {information} of the information on, a conditional power below {power} "
                f"{self._was} taken as non-binding advice to stop for futility."
            )
        if rule.drop_futile_arms:
            yield (
                f"A treatment with no reason to go on {self._was} dropped by plan while another "
                f"{self._verb('went', 'goes')} on, once a statistician "
                f"{self._verb('had', 'has')} confirmed it. Its places {self._were} saved, and its "
                f"alpha {self._verb('was not', 'will not be')} passed to the other arms."
            )


def _boundaries(rule: StoppingSpec) -> str:
    if rule.spending == "haybittle_peto":
        return "Haybittle and Peto's two-sided boundary, a z of 3"
    spending = "Pocock" if rule.spending == "pocock" else "O'Brien-Fleming"
    return f"two-sided boundaries from a Lan-DeMets spending function of the {spending} type"


def counts_information_in_events(design: Design) -> bool:
    """Say whether a look's share of the planned information is its share of the planned events."""
    rule = design.analysis.stopping
    return design.measure.goes_by_events and rule is not None and not rule.planned_information


def adjusted_for(design: Design) -> list[str]:
    """List what the regression adjusts for."""
    names = _variable_names(design)
    if len(design.stages) > 1:
        names.append("the stage of enrolment")
    return names


def _variable_names(design: Design, *, include_numbers: bool = True) -> list[str]:
    """List the stratification factors and then the baseline variables, each only once."""
    baseline = design.variables
    names = list(design.factors)
    for variable in baseline.variables:
        if variable.kind == "site" and baseline.site_factor:
            continue  # It is among the factors, perhaps under another name.
        if variable.kind == "number" and not include_numbers:
            continue
        if variable.name not in names:
            names.append(variable.name)
    return names
