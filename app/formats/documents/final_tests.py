"""Finds and words the results that come from a look before the trial's end.

A look that has all of a comparison's planned information is its final test, whatever comes later.
"""

from typing import NamedTuple

from app.common.wording import counted
from app.stats.design.design import Design
from app.stats.results.schemas import EffectEstimate, Look, Report


class EarlyFinalTest(NamedTuple):
    """The look that gives one arm's result, though more data came after it."""

    look: Look
    with_later_data: EffectEstimate
    """It allows for the looks too, but is only a supplement."""

    @property
    def in_words(self) -> str:
        """Name the look, such as "the look at stage 8, which counted 257 events"."""
        count = counted(self.look.outcomes, "outcome")
        if self.look.events is not None:
            count = counted(self.look.events, "event")
        return f"the look at stage {self.look.stage}, which counted {count}"


def early_final_tests(result: Report) -> dict[str, EarlyFinalTest]:
    """Give them by the name of the arm. Most trials have none."""
    if result.stopping is None:
        return {}
    tests = {}
    for effect, ending in zip(result.effects, result.stopping.each, strict=True):
        if ending.with_pending is None or effect == ending.with_pending:
            continue
        [look] = [look for look in ending.looks if look.stage == ending.stage]
        tests[effect.arm] = EarlyFinalTest(look, ending.with_pending)
    return tests


def early_final_test_sentences(design: Design, result: Report) -> list[str]:
    return [
        f"The trial took its result for {design.label(arm)} from {test.in_words} and was that "
        "arm's final test."
        for arm, test in early_final_tests(result).items()
    ]


def later_data(design: Design) -> str:
    return "later follow-up" if design.outcome.kind.is_followed else "later outcomes"
