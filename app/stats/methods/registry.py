"""The one place that chooses a method."""

from functools import cache
from importlib import import_module

from app.common.errors import UnknownMethod
from app.stats.design.choices import METHOD_VERSIONS
from app.stats.design.design import Design
from app.stats.methods.interface import Method


def method_for(design: Design, version: int | None = None) -> Method:
    """A stored trial gives the version that it began with. Anything new gets the latest."""
    name = design.allocation.method
    latest = METHOD_VERSIONS.get(name, 0)
    version = latest if version is None else version
    if not 1 <= version <= latest:
        raise UnknownMethod(
            f"This trial runs on version {version} of the method {name!r}, which this release "
            "does not have. Upgrade Lagwise."
        )
    return _method_in(f"app.stats.methods.{name}_v{version}")


@cache
def _method_in(package: str) -> Method:
    method: Method = import_module(package).METHOD
    return method
