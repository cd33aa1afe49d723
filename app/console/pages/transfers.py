"""Uploading a file of outcomes or of kits: see what it would do, and then confirm."""

from collections.abc import Sequence
from functools import cached_property

from app.common.blinding import Visibility
from app.common.errors import Refusal
from app.common.permissions import Permission
from app.common.wording import counted, listed
from app.console import wording
from app.console.blocks import Action, Block, table_from_dicts, warnings
from app.console.fields import Field, Values
from app.console.file_options import (
    OPTION_FIELDS,
    column_choice_fields,
    columns_section,
    named_column_uses,
    reading_options,
    without_column_notices,
)
from app.console.page import TRIAL_PATH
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
from app.formats.trial_files.export_layout import named_columns, visit_column
from app.formats.trial_files.follow_up_columns import DATE_COLUMNS, DAYS, VISIT
from app.formats.trial_files.outcome_tables import primary_columns
from app.formats.trial_files.table.columns import FORM_STATUS, VALUE
from app.formats.trial_files.table.header import list_headings
from app.stats.design.design import Design
from app.stats.design.outcome import PRIMARY

_FILE_TYPES = "CSV, TSV or XLSX"
_NOTHING_NEW = "The file has nothing new."
_LOADING_IS_FINAL = "Once a kit is loaded, its code, arm and expiry cannot be changed."
_ROW_RESULTS: dict[RowResult, str] = {
    "new": "New",
    "date_added": "Gets its date",
    "skipped": "No value",
    "unchanged": "Stored already",
}


class _UploadTask(FormTask):
    takes_uploads = True
    intro = "You will see what the file would do before anything is stored."

    @cached_property
    def headings(self) -> list[str]:
        """Give the headings of the file that was sent last."""
        if not self.draft.file:
            return []
        sheet = self.draft.answers.get("read.sheet", "").strip()
        try:
            return list_headings(self.draft.file, sheet)
        except Refusal:
            # The review says why the file cannot be read.
            return []


class UploadOutcomes(_UploadTask):
    path = TRIAL_PATH + "upload"
    title = "Upload outcomes"
    permission = Permission.ENTER
    hint = "Many at once, from a spreadsheet."

    @classmethod
    def is_offered(cls, trial: Trial) -> bool:
        return trial.design.outcome.kind.is_measured or bool(trial.design.secondary)

    def fields(self) -> Sequence[Field]:
        design = self.request.trial.design
        hint = f"{_FILE_TYPES}, with a column of ids and one of outcomes."
        names = [column.name for column in primary_columns(design) if column.name != FORM_STATUS]
        if design.named_outcomes:
            hint = _hint_for_several_outcomes(design)
            if visit_column(design) == VISIT:
                names.append(VISIT)
        options = dict(OPTION_FIELDS)
        if any(outcome.kind.is_followed for outcome in design.secondary.values()):
            hint += " A count or a time to an event also needs its days or its date."
            names += [name for name in (DAYS, *DATE_COLUMNS) if name not in names]
        elif design.outcome.kind.is_followed:
            hint += " Each row also has its days or its date, and a person may have many rows."
        else:
            del options["time_unit"]
        uses = ("participant", *names, "observed_at", "review_state")
        columns = column_choice_fields(uses, self.headings)
        return [Field("file", "File", "file", hint), *columns, *options.values()]

    def review(self, values: Values) -> Review:
        imported = self._import(values, dry_run=True)
        counts = {"New outcomes": imported.recorded, "Stored already": imported.unchanged}
        if imported.dates_added:
            counts["Of those, given a date"] = imported.dates_added
        counts["People with no value"] = imported.skipped
        blocks = [
            _file_facts(values["file"], counts),
            *warnings(without_column_notices(imported.notices, imported.columns)),
            *self._counts_section(imported),
            *columns_section(imported.columns, named_column_uses(self.request.trial.design)),
            *self._rows_section(imported),
        ]
        if imported.recorded:
            button = f"Record {counted(imported.recorded, 'outcome')}"
        elif imported.dates_added:
            button = f"Add {counted(imported.dates_added, 'date')}"
        else:
            return changes_nothing(_NOTHING_NEW, blocks)
        return Review([*blocks, Paragraph("Nothing is stored yet.")], button)

    def perform(self, values: Values) -> Result:
        imported = self._import(values, dry_run=False)
        message = f"Stored: {counted(imported.recorded, 'new outcome')}."
        design = self.request.trial.design
        for count in imported.by_outcome:
            if design.named_outcomes and count.recorded:
                message += f" {design.outcome_label(count.outcome or PRIMARY)}: {count.recorded:,}."
        if imported.dates_added:
            message += f" Added: {counted(imported.dates_added, 'date')}."
        return {"message": message}

    def _import(self, values: Values, *, dry_run: bool) -> OutcomeImport:
        options = reading_options(values) | {"dry_run": dry_run, "timezone": str(self.request.zone)}
        file = self.draft.file or b""
        context = self.request.trial_context
        return import_outcomes(context, file, OutcomeImportOptions.checked(options))

    def _counts_section(self, imported: OutcomeImport) -> list[Block]:
        design = self.request.trial.design
        if not design.named_outcomes:
            return []
        rows = [
            {
                "Outcome": design.outcome_label(count.outcome or PRIMARY),
                "New": f"{count.recorded:,}",
                "Stored already": f"{count.unchanged:,}",
            }
            for count in imported.by_outcome
        ]
        return [Heading("The file's outcomes"), table_from_dicts(rows)]

    def _rows_section(self, imported: OutcomeImport) -> list[Block]:
        if not imported.rows:
            return []
        caption = ""
        if imported.rows_not_shown:
            caption = f"Not shown: {counted(imported.rows_not_shown, 'further row')}."
        table = table_from_dicts([self._row(row) for row in imported.rows], caption)
        return [Heading("The file's rows"), table]

    def _row(self, row: OutcomeRow) -> dict[str, str]:
        design = self.request.trial.design
        participant = row.participant
        if not row.status:
            participant += " (Not enrolled)"
        elif row.status != "active":
            participant += f" ({wording.PARTICIPANT_STATUSES[row.status]})"
        measured = row.observed_on or row.observed_at
        cells = {"Row": str(row.row), "Participant": participant}
        name = row.outcome or PRIMARY
        value = ""
        if row.value is not None:
            kind = design.outcome_named(name).kind
            value = kind.value_in_words(kind.as_stored(row.value), row.days)
        if design.named_outcomes:
            cells["Outcome"] = design.outcome_label(name) if value else ""
            cells["Value"] = value
        else:
            cells["Outcome"] = value
        return cells | {
            "Measured on": self.request.format_day(measured) if measured else "",
            "What happens": _ROW_RESULTS[row.result],
        }


