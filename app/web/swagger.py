"""The OpenAPI document, and Swagger UI, which is served whole so that it needs no internet."""

import mimetypes
from functools import partial
from importlib.resources import files
from typing import Any

from fastapi import FastAPI, Request
from fastapi.openapi.docs import get_swagger_ui_html
from fastapi.responses import HTMLResponse, RedirectResponse
from fastapi.staticfiles import StaticFiles

from app.common import examples
from app.web.problems import Problem

INTRODUCTION = """
Randomization for clinical trials whose outcomes arrive late.

1. Press **Authorize** and paste your key.
2. Open an operation, change the example, and press **Execute**. The answer appears below it.

A coordinator's daily work runs from **Enrol participants** to **In an emergency**. The groups after
those are mostly for pharmacists, statisticians and admins.

The examples run a practice trial from top to bottom as they stand, once. The uploads also need
you to choose a file, and events and REDCap need the operator's settings. For a real trial, set
`practice` to false, or it refuses every change. Each operation says which roles it is for. If you
are not sure that a request went through, **send the same one again**: nobody is ever randomized
twice.

Some operations have a list of examples, one for each type of outcome. Each has a practice trial of
its own, so create that first, and choose the same entry for `trial` as for the request's body.
"""

_SWAGGER_SETTINGS = {
    "persistAuthorization": False,
    "validatorUrl": None,
    "tryItOutEnabled": True,
    "defaultModelsExpandDepth": 0,
    "showExtensions": False,
    "showCommonExtensions": False,
}
# An upload has no example body to carry `practice`, and the example design names no effect.
_PREFILLED_PARAMETERS = {"practice": True, "effect": 0.5}
# The curl box would put the key into every screenshot of an answer, and there is only one server.
_STYLE = "<style>.curl-command, .servers-title, .servers { display: none }</style>"
_OWN_FILES_ONLY = (
    "default-src 'self'; img-src 'self' data: blob:; script-src 'self' 'unsafe-inline'; "
    "style-src 'self' 'unsafe-inline'; frame-ancestors 'none'"
)


def add_swagger(app: FastAPI) -> None:
    # Windows' registry may call these plain text, which a browser then refuses to use.
    mimetypes.add_type("text/javascript", ".js")
    mimetypes.add_type("text/css", ".css")
    app.mount("/assets", StaticFiles(directory=str(files("fastapi_swagger.resources"))))

    page_at = partial(app.api_route, methods=["GET", "HEAD"], include_in_schema=False)

    # Addresses are relative, so that a proxy may serve all this under a prefix.
    @page_at("/docs")
    async def docs() -> HTMLResponse:
        page = get_swagger_ui_html(
            openapi_url="openapi.json",
            title="Lagwise",
            swagger_js_url="assets/swagger-ui-bundle.js",
            swagger_css_url="assets/swagger-ui.css",
            swagger_favicon_url="assets/favicon-32x32.png",
            swagger_ui_parameters=_SWAGGER_SETTINGS,
        )
        html = bytes(page.body).decode().replace("</head>", f"{_STYLE}</head>")
        return HTMLResponse(html, headers={"Content-Security-Policy": _OWN_FILES_ONLY})

    @page_at("/docs/")
    async def docs_as_a_folder() -> RedirectResponse:
        return RedirectResponse("../docs")

    @page_at("/")
    async def home(request: Request) -> RedirectResponse:
        # From /lagwise, with no slash at its end, a relative address would leave the prefix.
        prefix = request.scope.get("root_path")
        return RedirectResponse(f"{prefix}/docs" if prefix else "docs")


def complete_document(document: dict[str, Any]) -> dict[str, Any]:
    """Add what the guard and the error handlers do outside FastAPI's sight."""
    components = document["components"]
    components["securitySchemes"] = {
        "key": {"type": "http", "scheme": "bearer", "description": "Paste your key alone."}
    }
    problem = Problem.model_json_schema(ref_template="#/components/schemas/{model}")
    components["schemas"] |= {**problem.pop("$defs", {}), "Problem": problem}
    for operations in document["paths"].values():
        for operation in operations.values():
            _prefill_parameters(operation)
            _list_example_trials(operation)
    return document


def _prefill_parameters(operation: dict[str, Any]) -> None:
    """Give an example to the query parameters that the examples need."""
    for parameter in operation.get("parameters", ()):
        if parameter["name"] in _PREFILLED_PARAMETERS:
            parameter["example"] = _PREFILLED_PARAMETERS[parameter["name"]]


def _list_example_trials(operation: dict[str, Any]) -> None:
    """Where a request has named examples, offer the trial of each for the path too."""
    content = operation.get("requestBody", {}).get("content", {})
    named = content.get("application/json", {}).get("examples", {})
    for parameter in operation.get("parameters", ()):
        if parameter["name"] != "trial":
            continue
        for trial_id, example in named.items():
            # The path has the first trial already, under the name that it was released with.
            key = "example" if trial_id == examples.TRIAL else trial_id
            parameter["examples"][key] = {"summary": example["summary"], "value": trial_id}
