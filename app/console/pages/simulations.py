"""The tasks that start a simulation, and the page that lists those that have been started.

What is simulated is a running trial's design, that of a trial being created, or a plan in a file.
"""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar

from app.common.errors import TrialNotFound
from app.common.permissions import Permission
from app.common.requests.text import fold
from app.common.wording import counted
from app.console.blocks import Action, Actions, Block, Link, Screen, text_table
from app.console.drafts import Draft
from app.console.fields import Field, Values, filled_in_under, parse_answers
from app.console.page import TRIAL_PATH, ConsolePage, Reply
from app.console.pages.simulation_results import JOB_STATUSES, simulation_screen
from app.console.pages.trial_creation import (
    CreateTrial,
    CreateTrialFromFile,
    parse_uploaded_document,
)
from app.console.task import FormTask, Result, Review
from app.console.wording import format_value
from app.features.simulations import service
from app.features.simulations.schemas import JobRequest
from app.features.trials.schemas import Trial
from app.formats.documents.document import Facts, Paragraph
from app.stats.design.design import Design
from app.stats.outcomes.assumptions import DAYS_A_MONTH
from app.stats.simulation.checks import check_request
from app.trial.protocol import Protocol

# The name of the one scenario that the form describes.
_SCENARIO = "expected"
_SCENARIO_PREFIX = f"scenarios.{_SCENARIO}."
_RUN_FIELDS = [
    Field(
        "sample_size.power",
        "Find the size for a power of",
        "number",
        hint="Such as 0.8.",
        optional=True,
    ),
    Field("replicates", "Simulated trials", "number", default="2000"),
    Field("seed", "Seed", "number", "The same seed gives the same figures.", default="1"),
]


class _SimulationTask(FormTask):
    permission = Permission.PLAN
    changes_the_trial = False

    @abstractmethod
    def plan(self, values: Values) -> Values:
        """Give the designs, scenarios and settings to simulate, as the API takes them."""

    def review(self, values: Values) -> Review:
        job_request = self._job_request(values)
        check_request(job_request)
        rows = [
            (field.label, format_value(values[field.name]))
            for field in self.fields()
            if values.get(field.name) is not None
        ]
        trials = counted(job_request.replicates, "trial")
        size = Paragraph(f"It runs {trials} for each figure, and changes no trial.")
        return Review([Facts(rows), size], "Start the simulation")

    def perform(self, values: Values) -> Result:
        job, _ = service.submit(self.request.context, self._job_request(values))
        return {"job": job.id}

    def finished(self, result: Result) -> Screen:
        return simulation_screen(self.request, result["job"])

    def _job_request(self, values: Values) -> JobRequest:
        trial = self.request.trial_if_read
        subject = trial.id[:40] if trial else "plan"
        # The id comes from the draft, so that a second click finds the first one's simulation.
        job_id = f"{subject}-{self.draft.key[:8]}"
        return JobRequest.checked(self.plan(values) | {"id": job_id})


class _SimulateDesign(_SimulationTask):
    """A task that simulates one trial's design, under a scenario that its form asks for."""

    title = "Simulate this design"

    @abstractmethod
    def trial(self) -> Trial | Protocol: ...

    def fields(self) -> Sequence[Field]:
        trial = self.trial()
        design = _runnable_from_the_start(trial.design)
        return _arm_fields(design) + _timing_fields(trial) + _RUN_FIELDS

    def plan(self, values: Values) -> Values:
        trial = self.trial()
        design = _runnable_from_the_start(trial.design)
        scenario = filled_in_under(values, _SCENARIO_PREFIX)
        scenario["arms"] = {
            arm: filled_in_under(values, _arm_prefix(arm_number))
            for arm_number, arm in enumerate(design.arms)
        }
        site_variable = design.variables.site_covariate
        if site_variable and trial.sites:
            scenario["baseline"] = {site_variable: {"levels": {site: {} for site in trial.sites}}}
        return {
            "designs": {trial.id: design.model_dump()},
            "scenarios": {_SCENARIO: scenario},
            "sample_size": filled_in_under(values, "sample_size.") or None,
            "replicates": values["replicates"],
            "seed": values["seed"],
        }


class SimulateTrial(_SimulateDesign):
    path = TRIAL_PATH + "simulate"
    hint = "Power, type I error and duration."
    intro = (
        "Say what you expect. The design in force is run from its start, without any arm that was "
        "dropped. The trial's own data are not used, and baseline variables are taken to have no "
        "effect."
    )

    def trial(self) -> Trial:
        return self.request.trial