def _hint_for_several_outcomes(design: Design) -> str:
    names = [columns[VALUE] for columns in named_columns(design).values()]
    hint = (
        f"{_FILE_TYPES}, with a column of ids. Give a column to each of {listed(names)} that you "
        "have, or give a row to each value, with those names in a column “visit”."
    )
    if design.outcome.kind.is_measured:
        hint += " The primary outcome is the column “value”, or the visit “primary”."
    return hint


class LoadKits(_UploadTask):
    path = TRIAL_PATH + "load-kits"
    title = "Load kits"
    permission = Permission.STOCK
    hint = "From the supplier's list."

    @classmethod
    def is_offered(cls, trial: Trial) -> bool:
        return trial.kits and trial.status != "complete"

    def fields(self) -> Sequence[Field]:
        hint = (
            f"{_FILE_TYPES}, with each kit's code and arm. Its site, expiry and status are read "
            f"too. The arms are {listed(self.request.trial.design.arms)}."
        )
        uses = ("code", "arm", "site", "expires_on", "status")
        columns = column_choice_fields(uses, self.headings)
        options = [
            field for name, field in OPTION_FIELDS.items() if name in KitFileOptions.model_fields
        ]
        return [Field("file", "File", "file", hint), *columns, *options]

    def review(self, values: Values) -> Review:
        added = self._load(values, dry_run=True)
        design = self.request.trial.design
        counts = {f"New, {design.label(arm)}": count for arm, count in added.by_arm.items()}
        if added.updated:
            counts["Loaded already, and changed"] = added.updated
        counts["Loaded already"] = added.unchanged
        blocks = [
            _file_facts(values["file"], counts),
            *warnings(without_column_notices(added.notices, added.columns)),
        ]
        if added.by_site:
            blocks.append(Heading("Where the new kits go"))
            blocks.append(table_from_dicts([self._site_row(kits) for kits in added.by_site]))
        if added.columns:
            blocks += columns_section(added.columns)
        if added.loaded:
            blocks.append(Paragraph(_LOADING_IS_FINAL))
            return Review(blocks, f"Load {counted(added.loaded, 'kit')}")
        if added.updated:
            return Review(blocks, f"Change {counted(added.updated, 'kit')}")
        return changes_nothing(_NOTHING_NEW, blocks)

    def perform(self, values: Values) -> Result:
        added = self._load(values, dry_run=False)
        message = f"Loaded: {counted(added.loaded, 'new kit')}."
        if added.updated:
            message += f" Changed: {counted(added.updated, 'kit')}."
        return {"message": message}

    def next_actions(self, result: Result) -> list[Action]:
        see_stock = Action("See the stock", self.request.trial_url("stock"))
        return [see_stock, *super().next_actions(result)]

    def _load(self, values: Values, *, dry_run: bool) -> KitsAdded:
        options = KitFileOptions.checked(reading_options(values) | {"dry_run": dry_run})
        context = self.request.trial_context_showing(Visibility.KITS)
        return load_file(context, self.draft.file or b"", options)

    def _site_row(self, kits: KitsAtSite) -> dict[str, str]:
        no_site = "The depot" if self.request.trial.sites else "The trial's stock"
        return {
            "Where": kits.site or no_site,
            "Usable": f"{kits.usable:,}",
            "Not usable": f"{kits.unusable:,}",
            "Codes": wording.codes_in_brief(kits.codes, kits.usable + kits.unusable),
        }


def _file_facts(file_name: str, counts: dict[str, int]) -> Facts:
    count_rows = [(label, f"{count:,}") for label, count in counts.items()]
    return Facts([("File", file_name), *count_rows])
