"""`lagwise demo`: a made-up trial, run through the real service over HTTP."""

import random
import secrets
import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from itertools import accumulate, pairwise
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer
from rich.table import Table

from app.cli.demo_cases import (
    KNEE_PAIN,
    PAPER,
    TRIAL_ID,
    TRIAL_PATH,
    DemoCase,
    knee_outcome_wait,
    made_up_outcome,
    made_up_person,
)
from app.cli.demo_past import enrolment_times, living_in_the_past
from app.cli.demo_serve import serve_half_run
from app.cli.terminal import messages, plain_errors, results, save
from app.common import clock
from app.common.wording import figure

if TYPE_CHECKING:
    import httpx

    from app.stats.design.design import Design

_PEOPLE_A_MONTH = 30
_SETTING_UP = timedelta(weeks=2)
_FOLLOW_UP_STAGE = timedelta(weeks=16)
_ROUTES_BY_FILE_NAME = {
    "report.html": "report.html",
    "report.pdf": "report.pdf",
    "report.json": "report",
    "bundle.json": "bundle",
}


def demo(
    out: Annotated[
        Path | None,
        typer.Option(file_okay=False, help="A folder for the trial's reports and its bundle."),
    ] = None,
    paper: Annotated[
        bool, typer.Option("--paper", help="Run the paper's two-stratum case, by its own method.")
    ] = False,
    serve: Annotated[
        bool, typer.Option("--serve", help="Leave a half-run trial open in the console instead.")
    ] = False,
    port: Annotated[
        int, typer.Option(min=0, max=65535, help="For --serve. 0 takes a free one.")
    ] = 0,
) -> None:
    """Run a made-up trial through a service of its own, and show what happens."""
    if serve and (out or paper):
        raise typer.BadParameter("Give it without --out and --paper.", param_hint="--serve")
    with plain_errors(), _temporary_service(port) as (client, url):
        if serve:
            serve_half_run(client, url)
            return
        _run_trial(client, PAPER if paper else KNEE_PAIN)
        if out:
            _save_files(client, out)
        else:
            messages.print("For the report as a page and a PDF: lagwise demo --out demo")


@contextmanager
def _temporary_service(port: int) -> Iterator[tuple["httpx.Client", str]]:
    """Serve a throwaway database, and yield a client that has every role and the service's URL."""
    import httpx
    from pydantic import SecretStr

    from app.common.settings import Settings
    from app.server import running_in_thread
    from app.startup import prepare

    key = secrets.token_urlsafe(32)
    with TemporaryDirectory(prefix="lagwise-demo-") as folder:
        # Whatever the environment sets for a real service, this one calls no other system.
        settings = Settings(
            database_url=f"sqlite:///{folder}/demo.db",
            admin_key=SecretStr(key),
            log_level="error",
            path_prefix="",
            public_url=None,
            oidc_issuer=None,
            oidc_client_id=None,
            outbound_hosts="",
            smtp_host=None,
            smtp_from=None,
        )
        for _ in prepare(settings):
            pass  # Its lines for an operator are of no use here.
        with (
            running_in_thread(settings, port) as url,
            httpx.Client(
                base_url=url,
                headers={"Authorization": f"Bearer {key}"},
                event_hooks={"response": [httpx.Response.raise_for_status]},
                trust_env=False,
                timeout=120,
            ) as client,
        ):
            yield client, url


def _run_trial(client: "httpx.Client", case: DemoCase) -> None:
    from app.stats.design.design import Design

    design = Design.checked(case.design)
    results.print(case.title, style="bold")
    results.print(
        f"{design.size} made-up people enrol in {len(design.stages)} stages, and their outcomes "
        f"come late or never. {case.story} Watch the probabilities follow."
    )
    stages = _dated_stages(design)
    with living_in_the_past(client, stages[0].enrolments[0] - _SETTING_UP) as past:
        _create_trial(client, case)
        for stage, (enrolments, ends_at) in enumerate(stages, start=1):
            with results.status(f"Stage {stage} is open"):
                for number, enrolled_at in enumerate(enrolments, start=1):
                    past.go_to(enrolled_at)
                    participant_id = f"{stage}-{number:03}"
                    delay, value = _enrol(client, case.scenario, stage, participant_id)
                    if design.outcome.due_after_days:
                        comes_at = enrolled_at + knee_outcome_wait(delay)
                    else:
                        comes_at = _time_in_stage(stages, stage + delay, after=enrolled_at)
                    past.await_outcome(participant_id, value, comes_at)
                past.go_to(ends_at)
            trial = client.get(TRIAL_PATH).json()
            counts = f"{trial['enrolled']} enrolled, {trial['outcomes']} outcomes in"
            results.print(f"\nEnd of stage {stage}: {counts}", style="bold")
            if stage < design.horizon:
                interim = client.post(f"{TRIAL_PATH}/interims", json={"stage": stage}).json()
                _show_plan(interim)
        client.post(f"{TRIAL_PATH}/complete")
    _show_result(case, client.get(f"{TRIAL_PATH}/report").json())


