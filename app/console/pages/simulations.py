"""The tasks that start a simulation, and the page that lists those that have been started.

What is simulated is a running trial's design, that of a trial being created, or a plan in a file.
"""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar

from app.common.errors import InvalidInput, Mistake, TrialNotFound
from app.common.permissions import Permission
from app.common.requests.text import fold
from app.common.wording import counted
from app.console.blocks import Action, Actions, Block, Link, Screen, text_table
from app.console.fields import Field, Values, filled_in_under, parse_answers
from app.console.page import TRIAL_PATH, ConsolePage, Reply
from app.console.pages.proposals import remember_new_trial
from app.console.pages.simulation_results import JOB_STATUSES, simulation_screen
from app.console.pages.trial_creation import (
    CreateTrial,
    CreateTrialFromFile,
    parse_uploaded_document,
)
from app.console.scenario_fields import (
    SCENARIO,
    arm_fields,
    readout_fields,
    scenario_from,
    timing_fields,
)
from app.console.task import FormTask, Result, Review
from app.console.wording import format_value
from app.features.simulations import service
from app.features.simulations.proposing import asking_for_a_proposal
from app.features.simulations.schemas import JobRequest
from app.features.trials.schemas import Trial
from app.formats.documents.document import Facts, Paragraph
from app.stats.design.design import Design
from app.stats.design.specs import USUAL_POWER
from app.stats.simulation.checks import check_request
from app.trial.protocol import Protocol

_SIZE_POWER = Field(
    "sample_size.power", "Find the size for a power of", "number", "Such as 0.8.", optional=True
)
_PROPOSAL_POWER = Field(
    "propose.power",
    "Propose a design for a power of",
    "number",
    hint="Such as 0.9. It tries other ratios, looks and stopping rules, and can take minutes.",
    optional=True,
)
_MAX_SIZE = Field(
    "propose.max_size",
    "Most people that a proposal may need",
    "number",
    hint="If this is blank, it is 1.3 times the conventional trial's size.",
    optional=True,
)
_RUN_FIELDS = [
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
            (field.label, _answer_text(values[field.name]))
            for field in self.fields()
            if values.get(field.name) is not None
        ]
        trials = counted(job_request.replicates, "trial")
        if job_request.propose:
            work = Paragraph(
                f"It sizes each of a family of designs for a power of "
                f"{job_request.propose.power:g}, and checks the best on {trials}. That can take "
                "some minutes, and changes no trial."
            )
            return Review([Facts(rows), work], "Start the search")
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
    aim_fields: ClassVar[list[Field]] = [_SIZE_POWER, _PROPOSAL_POWER, _MAX_SIZE]

    @abstractmethod
    def trial(self) -> Trial | Protocol: ...

    def fields(self) -> Sequence[Field]:
        trial = self.trial()
        design = _runnable_from_the_start(trial.design)
        if not design.outcome.kind.is_measured:
            raise InvalidInput([Mistake((), "A trial with no outcome has nothing to simulate.")])
        scenario_fields = arm_fields(design) + readout_fields(design) + timing_fields(trial)
        return scenario_fields + self.aim_fields + _RUN_FIELDS

    def plan(self, values: Values) -> Values:
        trial = self.trial()
        design = _runnable_from_the_start(trial.design)
        scenario = scenario_from(values, design)
        site_variable = design.variables.site_covariate
        if site_variable and trial.sites:
            scenario["baseline"] = {site_variable: {"levels": {site: {} for site in trial.sites}}}
        return {
            "designs": {trial.id: design.model_dump()},
            "scenarios": {SCENARIO: scenario},
            "sample_size": filled_in_under(values, "sample_size.") or None,
            "propose": filled_in_under(values, "propose.") or None,
            "replicates": values["replicates"],
            "seed": values["seed"],
        }


class SimulateTrial(_SimulateDesign):
    path = TRIAL_PATH + "simulate"
    hint = "Power, type I error and duration."
    intro = (
        "Say what you expect. The design in force is run from its start, without any arm that was "
        "dropped, and with any that was added open from the first day. The trial's own data are "
        "not used, and baseline variables are taken to have no effect."
    )

    @classmethod
    def is_offered(cls, trial: Trial) -> bool:
        return trial.design.outcome.kind.is_measured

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
        creation = self.creation_task.with_draft(self.request, self.request.query("of"))
        if not creation.draft.answers:
            raise TrialNotFound("There is no new trial to simulate. Fill in its form first.")
        return creation.protocol(parse_answers(creation.fields(), creation.draft.answers))

    def perform(self, values: Values) -> Result:
        result = super().perform(values)
        token = self.request.query("of")
        remember_new_trial(self.request, result["job"], path=self.creation_task.path, token=token)
        return result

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


class ProposeNewTrial(SimulateNewTrial):
    path = f"{CreateTrial.path}/propose"
    title = "Propose a design"
    intro = (
        "Say what you expect if the treatment works. The arms, variables and outcomes stay as you "
        "gave them. The size, stages, allocation and stopping rule are proposed. Baseline "
        "variables are taken to have no effect."
    )
    aim_fields: ClassVar[list[Field]] = [
        Field("propose.power", "Power", "number", "From 0.5 to 0.99.", default=str(USUAL_POWER)),
        _MAX_SIZE,
    ]


class ProposeNewTrialFromFile(ProposeNewTrial):
    creation_task = CreateTrialFromFile
    path = f"{CreateTrialFromFile.path}/propose"


class SimulateFile(_SimulationTask):
    path = "simulate"
    title = "Simulate a plan"
    takes_uploads = True
    hint = "Try designs under scenarios, or have one proposed, before any trial exists."

    def fields(self) -> Sequence[Field]:
        hint = "JSON or YAML, with designs, scenarios, replicates and a seed."
        return [Field("file", "Plan file", "file", hint), _PROPOSAL_POWER, _MAX_SIZE]

    def plan(self, values: Values) -> Values:
        plan = parse_uploaded_document(self.draft.file, values["file"], place="file")
        power = values[_PROPOSAL_POWER.name]
        max_size = values[_MAX_SIZE.name]
        if power is None and max_size is None:
            return plan
        return asking_for_a_proposal(plan, power=power, max_size=max_size)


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


def _answer_text(value: str | float | list[float]) -> str:
    if isinstance(value, list):
        return ", ".join(format_value(number) for number in value)
    return format_value(value)


def _runnable_from_the_start(design: Design) -> Design:
    """Give the design in force with no empty stage, no dropped arm and no wait for an arm."""
    planned = design.model_dump(exclude={"dropped_after", "added_after"})
    planned["stages"] = [size for size in design.stages if size]
    if design.dropped_after:
        dropped = {fold(arm) for arm in design.dropped_after}
        planned["arms"] = [arm for arm in design.arms if fold(arm) not in dropped]
        allocation = planned["allocation"]
        _remove_arms(planned.get("arm_labels", {}), dropped)
        _remove_arms(allocation.get("ratio", {}), dropped)
        # The block sizes were multiples of a ratio that had the dropped arms in it.
        allocation.pop("block_sizes", None)
        if design.drops_futile_arms and len(planned["arms"]) == 2:
            del planned["analysis"]["stopping"]["drop_futile_arms"]
    return Design.checked(planned)


def _remove_arms(by_arm: Values, folded_names: set[str]) -> None:
    for arm in list(by_arm):
        if fold(arm) in folded_names:
            del by_arm[arm]
