"""The section of methods for a paper: the design, and how the trial really ran."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from app.common.wording import counted, listed
from app.features.reports.pages import cells
from app.formats.documents.design_paragraphs import DesignProse
from app.formats.documents.document import Block, Heading, Paragraph
from app.formats.documents.final_tests import early_final_test_sentences
from app.stats.design.design import Design
from app.trial.amendment import Amendment, design_in_force
from app.trial.report.schemas import FinalReport


@dataclass(frozen=True)
class _ImportedTrialProse(DesignProse):
    """Describes a trial with imported participants.

    Lagwise knows how an arm was assigned only where it made the assignment, and claims no more.
    """

    imported: int
    assigned_here: int

    def randomization(self) -> str:
        control, *others = self.design.labels
        arms = listed([f"{control} (the control)", *others], "or")
        opening = (
            f"Participants were randomized to {arms}, in parallel groups. The planned size was "
            f"{counted(self.design.size, 'participant')}."
        )
        if not self.assigned_here:
            return (
                f"{opening} Every participant was randomized by another system, and their records "
                "were imported into Lagwise, which made none of the assignments. Lagwise has no "
                "record of how they were generated or concealed, so the authors must add that."
            )
        who_assigned = (
            f"Another system randomized the first {counted(self.imported, 'participant')}, whose "
            "records were then imported into Lagwise. Lagwise has no record of how those "
            "assignments were generated or concealed, so the authors must add that. As a central "
            f"web service, it assigned the other {self.assigned_here:,}, only on receipt of the "
            "participant's details and with a random number from a secret seed. The design's "
            "allocation, which follows, is known to have held only for those."
        )
        return " ".join([opening, who_assigned, *self._adaptation(), self._rule()])


def methods_section(first_design: Design, report: FinalReport) -> Iterator[Block]:
    """Write a paragraph on the randomization, and then those on the analysis.

    `first_design` is the design before any amendment.
    """
    imported = imported_count(report)
    assigned_here = report.enrolled - imported
    prose = DesignProse(first_design, past=True)
    if imported:
        prose = _ImportedTrialProse(
            first_design, past=True, imported=imported, assigned_here=assigned_here
        )
    randomization = [prose.randomization()]
    if report.trial.blinded:
        since = "From the import on, the" if imported else "The"
        randomization.append(
            f"{since} service hid each participant's arm from coordinators and monitors."
        )
    randomization += _amendment_sentences(first_design, report)
    randomization += _enrolment_sentences(report)
    yield Heading("Methods, for a paper")
    yield Paragraph(" ".join(randomization))
    if first_design.outcome.kind.is_measured or first_design.secondary:
        primary, *others = prose.analysis_paragraphs()
        last_design = design_in_force(first_design, report.amendments)
        sentences = [primary, *_look_sentences(report)]
        sentences += early_final_test_sentences(last_design, report)
        sentences += _per_protocol(report)
        yield Paragraph(" ".join(sentences))
        yield from map(Paragraph, others)
    if any(amendment.add_secondary for amendment in report.amendments):
        yield Paragraph(prose.secondary_analysis("Each outcome that an amendment added"))


def _per_protocol(report: FinalReport) -> Iterator[str]:
    if report.per_protocol:
        excluded = counted(sum(report.per_protocol.excluded.values()), "participant")
        yield (
            f"A per-protocol analysis repeated the primary one without the {excluded} whom a "
            "recorded deviation excluded, and with no allowance for interim looks."
        )


def imported_count(report: FinalReport) -> int:
    return sum(flow.imported for flow in report.flow.values())


def _amendment_sentences(first_design: Design, report: FinalReport) -> Iterator[str]:
    amendments = report.amendments
    if not amendments:
        return
    is_measured = first_design.outcome.kind.is_measured
    how_many = counted(len(amendments), "amendment")
    yield f"That is the design as first planned; the protocol had {how_many}."
    for amendment in amendments:
        yield amendment.summary
    yield from _drop_sentences(first_design, amendments)
    if any(amendment.add_arm for amendment in amendments):
        yield from _addition_sentences(first_design)
    if is_measured and any(amendment.risks_the_error_rate for amendment in amendments):
        amended = "it was amended"
        if any(amendment.by_plan for amendment in amendments):
            amended = "a change that the plan did not dictate"
        yield (
            f"Results by arm had been seen before {amended}, and the analysis makes no "
            "allowance for that."
        )


def _drop_sentences(first_design: Design, amendments: Sequence[Amendment]) -> Iterator[str]:
    drops = [amendment for amendment in amendments if amendment.dropped]
    if not drops:
        return
    places = "After an arm was dropped, the other arms shared its places"
    if all(drop.by_plan for drop in drops):
        places = "A dropped arm's places were saved"
    elif any(drop.by_plan for drop in drops):
        places = (
            "An arm dropped by plan was not replaced, so the trial became smaller. After any other "
            "drop, the remaining arms shared the dropped arm's places"
        )
    if first_design.allocation.assignment == "blocks":
        places += ", and that arm was taken out of each block"
    yield f"{places}."

    if first_design.is_scored:
        yield (
            "A dropped arm's participants were still followed, and are compared only with the "
            "controls who were enrolled while it was open."
        )
    elif first_design.outcome.kind.is_measured:
        yield (
            "A dropped arm's participants were still followed, and their comparison also uses "
            "the controls who were enrolled later, adjusted for the stage of enrolment."
        )


def _addition_sentences(first_design: Design) -> Iterator[str]:
    if first_design.allocation.assignment != "coin":
        yield "The assignment rule began its balancing afresh when an arm joined."
    if first_design.outcome.kind.is_measured:
        yield "An added arm is compared only with the controls who were enrolled while it was open."


def _enrolment_sentences(report: FinalReport) -> Iterator[str]:
    if not report.recruitment or not report.recruitment.by_day:
        return
    who = f"{counted(report.enrolled, 'participant was', 'participants were')} randomized"
    sites_that_enrolled = [
        counts.site for counts in report.sites if counts.site and any(counts.arms.values())
    ]
    if sites_that_enrolled:
        who += f" at {counted(len(sites_that_enrolled), 'site')}"
    duplicates = sum(flow.duplicates for flow in report.flow.values())
    if duplicates:
        who += f", {duplicates:,} of them twice"
    days = report.recruitment.by_day
    # Someone who was imported with no date is dated by the import, which created the trial.
    if _may_be_undated(report):
        yield f"In all, {who}."
    else:
        yield f"From {cells.day(days[0].day)} to {cells.day(days[-1].day)}, {who}."


def _may_be_undated(report: FinalReport) -> bool:
    """Say whether anyone who was imported is dated on or after the day of the import."""
    days = report.recruitment.by_day if report.recruitment else []
    import_day = report.trial.created_at.date()
    enrolled_earlier = max((count.enrolled for count in days if count.day < import_day), default=0)
    return enrolled_earlier < imported_count(report)


def _look_sentences(report: FinalReport) -> Iterator[str]:
    stopping = report.stopping
    if stopping is None:
        return
    closed_elsewhere = {stage.stage for stage in report.allocation if stage.imported}
    for interim in report.interims:
        if interim.trigger == "import":
            closed_elsewhere.add(interim.stage)
    stages = [look.stage for look in stopping.looks if look.stage in closed_elsewhere]
    if stages:
        yield (
            f"For {cells.stages_phrase(stages)}, Lagwise worked those tests out afterwards from "
            "the imported records, and has no record of which were made at the time."
        )
    if stopping.ending == "carried_on":
        first_crossed = next(look.stage for look in stopping.looks if look.crossed)
        yield (
            f"A boundary was crossed at stage {first_crossed} and the trial went on, so the "
            "report gives a repeated confidence interval and p-value."
        )
