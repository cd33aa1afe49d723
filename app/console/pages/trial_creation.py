"""Creating a trial, from a form or from a file, and reading its design."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from app.common.errors import InvalidInput, Mistake
from app.common.limits import MAX_AMENDMENTS
from app.common.paging import Paging
from app.common.permissions import Permission
from app.common.wording import STAGE_CLOSINGS
from app.console import trial_form
from app.console.blocks import Action, Actions, Block, Screen, warnings, worded_table
from app.console.design_fields import one_site_each
from app.console.fields import Field, Values
from app.console.page import OF_A_TRIAL, ConsolePage, Reply
from app.console.task import FormTask, Result, Review, changes_nothing
from app.features.amendments.service import list_amendments
from app.features.trials import service
from app.features.trials.schemas import Trial
from app.formats.design_files import parse_document
from app.formats.documents.design_paragraphs import DesignProse
from app.formats.documents.design_settings import design_settings
from app.formats.documents.document import Facts, Heading, Paragraph
from app.formats.trial_files.covariates import levels_of
from app.stats.results.advice import in_words
from app.trial.protocol import Protocol


class CreateTrial(FormTask):
    path, title, permission = "new-trial", "Create a trial", Permission.DIRECT
    hint = "From a form. You see advice on the design first."
    intro = "This form has the usual choices. For any other, create the trial from a design file."

    def fields(self) -> Sequence[Field]:
        return [*trial_form.NAMING, *trial_form.DESIGN, *trial_form.RUNNING]

    def protocol(self, values: Values) -> Protocol:
        design = trial_form.design_in(values)
        return Protocol.checked(trial_form.settings_in(values) | {"design": design})

    def review(self, values: Values) -> Review:
        protocol = self.protocol(values)
        notes = service.advise(self.visit.context, protocol)
        if notes is None:
            address = self.visit.top(f"trials/{protocol.id}")
            way_on = Actions([Action("Open the trial", address, style="main")])
            return changes_nothing(
                f"The trial {protocol.id} exists, with just these settings.", way_on
            )
        advice = [*map(in_words, notes), *one_site_each(protocol.sites)]
        advice += trial_form.arms_in_doubt(protocol.design.arms)
        simulate = self.visit.top(f"{self.path}/simulate", of=self.visit.query("draft"))
        prose, kind = (
            DesignProse(protocol.design, past=False),
            "practice" if protocol.practice else "real",
        )
        blocks = [
            Heading("Advice"),
            *(warnings(advice) or [Paragraph("Lagwise has no advice against this design.")]),
            Actions([Action("Simulate this design first", simulate)]),
            Heading("In a protocol's words"),
            *map(Paragraph, (prose.randomization(), prose.analysis())),
            *settings_of(protocol),
            Paragraph("A trial cannot be deleted, and only an amendment can change its design."),
        ]
        return Review(blocks, f"Create the {kind} trial {protocol.id}")

    def perform(self, values: Values) -> Result:
        trial, is_new = service.create(self.visit.context, self.protocol(values))
        result = {"trial": trial.id, "commitment": trial.commitment}
        return result if is_new else self.unchanged(result)

    def finished(self, result: Result) -> Screen:
        address = self.visit.top(f"trials/{result['trial']}")
        blocks: list[Block] = [
            Paragraph(
                "File this commitment somewhere safe before anyone is enrolled. It proves later "
                "that the design and the random seed were not changed."
            ),
            Facts([("Commitment", result["commitment"])], monospace=True),
            Actions([Action("Open the trial", address, style="main")]),
        ]
        return Screen(f"The trial {result['trial']} is created", blocks)


class CreateTrialFromFile(CreateTrial):
    path, title, uploads = "new-trial-from-file", "Create a trial from a file", True
    hint = "From a design in JSON or YAML."
    intro = (
        "The file may hold a whole trial, or only its design. What you fill in here goes before it."
    )

    def fields(self) -> Sequence[Field]:
        more = [
            replace(x, optional=True, default="") for x in (*trial_form.NAMING, *trial_form.RUNNING)
        ]
        file = Field("file", "Design file", "file", "JSON or YAML.", stands_for=("design",))
        return [file, *more]

    def protocol(self, values: Values) -> Protocol:
        document: object
        document = read = document_in(self.draft.file, values["file"], "design")
        if isinstance(plan := read.get("designs"), dict) and len(plan) == 1:
            [document] = plan.values()
        whole = (
            document
            if isinstance(document, dict) and "design" in document
            else {"design": document}
        )
        return Protocol.checked(whole | trial_form.settings_in(values))


class DesignPage(ConsolePage):
    path, title, permission = OF_A_TRIAL + "design", "Design", Permission.READ_TRIAL
    hint = "The protocol in force, and its amendments."

    def show(self) -> Reply:
        visit, trial = self.visit, self.visit.trial
        advice = list(map(in_words, trial.advice)) if visit.caller.may(Permission.DIRECT) else []
        made = list_amendments(visit.at_trial, Paging(limit=MAX_AMENDMENTS)).items
        rows = [[x.id, visit.time(x.made_at), x.summary, x.reason] for x in made]
        amendments: list[Block] = [
            Heading("Amendments"),
            worded_table(["Id", "When", "What changed", "Reason"], rows),
        ]
        hashes = [("Commitment", trial.commitment), ("Latest entry's hash", trial.audit.head)]
        return self.screen(
            *warnings(advice),
            *settings_of(trial),
            *(amendments if rows else []),
            Heading("Hashes to file elsewhere"),
            Facts(hashes, monospace=True),
        )


def document_in(data: bytes | None, name: str, place: str) -> Values:
    try:
        document = parse_document(data or b"", Path(name))
    except InvalidInput as refusal:
        raise InvalidInput(Mistake((place,), x.detail) for x in refusal.mistakes) from refusal
    if not isinstance(document, dict):
        raise InvalidInput([Mistake((place,), "Give named fields, as the manual's examples do.")])
    return document


def settings_of(trial: Trial | Protocol) -> list[Block]:
    design = trial.design
    levels = levels_of(design)
    running = {
        "Arms": "\n".join(design.labels),
        "Kind": "Practice" if trial.practice else "Real",
        "Blinded": "Yes" if trial.blinded else "No",
        "Kits": "Yes" if trial.kits else "No",
        "Sites": "\n".join(trial.sites) or "None named",
        "Format of ids": trial.id_format or "Any",
        "Eligibility": "\n".join(trial.eligibility.values()) or "No questions",
        "A stage closes": STAGE_CLOSINGS[trial.stage_close],
    }
    named = {f"Levels of {name}": ", ".join(own) for name, own in levels.items()}
    return [
        Heading("At the sites"),
        Facts(list(running.items())),
        Heading("Statistical design"),
        Facts([*design_settings(design).items(), *named.items()]),
    ]
