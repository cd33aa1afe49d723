"""The one place that chooses a method."""

from app.common.errors import UnknownMethod
from app.stats.design.choices import METHOD_VERSIONS, method_module
from app.stats.design.design import Design
from app.stats.methods.interface import Method


def method_for(design: Design, version: int | None = None) -> Method:
    """Give the design's method.

    A stored trial passes the version that it began with. Anything new gets the latest.
    """
    name = design.allocation.method
    latest = METHOD_VERSIONS.get(name, 0)
    if version is None:
        version = latest
    if not 1 <= version <= latest:
        raise UnknownMethod(
            f"This trial runs on version {version} of the method {name!r}, which this release "
            "does not have. Upgrade Lagwise."
        )
    method: Method = method_module(name, version).METHOD
    return method.for_design(design)
