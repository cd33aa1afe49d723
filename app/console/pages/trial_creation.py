"""Creating a trial, from a form or from a design file."""

from collections.abc import Sequence
from pathlib import Path
from typing import Self

from app.common.errors import InvalidInput, Mistake
from app.common.permissions import Permission
from app.console import more_outcomes_form, trial_form
from app.console.blocks import Action, Actions, Block, Screen, warnings
from app.console.drafts import Draft
from app.console.fields import Field, Values
from app.console.page_request import PageRequest
from app.console.pages.design import permanent_settings_section, settings_sections
from app.console.task import FormTask, Result, Review, changes_nothing, marked_unchanged
from app.console.wording import doubts_about_sites
from app.features.trials import service
from app.formats.design_files import parse_document
from app.formats.documents.design_paragraphs import DesignProse
from app.formats.documents.document import Facts, Heading, Paragraph
from app.stats.results.advice import in_words
from app.trial.protocol import Protocol

_KITS_WITHOUT_BLINDING = (
    "This trial has coded kits but is not blinded, so coordinators and monitors will see each "
    "participant's arm. If the kits are meant to hide it, change the answers and hide the arms."
)


class CreateTrial(FormTask):
    path = "new-trial"
    title = "Create a trial"
    permission = Permission.DIRECT
    hint = "From a form. You see advice on the design first."
    intro = "This form has the usual choices. For any other, create the trial from a design file."
    more_options = "Add readouts, secondary or safety outcomes, or a value for missing outcomes"
    can_be_simulated_first = True

    @classmethod
    def with_draft(cls, request: PageRequest, token: str) -> Self:
        """Give the task with the answers of one of its drafts, for another page to read."""
        task = cls(request)
        task.draft = Draft.load(
            request.database,
            owner_id=request.caller.id,
            page_path=request.console_url(cls.path),
            token=token,
        )
        return task

    def fields(self) -> Sequence[Field]:
        return [
            *trial_form.NAMING_FIELDS,
            *trial_form.DESIGN_FIELDS,
            *trial_form.CONDUCT_FIELDS,
            *more_outcomes_form.new_trial_fields(self.draft.answers),
        ]

    def protocol(self, values: Values) -> Protocol:
        design = trial_form.design_in(values)
        return Protocol.checked(trial_form.settings_in(values) | {"design": design})

    def review(self, values: Values) -> Review:
        request = self.request
        protocol = self.protocol(values)
        notes = service.advise(request.context, protocol)
        if notes is None:
            why = f"The trial {protocol.id} exists, with just these settings."
            return changes_nothing(why, [self._open_trial_button(protocol.id)])

        advice = [_KITS_WITHOUT_BLINDING] if protocol.kits and not protocol.blinded else []
        advice += [in_words(note) for note in notes]
        advice += doubts_about_sites(protocol.sites)
        advice += trial_form.doubts_about_arms(protocol.design.arms)
        blocks: list[Block] = [*permanent_settings_section(protocol), Heading("Advice")]
        if advice:
            blocks += warnings(advice)
        else:
            blocks.append(Paragraph("Lagwise has no advice against this design."))

        if self.can_be_simulated_first and protocol.design.outcome.kind.is_measured:
            blocks.append(self._simulation_buttons())
        prose = DesignProse(protocol.design, past=False)
        blocks += [
            *settings_sections(protocol),
            Heading("The randomization, in a protocol's words"),
            Paragraph(prose.randomization()),
            Heading("The analysis, in a protocol's words"),
            *(Paragraph(text) for text in prose.analysis_paragraphs()),
            Heading("Before you confirm"),
            Paragraph("A trial cannot be deleted, and only an amendment can change its design."),
        ]
        kind = "practice" if protocol.practice else "real"
        return Review(blocks, f"Create the {kind} trial {protocol.id}")

    def perform(self, values: Values) -> Result:
        trial, is_new = service.create(self.request.context, self.protocol(values))
        result = {"trial": trial.id, "commitment": trial.commitment}
        return result if is_new else marked_unchanged(result)

    def finished(self, result: Result) -> Screen:
        blocks: list[Block] = [
            Paragraph(
                "File this commitment somewhere safe before anyone is enrolled. It proves later "
                "that the design and the random seed were not changed."
            ),
            Facts([("Commitment", result["commitment"])], monospace=True),
            self._open_trial_button(result["trial"]),
        ]
        return Screen(f"The trial {result['trial']} is created", blocks)

    def _simulation_buttons(self) -> Actions:
        token = self.request.query("draft")
        labels = {
            "simulate": "Simulate this design first",
            "propose": "Propose a design and its size",
        }
        buttons = []
        for page, label in labels.items():
            buttons.append(Action(label, self.request.console_url(f"{self.path}/{page}", of=token)))
        return Actions(buttons)

    def _open_trial_button(self, trial_id: str) -> Actions:
        url = self.request.console_url(f"trials/{trial_id}")
        return Actions([Action("Open the trial", url, style="main")])


class CreateTrialFromFile(CreateTrial):
    path = "new-trial-from-file"
    title = "Create a trial from a file"
    takes_uploads = True
    hint = "From a design in JSON or YAML."
    intro = (
        "The file may hold a whole trial, or only its design. What you fill in here goes before it."
    )

    def fields(self) -> Sequence[Field]:
        file = Field("file", "Design file", "file", "JSON or YAML.", stands_for=("design",))
        return [file, *trial_form.fields_beside_a_file()]

    def protocol(self, values: Values) -> Protocol:
        return trial_form.protocol_from(self.protocol_in_file(values["file"]), values)

    def protocol_in_file(self, file_name: str) -> Values:
        return _as_protocol(parse_uploaded_document(self.draft.file, file_name, place="design"))


def parse_uploaded_document(file: bytes | None, file_name: str, *, place: str) -> Values:
    """Parse a file of JSON or YAML. Its mistakes go to the field that stands for `place`."""
    try:
        document = parse_document(file or b"", Path(file_name))
    except InvalidInput as refusal:
        mistakes = [Mistake((place,), mistake.detail) for mistake in refusal.mistakes]
        raise InvalidInput(mistakes) from refusal
    if not isinstance(document, dict):
        raise InvalidInput([Mistake((place,), "Give named fields, as the manual's examples do.")])
    return document


def _as_protocol(document: Values) -> Values:
    """Give a protocol's fields from a whole trial, a design, or a simulation plan of one design."""
    content: object = document
    designs = document.get("designs")
    if isinstance(designs, dict) and len(designs) == 1:
        [content] = designs.values()
    if isinstance(content, dict) and "design" in content:
        return content
    return {"design": content}
