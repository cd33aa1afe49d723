"""The sections on arms that were open at different times, or are due to be dropped."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

from app.common.wording import ABSENT, fixed, listed
from app.features.reports.pages import cells
from app.features.reports.pages.arms import arms_table
from app.features.reports.pages.labels import arm_labels
from app.features.reports.pages.levels import level_blocks
from app.features.reports.pages.survival import curve_blocks
from app.formats.documents.arm_changes import arms_to_drop_sentence, leaves_out_some_controls
from app.formats.documents.document import Block, Heading, Paragraph, Table
from app.stats.design.design import Design
from app.stats.results.schemas import Interim, Report
from app.trial.report.schemas import ArmPeriod

ArmPeriods = Mapping[str, ArmPeriod]


def arms_to_drop_warning(design: Design, arms: Sequence[str]) -> Iterator[Block]:
    if arms:
        them = "them" if len(arms) > 1 else "it"
        yield Paragraph(
            f"{arms_to_drop_sentence(design, arms)} The service goes on assigning {them} until a "
            "statistician confirms that by an amendment.",
            "warning",
        )


def periods_section(design: Design, periods: ArmPeriods) -> Iterator[Block]:
    if not periods:
        return
    rows = []
    for name, label in zip(design.arms, arm_labels(design), strict=True):
        period = periods[name]
        when = ["None", ABSENT, ABSENT]
        if period.first_day and period.last_day:
            stages = cells.stages_phrase(period.stages).capitalize()
            when = [stages, cells.day(period.first_day), cells.day(period.last_day)]
        controls = "" if name == design.arms[0] else fixed(period.controls)
        rows.append([label, *when, fixed(period.participants), controls])

    caption = (
        "The dates are those of the trial's first and last enrolments while the arm was open. A "
        "stage that enrolled nobody is left out."
    )
    if leaves_out_some_controls(design):
        caption += " Each arm is compared only with the controls who were randomized beside it."
    headings = ["Arm", "Open in", "From", "To", "Participants", "Controls beside it"]
    yield Heading("When each arm was open")
    yield Table(headings, rows, caption, words=(0, 1))


def have_own_controls(periods: ArmPeriods | None) -> bool:
    """Say whether some arm is compared with only a part of the controls."""
    return any(period.control_outcomes for period in (periods or {}).values())


def outcomes_by_period(
    design: Design, result: Report | Interim, periods: ArmPeriods
) -> Iterator[Block]:
    """Show the arms' outcomes, each beside those of the controls of its own stages.

    Outcomes can change over time, so the controls of all the stages would mislead.
    """
    control = design.arms[0]
    labels = dict(zip(design.arms, arm_labels(design), strict=True))
    arms_by_stages = defaultdict(list)
    for name in design.arms[1:]:
        if periods[name].stages:
            arms_by_stages[tuple(periods[name].stages)].append(name)

    for stages, arms in arms_by_stages.items():
        of_these_arms = design.changed(
            arms=[control, *arms], arm_labels=labels, dropped_after={}, added_after={}
        ).scoring_any_measure()
        controls = periods[arms[0]].control_outcomes or result.arms[control]
        beside_controls = result.model_copy(update={"arms": result.arms | {control: controls}})
        names = listed([labels[name] for name in arms])
        yield Heading(f"{names}, beside the controls of {cells.stages_phrase(stages)}", 3)
        yield arms_table(of_these_arms, beside_controls)
        yield from level_blocks(of_these_arms, beside_controls)
        yield from curve_blocks(of_these_arms, beside_controls)
