"""`lagwise demo`: a made-up trial, run through the real service over HTTP."""

import secrets
import shlex
from collections import defaultdict
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich.table import Table

from app.cli.demo_cases import KNEE_PAIN, PAPER, DemoCase, made_up_outcome, made_up_person
from app.cli.demo_serve import serve_half_run
from app.cli.terminal import messages, plain_errors, results, save
from app.common.wording import figure

if TYPE_CHECKING:
    import httpx

_TRIAL = "/v1/trials/demo"
_FILES = {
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
    import httpx
    from pydantic import SecretStr

    from app.common.settings import Settings
    from app.server import running_in_thread
    from app.startup import prepare

    key = secrets.token_urlsafe(32)
    with plain_errors(), TemporaryDirectory(prefix="lagwise-demo-") as folder:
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
        list(prepare(settings))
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
            if serve:
                serve_half_run(client, url)
                return
            _run_trial(client, PAPER if paper else KNEE_PAIN)
            if out:
                _save(client, out)
            else:
                messages.print("For the report as a page and a PDF: lagwise demo --out demo")


def _run_trial(client: "httpx.Client", case: DemoCase) -> None:
    from app.stats.design.design import Design

    design = Design.checked(case.design)
    sites = list(case.scenario.get("baseline", {}).get("site", {}).get("levels", ()))
    trial = {"id": "demo", "title": case.title, "design": case.design, "sites": sites}
    client.post("/v1/trials", json={**trial, "practice": True, "stage_close": "manual"})
    results.print(case.title, style="bold")
    results.print(
        f"{design.size} made-up people enrol in {len(design.stages)} stages, and their outcomes "
        f"come late or never. {case.story} Watch the probabilities follow."
    )
    due: dict[int, list[dict[str, object]]] = defaultdict(list)
    for stage, size in enumerate([*design.stages, *[0] * design.follow_up_stages], 1):
        with results.status(f"Stage {stage} is open"):
            for number in range(1, size + 1):
                delay, outcome = _enrol(client, case.scenario, stage, f"{stage}-{number:03}")
                due[stage + delay].append(outcome)
            for outcome in due[stage]:
                client.post(f"{_TRIAL}/outcomes", json=outcome)
        so_far = client.get(_TRIAL).json()
        counts = f"{so_far['enrolled']} enrolled, {so_far['outcomes']} outcomes in"
        results.print(f"\nEnd of stage {stage}: {counts}", style="bold")
        if stage < design.horizon:
            _show_plan(client.post(f"{_TRIAL}/interims", json={"stage": stage}).json())
    client.post(f"{_TRIAL}/complete")
    _show_result(case, client.get(f"{_TRIAL}/report").json())


def _show_plan(interim: dict[str, Any]) -> None:
    from app.stats.design.strata import describe

    table = Table.grid(padding=(0, 2))
    table.add_column(no_wrap=True)
    for stratum in (each for each in interim["strata"] if each["probabilities"]):
        table.add_row(f"  {describe(stratum['covariates'])}", stratum["reason"])
    results.print(table)


def _show_result(case: DemoCase, report: dict[str, Any]) -> None:
    def truth(arm: str, versus: str) -> str:
        strata = case.scenario["strata"]
        effect = sum(
            x["share"] * (x["arms"][arm]["mean"] - x["arms"][versus]["mean"]) for x in strata
        )
        return f"{figure(effect)} for {arm}"

    truths = " and ".join(truth(effect["arm"], effect["versus"]) for effect in report["effects"])
    results.print("\nResult", style="bold")
    results.print(f"{report['finding']} The true difference in this simulation is {truths}.\n")


def _enrol(
    client: "httpx.Client", scenario: dict[str, Any], stage: int, participant: str
) -> tuple[int, dict[str, object]]:
    """Enrol someone, and make up their outcome and its delay."""
    person = made_up_person(scenario, stage)
    arm = client.post(f"{_TRIAL}/participants", json=person.request(participant)).json()["arm"]
    delay, value = made_up_outcome(person, arm)
    return delay, {"participant": participant, "value": value}


def _save(client: "httpx.Client", folder: Path) -> None:
    for name, route in _FILES.items():
        save(folder / name, client.get(f"{_TRIAL}/{route}").content)
    bundle = shlex.quote(str(folder / "bundle.json"))
    messages.print(f"Open {folder / 'report.html'}, and check the trial: lagwise verify {bundle}")
