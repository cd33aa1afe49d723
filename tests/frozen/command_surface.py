"""The commands, flags and settings as data, and what a later set has taken back."""

from enum import Enum
from pathlib import PurePath

from typer.main import get_command
from typer.testing import CliRunner

from tests.frozen.api_surface import SENT, schema_breaks

_PLAIN_AND_WIDE = {"COLUMNS": "100", "NO_COLOR": "1", "TERM": "dumb"}
# Typer's versions name the same types differently.
_TYPES = {"text": "string", "str": "string", "int": "integer", "bool": "boolean"}


def describe_commands(cli):
    """Each command's arguments and flags, as an object's schema."""
    return dict(_described(get_command(cli), "lagwise"))


def _described(command, name):
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    named = {f"argument {at}": each for at, each in enumerate(arguments, 1)}
    for each in command.params:
        if each not in arguments:
            named |= dict.fromkeys([*each.opts, *each.secondary_opts], each)
    schema = {
        "properties": {flag: _parameter(each) for flag, each in named.items()},
        "required": [flag for flag, each in named.items() if each.required],
    }
    yield name, schema
    for word, subcommand in getattr(command, "commands", {}).items():
        yield from _described(subcommand, f"{name} {word}")


def _parameter(parameter):
    kind, default = parameter.type, parameter.default
    name = kind.name.removesuffix(" range")
    if isinstance(default, Enum | PurePath):
        default = getattr(default, "value", str(default))
    value = {
        "type": _TYPES.get(name, name),
        "enum": list(getattr(kind, "choices", ())) or None,
        "exclusiveMinimum" if getattr(kind, "min_open", False) else "minimum": vars(kind).get(
            "min"
        ),
        "exclusiveMaximum" if getattr(kind, "max_open", False) else "maximum": vars(kind).get(
            "max"
        ),
    }
    value = {keyword: given for keyword, given in value.items() if given is not None}
    repeatable = parameter.multiple or parameter.nargs == -1
    return value | {"title": parameter.name, "default": default, "repeatable": repeatable}


def help_text(cli, command):
    words = [*command.split()[1:], "--help"]
    done = CliRunner().invoke(cli, words, prog_name="lagwise", env=_PLAIN_AND_WIDE)
    assert done.exit_code == 0, done.output
    return "".join(f"{line.rstrip()}\n" for line in done.output.splitlines())


def command_breaks(old, new):
    found = []
    for command, was in old.items():
        if command not in new:
            found.append(f"{command} is gone")
            continue
        found += schema_breaks(was, new[command], command, SENT)
        for flag, now in new[command]["properties"].items():
            if was["properties"].get(flag, {}).get("repeatable") and not now["repeatable"]:
                found.append(f"{command}.{flag} can no longer be repeated")
    return found


def describe_settings(settings):
    """The environment's variables, as an object's schema."""
    schema, prefix = settings.model_json_schema(), settings.model_config["env_prefix"]
    return {
        "properties": {f"{prefix}{n}".upper(): each for n, each in schema["properties"].items()},
        "required": [f"{prefix}{name}".upper() for name in schema.get("required", ())],
    }


def setting_breaks(old, new):
    return schema_breaks(old, new, "settings", SENT)
