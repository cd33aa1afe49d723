"""Rendering a screen as HTML. Everything is escaped, so users' text stays text."""

from functools import partial

from jinja2 import Environment, PackageLoader, StrictUndefined
from starlette.responses import HTMLResponse, Response

from app.common.permissions import Permission
from app.console.blocks import Form, Link, Links, Screen
from app.console.file_options import name_options_as_on_form
from app.console.page_request import PageRequest
from app.formats.documents.direction import isolated, isolated_html, right_to_left_names

_TEMPLATES = Environment(
    loader=PackageLoader("app.console"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)
_TEMPLATES.tests["link"] = lambda text: isinstance(text, Link)
_TEMPLATES.tests["links"] = lambda text: isinstance(text, Links)
_TEMPLATES.filters["name_options_as_on_form"] = name_options_as_on_form


def render(request: PageRequest, screen: Screen) -> Response:
    trial = request.trial_if_read
    links_to_unblinding = False
    rtl_names = set()
    if trial:
        may_unblind = trial.blinded and request.caller.may(Permission.UNBLIND)
        links_to_unblinding = may_unblind and not _shows_unblinding_form(request, screen)
        rtl_names = right_to_left_names([trial.title, trial.sites, trial.design.model_dump()])
    html = _TEMPLATES.get_template("page.html").render(
        screen=screen,
        request=request,
        trial=trial,
        links_to_unblinding=links_to_unblinding,
        # These two stop right-to-left names from reordering the words around them. The second
        # adds no element, since <option> and <title> can hold none.
        isolated=partial(isolated_html, names=rtl_names),
        isolated_text=partial(isolated, names=rtl_names),
    )
    return HTMLResponse(html.encode(errors="replace"), screen.status)


def _shows_unblinding_form(request: PageRequest, screen: Screen) -> bool:
    is_its_page = request.http.scope["route"].path_format.endswith("/unblind")
    return is_its_page and any(isinstance(block, Form) for block in screen.blocks)
