"""The client's public names and signatures as data, and what a later client has taken back."""

import dataclasses
import inspect
import re

_PUBLIC_SPECIAL_METHODS = ("__init__", "__enter__", "__exit__")
# Their constructors are internal: callers get these objects from `Lagwise`.
_MADE_BY_THE_CLIENT = ("Trial", "Simulation")
_BY_POSITION = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def describe_client(package):
    """Give each public name with its parameters, or with None if it is not a function."""
    described = {}
    for name in package.__all__:
        public = getattr(package, name)
        if inspect.isclass(public):
            described[name] = None
            described |= {f"{name}.{member}": each for member, each in _members(public).items()}
        else:
            described[name] = _parameters(public)
    return described


def _members(kind):
    members = {}
    for name, member in inspect.getmembers(kind):
        is_public = not name.startswith("_") or name in _PUBLIC_SPECIAL_METHODS
        if is_public and inspect.isfunction(member):
            members[name] = _parameters(member)
        elif is_public and isinstance(member, property):
            members[name] = None
    if dataclasses.is_dataclass(kind):
        attributes = [field.name for field in dataclasses.fields(kind)]
    else:
        attributes = re.findall(r"self\.([a-z]\w*)(?:: .+)? = ", inspect.getsource(kind))
    if dataclasses.is_dataclass(kind) or kind.__name__ in _MADE_BY_THE_CLIENT:
        del members["__init__"]
    return members | dict.fromkeys(attributes)


def _parameters(function):
    described = {}
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        promise = {"kind": parameter.kind.name}
        if parameter.kind.name in _BY_POSITION:
            promise["position"] = position
        if parameter.default is not parameter.empty:
            promise["default"] = repr(parameter.default)
        # No caller can tell the name of `*arguments` or `**settings`.
        stars = {parameter.VAR_POSITIONAL: "*", parameter.VAR_KEYWORD: "**"}
        described[stars.get(parameter.kind, parameter.name)] = promise
    return described


def client_breaks(old, new):
    found = []
    for name, parameters in old.items():
        if name not in new:
            found.append(f"{name} is gone")
        elif (parameters is None) != (new[name] is None):
            found.append(f"{name} was or has become a function")
        elif parameters is not None:
            found += _signature_breaks(parameters, new[name], name)
    return found


def _signature_breaks(old, new, place):
    for name, was in old.items():
        if name not in new:
            yield f"{place}: {name} is gone"
            continue
        for promise, value in was.items():
            if new[name].get(promise) != value:
                yield f"{place}: the {promise} of {name} changed"
    for name, now in new.items():
        if name not in old and "default" not in now and not name.startswith("*"):
            yield f"{place}: {name} is new and required"
