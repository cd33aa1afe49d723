"""The section on what the method assumes."""

from collections.abc import Iterator, Mapping

from app.common.wording import fixed, significant
from app.features.reports.pages import cells
from app.features.reports.pages.effects import effect_table
from app.formats.documents.document import Block, Heading, Paragraph, Table
from app.stats.design.design import Design
from app.stats.results.check_schemas import CheckResult, CrudeMeans
from app.stats.results.schemas import EffectEstimate, Interim, Report


def checks_section(design: Design, result: Report | Interim) -> Iterator[Block]:
    checks, effect = result.checks, result.effects[0]
    drift, delay, missing = checks.drift, checks.outcome_depends_on_delay, checks.missing_outcomes
    yield Heading("Checks on what the method assumes")
    yield from _verdict("Drift over the stages", drift)
    estimates = {
        found.estimator.replace("_", "-").capitalize() + " (planned)" * found.planned: [
            found.effect
        ]
        for found in drift.estimates
    }
    if effect.estimate is not None and len(estimates) > 1:
        planned = [row for row, found in enumerate(drift.estimates) if found.planned]
        yield effect_table(design, estimates, "Neither allows for looks at the data.", planned)
    if drift.tripped:
        stages = {x.stage: x for x in drift.by_stage}
        yield _means_table(design, "Stage of enrolment", stages, "delays", effect)
    yield from _verdict("Outcomes that depend on their delay", delay)
    if delay.tripped:
        delays = {x.delay: x for x in delay.by_delay}
        yield _means_table(design, "Delay in stages", delays, "stages", effect)
    yield from _verdict("Missing outcomes", missing)
    points = [missing.arms[name] for name in design.arms]
    if any(point.shift is not None for point in points):
        yield Table(
            ["Arm", "Without an outcome", "Shift that overturns the result", "In SDs"],
            [
                [label, fixed(x.missing), significant(x.shift), significant(x.shift_in_sds, 2)]
                for label, x in zip(cells.arm_labels(design), points, strict=True)
            ],
            "How far their mean must be from the known ones', if only that arm's differ. A dash: "
            "no shift is enough.",
        )


def _means_table(
    design: Design, heading: str, means: Mapping[int, CrudeMeans], over: str, effect: EffectEstimate
) -> Table:
    name, headings = cells.mean_name(design), [heading]
    wide = len(design.arms) > cells.MOST_ARMS_SIDE_BY_SIDE
    for label in cells.arm_labels(design):
        headings += [label] if wide else [f"{label}\nOutcomes", f"{label}\nCrude {name}"]
    rows = []
    for at, found in means.items():
        row = [str(at)]
        for arm in design.arms:
            count, mean = fixed(found.arms[arm].observed), cells.mean(found.arms[arm].mean, effect)
            row += [f"{mean}\nn = {count}"] if wide else [count, mean]
        rows.append(row)
    caption = (
        f"These are crude {name}s, over all strata and {over}. The test compares within those, so "
        "it can find a trend that the table hides."
    )
    return Table(headings, rows, caption)


def _verdict(title: str, check: CheckResult) -> Iterator[Block]:
    yield Heading(f"{title}: warning" if check.tripped else title, 3)
    yield Paragraph(check.finding, "warning" if check.tripped else "plain")
