"""The supplement's own sections: late outcomes, the re-randomization test and assumed delays."""

from collections.abc import Iterator

from app.common.wording import counted, digits_to_tell_apart, fixed, significant
from app.features.reports.pages import cells
from app.features.reports.pages.effects import direction_sentence, effect_table
from app.features.reports.pages.labels import arm_labels
from app.features.reports.pages.risk_ratios import risk_ratio_blocks
from app.features.reports.pages.secondary import secondary_section
from app.features.reports.supplement import Result, Supplement
from app.formats.documents.design_settings import unseen_delay_setting
from app.formats.documents.document import Block, Facts, Heading, Paragraph, Table
from app.stats.design.design import Design
from app.stats.rerandomization.run import Rerandomization


def late_section(design: Design, report: Supplement) -> Iterator[Block]:
    yield Heading("Late follow-up" if design.outcome.kind.is_followed else "Late outcomes")
    yield _late_counts_table(design, report)
    yield _results_table(design, report.locked, report.with_late)
    yield from risk_ratio_blocks(design, report.locked.risk_ratios, name="locked risk ratio")
    if report.with_late:
        yield from risk_ratio_blocks(
            design, report.with_late.risk_ratios, name="risk ratio with the late outcomes"
        )


def late_secondary_sections(design: Design, report: Supplement) -> Iterator[Block]:
    basis = (
        "Only outcomes with a late value are shown, each with all its values. The end-of-trial "
        "report has the locked results."
    )
    yield from secondary_section(design, report.secondary, safety=False, basis=basis)
    yield from secondary_section(design, report.secondary, safety=True, basis=basis)


def _late_counts_table(design: Design, report: Supplement) -> Table:
    kind = design.outcome.kind
    headings = ["Arm", "Participants", "In time", "Late", "Still missing"]
    if kind.has_mean:
        headings.append(f"Crude {cells.mean_name(design)} of the late")
    rows = []
    for name, label in zip(design.arms, arm_labels(design), strict=True):
        arm = report.arms[name]
        row = [label, fixed(arm.participants), fixed(arm.in_time), fixed(arm.late)]
        row.append(fixed(arm.missing))
        if kind.has_mean:
            row.append(cells.mean_or_risk(design, arm.late_mean, report.locked.effects[0]))
        rows.append(row)

    caption = "An outcome is late if it came after the last stage had closed, or after completion."
    if kind.is_followed:
        caption = (
            "A participant is late if their last report came after the last stage had closed, or "
            "after completion. Their earlier reports are in the locked result."
        )
    return Table(headings, rows, caption)


def _results_table(design: Design, locked: Result, with_late: Result | None) -> Table:
    results = {"The locked result": locked}
    caption = direction_sentence(design)
    if with_late:
        results["With the late too"] = with_late
        if design.analysis.stopping and any(effect.limits for effect in locked.effects):
            caption += " Only the locked result allows for the looks at the data."
    analyses = {}
    for name, result in results.items():
        if design.outcome.kind.is_followed:
            basis = f"{result.observed:,} followed"
        elif design.outcome.if_missing is not None:
            basis = f"{counted(result.observed, 'outcome')}, known or given"
        else:
            basis = f"{counted(result.observed, 'outcome')} known"
        analyses[f"{name} ({basis})"] = result.effects
    allowing_for_looks = [0] if design.analysis.stopping else []
    return effect_table(
        design, analyses, caption, in_bold=[0], allowing_for_looks=allowing_for_looks
    )


def rerandomization_section(design: Design, test: Rerandomization | None) -> Iterator[Block]:
    yield Heading("Re-randomization test")
    if test is None:
        yield Paragraph("It has not been run. A statistician can ask for it.")
        return
    yield Paragraph(
        "The trial's own allocation rule is run again many times on the locked data, to see how "
        f"often chance gives as extreme a result. The null hypothesis: {test.null_hypothesis}"
    )
    if test.p_value is not None:
        digits = digits_to_tell_apart(test.p_value, design.analysis.alpha, 2)
        yield Facts(
            [
                ("p-value, two-sided", significant(test.p_value, digits)),
                ("Its Monte Carlo SE", significant(test.monte_carlo_se, 2)),
                ("Replicates as extreme", f"{test.as_extreme:,} of {test.replicates:,}"),
                ("The trial's z", f"{fixed(test.z, 2)}, at stage {test.stage}"),
                ("Seed, from the commitment", str(test.seed)),
            ]
        )
    for note in test.notes:
        yield Paragraph(note.detail, "warning")


def unseen_delays_section(design: Design) -> Iterator[Block]:
    """Give the one setting of the design that the end-of-trial report leaves out."""
    if setting := unseen_delay_setting(design):
        yield Heading("What the interim analyses assumed")
        yield Paragraph(
            "An interim analysis cannot see delays that are longer than the trial has run, so it "
            "plans the allocation with the assumption below. The end-of-trial report has the "
            "design's other settings."
        )
        yield Facts(list(setting.items()))
