"""The proposals as words, cells and bars, which the report, the console and the terminal share."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from app.common.wording import counted, fixed, listed, percent
from app.features.simulations.wording import ValueAndError
from app.stats.simulation.proposal_schemas import Proposal, ProposalSearch

SIZE_HEADINGS = (
    "People if it works",
    "People if not",
    "People at most",
    "Months if it works",
    "Months if not",
    "Months at most",
)
ERROR_RATE_HEADINGS = ("Power", "False findings")
AS_GIVEN = (
    "The search started from the design as you gave it, and kept its arms, variables, outcomes, "
    "alpha and margin. That design was simulated too, at its own size. It is not one of the "
    "proposals."
)


class Bar(NamedTuple):
    label: str
    length: float
    """It runs from 0 to 1, where 1 is the most that any of the proposals could need."""


class Needs(NamedTuple):
    """What one design needs of people, or of months."""

    if_it_works: Bar
    if_not: Bar
    at_most: Bar


class PlottedDesign(NamedTuple):
    name: str
    people: Needs
    months: Needs


def names(proposals: Sequence[Proposal]) -> list[str]:
    """Give each proposal's name. The first is marked as the recommended one."""
    best, *others = proposals
    return [f"{best.name} (recommended)", *(other.name for other in others)]


def plotted_designs(proposals: Sequence[Proposal]) -> list[PlottedDesign]:
    most_people = max(proposal.size for proposal in proposals)
    most_months = max(proposal.months for proposal in proposals)
    plotted = []
    for name, proposal in zip(names(proposals), proposals, strict=True):
        people = _needs(*_people(proposal), full_length=most_people)
        months = _needs(*_months(proposal), full_length=most_months)
        plotted.append(PlottedDesign(name, people, months))
    return plotted


def _needs(if_it_works: float, if_not: float, at_most: float, *, full_length: float) -> Needs:
    return Needs(
        Bar(f"{fixed(if_it_works)} if it works", if_it_works / full_length),
        Bar(f"{fixed(if_not)} if not", if_not / full_length),
        Bar(fixed(at_most), at_most / full_length),
    )


def _people(proposal: Proposal) -> tuple[float, float, float]:
    return proposal.expected_size.effect, proposal.expected_size.null, proposal.size


def _months(proposal: Proposal) -> tuple[float, float, float]:
    return proposal.expected_months.effect, proposal.expected_months.null, proposal.months


def size_cells(proposal: Proposal) -> list[ValueAndError]:
    """Give a cell for each of SIZE_HEADINGS."""
    cells = [(fixed(people), "") for people in _people(proposal)]
    return cells + [(fixed(months, 1), "") for months in _months(proposal)]


def error_rate_cells(proposal: Proposal) -> list[ValueAndError]:
    """Give a cell for each of ERROR_RATE_HEADINGS."""
    errors = proposal.monte_carlo_se
    return [
        (percent(proposal.power), fixed(100 * errors.power, 1)),
        (percent(proposal.type_one_error), fixed(100 * errors.type_one_error, 1)),
    ]


def what_the_figures_mean(proposals: Sequence[Proposal]) -> str:
    design = proposals[0].design
    which = "each treatment" if len(design.arms) > 2 else "the treatment"
    how = "worse by just the margin" if design.margin else "no different from the control"
    text = f"“If it works” is the scenario as given. “If not” means that {which} is {how}."
    if not any(proposal.design.analysis.stopping for proposal in proposals):
        return text
    text += " Both are means over trials that follow the stopping rule's advice at once."
    [conventional] = [proposal for proposal in proposals if proposal.conventional]
    if any(proposal.size > conventional.size for proposal in proposals):
        text += (
            " A trial with looks that does not stop early can need more people and months than "
            "the conventional one, so plan for the most that it could need."
        )
    return text


def how_they_were_found(proposals: Sequence[Proposal], search: ProposalSearch) -> list[str]:
    """Give a paragraph on the family of designs, and one on how far to trust the figures."""
    family = (
        f"{search.family} That makes {counted(search.tried, 'design')}, each sized for a power of "
        f"{100 * search.target_power:.4g}%. The limit on size was {search.max_size:,} people. "
        f"The follow-up after the last enrolment is {fixed(search.follow_up_months, 1)} months."
    )
    fresh = [f"“{proposal.name}”" for proposal in proposals if proposal.checked_afresh]
    trust = (
        f"The figures of {listed(fresh)} are from fresh random numbers, which played no part in "
        "the choice."
    )
    if len(fresh) < len(proposals):
        trust += " The other figures were used in choosing, and may be a little flattering."
    trust += " ± is the Monte Carlo standard error, in percentage points."
    return [family, trust]


def notes(proposals: Sequence[Proposal], search: ProposalSearch) -> list[str]:
    """Give the search's notes and then the proposals' own. One that several share comes once."""
    names_by_note = defaultdict(list)
    for proposal in proposals:
        for note in proposal.notes:
            names_by_note[note.detail].append(f"“{proposal.name}”")
    texts = [note.detail for note in search.notes]
    for detail, noted in names_by_note.items():
        is_of_all = len(noted) == len(proposals)
        texts.append(detail if is_of_all else f"{listed(noted)}: {detail}")
    return texts
