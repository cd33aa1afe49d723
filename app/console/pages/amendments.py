"""Amending a trial, and adding sites."""

from collections.abc import Sequence
from dataclasses import replace

from app.common.blinding import Visibility
from app.common.clock import stamp
from app.common.errors import InvalidInput, Mistake
from app.common.permissions import Permission
from app.common.wording import listed
from app.console.arm_change_fields import arm_change_fields, arm_changes_in, ticked_arms
from app.console.blocks import warnings
from app.console.eligibility_fields import eligibility_change_fields, eligibility_in
from app.console.fields import Field, Values, parse_named_lists
from app.console.more_outcomes_form import added_outcome_fields, added_outcomes_in
from app.console.page import TRIAL_PATH
from app.console.pages.design import visit_row
from app.console.task import REASON, FormTask, Result, Review, changes_nothing
from app.console.visits import visit_names
from app.console.wording import doubts_about_sites
from app.features.amendments.schemas import AmendmentRequest, AmendmentResult
from app.features.amendments.service import amend
from app.features.interims.planned_drops import read_arms_due
from app.features.trials.schemas import NewSites, Trial
from app.features.trials.service import add_sites
from app.formats.documents.document import Facts, Paragraph
from app.stats.results.advice import in_words
from app.storage.ledger.context import TrialContext
from app.trial.state import BEFORE_ENROLMENT_ENDS


def may_have_arms_due(trial: Trial) -> bool:
    """Say whether an interim could have named an arm to drop. Whether one did is a result."""
    design = trial.design
    open_treatments = len(design.arms) - 1 - len(design.dropped_after)
    is_enrolling = trial.status in BEFORE_ENROLMENT_ENDS
    return design.drops_futile_arms and is_enrolling and trial.stage > 1 and open_treatments > 1


class Amend(FormTask):
    path = TRIAL_PATH + "amend"
    title = "Amend the trial"
    permission = Permission.DIRECT
    hint = "Its size, follow-up, levels, arms, eligibility, or what it measures."
    intro = "Fill in only what changes. You will see what follows from it before it is made."

    @classmethod
    def is_offered(cls, trial: Trial) -> bool:
        return trial.status != "complete"

    def fields(self) -> Sequence[Field]:
        next_number = self.request.trial.amendments + 1
        return [
            Field("id", "Amendment's number or name", default=str(next_number)),
            replace(REASON, hint="Monitors read it, so give no result."),
            *(replace(field, optional=True) for field in self._change_fields()),
            *eligibility_change_fields(self.request.trial),
            *added_outcome_fields(self.draft.answers),
            *arm_change_fields(self.request.trial.design, self.draft.answers),
        ]

    def _change_fields(self) -> list[Field]:
        """Give a field for each thing that can be amended in this trial, but for its arms."""
        trial = self.request.trial
        sizes = ", ".join(str(size) for size in trial.design.stages)
        sizes_hint = f"Give every stage, from the first. They are now {sizes}."
        follow_up_hint = f"There are now {trial.design.follow_up_stages}."
        fields = [Field("stages", "Participants in each stage", "numbers", sizes_hint)]
        if visit_names(trial.design):
            fields.append(Field("follow_up_stages", "Follow-up stages", "number", follow_up_hint))
        if planned_events := trial.design.outcome.planned_events:
            events_hint = f"It is now sized for {planned_events:,}."
            fields.append(Field("planned_events", "Planned events", "number", events_hint))
        levels_hint = "Of a factor or a baseline variable. One variable a line, as in sex: X"
        fields.append(Field("add_levels", "New levels", "lines", levels_hint))
        if trial.stage_ends:
            ends = "\n".join(self._stage_ends_now())
            fields.append(
                Field("stage_ends", "Each stage's end", "lines", "One a line.", default=ends)
            )
        return fields

    def _stage_ends_now(self) -> list[str]:
        return [stamp(end) for end in self.request.trial.stage_ends or ()]

    def record_reading(self, values: Values) -> bool:
        """The review of a drop says whether it is by plan, and so what an interim found."""
        if not (ticked_arms(values) and may_have_arms_due(self.request.trial)):
            return False
        read_arms_due(self.request.trial_context_showing(Visibility.RESULTS))
        return True

    def review(self, values: Values) -> Review:
        amendment = self._amend(self.request.trial_context.dry_run(), values)
        if not self.would_change(lambda context: self._amend(context, values)):
            return changes_nothing(f"Amendment {amendment.id} has been made already.")
        sizes = ", ".join(str(size) for size in amendment.design.stages)
        rows = [("Participants in each stage", sizes)]
        rows += [visit_row(amendment.design, name) for name in amendment.add_secondary]
        saved = [note for note in amendment.notes if note.code == "places-saved"]
        blocks = [
            Paragraph(f"The reports would say: {amendment.summary}", "finding"),
            *(Paragraph(note.detail, "finding") for note in saved),
            Facts([*rows, ("Reason", amendment.reason)]),
            *warnings(in_words(note) for note in amendment.notes if note not in saved),
            Paragraph("Nothing is stored yet. Once made, an amendment stays in every report."),
        ]
        return Review(blocks, f"Make amendment {amendment.id}")

    def perform(self, values: Values) -> Result:
        amendment = self._amend(self.request.trial_context, values)
        return {"message": f"The amendment is made. {amendment.summary}"}

    def _amend(self, context: TrialContext, values: Values) -> AmendmentResult:
        changes = {field.name: values[field.name] for field in self._change_fields()}
        # The form starts with the dates filled in. If they were sent, no drop would be by plan.
        if changes.get("stage_ends") == self._stage_ends_now():
            changes["stage_ends"] = None
        changes |= arm_changes_in(values)
        changes["eligibility"] = eligibility_in(self.request.trial, values)
        changes["add_secondary"] = added_outcomes_in(values) or None
        if all(change is None for change in changes.values()):
            raise InvalidInput([Mistake((), "Fill in at least one thing that changes.")])
        changes["add_levels"] = parse_named_lists(values["add_levels"], ("add_levels",))
        naming = {"id": values["id"], "reason": values["reason"]}
        amendment_request = AmendmentRequest.checked(naming | changes)
        amendment, _ = amend(context, amendment_request, dry_run=not context.commits)
        return amendment


class AddSites(FormTask):
    path = TRIAL_PATH + "add-sites"
    title = "Add sites"
    permission = Permission.DIRECT
    hint = "Once they are approved."

    @classmethod
    def is_offered(cls, trial: Trial) -> bool:
        return trial.status != "complete"

    def fields(self) -> Sequence[Field]:
        return [Field("sites", "New sites", "lines", "One a line."), REASON]

    def review(self, values: Values) -> Review:
        before = self.request.trial
        after = add_sites(self.request.trial_context.dry_run(), NewSites.checked(values))
        new_sites = after.sites[len(before.sites) :]
        if not new_sites:
            return changes_nothing("The trial has these sites already.")
        new_advice = [in_words(note) for note in after.advice if note not in before.advice]
        blocks = [
            Facts([("New sites", listed(new_sites)), ("Reason", values["reason"])]),
            *warnings(new_advice),
            *warnings(doubts_about_sites(new_sites)),
            Paragraph("Check the spelling: a site cannot be renamed or removed."),
        ]
        return Review(blocks, self.title)

    def perform(self, values: Values) -> Result:
        after = add_sites(self.request.trial_context, NewSites.checked(values))
        return {"message": f"The trial's sites are now {listed(after.sites)}."}
