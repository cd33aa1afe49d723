"""`lagwise demo`: a made-up trial, run through the real service over HTTP."""

import random
import secrets
import shlex
from collections import defaultdict
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich.table import Table

from app.cli.console import messages, plain_errors, results, save
from app.common import examples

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
) -> None:
    """Run the paper's two-stratum case through a service of its own, and show what happens."""
    import httpx
    from pydantic import SecretStr

    from app.common.settings import Settings
    from app.server import running_in_thread
    from app.startup import prepare

    key = secrets.token_urlsafe(32)
    with plain_errors(), TemporaryDirectory(prefix="lagwise-demo-") as folder:
        settings = Settings(
            database_url=f"sqlite:///{folder}/demo.db", admin_key=SecretStr(key), log_level="error"
        )
        list(prepare(settings))
        with (
            running_in_thread(settings) as url,
            httpx.Client(
                base_url=url,
                headers={"Authorization": f"Bearer {key}"},
                event_hooks={"response": [httpx.Response.raise_for_status]},
                trust_env=False,
                timeout=120,
            ) as client,
        ):
            _run_trial(client)
            if out:
                _save(client, out)
            else:
                messages.print("For the report as a page and a PDF: lagwise demo --out demo")


def _run_trial(client: "httpx.Client") -> None:
    from app.stats.design.design import Design

    design = Design.checked(examples.DESIGN)
    title = "Cash transfers and viral load (simulated)"
    trial = {"id": "demo", "title": title, "design": examples.DESIGN, "practice": True}
    client.post("/v1/trials", json={**trial, "stage_close": "manual"})
    results.print(title, style="bold")
    results.print(
        f"{design.size} made-up people enrol in {design.horizon} stages, and their outcomes come "
        "late or never. Women's outcomes vary most under usual care, and men's under cash. Watch "
        "the probabilities follow."
    )
    due: dict[int, list[dict[str, object]]] = defaultdict(list)
    for stage, size in enumerate(design.stages, 1):
        with results.status(f"Stage {stage} is enrolling"):
            for number in range(1, size + 1):
                delay, outcome = _enrol(client, f"{stage}-{number:03}")
                due[stage + delay].append(outcome)
            for outcome in due[stage]:
                client.post(f"{_TRIAL}/outcomes", json=outcome)
        so_far = client.get(_TRIAL).json()
        counts = f"{so_far['enrolled']} enrolled, {so_far['outcomes']} outcomes in"
        results.print(f"\nEnd of stage {stage}: {counts}", style="bold")
        if stage < design.horizon:
            _show_plan(client.post(f"{_TRIAL}/interims", json={"stage": stage}).json())
    client.post(f"{_TRIAL}/complete")
    _show_result(client.get(f"{_TRIAL}/report").json())


def _show_plan(interim: dict[str, Any]) -> None:
    from app.stats.design.strata import describe

    table = Table.grid(padding=(0, 2))
    table.add_column(no_wrap=True)
    for stratum in interim["strata"]:
        table.add_row(f"  {describe(stratum['covariates'])}", stratum["reason"])
    results.print(table)


def _show_result(report: dict[str, Any]) -> None:
    truth = sum(
        stratum["share"] * (stratum["arms"]["cash"]["mean"] - stratum["arms"]["usual_care"]["mean"])
        for stratum in examples.SCENARIO["strata"]
    )
    results.print("\nResult", style="bold")
    results.print(f"{report['finding']} The true difference in this simulation is {truth:.3f}.\n")


def _enrol(client: "httpx.Client", participant: str) -> tuple[int, dict[str, object]]:
    """Enrol someone, and make up their outcome and its delay."""
    strata: list[dict[str, Any]] = examples.SCENARIO["strata"]
    [stratum] = random.choices(strata, [each["share"] for each in strata])
    person = {"id": participant, "covariates": stratum["covariates"]}
    arm = stratum["arms"][client.post(f"{_TRIAL}/participants", json=person).json()["arm"]]
    chances = [*arm["delay"], 1 - sum(arm["delay"])]
    [delay] = random.choices(range(len(chances)), chances)
    return delay, {"participant": participant, "value": random.gauss(arm["mean"], arm["sd"])}


def _save(client: "httpx.Client", folder: Path) -> None:
    for name, route in _FILES.items():
        save(folder / name, client.get(f"{_TRIAL}/{route}").content)
    bundle = shlex.quote(str(folder / "bundle.json"))
    messages.print(f"Open {folder / 'report.html'}, and check the trial: lagwise verify {bundle}")
