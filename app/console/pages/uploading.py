"""Uploading a file of outcomes or of kits: see what it would do, and then confirm."""

from collections.abc import Sequence

from app.common.policy import Permission, Visibility
from app.common.wording import counted, listed
from app.console.blocks import Action, warnings
from app.console.fields import Field, Values, given
from app.console.file_options import FILE_OPTIONS
from app.console.page import OF_A_TRIAL
from app.console.task import FormTask, Result, Review
from app.features.kits.loading import load_file
from app.features.kits.schemas import KitFileOptions, KitsAdded
from app.features.transfers.outcome_import import import_outcomes
from app.features.transfers.schemas import OutcomeImport, OutcomeImportOptions
from app.features.trials.schemas import Trial
from app.formats.documents.document import Facts, Paragraph

_FORMS = "CSV, TSV or XLSX"


class UploadOutcomes(FormTask):
    path, title, permission = OF_A_TRIAL + "upload", "Upload outcomes", Permission.ENTER
    hint, uploads = "Many at once, from a spreadsheet.", True
    intro = "You will see what the file would do before anything is stored."

    def fields(self) -> Sequence[Field]:
        hint = f"{_FORMS}, with the columns participant and value."
        return [Field("file", "File", "file", hint), *FILE_OPTIONS.values()]

    def review(self, values: Values) -> Review:
        found = self._import(values, dry_run=True)
        counts = {
            "New outcomes": found.recorded,
            "Stored already": found.unchanged,
            "People with no value": found.skipped,
        }
        facts = Facts([("File", values["file"]), *((x, f"{n:,}") for x, n in counts.items())])
        if not found.recorded:
            return Review([facts, *warnings([*found.notices, "The file has nothing new."])], None)
        button = f"Record {counted(found.recorded, 'outcome')}"
        return Review(
            [facts, *warnings(found.notices), Paragraph("Nothing is stored yet.")], button
        )

    def perform(self, values: Values) -> Result:
        found = self._import(values, dry_run=False)
        return {
            "message": f"Stored: the file's {counted(found.recorded + found.unchanged, 'outcome')}."
        }

    def _import(self, values: Values, *, dry_run: bool) -> OutcomeImport:
        options = given(values, "read.") | {"dry_run": dry_run, "timezone": str(self.visit.zone)}
        data = self.draft.file or b""
        return import_outcomes(self.visit.at_trial, data, OutcomeImportOptions.checked(options))


class LoadKits(FormTask):
    path, title, permission = OF_A_TRIAL + "load-kits", "Load kits", Permission.STOCK
    hint, uploads = "From the supplier's list.", True
    intro = UploadOutcomes.intro

    @classmethod
    def offered(cls, trial: Trial) -> bool:
        return trial.kits and trial.status != "complete"

    def fields(self) -> Sequence[Field]:
        hint = (
            f"{_FORMS}, with the columns code and arm, and site and expires_on if it has them. "
            f"The arms are {listed(self.visit.trial.design.arms)}."
        )
        options = (x for name, x in FILE_OPTIONS.items() if name in KitFileOptions.model_fields)
        return [Field("file", "File", "file", hint), *options]

    def review(self, values: Values) -> Review:
        found, design = self._load(values, dry_run=True), self.visit.trial.design
        counts = {f"New, {design.label(arm)}": count for arm, count in found.by_arm.items()}
        counts["Loaded already"] = found.unchanged
        facts = Facts([("File", values["file"]), *((x, f"{n:,}") for x, n in counts.items())])
        if not found.loaded:
            return Review([facts, *warnings(["The file has nothing new."])], None)
        final = Paragraph("Once a kit is loaded, its code, arm and expiry cannot be changed.")
        return Review(
            [facts, *warnings(found.notices), final], f"Load {counted(found.loaded, 'kit')}"
        )

    def perform(self, values: Values) -> Result:
        found = self._load(values, dry_run=False)
        return {"message": f"Loaded: the file's {counted(found.loaded + found.unchanged, 'kit')}."}

    def ways_on(self, result: Result) -> list[Action]:
        return [Action("See the stock", self.visit.url("stock")), *super().ways_on(result)]

    def _load(self, values: Values, *, dry_run: bool) -> KitsAdded:
        options = KitFileOptions.checked(given(values, "read.") | {"dry_run": dry_run})
        return load_file(self.visit.showing(Visibility.KITS), self.draft.file or b"", options)
