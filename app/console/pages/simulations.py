"""Simulating a design, and watching the simulation run."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar

from app.common.errors import TrialNotFound
from app.common.permissions import Permission
from app.common.requests.text import fold
from app.common.wording import counted, percent
from app.console.blocks import (
    Action,
    Actions,
    Block,
    Link,
    Meters,
    Screen,
    warnings,
    without_plots,
    worded_table,
)
from app.console.design_fields import sought_id
from app.console.drafts import Draft
from app.console.fields import Field, Values, given, values_of
from app.console.page import OF_A_TRIAL, ConsolePage, Reply, go_to
from app.console.pages.trial_creation import CreateTrial, CreateTrialFromFile, document_in
from app.console.task import FormTask, Result, Review
from app.console.wording import value_of
from app.features.simulations import service
from app.features.simulations.schemas import JobRequest
from app.features.trials.schemas import Trial
from app.formats.documents.document import Block as DocumentBlock
from app.formats.documents.document import Facts, Paragraph
from app.stats.design.design import Design
from app.stats.design.timing import DAYS_A_MONTH
from app.stats.simulation.checks import check_request
from app.trial.protocol import Protocol
from app.web.parameters import download_document

_SCENARIO = "expected"
_STATES = {
    "queued": "Waiting its turn",
    "running": "Running",
    "done": "Done",
    "failed": "Failed",
    "cancelled": "Cancelled",
}


class _Simulate(FormTask):
    permission = Permission.PLAN
    changes_the_trial = False

    @abstractmethod
    def asked(self, values: Values) -> Values: ...

    def review(self, values: Values) -> Review:
        request = self._request(values)
        check_request(request)
        answers = [
            (x.label, value_of(values[x.name]))
            for x in self.fields()
            if values.get(x.name) is not None
        ]
        size = (
            f"It runs {counted(request.replicates, 'trial')} for each figure, and changes no trial."
        )
        return Review([Facts(answers), Paragraph(size)], "Start the simulation")

    def perform(self, values: Values) -> Result:
        return {"job": service.submit(self.visit.context, self._request(values))[0].id}

    def finished(self, result: Result) -> Screen:
        return Simulation(self.visit).screen_of(result["job"])

    def _request(self, values: Values) -> JobRequest:
        """Named after the draft, so that a second click finds the first one's simulation."""
        trial = self.visit.known_trial
        name = f"{trial.id[:40] if trial else 'plan'}-{self.draft.key[:8]}"
        return JobRequest.checked(self.asked(values) | {"id": name})


class _SimulateDesign(_Simulate):
    title = "Simulate this design"

    @abstractmethod
    def trial(self) -> Trial | Protocol: ...

    def fields(self) -> Sequence[Field]:
        trial = self.trial()
        design = _with_open_arms(trial.design)
        fields = []
        figures = design.outcome.kind.assumed_figures
        for at, (arm, label) in enumerate(zip(design.arms, design.labels, strict=True)):
            for name, figure in figures.items():
                place = "scenarios", _SCENARIO, "arms", arm, name
                fields.append(
                    Field(
                        f"arm{at}.{name}", f"{label}: {figure.question}", "number", stands_for=place
                    )
                )
        days = design.outcome.due_after_days
        timing = {
            "recruitment_per_month": ("Participants a month", trial.recruitment_per_month),
            "outcome_after_months": (
                "Months until the outcome",
                days and round(days / DAYS_A_MONTH, 1),
            ),
            "reporting_lag_months": ("Further months until it is entered, on average", 0),
            "dropout": ("Share who give no outcome, from 0 to 1", 0),
        }
        for name, (label, start) in timing.items():
            start_text = "" if start is None else value_of(start)
            fields.append(
                Field(f"scenarios.{_SCENARIO}.{name}", label, "number", default=start_text)
            )
        return [
            *fields,
            Field(
                "sample_size.power",
                "Find the size for a power of",
                "number",
                "Such as 0.8.",
                optional=True,
            ),
            Field("replicates", "Simulated trials", "number", default="2000"),
            Field("seed", "Seed", "number", "The same seed gives the same figures.", default="1"),
        ]

    def asked(self, values: Values) -> Values:
        trial = self.trial()
        design = _with_open_arms(trial.design)
        scenario = given(values, f"scenarios.{_SCENARIO}.")
        scenario["arms"] = {arm: given(values, f"arm{at}.") for at, arm in enumerate(design.arms)}
        if (site := design.variables.site_key) and trial.sites:
            scenario["baseline"] = {site: {"levels": {name: {} for name in trial.sites}}}
        return {
            "designs": {trial.id: design.model_dump()},
            "scenarios": {_SCENARIO: scenario},
            "sample_size": given(values, "sample_size.") or None,
            **{name: values[name] for name in ("replicates", "seed")},
        }


class SimulateTrial(_SimulateDesign):
    path = OF_A_TRIAL + "simulate"
    hint = "Power, type I error and duration."
    intro = (
        "Say what you expect. The design in force is run from its start, without any arm that was "
        "dropped. The trial's own data are not used, and baseline variables are taken to have no "
        "effect."
    )

    def trial(self) -> Trial:
        return self.visit.trial


