"""What one trial's documents show of its readouts: each arm's course, and what they added."""

import numpy as np

from app.common.wording import counted
from app.stats.arrays import Floats
from app.stats.core.comparisons import compare_arms
from app.stats.core.people import People
from app.stats.core.schemas import EffectEstimate
from app.stats.core.tally import Tally
from app.stats.design.design import Design
from app.stats.design.outcome import OutcomeSpec
from app.stats.design.readout import PEOPLE_TO_USE_A_READOUT
from app.stats.methods.robust_v1.scored.analysis import ScoredAnalysis
from app.stats.results.measure_schemas import CrudeSummary
from app.stats.results.readout_schemas import ReadoutGain, ReadoutResults, VisitSummary


def readout_results(design: Design, tally: Tally, analysis: ScoredAnalysis) -> ReadoutResults:
    plain_design = design.without_readouts()
    without = compare_arms(plain_design, ScoredAnalysis(plain_design, tally))
    gains = [_gain(design, analysis, effect) for effect in without]

    people = analysis.people
    course = []
    for position, (name, readout) in enumerate(design.outcome.readout_outcomes.items()):
        values = np.full_like(people.value, np.nan)
        if people.readouts is not None:
            values = people.readouts[position]
        visit = _visit(design, people, name, readout, values)
        visit.used = any(_is_used(analysis, arm, position) for arm in design.treatments)
        course.append(visit)

    return ReadoutResults(
        finding=_finding(design, course, gains),
        course=[*course, _visit(design, people, None, design.outcome, people.value)],
        by_readouts_alone=_count_by_readouts_alone(design, analysis),
        gains=gains,
        without=without,
    )


def _is_used(analysis: ScoredAnalysis, arm: int, position: int) -> bool:
    surprises = analysis.comparison(arm).surprises
    return any(surprise.is_used.item() for surprise in surprises if surprise.position == position)


def _visit(
    design: Design, people: People, name: str | None, outcome: OutcomeSpec, values: Floats
) -> VisitSummary:
    arms = {}
    for arm, arm_name in enumerate(design.arms):
        known = values[(people.arm == arm) & ~np.isnan(values)]
        arms[arm_name] = CrudeSummary.of_values(outcome, known)
    return VisitSummary(readout=name, used=True, arms=arms)


def _count_by_readouts_alone(design: Design, analysis: ScoredAnalysis) -> dict[str, int]:
    participants = analysis.participants
    takes_part = np.zeros_like(participants.counts)
    for arm in design.treatments:
        for surprise in analysis.comparison(arm).surprises:
            takes_part |= (surprise.sample.weights > 0) & surprise.is_used[:, None]
    arms = participants.arm[takes_part & ~participants.counts]
    counts = np.bincount(arms, minlength=len(design.arms))
    return dict(zip(design.arms, counts.tolist(), strict=True))


def _gain(design: Design, analysis: ScoredAnalysis, without: EffectEstimate) -> ReadoutGain:
    """Find how many more outcomes would have narrowed the interval as much as the readouts did."""
    comparison = analysis.comparison(design.arm_number(without.arm))
    outcomes = int(np.count_nonzero(comparison.sample.weights))
    worth = None
    if without.se and comparison.effect.testable.item():
        worth = outcomes * ((without.se / comparison.effect.se.item()) ** 2 - 1)
    return ReadoutGain(arm=without.arm, outcomes=outcomes, worth=worth)


def _finding(design: Design, course: list[VisitSummary], gains: list[ReadoutGain]) -> str:
    if not any(visit.used for visit in course):
        return (
            f"No readout is used. One is used once each arm has {PEOPLE_TO_USE_A_READOUT} people "
            "with both it and the outcome, and only if it varies."
        )
    phrases = [_gain_in_words(gain) for gain in gains]
    if len(set(phrases)) == 1:
        return f"The readouts {phrases[0]}."
    sentences = [
        f"For {design.label(gain.arm)}, the readouts {phrase}."
        for gain, phrase in zip(gains, phrases, strict=True)
    ]
    return " ".join(sentences)


def _gain_in_words(gain: ReadoutGain) -> str:
    more = round(gain.worth or 0)
    in_hand = f"the {gain.outcomes:,} in hand"
    if more > 0:
        return f"added as much as {counted(more, 'more outcome')}, to {in_hand}"
    if more < 0:
        return f"cost as much precision as {counted(-more, 'outcome')} of {in_hand}"
    return "added no precision"
