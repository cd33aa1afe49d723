"""`lagwise serve` with its time and luck set from outside, so both databases store the same."""

import json
import os
import random
import secrets
import sys
from contextlib import contextmanager
from datetime import datetime
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

from tests.frozen.outside import SETTINGS, cut_off
from tests.support.process import Server, client

SEED_BYTES = 32


def stream(luck, size):
    """One for each size, so that seeds do not depend on how many salts and ids were drawn."""
    return random.Random(f"{luck} {size}")


class StagedServer:
    def __init__(self, cue):
        self._cue, self.http = cue, None

    def set(self, now, luck):
        """None leaves either real."""
        draft = self._cue.with_suffix(".new")
        draft.write_text(json.dumps({"now": now and now.isoformat(), "luck": luck}))
        draft.replace(self._cue)


@contextmanager
def staged_server(database_url, now=None, luck=None):
    with TemporaryDirectory() as scratch:
        staged = StagedServer(cue := Path(scratch, "cue.json"))
        staged.set(now, luck)
        command = (sys.executable, "-m", __spec__.name, "serve")
        settings = {"FROZEN_CUE": str(cue), "LAGWISE_SIMULATION_NICE": "0"}
        settings |= {f"LAGWISE_{name.upper()}": value for name, value in SETTINGS.items()}
        with Server(database_url, command=command, **settings) as server:
            staged.http = client(server.url)
            yield staged


def _serve():
    from tests.frozen.inside import cli, clock

    real_now, real_bytes, streams = clock.now, secrets.token_bytes, cache(stream)

    def cue(name):
        return json.loads(Path(os.environ["FROZEN_CUE"]).read_text())[name]

    def now():
        return datetime.fromisoformat(time) if (time := cue("now")) else real_now()

    def token_bytes(size=SEED_BYTES):
        return streams(luck, size).randbytes(size) if (luck := cue("luck")) else real_bytes(size)

    clock.now, secrets.token_bytes = now, token_bytes
    cut_off(pytest.MonkeyPatch())
    cli()


if __name__ == "__main__":
    _serve()
