"""The sections on the designs' operating characteristics under one scenario.

Each list of results, curves or searches is in the order of the designs in the request.
"""

from collections.abc import Iterator, Mapping, Sequence

from app.common.wording import ABSENT, fixed, percent
from app.features.simulations import wording
from app.features.simulations.pages import plots
from app.features.simulations.pages.columns import split_into_tables
from app.formats.documents.design_settings import stage_list
from app.formats.documents.document import Block, Heading, Paragraph, Plot, Table
from app.stats.design.design import Design
from app.stats.simulation.schemas import PowerCurve, SampleSizeResult, SimulationResult

_ERROR_KEY = "± is the Monte Carlo standard error, in percentage points for a percentage."


def appendix_section(result: SimulationResult, design: Design) -> Iterator[Block]:
    """Set a design beside a conventional one, and beside other ways of allocating."""
    appendix = result.appendix
    if appendix is None:
        return
    caption = f"{wording.conventional_meaning(appendix, design)} {_ERROR_KEY}"
    if appendix.readouts:
        caption += " In both designs, some people who are left out still count by their readouts."
    if result.site_imbalance:
        caption += (
            " A site is off target by the number of people that an arm has there above or below "
            "its intended share."
        )
    yield Heading(f"Beside conventional allocation: {result.design}", 3)
    yield Table(
        ["Design", result.design, wording.conventional_name(appendix, design)],
        _table_rows(wording.appendix_rows(result, appendix, design)),
        caption,
    )
    if appendix.compared:
        headings, *rows = wording.compared_rows(result, appendix, design)
        yield Heading(f"Ways of allocating the same trial: {result.design}", 3)
        yield Table(
            headings,
            rows,
            "An allocation ratio lists the control first. The most precise fixed ratio is worked "
            "out from the scenario, and has no row of its own if it is 1:1 or the design's own.",
        )


def readouts_section(result: SimulationResult, design: Design) -> Iterator[Block]:
    """Show what a design's readouts add: at the close of each stage, and at the end."""
    appendix = result.appendix
    if appendix is None or appendix.readouts is None:
        return
    gains = appendix.readouts
    yield Heading(f"What the early readouts add: {result.design}", 3)
    if gains.stages:
        yield Table(
            ["At the close of", *wording.READOUT_HEADINGS],
            _table_rows(wording.readout_rows(gains)),
            "The last column is the number of extra outcomes that would narrow the interval as "
            "much as the readouts do, on average. The table starts once there are ten outcomes for "
            "each arm.",
        )
    yield Table(
        ["The final analysis", *wording.WITH_AND_WITHOUT],
        _table_rows(wording.without_readouts_rows(result, appendix.planned, gains, design)),
        "The gain rests on the scenario's correlations, and is less if the real ones are lower. "
        f"{_ERROR_KEY}",
    )


def comparison_section(
    results: list[SimulationResult], designs: Mapping[str, Design]
) -> Iterator[Block]:
    """Set the designs side by side, with all their figures and any warnings."""
    if results[0].appendix:
        yield Heading("Operating characteristics in full", 3)
    else:
        yield Heading("Operating characteristics", 3)
    for side_by_side in split_into_tables(results):
        yield _comparison_table(side_by_side, designs)
    for result in results:
        for note in result.notes:
            yield Paragraph(f"{result.design}: {note.detail}", "warning")
        for sentence in wording.no_arm_is_added(designs[result.design]):
            yield Paragraph(f"{result.design}: {sentence}")
    if len(results) > 1:
        yield Plot(
            plots.comparison_plot(results, designs),
            "The lines are 95% Monte Carlo intervals. The axes do not start at 0.",
        )


def early_stopping_section(
    results: list[SimulationResult], designs: Mapping[str, Design]
) -> Iterator[Block]:
    for result in results:
        if result.stopping and result.stopping.stages:
            expected_size = wording.with_error(wording.amount(result.stopping.expected_size))
            if designs[result.design].outcome.kind.is_followed:
                late_stop = "saves no participants, but ends the follow-up"
            else:
                late_stop = "saves no participants, and the trial still waits for its outcomes"
            yield Heading(f"Early stopping: {result.design}", 3)
            yield Table(
                ["Look", *wording.STOP_HEADINGS.values()],
                _table_rows(wording.stopping_rows(result.stopping)),
                "The share of trials that stop as each stage closes. A stop after the last "
                f"enrolling stage {late_stop}. The expected size is {expected_size} of "
                f"{result.size:,}.",
            )


