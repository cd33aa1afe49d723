"""`lagwise demo`: a made-up trial, run through the real service over HTTP."""

import secrets
import shlex
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich.table import Table

from app.cli.demo_cases import (
    KNEE_PAIN,
    PAPER,
    TRIAL_ID,
    TRIAL_PATH,
    DemoCase,
    made_up_outcome,
    made_up_person,
)
from app.cli.demo_serve import serve_half_run
from app.cli.terminal import messages, plain_errors, results, save
from app.common.wording import figure

if TYPE_CHECKING:
    import httpx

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
    _create_trial(client, case)
    results.print(case.title, style="bold")
    results.print(
        f"{design.size} made-up people enrol in {len(design.stages)} stages, and their outcomes "
        f"come late or never. {case.story} Watch the probabilities follow."
    )
    follow_up_sizes = [0] * design.follow_up_stages
    outcomes_due: dict[int, list[dict[str, object]]] = defaultdict(list)  # By stage.
    for stage, size in enumerate([*design.stages, *follow_up_sizes], start=1):
        with results.status(f"Stage {stage} is open"):
            for number in range(1, size + 1):
                delay, outcome = _enrol(client, case.scenario, stage, f"{stage}-{number:03}")
                outcomes_due[stage + delay].append(outcome)
            for outcome in outcomes_due[stage]:
                client.post(f"{TRIAL_PATH}/outcomes", json=outcome)
        trial = client.get(TRIAL_PATH).json()
        counts = f"{trial['enrolled']} enrolled, {trial['outcomes']} outcomes in"
        results.print(f"\nEnd of stage {stage}: {counts}", style="bold")
        if stage < design.horizon:
            interim = client.post(f"{TRIAL_PATH}/interims", json={"stage": stage}).json()
            _show_plan(interim)
    client.post(f"{TRIAL_PATH}/complete")
    _show_result(case, client.get(f"{TRIAL_PATH}/report").json())


def _create_trial(client: "httpx.Client", case: DemoCase) -> None:
    trial = {
        "id": TRIAL_ID,
        "title": case.title,
        "design": case.design,
        "sites": case.sites,
        "practice": True,
        "stage_close": "manual",
    }
    client.post("/v1/trials", json=trial)


def _enrol(
    client: "httpx.Client", scenario: dict[str, Any], stage: int, participant_id: str
) -> tuple[int, dict[str, object]]:
    """Enrol a made-up person. Give their outcome's delay, and the request that will record it."""
    person = made_up_person(scenario, stage)
    request = person.enrolment_request(participant_id)
    arm = client.post(f"{TRIAL_PATH}/participants", json=request).json()["arm"]
    delay, value = made_up_outcome(person, arm)
    return delay, {"participant": participant_id, "value": value}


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
