"""The client stands alone, and its public names stay."""

import ast
import sys
import zipfile
from email import message_from_bytes

import pytest
from hatchling.builders.wheel import WheelBuilder
from packaging.requirements import Requirement

import lagwise_client
from tests.support.data import ROOT

# Add to this list, and never take from it.
PROMISED = {
    "Assignment": "",
    "Changes": "",
    "InvalidWebhook": "",
    "Lagwise": """analyze close create_trial items propose request simulate simulation trial
        trials""",
    "LagwiseError": "",
    "Outcome": "",
    "Participant": "current_covariates",
    "ResultUnknown": "",
    "Simulation": "cancel report_file results_csv results_table state wait",
    "SimulationFailed": "",
    "Trial": """amend audit bundle close_stage complete correct_baseline correct_outcome
        correct_site deviations enrol export interim interims on_behalf_of overdue participant
        participants participants_table pause poll_audit poll_participants record record_batch
        record_deviation report report_file resume retract_outcome set_status size_review state stop
        verification""",
    "TrialState": "",
    "effects_table": "",
    "verify_webhook": "",
}


def public_names(owner):
    return {name for name in vars(owner) if not name.startswith("_")}


def imported_packages(nodes):
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module.partition(".")[0]


def test_the_public_names_are_the_promised_ones():
    assert public_names(lagwise_client) == set(lagwise_client.__all__) == set(PROMISED)
    for name, methods in PROMISED.items():
        assert public_names(getattr(lagwise_client, name)) == set(methods.split())


def test_the_wheel_holds_the_typed_package_and_needs_only_httpx(tmp_path):
    [file] = WheelBuilder(str(ROOT / "client")).build(directory=tmp_path, versions=["standard"])
    with zipfile.ZipFile(file) as wheel:
        files = {name: wheel.read(name) for name in wheel.namelist()}
    about = f"lagwise_client-{lagwise_client.__version__}.dist-info"
    assert {name.partition("/")[0] for name in files} == {"lagwise_client", about}
    assert "lagwise_client/py.typed" in files
    needs = message_from_bytes(files[f"{about}/METADATA"]).get_all("Requires-Dist")
    assert [Requirement(need).name for need in needs if "extra" not in need] == ["httpx"]

    allowed = {*sys.stdlib_module_names, "lagwise_client", "httpx"}
    for module in (ast.parse(code) for name, code in files.items() if name.endswith(".py")):
        assert set(imported_packages(module.body)) <= allowed
        assert set(imported_packages(ast.walk(module))) <= allowed | {"pandas"}


def test_a_table_without_pandas_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match="pip install pandas"):
        lagwise_client.effects_table({"effects": []})
