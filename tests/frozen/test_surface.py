"""Routes, fields, codes, commands, flags, settings and the client are only ever added to."""

import re

import pytest

import lagwise_client
from tests.frozen.api_surface import api_breaks
from tests.frozen.client_surface import client_breaks, describe_client
from tests.frozen.command_surface import (
    command_breaks,
    describe_commands,
    describe_settings,
    help_text,
    setting_breaks,
)
from tests.frozen.inside import Settings, cli
from tests.frozen.mended import expected_widenings
from tests.frozen.release import RELEASES
from tests.support.api import ok

pytestmark = pytest.mark.parametrize("release", RELEASES, ids=str)


def test_the_api_takes_nothing_back(release, sqlite_api):
    found = api_breaks(release.read("openapi.json"), ok(sqlite_api.get("/openapi.json")))
    assert sorted(found) == expected_widenings(release)


def test_the_commands_take_nothing_back(release):
    assert command_breaks(release.read("commands.json"), describe_commands(cli)) == []


def test_the_help_still_shows_every_flag(release):
    def flags(text):
        return set(re.findall(r"--[a-z-]+", text))

    _, *parts = re.split(r"(?m)^\$ (.+) --help\n", release.text("help.txt"))
    helps = dict(zip(parts[::2], parts[1::2], strict=True))
    assert list(helps) == list(release.read("commands.json"))
    for command, text in helps.items():
        assert flags(text) <= flags(help_text(cli, command)), command


def test_the_client_takes_nothing_back(release):
    # The releases before 0.3.0 had no client.
    released = release.read("client.json") if release.has("client.json") else {}
    assert client_breaks(released, describe_client(lagwise_client)) == []


def test_the_settings_take_nothing_back(release):
    assert setting_breaks(release.read("settings.json"), describe_settings(Settings)) == []
