"""A screen as HTML. Everything is escaped, so users' text stays text."""

from functools import partial

from jinja2 import Environment, PackageLoader, StrictUndefined
from starlette.responses import HTMLResponse, Response

from app.common.permissions import Permission
from app.console.blocks import Link, Screen
from app.console.file_options import for_a_form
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
_TEMPLATES.filters["plain"] = for_a_form


def render(visit: PageRequest, screen: Screen) -> Response:
    trial = visit.known_trial
    may_unblind = bool(trial and trial.blinded and visit.caller.may(Permission.UNBLIND))
    names = set()
    if trial:
        names = right_to_left_names([trial.title, trial.sites, trial.design.model_dump()])
    html = _TEMPLATES.get_template("page.html").render(
        screen=screen,
        visit=visit,
        trial=trial,
        may_unblind=may_unblind,
        shown=partial(isolated_html, names=names),
        # An option or a title can hold no element.
        marked=partial(isolated, names=names),
    )
    return HTMLResponse(html.encode(errors="replace"), screen.status)
