from urllib.parse import urljoin

import pytest
from playwright.sync_api import expect

from app.common.errors import CannotStart
from app.common.settings import Settings
from tests.support.api import Api, ok, refused
from tests.support.proxy import proxy


def authorize(page, key):
    page.get_by_role("button", name="Authorize", exact=True).click()
    page.locator(".modal-ux input").fill(key)
    page.get_by_role("button", name="Apply credentials").click()
    page.locator(".modal-ux .btn-done").click()


def execute(page, operation, file=None):
    """Open an operation, press Execute on its example, and give the answer's status and text."""
    block = page.locator(f"[id$='-{operation}']")
    block.locator(".opblock-summary-control").click()
    if file:
        block.locator("input[type=file]").set_input_files(file)
    block.get_by_role("button", name="Execute").click()
    answer = block.locator(".live-responses-table .response")
    return answer.locator(".response-col_status").inner_text(), answer.inner_text()


def with_one_operation(document):
    """Keep only how to create a trial. Swagger UI takes many seconds over the whole document."""
    create = document["paths"]["/v1/trials"]["post"]
    create["requestBody"]["content"]["application/json"]["schema"] = {"type": "object"}
    create["responses"] = {"201": {"description": "Created."}}
    del document["components"]["schemas"]
    return document | {"paths": {"/v1/trials": {"post": create}}}


def test_a_coordinator_runs_the_start_of_a_trial_with_no_internet(
    browser, own_api, new_database, tmp_path
):
    api = own_api(new_database("sqlite"))
    page, requested, faults = browser.new_page(), [], []
    page.set_default_timeout(90_000)
    page.on("request", lambda request: requested.append(request.url))
    page.on("pageerror", lambda error: faults.append(error))
    page.goto(api.url)

    authorize(page, api.key)
    expect(page.locator(".opblock-tag").nth(1)).to_contain_text("Enrol participants")

    assert execute(page, "create_trial")[0] == "201"
    status, enrolment = execute(page, "enrol_participant")
    assert status == "201"
    assert execute(page, "record_outcome")[0] == "201"
    person = ok(api.get("/v1/trials/practice/participants/001"))
    assert f'"arm": "{person["arm"]}"' in enrolment
    assert person["outcome"]["value"] == 2.4

    (tmp_path / "outcomes.csv").write_text("participant,value\n001,2.4\n")
    assert '"unchanged": 1' in execute(page, "import_outcomes", tmp_path / "outcomes.csv")[1]
    (tmp_path / "trial.csv").write_text("participant,sex,arm,value\n1,F,cash,2\n")
    assert execute(page, "import_trial", tmp_path / "trial.csv")[0] == "201"

    assert [url for url in requested if not url.startswith((api.url, "data:", "blob:"))] == []
    assert faults == []
    assert api.key not in page.inner_text("body")
    assert api.key not in page.evaluate("JSON.stringify([localStorage, sessionStorage])")


@pytest.mark.parametrize(
    ("strips", "setting"), [(True, ""), (True, "/unit/lagwise"), (False, "unit/lagwise/")]
)
def test_every_page_and_link_stays_under_a_prefix(
    browser, own_api, new_database, monkeypatch, strips, setting
):
    monkeypatch.setenv("LAGWISE_PATH_PREFIX", setting)
    direct = own_api(new_database("sqlite"))
    with proxy(direct.url, "/unit/lagwise", strips=strips) as url:
        page, requested = browser.new_page(), []
        page.set_default_timeout(90_000)
        page.on("request", lambda request: requested.append(request.url))
        api = Api(url)
        document = with_one_operation(ok(api.get("openapi.json")))
        page.route(f"{url}/openapi.json", lambda route: route.fulfill(json=document))
        page.goto(f"{url}/")
        authorize(page, direct.key)
        assert execute(page, "create_trial")[0] == "201"
        assert f"{url}/v1/trials" in requested
        assert [each for each in requested if not each.startswith((url, "data:", "blob:"))] == []

        for start in [f"{url}/docs/", url] if setting else [f"{url}/docs/"]:
            assert api.get(start, follow_redirects=True).url == f"{url}/docs"
        [server] = document["servers"]
        assert urljoin(f"{url}/openapi.json", server["url"]).rstrip("/") == url
        assert "/docs" not in refused(api.get("nothing"), 404, "not-found")["detail"]
        assert api.post("healthz").headers["allow"] == "GET, HEAD"
        trial = api.trial()
        ok(trial.enrol("01/003"), 201)
        assert trial.person("01/003")["sequence"] == 1
    ok(direct.get("/readyz"))


@pytest.mark.parametrize("prefix", ["https://127.0.0.1/lagwise", "/a b", "/a/../b", "/a?b"])
def test_a_prefix_that_is_no_plain_path_is_refused(prefix, monkeypatch):
    monkeypatch.setenv("LAGWISE_PATH_PREFIX", prefix)
    with pytest.raises(CannotStart, match=r"LAGWISE_PATH_PREFIX.*such as /lagwise"):
        Settings.load()
