"""The sections on the designs that were simulated: their paragraphs, and their settings."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from itertools import combinations

from app.features.simulations.pages.columns import split_into_tables
from app.formats.documents.design_paragraphs import DesignProse
from app.formats.documents.design_settings import design_settings
from app.formats.documents.document import Block, Heading, Paragraph, Table
from app.stats.design.design import Design

_BLOCK_SIZES_WITHHELD = (
    "The block sizes are withheld, since someone who knew them could foresee some assignments."
)


def design_paragraphs_sections(designs: Mapping[str, Design]) -> Iterator[Block]:
    """Describe each design's randomization and analysis, as a protocol would."""
    yield from _paragraphs_section("Randomization", lambda prose: [prose.randomization()], designs)
    yield from _paragraphs_section("Analysis", DesignProse.analysis_paragraphs, designs)


def _paragraphs_section(
    heading: str, write: Callable[[DesignProse], list[str]], designs: Mapping[str, Design]
) -> Iterator[Block]:
    """Show the paragraphs that `write` gives for each design, once for those that share them."""
    names_by_paragraphs = defaultdict(list)
    for name, design in designs.items():
        paragraphs = tuple(write(DesignProse(design, past=False)))
        names_by_paragraphs[paragraphs].append(name)
    yield Heading(heading)
    for paragraphs, names in names_by_paragraphs.items():
        if len(names_by_paragraphs) > 1:
            yield Heading(", ".join(names), 3)
        yield from map(Paragraph, paragraphs)


def design_settings_section(designs: Mapping[str, Design]) -> Iterator[Block]:
    yield Heading("Design settings")
    # A protocol goes to the sites, whose staff must not learn the block sizes.
    settings = _settings_by_design(
        {name: _without_block_sizes(design) for name, design in designs.items()}
    )
    for names in split_into_tables(list(designs)):
        columns = [settings[name] for name in names]
        # The design with the most settings gives the rows their order.
        fullest_first = sorted(columns, key=len, reverse=True)
        labels = dict.fromkeys(label for column in fullest_first for label in column)
        rows = []
        for label in labels:
            values = [column.get(label, "none") for column in columns]
            rows.append([label, *values])
        headings = ["Design", *names]
        has_blocks = any(designs[name].allocation.block_sizes for name in names)
        caption = _BLOCK_SIZES_WITHHELD if has_blocks else ""
        yield Table(headings, rows, caption, words=list(range(len(headings))), even=True)


def _without_block_sizes(design: Design) -> Design:
    return design.changed(allocation=design.allocation.model_copy(update={"block_sizes": None}))


def _settings_by_design(designs: Mapping[str, Design]) -> dict[str, dict[str, str]]:
    """Give the settings that a protocol states, or all if two designs would then look the same."""
    in_full = {name: design_settings(design) for name, design in designs.items()}
    brief = {name: design_settings(each, for_publication=True) for name, each in designs.items()}
    for one, other in combinations(designs, 2):
        if brief[one] == brief[other] and in_full[one] != in_full[other]:
            return in_full
    return brief
