"""The family of designs that are tried, each as a recipe that has no size yet."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import accumulate, product
from typing import NamedTuple

from app.common.wording import counted, listed, percent
from app.stats.design.design import Design
from app.stats.design.specs import Spending

_LOOK_COUNTS = (1, 2, 4, 6)
_SPENDING_NAMES: dict[Spending, str] = {"obrien_fleming": "O'Brien-Fleming", "pocock": "Pocock"}


class Futility(NamedTuple):
    conditional_power: float
    at_planned_effect: bool
    """If not, conditional power goes by the effect that has been seen so far."""


NO_FUTILITY = Futility(0, at_planned_effect=False)
_FUTILITY_RULES = (
    NO_FUTILITY,
    Futility(0.01, at_planned_effect=False),
    Futility(0.05, at_planned_effect=False),
    Futility(0.5, at_planned_effect=True),
)


@dataclass(frozen=True)
class Recipe:
    """With no fields given, it is the conventional trial."""

    ratio: tuple[int, ...] | None = None
    """It is None for equal shares."""
    adapts: bool = False
    looks: int = 0
    """The interim tests that are made while people are still being enrolled."""
    spending: Spending = "obrien_fleming"
    futility: Futility = NO_FUTILITY
    drops_arms: bool = False

    @property
    def complexity(self) -> int:
        """Count the things that a protocol must explain and a committee must do."""
        has_futility = self.futility != NO_FUTILITY
        return bool(self.ratio) + 2 * self.adapts + self.looks + has_futility + self.drops_arms


CONVENTIONAL = Recipe()
ADAPTIVE = Recipe(adapts=True)


def recipes_with_looks(
    design: Design, best_ratio: tuple[int, ...] | None, *, has_planned_effect: bool
) -> Iterator[Recipe]:
    """List them. A trial that expects no difference has no planned effect for futility to use."""
    ratios = [None, best_ratio] if best_ratio else [None]
    choices = product(ratios, _LOOK_COUNTS, _SPENDING_NAMES, _FUTILITY_RULES)
    for ratio, looks, spending, futility in choices:
        if futility.at_planned_effect and not has_planned_effect:
            continue
        recipe = Recipe(ratio=ratio, looks=looks, spending=spending, futility=futility)
        yield recipe
        if len(design.arms) > 2 and futility != NO_FUTILITY:
            yield replace(recipe, drops_arms=True)


def describe_family(design: Design) -> str:
    looks = listed([str(count) for count in _LOOK_COUNTS], "or")
    spending = listed(_SPENDING_NAMES.values(), "or")
    dropping = ", with and without dropping futile arms" if len(design.arms) > 2 else ""
    return (
        "The search tried the conventional trial, the best fixed ratio and adapting the "
        f"probabilities. At equal shares and at the best ratio it tried {looks} looks during "
        f"enrolment, with {spending} spending, and three futility rules or none{dropping}. A "
        "design's name also counts its looks at full enrolment and in follow-up. A normal "
        "approximation sized each design, and the most promising were simulated in full."
    )


def name_of(recipe: Recipe, design: Design) -> str:
    """Say in a few words what sets a design apart."""
    if recipe == CONVENTIONAL:
        return "Conventional"
    if recipe.adapts:
        return "Adapting the probabilities"
    if not recipe.looks:
        return f"Fixed ratio of {design.ratio()}"
    # Each stage closes with a look, but for the last, which has the final analysis.
    name = counted(design.horizon - 1, "look")
    if recipe.drops_arms:
        name += ", dropping arms"
    if recipe.ratio:
        name += f", at {design.ratio()}"
    return name


def description_of(recipe: Recipe, design: Design) -> str:
    if recipe.adapts:
        allocation = "Each interim sets the probabilities for the most precise result."
    elif recipe.ratio:
        allocation = f"It allocates {design.ratio()} ({' to '.join(design.labels)})."
    else:
        allocation = "It gives the arms equal shares."
    if not recipe.looks:
        text = f"{allocation} It makes no interim test."
        if events := design.outcome.planned_events:
            text += f" It ends early only if it has its {counted(events, 'planned event')}."
        return text

    enrolled_at_looks = [f"{people:,}" for people in accumulate(design.stages[:-1])]
    if design.follow_up_stages:
        enrolled_at_looks.append(f"all {design.size:,}")
    when = f"when {listed(enrolled_at_looks)} people have been enrolled"
    if design.follow_up_stages == 2:
        when += ", and once more in follow-up"
    elif design.follow_up_stages > 2:
        when += f", and {design.follow_up_stages - 1} more times in follow-up"
    sentences = [
        allocation,
        f"Before the final analysis, it looks at the results {when}.",
        f"It uses {_SPENDING_NAMES[recipe.spending]} boundaries.",
    ]
    if recipe.futility != NO_FUTILITY:
        action = "drops an arm" if recipe.drops_arms else "stops for futility"
        assumed = "planned effect" if recipe.futility.at_planned_effect else "effect seen so far"
        chance = percent(recipe.futility.conditional_power, 0)
        sentences.append(
            f"It {action} if the chance of success, at the {assumed}, is under {chance}."
        )
    if recipe.drops_arms:
        sentences.append("A dropped arm's places are saved, so the later looks come with fewer.")
    return " ".join(sentences)
