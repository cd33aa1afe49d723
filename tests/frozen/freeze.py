"""Freeze the code that is checked out as a release: python -m tests.frozen.freeze NAME"""

import shutil
import sys
from contextlib import closing
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory

import lagwise_client
from tests.frozen import dumps
from tests.frozen.client_surface import describe_client
from tests.frozen.command_surface import describe_commands, describe_settings, help_text
from tests.frozen.exchanges import run
from tests.frozen.inside import Settings, cli, latest_revision
from tests.frozen.making import (
    outcome_service,
    outcome_stateless,
    outcome_trials,
    robust_trials,
    service,
    stateless,
    trials,
)
from tests.frozen.making.conduct import Conduct
from tests.frozen.making.reads import read_as_stored, read_results
from tests.frozen.making.recorder import START, Maker, Recorder, merged, unpinned
from tests.frozen.making.staged_server import staged_server
from tests.frozen.release import HERE, Release, libraries
from tests.support.postgres import Postgres, find_binaries
from tests.support.process import KEY, lagwise

TRIALS = trials.SCRIPTS | robust_trials.SCRIPTS | outcome_trials.SCRIPTS
# The scripts under each name run in turn, on one copy of the database.
SERVICE = {
    "reads": (outcome_service.read, service.read),
    "pages": (outcome_service.open_pages, service.open_pages),
    "refusals": (service.be_refused,),
}


def store(release, database_url):
    """Gives each trial with the rest of its script, and the keys' secrets."""
    begun = []
    with staged_server(database_url, START, "first key") as server:
        for name, script in TRIALS.items():
            trial = Conduct(name, Maker(server, name))
            next(rest := script(trial))
            begun.append((trial, rest))
            if trial.get()["status"] == "complete":
                release.write(
                    f"bundles/{name}.json.gz", server.http.get(f"{trial.path}/bundle").text
                )
        secrets = service.store(Maker(server, "service"))
        outcome_service.store(Maker(server, "simulations"))
        release.write("openapi.json", server.http.get("/openapi.json").json())
    return begun, secrets


def record(release, kind, new_database):
    """Store the trials, dump them, and give the exchanges with copies loaded from the dump."""
    begun, secrets = store(release, original := new_database())
    release.write(f"{kind}.sql.gz", dump := dumps.dump(original))
    recorded = {}
    with staged_server(dumps.load(dump, new_database())) as server:
        for trial, rest in begun:
            trial.call = Recorder(server, kind, trial.loaded_on_day)
            read_as_stored(trial)
            next(rest, None)
            read_results(trial)
            recorded[f"trials/{trial.id}"] = trial.call.exchanges
        stateless.analyse(call := Recorder(server, kind))
        outcome_stateless.analyse(call)
        recorded["analyses"] = call.exchanges
    for name, scripts in SERVICE.items():
        with staged_server(dumps.load(dump, new_database())) as server:
            call = Recorder(server, kind, day=500)
            for script in scripts:
                script(call, secrets)
            recorded[f"service/{name}"] = call.exchanges
    return recorded


def record_commands(release, database_url):
    dumps.load(release.text("sqlite.sql.gz"), database_url)
    assert lagwise("migrate", database_url=database_url).returncode == 0
    for request, exit_code in (*stateless.commands(), *outcome_stateless.commands()):
        reply = run(release, request, database_url)
        assert reply["exit_code"] == exit_code, reply
        yield {"request": request, "reply": unpinned(reply, ["versions", "as_of"])}


def freeze(release, scratch):
    files = (f"sqlite:///{scratch}/{number}.db" for number in count())
    on_sqlite = record(release, "sqlite", lambda: next(files))
    with closing(Postgres(find_binaries())) as postgres:
        on_postgresql = record(release, "postgresql", postgres.new_database)
    for name, exchanges in merged(on_sqlite, on_postgresql).items():
        release.write(f"requests/{name}.json.gz", exchanges)
    release.write("requests/commands.json.gz", list(record_commands(release, next(files))))
    release.write("commands.json", commands := describe_commands(cli))
    release.write("help.txt", "".join(f"$ {c} --help\n{help_text(cli, c)}" for c in commands))
    release.write("settings.json", describe_settings(Settings))
    release.write("client.json", describe_client(lagwise_client))
    facts = {"schema": latest_revision(), "libraries": libraries(), "admin_key": KEY}
    release.write("release.json", facts)


def main(arguments):
    if len(arguments) != 1:
        sys.exit(__doc__)
    if (folder := HERE / arguments[0]).exists():
        sys.exit(f"{folder} exists. What a release has stored is never made again.")
    # Moved into place only when whole, so that a failed run leaves nothing to be refused.
    with TemporaryDirectory() as scratch:
        freeze(release := Release(Path(scratch, "release")), scratch)
        shutil.move(release.folder, folder)


if __name__ == "__main__":
    main(sys.argv[1:])
