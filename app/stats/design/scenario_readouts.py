"""What a scenario assumes of an early readout."""

from collections.abc import Iterator, Mapping
from typing import Annotated

from pydantic import Field

from app.common.errors import Mistake
from app.common.requests.model import Input
from app.common.requests.text import fold
from app.common.requests.values import Real
from app.stats.design.design import Design
from app.stats.design.timing import Dropout

_Correlation = Annotated[Real, Field(ge=-1, le=1)]


class ReadoutScenario(Input):
    """A readout is drawn as a number whatever its type, since the analysis takes it as one."""

    correlation: _Correlation = Field(description="With the outcome, given the arm and baseline.")
    effect_share: Real = Field(
        1, ge=-100, le=100, description="The share of the treatment's effect that it shows."
    )
    own_effect: Real = Field(
        0,
        ge=-100,
        le=100,
        description="What a treatment adds to it besides, in SDs, and not to the outcome.",
    )
    missed: Dropout = Field(0, description="The share of those still in the trial who miss it.")
    dropout_correlation: _Correlation = Field(
        0, description="How strongly a high value foretells leaving before the next visit."
    )


def readout_mistakes(design: Design, assumed: Mapping[str, ReadoutScenario]) -> Iterator[Mistake]:
    """Find the readouts that the design and the scenario share, and that have no day."""
    assumed_names = {fold(name): name for name in assumed}
    for name, readout in design.outcome.readouts.items():
        if fold(name) in assumed_names and readout.due_after_days is None:
            detail = "Give this readout its `due_after_days` in the design."
            yield Mistake(("readouts", assumed_names[fold(name)]), detail)