class SimulateNewTrial(_SimulateDesign):
    """It simulates the design on a review, while that can still be changed."""

    source: ClassVar[type[CreateTrial]] = CreateTrial
    path = f"{CreateTrial.path}/simulate"
    intro = "Say what you expect. Baseline variables are taken to have no effect."

    def trial(self) -> Protocol:
        visit = self.visit
        form = self.source(visit)
        address = visit.request.url.path.removesuffix("/simulate")
        form.draft = Draft.load(visit.database, visit.caller.id, address, visit.query("of"))
        if not form.draft.answers:
            raise TrialNotFound("There is no new trial to simulate. Fill in its form first.")
        return form.protocol(values_of(form.fields(), form.draft.answers))

    def finished(self, result: Result) -> Screen:
        screen = super().finished(result)
        review = self.visit.top(self.source.path, draft=self.visit.query("of"), step="review")
        back = Actions([Action("Back to the new trial", review)])
        return replace(screen, blocks=[*screen.blocks, back])


class SimulateNewTrialFromFile(SimulateNewTrial):
    source = CreateTrialFromFile
    path = f"{CreateTrialFromFile.path}/simulate"


class SimulateFile(_Simulate):
    path, title, uploads = "simulate", "Simulate a plan", True
    hint = "Try designs under scenarios, before any trial exists."

    def fields(self) -> Sequence[Field]:
        hint = "JSON or YAML, with designs, scenarios, replicates and a seed."
        return [Field("file", "Plan file", "file", hint)]

    def asked(self, values: Values) -> Values:
        return document_in(self.draft.file, values["file"], "file")


class Simulations(ConsolePage):
    path, title, permission = "simulations", "Simulations", Permission.PLAN
    hint = "Those that are running, and those that have run."

    def show(self) -> Reply:
        visit = self.visit
        page = service.list_jobs(visit.context, visit.paging)
        rows = [
            [
                Link(x.id, visit.top("simulation", id=x.id)),
                visit.time(x.created_at),
                _STATES[x.status],
            ]
            for x in page.items
        ]
        found: Block = (
            worded_table(["Simulation", "Started", "State"], rows)
            if rows
            else Paragraph("There are none yet.")
        )
        return self.screen(found, *self.next_page(page.next), Actions(SimulateFile.link(visit)))


class Simulation(ConsolePage):
    path, title, permission = "simulation", "Simulation", Permission.PLAN

    def show(self) -> Reply:
        return self.screen_of(self._job_id)

    def act(self) -> Reply:
        context, job_id = self.visit.context, self._job_id
        if self.visit.posted.get("do") == "cancel":
            service.cancel(context, job_id)
            return go_to(self.visit.here())
        name = service.get(context, job_id).id
        return download_document(service.page(context, job_id, "pdf"), "pdf", f"simulation-{name}")

    def screen_of(self, job_id: str) -> Screen:
        job = service.get(self.visit.context, job_id)
        address, title = self.visit.top("simulation", id=job.id), f"Simulation {job.id}"
        if job.status in ("queued", "running"):
            meter = Meters([(_STATES[job.status], percent(job.progress, 0), job.progress)])
            ways = [
                Action("Refresh", address),
                Action("Cancel it", address, sends={"do": "cancel"}),
            ]
            leave = Paragraph(
                "It goes on if you leave this page. Find it again under Simulations.", "muted"
            )
            return Screen(title, [meter, leave, Actions(ways)], live=True)
        if job.status != "done":
            return Screen(title, warnings([job.error or "This simulation was cancelled."]))
        pdf = Action("Download the report as a PDF", address, style="main", sends={"do": "pdf"})
        return Screen(title, [*self._findings(job.id), Actions([pdf])])

    @property
    def _job_id(self) -> str:
        return sought_id(self.visit, "id")

    def _findings(self, job_id: str) -> list[Block]:
        # Matplotlib is slow to load.
        from app.features.simulations.pages.characteristics import appendix_section, sizes_table
        from app.features.simulations.pages.headline import headline

        request, output = service.finished(self.visit.context, job_id)
        found = list[DocumentBlock]()
        for name in request.scenarios:
            results = [x for x in output.results if x.scenario == name]
            found += headline(name, results, request.designs)
            found += [block for result in results for block in appendix_section(result)]
            if searches := [x for x in output.searches if x.scenario == name]:
                found.append(sizes_table(searches))
        return without_plots(found)


def _with_open_arms(design: Design) -> Design:
    """Give the design in force as one that can be run from its start."""
    planned = design.model_dump(exclude={"dropped_after"})
    planned["stages"] = [size for size in design.stages if size]
    if design.dropped_after:
        dropped = set(map(fold, design.dropped_after))
        allocation = planned["allocation"]
        planned["arms"] = [arm for arm in design.arms if fold(arm) not in dropped]
        for by_arm in planned.get("arm_labels", {}), allocation.get("ratio", {}):
            for arm in [arm for arm in by_arm if fold(arm) in dropped]:
                del by_arm[arm]
        # They were multiples of a ratio that had the dropped arms in it.
        allocation.pop("block_sizes", None)
    return Design.checked(planned)
