"""The page that shows a trial's design in force, and its amendments."""

from app.common.limits import MAX_AMENDMENTS
from app.common.paging import Paging
from app.common.permissions import Permission
from app.common.wording import STAGE_CLOSINGS
from app.console.blocks import Block, text_table, warnings
from app.console.page import TRIAL_PATH, ConsolePage, Reply
from app.features.amendments.service import list_amendments
from app.features.trials.schemas import Trial
from app.formats.documents.design_settings import design_settings
from app.formats.documents.document import Facts, Heading
from app.formats.trial_files.covariates import levels_of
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


def settings_sections(trial: Trial | Protocol) -> list[Block]:
    """List the settings of a trial, or of one that is about to be created."""
    conduct_rows = [
        ("Arms", "\n".join(trial.design.labels)),
        ("Kind", "Practice" if trial.practice else "Real"),
        ("Blinded", "Yes" if trial.blinded else "No"),
        ("Kits", "Yes" if trial.kits else "No"),
        ("Sites", "\n".join(trial.sites) or "None named"),
        ("Format of ids", trial.id_format or "Any"),
        ("Eligibility", "\n".join(trial.eligibility.values()) or "No questions"),
        ("A stage closes", STAGE_CLOSINGS[trial.stage_close]),
    ]
    design_rows = list(design_settings(trial.design).items())
    for name, levels in levels_of(trial.design).items():
        design_rows.append((f"Levels of {name}", ", ".join(levels)))
    return [
        Heading("At the sites"),
        Facts(conduct_rows),
        Heading("Statistical design"),
        Facts(design_rows),
    ]
