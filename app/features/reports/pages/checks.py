"""The section on the checks of what the method assumes: drift, delay and missing outcomes."""

from collections.abc import Iterator, Mapping

from app.common.wording import fixed, significant
from app.features.reports.pages import cells
from app.features.reports.pages.effects import effect_table
from app.features.reports.pages.labels import arm_labels
from app.formats.documents.arm_changes import leaves_out_some_controls
from app.formats.documents.document import Block, Heading, Paragraph, Table
from app.formats.documents.effect_wording import EffectWording
from app.stats.design.design import Design
from app.stats.results.check_schemas import (
    CheckResult,
    CrudeMeans,
    DelayCheck,
    DriftCheck,
    MissingCheck,
)
from app.stats.results.schemas import EffectEstimate, Interim, Report


def checks_section(design: Design, result: Report | Interim) -> Iterator[Block]:
    checks = result.checks
    if not any(check for _name, check in checks):
        return
    effect = result.effects[0]
    yield Heading("Checks on what the method assumes")
    if checks.proportional_hazards:
        yield from _verdict_blocks("Proportional hazards", checks.proportional_hazards)
    if checks.drift:
        yield from _drift_blocks(design, checks.drift, effect)
    if checks.outcome_depends_on_delay:
        yield from _delay_blocks(design, checks.outcome_depends_on_delay, effect)
    if checks.missing_outcomes:
        yield from _missing_blocks(design, checks.missing_outcomes)


def _drift_blocks(design: Design, check: DriftCheck, effect: EffectEstimate) -> Iterator[Block]:
    yield from _verdict_blocks("Drift over the stages", check)
    analyses = {}
    planned_positions = []
    for position, estimate in enumerate(check.estimates):
        name = estimate.estimator.replace("_", "-").capitalize()
        if estimate.planned:
            name += " (planned)"
            planned_positions.append(position)
        analyses[name] = [estimate.effect]
    if effect.estimate is not None and len(analyses) > 1:
        caption = "Neither allows for looks at the data."
        yield effect_table(design, analyses, caption, in_bold=planned_positions)
    if check.tripped and check.by_stage:
        by_stage = {means.stage: means for means in check.by_stage}
        yield _means_table(
            design, by_stage, effect, heading="Stage of enrolment", pooled_over="delays"
        )


def _delay_blocks(design: Design, check: DelayCheck, effect: EffectEstimate) -> Iterator[Block]:
    yield from _verdict_blocks("Outcomes that depend on their delay", check)
    if check.tripped and check.by_delay:
        by_delay = {means.delay: means for means in check.by_delay}
        yield _means_table(
            design, by_delay, effect, heading="Delay in stages", pooled_over="stages"
        )


def _missing_blocks(design: Design, check: MissingCheck) -> Iterator[Block]:
    yield from _verdict_blocks("Missing outcomes", check)
    tipping_points = [check.arms[name] for name in design.arms]
    if all(point.shift is None for point in tipping_points):
        return
    wording = EffectWording.of(design)
    shift_heading = "Shift that overturns the result"
    if design.measure.in_risks:
        shift_heading += f", {wording.unit}"
    rows = [
        [label, fixed(point.missing), wording.cell(point.shift), significant(point.shift_in_sds, 2)]
        for label, point in zip(arm_labels(design), tipping_points, strict=True)
    ]
    expected = "what any readouts predict" if design.readouts else "that of the known outcomes"
    caption = (
        f"How far the {cells.mean_name(design)} of an arm's missing outcomes must be from "
        f"{expected} to overturn the result, with no shift on any other arm. A dash means that no "
        "shift is enough."
    )
    if len(design.arms) > 2:
        caption += " The control's shift is the smallest that overturns any of the comparisons."
    if leaves_out_some_controls(design):
        caption += (
            " Each arm has controls of its own, so the control's “Without an outcome” is that of "
            "this one comparison."
        )
    yield Table(["Arm", "Without an outcome", shift_heading, "In SDs"], rows, caption)


def _means_table(
    design: Design,
    means_by_number: Mapping[int, CrudeMeans],
    effect: EffectEstimate,
    *,
    heading: str,
    pooled_over: str,
) -> Table:
    """Make a table of each arm's crude mean, with a row for each stage or for each delay."""
    mean_name = cells.mean_name(design)
    one_column_an_arm = len(design.arms) > cells.MOST_ARMS_SIDE_BY_SIDE
    headings = [heading]
    for label in arm_labels(design):
        if one_column_an_arm:
            headings.append(label)
        else:
            headings += [f"{label}\nOutcomes", f"{label}\nCrude {mean_name}"]
    rows = []
    for number, means in means_by_number.items():
        row = [str(number)]
        for arm in design.arms:
            count = fixed(means.arms[arm].observed)
            mean = cells.mean_or_risk(design, means.arms[arm].mean, effect)
            if one_column_an_arm:
                row.append(f"{mean}\nn = {count}")
            else:
                row += [count, mean]
        rows.append(row)
    caption = (
        f"These are crude {mean_name}s, over all strata and {pooled_over}. The test compares "
        f"within strata and {pooled_over}, so it can find a trend that the table hides."
    )
    return Table(headings, rows, caption)


def _verdict_blocks(title: str, check: CheckResult) -> Iterator[Block]:
    if check.tripped:
        yield Heading(f"{title}: warning", 3)
        yield Paragraph(check.finding, "warning")
    else:
        yield Heading(title, 3)
        yield Paragraph(check.finding)
