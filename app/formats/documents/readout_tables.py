"""What the reports' pages and the terminal show of early readouts."""

from collections.abc import Sequence

from app.common.wording import fixed, listed
from app.formats.documents.arm_changes import all_controls_caveat
from app.formats.documents.design_settings import visit_phrase
from app.formats.documents.document import Table
from app.formats.documents.outcome_tables import given_values_sentence, summary_in_words
from app.stats.design.design import Design
from app.stats.design.outcome import PRIMARY
from app.stats.design.readout import PEOPLE_TO_USE_A_READOUT
from app.stats.results.readout_schemas import ReadoutResults
from app.stats.results.schemas import Interim, Report

_CRUDE = (
    "These figures are crude, and each visit has different people, so a change between visits "
    "need not be anyone's own."
)


def readouts_finding(design: Design, readouts: ReadoutResults) -> str:
    """Say what the readouts added, and name any that were not used while others were."""
    unused = [
        f"“{design.outcome_label(visit.readout)}”"
        for visit in readouts.course
        if visit.readout and not visit.used
    ]
    if not unused or len(unused) == len(design.readouts):
        return readouts.finding
    return (
        f"{readouts.finding} Not used: {listed(unused)}. A readout is used once each arm has "
        f"{PEOPLE_TO_USE_A_READOUT} people with both it and the outcome, and only if it varies."
    )


def course_table(design: Design, result: Report | Interim, labels: Sequence[str]) -> Table | None:
    """Sum up each arm at each visit, with the outcome as the last."""
    if result.readouts is None:
        return None
    rows = []
    subheadings = []
    for visit in result.readouts.course:
        name = visit.readout or PRIMARY
        outcome = design.outcome_named(name)
        role = "readout" if visit.used else "readout, not used"
        subheadings.append(f"{visit_phrase(design, name)}: {role if name else 'the outcome'}")
        for arm_name, label in zip(design.arms, labels, strict=True):
            arm = visit.arms[arm_name]
            summary = summary_in_words(outcome, arm.as_group(arm.observed, arm.mean, arm.sd))
            rows.append([label, fixed(arm.observed), summary])

    caption = _CRUDE
    if any(design.outcome_named(name).levels for name in (PRIMARY, *design.readouts)):
        caption += " A median has its quartiles."
    caption += given_values_sentence(design, result) + all_controls_caveat(design)
    return Table(["Arm", "People", "Summary"], rows, caption, words=(0, 2), subheadings=subheadings)
