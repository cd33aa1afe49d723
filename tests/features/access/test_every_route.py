"""Every route, with every role. A new route fails here until it is given a place in WHO."""

import io
import json
import re
import zipfile

import pytest
from pypdf import PdfReader

from tests.support.api import Api, ok, protocol, refused
from tests.support.eventful import eventful_trial
from tests.support.operations import operations

ROLES = {"a": "admin", "s": "statistician", "c": "coordinator", "p": "pharmacist", "m": "monitor"}
OPEN = {"healthz", "readyz"}
WHO = {
    name: who
    for who, names in {
        "a": "create_key list_keys revoke_key read_key_trail",
        "ascpm": "read_metrics",
        "s": """create_trial import_trial add_sites pause_trial resume_trial stop_trial
            complete_trial record_restore take_in_lost_entries close_stage list_interims
            get_interim get_interim_inputs get_allocation download_bundle analyse_interim
            check_design amend_trial
            analyse_final find_oracle compute_boundaries start_simulation list_simulations
            get_simulation get_simulation_page get_simulation_pdf cancel_simulation
            get_simulation_csv
            run_rerandomization get_closed_report get_closed_report_page get_closed_report_pdf
            get_supplement get_supplement_page get_supplement_pdf
            add_webhook list_webhooks remove_webhook add_recipient list_recipients remove_recipient
            list_deliveries send_test_event resend_deliveries link_redcap unlink_redcap""",
        "c": """enrol_participant record_outcome import_outcomes correct_baseline correct_outcome
            correct_site retract_outcome change_status decide_redcap_finding record_deviation
            correct_deviation count_screened record_outcome_batch""",
        "p": """load_kits import_kits move_kits mark_kits_damaged quarantine_kits release_kits
            fill_in_expiry""",
        "cp": "replace_kit",
        "sp": "get_stock list_kits export_kits",
        "sc": "get_report get_report_page get_report_pdf read_redcap",
        "scm": "list_overdue list_deviations get_redcap list_redcap_findings review_size",
        "scp": "unblind_participant",
        "sm": "read_trail export_trail verify_trial",
        "scpm": """list_trials get_trial list_participants get_participant export_csv export_xlsx
            list_amendments list_screening
            get_open_report get_open_report_page get_open_report_pdf""",
    }.items()
    for name in names.split()
}
BY_ARM = re.compile(r'"(probabilities|probability|random_number|mean|estimate|delay_cdf|seeds?)":')


@pytest.fixture
def routes(api):
    return operations(ok(api.get("/openapi.json")))


def readable(reply):
    if reply.content.startswith(b"%PDF"):
        return " ".join(page.extract_text() for page in PdfReader(io.BytesIO(reply.content)).pages)
    if reply.content.startswith(b"PK"):
        with zipfile.ZipFile(io.BytesIO(reply.content)) as workbook:
            return " ".join(workbook.read(name).decode() for name in workbook.namelist())
    return reply.text


def send(operation, api, trial):
    """With the examples turned to this trial, so that allowed calls get as far as their data."""
    body = {k: v for k, v in (operation.example or {}).items() if k != "practice"}
    body |= {"participant": "P001"} if "participant" in body else {}
    body |= (
        {"id": "P001", "covariates": {"sex": "M"}} if operation.name == "enrol_participant" else {}
    )
    if operation.name == "create_trial":
        body = protocol()
    elif operation.name == "create_key":
        del body["id"]
    return operation.send(
        api,
        body,
        upload=b"participant,value,arm\nS2,3,placebo\nS1,1,zinc",
        form={"trial": json.dumps(protocol())},
        trial=trial.id,
        participant="P001",
    )


@pytest.mark.slow
def test_every_route_is_known_here(routes):
    assert {operation.name for operation in routes} == WHO.keys() | OPEN


def test_nothing_but_the_probes_is_open_without_a_key(api, routes):
    for operation in routes:
        reply = operation.send(Api(api.url, None))
        if operation.name in OPEN:
            ok(reply)
        else:
            refused(reply, 401, "unauthorized")
            assert reply.headers["www-authenticate"] == "Bearer"


@pytest.mark.slow
@pytest.mark.any_database
@pytest.mark.parametrize("letter", ROLES)
def test_a_role_gets_just_its_routes_and_nothing_leaks_from_a_blinded_trial(api, routes, letter):
    trial = eventful_trial(api, blinded=True, kits=True)
    holder = api.with_roles(ROLES[letter])
    chances = {
        f"{chance:.9f}"[:-1]
        for interim in trial.every("interims")
        for stratum in interim["strata"]
        for arm in stratum["arms"].values()
        for chance in (arm["mean"], arm["sd"])
        if arm["observed"] > 1
    }
    outcome = f"{trial.person('P010')['outcome']['value']:.8f}"[:-1]
    for operation in routes:
        if operation.name in OPEN:
            continue
        reply = send(operation, holder, trial)
        if letter not in WHO[operation.name]:
            refused(reply, 403, "forbidden")
            continue
        assert reply.status_code not in (401, 403, 500), operation.name
        if letter == "s" or operation.name == "unblind_participant":
            continue
        # A design names its arms, and gives nobody's away. The list has other tests' designs too.
        text = re.sub(r'"*arms"*: ?\[[^\]]*\]', "", readable(reply))
        if operation.name == "list_trials":
            text = json.dumps([x | {"design": None} for x in reply.json()["items"]])
        assert not BY_ARM.search(text.replace('""', '"')), operation.name
        assert not [number for number in chances if number in text], operation.name
        if letter == "p":
            assert outcome not in text, operation.name
        else:
            assert not re.search("zinc|placebo", text), operation.name


def test_a_key_for_one_trial_learns_nothing_of_another(api, routes):
    own, other = api.trial(), api.trial()
    holder = api.with_roles("statistician", "coordinator", "pharmacist", "monitor", trials=[own.id])
    for operation in routes:
        if "{trial}" in operation.path:
            answers = [operation.send(holder, trial=name) for name in (other.id, "no-such-trial")]
            assert len({refused(reply, 403, "forbidden")["detail"] for reply in answers}) == 1
    refused(holder.post("/v1/trials", json=protocol()), 403, "forbidden")
    assert [trial["id"] for trial in ok(holder.get("/v1/trials"))["items"]] == [own.id]