def power_section(
    curves: list[PowerCurve], searches: list[SampleSizeResult], designs: Mapping[str, Design]
) -> Iterator[Block]:
    if not curves and not searches:
        return
    yield Heading("Power", 3)
    captions = []
    if curves:
        captions.append(
            "Power at the planned size for other true effects, which change equally in all strata."
        )
    if searches:
        yield sizes_table(searches, designs)
        captions.append("Power at each size that the search tried; the dashed line is the target.")
    yield Plot(plots.power_plot(curves, searches, designs), " ".join(captions))


def allocation_section(result: SimulationResult, design_number: int) -> Iterator[Block]:
    """Plot how a design's probabilities move, stage by stage.

    `design_number` is the design's place in the request, which gives it its colour.
    """
    whose = "each arm" if result.allocation[0].arms else "treatment"
    caption = f"The mean probability of {whose}, and the range that holds 90% of trials"
    caption += ", if no trial stopped early." if result.stopping else "."
    if len(result.allocation) > plots.MOST_STRATA_SHOWN:
        caption += f" Only the largest of {len(result.allocation)} strata are shown."
    if plots.titles_omit_factors(result):
        factors = " / ".join(result.allocation[0].covariates)
        caption += f" The panels give the levels of {factors}."
    yield Heading(f"Allocation by stage: {result.design}", 3)
    yield Plot(plots.allocation_plot(result, design_number), caption)


def _comparison_table(results: Sequence[SimulationResult], designs: Mapping[str, Design]) -> Table:
    fallbacks = wording.fallback_rows(results)
    figures = wording.figure_rows(results, designs, for_protocol=True) | fallbacks
    caption = " ".join([*wording.how_powers_differ(results, designs), _ERROR_KEY])
    if fallbacks:
        rows = "row gives" if len(fallbacks) == 1 else f"{len(fallbacks)} rows give"
        caption += f" The last {rows} the share of trials in which that happened at least once."
    headings = ["Design", *(result.design for result in results)]
    return Table(headings, _table_rows(figures), caption, even=len(results) > 1)


def sizes_table(searches: list[SampleSizeResult], designs: Mapping[str, Design]) -> Table:
    """Make the table of the sample size that each design needs for the target power."""
    has_months = any(search.duration_months for search in searches)
    has_events = any(search.planned_events for search in searches)
    headings = ["Design", "Participants"]
    caption = (
        f"The smallest trial with a power of {percent(searches[0].target_power)}. Its stages keep "
        "their proportions. The power reached is from a fresh simulation at that size, so it may "
        "be a little above or below the target."
    )
    if has_events:
        headings.append("Planned events")
        caption += " The planned events keep their proportion to the participants."
    headings.append("Power reached")
    if has_months:
        can_end_early = any(wording.can_end_early(design) for design in designs.values())
        headings.append("Months, at most" if can_end_early else "Months")
        caption += " Recruitment keeps its rate, so each stage takes longer or shorter."
    headings.append("Stages")
    rows = []
    for search in searches:
        row = [search.design, wording.with_error(wording.size_found(search))]
        if has_events:
            row.append(fixed(search.planned_events))
        row.append(wording.with_error(wording.rate(search.power)))
        if has_months:
            row.append(wording.months(search.duration_months))
        row.append(stage_list(search.stages) if search.stages else ABSENT)
        rows.append(row)
    return Table(headings, rows, caption, words=(0, len(headings) - 1))


def _table_rows(figures: Mapping[str, list[wording.ValueAndError]]) -> list[list[str]]:
    rows = []
    for label, cells in figures.items():
        shown = [wording.with_error(cell) for cell in cells]
        rows.append([label, *shown])
    return rows
