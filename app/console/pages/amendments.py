"""Amending a trial, and adding sites."""

from collections.abc import Sequence
from dataclasses import replace

from app.common.clock import stamp
from app.common.errors import InvalidInput, Mistake
from app.common.permissions import Permission
from app.common.wording import listed
from app.console.blocks import warnings
from app.console.design_fields import one_site_each
from app.console.fields import Field, Values, named_lists
from app.console.page import OF_A_TRIAL
from app.console.task import REASON, FormTask, Result, Review, changes_nothing
from app.features.amendments.schemas import AmendmentRequest, AmendmentResult
from app.features.amendments.service import amend
from app.features.trials.schemas import NewSites, Trial
from app.features.trials.service import add_sites
from app.formats.documents.document import Facts, Paragraph
from app.stats.results.advice import in_words
from app.storage.ledger.context import TrialContext


class Amend(FormTask):
    path, title, permission = OF_A_TRIAL + "amend", "Amend the trial", Permission.DIRECT
    hint = "Its size, follow-up, levels or arms."
    intro = "Fill in only what changes. You will see what follows from it before it is made."

    @classmethod
    def offered(cls, trial: Trial) -> bool:
        return trial.status != "complete"

    def fields(self) -> Sequence[Field]:
        trial, design = self.visit.trial, self.visit.trial.design
        sizes = (
            f"Give every stage, from the first. They are now {', '.join(map(str, design.stages))}."
        )
        changes = [
            Field("stages", "Participants in each stage", "numbers", sizes),
            Field(
                "follow_up_stages",
                "Follow-up stages",
                "number",
                f"There are now {design.follow_up_stages}.",
            ),
            Field("add_levels", "New levels", "lines", "One variable a line, as in sex: X"),
        ]
        if trial.stage_ends:
            ends = "\n".join(map(stamp, trial.stage_ends))
            changes.append(
                Field("stage_ends", "Each stage's end", "lines", "One a line.", default=ends)
            )
        # One that was dropped by this very draft stays, so that its second click is a retry.
        gone = design.dropped_after.keys() - {self.draft.answers.get("drop_arm")}
        if len(arms := {x: design.label(x) for x in design.arms[1:] if x not in gone}) > 1:
            changes.append(Field("drop_arm", "Drop an arm", "choice", options=arms))
        return [
            Field("id", "Amendment's number or name", default=str(trial.amendments + 1)),
            *(replace(x, optional=True) for x in changes),
            replace(REASON, hint="Monitors read it, so give no result."),
        ]

    def review(self, values: Values) -> Review:
        made = self._amend(self.visit.at_trial.dry_run(), values)
        if not self.would_change(lambda context: self._amend(context, values)):
            return changes_nothing(f"Amendment {made.id} has been made already.")
        facts = [
            ("Participants in each stage", ", ".join(map(str, made.design.stages))),
            ("Reason", made.reason),
        ]
        blocks = [
            Paragraph(f"The reports would say: {made.summary}", "finding"),
            Facts(facts),
            *warnings([in_words(note) for note in made.notes]),
            Paragraph("Nothing is stored yet. Once made, an amendment stays in every report."),
        ]
        return Review(blocks, f"Make amendment {made.id}")

    def perform(self, values: Values) -> Result:
        made = self._amend(self.visit.at_trial, values)
        return {"message": f"The amendment is made. {made.summary}"}

    def _amend(self, context: TrialContext, values: Values) -> AmendmentResult:
        if not any(values[name] is not None for name in values.keys() - {"id", "reason"}):
            raise InvalidInput([Mistake((), "Fill in at least one thing that changes.")])
        levels = named_lists(values["add_levels"], ("add_levels",))
        request = AmendmentRequest.checked(values | {"add_levels": levels})
        return amend(context, request, dry_run=not context.commits)[0]


class AddSites(FormTask):
    path, title, permission = OF_A_TRIAL + "add-sites", "Add sites", Permission.DIRECT
    hint = "Once they are approved."

    @classmethod
    def offered(cls, trial: Trial) -> bool:
        return trial.status != "complete"

    def fields(self) -> Sequence[Field]:
        return [Field("sites", "New sites", "lines", "One a line."), REASON]

    def review(self, values: Values) -> Review:
        before = self.visit.trial
        after = add_sites(self.visit.at_trial.dry_run(), NewSites.checked(values))
        if not (new := after.sites[len(before.sites) :]):
            return changes_nothing("The trial has these sites already.")
        blocks = [
            Facts([("New sites", listed(new)), ("Reason", values["reason"])]),
            *warnings([in_words(note) for note in after.advice if note not in before.advice]),
            *warnings(one_site_each(new)),
            Paragraph("Check the spelling: a site cannot be renamed or removed."),
        ]
        return Review(blocks, self.title)

    def perform(self, values: Values) -> Result:
        after = add_sites(self.visit.at_trial, NewSites.checked(values))
        return {"message": f"The trial's sites are now {listed(after.sites)}."}