class _DatedStage(NamedTuple):
    enrolments: list[datetime]
    ends_at: datetime


def _dated_stages(design: "Design") -> list[_DatedStage]:
    """Date every enrolment and every stage's end, so that the trial ended in the last few days."""
    last_day = clock.now().date() - timedelta(days=1) - design.follow_up_stages * _FOLLOW_UP_STAGE
    times = enrolment_times(design.size, per_month=_PEOPLE_A_MONTH, last_day=last_day)
    stages = []
    for first, after_last in pairwise([0, *accumulate(design.stages)]):
        ends_at = times[after_last - 1] + timedelta(hours=1)
        if after_last < design.size:
            ends_at = min(ends_at, times[after_last])
        stages.append(_DatedStage(times[first:after_last], ends_at))
    for _ in range(design.follow_up_stages):
        stages.append(_DatedStage([], stages[-1].ends_at + _FOLLOW_UP_STAGE))
    return stages


def _time_in_stage(stages: list[_DatedStage], stage: int, *, after: datetime) -> datetime:
    """Draw a time in a stage, for the paper's case, whose delays are in stages and not in days."""
    if stage > len(stages):
        return datetime.max.replace(tzinfo=UTC)
    start = after if stage == 1 else max(after, stages[stage - 2].ends_at)
    return start + random.random() * (stages[stage - 1].ends_at - start)


def _create_trial(client: "httpx.Client", case: DemoCase) -> None:
    trial = {
        "id": TRIAL_ID,
        "title": case.title,
        "design": case.design,
        "sites": case.sites,
        "recruitment_per_month": _PEOPLE_A_MONTH,
        "practice": True,
        "stage_close": "manual",
    }
    client.post("/v1/trials", json=trial)


def _enrol(
    client: "httpx.Client", scenario: dict[str, Any], stage: int, participant_id: str
) -> tuple[int, float]:
    """Enrol a made-up person. Give their outcome's delay and its value."""
    person = made_up_person(scenario, stage)
    request = person.enrolment_request(participant_id)
    arm = client.post(f"{TRIAL_PATH}/participants", json=request).json()["arm"]
    return made_up_outcome(person, arm)


def _show_plan(interim: dict[str, Any]) -> None:
    from app.stats.design.strata import describe_stratum

    table = Table.grid(padding=(0, 2))
    table.add_column(no_wrap=True)
    for stratum in interim["strata"]:
        if stratum["probabilities"]:
            table.add_row(f"  {describe_stratum(stratum['covariates'])}", stratum["reason"])
    results.print(table)


def _show_result(case: DemoCase, report: dict[str, Any]) -> None:
    true_effects = []
    for effect in report["effects"]:
        difference = _true_difference(case, effect["arm"], effect["versus"])
        true_effects.append(f"{figure(difference)} for {effect['arm']}")
    truth = " and ".join(true_effects)
    results.print("\nResult", style="bold")
    results.print(f"{report['finding']} The true difference in this simulation is {truth}.\n")


def _true_difference(case: DemoCase, arm: str, control: str) -> float:
    """Average the difference in means over the strata, weighted by their shares of the people."""
    weighted_differences: list[float] = []
    for stratum in case.scenario["strata"]:
        difference = stratum["arms"][arm]["mean"] - stratum["arms"][control]["mean"]
        weighted_differences.append(stratum["share"] * difference)
    return sum(weighted_differences)


def _save_files(client: "httpx.Client", folder: Path) -> None:
    for file_name, route in _ROUTES_BY_FILE_NAME.items():
        save(folder / file_name, client.get(f"{TRIAL_PATH}/{route}").content)
    bundle = shlex.quote(str(folder / "bundle.json"))
    messages.print(f"Open {folder / 'report.html'}, and check the trial: lagwise verify {bundle}")
