"""Which design to recommend: the simpler one, unless the gain is clear."""

from collections.abc import Mapping

from app.common.wording import counted, percent
from app.stats.simulation.proposal_schemas import Proposal
from app.stats.simulation.proposing.candidate import Candidate
from app.stats.simulation.proposing.family import CONVENTIONAL, Recipe
from app.stats.simulation.proposing.trying import FullSimulation

# Both are shares of the conventional trial's people.
_CLEAR_GAIN = 0.05
_NEARLY_AS_GOOD = 0.02
_MONTHS_WORTH_SAYING = 1
_CHECKING_SHARE_OF_PROGRESS = 0.44


def recommended(people: Mapping[Recipe, float], conventional_people: float) -> Recipe:
    """Choose among recipes, by the mean number of people that each enrols."""
    fewest = min(people.values(), default=conventional_people)
    most_for_a_clear_gain = (1 - _CLEAR_GAIN) * conventional_people
    if not people or (fewest > most_for_a_clear_gain and CONVENTIONAL in people):
        return CONVENTIONAL

    limit = fewest + _NEARLY_AS_GOOD * conventional_people
    if fewest <= most_for_a_clear_gain:
        limit = min(limit, most_for_a_clear_gain)
    nearly_best = [recipe for recipe in people if people[recipe] <= limit]
    return min(nearly_best, key=lambda recipe: (recipe.complexity, people[recipe]))


def checked_winner(
    full: FullSimulation, candidates: dict[Recipe, Candidate], *, power: float, max_size: int
) -> Candidate:
    """Check the winner on fresh numbers, and put the result in its place among the `candidates`.

    If it does not hold up, the next is chosen.
    """
    share = _CHECKING_SHARE_OF_PROGRESS
    rivals = list(candidates)
    while True:
        people = {}
        for recipe in rivals:
            candidate = candidates[recipe]
            is_sound = recipe == CONVENTIONAL or candidate.is_sound(power)
            if is_sound and candidate.design.size <= max_size:
                people[recipe] = candidate.people.mean
        chosen = recommended(people, candidates[CONVENTIONAL].people.mean)
        if candidates[chosen].checked_afresh:
            return candidates[chosen]
        size = candidates[chosen].design.size
        candidates[chosen] = full.check(chosen, size, max_size=max_size, share=share)
        share = 0
        if candidates[chosen].is_sound(power):
            # Its first figures may have been lucky, so it must keep its lead over the simpler
            # designs. The others would each need a check of their own, for little gain.
            rivals = [
                recipe
                for recipe in rivals
                if candidates[recipe].checked_afresh or recipe.complexity < chosen.complexity
            ]


def finding(proposals: list[Proposal], max_size: int) -> str:
    """Say why the first of the proposals is recommended."""
    best = proposals[0]
    [conventional] = [proposal for proposal in proposals if proposal.conventional]
    if best.size > max_size:
        return (
            f"No design reaches the power with at most {max_size:,} people. The conventional trial "
            f"is given instead, and it needs {best.size:,}."
        )
    if best.conventional:
        return _why_conventional(conventional, proposals[1:])

    saving = 1 - best.expected_size.mean / conventional.expected_size.mean
    sentences = [
        f"The recommended design is “{best.name}”. On average it enrols "
        f"{best.expected_size.effect:,.0f} people if the treatment works and "
        f"{best.expected_size.null:,.0f} if it does not, which is {percent(saving, 0)} fewer than "
        f"the conventional trial's {conventional.expected_size.mean:,.0f}."
    ]
    months_saved = conventional.expected_months.mean - best.expected_months.mean
    if months_saved >= _MONTHS_WORTH_SAYING:
        sentences.append(f"It answers about {counted(round(months_saved), 'month')} sooner.")
    if best.size > conventional.size:
        sentences.append(
            f"It can need up to {best.size:,} people and {best.months:.0f} months, against "
            f"{conventional.size:,} and {conventional.months:.0f}, so it must be funded for those."
        )
    if any(other.expected_size.mean < best.expected_size.mean for other in proposals):
        sentences.append("Another design saves a few more people, but too few to matter.")
    return " ".join(sentences)


def _why_conventional(conventional: Proposal, others: list[Proposal]) -> str:
    text = (
        f"The conventional trial of {conventional.size:,} people is recommended, since no other "
        f"design enrols {percent(_CLEAR_GAIN, 0)} fewer on average."
    )
    quickest = min(others, key=lambda other: other.expected_months.mean, default=conventional)
    months_saved = conventional.expected_months.mean - quickest.expected_months.mean
    if months_saved >= _MONTHS_WORTH_SAYING:
        text += (
            f" If time matters most, “{quickest.name}” answers about "
            f"{counted(round(months_saved), 'month')} sooner."
        )
    return text
