"""HTML from templates. Everything is escaped, so users' text stays text."""

from functools import cache

from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined

from app.common.wording import fixed, percent, significant


def render_html(package: str, template: str, /, **values: object) -> str:
    """`template` is in the package's `templates` folder, and extends "base.html"."""
    return _environment(package).get_template(template).render(values)


@cache
def _environment(package: str) -> Environment:
    environment = Environment(
        loader=ChoiceLoader([PackageLoader(package), PackageLoader("app.formats.documents")]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(fixed=fixed, percent=percent, significant=significant)
    return environment