class SimulateNewTrial(_SimulateDesign):
    """This simulates a new trial's design from its review, while that can still be changed.

    The query's `of` is the token of the new trial's draft.
    """

    creation_task: ClassVar[type[CreateTrial]] = CreateTrial
    path = f"{CreateTrial.path}/simulate"
    intro = "Say what you expect. Baseline variables are taken to have no effect."

    def trial(self) -> Protocol:
        request = self.request
        creation = self.creation_task(request)
        creation.draft = Draft.load(
            request.database,
            owner_id=request.caller.id,
            page_path=request.http.url.path.removesuffix("/simulate"),
            token=request.query("of"),
        )
        if not creation.draft.answers:
            raise TrialNotFound("There is no new trial to simulate. Fill in its form first.")
        return creation.protocol(parse_answers(creation.fields(), creation.draft.answers))

    def finished(self, result: Result) -> Screen:
        screen = super().finished(result)
        review_url = self.request.console_url(
            self.creation_task.path, draft=self.request.query("of"), step="review"
        )
        way_back = Actions([Action("Back to the new trial", review_url)])
        return replace(screen, blocks=[*screen.blocks, way_back])


class SimulateNewTrialFromFile(SimulateNewTrial):
    creation_task = CreateTrialFromFile
    path = f"{CreateTrialFromFile.path}/simulate"


class SimulateFile(_SimulationTask):
    path = "simulate"
    title = "Simulate a plan"
    takes_uploads = True
    hint = "Try designs under scenarios, before any trial exists."

    def fields(self) -> Sequence[Field]:
        hint = "JSON or YAML, with designs, scenarios, replicates and a seed."
        return [Field("file", "Plan file", "file", hint)]

    def plan(self, values: Values) -> Values:
        return parse_uploaded_document(self.draft.file, values["file"], place="file")


class Simulations(ConsolePage):
    path = "simulations"
    title = "Simulations"
    permission = Permission.PLAN
    hint = "Those that are running, and those that have run."

    def show(self) -> Reply:
        request = self.request
        page = service.list_jobs(request.context, request.paging)
        rows = []
        for job in page.items:
            link = Link(job.id, request.console_url("simulation", id=job.id))
            rows.append([link, request.format_time(job.created_at), JOB_STATUSES[job.status]])
        jobs: Block = Paragraph("There are none yet.")
        if rows:
            jobs = text_table(["Simulation", "Started", "State"], rows)
        start_another = Actions(SimulateFile.links(request))
        return self.screen([jobs, *self.next_page_button(page.next), start_another])


def _arm_prefix(arm_number: int) -> str:
    return f"arm{arm_number}."


def _arm_fields(design: Design) -> list[Field]:
    """Ask for each figure that a scenario assumes of an arm, such as its mean."""
    fields = []
    for arm_number, arm in enumerate(design.arms):
        arm_label = design.labels[arm_number]
        for name, figure in design.outcome.kind.assumed_figures.items():
            field = Field(
                _arm_prefix(arm_number) + name,
                f"{arm_label}: {figure.question}",
                "number",
                stands_for=("scenarios", _SCENARIO, "arms", arm, name),
            )
            fields.append(field)
    return fields


def _timing_fields(trial: Trial | Protocol) -> list[Field]:
    """Ask about recruitment, delays and dropout, starting from what the trial plans."""
    days = trial.design.outcome.due_after_days
    months = None if days is None else round(days / DAYS_A_MONTH, 1)
    return [
        _scenario_field(
            "recruitment_per_month", "Participants a month", default=trial.recruitment_per_month
        ),
        _scenario_field("outcome_after_months", "Months until the outcome", default=months),
        _scenario_field(
            "reporting_lag_months", "Further months until it is entered, on average", default=0
        ),
        _scenario_field("dropout", "Share who give no outcome, from 0 to 1", default=0),
    ]


def _scenario_field(name: str, label: str, *, default: float | None) -> Field:
    default_text = "" if default is None else format_value(default)
    return Field(_SCENARIO_PREFIX + name, label, "number", default=default_text)


def _runnable_from_the_start(design: Design) -> Design:
    """Give the design in force without its empty stages and its dropped arms."""
    planned = design.model_dump(exclude={"dropped_after"})
    planned["stages"] = [size for size in design.stages if size]
    if design.dropped_after:
        dropped = {fold(arm) for arm in design.dropped_after}
        planned["arms"] = [arm for arm in design.arms if fold(arm) not in dropped]
        allocation = planned["allocation"]
        _remove_arms(planned.get("arm_labels", {}), dropped)
        _remove_arms(allocation.get("ratio", {}), dropped)
        # The block sizes were multiples of a ratio that had the dropped arms in it.
        allocation.pop("block_sizes", None)
    return Design.checked(planned)


def _remove_arms(by_arm: Values, folded_names: set[str]) -> None:
    for arm in list(by_arm):
        if fold(arm) in folded_names:
            del by_arm[arm]
