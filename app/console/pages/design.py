"""The page that shows a trial's design in force, and its amendments."""

from app.common.limits import MAX_AMENDMENTS
from app.common.paging import Paging
from app.common.permissions import Permission
from app.common.wording import STAGE_CLOSINGS, counted
from app.console.blocks import Block, text_table, warnings
from app.console.page import TRIAL_PATH, ConsolePage, Reply
from app.console.visits import visit_title, when_due
from app.console.wording import format_value
from app.features.amendments.service import list_amendments
from app.features.trials.schemas import Trial
from app.formats.documents.design_settings import design_settings
from app.formats.documents.document import Facts, Heading
from app.formats.trial_files.covariates import levels_of
from app.stats.design.design import Design
from app.stats.results.advice import in_words
from app.trial.protocol import Protocol


class DesignPage(ConsolePage):
    path = TRIAL_PATH + "design"
    title = "Design"
    permission = Permission.READ_TRIAL
    hint = "The protocol in force, and its amendments."

    def show(self) -> Reply:
        trial = self.request.trial
        blocks: list[Block] = []
        if self.request.caller.may(Permission.DIRECT):
            blocks += warnings(in_words(note) for note in trial.advice)
        blocks += permanent_settings_section(trial)
        blocks += settings_sections(trial)
        blocks += self._amendments_section()
        hashes = [("Commitment", trial.commitment), ("Latest entry's hash", trial.audit.head)]
        blocks += [Heading("Hashes to file elsewhere"), Facts(hashes, monospace=True)]
        return self.screen(blocks)

    def _amendments_section(self) -> list[Block]:
        request = self.request
        amendments = list_amendments(request.trial_context, Paging(limit=MAX_AMENDMENTS)).items
        if not amendments:
            return []
        rows = []
        for amendment in amendments:
            made_at = request.format_time(amendment.made_at)
            rows.append([amendment.id, made_at, amendment.summary, amendment.reason])
        return [Heading("Amendments"), text_table(["Id", "When", "What changed", "Reason"], rows)]


def permanent_settings_section(trial: Trial | Protocol) -> list[Block]:
    """List the settings that are easily got wrong, and that no amendment can put right."""
    blinded = "No: coordinators and monitors see each participant's arm"
    if trial.blinded:
        blinded = "Yes: arms are hidden from coordinators and monitors"
    rows = [
        ("Trial's id", trial.id),
        ("Kind", "Practice" if trial.practice else "Real"),
        ("Blinded", blinded),
        ("Kits", "Yes" if trial.kits else "No"),
    ]
    return [Heading("These can never be changed"), Facts(rows)]


def settings_sections(trial: Trial | Protocol) -> list[Block]:
    """List the other settings of a trial, or of one that is about to be created."""
    conduct_rows = [
        ("Arms", "\n".join(trial.design.labels)),
        ("Sites", "\n".join(trial.sites) or "None named"),
        ("Format of ids", trial.id_format or "Any"),
        ("Eligibility", "\n".join(trial.eligibility.values()) or "No questions"),
        ("A stage closes", STAGE_CLOSINGS[trial.stage_close]),
    ]
    design_rows = list(design_settings(trial.design).items())
    for name, levels in levels_of(trial.design).items():
        design_rows.append((f"Levels of {name}", ", ".join(levels)))
    blocks: list[Block] = [
        Heading("At the sites"),
        Facts(conduct_rows),
        Heading("Statistical design"),
        Facts(design_rows),
    ]
    if visit_rows := [visit_row(trial.design, name) for name in trial.design.named_outcomes]:
        blocks += [Heading("What is measured besides"), Facts(visit_rows)]
    return blocks


def visit_row(design: Design, name: str) -> tuple[str, str]:
    """Give all the settings of a readout or a secondary outcome, one a line."""
    outcome = design.outcome_named(name)
    kind = outcome.kind
    lines = [kind.words.type_label + (f", in {outcome.unit}" if outcome.unit else "")]
    if outcome.levels:
        lines.append(f"Levels, low to high: {'; '.join(outcome.levels)}")
    if outcome.min is not None:
        lines.append(f"At least {format_value(outcome.min)}")
    if outcome.max is not None:
        lines.append(f"At most {format_value(outcome.max)}")
    if name in design.secondary:
        lines.append(f"{outcome.better.capitalize()} is better")
        lines.append(f"Compared by the {kind.measure.words}")
    if outcome.horizon_days:
        lines.append(f"Horizon: day {outcome.horizon_days:,}")
    if due := when_due(design, name):
        lines.append(due.removesuffix("."))
    if outcome.counts_after_days:
        lines.append(f"Counted from day {outcome.counts_after_days:,}")
    if outcome.contact_every_days:
        lines.append(f"Contact at least every {counted(outcome.contact_every_days, 'day')}")
    if outcome.value_if_missing is not None:
        lines.append(f"If it is missing: {kind.value_in_words(outcome.value_if_missing)}")
    lines.append(f"In files and the API: {name}")
    return visit_title(design, name), "\n".join(lines)
