"""Uploading a file of outcomes or of kits: see what it would do, and then confirm."""

from collections.abc import Sequence
from functools import cached_property

from app.common.blinding import Visibility
from app.common.errors import Refusal
from app.common.permissions import Permission
from app.common.wording import counted, listed
from app.console import wording
from app.console.blocks import Action, Block, table_of, warnings
from app.console.fields import Field, Values
from app.console.file_options import (
    FILE_OPTIONS,
    column_lists,
    columns_read,
    other_notices,
    reading_options,
)
from app.console.page import OF_A_TRIAL
from app.console.task import FormTask, Result, Review, changes_nothing
from app.features.kits.loading import load_file
from app.features.kits.schemas import KitFileOptions, KitsAdded, KitsAtSite
from app.features.transfers.outcome_import import import_outcomes
from app.features.transfers.schemas import (
    OutcomeImport,
    OutcomeImportOptions,
    OutcomeRow,
    RowResult,
)
from app.features.trials.schemas import Trial
from app.formats.documents.document import Facts, Heading, Paragraph
from app.formats.trial_files.table.header import list_headings

_FORMS = "CSV, TSV or XLSX"
_NOTHING_NEW = "The file has nothing new."
_RESULTS: dict[RowResult, str] = {
    "new": "New",
    "date_added": "Gets its date",
    "skipped": "No value",
    "unchanged": "Stored already",
}


class _Upload(FormTask):
    uploads = True
    intro = "You will see what the file would do before anything is stored."

    @cached_property
    def headings(self) -> list[str]:
        """Give the headings of the file that was sent last. The review says why it has none."""
        if not self.draft.file:
            return []
        try:
            return list_headings(self.draft.file, self.draft.answers.get("read.sheet", "").strip())
        except Refusal:
            return []

    def counts(self, values: Values, counts: dict[str, int]) -> Facts:
        return Facts([("File", values["file"]), *((x, f"{n:,}") for x, n in counts.items())])


class UploadOutcomes(_Upload):
    path = OF_A_TRIAL + "upload"
    title = "Upload outcomes"
    permission = Permission.ENTER
    hint = "Many at once, from a spreadsheet."

    def fields(self) -> Sequence[Field]:
        hint = f"{_FORMS}, with a column of ids and one of outcomes."
        uses = ("participant", "value", "observed_at", "review_state")
        lists = column_lists(uses, self.headings)
        return [Field("file", "File", "file", hint), *lists, *FILE_OPTIONS.values()]

    def review(self, values: Values) -> Review:
        found = self._import(values, dry_run=True)
        counts = {"New outcomes": found.recorded, "Stored already": found.unchanged}
        if found.dates_added:
            counts["Of those, given a date"] = found.dates_added
        counts["People with no value"] = found.skipped
        blocks = [
            self.counts(values, counts),
            *warnings(other_notices(found.notices, found.columns)),
            *columns_read(found.columns),
            *self._rows(found),
        ]
        if found.recorded:
            button = f"Record {counted(found.recorded, 'outcome')}"
        elif found.dates_added:
            button = f"Add {counted(found.dates_added, 'date')}"
        else:
            return changes_nothing(_NOTHING_NEW, *blocks)
        return Review([*blocks, Paragraph("Nothing is stored yet.")], button)

    def perform(self, values: Values) -> Result:
        found = self._import(values, dry_run=False)
        message = f"Stored: {counted(found.recorded, 'new outcome')}."
        if found.dates_added:
            message += f" Added: {counted(found.dates_added, 'date')}."
        return {"message": message}

    def _import(self, values: Values, *, dry_run: bool) -> OutcomeImport:
        options = reading_options(values) | {"dry_run": dry_run, "timezone": str(self.visit.zone)}
        data = self.draft.file or b""
        return import_outcomes(self.visit.at_trial, data, OutcomeImportOptions.checked(options))

    def _rows(self, found: OutcomeImport) -> list[Block]:
        if not found.rows:
            return []
        caption = ""
        if found.rows_not_shown:
            caption = f"Not shown: {counted(found.rows_not_shown, 'further row')}."
        return [Heading("The file's rows"), table_of(list(map(self._row, found.rows)), caption)]

    def _row(self, row: OutcomeRow) -> dict[str, str]:
        design = self.visit.trial.design
        participant = row.participant
        if row.status != "active":
            participant += f" ({wording.STATUSES[row.status] if row.status else 'Not enrolled'})"
        measured = row.observed_on or row.observed_at
        return {
            "Row": str(row.row),
            "Participant": participant,
            "Outcome": "" if row.value is None else wording.outcome_value(design, row.value),
            "Measured on": self.visit.day(measured) if measured else "",
            "What happens": _RESULTS[row.result],
        }


class LoadKits(_Upload):
    path = OF_A_TRIAL + "load-kits"
    title = "Load kits"
    permission = Permission.STOCK
    hint = "From the supplier's list."

    @classmethod
    def offered(cls, trial: Trial) -> bool:
        return trial.kits and trial.status != "complete"

    def fields(self) -> Sequence[Field]:
        hint = (
            f"{_FORMS}, with each kit's code and arm. Its site, expiry and status are read too. "
            f"The arms are {listed(self.visit.trial.design.arms)}."
        )
        lists = column_lists(("code", "arm", "site", "expires_on", "status"), self.headings)
        options = (x for name, x in FILE_OPTIONS.items() if name in KitFileOptions.model_fields)
        return [Field("file", "File", "file", hint), *lists, *options]

    def review(self, values: Values) -> Review:
        found = self._load(values, dry_run=True)
        design = self.visit.trial.design
        counts = {f"New, {design.label(arm)}": count for arm, count in found.by_arm.items()}
        if found.updated:
            counts["Loaded already, and changed"] = found.updated
        counts["Loaded already"] = found.unchanged
        blocks = [
            self.counts(values, counts),
            *warnings(other_notices(found.notices, found.columns)),
        ]
        if found.by_site:
            blocks.append(Heading("Where the new kits go"))
            blocks.append(table_of(list(map(self._place, found.by_site))))
        if found.columns:
            blocks += columns_read(found.columns)
        if found.loaded:
            final = "Once a kit is loaded, its code, arm and expiry cannot be changed."
            return Review([*blocks, Paragraph(final)], f"Load {counted(found.loaded, 'kit')}")
        if found.updated:
            return Review(blocks, f"Change {counted(found.updated, 'kit')}")
        return changes_nothing(_NOTHING_NEW, *blocks)

    def perform(self, values: Values) -> Result:
        found = self._load(values, dry_run=False)
        message = f"Loaded: {counted(found.loaded, 'new kit')}."
        if found.updated:
            message += f" Changed: {counted(found.updated, 'kit')}."
        return {"message": message}

    def next_actions(self, result: Result) -> list[Action]:
        return [Action("See the stock", self.visit.url("stock")), *super().next_actions(result)]

    def _load(self, values: Values, *, dry_run: bool) -> KitsAdded:
        options = KitFileOptions.checked(reading_options(values) | {"dry_run": dry_run})
        return load_file(self.visit.showing(Visibility.KITS), self.draft.file or b"", options)

    def _place(self, kits: KitsAtSite) -> dict[str, str]:
        no_site = "The depot" if self.visit.trial.sites else "The trial's stock"
        return {
            "Where": kits.site or no_site,
            "Usable": f"{kits.usable:,}",
            "Not usable": f"{kits.unusable:,}",
            "Codes": wording.codes_in_brief(kits.codes, kits.usable + kits.unusable),
        }
