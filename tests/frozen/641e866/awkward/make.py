"""Awkward trials that 641e866 stored honestly. Only that release's code can make them again:

python -m tests.frozen.641e866.awkward.make
"""

import sys
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.frozen import dumps
from tests.frozen.making.conduct import Arm, Conduct
from tests.frozen.making.recorder import START, Maker
from tests.frozen.making.staged_server import staged_server
from tests.frozen.release import Release
from tests.support.postgres import Postgres, find_binaries

AWKWARD = Release(Path(__file__).parent)
TRUTH = Arm(5, 1, delays=(0,)), Arm(4, 3, delays=(0,))
PLAIN = {"factors": {"sex": ["F", "M"]}, "stages": [10, 10]}


def look_alikes(trial):
    trial.create(*TRUTH, PLAIN)
    full_width, no_break = "\uff10\uff11\uff17", "A\u00a01"
    for name in ("017", full_width, "A 1", no_break, "17"):
        trial.enrol_one(id=name)
    for name, value in {"017": 1.5, full_width: 2.5, no_break: 3.5}.items():
        trial.outcome(name, value)


def duplicate_outcome(trial):
    trial.create(*TRUTH, PLAIN)
    trial.enrol(3)
    again = trial.enrol_one()["id"]
    trial.correct("status", again, status="duplicate", same_as="001")
    trial.outcome(again, 2.5)


def published_stopped(trial):
    design = PLAIN | {"stages": [4, 4, 4, 4], "allocation": {"method": "published"}}
    trial.create(*TRUTH, design, stage_close="manual")
    trial.enrol(3)
    trial.post("stop", reason="The money ran out.")
    trial.run_stages(0, 0, 0)


def published_stopped_complete(trial):
    published_stopped(trial)
    trial.close()
    trial.complete()


def wrong_site(trial):
    sites = ["north", "south"]
    trial.create(*TRUTH, PLAIN | {"factors": {"site": sites}}, sites=sites)
    for site, level in (("north", "north"), ("south", "south"), ("south", "north")):
        trial.enrol(1, site=site, covariates={"site": level})


def retracted_back(trial):
    trial.create(*TRUTH, PLAIN)
    trial.enrol(3)
    trial.correct("retraction", "002")
    trial.post("restore", reason="The disk failed.")
    outcome = {"participant": "002", "value": trial.values["002"], "stage": 1}
    trial.post("lost-entries", reason="From the site's log.", outcomes=[outcome])
    trial.post("resume")


def _with_long_numbers(trial, allocation):
    def body_mass_index(arm):
        return round(trial.chance.gauss(71.3, 9 if arm == "zinc" else 4), 1) / 1.74**2

    trial.create(*TRUTH, PLAIN | {"stages": [40, 20, 20], "allocation": allocation})
    for _ in range(66):
        person = trial.enrol_one()
        trial.outcome(person["id"], body_mass_index(person["arm"]))
    # In the first stage, and in one whose probabilities were adapted.
    for first in (1, 41):
        corrected, retracted, unblinded, withdrawn = (f"{first + n:03}" for n in range(4))
        trial.correct("outcome", corrected, value=71.3 / 1.74**2)
        trial.correct("retraction", retracted)
        trial.post("unblindings", participant=unblinded, reason="A serious reaction.")
        trial.correct("status", withdrawn, status="withdrawn")


def short_floats(trial):
    _with_long_numbers(trial, {"assignment": "dbcd"})


def short_floats_complete(trial):
    _with_long_numbers(trial, {"method": "published"})
    trial.complete(reason="Enough.")


def name_of(script):
    return script.__name__.replace("_", "-")


def verifications(server, scripts):
    names = map(name_of, scripts)
    return {name: server.http.get(f"/v1/trials/{name}/verification").json() for name in names}


def store(name, scripts, url, empty_url):
    """Gives what the release says of each trial where it was stored, and in a loaded copy."""
    with staged_server(url, START, "first key") as server:
        for script in scripts:
            script(trial := Conduct(name_of(script), Maker(server, name_of(script))))
            if trial.get()["status"] == "complete":
                bundle = server.http.get(f"{trial.path}/bundle").raise_for_status().text
                AWKWARD.write(f"bundles/{trial.id}.json.gz", bundle)
        AWKWARD.write(f"{name}.sql.gz", dump := dumps.dump(url))
        as_stored = verifications(server, scripts)
    with staged_server(dumps.load(dump, empty_url)) as server:
        return {"as_stored": as_stored, "as_loaded": verifications(server, scripts)}


def main():
    if (AWKWARD.folder / "verifications.json").exists():
        sys.exit("These trials exist. What a release has stored is never made again.")
    on_both = [look_alikes, duplicate_outcome, wrong_site, retracted_back]
    on_both += [published_stopped, published_stopped_complete]
    with TemporaryDirectory() as scratch, closing(Postgres(find_binaries())) as postgres:
        short, new = postgres.new_database(), postgres.new_database
        with dumps.connect(short) as connection:
            connection.execute(f"ALTER DATABASE {connection.info.dbname} SET extra_float_digits=0")
        sets = {
            "sqlite": (on_both, f"sqlite:///{scratch}/1.db", f"sqlite:///{scratch}/2.db"),
            "postgresql": (on_both, new(), new()),
            "postgresql-short-floats": ([short_floats, short_floats_complete], short, new()),
        }
        AWKWARD.write("verifications.json", {name: store(name, *sets[name]) for name in sets})


if __name__ == "__main__":
    main()
