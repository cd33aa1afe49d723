"""The sections on the proposed designs, all but their plot."""

from collections.abc import Iterator, Sequence

from app.features.simulations import proposal_wording as words
from app.features.simulations.wording import no_arm_is_added, with_error
from app.formats.documents.document import Block, Facts, Heading, Paragraph, Table
from app.stats.simulation.proposal_schemas import Proposal, ProposalSearch

PLOT_CAPTION = (
    "Each bar is what a design needs on average: the upper one if the treatment works as assumed, "
    "and the lower one if it does not. Shorter is better. The frame is the most that the design "
    "could need, so budget for that. A look is an interim analysis that can stop the trial early."
)


def proposals_table(proposals: Sequence[Proposal]) -> Table:
    rows = []
    for proposal in proposals:
        cells = words.size_cells(proposal) + words.error_rate_cells(proposal)
        rows.append([proposal.name, *map(with_error, cells)])
    headings = ["Design", *words.SIZE_HEADINGS, *words.ERROR_RATE_HEADINGS]
    caption = f"The recommended design is in bold. {words.what_the_figures_mean(proposals)}"
    return Table(headings, rows, caption, strong=[0])


def descriptions_section(proposals: Sequence[Proposal]) -> Iterator[Block]:
    descriptions = [proposal.description for proposal in proposals]
    yield Heading("What each design does")
    yield Facts(list(zip(words.names(proposals), descriptions, strict=True)))


def search_section(proposals: Sequence[Proposal], search: ProposalSearch) -> Iterator[Block]:
    yield Heading("How they were found")
    yield from map(Paragraph, words.how_they_were_found(proposals, search))
    yield from map(Paragraph, no_arm_is_added(proposals[0].design))


def note_paragraphs(proposals: Sequence[Proposal], search: ProposalSearch) -> list[Block]:
    return [Paragraph(note, "warning") for note in words.notes(proposals, search)]
